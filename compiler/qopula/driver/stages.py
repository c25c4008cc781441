"""Both stages on a backend. Each piece of work is independent, and may run on another machine."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from qopula.driver.description import describe
from qopula.driver.estimating import estimate_flag
from qopula.driver.results import RunResult
from qopula.driver.summary import marginal_result, report_result
from qopula.estimation.meter import Gauge, Probe
from qopula.model.model import Settings
from qopula.schedule.job import Job
from qopula.schedule.verdicts import judge
from qopula_runtime.errors import Stopped
from qopula_runtime.estimators.base import Estimate
from qopula_runtime.jobs import Request
from qopula_runtime.session import Session

Item = TypeVar("Item")
Value = TypeVar("Value")


def _gauge(session: Session, settings: Settings, probe: Probe) -> Estimate:
    return estimate_flag(
        session, settings, probe.label, probe.gate, probe.flag, probe.goal, probe.cost
    )


def _work(session: Session, piece: tuple[Callable[[Gauge, Any], Any], Any, Settings]) -> Any:
    function, item, settings = piece
    return function(partial(_gauge, session, settings), item)


@dataclass(frozen=True)
class _OnBackend:
    session: Session
    settings: Settings
    on_paper: bool = False

    @property
    def paid(self) -> bool:
        return self.session.backend.remote

    def map(self, function: Callable[[Gauge, Item], Value], items: Sequence[Item]) -> list[Value]:
        return self.session.map(_work, [(function, item, self.settings) for item in items])


def _sampled(job: Job, session: Session) -> Job:
    counts = {}
    for label, program, shots in job.samplings:
        try:
            (result,) = session.sampler(label)([Request(program, shots)])
        except Stopped:
            break  # Every later job is stopped too, and each report then says so.
        counts[label] = {int(bits, 2): count for bits, count in result.counts.items()}
    return job.with_samples(counts)


def run_job(job: Job, session: Session) -> RunResult:
    job = _sampled(job, session)
    model, settings = job.model, job.model.settings
    walk = job.walk(_OnBackend(session, settings))
    outcomes = {
        n: own for outcome in walk.marginals.values() for n, own in outcome.flattened().items()
    }
    reports, warnings = {}, list(model.warnings)
    for report in model.reports:
        verdict = judge(walk, report.name, settings)
        reports[report.name] = report_result(
            model, report, walk, verdict, session.backend.limits.qubits
        )
        warnings += [f"report `{report.name}`: {warning}" for warning in verdict.warnings]
    kinds = {
        r.simulation for r in [*walk.records, *(r for o in outcomes.values() for r in o.records)]
    }
    if not session.backend.runs_iterates:
        kinds.add("exact")
    return RunResult(
        session.backend.name,
        "sampled" if "sampled" in kinds else "exact" if "exact" in kinds else None,
        tuple(warnings),
        reports,
        {
            name: marginal_result(o, o.fit, o.marginal)
            for name, o in outcomes.items()
            if o.fit and o.marginal
        },
        session.seed,
        model.title,
        settings.tolerance,
        settings.confidence,
        describe(model),
        simulated=not (session.backend.noisy and session.backend.remote),
        noisy=session.backend.noisy,
    )
