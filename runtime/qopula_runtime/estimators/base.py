"""What every amplitude estimator takes and gives."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from qopula_runtime.jobs import Request, Result

Sampler = Callable[[Sequence[Request]], Sequence[Result]]
"""Runs one batch of requests, and gives their results in order."""


@dataclass(frozen=True)
class Goal:
    """Stop once the amplitude is known to `epsilon`, or not to be within `margin` of `boundary`.

    The interval may miss with probability `failure`. `guess` is a planning value: it may shape
    the schedule, never the answer or its validity. `max_power` caps the depth of a circuit.
    `noisy` says that the backend is a device, or a simulation of one. It charges for at least
    `least_shots` of each circuit, and one estimate may take `most_shots` in all.
    """

    epsilon: float
    failure: float = 0.05
    boundary: float | None = None
    guess: float | None = None
    max_power: int | None = None
    noisy: bool = False
    least_shots: int = 1
    most_shots: int | None = None
    margin: float = 0.0

    def excludes(self, low: float, high: float) -> bool:
        """Whether this interval settles the test against the boundary."""
        if self.boundary is None:
            return False
        return high < self.boundary - self.margin or self.boundary + self.margin < low

    def edge(self, amplitude: float) -> float | None:
        """The point within the margin of the boundary that is nearest to this amplitude."""
        if self.boundary is None:
            return None
        return min(max(amplitude, self.boundary - self.margin), self.boundary + self.margin)


@dataclass(frozen=True)
class Effort:
    """Grover iterates over all shots, shots, circuits sent, and the highest power among them."""

    queries: int = 0
    shots: int = 0
    circuits: int = 0
    deepest: int = 0

    def __add__(self, other: Effort) -> Effort:
        return Effort(
            self.queries + other.queries,
            self.shots + other.shots,
            self.circuits + other.circuits,
            max(self.deepest, other.deepest),
        )


@dataclass(frozen=True)
class Estimate:
    """An amplitude and its interval, which includes any error of a sampled simulation.

    `trouble` says why the interval cannot be trusted, as when counts do not fit the model.
    `simulation_limited` says that a sampled simulation fell short of the accuracy asked of it, so
    more shots would not remove that part of the interval.
    """

    value: float
    low: float
    high: float
    effort: Effort
    simulation: Literal["exact", "sampled"] | None = None
    trouble: str | None = None
    simulation_limited: bool = False
