"""Every estimate that a job would make and its expected effort, found without running any."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

from qopula.datapath.nodes import Flag
from qopula.lower.job import Job, Task
from qopula.model.model import Settings
from qopula_runtime.estimators.base import Effort, Estimate, Goal
from qopula_runtime.estimators.registry import predict


@dataclass(frozen=True, eq=False)
class Step:
    """One amplitude estimation. Its `owner` is a risk in stage 1, and a report in stage 2."""

    stage: Literal["marginal", "measure"]
    owner: str
    label: str
    flag: Flag
    goal: Goal
    effort: Effort


def forecast(job: Job) -> list[Step]:
    """Walks the job as a run would, with planning values in place of counts."""
    settings = job.model.settings
    steps = [
        _step("marginal", c.expansion.risk.name, c.label, c.flag, c.goal, settings)
        for c in job.coefficients
    ]
    for report in job.reports:
        for task in report.tasks:
            steps += _walk(report.inquiry.report.name, task, settings)
    return steps


def _step(
    stage: Literal["marginal", "measure"],
    owner: str,
    label: str,
    flag: Flag,
    goal: Goal,
    settings: Settings,
) -> Step:
    goal = replace(goal, max_power=settings.max_power)
    return Step(
        stage, owner, label, flag, goal, predict(settings.estimator, goal.guess or 0.0, goal)
    )


def _walk(report: str, task: Task, settings: Settings) -> list[Step]:
    steps = []

    def on_paper(label: str, flag: Flag, goal: Goal) -> Estimate:
        steps.append(_step("measure", report, label, flag, goal, settings))
        value, radius = goal.guess or 0.0, goal.epsilon
        if goal.boundary is not None:
            radius = max(radius * 0.8, 0.8 * abs(value - goal.boundary))
        return Estimate(value, max(value - radius, 0), min(value + radius, 1), steps[-1].effort)

    plan = task.choice.plan
    task.carry_out(plan.encoding, plan.error + task.marginals_error, on_paper)
    return steps
