"""A table of runs as a pruned binary tree over its index bits."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

from qopula.blocks.bits import set_bits

Polynomial = frozenset[tuple[int, int]]
"""A word as a function of the low index bits: (mask, word) pairs, each word XORed in where all
of its mask's bits are set. This is the algebraic normal form."""


class Tree(NamedTuple):
    """A test of one index bit or, with no children, a leaf.

    `value` is a leaf's function, or that of the simplest leaf below a test.
    """

    value: Polynomial
    bit: int = -1
    children: tuple[Tree, ...] = ()


def decision_tree(starts: Sequence[int], words: Sequence[int], top: int, leaf_width: int) -> Tree:
    """The tree whose leaves read only the lowest `leaf_width` bits; indices past `top` are free."""

    def grow(first: int, width: int) -> Tree:
        run = bisect_right(starts, first) - 1
        if run + 1 == len(starts) or starts[run + 1] >= first + (1 << width):
            return Tree(_normal_form([words[run]]))
        if first + (1 << width - 1) > top:
            return grow(first, width - 1)
        if width <= leaf_width:
            indices = range(first, first + (1 << width))
            return Tree(_normal_form([words[bisect_right(starts, i) - 1] for i in indices]))
        low, high = grow(first, width - 1), grow(first + (1 << width - 1), width - 1)
        if low == high:
            return low
        return Tree(min(low.value, high.value, key=_complexity), width - 1, (low, high))

    return grow(0, top.bit_length())


def branchings(starts: Sequence[int], bits: int) -> list[int]:
    """How many tests of each of the lowest `bits` a tree with constant leaves has, at most."""
    return [
        len({start >> bit + 1 for start in starts if start % (2 << bit)}) for bit in range(bits)
    ]


def difference(first: Polynomial, second: Polynomial) -> dict[int, int]:
    """The XOR of two functions, as a word for each mask."""
    words = dict(first)
    for mask, word in second:
        words[mask] = words.get(mask, 0) ^ word
    return {mask: word for mask, word in sorted(words.items()) if word}


def factorise(words: dict[int, int]) -> list[tuple[frozenset[int], int]]:
    """The fewest (masks, word) pairs such that XORing each word in for each of its masks gives
    `words`: a rank decomposition over GF(2)."""
    basis: dict[int, int] = {}  # in reduced echelon form, by pivot
    for word in words.values():
        for pivot, row in basis.items():
            if word & pivot:
                word ^= row
        if word:
            pivot = word & -word
            basis = {key: row ^ word if row & pivot else row for key, row in basis.items()}
            basis[pivot] = word
    return [
        (frozenset(mask for mask, word in words.items() if word & pivot), row)
        for pivot, row in sorted(basis.items())
    ]


def _normal_form(words: list[int]) -> Polynomial:
    for bit in set_bits(len(words) - 1):
        words = [w ^ words[i ^ 1 << bit] if i >> bit & 1 else w for i, w in enumerate(words)]
    return frozenset((mask, word) for mask, word in enumerate(words) if word)


def _complexity(value: Polynomial) -> int:
    return sum(mask != 0 for mask, _ in value)
