"""The gates that a text may call without defining them.

`U`, `u2` and `u3` have the phase that Qiskit and Braket give them: the top left entry is real.
That shows only under a control or a fractional power.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from qopula_runtime.openqasm.limits import MAX_MATRIX_QUBITS
from qopula_runtime.openqasm.matrices import from_matrix
from qopula_runtime.openqasm.unitaries import (
    CX,
    IDENTITY,
    SWAP,
    Composite,
    Core,
    Matrix,
    Phase,
    Step,
    Unitary,
    X,
)

MATRIX_GATE = "_qopula_matrix_"
"""With its width after it, a gate whose angles are the real and imaginary parts of its entries."""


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


_H = Core("h", None, Matrix(1, 1, 1, -1).scaled(math.sqrt(0.5)))
_Z = Core("z", None, Matrix(1, 0, 0, -1))
_S = Core("s", None, Matrix(1, 0, 0, 1j))
_T = Core("t", None, _p(math.pi / 4))
_Y = Matrix(0, -1j, 1j, 0)
_SX = Matrix(1 + 1j, 1 - 1j, 1 - 1j, 1 + 1j).scaled(0.5)


def _rzz(angle: float) -> Composite:
    return Composite("rzz", 2, (CX, Step(_rz(angle), (1,)), CX))


def _rxx(angle: float) -> Composite:
    return Composite("rxx", 2, (CX, Step(_rx(angle), (0,)), CX))


def _rccx() -> Composite:
    """A Toffoli up to relative phases."""
    h, t, tdg = Step(_H, (2,)), Step(_T, (2,)), Step(_T, (2,), times=-1)
    first, second = (Step(X, (2,), ((control, True),)) for control in (0, 1))
    return Composite("rccx", 3, (h, t, second, tdg, first, t, second, tdg, h))


def _rc3x() -> Composite:
    """X under three controls, up to relative phases."""
    h, t, tdg = Step(_H, (3,)), Step(_T, (3,)), Step(_T, (3,), times=-1)
    first, second, third = (Step(X, (3,), ((control, True),)) for control in range(3))
    end = (h, t, third, tdg, h)
    return Composite("rc3x", 4, (*end, *(first, t, second, tdg) * 2, *end))


def _turned(name: str, gate: Unitary, first: float, second: float) -> Composite:
    """A two-qubit gate, with each qubit's x axis turned about z by its own angle."""
    there = (Step(_rz(-first), (0,)), Step(_rz(-second), (1,)))
    back = (Step(_rz(first), (0,)), Step(_rz(second), (1,)))
    return Composite(name, 2, (*there, Step(gate, (0, 1)), *back))


def _ms(first: float, second: float, angle: float = math.pi / 2) -> Composite:
    return _turned("ms", _rxx(angle), first, second)


def _ryy(angle: float) -> Composite:
    return _turned("ryy", _rxx(angle), math.pi / 2, math.pi / 2)


def _xy(angle: float) -> Composite:
    return Composite("xy", 2, (CX, Step(_rx(-angle), (0,), ((1, True),)), CX))


def _pswap(angle: float) -> Composite:
    return Composite("pswap", 2, (Step(SWAP, (0, 1)), CX, Step(_p(angle), (1,)), CX))


def _prx(angle: float, axis: float) -> Matrix:
    return _u(angle, axis - math.pi / 2, math.pi / 2 - axis)


def _phase_on(first: bool, second: bool) -> BuiltIn:
    """A phase on one basis state of two qubits."""
    state = ((0, first), (1, second))
    return BuiltIn(1, 0, lambda angle: Composite("phase_on", 2, (Step(Phase(angle), (), state),)))


def _given(*parts: float) -> Composite:
    entries = np.array(parts[::2]) + 1j * np.array(parts[1::2])
    return from_matrix("matrix", entries.reshape(math.isqrt(entries.size), -1))


_ECR = Composite(
    "ecr",
    2,
    (
        Step(_rz(math.pi / 2), (0,)),
        Step(_rx(math.pi / 2), (1,)),
        CX,
        Step(X, (0,)),
        Step(Phase(math.pi / 4), ()),
    ),
)


class BuiltIn(NamedTuple):
    parameters: int
    controls: int
    build: Callable[..., Unitary]
    optional: int = 0
    """How many of the last parameters may be left out."""


def _fixed(gate: Unitary, controls: int = 0) -> BuiltIn:
    return BuiltIn(0, controls, lambda: gate)


BUILT_IN: Mapping[str, BuiltIn] = {
    "gphase": BuiltIn(1, 0, Phase),
    # stdgates.inc
    **dict.fromkeys(("id", "i"), _fixed(IDENTITY)),
    **{gate.name: _fixed(gate) for gate in (X, _H, _Z, _S, _T)},
    "y": _fixed(_Y),
    **dict.fromkeys(("sx", "v"), _fixed(_SX)),
    **dict.fromkeys(("sdg", "si"), _fixed(_S.matrix.adjoint())),
    **dict.fromkeys(("tdg", "ti"), _fixed(_T.matrix.adjoint())),
    "rx": BuiltIn(1, 0, _rx),
    "ry": BuiltIn(1, 0, _ry),
    "rz": BuiltIn(1, 0, _rz),
    **dict.fromkeys(("p", "phase", "u1", "phaseshift"), BuiltIn(1, 0, _p)),
    "u2": BuiltIn(2, 0, lambda phi, lam: _u(math.pi / 2, phi, lam)),
    **dict.fromkeys(("U", "u", "u3"), BuiltIn(3, 0, _u)),
    **dict.fromkeys(("cx", "CX", "cnot"), _fixed(X, 1)),
    **dict.fromkeys(("ccx", "ccnot"), _fixed(X, 2)),
    "cy": _fixed(_Y, 1),
    "cz": _fixed(_Z, 1),
    "ch": _fixed(_H, 1),
    "crx": BuiltIn(1, 1, _rx),
    "cry": BuiltIn(1, 1, _ry),
    "crz": BuiltIn(1, 1, _rz),
    **dict.fromkeys(("cp", "cphase", "cu1", "cphaseshift"), BuiltIn(1, 1, _p)),
    "cu": BuiltIn(4, 1, _u),
    "swap": _fixed(SWAP),
    "cswap": _fixed(SWAP, 1),
    # qelib1.inc, of OpenQASM 2
    **dict.fromkeys(("sxdg", "vi"), _fixed(_SX.adjoint())),
    **dict.fromkeys(("csx", "cv"), _fixed(_SX, 1)),
    "cu3": BuiltIn(3, 1, _u),
    "rccx": _fixed(_rccx()),
    "c3x": _fixed(X, 3),
    "c4x": _fixed(X, 4),
    "c3sqrtx": _fixed(_SX, 3),
    **dict.fromkeys(("rc3x", "rcccx"), _fixed(_rc3x())),
    "u0": BuiltIn(1, 0, lambda _: IDENTITY),
    **dict.fromkeys(("rxx", "xx"), BuiltIn(1, 0, _rxx)),
    **dict.fromkeys(("rzz", "zz"), BuiltIn(1, 0, _rzz)),
    # Braket's own, beside its names for those above
    **dict.fromkeys(("ryy", "yy"), BuiltIn(1, 0, _ryy)),
    "xy": BuiltIn(1, 0, _xy),
    "iswap": _fixed(_xy(math.pi)),
    "pswap": BuiltIn(1, 0, _pswap),
    "ecr": _fixed(_ECR),
    "cphaseshift00": _phase_on(False, False),
    "cphaseshift01": _phase_on(False, True),
    "cphaseshift10": _phase_on(True, False),
    "prx": BuiltIn(2, 0, _prx),
    "gpi": BuiltIn(1, 0, lambda axis: _prx(math.pi, axis).scaled(1j)),
    "gpi2": BuiltIn(1, 0, lambda axis: _prx(math.pi / 2, axis)),
    "ms": BuiltIn(3, 0, _ms, optional=1),
    **{
        f"{MATRIX_GATE}{width}": BuiltIn(2 * 4**width, 0, _given)
        for width in range(1, MAX_MATRIX_QUBITS + 1)
    },
}
