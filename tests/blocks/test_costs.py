"""The costs that the docstrings promise, and Qualtran's counts as ceilings."""

import random

import pytest

from qopula.blocks.add import add, add_constant, subtract
from qopula.blocks.compare import at_least, less_than, minimum
from qopula.blocks.lookup import dense_lookup, lookup
from qopula.blocks.multiply import product, square
from qopula.blocks.sums import weighted_sum
from qopula.circuit.counts import count


@pytest.mark.parametrize("width", [2, 8, 32, 100])
def test_linear_blocks(width):
    odd = random.Random(width).getrandbits(width) | 1
    assert count(add(width)).toffoli == count(subtract(width)).toffoli == width - 1
    assert count(add_constant(width, odd)).toffoli <= width - 2
    assert count(at_least(width, odd)).toffoli == width - 1
    assert count(less_than(width)).toffoli == width
    assert count(minimum(width)).toffoli == 2 * width


def test_products():
    assert count(product(16, 16, 32)).toffoli <= 16 * 16 + 2 * 32
    assert count(square(16, 32)).toffoli <= (16 * 16 + 2 * 32) / 2


def test_dense_tables():
    rng = random.Random(0)
    words = [rng.getrandbits(16) for _ in range(256)]
    unary = dense_lookup(words, 16, "table", work=0)
    assert count(unary).toffoli <= 256 - 2
    assert count(unary).ccx <= 1.25 * 256
    assert unary.work < 8
    assert count(dense_lookup(words, 16, "table")).toffoli <= 110
    assert dense_lookup(words, 16, "table", work=20).work < 8 + 20


def test_a_table_pays_for_its_ranges_and_not_for_its_index():
    rng = random.Random(0)
    starts = [0, *(1 << bit for bit in range(40))]
    block = lookup(40, starts, [rng.getrandbits(12) for _ in starts], 12, "table")
    assert count(block).toffoli <= len(starts) - 2


def test_a_long_sum_takes_one_and_a_bit_and_bounded_work():
    weights = [1 << bit for bit in range(16)] * 300
    block = weighted_sum(weights, 0, 25, "sum")
    assert count(block).toffoli <= 1.1 * len(weights)
    assert block.work <= 120


@pytest.mark.parametrize(("starts", "words"), [([], []), ([1], [0]), ([0, 3, 2], [1, 2, 3])])
def test_a_malformed_table_is_refused(starts, words):
    with pytest.raises(ValueError, match="start"):
        lookup(2, starts, words, 2, "table")
