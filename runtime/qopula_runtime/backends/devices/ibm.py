"""IBM Quantum devices, through SamplerV2."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import requests
from qiskit.providers.exceptions import QiskitBackendNotFoundError
from qiskit_ibm_runtime import QiskitRuntimeService, SamplerV2
from qiskit_ibm_runtime.accounts import AccountNotFoundError
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.exceptions import (
    RuntimeInvalidStateError,
    RuntimeJobFailureError,
    RuntimeJobMaxTimeoutError,
)

from qopula_runtime.backends.base import Backend, JobFailedError, QueuedBackend
from qopula_runtime.backends.devices.ibm_fake import fake_device
from qopula_runtime.backends.devices.ibm_limits import bundled, limits_of, load_of
from qopula_runtime.backends.devices.routing import errors_in, transpiled
from qopula_runtime.backends.failures import scrub, vendor_errors
from qopula_runtime.backends.qiskit_circuits import sampled_counts
from qopula_runtime.errors import InputError
from qopula_runtime.jobs import Request, Result
from qopula_runtime.program import Program

_ENDED_WITHOUT_RESULT = (
    RuntimeJobFailureError,
    RuntimeJobMaxTimeoutError,
    RuntimeInvalidStateError,
)


def named(name: str) -> Backend:
    """A fake device, or a device of the account that the SDK has saved."""
    if name.lower().startswith("fake"):
        return fake_device(name.lower())
    try:
        service = QiskitRuntimeService()
    except AccountNotFoundError:
        raise InputError(
            f"ibm:{name} needs an IBM Quantum account; save one with "
            "QiskitRuntimeService.save_account, or try ibm:fake_torino"
        ) from None
    try:
        return IbmDevice(service.backend(name))
    except QiskitBackendNotFoundError:
        offered = ", ".join(sorted(device.name for device in service.backends())) or "none"
        raise InputError(f"your IBM account has no device {name!r}; it has {offered}") from None


class IbmDevice(QueuedBackend):
    """A batch goes as one job, which is tagged with its token so that `find` knows it."""

    noisy = True
    reads_dynamic = True

    def __init__(self, device: Any) -> None:
        self.device = device
        self.name = f"ibm:{device.name}"
        self.limits = limits_of(device)

    def check(self, program: Program) -> None:
        load_of(Request(program, 1), self.device)

    def expected_errors(self, program: Program) -> float | None:
        return errors_in(program, self.device)

    def bundles(self, requests: Sequence[Request]) -> list[list[int]]:
        return bundled(requests, self.device)

    def submit(self, request: Request, seed: int, token: str) -> str:
        return self.submit_bundle([request], seed, token)

    def submit_bundle(self, requests: Sequence[Request], seed: int, token: str) -> str:
        # Never transient: a job whose answer was lost may be in the queue all the same.
        with vendor_errors(f"cannot send a job to {self.name}"):
            circuits = [transpiled(request, self.device, noisy=True) for request in requests]
            sampler = SamplerV2(self.device, options={"environment": {"job_tags": [_tag(token)]}})
            return str(sampler.run(circuits, shots=requests[0].shots).job_id())

    def find(self, token: str) -> str | None:
        with vendor_errors(f"cannot list the jobs on {self.name}", _is_transient):
            jobs = self.device.service.jobs(limit=1, job_tags=[_tag(token)])
            return str(jobs[0].job_id()) if jobs else None

    def collect(self, job_id: str) -> Result:
        return self.collect_bundle(job_id)[0]

    def collect_bundle(self, job_id: str) -> list[Result]:
        with vendor_errors(f"cannot collect job {job_id} from {self.name}", _is_transient):
            job = self.device.service.job(job_id)
            try:
                return [Result(sampled_counts([circuit])) for circuit in job.result()]
            except _ENDED_WITHOUT_RESULT as error:
                message = f"job {job_id} on {self.name} has no result: {scrub(str(error))}"
                raise JobFailedError(message) from None


def _tag(token: str) -> str:
    return f"qopula-{token}"


def _is_transient(error: BaseException | None) -> bool:
    """The SDK wraps the error of a request in others, which keep it only as their context."""
    while error is not None:
        if isinstance(error, RequestsApiError):
            return bool(error.status_code in (-1, 408, 429) or error.status_code >= 500)
        if isinstance(error, requests.ConnectionError | requests.Timeout):
            return True
        error = error.__cause__ or error.__context__
    return False
