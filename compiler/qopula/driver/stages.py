"""The two stages on a backend. Each item of work is independent, and may run on another machine."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from qopula.datapath.nodes import Flag
from qopula.driver.description import describe
from qopula.driver.estimating import estimate_flag
from qopula.driver.results import MarginalResult, RunResult
from qopula.driver.summary import Outcome, summarise
from qopula.lower.job import Coefficient, Job, Task
from qopula.model.model import Settings
from qopula.plan.design import Beliefs
from qopula.plan.expansion import Expansion
from qopula.plan.law import Cdf
from qopula_runtime.estimators.base import Estimate, Goal
from qopula_runtime.session import Session


def estimate_coefficient(session: Session, item: tuple[Coefficient, Settings]) -> Estimate:
    coefficient, settings = item
    name = f"hermite_{coefficient.k}"
    return estimate_flag(
        session, settings, coefficient.label, name, coefficient.flag, coefficient.goal
    )


def estimate_task(session: Session, item: tuple[Task, Beliefs, Settings]) -> Outcome:
    """Builds the task's circuits from the estimated CDFs, and estimates what they encode."""
    task, beliefs, settings = item
    plan = task.choice.plan
    encoding, errors = plan.encoding, plan.errors + task.marginals_error
    if task.estimated:
        encoding = plan.design.encoding({name: beliefs[name] for name in task.estimated})
        bias, doubt = plan.survey.error_of(encoding.scenarios)
        errors = np.maximum(errors, bias + doubt)
    estimates = []

    def on_backend(label: str, flag: Flag, goal: Goal) -> Estimate:
        estimates.append(estimate_flag(session, settings, label, "payoff", flag, goal))
        return estimates[-1]

    answer = task.carry_out(encoding, float(errors.max()), on_backend)
    return Outcome(answer, errors, tuple(estimates))


def run_job(job: Job, session: Session) -> RunResult:
    model, settings = job.model, job.model.settings
    coefficients = job.coefficients
    first = session.map(estimate_coefficient, [(c, settings) for c in coefficients])
    beliefs, marginals, troubles = {}, {}, {}
    for expansion in job.first_stage.expansions:
        name = expansion.risk.name
        own = [e for c, e in zip(coefficients, first, strict=True) if c.expansion is expansion]
        beliefs[name] = expansion.cdf(np.array([estimate.value for estimate in own]))
        marginals[name] = _marginal(expansion, own, beliefs[name])
        troubles[name] = [estimate.trouble for estimate in own if estimate.trouble]
    tasks = [task for report in job.reports for task in report.tasks]
    outcomes = session.map(estimate_task, [(task, beliefs, settings) for task in tasks])
    by_task = dict(zip(tasks, outcomes, strict=True))
    reports, warnings = {}, list(model.warnings)
    for planned in job.reports:
        name = planned.inquiry.report.name
        inherited = [t for task in planned.tasks for risk in task.estimated for t in troubles[risk]]
        reports[name], found = summarise(
            model, planned, [by_task[t] for t in planned.tasks], inherited
        )
        warnings += [f"report `{name}`: {warning}" for warning in found]
    kinds = {e.simulation for e in [*first, *(e for o in outcomes for e in o.estimates)]}
    if not session.backend.runs_iterates:
        kinds.add("exact")
    return RunResult(
        session.backend.name,
        "sampled" if "sampled" in kinds else "exact" if "exact" in kinds else None,
        tuple(warnings),
        reports,
        marginals,
        session.seed,
        model.title,
        settings.tolerance,
        settings.confidence,
        describe(model),
    )


def _marginal(expansion: Expansion, estimates: Sequence[Estimate], cdf: Cdf) -> MarginalResult:
    marginal = expansion.risk.marginal
    losses = np.unique(marginal.quantile(np.linspace(-3.6, 3.6, 73)))
    losses = (losses[:-1] + losses[1:]) / 2
    values, lows, highs = (
        expansion.coefficients(np.array([getattr(estimate, end) for estimate in estimates]))
        for end in ("value", "low", "high")
    )
    return MarginalResult(
        expansion.order,
        tuple(values.tolist()),
        float(np.maximum(values - lows, highs - values).max()),
        sum(int(estimate.effort.queries) for estimate in estimates),
        tuple(losses.tolist()),
        tuple(cdf.tails(losses)[0].tolist()),
        tuple(ndtr(marginal.score(losses)).tolist()),
    )
