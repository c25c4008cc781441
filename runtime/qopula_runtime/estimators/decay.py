"""The angle behind the counts of a noisy device, by profile likelihood.

With k = 2m + 1 and the surviving share s = exp(-rate k), the flag of Q^m A is set with chance

    s (centre - contrast wave / 2) + (1 - s) floor,

where `wave` is cos(2 k theta), or lags behind it if noise also dephases the flag's two branches.
Noise in A counts in k, so it biases power 0 too. Read-out error lowers `contrast` and moves
`centre` from 1/2. The floor is fitted, and may drift with depth. No device follows this exactly,
so each circuit may also stray from it, by more as less survives. Centre, floor and straying enter
linearly, and so become a covariance of the observed frequencies. The rest are profiled out.

A coherent error that turns the angle itself looks like another amplitude, and no fit can see it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from qopula_runtime.estimators.angles import RIGHT_ANGLE, Floats
from qopula_runtime.estimators.experiment import FALSE_ALARM, Observation

_RATES = 64
# The rate of dephasing, as a multiple of the rate of decay.
_DEPHASING = (0.0, 0.3, 0.7, 1.3, 2.2, 3.5)
_POINTS = 256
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
    """Zooms in on the angle, taking in deeper circuits as the grid comes to resolve them.

    The observations are in order of power.
    """
    rise = float(chdtri(1, failure))
    low, high = 0.0, RIGHT_ANGLE
    for _ in range(40):
        angles = np.linspace(low, high, _POINTS)
        step = angles[1] - angles[0]
        resolved = [seen for seen in observations if (2 * seen.power + 1) * step <= _PHASE_STEP]
        deviance = _profile(resolved, angles)
        # Zooming keeps a margin, since deeper circuits may yet move the minimum.
        wide = _hull(angles, deviance <= deviance.min() + 2 * rise + 10)
        if wide[1] - wide[0] > (high - low) / 2:
            break
        low, high = wide

    best = float(angles[deviance.argmin()])
    if deviance.min() > chdtri(len(resolved), FALSE_ALARM):
        return DecayFit(best, 0.0, RIGHT_ANGLE, _MISFIT)
    # Fully decohered counts are those of a = 1/2, so that angle must be firmly ruled out.
    (flat,) = _profile(resolved, np.array([RIGHT_ANGLE / 2]))
    if flat < deviance.min() + chdtri(2, FALSE_ALARM):
        return DecayFit(best, 0.0, RIGHT_ANGLE, _NO_SIGNAL)
    return DecayFit(best, *_hull(angles, deviance <= deviance.min() + rise), None)


def _hull(angles: Floats, inside: NDArray[np.bool_]) -> tuple[float, float]:
    kept = np.flatnonzero(inside)
    return float(angles[max(kept[0] - 1, 0)]), float(angles[min(kept[-1] + 1, len(angles) - 1)])


def _profile(observations: Sequence[Observation], angles: Floats) -> Floats:
    """Each angle's chi-square at its best rate, dephasing and contrast."""
    power, shots, hits = np.array(observations, dtype=np.float64).T
    k = 2 * power + 1
    rates = np.concatenate([[0.0], np.geomspace(0.02 / k.max(), 8.0, _RATES)])
    survival = np.exp(-np.outer(rates, k))
    root = np.linalg.cholesky(_covariance(k, shots, (hits + 2) / (shots + 4), survival))
    whiten = np.linalg.inv(root)
    data = whiten @ (hits / shots - 0.5)
    least = np.full(len(angles), np.inf)
    for multiple in _DEPHASING:
        wave = _wave(power, angles, np.exp(-2 * multiple * rates))
        signal = (whiten * survival[:, None, :]) @ (-0.5 * wave)
        overlap, norm = np.einsum("rk,rka->ra", data, signal), (signal**2).sum(axis=1)
        contrast = np.clip(overlap / (norm + 1e-300), _LEAST_CONTRAST, 1.0)
        squares = (data**2).sum(axis=1)[:, None] - 2 * contrast * overlap + contrast**2 * norm
        least = np.minimum(least, squares.min(axis=0))
    return least


def _wave(powers: Floats, angles: Floats, coherence: Floats) -> Floats:
    """The flag's mean Z by coherence, power and angle, if each iterate keeps that coherence.

    An iterate scales the Bloch vector's X by the coherence, then turns the vector by 4 theta.
    """
    kept, cosine, sine = coherence[:, None], np.cos(4 * angles), np.sin(4 * angles)
    trace = (1 + kept) * cosine
    z, x = np.cos(2 * angles) * np.ones_like(kept), np.sin(2 * angles)
    following = z * cosine - kept * x * sine
    waves, reached = [], 0
    for power in powers.astype(int):
        for _ in range(power - reached):
            z, following = following, trace * following - kept * z
        waves.append(z)
        reached = power
    return np.stack(waves, axis=1)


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
