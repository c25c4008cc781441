"""What a classical sample must find for each report, and how closely.

A smooth statistic errs like the mean of its influence function. A VaR on an atom is either
right or a whole atom off, so there the samples need only tell the level from the atom's ends.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from qopula.model.arrays import Floats
from qopula.model.expression import Apply, Number
from qopula.model.finiteness import infinite_tails
from qopula.model.model import Model
from qopula.plan.estimands.base import Estimand, Sampling
from qopula.plan.estimands.composition import Each
from qopula.plan.payoffs import Payoff
from qopula.plan.quantity import Quantity
from qopula.schedule.job import Job

_TIE = 1e-8
"""A level this near an atom's end, beside the tail's probability, falls exactly on it."""
_CERTAIN = "the outcome is certain, or so nearly that samples would show no other"
_BETWEEN = "its level falls exactly between two atoms, and samples cannot tell which is the VaR"
_INFINITE = "its variance is infinite, so no number of plain samples has the usual error bar"
_UNDECIDED = "its variance may be infinite, and the plain samples then far more"


@dataclass(frozen=True, eq=False)
class Influence:
    """`factor` times a payoff of the quantity."""

    factor: float
    payoff: Payoff
    quantity: Quantity


@dataclass(frozen=True, eq=False)
class Target:
    """The mean of a sum of influences, and by tolerance, the error that is `allowed` in it.

    `sd` is that of one plain sample, where the planner's pilot tells it. The influences of a
    target that `is_mean` add up to the quantity itself.
    """

    influences: tuple[Influence, ...]
    allowed: Mapping[float, float]
    sd: float | None = None
    is_mean: bool = False


@dataclass(frozen=True, eq=False)
class Demand:
    """One report's targets. It has none where `note` says why no sample can answer it.

    A plain sample must see an event of chance `rarest`.
    """

    targets: tuple[Target, ...] = ()
    rarest: float = 1.0
    infinite_variance: bool = False
    note: str | None = None


def demand(job: Job, name: str, tolerances: Sequence[float]) -> Demand:
    settled, settings = job.planned.reports[name], job.model.settings
    factors = {tolerance: tolerance / settings.tolerance for tolerance in tolerances}
    slopes = settled.composition.slopes([each.answer.whole.value for each in settled.findings])
    apart = isinstance(settled.composition, Each)
    pinned = len(settled.estimands) == 1 and settled.estimands[0].statistic.pinnable
    targets: list[Target] = []
    added: list[Influence] = []
    moments: set[str] = set()
    rarest = 1.0
    for estimand, scale, radius, slope in zip(
        settled.estimands, settled.scales, settled.radii, slopes, strict=True
    ):
        quantity, statistic = estimand.quantity, estimand.statistic
        if quantity.is_constant:
            continue
        radius = settings.tolerance * scale if apart else radius
        sampling = statistic.sampling(quantity, radius)
        if not sampling.rarer:
            if apart:
                return Demand(note=_CERTAIN)
            continue
        rarest = min(rarest, sampling.rarer)
        moments.update(_second_moments(job.model, estimand, sampling))
        if sampling.gap is not None:
            if sampling.gap <= _TIE * sampling.rarer:
                return Demand(note=_BETWEEN)
            radii = {tolerance: factor * radius for tolerance, factor in factors.items()}
            targets.append(_on_atom(estimand, sampling, radius, radii))
        elif apart:
            allowed = {tolerance: factor * radius for tolerance, factor in factors.items()}
            if pinned and settings.epsilon is not None:
                allowed = dict.fromkeys(tolerances, settings.epsilon)
            targets += _each(quantity, sampling, allowed)
        else:
            for terms in sampling.influences:
                added += [Influence(slope * factor, payoff, quantity) for factor, payoff in terms]
    if added and (whole := job.verdicts[name].allowed):
        # The terms of a formula share their samples, so that some of their errors cancel.
        targets.append(Target(tuple(added), {t: f * whole for t, f in factors.items()}))
    if not targets:
        return Demand(note=_CERTAIN)
    if "infinite" in moments:
        return Demand(tuple(targets), rarest, infinite_variance=True, note=_INFINITE)
    return Demand(tuple(targets), rarest, note=_UNDECIDED if "unknown" in moments else None)


def _each(
    quantity: Quantity, sampling: Sampling, allowed: Mapping[float, float]
) -> Iterator[Target]:
    scenarios = sampling.pilot.scenarios
    # A mean's pilot may leave out the copula, on which the variance depends.
    is_mean = sampling.rarer == 1
    for terms in sampling.influences:
        values = np.sum([factor * payoff.on(quantity, scenarios) for factor, payoff in terms], 0)
        if sd := deviation(scenarios.weights, values):
            own = tuple(Influence(factor, payoff, quantity) for factor, payoff in terms)
            yield Target(own, allowed, None if is_mean else sd, is_mean)


def _on_atom(
    estimand: Estimand, sampling: Sampling, radius: float, radii: Mapping[float, float]
) -> Target:
    """The probability beyond the atom. A wide radius spans several, so the gap depends on it."""
    quantity, statistic = estimand.quantity, estimand.statistic
    gaps = {t: statistic.sampling(quantity, own).gap or 0.0 for t, own in radii.items()}
    beyond = Influence(1.0, statistic.exhibits(quantity, radius)[0].need.payoff, quantity)
    return Target((beyond,), gaps, math.sqrt(sampling.rarer * (1 - sampling.rarer)))


def _second_moments(model: Model, estimand: Estimand, sampling: Sampling) -> Iterator[str]:
    """For each tail that matters, whether its square's mean is finite, infinite or unknown."""
    for sign in sampling.moments:
        side = Apply("*", (Number(float(sign)), estimand.quantity.written))
        square = Apply("^", (Apply("max", (side, Number(0.0))), Number(2.0)))
        yield infinite_tails(square, model.risks, model.copula).upper


def deviation(weights: Floats, values: Floats) -> float:
    """The standard deviation under the model's law, found with no square that could overflow."""
    shares = weights / weights.sum()
    deviations = np.sqrt(shares) * (values - shares @ values)
    largest = float(np.abs(deviations).max())
    return largest and largest * float(np.linalg.norm(deviations / largest))
