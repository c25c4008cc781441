"""Immutable nested blocks of gates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

Qubits = tuple[int, ...]
"""A register's qubit indices, lowest bit first."""


class Register(NamedTuple):
    name: str
    width: int


class Op(NamedTuple):
    """A gate (by name) or a block, applied to qubits of the enclosing block.

    The gates are `x h z s t ry rz cx ccx cz swap`, and two marked forms of `ccx`: `and`, whose
    target starts at zero, and `unand`, whose target ends at zero.
    """

    gate: str | Block
    qubits: Qubits
    angle: float | None = None


@dataclass(frozen=True, eq=False)
class Block:
    """`ops`, applied `times` times, on `registers` followed by `work` qubits.

    Work qubits start and end at zero. Names need not be unique: the emitter makes them so.
    """

    name: str
    registers: tuple[Register, ...]
    work: int
    ops: tuple[Op, ...]
    times: int = 1

    @property
    def width(self) -> int:
        return sum(register.width for register in self.registers) + self.work
