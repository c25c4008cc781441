"""What an estimator would ask for, if the counts were those of a planning value."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qopula_runtime.estimators.base import Goal
from qopula_runtime.estimators.registry import estimate
from qopula_runtime.jobs import AmplitudeProblem, PhaseEstimation, Request, Result
from qopula_runtime.simulator.shots import amplified_counts, phase_counts

# Enough for a mean that is good to an eighth, and to show how soon a lucky run may end.
_RUNS = 8


def rehearse(
    name: str, problem: AmplitudeProblem, amplitude: float, goal: Goal
) -> list[list[Request]]:
    """The requests of a few runs, or of one if they do not depend on counts. No circuit is built.

    Unlike `predict`, it shows each circuit's own shots, which a device rounds up or splits.
    """
    rng = np.random.default_rng(0)
    amplitude = min(max(amplitude, 0.0), 1.0)
    batches: list[Sequence[Request]] = []

    def draw(request: Request) -> Result:
        if isinstance(request.circuit, PhaseEstimation):
            bits = request.circuit.bits
            counts = phase_counts(amplitude, bits, request.shots, rng)
        else:
            bits, counts = 1, amplified_counts(amplitude, request.power, request.shots, rng)
        return Result({f"{outcome:0{bits}b}": count for outcome, count in counts.items()})

    def sampler(requests: Sequence[Request]) -> list[Result]:
        batches.append(requests)
        return [draw(request) for request in requests]

    runs = []
    for _ in range(_RUNS):
        batches.clear()
        estimate(name, problem, goal, sampler)
        runs.append([request for batch in batches for request in batch])
        if len(batches) == 1:
            break
    return runs
