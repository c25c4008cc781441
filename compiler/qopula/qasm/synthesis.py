"""Rotations as Clifford and T gates, by Qiskit's implementation of Ross and Selinger (2016)."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from qopula.circuit.counts import eighths
from qopula_runtime.errors import InputError

FINEST = 2.0**-40
"""Below this error, rounding in the angle and in the check of its gates would take over."""

INSTALL = (
    "synthesising rotations needs Qiskit 2.3 or later; "
    'in Qopula\'s checkout, run: pip install ".[qiskit]"'
)

_EIGHTH = cmath.exp(1j * math.pi / 4)
MATRICES = {
    "h": np.array([[1, 1], [1, -1]]) / math.sqrt(2),
    "x": np.array([[0, 1], [1, 0]]),
    "z": np.diag([1, -1]),
    "s": np.diag([1, 1j]),
    "sdg": np.diag([1, -1j]),
    "t": np.diag([1, _EIGHTH]),
    "tdg": np.diag([1, 1 / _EIGHTH]),
}
"""The gates that a rotation is made of."""

_AXES = {"ry": np.array([[0, -1j], [1j, 0]]), "rz": MATRICES["z"]}
_INVERSES = {"s": "sdg", "sdg": "s", "t": "tdg", "tdg": "t"}
_TURNS = ((), ("t",), ("s",), ("s", "t"), ("z",), ("z", "t"), ("sdg",), ("tdg",))
"""rz of each multiple of pi/4."""
_ATTEMPTS = 8


class Word(NamedTuple):
    """Gates in the order applied. `error` is their distance from the rotation."""

    gates: tuple[str, ...]
    error: float

    @property
    def t_gates(self) -> int:
        return self.gates.count("t") + self.gates.count("tdg")


def synthesise(gate: str, angle: float, error: float) -> Word:
    """`ry` or `rz` within `error`, up to a phase. Opposite angles give exact inverses."""
    gates, distance = _about_z(abs(angle), max(error, FINEST))
    if angle < 0:
        gates = inverted(gates)
    return Word(("sdg", "h", *gates, "h", "s") if gate == "ry" and gates else gates, distance)


def inverted(gates: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(_INVERSES.get(name, name) for name in reversed(gates))


def expected_t_gates(error: float) -> int:
    """The mean T count of `synthesise` over angles: Ross and Selinger's slope, as measured."""
    return max(round(3 * math.log2(1 / max(error, FINEST)) - 1.5), 0)


def distance(gates: Iterable[str], gate: str, angle: float) -> float:
    """The operator norm of the gates less the rotation, at the best global phase."""
    product = math.cos(angle / 2) * np.eye(2) + 1j * math.sin(angle / 2) * _AXES[gate]
    for name in gates:
        product = MATRICES[name] @ product
    # What is left is a turn by some angle 2a, whose traceless part has the norm sin(a).
    half_trace = np.trace(product) / 2
    sine = float(np.linalg.norm(product - half_trace * np.eye(2))) / math.sqrt(2)
    return 2 * math.sin(math.atan2(sine, abs(half_trace)) / 2)


def is_installed() -> bool:
    try:
        _gridsynth()
    except InputError:
        return False
    return True


def _gridsynth() -> Callable[[float, float], Any]:
    try:
        from qiskit.synthesis import gridsynth_rz  # slow to import
    except ImportError as missing:
        raise InputError(INSTALL) from missing
    synthesiser: Callable[[float, float], Any] = gridsynth_rz
    return synthesiser


@lru_cache(maxsize=1 << 16)
def _about_z(angle: float, error: float) -> Word:
    if (turns := eighths(angle)) is not None:
        return Word(_TURNS[turns % 8], 0.0)
    # The library's bound is on the diamond norm, which is twice the operator norm.
    asked = 2 * error
    for _ in range(_ATTEMPTS):
        circuit = _gridsynth()(math.remainder(angle, math.tau), asked)
        gates = tuple(instruction.name for instruction in circuit.data)
        if (found := distance(gates, "rz", angle)) <= error:
            return Word(gates, found)
        asked *= 0.7
    raise InputError(f"rz({angle!r}) could not be synthesised to {error:.2g}; raise `tolerance`")
