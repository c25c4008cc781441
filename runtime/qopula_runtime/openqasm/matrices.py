"""Gates on a few qubits as matrices, and back. A gate's first qubit is its index's highest bit."""

from __future__ import annotations

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from qopula_runtime.openqasm.source import Refusal
from qopula_runtime.openqasm.unitaries import (
    Composite,
    Matrix,
    Phase,
    Step,
    Unitary,
    one_qubit_matrix,
    principal,
)

Dense = NDArray[np.complex128]

_UNITARY_WITHIN = 1e-6
"""Exporters may print a matrix with as few as eight digits."""
_ROUNDING = 1e-14


def from_matrix(name: str, matrix: Dense) -> Composite:
    """The gate as rotations of two basis states at a time, with its phase.

    In the order of a Gray code, neighbours differ in one qubit. So each rotation that clears an
    entry against the one above it is a one-qubit gate under the control of all other qubits.
    """
    size = len(matrix)
    width = size.bit_length() - 1
    if not np.allclose(matrix.conj().T @ matrix, np.eye(size), atol=_UNITARY_WITHIN):
        raise Refusal("this matrix is not unitary")
    states = [index ^ index >> 1 for index in range(size)]
    left = matrix[np.ix_(states, states)].astype(np.complex128)

    def step(turn: NDArray[np.inexact], row: int) -> Step:
        upper, lower = states[row - 1], states[row]
        target = width - (upper ^ lower).bit_length()
        others = (q for q in range(width) if q != target)
        controls = tuple((q, bool(upper >> width - 1 - q & 1)) for q in others)
        ordered = turn if upper < lower else turn[::-1, ::-1]
        return Step(Matrix(*ordered.ravel().tolist()), (target,), controls)

    steps = []
    for column in range(size - 1):
        for row in range(size - 1, column, -1):
            a, b = left[row - 1 : row + 1, column]
            # The last rotation of a column also leaves exactly 1 on the diagonal.
            if abs(b) > _ROUNDING or (row == column + 1 and abs(a - 1) > _ROUNDING):
                turn = np.array([[a, -b.conjugate()], [b, a.conjugate()]]) / math.hypot(
                    abs(a), abs(b)
                )
                left[row - 1 : row + 1] = turn.conj().T @ left[row - 1 : row + 1]
                steps.append(step(turn, row))
    steps.append(step(np.diag(np.exp([0j, 1j * cmath.phase(left[-1, -1])])), size - 1))
    return Composite(name, width, tuple(reversed(steps)))


def fractional_power(gate: Composite, times: int, exponent: float) -> Composite:
    """(gate ** times) ** exponent, with each eigenvalue's phase taken in (-pi, pi]."""
    from scipy.linalg import schur  # slow to import, and few texts need it

    triangle, basis = schur(_matrix(gate, {}), output="complex")
    phases = [principal(cmath.phase(value) * times) * exponent for value in np.diag(triangle)]
    return from_matrix(f"{gate.name}_power", basis * np.exp(1j * np.array(phases)) @ basis.conj().T)


def _matrix(gate: Unitary, known: dict[Composite, Dense]) -> Dense:
    if isinstance(gate, Phase):
        return np.array([[cmath.exp(1j * gate.angle)]])
    if not isinstance(gate, Composite):
        return np.array(one_qubit_matrix(gate), dtype=np.complex128).reshape(2, 2)
    if gate not in known:
        product = np.eye(1 << gate.width, dtype=np.complex128)
        for inner, targets, controls, times in gate.steps:
            factor = np.linalg.matrix_power(_matrix(inner, known), times)
            front = [*(qubit for qubit, _ in controls), *targets]
            axes = np.moveaxis(product.reshape(*[2] * gate.width, -1), front, range(len(front)))
            acted = axes[tuple(int(on) for _, on in controls)]
            acted[...] = (factor @ acted.reshape(len(factor), -1)).reshape(acted.shape)
        known[gate] = product
    return known[gate]
