"""Plain sampling of A, with exact binomial intervals: the baseline with no Grover iterates.

Pilot samples of sizes fixed in advance share part of the chance of failure. They settle a far
boundary, and size a fresh main sample, whose interval is exact because its size was set first.
"""

from __future__ import annotations

import math

from scipy.special import betainccinv, betaincinv, ndtri, rel_entr

from qopula_runtime.estimators.angles import hardest_amplitude
from qopula_runtime.estimators.base import Effort, Estimate, Goal
from qopula_runtime.estimators.experiment import FALSE_ALARM, MAX_SHOTS, Experiment

_FIRST_PILOT = 32
_MOST_PILOTS = math.ceil(math.log2(MAX_SHOTS / _FIRST_PILOT)) + 1
_SIZING_FAILURE = 0.05
_MAIN_SHARE = 0.9
_DRIFT = "two samples of one circuit disagree, so the backend drifts or did not run it"


def binomial_interval(hits: int, shots: int, failure: float) -> tuple[float, float]:
    """The Clopper-Pearson interval."""
    low = betaincinv(hits, shots - hits + 1, failure / 2) if hits else 0.0
    high = betainccinv(hits + 1, shots - hits, failure / 2) if hits < shots else 1.0
    return float(low), float(high)


def estimate(experiment: Experiment) -> Estimate:
    pilot_share, pilot_size = _pilot_plan(experiment.goal)
    samples: list[tuple[int, int]] = []

    def draw(shots: int) -> tuple[int, int]:
        (seen,) = experiment.amplify([(0, min(shots, experiment.shots_left))])
        samples.append((seen.hits, seen.shots))
        return samples[-1]

    hits = shots = 0
    while True:
        more_hits, more_shots = draw(max(shots, _FIRST_PILOT))
        hits, shots = hits + more_hits, shots + more_shots
        interval = binomial_interval(hits, shots, experiment.failure * pilot_share / _MOST_PILOTS)
        failure = experiment.failure * (1 - pilot_share) * _MAIN_SHARE
        hardest = hardest_amplitude(*binomial_interval(hits, shots, _SIZING_FAILURE))
        needed = min(_shots_for(hardest, experiment.epsilon, failure), experiment.shots_left)
        if experiment.settled(*interval) or shots >= pilot_size * needed:
            break

    while not experiment.settled(*interval) and experiment.shots_left >= max(shots, needed):
        hits, shots = draw(needed)
        interval = binomial_interval(hits, shots, failure)
        failure *= 1 - _MAIN_SHARE
        needed = _shots_for(hardest_amplitude(*interval), experiment.epsilon, failure)
        needed = min(needed, experiment.shots_left)
    return experiment.conclude(hits / shots, *interval, None if _agree(samples) else _DRIFT)


def _pilot_plan(goal: Goal) -> tuple[float, float]:
    """The pilots' share of the chance of failure, and their size beside the main sample's."""
    return (0.03, 0.06) if goal.boundary is None else (0.5, 0.4)


def _shots_for(amplitude: float, epsilon: float, failure: float) -> int:
    """Shots for a half-width of epsilon: the normal formula, plus a term for few hits."""
    deviations = -float(ndtri(failure / 2))
    variance = amplitude * (1 - amplitude)
    return math.ceil(deviations**2 * variance / epsilon**2 + (1 + deviations**2 / 6) / epsilon)


def _agree(samples: list[tuple[int, int]]) -> bool:
    intervals = [binomial_interval(*sample, FALSE_ALARM / len(samples)) for sample in samples]
    return max(low for low, _ in intervals) <= min(high for _, high in intervals)


def predict(amplitude: float, goal: Goal) -> Effort:
    pilot_share, pilot_size = _pilot_plan(goal)
    failure = goal.failure * (1 - pilot_share) * _MAIN_SHARE
    epsilon, rarer = min(goal.epsilon, 0.5), min(amplitude, 1 - amplitude)
    # The pilots stop at a doubling, on average 1 / ln 2 past the size that they need.
    overshoot = 1 / math.log(2)
    hardest, pilots = rarer, 0.0
    main = _shots_for(rarer, epsilon, failure)
    for _ in range(6):
        wanted = max(overshoot * pilot_size * main, _FIRST_PILOT)
        pilots = math.sqrt(pilots * wanted) or wanted
        hardest = min(rarer + 2 * math.sqrt(rarer / pilots) + 3.3 / pilots, 0.5)
        main = _shots_for(hardest, epsilon, failure)
    shots, circuits = pilots + main, 2 + math.log2(pilots / _FIRST_PILOT)

    look = goal.failure * pilot_share / _MOST_PILOTS
    early = overshoot * _shots_for(rarer, epsilon, look)
    if (edge := goal.edge(amplitude)) is not None:
        boundary = min(max(edge, 0.0), 1.0)
        divergence = rel_entr(amplitude, boundary) + rel_entr(1 - amplitude, 1 - boundary)
        if divergence > 0:
            early = min(early, 0.72 * float(ndtri(look / 2) ** 2 / divergence))
    early = max(early, _FIRST_PILOT)
    # The chance that the pilots end before they settle the goal.
    late = 1 / (1 + min(pilots / early, 1e6) ** 3)
    shots = late * shots + (1 - late) * early
    circuits = late * circuits + (1 - late) * (1 + math.log2(early / _FIRST_PILOT))
    return Effort(0, round(shots), round(circuits), 0)
