"""An OpenQASM 3 program in the subset that every reader accepts, held as plain data."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple


class Call(NamedTuple):
    """One gate statement: a standard gate or an earlier definition, on qubit indices."""

    name: str
    qubits: tuple[int, ...]
    angle: float | None = None


@dataclass(frozen=True, eq=False)
class Definition:
    """A `gate` definition. Its calls index its own `width` arguments."""

    name: str
    width: int
    calls: tuple[Call, ...]


@dataclass(frozen=True, eq=False)
class Program:
    """Definitions (callees first), a body on the register `q`, then `c[i] = q[measured[i]]`."""

    width: int
    definitions: tuple[Definition, ...]
    body: tuple[Call, ...]
    measured: tuple[int, ...]
    header: str = ""
