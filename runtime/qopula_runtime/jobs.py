"""What passes between an estimator and a backend."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Protocol

from qopula_runtime.program import Program


class AmplitudeProblem(Protocol):
    """The programs of one amplitude a = P(flag = 1) = sin^2(theta)."""

    def amplified(self, power: int) -> Program:
        """Q^power A, measuring the flag alone."""

    def phase_estimation(self, bits: int) -> Program:
        """Phase estimation of Q. The outcome y, bit 0 lowest, estimates sin^2(pi y / 2^bits)."""


@dataclass(frozen=True, eq=False)
class Amplified:
    """Q^power A, emitted only when a backend asks for it."""

    problem: AmplitudeProblem
    power: int

    @cached_property
    def program(self) -> Program:
        return self.problem.amplified(self.power)


@dataclass(frozen=True, eq=False)
class PhaseEstimation:
    """Phase estimation on `bits` qubits, emitted only when a backend asks for it."""

    problem: AmplitudeProblem
    bits: int

    @cached_property
    def program(self) -> Program:
        return self.problem.phase_estimation(self.bits)

    @property
    def power(self) -> int:
        """The Grover iterates in one shot."""
        return (1 << self.bits) - 1


@dataclass(frozen=True)
class Request:
    """A circuit (a str is any OpenQASM 3 text) and its shots.

    `accuracy` is how closely a simulator that samples branches should know the amplitude, and
    `failure` the chance that it may miss. It need not know it so closely if it lies well outside
    `boundary`, the range that a test must leave out. All three stay the same over one estimate.
    """

    circuit: Amplified | PhaseEstimation | Program | str
    shots: int
    accuracy: float = 1e-3
    failure: float = 0.01
    boundary: tuple[float, float] = (0.0, 1.0)

    @property
    def power(self) -> int:
        """The Grover iterates in one shot; 0 for a circuit that is not of an amplitude."""
        return self.circuit.power if isinstance(self.circuit, Amplified | PhaseEstimation) else 0


@dataclass(frozen=True)
class Result:
    """Counts, with bit 0 rightmost.

    `simulation` is set where shots were drawn from a simulated amplitude and Q was not run.
    `simulation_error` bounds how far that amplitude may be from the program's true one.
    """

    counts: Mapping[str, int]
    simulation: Literal["exact", "sampled"] | None = None
    simulation_error: float = 0.0
