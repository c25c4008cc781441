"""Examples of every classical block, each with its meaning in Python integers."""

import random
from bisect import bisect_right
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from qopula.blocks.compare import at_least
from qopula.blocks.lookup import lookup
from qopula.blocks.multiply import product, square
from qopula.blocks.selection import override, window
from qopula.blocks.style import FOR_CX, FOR_T, KEEPING, Style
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


FAMILIES: dict[str, Callable[[random.Random, Style], Iterator[Example]]] = {}
STYLES = {
    "cx": FOR_CX,
    "t": FOR_T,
    "keeping": KEEPING,
    "cramped cx": Style(work=0),
    "cramped t": Style(for_t=True, work=9),
}


def family(examples):
    FAMILIES[examples.__name__] = examples
    return examples


@family
def comparisons(rng, style):
    pairs = [(width, bound) for width in (0, 1, 2, 4) for bound in range(-1, 18)]
    for width, bound in [*pairs, (70, rng.getrandbits(68)), (70, rng.getrandbits(60) << 7)]:
        yield Example(
            at_least(width, bound, style),
            lambda value, _, bound=bound: value >= bound,
            from_zero=True,
            edges=(bound - 1, bound, bound + 1),
        )


@family
def products(rng, style):
    shapes = [(0, 3, 2), (3, 3, 0), (1, 1, 1), (1, 1, 4), (1, 6, 7), (2, 2, 4), (4, 3, 7)]
    shapes += [(4, 4, 3), (3, 4, 11), (5, 5, 10), (16, 16, 32), (16, 16, 16), (66, 3, 69)]
    for shape in shapes:
        yield Example(product(*shape, style), lambda left, right, _: left * right, True)


@family
def squares(rng, style):
    for shape in [(0, 2), (1, 1), (1, 3), (2, 4), (4, 5), (6, 12), (5, 14), (16, 32)]:
        yield Example(square(*shape, style), lambda value, _: value**2, True)


@family
def selections(rng, style):
    for when in (0, 1):
        block = override(5, (0, 1, 2, 3), (4,), when, 5, 3, style)
        yield Example(block, lambda bits, _, when=when: 5 if bits >> 4 == when else bits, True)
    for shifts in [(0, 1), (-2, 0), (3, -1), (1, 1), (9, 0)]:

        def shifted(bits, _, shifts=shifts):
            return (bits & 15) << 2 >> shifts[bits >> 4] + 2

        yield Example(window(5, (0, 1, 2, 3), 4, shifts, 5, style), shifted, True)


def _weighted(terms, constant, bits, out):
    return out + constant + sum(w for read, w in terms if sum(bits >> k for k in read) % 2)


@family
def weighted_sums(rng, style):
    cases = [([], 0, 0), ([], -3, 4), ([0, 16], 5, 4), ([1] * 9, 0, 4), ([-1] * 300, 7, 10)]
    for _ in range(40):
        size = 1 << rng.randrange(1, 8)
        weights = [rng.randrange(-size * rng.randrange(2), size) for _ in range(rng.randrange(9))]
        cases.append((weights, rng.randrange(-99, 99) * rng.randrange(2), rng.randrange(12)))
    cases.append(([rng.getrandbits(80) - 2**79 for _ in range(4)], rng.getrandbits(90), 85))
    cases.append(([1 << bit for bit in range(12)] * 12, 0, 20))
    cases.append(([factor << bit for factor in [181, -181, 77] * 9 for bit in range(4)], 9, 18))
    for weights, constant, width in cases:
        terms = [((k,), weight) for k, weight in enumerate(weights)]
        if rng.random() < 0.3:
            terms += [((k, k + 1), weight + 1) for k, weight in enumerate(weights[1:9])]
        occupied = rng.choice([0, (1 << width) - 1])
        block = weighted_sum(len(weights), terms, constant, width, occupied, style)
        assert style.work is None or block.work <= max(style.work, width)
        yield Example(block, partial(_weighted, terms, constant), not occupied)


def _looked_up(starts, words, index, out):
    return out ^ words[bisect_right(starts, index) - 1]


@family
def lookups(rng, style):
    shapes = [(0, 1, 3), (3, 1, 3), (3, 8, 0), (8, 256, 16), (10, 300, 5), (30, 20, 70)]
    for _ in range(40):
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
        block = lookup(width + shift, starts, words, word_width, top, style)
        yield Example(block, partial(_looked_up, starts, words), edges=edges, top=top)


@family
def symmetric_lookups(rng, style):
    for _ in range(30):
        width = rng.randrange(3, 9)
        half = rng.sample(range(1, 1 << width - 1), rng.randint(1, min(12, 2**width // 2 - 1)))
        middle = [1 << width - 1] * rng.randrange(2)
        starts = sorted([0, *half, *middle, *((1 << width) - start for start in half)])
        words, top = range(len(starts)), rng.choice([None, starts[-1]])
        block = lookup(width, starts, words, 5, top, style)
        yield Example(block, partial(_looked_up, starts, words), top=top)
