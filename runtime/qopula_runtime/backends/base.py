"""What every backend is: it takes OpenQASM 3 and shots, returns counts, and states its limits."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

from qopula_runtime.errors import BackendError
from qopula_runtime.jobs import Request, Result


@dataclass(frozen=True)
class Limits:
    """The most that one job may hold; None where there is no limit.

    `gates` counts with every definition expanded, and `bytes` is the size of the text sent.
    """

    qubits: int | None = None
    gates: int | None = None
    bytes: int | None = None
    shots: int | None = None


class TransientError(BackendError):
    """A call failed in a way that may pass, and repeating it cannot pay for a job twice."""


class JobFailedError(BackendError):
    """The service says that a job ended without a result, so there is nothing left to collect."""


class Backend(ABC):
    """A simulator or a device.

    `noisy` marks a device, or a simulation of one. `remote` marks one whose jobs leave this
    machine and may cost money. `runs_iterates` is False for a simulator that runs A alone and
    works out the law of Q^m A: no amplified program is emitted for it, and `run` checks the
    limits itself.
    """

    name: str
    limits: Limits = Limits()
    noisy: bool = False
    remote: bool = False
    runs_iterates: bool = True

    @abstractmethod
    def run(self, request: Request, seed: int) -> Result:
        """Counts with bit 0 rightmost. A simulator gives the same counts for the same seed."""

    def check(self, request: Request) -> None:  # noqa: B027
        """Raise InputError for a request that `limits` allows but that cannot be run."""


class QueuedBackend(Backend):
    """A backend whose jobs have ids, so that another process can collect them later."""

    remote = True

    @abstractmethod
    def submit(self, request: Request, seed: int) -> str:
        """Send one job and give its id. Raise TransientError only if sending again is safe."""

    @abstractmethod
    def collect(self, job_id: str) -> Result:
        """Wait for a job's counts. Raise JobFailedError if it has ended without any."""

    def run(self, request: Request, seed: int) -> Result:
        return self.collect(self.submit(request, seed))
