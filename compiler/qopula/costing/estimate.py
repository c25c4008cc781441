"""Costs a model's whole job without running any circuit."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from qopula.costing import physical as qdk
from qopula.costing.break_even import Clock, break_even
from qopula.costing.circuits import CountedStep, count_steps
from qopula.costing.logical import Tally, budget_synthesis, job_blocks
from qopula.costing.options import Choices, Options, check
from qopula.costing.paper import paper_bounds
from qopula.costing.results import MarginalCost, PhysicalCost, ReportCost, ResourceReport, Stage
from qopula.costing.verdict import verdict
from qopula.language.writing import format_measure
from qopula.lower.forecast import forecast
from qopula.lower.job import Job, PlannedReport, plan_job
from qopula.model.model import Model
from qopula.plan.statistics import Chance, Expectation
from qopula_runtime.estimators.base import Effort
from qopula_runtime.estimators.experiment import MAX_SHOTS
from qopula_runtime.estimators.registry import predict

Tell = Callable[[str], None]

_ASSUMED_CLOCK = Clock(1e5, "assumed, as no physical estimate was made")
_STAGES: tuple[Stage, ...] = ("marginal", "measure")
_ITERATE, _SHOT = Effort(queries=1), Effort(shots=1)


def resources(
    model: Model,
    *,
    hardware: Sequence[str] | None = None,
    overrides: Mapping[str, object] | None = None,
    physical: bool = True,
    smoothness: float | None = None,
    gamma: float | None = None,
    max_error: float | None = None,
    clock_rate: float | None = None,
    samples_per_second: float | None = None,
    progress: Tell | None = None,
) -> ResourceReport:
    """What machine the model's job needs, for how long, and whether it would beat Monte Carlo.

    `hardware` names profiles (by default all), and `overrides` changes their `error_rate`,
    `gate_time` or `measurement_time`. `max_error` bounds the chance of a fault in any one shot
    (1%). `smoothness` and `gamma` are the r and gamma of the paper's bounds. The break-even uses
    `clock_rate` and `samples_per_second` if given, and else the fastest machine and a timing.
    """
    choices = Choices(
        hardware=hardware,
        overrides=overrides,
        physical=physical,
        smoothness=smoothness,
        gamma=gamma,
        max_error=max_error,
        clock_rate=clock_rate,
        samples_per_second=samples_per_second,
    )
    return cost_model(model, check(choices), progress or (lambda _: None))


def cost_model(model: Model, options: Options, tell: Tell) -> ResourceReport:
    settings = model.settings
    job = plan_job(model, on_report=lambda name: tell(f"planning {name}"))
    tell("counting gates")
    forecasts = forecast(job)
    steps = count_steps(forecasts, settings.estimator)
    tally = Tally(budget_synthesis(steps, options.max_error), model.risks)
    reports, warnings = {}, list(model.warnings)
    for planned in job.reports:
        name = planned.inquiry.report.name
        obstacles = _obstacles(job, planned, steps)
        reports[name] = _report(model, planned, _own(steps, "measure", name), tally, obstacles)
        warnings += obstacles
    missed = [name for name, report in reports.items() if report.status == "tolerance_missed"]
    machines, physical_note = _physical(steps, tally, options, tell)
    race = None
    if steps:
        tell("timing classical Monte Carlo")
        clock = _clock(options, machines)
        race = break_even(job, steps, tally, clock, missed, options.samples_per_second)
    paper = {
        r.inquiry.report.name: paper_bounds(
            job, r.tasks[0], forecasts, options.smoothness, options.gamma
        )
        for r in job.reports
        if r.tasks and options.smoothness is not None
    }
    blocks = job_blocks(steps)
    return ResourceReport(
        model.title,
        settings.tolerance,
        settings.confidence,
        settings.estimator,
        verdict(race, missed),
        tally.total(steps),
        {stage: tally.total(s for s in steps if s.step.stage == stage) for stage in _STAGES},
        {
            e.risk.name: _marginal(e.order, _own(steps, "marginal", e.risk.name), tally)
            for e in job.first_stage.expansions
        },
        reports,
        tally.blocks(blocks),
        tally.kinds(blocks),
        tally.deepest(steps),
        tally.synthesis,
        machines,
        physical_note,
        paper,
        race,
        tuple(warnings),
        _notes(steps),
    )


def _own(steps: Sequence[CountedStep], stage: Stage, owner: str) -> list[CountedStep]:
    return [s for s in steps if (s.step.stage, s.step.owner) == (stage, owner)]


def _marginal(order: int, steps: Sequence[CountedStep], tally: Tally) -> MarginalCost:
    iterate = tally.cost(tally.costliest(steps), _ITERATE)
    return MarginalCost(order, iterate, tally.total(steps), tally.steps(steps))


def _report(
    model: Model,
    planned: PlannedReport,
    steps: Sequence[CountedStep],
    tally: Tally,
    obstacles: Sequence[str],
) -> ReportCost:
    measure = format_measure(planned.inquiry.report.measure, model.total)
    if not planned.tasks:
        return ReportCost(measure, "infinite")
    choice = planned.tasks[0].choice
    design = choice.plan.design
    why = "it comes nearest the tolerance" if choice.obstacle else "it takes the fewest CX"
    why = why if model.settings.lowering == "auto" else "the model asks"
    reason = f"{choice.reason}; {design.lowering} lowering, as {why}"
    report = ReportCost(
        measure,
        "tolerance_missed" if obstacles else "ok",
        design.method,
        design.lowering,
        reason,
        float(sum(survey.allowed for survey in planned.inquiry.surveys)),
        {name: int(qubits) for name, qubits in design.registers.items()},
    )
    if not steps:
        return report
    main = tally.costliest(steps)
    return replace(
        report,
        iterate=tally.cost(main, _ITERATE),
        state=tally.cost(main, _SHOT),
        total=tally.total(steps),
        blocks=tally.blocks(main.iterate.blocks),
        kinds=tally.kinds(main.iterate.blocks),
        steps=tally.steps(steps),
    )


def _obstacles(job: Job, planned: PlannedReport, steps: Sequence[CountedStep]) -> list[str]:
    """The planner's warnings for a report, and the misses that only the estimates show."""
    settings, name = job.model.settings, planned.inquiry.report.name
    prefix = f"report `{name}`: "
    known = [warning for warning in job.warnings if warning.startswith(prefix)]
    found = [] if planned.tasks or known else ["its value is infinite"]
    for task in planned.tasks:
        survey, error = task.choice.plan.survey, task.choice.plan.error + task.marginals_error
        pinned = isinstance(survey.question.statistic, Chance | Expectation) and task.epsilon
        if pinned and error + pinned > survey.allowed:
            found.append(
                f"its error may reach {error + pinned:.3g}, and the tolerance allows "
                f"{survey.allowed:.3g}; lower or remove `set epsilon`, or raise `tolerance`"
            )
        elif not pinned and not known and error > 0.86 * survey.allowed:
            found.append("the grid and the marginals use up the tolerance; raise `tolerance`")
    if settings.estimator == "canonical" and settings.max_power is not None:
        goals = (replace(s.step.goal, max_power=None) for s in _own(steps, "measure", name))
        powers = (predict("canonical", goal.guess or 0.0, goal).deepest for goal in goals)
        if max(powers, default=0) > settings.max_power:
            found.append(
                "phase estimation needs deeper circuits than `max_power` allows; raise it, or "
                "use the adaptive estimator"
            )
    return known + [prefix + note for note in dict.fromkeys(found)]


def _physical(
    steps: Sequence[CountedStep], tally: Tally, options: Options, tell: Tell
) -> tuple[dict[str, PhysicalCost], str | None]:
    if not options.profiles:
        return {}, "physical costs were not asked for"
    if not steps:
        return {}, "the job has no circuits"
    tell("sizing machines")
    if not qdk.estimator_installed():
        return {}, qdk.INSTALL
    return qdk.physical_costs(steps, tally, options.profiles, options.max_error), None


def _clock(options: Options, machines: Mapping[str, PhysicalCost]) -> Clock:
    if options.clock_rate is not None:
        return Clock(options.clock_rate, "given")
    clocks = (
        Clock(m.toffolis_per_second, f"{name}, on {m.physical_qubits:,} physical qubits")
        for name, cost in machines.items()
        for m in cost.frontier
    )
    return max(clocks, key=lambda clock: clock.rate, default=_ASSUMED_CLOCK)


def _notes(steps: Sequence[CountedStep]) -> tuple[str, ...]:
    borrowed = sum(step.counted_as != step.step.label for step in steps)
    notes = [
        f"gates are counted on the circuits of {len(steps) - borrowed:,} of the job's "
        f"{len(steps):,} estimations, built with planning values"
        + "; each of the others takes the counts of one of its kind"
        * bool(borrowed),
        "queries, shots and powers are expected values, and vary from run to run",
    ]
    if any(step.step.effort.shots > MAX_SHOTS for step in steps):
        notes.append(f"an estimation needs more than the {MAX_SHOTS:,} shots that a run allows it")
    return tuple(notes)
