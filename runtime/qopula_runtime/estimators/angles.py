"""Conversions between an amplitude a = sin^2(theta) and its angle in [0, pi / 2]."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

RIGHT_ANGLE = math.pi / 2


def angle_of(amplitude: float) -> float:
    """The angle of an amplitude, which is first clipped to [0, 1]."""
    amplitude = min(max(amplitude, 0.0), 1.0)
    return math.atan2(math.sqrt(amplitude), math.sqrt(1 - amplitude))


def amplitude_of(angle: float) -> float:
    """The amplitude of an angle, which is first clipped to [0, pi / 2]."""
    return math.sin(min(max(angle, 0.0), RIGHT_ANGLE)) ** 2


def angle_tolerance(amplitude: float, epsilon: float) -> float:
    """Half the angles spanned by an interval of length 2 epsilon in [0, 1] about `amplitude`."""
    epsilon = min(epsilon, 0.5)
    centre = max(min(amplitude, 1 - amplitude), epsilon)
    if epsilon < 1e-4 * centre:
        return epsilon / (2 * math.sqrt(centre * (1 - centre)))
    return (angle_of(centre + epsilon) - angle_of(centre - epsilon)) / 2


def angle_gap(amplitude: float, boundary: float | None) -> float:
    """The angle between an amplitude and a boundary; 0 if there is none."""
    if boundary is None:
        return 0.0
    return abs(angle_of(amplitude) - angle_of(boundary)) if 0 <= boundary <= 1 else RIGHT_ANGLE


def hardest_amplitude(low: float, high: float) -> float:
    """The amplitude in [low, high] that takes most effort to estimate: the nearest to 1/2."""
    return min(max(0.5, low), high)
