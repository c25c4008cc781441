"""One-qubit gates under any number of controls, in core gates and with no extra qubit.

Each is exact up to a global phase. The constructions are those of Barenco et al., "Elementary
gates for quantum computation": linear in the controls for a rotation, quadratic for a phase.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator

from qopula_runtime.openqasm.unitaries import Matrix, principal
from qopula_runtime.program import Call

Qubits = tuple[int, ...]

_ROUNDING = 1e-15


def controlled(matrix: Matrix, controls: Qubits, target: int, idle: Qubits) -> Iterator[Call]:
    """`matrix` on `target` where all controls are 1. Idle qubits are borrowed and restored."""
    if _near(matrix, Matrix(0, 1, 1, 0)):
        yield from flip(controls, target, idle)
        return
    if _near(matrix, Matrix(1, 0, 0, -1)) and len(controls) < 2:
        yield Call("cz" if controls else "z", (*controls, target))
        return
    phase, (a, _, c, _) = matrix.special()
    # The special part is rz(last) ry(tilt) rz(first).
    if abs(a.imag) < _ROUNDING and abs(c.imag) < _ROUNDING:
        first, tilt, last = 0.0, 2 * math.atan2(c.real, a.real), 0.0
    elif abs(c) < _ROUNDING:
        first, tilt, last = 0.0, 0.0, -2 * cmath.phase(a)
    else:
        tilt = 2 * math.atan2(abs(c), abs(a))
        first, last = -cmath.phase(a) - cmath.phase(c), cmath.phase(c) - cmath.phase(a)
    if 0 < len(controls) <= 2 and (first or last) and tilt:
        yield from _turn("rz", (first - last) / 2, (), target)
        yield from flip(controls, target, ())
        yield from _turn("rz", -(first + last) / 2, (), target)
        yield from _turn("ry", -tilt / 2, (), target)
        yield from flip(controls, target, ())
        yield from _turn("ry", tilt / 2, (), target)
        yield from _turn("rz", last, (), target)
    else:
        for axis, angle in (("rz", first), ("ry", tilt), ("rz", last)):
            yield from _turn(axis, angle, controls, target)
    yield from shift_phase(phase, controls)


def shift_phase(angle: float, qubits: Qubits) -> Iterator[Call]:
    """The factor exp(i angle) where all of `qubits` are 1."""
    angle = principal(angle)
    while qubits:
        yield from _turn("rz", angle, qubits[:-1], qubits[-1])
        angle, qubits = angle / 2, qubits[:-1]


def flip(controls: Qubits, target: int, idle: Qubits) -> Iterator[Call]:
    """X on `target` where all controls are 1."""
    count = len(controls)
    if count <= 2:
        yield Call("c" * count + "x", (*controls, target))
    elif len(idle) >= count - 2:
        chain = (*idle[: count - 2], target)
        rungs = [Call("ccx", (controls[i + 2], chain[i], chain[i + 1])) for i in range(count - 2)]
        base = Call("ccx", (controls[0], controls[1], chain[0]))
        for ladder in (rungs, rungs[:-1]):
            yield from (*reversed(ladder), base, *ladder)
    elif idle:
        low, high = controls[: (count + 1) // 2], controls[(count + 1) // 2 :]
        for _ in range(2):
            yield from flip(low, idle[0], (*high, target))
            yield from flip((*high, idle[0]), target, low)
    else:
        yield Call("h", (target,))
        yield from shift_phase(math.pi, (*controls, target))
        yield Call("h", (target,))


def _turn(axis: str, angle: float, controls: Qubits, target: int) -> Iterator[Call]:
    if abs(angle) < _ROUNDING:
        return
    if not controls:
        yield Call(axis, (target,), angle)
        return
    # A flip reverses the turns that follow it, so they add up only where every flip acts.
    half = len(controls) // 2
    low, high = controls[:half], controls[half:]
    flips = [(controls, ())] * 2 if len(controls) <= 2 else [(low, high), (high, low)] * 2
    for index, (group, idle) in enumerate(flips):
        yield Call(axis, (target,), (-1) ** index * angle / len(flips))
        yield from flip(group, target, idle)


def _near(left: Matrix, right: Matrix) -> bool:
    return all(abs(one - other) < _ROUNDING for one, other in zip(left, right, strict=True))
