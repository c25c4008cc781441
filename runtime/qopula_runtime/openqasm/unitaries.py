"""The built-in gates as matrices, and user gates as steps over them. Every phase is kept.

`U`, `u2` and `u3` have the phase that Qiskit gives them: the top left entry is real. That shows
only under a control or a fractional power.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Mapping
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


def one_qubit_matrix(gate: Matrix | Core | Composite) -> Matrix:
    return gate if isinstance(gate, Matrix) else gate.matrix


def _u(theta: float, phi: float, lam: float, gamma: float = 0.0) -> Matrix:
    cos, sin = math.cos(theta / 2), math.sin(theta / 2)
    left, right = cmath.exp(1j * phi), cmath.exp(1j * lam)
    return Matrix(cos, -right * sin, left * sin, left * right * cos).scaled(cmath.exp(1j * gamma))


def _p(angle: float) -> Matrix:
    return Matrix(1, 0, 0, cmath.exp(1j * angle))


def _rx(angle: float) -> Matrix:
    cos, sin = math.cos(angle / 2), -1j * math.sin(angle / 2)
    return Matrix(cos, sin, sin, cos)


def _ry(angle: float) -> Core:
    return Core("ry", angle, _u(angle, 0, 0))


def _rz(angle: float) -> Core:
    return Core("rz", angle, _u(0, 0, angle, -angle / 2))


IDENTITY = Matrix(1, 0, 0, 1)
_X = Core("x", None, Matrix(0, 1, 1, 0))
_H = Core("h", None, Matrix(1, 1, 1, -1).scaled(math.sqrt(0.5)))
_Z = Core("z", None, Matrix(1, 0, 0, -1))
_S = Core("s", None, Matrix(1, 0, 0, 1j))
_T = Core("t", None, _p(math.pi / 4))
_Y = Matrix(0, -1j, 1j, 0)
_SX = Matrix(1 + 1j, 1 - 1j, 1 - 1j, 1 + 1j).scaled(0.5)
_CX = Step(_X, (1,), ((0, True),))
SWAP = Composite("swap", 2, (_CX, Step(_X, (0,), ((1, True),)), _CX))


def _rzz(angle: float) -> Composite:
    return Composite("rzz", 2, (_CX, Step(_rz(angle), (1,)), _CX))


def _rxx(angle: float) -> Composite:
    return Composite("rxx", 2, (_CX, Step(_rx(angle), (0,)), _CX))


def _rccx() -> Composite:
    """A Toffoli up to relative phases."""
    h, t, tdg = Step(_H, (2,)), Step(_T, (2,)), Step(_T, (2,), times=-1)
    first, second = (Step(_X, (2,), ((control, True),)) for control in (0, 1))
    return Composite("rccx", 3, (h, t, second, tdg, first, t, second, tdg, h))


class BuiltIn(NamedTuple):
    parameters: int
    controls: int
    build: Callable[..., Unitary]


def _fixed(gate: Unitary, controls: int = 0) -> BuiltIn:
    return BuiltIn(0, controls, lambda: gate)


BUILT_IN: Mapping[str, BuiltIn] = {
    "gphase": BuiltIn(1, 0, Phase),
    # stdgates.inc
    "id": _fixed(IDENTITY),
    **{gate.name: _fixed(gate) for gate in (_X, _H, _Z, _S, _T)},
    "y": _fixed(_Y),
    "sx": _fixed(_SX),
    "sdg": _fixed(_S.matrix.adjoint()),
    "tdg": _fixed(_T.matrix.adjoint()),
    "rx": BuiltIn(1, 0, _rx),
    "ry": BuiltIn(1, 0, _ry),
    "rz": BuiltIn(1, 0, _rz),
    **dict.fromkeys(("p", "phase", "u1"), BuiltIn(1, 0, _p)),
    "u2": BuiltIn(2, 0, lambda phi, lam: _u(math.pi / 2, phi, lam)),
    **dict.fromkeys(("U", "u", "u3"), BuiltIn(3, 0, _u)),
    **dict.fromkeys(("cx", "CX", "cnot"), _fixed(_X, 1)),
    **dict.fromkeys(("ccx", "ccnot"), _fixed(_X, 2)),
    "cy": _fixed(_Y, 1),
    "cz": _fixed(_Z, 1),
    "ch": _fixed(_H, 1),
    "crx": BuiltIn(1, 1, _rx),
    "cry": BuiltIn(1, 1, _ry),
    "crz": BuiltIn(1, 1, _rz),
    **dict.fromkeys(("cp", "cphase", "cu1"), BuiltIn(1, 1, _p)),
    "cu": BuiltIn(4, 1, _u),
    "swap": _fixed(SWAP),
    "cswap": _fixed(SWAP, 1),
    # qelib1.inc, of OpenQASM 2
    "sxdg": _fixed(_SX.adjoint()),
    "csx": _fixed(_SX, 1),
    "cu3": BuiltIn(3, 1, _u),
    "rccx": _fixed(_rccx()),
    "c3x": _fixed(_X, 3),
    "c4x": _fixed(_X, 4),
    "c3sqrtx": _fixed(_SX, 3),
    "rxx": BuiltIn(1, 0, _rxx),
    "rzz": BuiltIn(1, 0, _rzz),
}
