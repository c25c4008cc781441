"""An interval for the angle that is valid at every moment, however the powers were chosen.

Each angle t is tested by the ratio of a mixture of likelihoods, over angles around t, to the
likelihood of t. If t is true the ratio is a martingale of mean 1, so by Ville's inequality it
ever passes 1 / failure with probability at most `failure`. The interval is the hull of the
angles whose ratio never has.

The mixture puts most of its weight about one tolerance away from t, where the last angles to be
rejected have their best rival. A flat mixture would cost a further factor log(1 / epsilon).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from qopula_runtime.estimators.angles import RIGHT_ANGLE, Floats, amplitude_of
from qopula_runtime.estimators.experiment import Experiment, Observation

_POINTS = 96
_MOST_POINTS = 8 * _POINTS
_PHASE_STEP = 0.15
_NEAREST_RIVAL = 0.87
# The weight that is spread evenly over all scales, so that distant angles fall early.
_FAR_WEIGHT = 0.08
_FAR_WEIGHT_WITH_BOUNDARY = 0.15
_TINY = 1e-300


def rejection_nats(failure: float) -> float:
    """About how far the log-likelihood falls from its peak to the interval's ends."""
    return 1.4 - math.log(failure)


def _log_likelihood(observations: Sequence[Observation], angles: Floats) -> Floats:
    """The log-likelihood of each angle, up to a constant."""
    power, shots, hits = np.array(observations, dtype=np.float64).T
    chance = np.sin(np.outer(2 * power + 1, angles)) ** 2
    total: Floats = hits @ np.log(chance + _TINY) + (shots - hits) @ np.log(1 - chance + _TINY)
    return total


class ConfidenceSequence:
    """The angles not yet rejected, on a grid that zooms in as they narrow."""

    def __init__(self, experiment: Experiment) -> None:
        self.low, self.high = 0.0, RIGHT_ANGLE
        self.angles: Floats = np.linspace(self.low, self.high, _POINTS)
        self.likelihood: Floats = np.ones(_POINTS)
        self.observations: list[Observation] = []
        self._experiment = experiment

    @property
    def best(self) -> float:
        """The most likely angle."""
        return float(self.angles[self.likelihood.argmax()])

    @property
    def amplitudes(self) -> tuple[float, float]:
        return amplitude_of(self.low), amplitude_of(self.high)

    @property
    def exhausted(self) -> bool:
        """Whether floating point can resolve no narrower interval."""
        return self.high - self.low < max(1e-13 * self.high, 1e-30)

    def resolves(self, power: int) -> bool:
        """Whether the grid can follow the oscillation of this power across the interval."""
        return self._points_for(power) <= _MOST_POINTS

    def update(self, observation: Observation) -> None:
        self.observations.append(observation)
        points = min(self._points_for(max(self.observations).power), _MOST_POINTS)
        # Many shots can leave a peak narrower than the grid; then look again, closer.
        for _ in range(8):
            width = self.high - self.low
            self._narrow(points)
            if self.high - self.low > width / 4 or self.exhausted:
                break

    def _points_for(self, power: int) -> int:
        phase = (2 * power + 1) * (self.high - self.low)
        return _POINTS * max(math.ceil(phase / (_PHASE_STEP * _POINTS)), 1)

    def _narrow(self, points: int) -> None:
        angles = np.linspace(self.low, self.high, points)
        logs = _log_likelihood(self.observations, angles)
        likelihood = np.exp(logs - logs.max())
        alive = likelihood >= self._experiment.failure * self._mixture(angles, likelihood)
        kept = np.flatnonzero(alive & (likelihood > 0))
        # The ends are the rejected neighbours, since the true edge lies between grid points.
        hull = slice(max(kept[0] - 1, 0), kept[-1] + 2)
        self.angles, self.likelihood = angles[hull], likelihood[hull]
        self.low, self.high = float(self.angles[0]), float(self.angles[-1])

    def _mixture(self, angles: Floats, likelihood: Floats) -> Floats:
        """Each angle's mixture. Rivals outside the interval are left out, which only lowers it."""
        epsilon = min(self._experiment.epsilon, 0.5)
        bounded = self._experiment.goal.boundary is not None
        far = _FAR_WEIGHT_WITH_BOUNDARY if bounded else _FAR_WEIGHT
        nearest = _NEAREST_RIVAL * epsilon / np.sqrt(np.sin(2 * angles) ** 2 + epsilon)
        steps = nearest * ((len(angles) - 1) / (self.high - self.low))
        distance, inverse = _distances(len(angles))
        # Beyond `nearest` on either side, the densities are 1 / d^3 and 1 / d. A boundary may lie
        # at any distance d and costs 1 / d to clear, and for that the best density is 1 / d^2.
        weights = (distance - (steps - 0.5)[:, None]).clip(0, 1) * inverse
        order = 1 if bounded else 2
        close = order * steps**order * ((weights * inverse**order) @ likelihood)
        distant = (weights @ likelihood) / np.log(RIGHT_ANGLE / nearest)
        mixture: Floats = ((1 - far) * close + far * distant) / 2
        return mixture


@lru_cache(maxsize=4)
def _distances(points: int) -> tuple[Floats, Floats]:
    """The steps between each pair of grid points, and their inverse (0 from a point to itself)."""
    index = np.arange(points, dtype=np.float64)
    distance = np.abs(index[:, None] - index)
    return distance, (distance > 0) / np.maximum(distance, 1)
