"""Amplitude estimation that picks each power from all the counts so far.

The interval is a confidence sequence, so the schedule here decides only the cost.
"""

from __future__ import annotations

import math

import numpy as np

from qopula_runtime.estimators.angles import amplitude_of, angle_gap, angle_tolerance
from qopula_runtime.estimators.base import Effort, Estimate, Goal
from qopula_runtime.estimators.coherence import stays_coherent
from qopula_runtime.estimators.confidence import ConfidenceSequence, rejection_nats
from qopula_runtime.estimators.experiment import MISFIT, Experiment
from qopula_runtime.estimators.goodness import fits

_MOST_ROUNDS = 400
_CANDIDATES = np.geomspace(0.2, 1, 32)
# Tuned on simulated runs. Shots are counted per nat of the evidence that rejects an angle.
_FIRST_SHOTS = 8.0
_LATE_SHOTS = 0.38
_EARLY_SHOTS = 4.0
_EARLY_SHOTS_WITH_BOUNDARY = 0.9
_SHOTS_GROWTH = 0.4
_LEAST_GROWTH = 0.1
_WIDEST_PHASE = 3.7
_TEMPER = 0.28
_DEPTH_COST = 0.45


def estimate(experiment: Experiment) -> Estimate:
    sequence = ConfidenceSequence(experiment)
    power, shots = 0, math.ceil(_FIRST_SHOTS * rejection_nats(experiment.goal.failure))
    for _ in range(_MOST_ROUNDS):
        shots = min(max(shots, experiment.goal.least_shots), experiment.shots_left)
        sequence.update(*experiment.amplify([(power, shots)]))
        if experiment.settled(*sequence.amplitudes):
            break
        if sequence.exhausted or not experiment.shots_left:
            break
        power, shots = _next_round(experiment, sequence)
    seen = sequence.observations
    sound = fits(seen, sequence.best) and stays_coherent(
        experiment, seen, sequence.low, sequence.high
    )
    trouble = None if sound else MISFIT
    return experiment.conclude(amplitude_of(sequence.best), *sequence.amplitudes, trouble)


def _next_round(experiment: Experiment, sequence: ConfidenceSequence) -> tuple[int, int]:
    goal, nats = experiment.goal, rejection_nats(experiment.goal.failure)
    low, high = sequence.amplitudes
    width = sequence.high - sequence.low
    excess = min((high - low) / (2 * experiment.epsilon), 1e6)
    # A shot of power m has Fisher information 4 (2m + 1)^2, whatever the angle.
    held = 8 * nats / width**2
    wanted = held * (excess**2 - 0.98)
    useful = max((min(_WIDEST_PHASE / width, math.sqrt(wanted / 4)) - 1) / 2, 0.0)
    deepest = useful if goal.max_power is None else min(useful, goal.max_power)
    power = _most_telling_power(sequence, deepest)
    each = 4 * (2 * power + 1) ** 2

    # Early rounds are cheap beside the last ones, so they take more shots and are fewer.
    # A test against a boundary may end in any round, so it keeps to small steps.
    bounded = goal.boundary is not None
    early = _EARLY_SHOTS_WITH_BOUNDARY if bounded else _EARLY_SHOTS
    pace = min(_LATE_SHOTS * excess**_SHOTS_GROWTH, early)
    # At the cap on depth, small rounds no longer earn a deeper one.
    growth = (0.6 if bounded else 4.0) if 2 * deepest < useful else pace / 2
    shots = max(pace * nats, growth * held / each)
    clearing = held * _growth_to_clear(goal, sequence)
    return power, max(round(min(shots, wanted / each, clearing / each + 0.5)), 1)


def _growth_to_clear(goal: Goal, sequence: ConfidenceSequence) -> float:
    """The share by which the information must grow for the interval to leave the boundary out."""
    best = sequence.best
    edge = goal.edge(amplitude_of(best))
    gap = angle_gap(amplitude_of(best), edge)
    if edge is None or gap == 0:
        return math.inf
    reach = sequence.high - best if edge > amplitude_of(best) else best - sequence.low
    return max((reach / gap) ** 2 - 1, _LEAST_GROWTH)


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
    """The mean effort. The form follows the schedule, and the numbers are fitted to mock runs."""
    nats, bounded = rejection_nats(goal.failure), goal.boundary is not None
    gap = 0.82 * angle_gap(amplitude, goal.edge(amplitude))
    reach = math.hypot(angle_tolerance(amplitude, goal.epsilon), gap)
    # Each from 0 to 1: the boundary ends the run; the last interval touches 0 or 1.
    early = (gap / reach) ** 2
    edge = math.exp(-min(amplitude, 1 - amplitude) / reach**2)
    evidence = nats + 0.5 * early

    # The last value of 2m + 1, without the cap on depth and with it.
    free = max(0.795 * (1 - 0.33 * edge * (1 - early)) / reach - 1.13, 1.0)
    last = free if goal.max_power is None else min(free, 2 * goal.max_power + 1)
    deepest, climb, shortfall = (last - 1) / 2, math.log(last), math.log(free / last)
    at_cap = 0.86 * (nats * (1 + 1.16 * edge) - 0.3 * early) * ((free / last) ** 2 - 1)
    probed = deepest / (deepest + 30)

    queries = deepest * (1.97 * evidence * (1 - 0.63 / (1 + climb)) + at_cap + 0.7 * probed)
    shots = _FIRST_SHOTS * nats + (1.0 if bounded else 1.43) * evidence * climb**1.3 + at_cap
    # Looser intervals leave more doubt about noise, and so take more shots of the probes.
    shots += 800 / nats**2 * deepest / (deepest + 300)
    rounds = 1.75 * climb**1.11 + 5 * shortfall if bounded else 2.9 * climb**0.715 + shortfall
    return Effort(round(queries), round(shots), 1 + round(rounds + probed), round(deepest))
