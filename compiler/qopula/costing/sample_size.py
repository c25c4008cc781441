"""The samples that plain Monte Carlo needs for a report, from the planner's pilot scenarios.

A smooth statistic errs like the mean of its influence function. A VaR on an atom is either
right or a whole atom off, so there the samples need only tell the level from the atom's ends.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from qopula.model.arrays import Floats
from qopula.model.expression import Apply, Expression, Number
from qopula.model.finiteness import infinite_tails
from qopula.model.model import Model
from qopula.plan.inquiry import Inquiry
from qopula.plan.pilot import PilotSource
from qopula.plan.statistics import Chance, Expectation, Quantile, Scenarios, TailMean, above
from qopula.plan.survey import Survey


@dataclass(frozen=True)
class Demand:
    """`allowed` is the error at the model's tolerance, and `sd` that of one sample's influence.

    `atoms` are the VaRs that lie on one. `fewest` samples are needed to see the tail at all.
    """

    sd: float
    allowed: float
    failure: float
    fewest: float = 1.0
    atoms: tuple[Survey, ...] = ()
    infinite_variance: bool = False
    note: str | None = None

    def samples(self, factor: float = 1.0) -> float:
        """At `factor` times the tolerance. Infinite where no number will do."""
        z = -float(ndtri(self.failure / 2))
        ratios = [self.sd / (self.allowed * factor)]
        ratios += [_atom_ratio(survey, survey.allowed * factor) for survey in self.atoms]
        return max(z * max(ratios) * z * max(ratios), self.fewest)


def demand(model: Model, inquiry: Inquiry) -> Demand:
    surveys, settings = inquiry.surveys, model.settings
    first, failure = surveys[0], 1 - settings.confidence
    statistic = first.question.statistic
    allowed = sum(survey.allowed for survey in surveys)
    if settings.epsilon is not None and isinstance(statistic, Chance | Expectation):
        allowed = settings.epsilon
    verdicts = {verdict for survey in surveys for verdict in _second_moment(model, survey)}
    if "infinite" in verdicts:
        note = "its variance is infinite, so no number of plain samples has the usual error bar"
        return Demand(math.inf, allowed, failure, infinite_variance=True, note=note)
    if isinstance(statistic, Chance):
        chance = float(np.clip(first.reference[0], 0, 1))
        if chance == 0:
            note = "the outcome is certain, or so nearly that samples would show no other"
            return Demand(math.inf, allowed, failure, note=note)
        fewest = -math.log(failure) / max(chance, allowed)
        return Demand(math.sqrt(chance * (1 - chance)), allowed, failure, fewest)
    doubt = "its variance may be infinite, and the samples then far more"
    found = Demand(0.0, allowed, failure, note=doubt if "unknown" in verdicts else None)
    if isinstance(statistic, Expectation):
        scenarios = _dependent_scenarios(model, first)
        return replace(found, sd=_sd(scenarios, scenarios.quantity))
    scenarios = first.pilot.scenarios
    atoms = tuple(survey for survey in surveys if _on_atom(survey))
    influence = np.zeros(scenarios.weights.size)
    for survey, sign in zip(surveys, inquiry.signs, strict=True):
        if survey not in atoms:
            influence += sign * _influence(survey, _values(first, survey))
    sd = max([_sd(scenarios, values) for values in (influence, *_share_influences(first))])
    fewest = -math.log(failure) / min(first.level, 1 - first.level)
    found = replace(found, sd=sd, fewest=fewest, atoms=atoms)
    if math.isinf(found.samples()):
        note = "its level falls exactly between two atoms, and samples cannot tell which is the VaR"
        return replace(found, note=note)
    return found


def _second_moment(model: Model, survey: Survey) -> list[str]:
    question = survey.question
    if isinstance(question.statistic, Quantile | Chance):
        return []
    sides: list[Expression] = [Apply("max", (question.written, Number(0.0)))]
    if isinstance(question.statistic, Expectation):
        sides.append(Apply("max", (Apply("*", (Number(-1.0), question.written)), Number(0.0))))
    squares = (Apply("^", (side, Number(2.0))) for side in sides)
    return [infinite_tails(square, model.risks, model.copula).upper for square in squares]


def _dependent_scenarios(model: Model, survey: Survey) -> Scenarios:
    """The planner leaves the copula out of a sum's mean, but the variance depends on it."""
    question = survey.question
    positions = {risk.name: i for i, risk in enumerate(model.risks)}
    if question.copula is not None or len(question.risks) == 1 or model.copula.is_independent:
        return survey.pilot.scenarios
    copula = model.copula.subset([positions[risk.name] for risk in question.risks])
    source = PilotSource(replace(question, copula=copula), 1e-3)
    source.aim(source.sample(2**11, groups=1))
    return source.sample(2**14, groups=1).scenarios


def _values(whole: Survey, survey: Survey) -> Floats:
    """A survey's quantity on the pilot of the whole: the total, or one risk's part of it."""
    if survey is whole:
        return whole.pilot.scenarios.quantity
    risk = survey.question.risks[0]
    column = [other.name for other in whole.question.risks].index(risk.name)
    losses = risk.marginal.quantile(whole.pilot.scores[:, column])
    question = survey.question
    return question.combine({t.name: question.term_values(t, losses) for t in question.terms})


def _influence(survey: Survey, values: Floats) -> Floats:
    """Up to a constant. A quantile's density is level (1 - level) / decay."""
    level = survey.level
    if isinstance(survey.question.statistic, TailMean):
        return np.maximum(values - survey.threshold, 0) / (1 - level)
    rarer = (values > survey.threshold) - (0.0 if level >= 0.5 else 1.0)
    return np.asarray(rarer * survey.decay / (level * (1 - level)))


def _share_influences(survey: Survey) -> list[Floats]:
    """Each risk's loss in the tail, less its mean at the VaR."""
    statistic, scenarios = survey.question.statistic, survey.pilot.scenarios
    if not isinstance(statistic, TailMean):
        return []
    distance = np.abs(scenarios.quantity - survey.threshold)
    near = scenarios.weights * (distance <= 0.25 * survey.decay)
    in_tail = above(scenarios.quantity, survey.threshold) / (1 - survey.level)
    terms = (scenarios.terms[name] for name in statistic.shares)
    return [(term - near @ term / near.sum()) * in_tail for term in terms]


def _sd(scenarios: Scenarios, values: Floats) -> float:
    weights = scenarios.weights / scenarios.weights.sum()
    deviations = np.sqrt(weights) * (values - weights @ values)
    largest = float(np.abs(deviations).max())
    return largest and largest * float(np.linalg.norm(deviations / largest))


def _gaps(survey: Survey, allowed: float) -> tuple[float, float]:
    """The probability between the level and each end of VaR +- allowed."""
    scenarios, level = survey.pilot.scenarios, survey.level
    inside = above(scenarios.quantity, survey.threshold - allowed, strict=False)
    beyond = above(scenarios.quantity, survey.threshold + allowed)
    weights = scenarios.weights
    if level >= 0.5:
        return float(weights @ inside) - (1 - level), 1 - level - float(weights @ beyond)
    return level - float(weights @ ~inside), float(weights @ ~beyond) - level


def _on_atom(survey: Survey) -> bool:
    question, rarer = survey.question, min(survey.level, 1 - survey.level)
    return isinstance(question.statistic, Quantile) and sum(_gaps(survey, 0.0)) > 0.05 * rarer


def _atom_ratio(survey: Survey, allowed: float) -> float:
    """One sample's sd in probability, over the nearer gap."""
    variance = survey.level * (1 - survey.level)
    gap = min(_gaps(survey, allowed))
    return math.sqrt(variance) / gap if gap > 1e-8 * variance else math.inf
