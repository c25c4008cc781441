"""Gets each job run once: from the ledger if it is there, otherwise from the backend."""

from __future__ import annotations

import logging
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeVar

from qopula_runtime.backends.base import Backend, JobFailedError, QueuedBackend, TransientError
from qopula_runtime.backends.counts import checked
from qopula_runtime.errors import BackendError
from qopula_runtime.jobs import Request, Result
from qopula_runtime.journal import Ledger

if TYPE_CHECKING:
    import tenacity

Value = TypeVar("Value")

ATTEMPTS = 8
_FIRST_WAIT, _LONGEST_WAIT = 1.0, 60.0

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    """A request within the backend's limits, with its seed and its key in the ledger."""

    key: str
    request: Request
    seed: int


def dispatch(backend: Backend, jobs: Sequence[Job], ledger: Ledger) -> Iterator[Result]:
    """The jobs' results in order. A queue gets all of them before any is waited for."""
    if isinstance(backend, QueuedBackend):
        keys = [job.key for job in jobs]
        _find_lost(backend, keys, ledger)
        _submit(backend, [job for job in jobs if not ledger.is_sent(job.key)], ledger)
        _raise_failures(_collect(backend, keys, ledger))
    for job in jobs:
        result = ledger.result(job.key)
        if result is None:
            result = _record(backend, job.key, _retried(backend.run, job.request, job.seed), ledger)
        yield result


def collect_in_flight(backend: Backend, ledger: Ledger) -> None:
    """Record the counts of every job that an earlier run left with this backend's service.

    They are paid for, whether or not this run's plan asks for the same circuits. One that cannot
    be had stays in flight, so that a run which needs it tries again, and does not send it twice.
    """
    if not isinstance(backend, QueuedBackend):
        return
    keys = ledger.in_flight(backend.name)
    try:
        _find_lost(backend, keys, ledger)
    except BackendError as error:
        _log.warning("a job of an earlier run could not be looked up: %s", error)
    for members in _by_job(keys, ledger).values():
        try:
            _collect(backend, members, ledger)
        except BackendError as error:
            _log.warning("a job of an earlier run could not be collected: %s", error)


def _find_lost(backend: QueuedBackend, keys: Sequence[str], ledger: Ledger) -> None:
    """Ask the service for the jobs that may have been sent, but whose ids never arrived."""
    found: dict[str, str | None] = {}
    for key in keys:
        if token := ledger.token(key):
            if token not in found:
                found[token] = _retried(backend.find, token)
            if job_id := found[token]:
                ledger.record_submitted(key, job_id, ledger.place(key), backend.name)


def _submit(backend: QueuedBackend, jobs: Sequence[Job], ledger: Ledger) -> None:
    for indices in backend.bundles([job.request for job in jobs]):
        bundle = [jobs[index] for index in indices]
        # A token is used again only for the very job that it stood for.
        again = len(bundle) == 1 and ledger.place(bundle[0].key) == 0
        token = (again and ledger.token(bundle[0].key)) or uuid.uuid4().hex
        for place, job in enumerate(bundle):
            ledger.record_sending(job.key, token, place, backend.name)
        requests = [job.request for job in bundle]
        job_id = _retried(backend.submit_bundle, requests, bundle[0].seed, token)
        for place, job in enumerate(bundle):
            ledger.record_submitted(job.key, job_id, place, backend.name)


def _collect(backend: QueuedBackend, keys: Sequence[str], ledger: Ledger) -> list[JobFailedError]:
    """Wait for every job, also after one has failed, so that the next run can mend them all."""
    failures = []
    for job_id, members in _by_job(keys, ledger).items():
        try:
            results = _retried(backend.collect_bundle, job_id)
        except JobFailedError as error:
            failures.append(error)
            for key in members:
                ledger.record_failed(key)
            continue
        for key in members:
            if ledger.place(key) >= len(results):
                raise BackendError(f"{backend.name} returned too few results for job {job_id}")
            _record(backend, key, results[ledger.place(key)], ledger)
    return failures


def _by_job(keys: Sequence[str], ledger: Ledger) -> dict[str, list[str]]:
    members: dict[str, list[str]] = {}
    for key in keys:
        if (job_id := ledger.job_id(key)) is not None:
            members.setdefault(job_id, []).append(key)
    return members


def _raise_failures(failures: Sequence[JobFailedError]) -> None:
    if failures:
        others = f" ({len(failures):,} jobs of its batch ended so)" if len(failures) > 1 else ""
        raise JobFailedError(
            f"{failures[0]}{others}. With a journal, the same command sends only what failed"
        )


def _record(backend: Backend, key: str, result: Result, ledger: Ledger) -> Result:
    result = replace(result, counts=checked(result.counts, backend.name))
    ledger.record_result(key, result)
    return result


def _retried(call: Callable[..., Value], *arguments: object) -> Value:
    try:
        return call(*arguments)
    except TransientError as error:
        failures = [error]

    import tenacity  # Few runs get this far, and it is slow to import.

    def attempt() -> Value:
        if failures:
            raise failures.pop()
        return call(*arguments)

    retrying = tenacity.Retrying(
        retry=tenacity.retry_if_exception_type(TransientError),
        wait=tenacity.wait_exponential(_FIRST_WAIT, _LONGEST_WAIT) + tenacity.wait_random(0, 1),
        stop=tenacity.stop_after_attempt(ATTEMPTS),
        before_sleep=_announce,
        reraise=True,
    )
    try:
        return retrying(attempt)
    except TransientError as error:
        raise BackendError(f"{error} (tried {ATTEMPTS} times)") from None


def _announce(state: tenacity.RetryCallState) -> None:
    error = state.outcome.exception() if state.outcome else None
    _log.warning("%s; trying again in %.0f s", error, state.upcoming_sleep)
