"""A run's link to its backend: limits, seeds, the journal, and independent work in parallel."""

from __future__ import annotations

import secrets
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from typing import Any, NoReturn, TypeVar

from qopula_runtime.backends.admission import MOST_JOBS, admit, split_shots
from qopula_runtime.backends.base import Backend
from qopula_runtime.backends.counts import thinned
from qopula_runtime.backends.depth import Depth
from qopula_runtime.backends.dispatch import Job, dispatch
from qopula_runtime.backends.registry import resolve
from qopula_runtime.errors import BackendError, InputError, QopulaError, Stopped
from qopula_runtime.estimators.base import Sampler
from qopula_runtime.executors import Executor, LocalExecutor, as_completed
from qopula_runtime.jobs import Amplified, PhaseEstimation, Request, Result
from qopula_runtime.journal import Ledger, Record
from qopula_runtime.journal.digest import digest, program_digest
from qopula_runtime.program import Program

Item = TypeVar("Item")
Value = TypeVar("Value")


class Session:
    """Sends requests to one backend, which is anything that `resolve` takes.

    A result depends on the seed, the sampler's label and the request's place under that label,
    never on the order of estimates or on the executor. `on_result` is told of each finished
    request, with its label. `before_sending` sees each batch of jobs first, and may stop the run
    by raising. `depth` is the deepest that the run's estimates may go.
    """

    def __init__(
        self,
        backend: object,
        *,
        seed: int,
        journal: Ledger | None = None,
        executor: Executor | None = None,
        on_result: Callable[[str, Request], None] | None = None,
    ) -> None:
        self.backend = resolve(backend, executor, seed)
        self._reopen = partial(resolve, backend, executor)
        self._seed = seed
        self.journal = journal
        self.executor = executor or LocalExecutor()
        self.on_result = on_result
        self.before_sending: Callable[[str, Sequence[Job]], None] | None = None
        self.depth = Depth()
        self._paying = False

    @property
    def seed(self) -> int:
        """It may be set before the first request, as to the seed of a journal."""
        return self._seed

    @seed.setter
    def seed(self, seed: int) -> None:
        self._seed = seed
        if not self.backend.runs_iterates:  # only such a backend has a seed of its own
            self.backend = self._reopen(seed)

    def check(self, program: Program | str, shots: int) -> None:
        """Raise InputError, with what to change, if the backend cannot take this."""
        admit(self.backend, Request(program, shots))

    def sampler(self, label: str) -> Sampler:
        """The sampler of one estimate. Each estimate of a run needs a label of its own."""
        return _Sampler(self, label)

    def map(self, function: Callable[[Session, Item], Value], items: Iterable[Item]) -> list[Value]:
        """`function(session, item)` for each item, through the executor, in the items' order.

        The function, the items and the values must be picklable. Work for a remote backend stays
        in this process: a cluster repeats a lost worker's tasks, which would pay for jobs twice.
        """
        items = list(items)
        if isinstance(self.executor, LocalExecutor) or self.backend.remote or len(items) < 2:
            return [function(self, item) for item in items]
        records = None if self.journal is None else self.journal.records()
        task = partial(_work_elsewhere, function, self.backend, self.seed, self.depth, records)
        values: dict[int, Value] = {}
        for index, outcome in as_completed(self.executor, task, items):
            if self.journal is not None:
                self.journal.merge(outcome.records)
            if outcome.error is not None:
                raise outcome.error
            if self.on_result is not None:
                for label, request in outcome.finished:
                    self.on_result(label, request)
            values[index] = outcome.value
        return [values[index] for index in range(len(items))]

    def _admit(self, request: Request) -> None:
        """A limit that no check could foresee ends a paid run with its results, not without."""
        try:
            admit(self.backend, request)
        except InputError as error:
            if self._paying:
                raise Stopped(
                    f"the counts so far call for a circuit past a limit: {error}"
                ) from None
            raise

    def _dispatch(self, label: str, jobs: Sequence[Job]) -> Iterator[Result]:
        if self.before_sending is not None:
            self.before_sending(label, jobs)
        self._paying = self.backend.remote
        return dispatch(self.backend, jobs, Ledger() if self.journal is None else self.journal)


def submit(text: str, backend: object, shots: int, seed: int | None = None) -> dict[str, int]:
    """The counts of any OpenQASM 3 text, with bit 0 rightmost."""
    session = Session(backend, seed=secrets.randbelow(2**32) if seed is None else seed)
    (result,) = session.sampler("submit")([Request(text, shots)])
    return dict(result.counts)


@dataclass
class _Demand:
    """One request, and what its jobs have brought so far."""

    name: str
    request: Request
    results: list[Result] = field(default_factory=list)

    @property
    def missing(self) -> int:
        return self.request.shots - sum(sum(result.counts.values()) for result in self.results)


class _Sampler:
    """Gives each request exactly its shots, in however many jobs the backend needs."""

    def __init__(self, session: Session, label: str) -> None:
        self._session = session
        self._label = label
        self._requests = 0
        self._last_problem: tuple[object, str] = (None, "")

    def __call__(self, requests: Sequence[Request]) -> list[Result]:
        session = self._session
        for request in requests:
            session._admit(request)
        demands = [
            _Demand(f"{self._label}#{ordinal}", request)
            for ordinal, request in enumerate(requests, self._requests)
        ]
        self._requests += len(demands)
        # A second round makes up for shots that a device dropped.
        while short := [demand for demand in demands if demand.missing > 0]:
            batch = [self._jobs(demand) for demand in short]
            results = session._dispatch(self._label, [job for jobs in batch for job in jobs])
            for demand, jobs in zip(short, batch, strict=True):
                demand.results += islice(results, len(jobs))
                if demand.missing <= 0 and session.on_result is not None:
                    session.on_result(self._label, demand.request)
        return [self._merged(demand) for demand in demands]

    def _jobs(self, demand: _Demand) -> list[Job]:
        backend, request = self._session.backend, demand.request
        if demand.results:
            last = sum(demand.results[-1].counts.values())
            if len(demand.results) + demand.missing / last > 2 * MOST_JOBS:
                raise BackendError(
                    f"{backend.name} keeps returning too few shots: {last:,} in its last job, "
                    f"with {demand.missing:,} still to go"
                )
        circuit = "" if self._session.journal is None else self._digest(request)
        jobs = []
        for part, shots in enumerate(split_shots(backend, demand.missing), len(demand.results)):
            name = f"{demand.name}.{part}"
            key = f"{name}@{digest(backend.name, circuit, shots)}"
            jobs.append(Job(key, replace(request, shots=shots), self._seed(name)))
        return jobs

    def _digest(self, request: Request) -> str:
        circuit = request.circuit
        if isinstance(circuit, str):
            return digest(circuit)
        if isinstance(circuit, Program):
            return program_digest(circuit)
        if self._session.backend.runs_iterates:
            return program_digest(circuit.program)
        if self._last_problem[0] is not circuit.problem:
            self._last_problem = circuit.problem, program_digest(circuit.problem.amplified(0))
        depth = f"power {circuit.power}" if isinstance(circuit, Amplified) else circuit.bits
        return digest(self._last_problem[1], depth, f"{request.accuracy:.6g} {request.failure:.6g}")

    def _seed(self, name: str) -> int:
        return int(digest(self._session.seed, name), 16) % 2**63

    def _merged(self, demand: _Demand) -> Result:
        counts: Counter[str] = Counter()
        for result in demand.results:
            counts.update(result.counts)
        loosest = max(demand.results, key=lambda result: result.simulation_error)
        return replace(
            loosest, counts=thinned(counts, demand.request.shots, self._seed(demand.name))
        )


@dataclass
class _Outcome:
    """What a worker sends back. Its records are worth keeping even after an error."""

    value: Any = None
    error: QopulaError | None = None
    records: list[Record] = field(default_factory=list)
    finished: list[tuple[str, Request]] = field(default_factory=list)


class _LeftOnWorker:
    """Stands for a finished request's problem, which is too large to send back."""

    def amplified(self, power: int) -> NoReturn:
        raise LookupError("this request's circuits stayed on the worker that ran them")

    def phase_estimation(self, bits: int) -> NoReturn:
        self.amplified(0)


def _work_elsewhere(
    function: Callable[[Session, Item], object],
    backend: Backend,
    seed: int,
    depth: Depth,
    records: list[Record] | None,
    item: Item,
) -> _Outcome:
    outcome = _Outcome()

    def note(label: str, request: Request) -> None:
        if isinstance(request.circuit, Amplified | PhaseEstimation):
            request = replace(request, circuit=replace(request.circuit, problem=_LeftOnWorker()))
        outcome.finished.append((label, request))

    ledger = None if records is None else Ledger(records)
    session = Session(backend, seed=seed, journal=ledger, on_result=note)
    session.depth = depth
    try:
        outcome.value = function(session, item)
    except QopulaError as error:
        outcome.error = error
    if ledger is not None:
        known = {record["key"] for record in records or ()}
        outcome.records = [record for record in ledger.records() if record["key"] not in known]
    return outcome
