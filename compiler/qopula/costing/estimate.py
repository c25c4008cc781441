"""Costs a model's whole job without running any circuit."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Literal

from qopula.costing import circuits
from qopula.costing import physical as qdk
from qopula.costing.break_even import Clock, break_even
from qopula.costing.circuits import CountedStep, count_steps
from qopula.costing.logical import Tally, budget_synthesis, job_blocks
from qopula.costing.options import Choices, Options, check
from qopula.costing.paper import paper_bounds
from qopula.costing.results import MarginalCost, PhysicalCost, ReportCost, ResourceReport, Stage
from qopula.costing.verdict import verdict
from qopula.language.writing import format_measure
from qopula.model.model import Model, Report
from qopula.schedule.job import Job, forecast, plan_job
from qopula_runtime.estimators.base import Effort
from qopula_runtime.estimators.experiment import MAX_SHOTS
from qopula_runtime.estimators.registry import predict

Tell = Callable[[str], None]
Status = Literal["ok", "tolerance_missed"]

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
    for report in model.reports:
        name = report.name
        obstacles = _obstacles(job, name, steps)
        reports[name] = _report(job, report, _own(steps, "measure", name), tally, obstacles)
        warnings += obstacles
    missed = [name for name, report in reports.items() if report.status == "tolerance_missed"]
    machines, physical_note = _physical(steps, tally, options, tell)
    race = None
    if steps:
        tell("timing classical Monte Carlo")
        clock = _clock(options, machines)
        race = break_even(job, steps, tally, clock, missed, options.samples_per_second)
    paper = {
        name: paper_bounds(job, name, forecasts, options.smoothness, options.gamma)
        for name, found in job.verdicts.items()
        if found.circuitry and options.smoothness is not None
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
            name: _marginal(outcome.fit.order, _own(steps, "marginal", name), tally)
            for outer in job.planned.marginals.values()
            for name, outcome in outer.flattened().items()
            if outcome.fit and outcome.records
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
        (*job.assumptions, *_notes(steps), *circuits.notes(steps)),
    )


def _own(steps: Sequence[CountedStep], stage: Stage, owner: str) -> list[CountedStep]:
    return [s for s in steps if (s.step.stage, s.step.owner) == (stage, owner)]


def _marginal(order: int, steps: Sequence[CountedStep], tally: Tally) -> MarginalCost:
    iterate = tally.cost(tally.costliest(steps), _ITERATE)
    return MarginalCost(order, iterate, tally.total(steps), tally.steps(steps))


def _report(
    job: Job, asked: Report, steps: Sequence[CountedStep], tally: Tally, obstacles: Sequence[str]
) -> ReportCost:
    measure, found = format_measure(asked.measure, job.model.total), job.verdicts[asked.name]
    if found.answer is None:
        return ReportCost(measure, "infinite")
    status: Status = "tolerance_missed" if obstacles else "ok"
    if (circuitry := found.circuitry) is None:
        return ReportCost(measure, status, allowed=float(found.allowed))
    fewest = "it takes the fewest " + ("T gates" if circuitry.cost.objective == "t" else "CX")
    why = "it comes nearest the tolerance" if circuitry.obstacle else fewest
    why = why if job.model.settings.lowering == "auto" else "the model asks"
    report = ReportCost(
        measure,
        status,
        circuitry.method,
        circuitry.lowering,
        f"{circuitry.reason}; {circuitry.lowering} lowering, as {why}",
        float(found.allowed),
        circuitry.registers,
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


def _obstacles(job: Job, name: str, steps: Sequence[CountedStep]) -> list[str]:
    """The planner's warnings for a report, and the misses that only the estimates show."""
    settings, found = job.model.settings, list(job.verdicts[name].warnings)
    if settings.estimator == "canonical" and settings.max_power is not None:
        goals = (replace(s.step.goal, max_power=None) for s in _own(steps, "measure", name))
        powers = (predict("canonical", goal.guess or 0.0, goal).deepest for goal in goals)
        if max(powers, default=0) > settings.max_power:
            found.append(
                "phase estimation needs deeper circuits than `max_power` allows; raise it, or "
                "use the adaptive estimator"
            )
    return [f"report `{name}`: {note}" for note in dict.fromkeys(found)]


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
