"""Scrambled Sobol points, and outcomes drawn from them by inverting a distribution."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from qopula_runtime.simulator.planes import Floats, Indices

_BITS = 32
_DIMENSIONS = 1024

Integers = NDArray[np.int64]


@lru_cache(maxsize=32)
def _directions(dimensions: int, levels: int) -> Integers:
    """Direction number k is point 2^(k + 1) - 1 of the sequence, which comes in Gray-code order."""
    from scipy.stats import qmc

    sequence = qmc.Sobol(min(dimensions, _DIMENSIONS), scramble=False)
    sequence.random(1)
    points = []
    for level in range(levels):
        if level:
            sequence.fast_forward((1 << level) - 1)
        points.append(sequence.random(1)[0])
    numbers = (np.array(points).T * 2.0**_BITS).astype(np.int64)
    return numbers[np.arange(dimensions) % _DIMENSIONS]


class Nets:
    """Independent copies of a Sobol sequence, each with a linear scramble and a digital shift."""

    def __init__(self, dimensions: int, copies: int, levels: int, rng: np.random.Generator) -> None:
        plain = _directions(dimensions, levels)
        self._shifts = rng.integers(1 << _BITS, size=(dimensions, copies))
        self._numbers = np.zeros((dimensions, copies, levels), dtype=np.int64)
        for bit in range(_BITS - 1, _BITS - 1 - levels, -1):
            column = rng.integers(1 << bit, size=(dimensions, copies, 1)) | 1 << bit
            self._numbers ^= column * (plain[:, None, :] >> bit & 1)

    def points(self, dimension: int, start: int, count: int) -> tuple[Integers, Integers]:
        """Point start + i n + j of copy c is high[c, i] ^ low[c, j], where n is low's length.

        `count` is a power of two that divides `start`.
        """
        numbers, first = self._numbers[dimension], self._shifts[dimension].copy()
        for level in range(start.bit_length()):
            if start >> level & 1:
                first ^= numbers[:, level]
        levels = count.bit_length() - 1
        split = max(levels - 3, 0)
        return _span(first, numbers[:, split:levels]), _span(0 * first, numbers[:, :split])


def _span(first: Integers, numbers: Integers) -> Integers:
    points = np.empty((len(first), 1 << numbers.shape[1]), dtype=np.int64)
    points[:, 0] = first
    for level in range(numbers.shape[1]):
        size = 1 << level
        np.bitwise_xor(points[:, :size], numbers[:, level, None], points[:, size : 2 * size])
    return points


def invert(law: Floats, high: Integers, low: Integers, rng: np.random.Generator) -> Indices:
    """The outcome at each point high[c, i] ^ low[c, j], with axes c, i and j.

    A table over the leading bits settles most points. The rest are searched for, with random
    digits added, so that an outcome rarer than 2^-32 still has its exact chance.
    """
    bits = min(len(law).bit_length() + 6, 16)
    edges = np.cumsum(law)[:-1] / law.sum() * (1 << bits)
    cells = np.minimum(edges.astype(np.intp), 1 << bits)
    guide = np.repeat(np.arange(len(law)), np.diff(cells, prepend=0, append=1 << bits))
    guide[cells[(edges > cells) & (cells < 1 << bits)]] = -1
    shift = _BITS - bits
    outcomes: Indices = guide.take((high >> shift)[:, :, None] ^ (low >> shift)[:, None, :])
    unsettled = np.flatnonzero(outcomes < 0)
    copy, row, column = np.unravel_index(unsettled, outcomes.shape)
    points = (high[copy, row] ^ low[copy, column]) + rng.random(len(unsettled))
    outcomes.ravel()[unsettled] = edges.searchsorted(points / (1 << shift), side="right")
    return outcomes
