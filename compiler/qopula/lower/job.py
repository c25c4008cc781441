"""A model's whole plan, and the one walk through it that both running and costing take."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from qopula.datapath.nodes import Flag
from qopula.lower.choice import Choice, choose
from qopula.model.model import Model
from qopula.plan.expansion import Expansion
from qopula.plan.first_stage import FirstStage, estimated_risks, plan_first_stage
from qopula.plan.inquiry import Inquiry, inquire
from qopula.plan.meter import Estimator, Meter
from qopula.plan.payoff import Encoding
from qopula.plan.procedure import Answer, answer
from qopula.plan.statistics import Chance, Expectation
from qopula_runtime.errors import InputError
from qopula_runtime.estimators.base import Goal

_LEAST_TOLERANCE = 1e-6
_FIRST_STAGE_FAILURE = 0.3
"""Of a report's chance to miss, the share of all Hermite coefficients together."""


@dataclass(frozen=True, eq=False)
class Task:
    """One planned question. `marginals_error` is the planned effect of the first stage on it."""

    choice: Choice
    estimated: tuple[str, ...]
    marginals_error: float
    failure: float
    epsilon: float | None

    @property
    def label(self) -> str:
        return self.choice.plan.survey.question.label

    def carry_out(self, encoding: Encoding, error: float, estimator: Estimator) -> Answer:
        """Estimation gets what `error` leaves of the tolerance, or a fair part if that is lost."""
        survey = self.choice.plan.survey
        radius = 0.96 * survey.allowed - error
        if radius < 0.1 * survey.allowed:
            radius = max(0.3 * survey.allowed, 0.1 * error)
        if self.epsilon is not None and isinstance(survey.question.statistic, Chance | Expectation):
            # A pinned error is trimmed, by a fifth at most, where that saves the tolerance.
            radius = radius if 0.8 <= radius / self.epsilon < 1 else self.epsilon
        return answer(survey, Meter(self.label, encoding, estimator), radius, self.failure)


@dataclass(frozen=True, eq=False)
class PlannedReport:
    inquiry: Inquiry
    tasks: tuple[Task, ...]


@dataclass(frozen=True, eq=False)
class Coefficient:
    """One circuit of the first stage."""

    expansion: Expansion
    k: int
    failure: float

    @property
    def label(self) -> str:
        return f"{self.expansion.risk.name}/hermite/{self.k}"

    @property
    def flag(self) -> Flag:
        return self.expansion.flag(self.k)

    @property
    def goal(self) -> Goal:
        guess = float(self.expansion.amplitudes[self.k])
        return Goal(self.expansion.accuracy, self.failure, guess=guess)


@dataclass(frozen=True, eq=False)
class Job:
    model: Model
    first_stage: FirstStage
    reports: tuple[PlannedReport, ...]

    @property
    def coefficients(self) -> list[Coefficient]:
        expansions = self.first_stage.expansions
        count = sum(expansion.order + 1 for expansion in expansions)
        failure = _FIRST_STAGE_FAILURE * (1 - self.model.settings.confidence) / max(count, 1)
        return [Coefficient(e, k, failure) for e in expansions for k in range(e.order + 1)]

    @property
    def warnings(self) -> list[str]:
        """What is known, before anything runs, to stand in the way of a report's tolerance."""
        found = []
        for planned in self.reports:
            notes = list(planned.inquiry.doubts)
            for task in planned.tasks:
                survey = task.choice.plan.survey
                notes += survey.doubts
                if task.choice.plan.error > 0.8 * survey.allowed:
                    notes.append(
                        f"the grid is too coarse for the tolerance: {task.choice.obstacle}"
                    )
                if task.marginals_error > 0.6 * survey.allowed:
                    notes.append("a marginal is too rough for its Hermite series at this tolerance")
            found += [f"report `{planned.inquiry.report.name}`: {note}" for note in notes]
        return list(dict.fromkeys(found))


def plan_job(
    model: Model, width: int | None = None, on_report: Callable[[str], None] | None = None
) -> Job:
    """Plans every report for a backend of `width` qubits. The plan does not depend on any seed."""
    settings = model.settings
    if not model.reports:
        raise InputError(
            "the model asks for nothing. Add a line such as `report capital = var(99.5%)`"
        )
    if settings.tolerance < _LEAST_TOLERANCE:
        raise InputError(
            f"no grid's error can be bounded to a tolerance of {settings.tolerance:.3g}. "
            f"Set it to {_LEAST_TOLERANCE:.4%} or more"
        )
    inquiries, choices = [], []
    for report in model.reports:
        if on_report:
            on_report(report.name)
        inquiries.append(inquire(model, report))
        choices.append([choose(survey, settings, width) for survey in inquiries[-1].surveys])
    stage = plan_first_stage([choice.plan for own in choices for choice in own], settings)
    reports = []
    for inquiry, own in zip(inquiries, choices, strict=True):
        estimated = [tuple(r.name for r in estimated_risks(c.plan, settings)) for c in own]
        failure = (1 - settings.confidence) * (1 - _FIRST_STAGE_FAILURE * any(estimated))
        tasks = (
            Task(
                choice,
                names,
                stage.errors.get(choice.plan.survey.question.label, 0.0),
                failure / len(own),
                settings.epsilon,
            )
            for choice, names in zip(own, estimated, strict=True)
        )
        reports.append(PlannedReport(inquiry, tuple(tasks)))
    return Job(model, stage, tuple(reports))
