"""Amplitude estimation that picks each power from all the counts so far.

The interval is a confidence sequence, so the schedule here decides only the cost.
"""

from __future__ import annotations

import math

import numpy as np

from qopula_runtime.estimators.angles import amplitude_of, angle_gap, angle_tolerance
from qopula_runtime.estimators.base import Effort, Estimate, Goal
from qopula_runtime.estimators.confidence import ConfidenceSequence
from qopula_runtime.estimators.experiment import MISFIT, Experiment
from qopula_runtime.estimators.goodness import fits

_MOST_ROUNDS = 400
_CANDIDATES = np.geomspace(0.2, 1, 32)
# Tuned on simulated runs. Shots are counted per nat of the evidence that rejects an angle.
_FIRST_SHOTS = 8.0
_LATE_SHOTS = 1.0
_EARLY_SHOTS = 6.0
_SHOTS_GROWTH = 0.7
_WIDEST_PHASE = 3.0
_TEMPER = 0.5
_DEPTH_COST = 0.5
_MARGIN = 1.0


def estimate(experiment: Experiment) -> Estimate:
    sequence = ConfidenceSequence(experiment)
    power, shots = 0, math.ceil(_FIRST_SHOTS * _nats(experiment.goal))
    for _ in range(_MOST_ROUNDS):
        sequence.update(*experiment.amplify([(power, min(shots, experiment.shots_left))]))
        if experiment.settled(*sequence.amplitudes):
            break
        if sequence.exhausted or not experiment.shots_left:
            break
        power, shots = _next_round(experiment, sequence)
    trouble = None if fits(sequence.observations, sequence.best) else MISFIT
    return experiment.conclude(amplitude_of(sequence.best), *sequence.amplitudes, trouble)


def _nats(goal: Goal) -> float:
    """About how far the log-likelihood falls from its peak to the interval's ends."""
    return 1.4 - math.log(goal.failure)


def _next_round(experiment: Experiment, sequence: ConfidenceSequence) -> tuple[int, int]:
    goal, nats = experiment.goal, _nats(experiment.goal)
    low, high = sequence.amplitudes
    width = sequence.high - sequence.low
    excess = max((high - low) / (2 * experiment.epsilon), 1.0)
    # A shot of power m has Fisher information 4 (2m + 1)^2, whatever the angle.
    held = 8 * nats / width**2
    wanted = held * (_MARGIN * min(excess, 1e3) ** 2 - 0.97)
    longest = min(_WIDEST_PHASE / width, math.sqrt(wanted / 4))
    deepest = max((longest - 1) / 2, 0.0)
    if goal.max_power is not None:
        deepest = min(deepest, goal.max_power)
    power = _most_telling_power(sequence, deepest)
    each = 4 * (2 * power + 1) ** 2

    # Early rounds are cheap beside the last ones, so they take more shots and are fewer.
    # A test against a boundary may end in any round.
    pace = min(_LATE_SHOTS * excess**_SHOTS_GROWTH, _EARLY_SHOTS if goal.boundary is None else 2.0)
    shots = max(pace * nats, 0.5 * pace * held / each)
    return power, max(round(min(shots, wanted / each)), 1)


def _most_telling_power(sequence: ConfidenceSequence, deepest: float) -> int:
    """The power whose shot removes most variance of the angle, for its cost.

    The likelihood is flattened first, since the interval's ends lie in its tails. A power that
    gives two likely angles the same probability removes little, and so is passed over.
    """
    powers = np.unique(np.round(_CANDIDATES * deepest))
    weights = sequence.likelihood**_TEMPER
    weights /= weights.sum()
    offsets = sequence.angles - sequence.low
    offsets -= weights @ offsets
    signal = np.cos(np.outer(4 * powers + 2, sequence.angles))
    removed = (signal @ (weights * offsets)) ** 2 / (1 + 1e-12 - (signal @ weights) ** 2)
    return int(powers[np.argmax(removed / (2 * powers + 1) ** _DEPTH_COST)])


def predict(amplitude: float, goal: Goal) -> Effort:
    nats = _nats(goal)
    reach = max(angle_tolerance(amplitude, goal.epsilon), angle_gap(amplitude, goal.boundary))
    deepest = 0.35 / reach
    rounds = 3 + 1.5 * math.log(1 + deepest)
    return Effort(
        round(0.9 * nats / reach), round(4 * nats * rounds), round(rounds), round(deepest)
    )
