"""Runs a model: plan, check the backend, estimate the marginals, then the measures."""

from __future__ import annotations

import hashlib
import os
import secrets
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass

import numpy as np

from qopula.driver.estimating import circuit_for
from qopula.driver.results import RunResult
from qopula.driver.stages import run_job
from qopula.lower.forecast import Step, forecast
from qopula.lower.job import Job, plan_job
from qopula.model.model import Model
from qopula_runtime.backends.base import Backend
from qopula_runtime.errors import InputError
from qopula_runtime.estimators.base import Effort
from qopula_runtime.executors import DaskExecutor
from qopula_runtime.jobs import Amplified, PhaseEstimation, Request
from qopula_runtime.journal import Journal
from qopula_runtime.session import Session

_NARROW = 24


@dataclass(frozen=True)
class Progress:
    """What is under way, and the Grover iterates and shots done out of those expected."""

    activity: str
    done: int = 0
    expected: int | None = None


@dataclass(frozen=True)
class Order:
    """What a run expects to send to a remote backend. `gates` is its deepest circuit's size."""

    backend: str
    circuits: int
    shots: int
    qubits: int
    deepest_power: int
    gates: int

    def __str__(self) -> str:
        return (
            f"about {self.circuits:,} circuits and {self.shots:,} shots on {self.backend}, with up "
            f"to {self.qubits:,} qubits and a depth of {self.deepest_power:,} Grover iterates "
            f"({self.gates:,} gates)"
        )


def run(
    model: Model,
    backend: object = "embedded",
    seed: int | None = None,
    *,
    journal: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    confirm: bool | Callable[[Order], bool] = False,
    progress: Callable[[Progress], None] | None = None,
) -> RunResult:
    """Estimate the model's reports from counts measured on `backend`.

    `backend` is a name, a Qiskit backend or a Braket device. `journal` is a directory that lets
    the same call resume, and `scheduler` a Dask scheduler's address. A remote backend runs only
    if `confirm` is True, or returns True for the order.
    """
    if seed is not None and (not isinstance(seed, int | np.integer) or seed < 0):
        raise InputError(f"the seed must be a whole number, 0 or more, not {seed!r}")
    with ExitStack() as stack:
        executor = stack.enter_context(DaskExecutor(scheduler)) if scheduler else None
        seed = None if seed is None else int(seed)
        ledger = None
        if journal is not None:
            ledger = stack.enter_context(Journal(journal, fingerprint(model), seed))
            seed = ledger.seed
        seed = secrets.randbelow(2**32) if seed is None else seed
        session = Session(backend, seed=seed, journal=ledger, executor=executor)
        tell = progress or (lambda _: None)
        job = _plan_for(session.backend, model, lambda name: tell(Progress(f"planning {name}")))
        if progress or session.backend.runs_iterates:
            steps = forecast(job)
            _admit(session, steps, confirm)
            session.on_result = _Tally(tell, steps)
        return run_job(job, session)


def _plan_for(backend: Backend, model: Model, on_report: Callable[[str], None]) -> Job:
    """A backend that states no width may be a state vector: it gets narrow circuits if any do."""
    if backend.limits.qubits is None and backend.runs_iterates:
        with suppress(InputError):
            job = plan_job(model, _NARROW, on_report)
            if not job.warnings:
                return job
    return plan_job(model, backend.limits.qubits, on_report)


def fingerprint(model: Model) -> str:
    """Of what a model means, data included, and not of how it is laid out or commented."""
    scores = np.linspace(-5, 5, 41)
    facts: list[object] = [model.copula.describe(), model.total, model.reports]
    facts.append(np.round(model.copula.latent_form().loadings, 9).tolist())
    for risk in model.risks:
        quantiles = [f"{x:.9g}" for x in (risk.marginal.mean, *risk.marginal.quantile(scores))]
        facts.append((risk.name, quantiles))
    defaults = vars(type(model.settings)())
    facts.append({k: v for k, v in vars(model.settings).items() if v != defaults[k]})
    return hashlib.sha256(repr(facts).encode()).hexdigest()


def _admit(
    session: Session, steps: Sequence[Step], confirm: bool | Callable[[Order], bool]
) -> None:
    """Before anything is sent: the backend's limits, and for a remote one the user's yes."""
    backend = session.backend
    if not backend.runs_iterates or not steps:
        return
    qubits = gates = 0
    deepest = {step.owner: step for step in sorted(steps, key=lambda step: step.effort.deepest)}
    for step in deepest.values():
        circuit = circuit_for(step.flag, "payoff", backend.limits.qubits)
        session.check(circuit.amplified(0), 1)
        if backend.remote:
            qubits = max(qubits, circuit.width)
            gates = max(gates, sum(circuit.amplified(step.effort.deepest).counts.values()))
    if backend.remote:
        effort = sum((step.effort for step in steps), Effort())
        order = Order(backend.name, effort.circuits, effort.shots, qubits, effort.deepest, gates)
        if not (confirm(order) if callable(confirm) else confirm):
            raise InputError(
                f"nothing was sent. The run needs {order}, which may cost money. "
                "To go ahead, pass `--yes` (in Python, `confirm=True`)"
            )


class _Tally:
    def __init__(self, tell: Callable[[Progress], None], steps: Sequence[Step]) -> None:
        self._tell, self._done = tell, 0
        self._expected = sum(step.effort.queries + step.effort.shots for step in steps)

    def __call__(self, label: str, request: Request) -> None:
        circuit = request.circuit
        power = 2**circuit.bits - 1 if isinstance(circuit, PhaseEstimation) else 0
        power = circuit.power if isinstance(circuit, Amplified) else power
        self._done += (power + 1) * request.shots
        self._tell(Progress(label, self._done, max(self._expected, self._done)))
