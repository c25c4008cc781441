"""Phase estimation of Q with the median of runs (Brassard, Hoyer, Mosca and Tapp, 2002).

With M = 2^bits, one run lands within pi / M of the angle with probability at least 8 / pi^2. The
median misses only if half of the runs do, and the binomial tail of that sets their number.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from functools import lru_cache

from scipy.special import bdtr

from qopula_runtime.errors import InputError
from qopula_runtime.estimators.angles import (
    amplitude_of,
    angle_of,
    angle_tolerance,
    hardest_amplitude,
)
from qopula_runtime.estimators.base import Effort, Estimate, Goal
from qopula_runtime.estimators.experiment import FALSE_ALARM, MISFIT, SIMULATION_FAILURE, Experiment

_MOST_BITS = 50
_FIRST_BITS = 3
_FEWEST_RUNS = 9
# The least chance that one run lands within so many outcomes of the angle.
_WITHIN = {1: 8 / math.pi**2, **{k: 1 - 1 / (2 * (k - 1)) for k in (4, 16, 64)}}


class _Stages:
    """The bits and runs of each stage. Bits grow until the interval is narrow enough.

    The first stage that is meant to be the last takes half of the chance of failure. The others,
    at most one for each number of bits, share the rest.
    """

    def __init__(self, goal: Goal) -> None:
        self._goal = goal
        self.most_bits = _most_bits(goal)
        self._needed = self._bits_for(0.5 if goal.guess is None else goal.guess, goal.epsilon)
        direct = goal.guess is not None and goal.boundary is None
        self.bits = self._needed if direct else min(_FIRST_BITS, self._needed)
        self._main_spent = False

    @property
    def step(self) -> float:
        """The angle between neighbouring outcomes."""
        return math.ldexp(math.pi, -self.bits)

    @property
    def runs(self) -> int:
        main = self.bits >= self._needed and not self._main_spent
        share = 1 / 2 if main else 1 / (2 * self.most_bits)
        return _runs_for(self._goal.failure * (1 - SIMULATION_FAILURE) * share)

    def interval(self, outcome: int) -> tuple[float, float]:
        return amplitude_of((outcome - 1) * self.step), amplitude_of((outcome + 1) * self.step)

    def advance(self, low: float, high: float, epsilon: float) -> None:
        self._main_spent |= self.bits >= self._needed
        self._needed = self._bits_for(hardest_amplitude(low, high), epsilon)
        stride = 2 if self._goal.boundary is not None else 3
        self.bits = max(min(self.bits + stride, self._needed), self.bits + 1)

    def _bits_for(self, amplitude: float, epsilon: float) -> int:
        return min(_bits_within(angle_tolerance(amplitude, epsilon)), self.most_bits)


def estimate(experiment: Experiment) -> Estimate:
    stages = _Stages(experiment.goal)
    while True:
        counts = experiment.estimate_phase(stages.bits, stages.runs)
        folded = sorted(min(y, 2**stages.bits - y) for y in counts.elements())
        median = folded[len(folded) // 2]
        value, (low, high) = amplitude_of(median * stages.step), stages.interval(median)
        if not _clustered(folded, FALSE_ALARM / stages.most_bits):
            return experiment.conclude(value, 0.0, 1.0, MISFIT)
        if experiment.settled(low, high) or stages.bits == stages.most_bits:
            return experiment.conclude(value, low, high)
        stages.advance(low, high, experiment.epsilon)


def _most_bits(goal: Goal) -> int:
    """The bits that the cap on depth allows, or that any amplitude and simulation could need."""
    if goal.max_power == 0:
        raise InputError(
            "the canonical estimator needs at least one Grover iterate, and this backend allows "
            "none for these circuits; use the sampling estimator"
        )
    allowed = _MOST_BITS if goal.max_power is None else (goal.max_power + 1).bit_length() - 1
    return min(allowed, _MOST_BITS, _bits_within(goal.epsilon / 4))


def _bits_within(angle: float) -> int:
    return max(math.ceil(math.log2(math.pi / min(angle, 1.0))), 1)


@lru_cache(maxsize=256)
def _runs_for(failure: float) -> int:
    runs = _FEWEST_RUNS
    while bdtr(runs // 2, runs, _WITHIN[1]) > failure:
        runs += 2
    return runs


def _clustered(folded: list[int], false_alarm: float) -> bool:
    """Whether the sorted outcomes lie as close together as those of some one angle would."""
    for reach, chance in _WITHIN.items():
        most = max(bisect_right(folded, y + 2 * reach) - i for i, y in enumerate(folded))
        if bdtr(most, len(folded), chance) < false_alarm / len(_WITHIN):
            return False
    return True


def predict(amplitude: float, goal: Goal) -> Effort:
    """Follows the stages, with each median on one of the two outcomes beside the angle."""
    stages, angle = _Stages(goal), angle_of(amplitude)
    reached, queries, shots, circuits, deepest, previous = 1.0, 0.0, 0.0, 0.0, 0.0, 0
    while reached > 1e-6:
        runs, iterates = stages.runs, 2**stages.bits - 1
        queries += reached * runs * iterates
        shots += reached * runs
        circuits += reached
        deepest += reached * (iterates - previous)
        if stages.bits == stages.most_bits:
            break
        below, part = divmod(angle / stages.step, 1)
        down = float(bdtr(runs // 2, runs, part**2 / (part**2 + (1 - part) ** 2)))
        sides = [(down, stages.interval(int(below))), (1 - down, stages.interval(int(below) + 1))]
        unsettled = [(chance, ends) for chance, ends in sides if not _meets(goal, *ends)]
        if not unsettled:
            break
        reached, previous = reached * sum(chance for chance, _ in unsettled), iterates
        stages.advance(*max(unsettled)[1], goal.epsilon)
    return Effort(round(queries), round(shots), round(circuits), round(deepest))


def _meets(goal: Goal, low: float, high: float) -> bool:
    return goal.excludes(low, high) or high - low <= 2 * goal.epsilon
