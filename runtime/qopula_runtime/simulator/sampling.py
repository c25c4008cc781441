"""Estimates an amplitude from sampled branches, with a half-width that covers the truth.

Untilted draws are the same for every program with the same preparations, so programs that share a
prefix share its simulation. Tilted draws serve one program, and are used only where they save
much more than that.

No sample shows that a rare branch is absent, so the half-width allows for those that it may have
missed. For plain draws that allowance is a bound: a flag's probability lies between 0 and 1,
whatever the branches that were drawn have. For tilted draws it is statistical. A weighted term
could be as great as 1 / `DEFENCE`, but allowing for that would take as many draws as no tilt does.
So it takes the range of the terms that the sample and its pilot met, and a part of the amplitude
that neither the pilots nor the sample ever reached is not in it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qopula_runtime.errors import InputError
from qopula_runtime.simulator.cache import digest
from qopula_runtime.simulator.draws import MAX_POINTS, REPLICATES, Draws, extent
from qopula_runtime.simulator.engine import Engine
from qopula_runtime.simulator.even import Even, Group
from qopula_runtime.simulator.importance import Pilot, exploring, tempered
from qopula_runtime.simulator.planes import Floats
from qopula_runtime.simulator.sobol import BITS

MAX_WORK = 5e12
"""Flips of one branch, a minute or two of them: the sample stops growing here."""

MAX_GROUPS = 8192
"""The most independent groups that are prepared by rotations. Even bits have no limit."""

_CLEARANCE = 0.4
"""Of the distance to a test's boundary, the error that is small enough. The estimator then needs
the rest, which costs it at most two thirds more queries than an exact amplitude would."""
_SPARE_WORK = 2e9
"""While a sample costs less than this, it aims at the share `_SPARE_ACCURACY` of the accuracy.
What the simulation does not use of an estimate's error, the estimator need not spend queries on."""
_SPARE_ACCURACY = 1 / 8
_EVEN_COORDINATES = 512
"""Sobol points are no better than random ones this far along, so later even bits are noise."""
_RICH_ENTROPY = 8 * math.log(2)

_LEAST_GAIN = 4
"""Tilting leaves a relative variance of about 2 and about doubles a draw's work, so it cannot pay
where the relative variance is already below this."""
_USUAL_ROUNDS = 3
_PILOT_ROUNDS = 8
_FLATTENING = (0.4, 0.15, 0.0)
_ENOUGH_HITS = 30
_EFFECTIVE_SHARE = 0.01
_SHARING_GAIN = 4
"""About how many estimates share one simulation of plain draws."""
_STRATIFICATION_GAIN = 3


def sampled_amplitude(
    engine: Engine, target: Target, seed: int, most_work: float = math.inf
) -> tuple[float, float]:
    """The amplitude and its half-width."""
    groups, noise = _coordinates(engine.shape.groups)
    most_work = min(most_work, MAX_WORK)
    key = digest(engine.groups_key, str(seed).encode())
    first = Pilot(engine, groups, noise, (seed, 1), exploring(groups, 2.0), digest(b"pilot", key))
    draws = Draws(groups, noise, (seed, 0), key=digest(b"plain", key))
    plain = _Sample(engine, draws, target, 1.0)
    is_rare = not 0 < first.plain_variance < _LEAST_GAIN * first.mean**2
    if not is_rare:
        return plain.grow(most_work)

    # Plain draws go on until they have cost as much as learning a tilt would.
    one_round = draws.size(0) * first.work
    value, error = plain.grow(min(_USUAL_ROUNDS * one_round, most_work / 2))
    if error <= (accuracy := target.allowed(value)):
        return value, error
    needed = plain.work * target.samples(value, first.plain_variance, 1.0)
    if first.hits >= _ENOUGH_HITS and first.mean * plain.size >= _ENOUGH_HITS:
        needed = min(needed, plain.work * plain.size * (error / accuracy) ** 2)
    gain = _SHARING_GAIN if needed < most_work else 1.0
    is_promising = not 0 < first.plain_variance < gain * _LEAST_GAIN * first.mean**2
    if is_promising and needed > min(gain * _USUAL_ROUNDS * one_round, most_work):
        rounds = min(max(int(most_work / 2 / one_round), 2), _PILOT_ROUNDS)
        best = _best_pilot(engine, groups, noise, seed, first, rounds)
        tilted = best.work * target.samples(value, best.variance, best.greatest_term)
        if best.mean and gain * tilted < needed:
            draws = Draws(groups, noise, (seed, 0), best.tilts, complement=first.complement)
            own = target.mirrored() if first.complement else target
            value, error = _Sample(engine, draws, own, best.greatest_term).grow(most_work)
            return (1 - value if first.complement else value), error
    return plain.grow(most_work)


def _coordinates(groups: Sequence[Group]) -> tuple[list[Group], frozenset[int]]:
    """The groups that take a coordinate each, in order, and the qubits left to plain noise.

    An even register too wide for a coordinate is taken to be many small draws, not one number.
    """
    chosen: list[Group] = []
    noise: list[int] = []
    for group in sorted(groups, key=_entropy, reverse=True):
        is_late = len(chosen) >= _EVEN_COORDINATES
        if isinstance(group, Even) and (is_late or len(group.qubits) > BITS):
            noise += group.qubits
        else:
            chosen.append(group)
    if (laws := sum(not isinstance(group, Even) for group in chosen)) > MAX_GROUPS:
        raise InputError(
            f"the circuit prepares {laws:,} registers by rotations, and the embedded backend "
            f"samples at most {MAX_GROUPS:,}; use fewer risks or steps, or `objective = t`"
        )
    return chosen, frozenset(noise)


def _entropy(group: Group) -> float:
    """Richer groups take the earlier, better dimensions. Rich ones keep the program's order."""
    if isinstance(group, Even):
        entropy = len(group.qubits) * math.log(2)
    else:
        entropy = float(-(group.probabilities * np.log(group.probabilities)).sum())
    return round(min(entropy, _RICH_ENTROPY), 9)


@dataclass(frozen=True)
class Target:
    """An `accuracy`, or less where the amplitude is far from the range that a test must leave out.

    The half-width is a Student interval over the replicates, plus room for what was not seen. A
    set of branches of mass ln(1 / failure) / n may escape n draws, and replicates that all miss it
    agree. It can move the mean by its mass times the range of the terms.
    """

    accuracy: float
    failure: float
    boundary: tuple[float, float] = (0.0, 1.0)

    def allowed(self, amplitude: float) -> float:
        low, high = self.boundary
        return max(self.accuracy, _CLEARANCE * max(low - amplitude, amplitude - high))

    def mirrored(self) -> Target:
        """For the chance that the flag reads 0."""
        return replace(self, boundary=(1 - self.boundary[1], 1 - self.boundary[0]))

    @cached_property
    def _quantile(self) -> float:
        from scipy.special import stdtrit

        # Half the failure is kept back, because the sample stops growing when it looks good.
        return -float(stdtrit(REPLICATES - 1, self.failure / 4))

    @property
    def _escape(self) -> float:
        return math.log(2 / self.failure)

    def error(self, means: Floats, spread: float, samples: int) -> float:
        standard_error = float(means.std(ddof=1)) / math.sqrt(REPLICATES)
        return self._quantile * standard_error + self._escape * spread / samples

    def samples(self, amplitude: float, variance: float, spread: float) -> float:
        """About how many draws are enough, for terms of this variance and range."""
        allowed = self.allowed(amplitude)
        ratio = self._quantile / allowed
        return variance * ratio * ratio / _STRATIFICATION_GAIN + self._escape * spread / allowed


def _best_pilot(
    engine: Engine, groups: list[Group], noise: frozenset[int], seed: int, first: Pilot, rounds: int
) -> Pilot:
    """Flatten every group until the flag is raised often enough to learn from; then refine."""
    streams = ((seed, 2 + step) for step in range(rounds))
    latest = first
    for power in _FLATTENING[: rounds // 2]:
        if latest.hits >= _ENOUGH_HITS:
            break
        tilts = [tempered(group.probabilities, power) for group in groups]
        flatter = Pilot(engine, groups, noise, next(streams), tilts, complement=first.complement)
        latest = max(latest, flatter, key=lambda pilot: pilot.hits)
    learnt: list[Pilot] = []
    for stream in streams:
        if not latest.hits:
            break
        previous = latest
        latest = Pilot(engine, groups, noise, stream, latest.learn(), complement=first.complement)
        learnt.append(latest)
        variance = _relative_variance(latest)
        settled = len(learnt) > 1 and 1.3 * variance > _relative_variance(previous)
        if settled and _EFFECTIVE_SHARE * variance < 1:
            break
    return min(learnt or [latest], key=_relative_variance)


def _relative_variance(pilot: Pilot) -> float:
    return pilot.variance / pilot.mean / pilot.mean + 1e-12 if pilot.mean else math.inf


class _Sample:
    """Draws that can be added to. `spread` is the range of the terms, and widens to those drawn."""

    def __init__(self, engine: Engine, draws: Draws, target: Target, spread: float) -> None:
        self._engine, self._draws, self._target = engine, draws, target
        self.spread = spread
        self.work = engine.work() + draws.work
        """The work of one branch."""
        self._blocks = self._points = 0
        self._sums = np.zeros(REPLICATES)
        self._least, self._greatest = math.inf, -math.inf

    @property
    def size(self) -> int:
        return REPLICATES * self._points

    def grow(self, most_work: float) -> tuple[float, float]:
        """The mean and its error, once the sample is accurate or has cost `most_work` in all."""
        most = min(MAX_POINTS, most_work / self.work / REPLICATES)
        self._extend(1)
        while True:
            means = self._sums / self._points
            value = min(float(means.mean()), 1.0)
            error = self._target.error(means, self.spread, self.size)
            is_cheap = 2 * self.size * self.work <= _SPARE_WORK
            excess = error / self._target.allowed(value) / (_SPARE_ACCURACY if is_cheap else 1.0)
            # Sobol points are at their best at a power of two, and fair at half way to the next.
            step = 1 << self._points.bit_length() - 1
            points = step * 3 // 2
            if points < excess**2 * self._points or points == self._points:
                points = 2 * step
            blocks = max(self._blocks, 1)
            while sum(extent(blocks - 1)) < points and sum(extent(blocks)) <= most:
                blocks += 1
            if excess <= 1 or blocks == self._blocks:
                return value, min(error, 1.0)
            self._extend(blocks)

    def _extend(self, blocks: int) -> None:
        if blocks > self._blocks:
            table = np.array(self._engine.run(self._draws, range(self._blocks, blocks)))
            self._blocks, self._points = blocks, sum(extent(blocks - 1))
            self._sums += table[:, :REPLICATES].sum(axis=0)
            self._least = min(self._least, float(table[:, -2].min()))
            self._greatest = max(self._greatest, float(table[:, -1].max()))
            self.spread = max(self.spread, self._greatest - self._least)
