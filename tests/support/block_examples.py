"""Examples of every classical block, each with its meaning in Python integers."""

import random
from bisect import bisect_right
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from qopula.blocks.add import add, add_constant, subtract
from qopula.blocks.compare import at_least, less_than, maximum, minimum
from qopula.blocks.lookup import dense_lookup, lookup
from qopula.blocks.multiply import multiply_by_constant, product, square
from qopula.blocks.pieces import fit_pieces
from qopula.blocks.polynomial import piecewise_polynomial
from qopula.blocks.sums import weighted_sum
from qopula.circuit.block import Block


class Example(NamedTuple):
    block: Block
    last: Callable[..., int]
    """The last register afterwards, given all of them before. The others must not change."""
    from_zero: bool = False
    """Whether the last register must start at zero."""
    edges: tuple[int, ...] = ()
    """Values of the first register that a random draw would miss."""
    top: int | None = None
    """The greatest value that the first register may hold."""


FAMILIES: dict[str, Callable[[random.Random], Iterator[Example]]] = {}
SIGNS = (False, True)
WIDTHS = (0, 1, 2, 3, 5, 16, 70)


def family(examples):
    FAMILIES[examples.__name__] = examples
    return examples


@family
def additions(rng):
    for signed in SIGNS:
        for widths in [(n, n) for n in WIDTHS] + [(0, 3), (1, 4), (3, 6), (5, 3), (66, 130)]:
            yield Example(add(*widths, signed), lambda value, target: target + value)
            yield Example(subtract(*widths, signed), lambda value, target: target - value)


@family
def constant_additions(rng):
    pairs = [(4, constant) for constant in range(-3, 18)]
    for width, constant in pairs + [(width, rng.getrandbits(140)) for width in (*WIDTHS, 130)]:
        yield Example(add_constant(width, constant), lambda target, c=constant: target + c)


@family
def constant_comparisons(rng):
    for signed in SIGNS:
        pairs = [(width, bound) for width in (0, 1, 2, 4) for bound in range(-9, 18)]
        for width, bound in [*pairs, (70, rng.getrandbits(68)), (70, -rng.getrandbits(60) << 7)]:
            yield Example(
                at_least(width, bound, signed),
                lambda value, out, bound=bound: out ^ (value >= bound),
                edges=(bound - 1, bound, bound + 1),
            )


@family
def comparisons(rng):
    for signed in SIGNS:
        for width in WIDTHS:
            yield Example(less_than(width, signed), lambda left, right, out: out ^ (left < right))
            yield Example(minimum(width, signed), lambda left, right, _: min(left, right), True)
            yield Example(maximum(width, signed), lambda left, right, _: max(left, right), True)


@family
def products(rng):
    shapes = [(0, 3, 2), (3, 3, 0), (1, 1, 1), (1, 1, 4), (1, 6, 7), (2, 2, 4), (4, 3, 7)]
    shapes += [(4, 4, 3), (3, 4, 11), (5, 5, 10), (16, 16, 32), (16, 16, 16), (66, 9, 75)]
    for shape in shapes:
        for signs in [(False, False), (True, False), (False, True), (True, True)]:
            yield Example(product(*shape, *signs), lambda left, right, _: left * right, True)


@family
def squares(rng):
    shapes = [(0, 2), (1, 1), (1, 3), (2, 4), (4, 5), (6, 12), (5, 14), (16, 32), (66, 70)]
    for shape in shapes:
        for signed in SIGNS:
            yield Example(square(*shape, signed), lambda value, _: value**2, True)


@family
def constant_products(rng):
    for width in WIDTHS:
        for signed in SIGNS:
            for factor in (0, 1, -1, 7, 12, -rng.getrandbits(20)):
                block = multiply_by_constant(width, factor, width + 18, signed)
                yield Example(block, lambda value, _, factor=factor: factor * value, True)


def _weighted(weights, constant, bits, _):
    return constant + sum(weight for k, weight in enumerate(weights) if bits >> k & 1)


@family
def weighted_sums(rng):
    cases = [([], 0, 0), ([], -3, 4), ([0, 16], 5, 4), ([1] * 9, 0, 4), ([-1] * 300, 7, 10)]
    for _ in range(150):
        size = 1 << rng.randrange(1, 8)
        weights = [rng.randrange(-size * rng.randrange(2), size) for _ in range(rng.randrange(9))]
        cases.append((weights, rng.randrange(-99, 99) * rng.randrange(2), rng.randrange(12)))
    cases.append(([rng.getrandbits(80) - 2**79 for _ in range(20)], rng.getrandbits(90), 85))
    cases.append(([1 << bit for bit in range(12)] * 40, 0, 20))
    cases.append(([factor << bit for factor in [181, -181, 77] * 9 for bit in range(4)], 9, 18))
    for weights, constant, width in cases:
        block = weighted_sum(weights, constant, width, "sum")
        yield Example(block, partial(_weighted, weights, constant), True)


def _looked_up(starts, words, index, out):
    return out ^ words[bisect_right(starts, index) - 1]


@family
def lookups(rng):
    shapes = [(0, 1, 3), (3, 1, 3), (3, 8, 0), (8, 256, 16), (10, 700, 5), (30, 100, 70)]
    for _ in range(150):
        width = rng.randrange(1, 8)
        shapes.append((width, rng.randint(1, 1 << width), rng.choice([1, 2, 6])))
    for width, runs, word_width in shapes:
        shift = rng.choice([0, 0, 2])
        starts = [
            0,
            *sorted(start << shift for start in rng.sample(range(1, 1 << width), runs - 1)),
        ]
        words = [rng.getrandbits(word_width + 1) - (1 << word_width) for _ in starts]
        top = rng.choice([None, rng.randrange(1 << width + shift)])
        edges = tuple(start - step for start in starts for step in (0, 1))
        for work in (0, 64):
            block = lookup(width + shift, starts, words, word_width, "table", top, work)
            yield Example(block, partial(_looked_up, starts, words), edges=edges, top=top)
    for size in (1, 2, 5, 100):
        words = [rng.getrandbits(9) for _ in range(size)]
        block = dense_lookup(words, 9, "table")
        yield Example(block, partial(_looked_up, range(size), words), top=size - 1)


@family
def polynomials(rng):
    fits = [fit_pieces(lambda x: 9 * np.sqrt(x), 9, degree) for degree in range(4)]
    fits.append(fit_pieces(lambda x: 200 * np.tanh(x / 40), 9, signed=True))
    fits.append(fit_pieces(lambda x: -3 * x, 6, degree=1, signed=True))
    fits.append(fit_pieces(lambda x: 0 * x - 5, 4))
    fits.append(fit_pieces(lambda x: x + 3, 0))
    fits.append(
        fit_pieces(
            lambda x: 4000 * np.exp(-x / 2.0**67),
            70,
            derivative_bound=lambda low, _: 4000 * np.exp(-low / 2.0**67) / 2.0**201,
        )
    )
    for fit in fits:
        block = piecewise_polynomial(fit, "curve")
        yield Example(block, lambda value, out, fit=fit: out ^ fit(value))
