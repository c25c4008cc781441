"""What every backend is: it takes OpenQASM 3 and shots, returns counts, and states its limits."""

from __future__ import annotations

import uuid
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from qopula_runtime.errors import BackendError
from qopula_runtime.jobs import Request, Result
from qopula_runtime.program import Program


@dataclass(frozen=True)
class Limits:
    """The most that one job may hold; None where there is no limit.

    `gates` counts with every definition expanded, and `bytes` is the size of the text sent.
    A job of fewer than `least_shots` is sent with that many.
    """

    qubits: int | None = None
    gates: int | None = None
    bytes: int | None = None
    shots: int | None = None
    least_shots: int = 1


@dataclass(frozen=True)
class Tariff:
    """The price that a device states: US dollars for each `unit`, such as a shot or a minute."""

    dollars: float
    unit: str


class TransientError(BackendError):
    """A call failed in a way that may pass, and repeating it cannot pay for a job twice."""


class JobFailedError(BackendError):
    """The service says that a job ended without a result, so there is nothing left to collect."""


class Backend(ABC):
    """A simulator or a device.

    `noisy` marks a device, or a simulation of one. `remote` marks one whose jobs leave this
    machine and may cost money. `runs_iterates` is False for a simulator that runs A alone and
    works out the law of Q^m A: no amplified program is emitted for it, and `run` checks the
    limits itself. `reads_dynamic` marks one that takes text with resets, conditions, or gates
    after a measurement, and `reads_any_text` one that gets a user's text unread and unchecked.
    `rehearses` holds the limits of the paid device that a local copy stands for.
    """

    name: str
    limits: Limits = Limits()
    noisy: bool = False
    remote: bool = False
    runs_iterates: bool = True
    reads_dynamic: bool = False
    reads_any_text: bool = False
    rehearses: Limits | None = None
    tariff: Tariff | None = None

    @abstractmethod
    def run(self, request: Request, seed: int) -> Result:
        """Counts with bit 0 rightmost. A simulator gives the same counts for the same seed."""

    def source(self, program: Program) -> str:
        """The text that is sent for a program, and that `limits.bytes` applies to."""
        return program.text

    def check(self, program: Program) -> None:  # noqa: B027
        """Raise InputError for a program that `limits` allows but that cannot be run."""

    def native_gates(self, program: Program) -> int | None:
        """The gates that `limits.gates` applies to, if the backend respells a program."""
        return None

    def expected_errors(self, program: Program) -> float | None:
        """The mean number of gates that fail in one shot, if the device states its error rates."""
        return None


class QueuedBackend(Backend):
    """A backend whose jobs have ids, so that another process can collect them later.

    Each job gets a unique token before it is sent. If the sender dies before it learns the id,
    the token is what keeps the job from being paid for twice: either `find` gives the id, or
    the service takes a second `submit` of that token as the same job.

    A service that takes several circuits as one job also overrides the three `bundle` methods.
    """

    remote = True

    @abstractmethod
    def submit(self, request: Request, seed: int, token: str) -> str:
        """Send one job and give its id. Raise TransientError only if sending again is safe."""

    @abstractmethod
    def collect(self, job_id: str) -> Result:
        """Wait for a job's counts. Raise JobFailedError if it has ended without any."""

    def find(self, token: str) -> str | None:
        """The id of the job that was sent with this token, if the service can tell."""
        return None

    def bundles(self, requests: Sequence[Request]) -> list[list[int]]:
        """The indices of the requests, in groups that each go as one job."""
        return [[index] for index in range(len(requests))]

    def submit_bundle(self, requests: Sequence[Request], seed: int, token: str) -> str:
        """As `submit`, for one of those groups."""
        (request,) = requests
        return self.submit(request, seed, token)

    def collect_bundle(self, job_id: str) -> list[Result]:
        """As `collect`, with a result for each of the job's requests."""
        return [self.collect(job_id)]

    def run(self, request: Request, seed: int) -> Result:
        return self.collect(self.submit(request, seed, uuid.uuid4().hex))
