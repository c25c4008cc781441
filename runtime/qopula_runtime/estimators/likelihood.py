"""Maximum likelihood over a schedule of powers that is fixed first and sent as one batch.

Without noise the counts pass, shallowest first, through the confidence sequence. With noise they
are fitted by a decaying oscillation (`decay`).
"""

from __future__ import annotations

import math

from scipy.special import ndtri

from qopula_runtime.backends.depth import NOISY_MAX_POWER
from qopula_runtime.estimators.angles import (
    amplitude_of,
    angle_gap,
    angle_tolerance,
    hardest_amplitude,
)
from qopula_runtime.estimators.base import Effort, Estimate, Goal
from qopula_runtime.estimators.confidence import ConfidenceSequence, rejection_nats
from qopula_runtime.estimators.decay import fit_decay
from qopula_runtime.estimators.experiment import MISFIT, Experiment
from qopula_runtime.estimators.goodness import fits

Schedule = list[tuple[int, int]]

_RATIO = 1.45
_SHOTS_PER_NAT = 3.0
_MARGIN = 1.5
_MOST_BATCHES = 12
_UNTHINNED_SHOTS = 1000
_NOISY_RATIO = 1.2
_NOISY_DEEPEST = 1024
_NOISY_SHOTS = (400, 4000)


def estimate(experiment: Experiment) -> Estimate:
    goal = experiment.goal
    if goal.noisy:
        return _estimate_with_noise(experiment)
    sequence = ConfidenceSequence(experiment)
    schedule = _schedule(_planned_reach(goal), goal)
    for _ in range(_MOST_BATCHES):
        seen = experiment.amplify(_within(schedule, experiment.shots_left))
        for observation in seen:
            if sequence.resolves(observation.power) and not sequence.exhausted:
                sequence.update(observation)
        low, high = sequence.amplitudes
        if experiment.settled(low, high) or sequence.exhausted:
            break
        reach = angle_tolerance(hardest_amplitude(low, high), experiment.epsilon)
        schedule = _schedule(reach, goal, known=sequence.high - sequence.low)
        if experiment.shots_left < max(experiment.most_shots // 100, len(schedule)):
            break
    trouble = None if fits(sequence.observations, sequence.best) else MISFIT
    return experiment.conclude(amplitude_of(sequence.best), *sequence.amplitudes, trouble)


def _estimate_with_noise(experiment: Experiment) -> Estimate:
    """One batch: past a few thousand shots a circuit, the doubt in the noise model dominates."""
    schedule = _within(_noisy_schedule(experiment.goal), experiment.shots_left)
    fit = fit_decay(experiment.amplify(schedule), experiment.failure)
    value, low, high = map(amplitude_of, (fit.angle, fit.low, fit.high))
    return experiment.conclude(value, low, high, fit.trouble)


def _planned_reach(goal: Goal) -> float:
    """The half-width, as an angle, that the first batch aims at."""
    planned = next(a for a in (goal.guess, goal.boundary, 0.5) if a is not None)
    return max(angle_tolerance(planned, goal.epsilon), 1e-15)


def _ladder(deepest: int, ratio: float) -> list[int]:
    """Powers from 0 to `deepest`, whose values of 2m + 1 grow by about `ratio`."""
    powers = [deepest]
    while powers[-1]:
        powers.append(min(round(((2 * powers[-1] + 1) / ratio - 1) / 2), powers[-1] - 1))
    return powers[::-1]


def _schedule(reach: float, goal: Goal, known: float | None = None) -> Schedule:
    """Powers and shots for a half-width of `reach`, from an interval `known` wide or from none."""
    nats = rejection_nats(goal.failure)
    information = _MARGIN * nats / (2 * reach**2)
    shots = _SHOTS_PER_NAT * nats
    free = max(round((math.sqrt(information * (1 - _RATIO**-2) / shots) - 1) / 2), 0)
    deepest = free if goal.max_power is None else min(free, goal.max_power)
    powers = _ladder(deepest, _RATIO)
    if known is not None:
        powers = [m for m in powers[:-3] if (2 * m + 1) * known > 0.3] + powers[-3:]
    # Shallow circuits cost little, and their extra shots rule out the deep ones' aliases.
    counts = [shots * (1 + 0.25 * min(below, 12)) for below in range(len(powers))][::-1]
    weights = [(2 * m + 1) ** 2 for m in powers]
    held = sum(n * weight for n, weight in zip(counts, weights, strict=True))
    # At the cap on depth, shots make up the rest. One power alone may leave a mirror image.
    extra = max(information - held, 0) / sum(weights[-3:])
    counts[-3:] = [n + extra for n in counts[-3:]]
    return [(m, math.ceil(n)) for m, n in zip(powers, counts, strict=True)]


def _within(schedule: Schedule, shots_left: int) -> Schedule:
    """The schedule, thinned evenly if it has more shots than are left."""
    total = sum(shots for _, shots in schedule)
    if total <= shots_left:
        return schedule
    kept = min(_UNTHINNED_SHOTS, shots_left // len(schedule))
    spare = shots_left - sum(min(shots, kept) for _, shots in schedule)
    return [(m, min(n, kept + n * spare // total)) for m, n in schedule]


def _noisy_schedule(goal: Goal) -> Schedule:
    """Every low power, so that the decay can be told from the oscillation."""
    reach = _planned_reach(goal)
    cap = NOISY_MAX_POWER if goal.max_power is None else goal.max_power
    powers = _ladder(
        min(cap, _NOISY_DEEPEST, max(math.ceil(0.1 / reach), NOISY_MAX_POWER)), _NOISY_RATIO
    )
    # Decay is expected to leave about a tenth of the noiseless information.
    information = 0.4 * sum((2 * m + 1) ** 2 for m in powers)
    shots = math.ceil((float(ndtri(goal.failure / 2)) / reach) ** 2 / information)
    shots = max(min(shots, _NOISY_SHOTS[1]), _NOISY_SHOTS[0], goal.least_shots)
    return [(m, shots) for m in powers]


def predict(amplitude: float, goal: Goal) -> Effort:
    if goal.noisy:
        return _effort(_noisy_schedule(goal))
    planned = _planned_reach(goal)
    effort = _effort(_schedule(planned, goal))
    reach = max(angle_tolerance(amplitude, goal.epsilon), 1e-15)
    if planned > 1.2 * max(reach, angle_gap(amplitude, goal.edge(amplitude))):
        effort += _effort(_schedule(reach, goal, known=2 * planned))
    return effort


def _effort(schedule: Schedule) -> Effort:
    return sum((Effort(m * shots, shots, 1, m) for m, shots in schedule), Effort())
