"""Gates as matrices, and user gates as steps over them. Every phase is kept."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple


class Matrix(NamedTuple):
    """A one-qubit gate, [[a, b], [c, d]]."""

    a: complex
    b: complex
    c: complex
    d: complex

    def after(self, other: Matrix) -> Matrix:
        (a, b, c, d), (e, f, g, h) = self, other
        return Matrix(a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h)

    def scaled(self, factor: complex) -> Matrix:
        return Matrix(*(entry * factor for entry in self))

    def adjoint(self) -> Matrix:
        return Matrix(*(entry.conjugate() for entry in (self.a, self.c, self.b, self.d)))

    def special(self) -> tuple[float, Matrix]:
        """The phase, and the matrix of determinant 1 that it multiplies."""
        phase = cmath.phase(self.a * self.d - self.b * self.c) / 2
        return phase, self.scaled(cmath.exp(-1j * phase))

    def power(self, exponent: float) -> Matrix:
        """The principal power: each eigenvalue's phase is taken in (-pi, pi]."""
        phase, (a, _, c, _) = self.special()
        sine = math.hypot(a.imag, abs(c))
        turn = math.atan2(sine, a.real)
        upper, lower = (
            cmath.exp(1j * exponent * principal(phase + sign * turn)) for sign in (1, -1)
        )
        # The axis of the rotation, as a Hermitian matrix with eigenvalues 1 and -1.
        z, xy = (a.imag / sine, -1j * c / sine) if sine else (1.0, 0j)
        mean, half = (upper + lower) / 2, (upper - lower) / 2
        return Matrix(mean + half * z, half * xy.conjugate(), half * xy, mean - half * z)


def principal(angle: float) -> float:
    """The same angle in (-pi, pi]. One that only rounding keeps from pi is taken as pi."""
    angle = math.remainder(angle, math.tau)
    return math.pi if angle < -math.pi + 1e-12 else angle


class Phase(NamedTuple):
    """`gphase`: a gate on no qubits, which matters once it is controlled."""

    angle: float


@dataclass(frozen=True, eq=False)
class Composite:
    """A gate made of steps, with values given to its parameters."""

    name: str
    width: int
    steps: tuple[Step, ...]

    @cached_property
    def matrix(self) -> Matrix:
        """Of a composite on one qubit."""
        product = IDENTITY
        for gate, _, controls, times in self.steps:
            if isinstance(gate, Phase):
                factor = cmath.exp(1j * gate.angle * times)
                on_zero, on_one = (all(on == bit for _, on in controls) for bit in (False, True))
                matrix = Matrix(factor if on_zero else 1, 0, 0, factor if on_one else 1)
            else:
                matrix = one_qubit_matrix(gate).power(times)
            product = matrix.after(product)
        return product


class Core(NamedTuple):
    """A one-qubit core gate, which stays as it is written unless it is modified."""

    name: str
    angle: float | None
    matrix: Matrix


Unitary = Matrix | Core | Phase | Composite


class Step(NamedTuple):
    gate: Unitary
    targets: tuple[int, ...]
    controls: tuple[tuple[int, bool], ...] = ()
    """Each control qubit, and the value at which the gate acts."""
    times: int = 1
    """Negative for the inverse."""

    @property
    def qubits(self) -> tuple[int, ...]:
        return (*[qubit for qubit, _ in self.controls], *self.targets)

    def moved(self, place: Callable[[int], int]) -> Step:
        controls = tuple([(place(qubit), on) for qubit, on in self.controls])
        return Step(self.gate, tuple(map(place, self.targets)), controls, self.times)


def one_qubit_matrix(gate: Matrix | Core | Composite) -> Matrix:
    return gate if isinstance(gate, Matrix) else gate.matrix


IDENTITY = Matrix(1, 0, 0, 1)
X = Core("x", None, Matrix(0, 1, 1, 0))
CX = Step(X, (1,), ((0, True),))
SWAP = Composite("swap", 2, (CX, Step(X, (0,), ((1, True),)), CX))
