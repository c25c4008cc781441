"""A queueing service kept in a directory, so that it outlives the processes that use it.

As a script: `python -m support.queue_backend DIRECTORY STEP` runs two estimates with a journal,
and kills itself at that step.
"""

import json
import os
import signal
import sys
from pathlib import Path

import numpy as np

from qopula_runtime.backends.base import Limits, QueuedBackend
from qopula_runtime.jobs import Amplified, Request, Result
from qopula_runtime.journal import Journal
from qopula_runtime.session import Session
from support.grover import Coins


class QueueBackend(QueuedBackend):
    name = "queue"
    limits = Limits(shots=100)

    def __init__(self, directory: Path, fatal_step: int | None = None) -> None:
        self._file = directory / "jobs.jsonl"
        self._file.touch()
        self._fatal_step = fatal_step
        self.calls: list[str] = []

    @property
    def jobs(self) -> list[dict]:
        """Every job that was paid for."""
        return [json.loads(line) for line in self._file.read_text().splitlines()]

    def submit(self, request, seed, token):
        self._step("submit")
        job = {"token": token, "counts": self._counts(request, seed)}
        with self._file.open("a") as file:
            file.write(json.dumps(job) + "\n")
        self._step("accepted")
        return str(len(self.jobs) - 1)

    def find(self, token):
        return next((str(i) for i, job in enumerate(self.jobs) if job["token"] == token), None)

    def collect(self, job_id):
        self._step("collect")
        return Result(self.jobs[int(job_id)]["counts"])

    def _counts(self, request, seed):
        probability = request.circuit.problem.probability(request.circuit.power)
        hits = int(np.random.default_rng(seed).binomial(request.shots, probability))
        return {"0": request.shots - hits, "1": hits}

    def _step(self, call: str) -> None:
        if len(self.calls) == self._fatal_step:
            os.kill(os.getpid(), signal.SIGKILL)
        self.calls.append(call)


def two_rounds(session: Session, bias: float) -> list[dict[str, int]]:
    """Four jobs, the last of which depends on the counts of the first three."""
    coins, sampler = Coins(first=bias), session.sampler(f"coins/{bias}")
    first = sampler([Request(Amplified(coins, 0), 150), Request(Amplified(coins, 1), 60)])
    power = 2 + first[1].counts.get("1", 0) % 3
    second = sampler([Request(Amplified(coins, power), 80)])
    return [dict(result.counts) for result in (*first, *second)]


def run(directory: Path, backend: QueueBackend, seed: int | None = 7) -> list:
    with Journal(directory / "journal", "coins", seed) as journal:
        return Session(backend, seed=journal.seed, journal=journal).map(two_rounds, [0.3, 0.6])


if __name__ == "__main__":
    where = Path(sys.argv[1])
    run(where, QueueBackend(where, int(sys.argv[2])))
