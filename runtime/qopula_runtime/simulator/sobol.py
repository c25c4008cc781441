"""Scrambled Sobol points, as integers or as bit planes, and outcomes drawn from them."""

from __future__ import annotations

from functools import lru_cache
from importlib.resources import files

import numpy as np
from numpy.typing import NDArray

from qopula_runtime.simulator.planes import Floats, Indices, Words, gather

BITS = 52
"""The binary digits of a point. A float holds them all."""

_LANE_LEVELS = 6
"""A word holds 2^6 consecutive points."""

Integers = NDArray[np.int64]


@lru_cache(maxsize=32)
def directions(dimensions: int, levels: int) -> Integers:
    """Point i of a dimension is the XOR of its numbers at the set bits of i, over 2^BITS."""
    try:
        return _from_table(dimensions, levels)
    except (OSError, KeyError):
        return _from_sequence(dimensions, levels)


@lru_cache(maxsize=1)
def _table() -> tuple[Integers, Integers]:
    with (files("scipy") / "stats" / "_sobol_direction_numbers.npz").open("rb") as file:
        table = np.load(file)
        return table["poly"], table["vinit"]


def _from_table(dimensions: int, levels: int) -> Integers:
    """By the recurrence, from SciPy's table. Importing scipy.stats would outlast most runs."""
    polynomials, first = (column[:dimensions] for column in _table())
    rows = [[1] * levels]
    for polynomial, start in zip(polynomials[1:].tolist(), first[1:].tolist(), strict=True):
        degree = polynomial.bit_length() - 1
        taps = [back for back in range(1, degree + 1) if polynomial >> degree - back & 1]
        row = start[:degree]
        while len(row) < levels:
            number = row[-degree]
            for back in taps:
                number ^= row[-back] << back
            row.append(number)
        rows.append(row[:levels])
    return np.array(rows, dtype=np.int64) << BITS - 1 - np.arange(levels)


def _from_sequence(dimensions: int, levels: int) -> Integers:
    """Number k is point 2^(k + 1) - 1 of SciPy's sequence, which comes in Gray-code order."""
    from scipy.stats import qmc

    sequence = qmc.Sobol(dimensions, scramble=False)
    sequence.random(1)
    points = []
    for level in range(levels):
        if level:
            sequence.fast_forward((1 << level) - 1)
        points.append(sequence.random(1)[0])
    return (np.array(points).T * 2.0**BITS).astype(np.int64)


class Nets:
    """Independent copies of a Sobol sequence, each with a linear scramble and a digital shift."""

    def __init__(self, dimensions: int, copies: int, levels: int, rng: np.random.Generator) -> None:
        plain = directions(max(dimensions, 1), levels)[:dimensions]
        self._shifts = rng.integers(1 << BITS, size=(dimensions, copies))
        self._numbers = np.zeros((dimensions, copies, levels), dtype=np.int64)
        for bit in range(BITS - 1, BITS - 1 - levels, -1):
            column = rng.integers(1 << bit, size=(dimensions, copies, 1)) | 1 << bit
            self._numbers ^= column * (plain[:, None, :] >> bit & 1)
        self._lanes: dict[tuple[int, int], Words] = {}

    def points(self, dimension: int, start: int, count: int) -> tuple[Integers, Integers]:
        """Point start + i n + j of copy c is high[c, i] ^ low[c, j], where n is low's length.

        `count` is a power of two that divides `start`.
        """
        split = max(count.bit_length() - 4, 0)
        low = _span(0 * self._shifts[dimension], self._numbers[dimension, :, :split])
        return self.leaders(dimension, start, count, split), low

    def leaders(
        self, dimension: int, start: int, count: int, split: int = _LANE_LEVELS
    ) -> Integers:
        """One point in 2^split, in a row for each copy. By default, the first of each word."""
        numbers, first = self._numbers[dimension], self._shifts[dimension].copy()
        for level in range(start.bit_length()):
            if start >> level & 1:
                first ^= numbers[:, level]
        return _span(first, numbers[:, split : count.bit_length() - 1])

    def plane(self, dimension: int, digit: int, leaders: Integers) -> Words:
        """One digit of every point, counted from the most significant.

        A digit is linear in the bits of the point's index. So each word is one pattern, or its
        complement where the word's first point has the digit set.
        """
        bit = BITS - 1 - digit
        if (dimension, digit) not in self._lanes:
            numbers = self._numbers[dimension, :, :_LANE_LEVELS] >> bit & 1
            pattern = _span(0 * numbers[:, 0], numbers).astype(np.uint8)
            self._lanes[dimension, digit] = np.packbits(pattern, 1, "little").view(np.uint64)
        words = ((leaders << 63 - bit) >> 63).view(np.uint64)
        words ^= self._lanes[dimension, digit]
        return words.ravel()


def _span(first: Integers, numbers: Integers) -> Integers:
    points = np.empty((len(first), 1 << numbers.shape[1]), dtype=np.int64)
    points[:, 0] = first
    for level in range(numbers.shape[1]):
        size = 1 << level
        np.bitwise_xor(points[:, :size], numbers[:, level, None], points[:, size : 2 * size])
    return points


def invert(law: Floats, high: Integers, low: Integers) -> Indices:
    """The outcome at each point high[c, i] ^ low[c, j], with axes c, i and j.

    A table over the leading bits settles most points, and the rest are searched for.
    """
    bits = min(len(law).bit_length() + 8, 16)
    edges = np.cumsum(law)[:-1] / law.sum() * (1 << bits)
    cells = np.minimum(edges.astype(np.intp), 1 << bits)
    numbers = np.arange(len(law), dtype=np.min_scalar_type(-len(law)))
    guide = np.repeat(numbers, np.diff(cells, prepend=0, append=1 << bits))
    guide[cells[(edges > cells) & (cells < 1 << bits)]] = -1
    shift = BITS - bits
    outcomes: Indices = gather(guide, (high >> shift)[:, :, None] ^ (low >> shift)[:, None, :])
    unsettled = np.flatnonzero(outcomes < 0)
    rows, column = np.divmod(unsettled, low.shape[1])
    points = high.ravel()[rows] ^ low[rows // high.shape[1], column]
    outcomes.ravel()[unsettled] = edges.searchsorted(points / (1 << shift), side="right")
    return outcomes
