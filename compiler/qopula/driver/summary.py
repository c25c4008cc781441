"""Puts a report's outcomes together, and judges whether its tolerance was met."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np

from qopula.driver.results import ErrorBudget, Part, ReportResult, SearchStep
from qopula.language.writing import format_measure
from qopula.lower.job import PlannedReport, Task
from qopula.model.arrays import Floats
from qopula.model.model import Model
from qopula.plan.meter import Reading
from qopula.plan.procedure import Answer
from qopula.plan.statistics import Chance, TailMean
from qopula_runtime.estimators.base import Effort, Estimate


@dataclass(frozen=True, eq=False)
class Outcome:
    """A task's answer on its grid. `errors` bounds the rest: grid, rounding and marginals."""

    answer: Answer
    errors: Floats
    estimates: tuple[Estimate, ...]


def summarise(
    model: Model, planned: PlannedReport, outcomes: Sequence[Outcome], troubles: Sequence[str]
) -> tuple[ReportResult, list[str]]:
    """The result and its warnings. `troubles` are those of the marginals that it relies on."""
    inquiry, tasks = planned.inquiry, planned.tasks
    measure = format_measure(inquiry.report.measure, model.total)
    if not tasks:
        return ReportResult(measure, "infinite"), list(inquiry.doubts)
    if inquiry.surveys[0].impossible and outcomes[0].answer.whole.low <= 0:
        outcomes = [replace(outcomes[0], answer=Answer(Reading(0.0, 0.0, 0.0)))]
    readings = [_widened(outcome.answer.whole, float(outcome.errors[0])) for outcome in outcomes]
    signed = [r.mapped(0, sign) for r, sign in zip(readings, inquiry.signs, strict=True)]
    value, low, high = (
        inquiry.constant + sum(getattr(r, end) for r in signed) for end in ("value", "low", "high")
    )
    plan, first = tasks[0].choice.plan, outcomes[0].answer
    survey = plan.survey
    if isinstance(survey.question.statistic, Chance):
        value, low, high = (min(max(x, 0.0), 1.0) for x in (value, low, high))
    allowed = model.settings.tolerance * survey.scale_of(readings[0].value)
    if low <= inquiry.constant + inquiry.signs[0] * survey.reference[0] <= high or len(tasks) > 1:
        allowed = max(
            allowed, model.settings.tolerance * survey.scale_of(float(survey.reference[0]))
        )
    budget = ErrorBudget(
        *map(float, np.sum([_budget(t, o) for t, o in zip(tasks, outcomes, strict=True)], axis=0))
    )
    parts = _parts(model, planned, outcomes, readings)
    worst = max(value - low, high - value)
    if first.shares:
        worst = max(worst, *((p.interval[1] - p.interval[0]) / 2 for p in parts.values()))
    estimates = [estimate for outcome in outcomes for estimate in outcome.estimates]
    warnings = [*inquiry.doubts, *(d for t in tasks for d in t.choice.plan.survey.doubts)]
    warnings += [*troubles, *(estimate.trouble for estimate in estimates if estimate.trouble)]
    if worst > allowed * (1 + 1e-9):
        warnings.append(
            f"its error may reach {worst:.3g}, and the tolerance allows {allowed:.3g}: "
            + _cause(model, tasks, budget)
        )
    warnings += _disagreements(tasks, readings)
    effort = sum((estimate.effort for estimate in estimates), Effort())
    result = ReportResult(
        measure,
        "tolerance_missed" if warnings else "ok",
        float(value),
        (float(low), float(high)),
        int(effort.queries),
        budget,
        parts,
        float(allowed),
        int(effort.shots),
        plan.design.method,
        plan.design.lowering,
        tasks[0].choice.reason,
        dict(plan.design.registers),
        tuple(
            SearchStep(t.threshold, t.tail.value, (t.tail.low, t.tail.high)) for t in first.tests
        ),
    )
    return result, list(dict.fromkeys(warnings))


def _widened(reading: Reading, error: float) -> Reading:
    return Reading(reading.value, reading.low - error, reading.high + error, reading.rounding)


def _disagreements(tasks: Sequence[Task], readings: Sequence[Reading]) -> list[str]:
    """Counts far from the pilot's value point to a faulty backend."""
    for task, reading in zip(tasks, readings, strict=True):
        survey = task.choice.plan.survey
        slack = max(reading.high - reading.low, survey.allowed)
        if not reading.low - slack <= survey.reference[0] <= reading.high + slack:
            return [
                "the counts disagree with the classical pilot far beyond their interval. "
                "Check the backend, and the circuits with `qopula verify`"
            ]
    return []


def _budget(task: Task, outcome: Outcome) -> tuple[float, ...]:
    plan, whole = task.choice.plan, outcome.answer.whole
    planned = float(plan.errors[0])
    radius = max(whole.value - whole.low, whole.high - whole.value)
    rounding = plan.rounding_share * planned
    return astuple(
        ErrorBudget(
            planned - rounding,
            rounding + whole.rounding,
            float(outcome.errors[0]) - planned,
            max(radius - whole.rounding, 0.0),
        )
    )


def _cause(model: Model, tasks: Sequence[Task], budget: ErrorBudget) -> str:
    settings = model.settings
    planned = budget.grid + budget.rounding
    if any(task.choice.plan.survey.jump for task in tasks):
        return (
            "the level lies at a jump of the quantile, too near to tell on which side. "
            "Move the level a little, or report a `tvar`"
        )
    if budget.marginals >= max(planned, budget.estimation):
        names = ", ".join(dict.fromkeys(f"`{name}`" for task in tasks for name in task.estimated))
        if budget.marginals > 2 * sum(task.marginals_error for task in tasks):
            return f"the first stage's counts gave poor CDFs of {names}. Check the backend"
        fix = (
            "raise or remove `set hermite_order`" if settings.hermite_order else "raise `tolerance`"
        )
        if settings.marginals == "hermite":
            fix = f"use `set marginals = auto`, or {fix}"
        return f"a marginal ({names}) is too rough or heavy-tailed for its Hermite series; {fix}"
    obstacles = [task.choice.obstacle for task in tasks if task.choice.obstacle]
    if obstacles and planned >= budget.estimation / 2:
        return f"the grid is too coarse: {obstacles[0]}"
    survey = tasks[0].choice.plan.survey
    if isinstance(survey.question.statistic, Chance) and survey.reference[0] < 1e-12:
        return "the event is too rare to measure to a share of its own probability"
    if settings.epsilon is not None:
        return "lower or remove `set epsilon`, or raise `tolerance`"
    return (
        "the estimates did not get sharp enough. The level may lie at a jump of the total's CDF, "
        "or the backend's depth, shots or simulated branches ran out; raise `tolerance`"
    )


def _parts(
    model: Model, planned: PlannedReport, outcomes: Sequence[Outcome], readings: Sequence[Reading]
) -> dict[str, Part]:
    inquiry = planned.inquiry
    found: dict[str, Reading] = {n: Reading(v, v, v) for n, v in inquiry.fixed_parts.items()}
    for task, reading in zip(planned.tasks[1:], readings[1:], strict=True):
        found[task.choice.plan.survey.question.risks[0].name] = reading
    statistic, outcome = inquiry.surveys[0].question.statistic, outcomes[0]
    if isinstance(statistic, TailMean) and statistic.shares:
        shares = list(map(_widened, outcome.answer.shares, outcome.errors[1:]))
        # Measured apart, the shares miss the whole a little; the least certain absorb most of it.
        gap = readings[0].value - sum(r.value for r in [*shares, *found.values()])
        doubts = np.array([(share.high - share.low) ** 2 for share in shares]) + 1e-300
        for name, share, move in zip(
            statistic.shares, shares, gap * doubts / doubts.sum(), strict=True
        ):
            value = share.value + move
            found[name] = Reading(value, min(share.low, value), max(share.high, value))
    order = {risk.name: i for i, risk in enumerate(model.risks)}
    return {
        name: Part(float(r.value), (float(r.low), float(r.high)))
        for name, r in sorted(found.items(), key=lambda item: order.get(item[0], len(order)))
    }
