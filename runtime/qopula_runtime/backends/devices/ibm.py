"""IBM Quantum devices, through SamplerV2."""

from __future__ import annotations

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
from qopula_runtime.backends.devices.qiskit_backend import limits_of, transpiled
from qopula_runtime.backends.failures import scrub, vendor_errors
from qopula_runtime.backends.qiskit_circuits import sampled_counts, sampler_circuit
from qopula_runtime.errors import InputError
from qopula_runtime.jobs import Request, Result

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
    """Each job is tagged with its token, by which `find` knows it."""

    noisy = True
    reads_dynamic = True

    def __init__(self, device: Any) -> None:
        self.device = device
        self.name = f"ibm:{device.name}"
        self.limits = limits_of(device, remote=True, noisy=True)

    def submit(self, request: Request, seed: int, token: str) -> str:
        # Never transient: a job whose answer was lost may be in the queue all the same.
        with vendor_errors(f"cannot send a job to {self.name}"):
            circuit = sampler_circuit(transpiled(request, self.device, noisy=True))
            sampler = SamplerV2(self.device, options={"environment": {"job_tags": [_tag(token)]}})
            return str(sampler.run([circuit], shots=request.shots).job_id())

    def find(self, token: str) -> str | None:
        with vendor_errors(f"cannot list the jobs on {self.name}", _is_transient):
            jobs = self.device.service.jobs(limit=1, job_tags=[_tag(token)])
            return str(jobs[0].job_id()) if jobs else None

    def collect(self, job_id: str) -> Result:
        with vendor_errors(f"cannot collect job {job_id} from {self.name}", _is_transient):
            job = self.device.service.job(job_id)
            try:
                return Result(sampled_counts(job.result()))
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
