"""The circuits that `compile` writes and `verify` checks, before they are emitted."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

from qopula.datapath.cost import CostModel
from qopula.datapath.nodes import Flag
from qopula.language.writing import format_measure
from qopula.model.model import Report
from qopula.plan.errors.coupling import CERTIFYING
from qopula.plan.marginals.hermite.functions import PEAK
from qopula.plan.marginals.hermite.series import HermiteHeight
from qopula.schedule.job import Job, Step, forecast


@dataclass(frozen=True, eq=False)
class Draft:
    """offset + scale * P(flag = 1) is the expectation that `encodes` names, to within `error`.

    `expected` is the planning value of P(flag = 1), or nan where the planner cannot know it.
    `allowed` is the error that the expectation may have in all.
    """

    stem: str
    gate: str
    flag: Flag
    cost: CostModel
    encodes: str
    scale: float
    offset: float
    expected: float
    error: float
    allowed: float
    report: str | None = None
    risk: str | None = None
    provisional: bool = False


def drafts(job: Job, threshold: float | None = None) -> Iterator[Draft]:
    """Stage 1's circuits, then each report's main ones. `threshold` stands in for the VaR."""
    for step in forecast(job):
        if step.stage == "marginal":
            yield _first_stage(job, step)
    for report in job.model.reports:
        yield from _second_stage(job, report, threshold)


def _first_stage(job: Job, step: Step) -> Draft:
    name, payoff = step.owner, step.payoff
    scale, offset, encodes = step.scale, 0.0, ""
    if isinstance(payoff.amount, HermiteHeight):
        scale, offset = 2 * PEAK * step.scale, -PEAK
        encodes = f"the Hermite coefficient {payoff.amount.k} of {name}"
    elif event := payoff.event:
        signs = (">", ">=") if event.upper else ("<=", "<")
        beyond = f"{name} {signs[not event.strict]} {event.threshold:.10g}"
        encodes = f"P({beyond})"
        if payoff.amount:
            encodes = f"E[w({name}); {beyond}], where w is how far a loss moves the reports"
    guessed = bool(job.samplings)
    return Draft(
        step.label.replace("/", "_"),
        step.gate,
        step.flag,
        step.cost,
        encodes,
        scale,
        offset,
        math.nan if guessed else step.goal.guess or 0.0,
        scale * step.goal.margin,
        scale * (step.goal.margin + step.goal.epsilon),
        risk=name,
        provisional=guessed,
    )


def _second_stage(job: Job, report: Report, threshold: float | None) -> Iterator[Draft]:
    settled, model = job.planned.reports[report.name], job.model
    names, many = settled.composition.names(), len(settled.estimands) > 1
    for number, (estimand, radius) in enumerate(zip(settled.estimands, settled.radii, strict=True)):
        quantity, alone = estimand.quantity, names[number]
        if quantity.is_constant:
            continue
        stem = report.name + (f"_{alone or number}" if number else "")
        given = threshold if not number else None
        for exhibit in estimand.statistic.exhibits(
            quantity, radius, given, model.settings.tolerance
        ):
            plan = job.planner(quantity, [exhibit.need])
            encoded = plan.encode(exhibit.need.payoff)
            scenarios = plan.coupling.sample(CERTIFYING)
            paid = float(scenarios.weights @ plan.discretisation.paid(encoded, scenarios)[1])
            whole = f"E[{quantity.text}]" if many else format_measure(report.measure, model.total)
            yield Draft(
                stem + exhibit.suffix,
                "payoff",
                encoded.flag,
                plan.cost,
                exhibit.encodes.replace("{0}", alone or quantity.text)
                if exhibit.encodes
                else whole,
                float(exhibit.sign * encoded.scale),
                float(exhibit.offset),
                math.nan if quantity.is_opaque else paid / encoded.scale,
                plan.bias(encoded).total + plan.coupling.in_windows(exhibit.need.payoff),
                exhibit.need.allowed,
                report.name,
                exhibit.risk or alone,
                exhibit.provisional or bool(quantity.estimated) or quantity.is_opaque,
            )
