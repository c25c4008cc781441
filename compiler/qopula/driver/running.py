"""Runs a model: plan, check the backend, estimate the marginals, then the measures."""

from __future__ import annotations

import logging
import os
import secrets
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace

import numpy as np

from qopula.driver.estimating import circuit_for
from qopula.driver.fingerprint import open_journal
from qopula.driver.order import Ceiling, Confirm
from qopula.driver.quote import check_steps, quote
from qopula.driver.results import RunResult
from qopula.driver.stages import run_job
from qopula.model.model import Model
from qopula.schedule.job import Job, Step, forecast, plan_job
from qopula_runtime.backends.base import Backend
from qopula_runtime.backends.dispatch import collect_in_flight
from qopula_runtime.errors import InputError
from qopula_runtime.executors import DaskExecutor
from qopula_runtime.jobs import Request
from qopula_runtime.session import Session

_log = logging.getLogger(__name__)

# About the most qubits that a state vector holds.
_NARROW = 24


@dataclass(frozen=True)
class Progress:
    """What is under way, and the Grover iterates and shots done out of those expected."""

    activity: str
    done: int = 0
    expected: int | None = None


def run(
    model: Model,
    backend: object = "embedded",
    seed: int | None = None,
    *,
    journal: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    confirm: Confirm = False,
    progress: Callable[[Progress], None] | None = None,
) -> RunResult:
    """Estimate the model's reports from counts measured on `backend`.

    `backend` is a name, a Qiskit backend or a Braket device. `journal` is a directory that lets
    the same call resume, and `scheduler` a Dask scheduler's address. A remote backend runs only
    if `confirm` is True, or returns True for the order. The order is a ceiling: before passing it,
    the run asks that function again, or else stops with the results so far.
    """
    if seed is not None and (not isinstance(seed, int | np.integer) or seed < 0):
        raise InputError(f"the seed must be a whole number, 0 or more, not {seed!r}")
    with ExitStack() as stack:
        executor = stack.enter_context(DaskExecutor(scheduler)) if scheduler else None
        seed = None if seed is None else int(seed)
        ledger = None
        if journal is not None:
            ledger = stack.enter_context(open_journal(journal, model, seed))
            seed = ledger.seed
        seed = secrets.randbelow(2**32) if seed is None else seed
        session = Session(backend, seed=seed, journal=ledger, executor=executor)
        tell = progress or (lambda _: None)
        backend = session.backend
        if ledger is not None and backend.remote:
            tell(Progress("collecting jobs in flight"))
            collect_in_flight(backend, ledger)
        job = _plan_for(backend, model, lambda name: tell(Progress(f"planning {name}")))
        steps = forecast(job) if progress or backend.runs_iterates or backend.remote else []
        session.on_result = _Tally(tell, steps)
        if not backend.remote and backend.rehearses is None:
            check_steps(backend, steps)
            return run_job(job, session)
        tell(Progress(f"fitting the circuits to {backend.name}"))
        offer = quote(session, job, steps)
        session.depth = offer.depth
        session.before_sending = ceiling = Ceiling(backend, ledger, offer, confirm)
        result = run_job(job, session)
        return replace(result, warnings=(*result.warnings, *ceiling.warnings))


def _plan_for(backend: Backend, model: Model, on_report: Callable[[str], None]) -> Job:
    """The plan for the backend's width.

    A backend that states none may be a state vector: it gets narrow circuits if any do. A copy of
    a device gets the device's own plan, unless that is too wide to simulate.
    """
    width = backend.limits.qubits
    if width is None and backend.runs_iterates:
        with suppress(InputError):
            job = plan_job(model, _NARROW, on_report)
            if not job.warnings:
                return job
    if width is not None and backend.rehearses and backend.rehearses.qubits != width:
        whole = backend.rehearses.qubits
        job = plan_job(model, whole, on_report)
        if all(circuit_for(s.flag, "payoff", whole, s.cost).width <= width for s in forecast(job)):
            return job
        _log.warning(
            "the device would get circuits of more than the %d qubits that %s simulates, so this "
            "run is planned narrower, and is no rehearsal of it",
            width,
            backend.name,
        )
    return plan_job(model, width, on_report)


class _Tally:
    def __init__(self, tell: Callable[[Progress], None], steps: Sequence[Step]) -> None:
        self._tell, self._done = tell, 0
        self._expected = sum(step.effort.queries + step.effort.shots for step in steps)

    def __call__(self, label: str, request: Request) -> None:
        self._done += (request.power + 1) * request.shots
        self._tell(Progress(label, self._done, max(self._expected, self._done)))
