"""The angle behind the counts of a noisy device, by profile likelihood.

With k = 2m + 1 and the surviving share s = exp(-rate k), the flag of Q^m A is set with chance

    s (centre - contrast cos(2 k theta) / 2) + (1 - s) floor.

Noise in A counts in k, so it biases power 0 too. Read-out error lowers `contrast` and moves
`centre` from 1/2. The floor is fitted, and may drift with depth. No device follows this exactly,
so each circuit may also stray from it, by more as less survives. All but the rate and the
contrast enter linearly, and so become a covariance of the observed frequencies.

A coherent error that turns the angle itself looks like another amplitude, and no fit can see it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from qopula_runtime.estimators.angles import RIGHT_ANGLE, Floats
from qopula_runtime.estimators.experiment import FALSE_ALARM, Observation

_RATES = 80
_POINTS = 400
_PHASE_STEP = 0.1
_LEAST_CONTRAST = 0.6
# Standard deviations, as probabilities.
_CENTRE_SPREAD = 0.03
_FLOOR_SPREAD = 0.15
_FLOOR_DRIFT = 0.06
_STRAY_ALWAYS = 0.002
_STRAY_DECAYED = 0.02

_MISFIT = (
    "the counts do not follow a decaying Grover oscillation, so the device's noise cannot be "
    "corrected; use smaller circuits or a quieter device"
)
_NO_SIGNAL = (
    "noise leaves no Grover oscillation to measure in the counts; "
    "use smaller circuits or a quieter device"
)


@dataclass(frozen=True)
class DecayFit:
    """The noiseless angle, its interval, and why not to trust them."""

    angle: float
    low: float
    high: float
    trouble: str | None


def fit_decay(observations: Sequence[Observation], failure: float) -> DecayFit:
    """Zooms in on the angle, taking in deeper circuits as the grid comes to resolve them."""
    rise = float(chdtri(1, failure))
    low, high = 0.0, RIGHT_ANGLE
    for _ in range(40):
        angles = np.linspace(low, high, _POINTS)
        step = angles[1] - angles[0]
        resolved = [seen for seen in observations if (2 * seen.power + 1) * step <= _PHASE_STEP]
        deviance, misfit = _profile(resolved, angles)
        # Zooming keeps a margin, since deeper circuits may yet move the minimum.
        wide = _hull(angles, deviance <= deviance.min() + 2 * rise + 10)
        if wide[1] - wide[0] > (high - low) / 2:
            break
        low, high = wide

    best = float(angles[deviance.argmin()])
    if misfit > chdtri(len(resolved), FALSE_ALARM):
        return DecayFit(best, 0.0, RIGHT_ANGLE, _MISFIT)
    # A flat floor may not be rejected by chance alone: that would give a confident wrong angle.
    if _profile(resolved, np.array([RIGHT_ANGLE / 2]))[0][0] < deviance.min() + chdtri(
        3, FALSE_ALARM
    ):
        return DecayFit(best, 0.0, RIGHT_ANGLE, _NO_SIGNAL)
    return DecayFit(best, *_hull(angles, deviance <= deviance.min() + rise), None)


def _hull(angles: Floats, inside: np.typing.NDArray[np.bool_]) -> tuple[float, float]:
    kept = np.flatnonzero(inside)
    return float(angles[max(kept[0] - 1, 0)]), float(angles[min(kept[-1] + 1, len(angles) - 1)])


def _profile(observations: Sequence[Observation], angles: Floats) -> tuple[Floats, float]:
    """Each angle's deviance at its best rate and contrast, and the best fit's chi-square."""
    power, shots, hits = np.array(observations, dtype=np.float64).T
    k = 2 * power + 1
    rates = np.concatenate([[0.0], np.geomspace(0.02 / k.max(), 8.0, _RATES)])
    survival = np.exp(-np.outer(rates, k))
    root = np.linalg.cholesky(_covariance(k, shots, (hits + 2) / (shots + 4), survival))
    whiten = np.linalg.inv(root)
    data = whiten @ (hits / shots - 0.5)
    signal = (whiten * survival[:, None, :]) @ (-0.5 * np.cos(2 * np.outer(k, angles)))
    overlap, norm = np.einsum("rk,rka->ra", data, signal), (signal**2).sum(axis=1)
    contrast = np.clip(overlap / (norm + 1e-300), _LEAST_CONTRAST, 1.0)
    chi_square = (data**2).sum(axis=1)[:, None] - 2 * contrast * overlap + contrast**2 * norm
    return chi_square.min(axis=0), float(chi_square.min())


def _covariance(k: Floats, shots: Floats, frequency: Floats, survival: Floats) -> Floats:
    """The frequencies' covariance about the model, for each row of `survival`."""
    lost = 1 - survival
    own = frequency * (1 - frequency) / shots + _STRAY_ALWAYS**2 + (_STRAY_DECAYED * lost) ** 2
    nearness = np.exp(-np.abs(np.log(k[:, None] / k)))
    floor = _FLOOR_SPREAD**2 + _FLOOR_DRIFT**2 * nearness
    covariance: Floats = (
        own[:, :, None] * np.eye(len(k))
        + _CENTRE_SPREAD**2 * survival[:, :, None] * survival[:, None, :]
        + floor * lost[:, :, None] * lost[:, None, :]
    )
    return covariance
