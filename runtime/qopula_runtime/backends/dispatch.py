"""Gets each job run once: from the ledger if it is there, otherwise from the backend."""

from __future__ import annotations

import logging
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import tenacity

from qopula_runtime.backends.base import Backend, JobFailedError, QueuedBackend, TransientError
from qopula_runtime.backends.counts import checked
from qopula_runtime.errors import BackendError
from qopula_runtime.jobs import Request, Result
from qopula_runtime.journal import Ledger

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
        for job in jobs:
            if ledger.result(job.key) is None and ledger.job_id(job.key) is None:
                _submit(backend, job, ledger)
    for job in jobs:
        result = ledger.result(job.key)
        if result is None:
            result = _obtain(backend, job, ledger)
            result = replace(result, counts=checked(result.counts, backend.name))
            ledger.record_result(job.key, result)
        yield result


def _submit(backend: QueuedBackend, job: Job, ledger: Ledger) -> None:
    job_id = None
    if token := ledger.token(job.key):
        job_id = _retried(backend.find, token)
    else:
        token = uuid.uuid4().hex
        ledger.record_sending(job.key, token)
    ledger.record_submitted(
        job.key, job_id or _retried(backend.submit, job.request, job.seed, token)
    )


def _obtain(backend: Backend, job: Job, ledger: Ledger) -> Result:
    if not isinstance(backend, QueuedBackend):
        return _retried(backend.run, job.request, job.seed)
    try:
        return _retried(backend.collect, ledger.job_id(job.key))
    except JobFailedError:
        ledger.record_failed(job.key)
        raise


def _retried(call: Callable[..., Value], *arguments: object) -> Value:
    retrying = tenacity.Retrying(
        retry=tenacity.retry_if_exception_type(TransientError),
        wait=tenacity.wait_exponential(_FIRST_WAIT, _LONGEST_WAIT) + tenacity.wait_random(0, 1),
        stop=tenacity.stop_after_attempt(ATTEMPTS),
        before_sleep=_announce,
        reraise=True,
    )
    try:
        return retrying(call, *arguments)
    except TransientError as error:
        raise BackendError(f"{error} (tried {ATTEMPTS} times)") from None


def _announce(state: tenacity.RetryCallState) -> None:
    error = state.outcome.exception() if state.outcome else None
    _log.warning("%s; trying again in %.0f s", error, state.upcoming_sleep)
