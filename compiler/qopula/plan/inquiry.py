"""From a report to the questions that answer it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from qopula.model.expression import Apply, Expression, evaluate, variables
from qopula.model.finiteness import infinite_tails
from qopula.model.model import (
    Allocation,
    Diversification,
    Mean,
    Model,
    Probability,
    Report,
    TVaR,
    VaR,
)
from qopula.plan.question import by_risk, fix_constants, pose
from qopula.plan.statistics import Chance, Expectation, Quantile, Statistic, TailMean
from qopula.plan.survey import Survey
from qopula_runtime.errors import InputError

_WHOLE_SHARE = 0.6
"""Of a diversification benefit's error, the part that goes to the total's own measure."""


@dataclass(frozen=True, eq=False)
class Inquiry:
    """The report is constant + the sum of each survey's statistic times its sign.

    The first survey sets the scale of the tolerance. An infinite report has none. `fixed_parts`
    are the Euler shares that do not vary.
    """

    report: Report
    surveys: tuple[Survey, ...] = ()
    signs: tuple[int, ...] = (1,)
    constant: float = 0.0
    fixed_parts: dict[str, float] = field(default_factory=dict)
    doubts: tuple[str, ...] = ()


def inquire(model: Model, report: Report) -> Inquiry:
    measure, tolerance = report.measure, model.settings.tolerance
    if isinstance(measure, Probability):
        return _probability(model, report, measure)
    inner = measure.measure if isinstance(measure, Diversification) else measure
    expression = measure.expression if isinstance(measure, Mean) else model.total
    doubts: tuple[str, ...] = ()
    if not isinstance(inner, VaR):
        tails = infinite_tails(expression, model.risks, model.copula)
        verdicts = {tails.upper, tails.lower} if isinstance(inner, Mean) else {tails.upper}
        if "infinite" in verdicts:
            return Inquiry(report, doubts=("a tail is so heavy that this mean is not finite",))
        if "unknown" in verdicts:
            doubts = (
                "this mean may be infinite, and no grid could show that. Cap the expression "
                "with `min` and `max`",
            )
    statistic: Statistic = Expectation()
    if not isinstance(inner, Mean):
        statistic = Quantile(inner.level) if isinstance(inner, VaR) else TailMean(inner.level)
    if isinstance(measure, Diversification):
        return replace(_benefit(model, report, measure.measure, statistic), doubts=doubts)
    question = pose(report.name, model, expression, statistic)
    fixed_parts = {}
    if isinstance(measure, Allocation):
        constant, own = _own_parts(model, report)
        varying = tuple(name for name, part in own.items() if variables(part))
        fixed_parts = {risk.name: 0.0 for risk in model.risks if risk.name not in own}
        fixed_parts |= {n: float(evaluate(own[n], {})) for n in own if n not in varying}
        if constant:
            fixed_parts["(constant)"] = constant
        parts = {name: own[name] for name in varying}
        rest = sum(fixed_parts.values())
        question = pose(
            report.name, model, expression, TailMean(measure.level, varying), parts, rest
        )
    return Inquiry(report, (Survey(question, tolerance),), fixed_parts=fixed_parts, doubts=doubts)


def _probability(model: Model, report: Report, event: Probability) -> Inquiry:
    left, right = (fix_constants(side, model) for side in (event.left, event.right))
    upper, strict = event.comparison.startswith(">"), "=" not in event.comparison
    if variables(right) and not variables(left):
        left, right, upper = right, left, not upper
    threshold = 0.0
    if variables(right):
        left = Apply("-", (left, right))
    else:
        threshold = float(evaluate(right, {}))
    # Y < t is the opposite of Y >= t.
    chance = Chance(threshold, strict == upper, upper)
    survey = Survey(pose(report.name, model, left, chance), model.settings.tolerance)
    return Inquiry(report, (survey,), (-1,), 1.0) if survey.flipped else Inquiry(report, (survey,))


def _own_parts(model: Model, report: Report) -> tuple[float, dict[str, Expression]]:
    constant, own, mixed = by_risk(model.total)
    if mixed:
        raise InputError(
            f"report `{report.name}` needs a total that is a sum of parts of one risk each"
        )
    return constant, {name: fix_constants(part, model) for name, part in own.items()}


def _benefit(model: Model, report: Report, measure: VaR | TVaR, statistic: Statistic) -> Inquiry:
    constant, own = _own_parts(model, report)
    tolerance = model.settings.tolerance
    whole = Survey(pose(report.name, model, model.total, statistic), _WHOLE_SHARE * tolerance)
    scale = whole.scale_of(float(whole.reference[0]))
    varying = {name: part for name, part in own.items() if variables(part)}
    constant += sum(float(evaluate(own[name], {})) for name in own if name not in varying)
    alone = []
    for name, part in varying.items():
        if (
            isinstance(measure, TVaR)
            and infinite_tails(part, model.risks, model.copula).upper != "finite"
        ):
            return Inquiry(report)
        question = pose(f"{report.name}/{name}", model, part, statistic)
        alone.append(Survey(question, (1 - _WHOLE_SHARE) * tolerance / len(varying), scale))
    return Inquiry(report, (whole, *alone), (-1, *[1] * len(alone)), constant)
