"""Random numbers that are a fixed function of a row's key, so that a draw can be followed."""

import numpy as np

from qopula.model.arrays import Floats, Ints
from qopula.model.marginals.scores import floats

_GAMMA = 0x9E3779B97F4A7C15
_ROUNDS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB))
"""The constants of the SplitMix64 generator."""
_STREAM_GAP = 0xD1B54A32D192ED03
"""An odd number with no pattern, so that two streams do not meet on keys that occur."""


def uniforms(keys: Ints, stream: int) -> Floats:
    """A number strictly between 0 and 1 for each key. Streams are independent of each other."""
    state = np.asarray(keys).astype(np.uint64) * np.uint64(_GAMMA)
    state += np.uint64((stream + 1) * _STREAM_GAP % 2**64)
    for shift, factor in _ROUNDS:
        state ^= state >> np.uint64(shift)
        state *= np.uint64(factor)
    state ^= state >> np.uint64(31)
    return (floats((state >> np.uint64(12)).view(np.int64)) + 0.5) * 2.0**-52
