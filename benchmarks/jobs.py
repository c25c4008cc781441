"""What a model's job costs: on paper, and in real runs on the embedded backend."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import cast

from qopula import Model, ResourceReport, resources
from qopula.circuit.counts import count
from qopula.driver.results import RunResult
from qopula.driver.stages import run_job
from qopula.lower.amplitude import AmplitudeCircuit
from qopula.schedule.job import plan_job
from qopula_runtime.jobs import Amplified, Request
from qopula_runtime.session import Session

MODELS = Path(__file__).parent / "models"
EXAMPLES = Path(__file__).parents[1] / "examples"

Price = Callable[[AmplitudeCircuit], tuple[int, int]]
"""The gates of A, and those of one iterate."""


def costed(model: Model) -> ResourceReport:
    """`qopula resources`, without its machines and its plans at other tolerances."""
    return resources(model, physical=False, curve="none")


def t_gates(report: ResourceReport) -> str:
    return f"{report.total.t_count:.2e}{', tolerance missed' if report.tolerance_missed else ''}"


def cx(circuit: AmplitudeCircuit) -> tuple[int, int]:
    return count(circuit.state).cx_equivalent, count(circuit.iterate).cx_equivalent


@dataclass(frozen=True)
class Run:
    """A result, with all that the backend was asked for."""

    result: RunResult
    requests: Sequence[Request]

    @property
    def circuits(self) -> list[AmplitudeCircuit]:
        """The circuit of each request."""
        return [cast(AmplitudeCircuit, cast(Amplified, r.circuit).problem) for r in self.requests]

    def gates(self, price: Price) -> int:
        """Over every shot of the run."""
        prices = {circuit: price(circuit) for circuit in set(self.circuits)}
        return sum(
            request.shots * (prices[circuit][0] + request.power * prices[circuit][1])
            for request, circuit in zip(self.requests, self.circuits, strict=True)
        )


def runs(model: Model, seeds: int) -> Iterator[Run]:
    """As `qopula.run` for each seed, with the plan made once."""
    job, requests = plan_job(model), list[Request]()
    for seed in range(seeds):
        requests.clear()
        session = Session("embedded", seed=seed, on_result=lambda _, asked: requests.append(asked))
        yield Run(run_job(job, session), tuple(requests))
