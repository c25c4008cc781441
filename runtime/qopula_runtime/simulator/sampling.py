"""Estimates an amplitude from sampled branches, with a half-width that covers the truth.

Untilted draws are the same for every program with the same preparations, so programs that share a
prefix share its simulation. Tilted draws serve one program, and are used only where they save
much more than that.
"""

from __future__ import annotations

import math

import numpy as np

from qopula_runtime.errors import InputError
from qopula_runtime.simulator.cache import digest
from qopula_runtime.simulator.draws import DEFENCE, MAX_POINTS, REPLICATES, Draws, extent
from qopula_runtime.simulator.engine import Engine
from qopula_runtime.simulator.general import Law
from qopula_runtime.simulator.importance import Pilot, exploring, tempered
from qopula_runtime.simulator.planes import Floats

MAX_WORK = 5e11
"""Flips of one branch: the sample stops growing here, whatever its error."""

MAX_PREPARED_QUBITS = 8192

_PILOT_ROUNDS = 8
_FLATTENING = (0.4, 0.15, 0.0)
_ENOUGH_HITS = 30
_EFFECTIVE_SHARE = 0.01
_SHARING_GAIN = 8
_STRATIFICATION_GAIN = 3


def sampled_amplitude(
    engine: Engine, accuracy: float, failure: float, seed: int
) -> tuple[float, float]:
    """The amplitude and its half-width."""
    prepared = sum(len(group.qubits) for group in engine.shape.groups)
    if prepared > MAX_PREPARED_QUBITS:
        raise InputError(
            f"the circuit prepares {prepared:,} qubits, and the embedded backend samples at most "
            f"{MAX_PREPARED_QUBITS:,}; use fewer risks, steps or qubits a register"
        )
    groups = sorted(engine.shape.groups, key=_entropy, reverse=True)
    key = digest(engine.groups_key, str(seed).encode())
    plain = Draws(groups, (seed, 0), key=digest(b"plain", key))
    first = Pilot(engine, groups, (seed, 1), exploring(groups, 2.0), digest(b"pilot", key))
    target = _Target(accuracy, failure)
    affordable = MAX_WORK / (engine.work() + plain.work)
    needed = target.samples(first.plain_variance, first.plain_range if first.mean else 1.0)
    pilot = plain.size(0)
    rare = not 0 < first.plain_variance < first.mean**2
    if rare and needed > min(_SHARING_GAIN * pilot, affordable):
        rounds = min(max(int(affordable / 2 / pilot), 2), _PILOT_ROUNDS)
        best = _best_pilot(engine, groups, seed, first, rounds)
        tilted = target.samples(best.variance, best.greatest_term)
        if best.mean and tilted * (_SHARING_GAIN if needed < affordable else 1.5) < needed:
            draws = Draws(groups, (seed, 0), best.tilts, complement=first.complement)
            value, error = _grow(engine, draws, target, best.greatest_term)
            return (1 - value if first.complement else value), error
    return _grow(engine, plain, target, first.plain_range)


def _entropy(group: Law) -> float:
    """Richer groups take the earlier, better dimensions of the sequence."""
    return round(float(-(group.probabilities * np.log(group.probabilities)).sum()), 9)


class _Target:
    """The half-width is a Student interval over the replicates, plus room for what was not seen.

    A set of branches of mass ln(1 / failure) / n may escape n draws, and replicates that all miss
    it agree. It can move the mean by its mass times the range of the terms.
    """

    def __init__(self, accuracy: float, failure: float) -> None:
        from scipy.special import stdtrit

        self.accuracy = accuracy
        # Half the failure is kept back, because the sample stops growing when it looks good.
        self._quantile = -float(stdtrit(REPLICATES - 1, failure / 4))
        self._escape = math.log(2 / failure)

    def error(self, means: Floats, spread: float, samples: int) -> float:
        standard_error = float(means.std(ddof=1)) / math.sqrt(REPLICATES)
        return self._quantile * standard_error + self._escape * spread / samples

    def samples(self, variance: float, spread: float) -> float:
        """About how many draws reach the accuracy, for terms of this variance and range."""
        ratio = self._quantile / self.accuracy
        return (
            variance * ratio * ratio / _STRATIFICATION_GAIN + self._escape * spread / self.accuracy
        )


def _best_pilot(engine: Engine, groups: list[Law], seed: int, first: Pilot, rounds: int) -> Pilot:
    """Flatten every group until the flag is raised often enough to learn from; then refine."""
    streams = ((seed, 2 + step) for step in range(rounds))
    latest = first
    for power in _FLATTENING[: rounds // 2]:
        if latest.hits >= _ENOUGH_HITS:
            break
        tilts = [tempered(group.probabilities, power) for group in groups]
        flatter = Pilot(engine, groups, next(streams), tilts, complement=first.complement)
        latest = max(latest, flatter, key=lambda pilot: pilot.hits)
    learnt: list[Pilot] = []
    for stream in streams:
        if not latest.hits:
            break
        previous = latest
        latest = Pilot(engine, groups, stream, latest.learn(), complement=first.complement)
        learnt.append(latest)
        variance = _relative_variance(latest)
        settled = len(learnt) > 1 and 1.3 * variance > _relative_variance(previous)
        if settled and _EFFECTIVE_SHARE * variance < 1:
            break
    return min(learnt or [latest], key=_relative_variance)


def _relative_variance(pilot: Pilot) -> float:
    return pilot.variance / pilot.mean / pilot.mean + 1e-12 if pilot.mean else math.inf


def _grow(engine: Engine, draws: Draws, target: _Target, spread: float) -> tuple[float, float]:
    """Double the sample until it is accurate or too costly. `spread` is the pilots' range."""
    most = min(MAX_POINTS, MAX_WORK / (engine.work() + draws.work) / REPLICATES)
    summaries: list[Floats] = []
    blocks = 1
    while True:
        summaries += engine.run(draws, range(len(summaries), blocks))
        table, points = np.array(summaries), sum(extent(blocks - 1))
        means = table[:, :REPLICATES].sum(axis=0) / points
        spread = max(spread, float(table[:, -1].max() - table[:, -2].min()))
        # Where every term was equal, nothing is known of the others but their bounds.
        bound = spread or (1.0 if draws.tilts is None else 1 / DEFENCE)
        error = target.error(means, bound, REPLICATES * points)
        while sum(extent(blocks)) <= min(2 * points, most):
            blocks += 1
        if error <= target.accuracy or blocks == len(summaries):
            return min(float(means.mean()), 1.0), min(error, 1.0)
