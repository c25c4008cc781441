"""The samples that plain Monte Carlo needs for a report, from the planner's pilot scenarios.

A smooth statistic errs like the mean of its influence function. A VaR on an atom is either
right or a whole atom off, so there the samples need only tell the level from the atom's ends.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from qopula.model.arrays import Floats
from qopula.model.expression import Apply, Number
from qopula.model.finiteness import infinite_tails
from qopula.model.model import Model
from qopula.plan.estimands.base import Estimand, Sampling
from qopula.plan.posing import pose
from qopula.plan.quantity import Scenarios
from qopula.schedule.job import Job


@dataclass(frozen=True)
class Demand:
    """`allowed` is the error at the model's tolerance, and `sd` that of one sample's influence.

    `fewest` samples are needed to see the tail at all, or to tell a level from an atom's ends.
    """

    sd: float
    allowed: float
    failure: float
    fewest: float = 1.0
    infinite_variance: bool = False
    note: str | None = None

    def samples(self, factor: float = 1.0) -> float:
        """At `factor` times the tolerance. Infinite where no number will do."""
        ratio = -float(ndtri(self.failure / 2)) * self.sd / (self.allowed * factor)
        return max(ratio * ratio, self.fewest)


def demand(job: Job, name: str) -> Demand:
    model, settled = job.model, job.planned.reports[name]
    settings, failure = model.settings, 1 - model.settings.confidence
    allowed = job.verdicts[name].allowed
    if settings.epsilon is not None and all(e.statistic.pinnable for e in settled.estimands):
        allowed = settings.epsilon
    values = [finding.answer.whole.value for finding in settled.findings]
    sds, fewest, verdicts = [], 1.0, set()
    for estimand, radius, slope in zip(
        settled.estimands, settled.radii, settled.composition.slopes(values), strict=True
    ):
        quantity = estimand.quantity
        if quantity.is_constant:
            continue
        # The planner leaves the copula out of a sum's mean, but the variance depends on it.
        sampling = estimand.statistic.sampling(
            pose(name, model, quantity.written) if estimand.statistic.pinnable else quantity, radius
        )
        verdicts |= _second_moments(model, estimand, sampling)
        if not sampling.rarer:
            note = "the outcome is certain, or so nearly that samples would show no other"
            return Demand(math.inf, allowed, failure, note=note)
        fewest = max(fewest, -math.log(failure) / sampling.rarer if sampling.rarer < 1 else 1.0)
        if sampling.gap is not None:
            variance = sampling.rarer * (1 - sampling.rarer)
            if sampling.gap <= 1e-8 * variance:
                note = "its level falls exactly between two atoms, and samples cannot tell which is the VaR"
                return Demand(0.0, allowed, failure, math.inf, note=note)
            fewest = max(fewest, variance * (float(ndtri(failure / 2)) / sampling.gap) ** 2)
        own = (_sd(sampling.pilot.scenarios, influence) for influence in sampling.influences)
        sds.append(abs(slope) * max(own, default=0.0))
    if "infinite" in verdicts:
        note = "its variance is infinite, so no number of plain samples has the usual error bar"
        return Demand(math.inf, allowed, failure, infinite_variance=True, note=note)
    doubt = "its variance may be infinite, and the samples then far more"
    return Demand(
        math.hypot(*sds), allowed, failure, fewest, note=doubt if "unknown" in verdicts else None
    )


def _second_moments(model: Model, estimand: Estimand, sampling: Sampling) -> set[str]:
    sides = (
        Apply("*", (Number(float(sign)), estimand.quantity.written)) for sign in sampling.moments
    )
    squares = (Apply("^", (Apply("max", (side, Number(0.0))), Number(2.0))) for side in sides)
    return {infinite_tails(square, model.risks, model.copula).upper for square in squares}


def _sd(scenarios: Scenarios, values: Floats) -> float:
    weights = scenarios.weights / scenarios.weights.sum()
    deviations = np.sqrt(weights) * (values - weights @ values)
    largest = float(np.abs(deviations).max())
    return largest and largest * float(np.linalg.norm(deviations / largest))
