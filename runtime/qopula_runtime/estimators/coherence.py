"""Whether the counts of a backend that declares no noise show some all the same.

An efficient schedule mostly sets the flag about half of the time, as pure noise also does, so mild
decay moves its estimate well before any one circuit looks wrong. All the counts together give odds
for noise against none. While noise that moves the angle out of the interval is not unlikely,
circuits are run whose outcome would be nearly certain without it, until it is, or until the odds
pass 1 / FALSE_ALARM: a sequential probability ratio test. Most noiseless runs need few shots of it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import rel_entr

from qopula_runtime.estimators.angles import RIGHT_ANGLE, Floats
from qopula_runtime.estimators.experiment import FALSE_ALARM, Experiment, Observation

# The rivals of no noise. A decay is the rate for each use of A, in units of twice the angle's
# standard error: under the least, intervals begin to miss, and under the most, deep circuits are
# noise. The contrast is what errors of read-out leave.
_DECAYS = np.array([0.0, 1.5, 3.0, 6.0, 14.0, 40.0, 0.0])
_CONTRASTS = np.array([1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 0.88])
# The odds of a miss caused by noise at which probing ends. At these, probes add under a tenth to a
# noiseless estimate's queries. Lower odds find more noise, at a cost that rises fast.
_DISMISSED = 0.08
# Noise may have left the true angle several widths outside the interval.
_WIDTHS = 5
_POINTS = 320
_PROBE_DEPTHS = np.geomspace(1 / 64, 1, 96)
# Of the shots expected to dismiss noise, the first probe takes a share, and later ones more.
_FIRST_SHARE = 0.7
_GROWTH = 1.5
_MOST_PROBES = 8
# The most that probes may cost, in multiples of the estimate's own cost.
_MOST_COST = 4
_TINY = 1e-12


def stays_coherent(
    experiment: Experiment, observations: Sequence[Observation], low: float, high: float
) -> bool:
    """False if the counts, and those of the probes that this sends, show noise."""
    deepest = experiment.effort.deepest
    if not deepest:
        return True
    rivals = _Rivals(observations, low, high)
    powers = np.unique(np.floor(_PROBE_DEPTHS * deepest))
    budget = _MOST_COST * sum((2 * seen.power + 1) * seen.shots for seen in observations)
    for done in range(_MOST_PROBES):
        doubt = rivals.log_odds + math.log(rivals.chance_outside(low, high) / _DISMISSED)
        if doubt <= 0 or rivals.log_odds > -math.log(FALSE_ALARM):
            break
        power, nats = rivals.best_probe(powers)
        shots = max(
            math.ceil(doubt / nats * _FIRST_SHARE * _GROWTH**done), experiment.goal.least_shots
        )
        shots = min(shots, budget // (2 * power + 1), experiment.shots_left)
        if shots < 1:
            break
        budget -= (2 * power + 1) * shots
        rivals.update(experiment.amplify([(power, shots)]))
    return rivals.log_odds <= -math.log(FALSE_ALARM)


class _Rivals:
    """The log-likelihood of each kind of noise (row 0 is none) at each angle near the interval."""

    def __init__(self, observations: Sequence[Observation], low: float, high: float) -> None:
        reach = _WIDTHS * (high - low)
        self._angles = np.linspace(max(low - reach, 0), min(high + reach, RIGHT_ANGLE), _POINTS)
        information = sum((2 * seen.power + 1) ** 2 * seen.shots for seen in observations)
        self._rates = _DECAYS / math.sqrt(information)
        self._logs = np.zeros((len(_DECAYS), _POINTS))
        self.update(observations)

    @property
    def log_odds(self) -> float:
        """For some noise against none, with all angles and all kinds of noise equally likely."""
        evidence = np.logaddexp.reduce(self._logs, axis=1)
        return float(np.logaddexp.reduce(evidence[1:]) - math.log(len(_DECAYS) - 1) - evidence[0])

    def chance_outside(self, low: float, high: float) -> float:
        """That the angle is not in the interval, if there is noise."""
        weights = np.exp(self._logs[1:] - self._logs[1:].max()).sum(axis=0)
        outside = (self._angles < low) | (self._angles > high)
        return float(weights[outside].sum() / weights.sum()) + _TINY

    def update(self, observations: Sequence[Observation]) -> None:
        power, shots, hits = np.array(observations, dtype=np.float64).T
        chance = self._chances(power)
        self._logs += np.log(chance) @ hits + np.log1p(-chance) @ (shots - hits)

    def best_probe(self, powers: Floats) -> tuple[int, float]:
        """The power that would dismiss noise at least cost, and the nats that each shot brings."""
        chances = self._chances(powers)
        none, some = (_mean(chances[rows], self._logs[rows]) for rows in (slice(1), slice(1, None)))
        nats = rel_entr(none, some) + rel_entr(1 - none, 1 - some) + _TINY
        best = int(np.argmax(nats / (2 * powers + 1)))
        return int(powers[best]), float(nats[best])

    def _chances(self, powers: Floats) -> Floats:
        """That the flag is set, by kind of noise, angle and power."""
        uses = 2 * powers + 1
        survival = _CONTRASTS[:, None] * np.exp(-np.outer(self._rates, uses))
        wave = np.cos(2 * np.outer(self._angles, uses))
        return np.clip(0.5 - 0.5 * survival[:, None, :] * wave, _TINY, 1 - _TINY)


def _mean(chances: Floats, logs: Floats) -> Floats:
    weights = np.exp(logs - logs.max())
    return np.tensordot(weights / weights.sum(), chances, axes=2)
