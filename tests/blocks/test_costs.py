"""The costs that the docstrings promise, and Qualtran's counts as ceilings."""

import random

import pytest

from qopula.blocks.compare import at_least
from qopula.blocks.lookup import lookup
from qopula.blocks.multiply import product, square
from qopula.blocks.reflections import reflect_by_ands
from qopula.blocks.style import FOR_T, KEEPING, Style
from qopula.blocks.sums import weighted_sum
from qopula.circuit.counts import count


@pytest.mark.parametrize("width", [2, 8, 32, 100])
def test_linear_blocks(width):
    odd = random.Random(width).getrandbits(width) | 1
    assert count(at_least(width, odd)).toffoli == width - 1
    assert count(reflect_by_ands(width, False, width)).toffoli == width - 2
    assert count(reflect_by_ands(width, False, 2)).toffoli <= 2 * width - 4


def test_products():
    assert count(product(16, 16, 32)).toffoli <= 16 * 16 + 2 * 32
    assert count(square(16, 32)).toffoli <= (16 * 16 + 2 * 32) / 2


def test_dense_tables():
    rng = random.Random(0)
    words = [rng.getrandbits(16) for _ in range(256)]
    unary = lookup(8, range(256), words, 16, style=Style(work=0))
    assert count(unary).toffoli <= 256 - 2
    assert count(unary).ccx <= 1.25 * 256
    assert unary.work < 8
    assert count(lookup(8, range(256), words, 16)).toffoli <= 110
    assert lookup(8, range(256), words, 16, style=Style(work=20)).work <= 20


def test_a_table_pays_for_its_ranges_and_not_for_its_index():
    rng = random.Random(0)
    starts = [0, *(1 << bit for bit in range(40))]
    block = lookup(40, starts, [rng.getrandbits(12) for _ in starts], 12)
    assert count(block).toffoli <= len(starts) - 2


@pytest.mark.parametrize("style", [FOR_T, KEEPING])
def test_a_symmetric_table_takes_about_half_the_ands(style):
    half = [3, 9, 21, 38, 59, 83, 110]
    starts = [0, *half, 128, *(256 - start for start in half[::-1])]
    skewed = [*starts[:9], *(start + 2 for start in starts[9:])]
    folded, whole = (lookup(8, edges, range(16), 4, style=style) for edges in (starts, skewed))
    assert count(folded).toffoli < 0.7 * count(whole).toffoli


def test_a_long_sum_takes_one_and_a_bit_and_bounded_work():
    weights = [1 << bit for bit in range(16)] * 300
    block = weighted_sum(len(weights), [((k,), w) for k, w in enumerate(weights)], 0, 25)
    assert count(block).toffoli <= 1.1 * len(weights)
    assert block.work <= 120


@pytest.mark.parametrize(("starts", "words"), [([], []), ([1], [0]), ([0, 3, 2], [1, 2, 3])])
def test_a_malformed_table_is_refused(starts, words):
    with pytest.raises(ValueError, match="start"):
        lookup(2, starts, words, 2)
