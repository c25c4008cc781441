"""Random numbers that are a fixed function of a row's key, so that a draw can be followed."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from qopula.model.arrays import Floats, Ints
from qopula.model.marginals.scores import floats

_GAMMA = 0x9E3779B97F4A7C15
_ROUNDS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB))
"""The constants of the SplitMix64 generator."""
_STREAM_GAP = 0xD1B54A32D192ED03
"""An odd number with no pattern, so that two streams do not meet on keys that occur."""
_LEAST_SIDE = 1e-4
"""A limit is kept this far from 0 and 1, so that 32 chances in a row still multiply to a float."""


def uniforms(keys: Ints, stream: int) -> Floats:
    """A number strictly between 0 and 1 for each key. Streams are independent of each other."""
    state = np.asarray(keys).astype(np.uint64) * np.uint64(_GAMMA)
    state += np.uint64((stream + 1) * _STREAM_GAP % 2**64)
    for shift, factor in _ROUNDS:
        state ^= state >> np.uint64(shift)
        state *= np.uint64(factor)
    state ^= state >> np.uint64(31)
    return (floats((state >> np.uint64(12)).view(np.int64)) + 0.5) * 2.0**-52


def uniforms_given(levels: Floats, limits: Floats, fresh: Iterable[Floats]) -> Iterator[Floats]:
    """Independent even numbers, of which more lie below their `limits` the lower the level is.

    `levels` and each of `fresh` are even too. A row's level gives the number that lie below, by
    that number's own law. Each in turn then takes its side with the chance that it has, given how
    many are left: the sequential method of conditional Bernoulli sampling.
    """
    limits = np.clip(limits, _LEAST_SIDE, 1 - _LEAST_SIDE)
    # Row k is the law of the number below, among those from the kth on.
    laws = np.zeros((len(limits) + 1, len(limits) + 1))
    laws[-1, 0] = 1
    for k in reversed(range(len(limits))):
        laws[k] = (1 - limits[k]) * laws[k + 1] + limits[k] * np.roll(laws[k + 1], 1)
    left = len(limits) - np.searchsorted(np.cumsum(laws[0, :0:-1]), levels)
    for k, (limit, own) in enumerate(zip(limits, fresh, strict=True)):
        chances = limit * np.roll(laws[k + 1], 1) / np.where(laws[k], laws[k], 1)
        # Where a number fell within its side's chance says where it lies within that side.
        stretches = [[1 - limit], [limit]] / np.maximum([1 - chances, chances], 1e-300)
        gaps = own - chances.take(left)
        below = gaps < 0
        yield limit + gaps * stretches.take(left + below * len(chances))
        left -= below


def left_out(chosen: Floats, count: int, fresh: Iterable[Floats]) -> Iterator[NDArray[np.bool_]]:
    """For each of `count` things, whether it is not among a row's `chosen` number of them.

    Every set of that size is as likely as another, if each of `fresh` is even.
    """
    for rest, own in zip(range(count, 0, -1), fresh, strict=True):
        is_chosen = own * rest < chosen
        chosen = chosen - is_chosen
        yield ~is_chosen
