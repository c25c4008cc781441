"""Costs a model's whole job without running any circuit."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Unpack

from qopula.costing import circuits
from qopula.costing import physical as qdk
from qopula.costing.break_even import Clock, break_even
from qopula.costing.circuits import CountedStep, count_steps
from qopula.costing.logical import Tally, budget_synthesis, job_blocks
from qopula.costing.obstacles import obstacles
from qopula.costing.options import Choices, Options, check
from qopula.costing.paper import paper_bounds
from qopula.costing.results import (
    MarginalCost,
    PhysicalCost,
    ReportCost,
    ResourceReport,
    Stage,
    Status,
)
from qopula.costing.verdict import verdict
from qopula.language.writing import format_measure
from qopula.lower.outline import outline
from qopula.model.model import Model, Report
from qopula.schedule.job import Job, forecast, plan_job
from qopula_runtime.estimators.base import Effort
from qopula_runtime.estimators.experiment import MAX_SHOTS

Tell = Callable[[str], None]

_ASSUMED_CLOCK = Clock(1e5, "assumed, as no physical estimate was made")
_STAGES: tuple[Stage, ...] = ("marginal", "measure")
_ITERATE, _SHOT = Effort(queries=1), Effort(shots=1)


def resources(
    model: Model, *, progress: Tell | None = None, **choices: Unpack[Choices]
) -> ResourceReport:
    """What machine the model's job needs, for how long, and whether it would beat Monte Carlo."""
    return cost_model(model, check(choices), progress or (lambda _: None))


def cost_model(model: Model, options: Options, tell: Tell) -> ResourceReport:
    settings = model.settings
    job = plan_job(model, on_report=lambda name: tell(f"planning {name}"))
    forecasts = forecast(job)
    tell("counting gates")
    steps = count_steps(forecasts, settings.estimator)
    tally = Tally(budget_synthesis(steps, options.max_error), model.risks)
    stopped = {report.name: obstacles(job, report.name) for report in model.reports}
    reports = {
        asked.name: _report(
            job, asked, _own(steps, "measure", asked.name), tally, stopped[asked.name]
        )
        for asked in model.reports
    }
    missed = [name for name, report in reports.items() if report.status == "tolerance_missed"]
    machines, physical_note = _physical(steps, tally, options, tell)
    paper = {
        name: paper_bounds(job, name, options.smoothness, options.gamma)
        for name, found in job.verdicts.items()
        if found.circuitry and options.smoothness is not None
    }
    race = None
    if steps:
        race = break_even(job, steps, tally, _clock(options, machines), missed, options, tell)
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
        (*model.warnings, *chain(*stopped.values())),
        (*_notes(steps), *circuits.notes(steps)),
        tuple(job.assumptions),
    )


def _own(steps: Sequence[CountedStep], stage: Stage, owner: str) -> list[CountedStep]:
    return [s for s in steps if (s.step.stage, s.step.owner) == (stage, owner)]


def _marginal(order: int, steps: Sequence[CountedStep], tally: Tally) -> MarginalCost:
    iterate = tally.cost(tally.costliest(steps), _ITERATE)
    return MarginalCost(order, iterate, tally.total(steps), tally.steps(steps))


def _report(
    job: Job, asked: Report, steps: Sequence[CountedStep], tally: Tally, warnings: Sequence[str]
) -> ReportCost:
    measure, found = format_measure(asked.measure, job.model.total), job.verdicts[asked.name]
    if found.answer is None:
        return ReportCost(measure, "infinite")
    status: Status = "tolerance_missed" if warnings else "ok"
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
        objective=circuitry.cost.objective,
        tilted=circuitry.tilted,
        bounded_by=found.bounded_by or {},
    )
    if not steps:
        return report
    main = tally.costliest(steps)
    gates = {name: counts.total for name, counts in main.iterate.blocks.items()}
    return replace(
        report,
        iterate=tally.cost(main, _ITERATE),
        state=tally.cost(main, _SHOT),
        total=tally.total(steps),
        blocks=tally.blocks(main.iterate.blocks),
        kinds=tally.kinds(main.iterate.blocks),
        steps=tally.steps(steps),
        outline=outline(main.step.flag, gates),
    )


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
    built = (
        f"gates are counted on the circuits of {len(steps) - borrowed:,} of the job's "
        f"{len(steps):,} estimations, built with planning values"
    )
    if borrowed:
        built += "; each of the others takes the counts of one of its kind"
    notes = [built, "queries, shots and powers are expected values, and vary from run to run"]
    if any(step.step.effort.shots > MAX_SHOTS for step in steps):
        notes.append(f"an estimation needs more than the {MAX_SHOTS:,} shots that a run allows it")
    return tuple(notes)
