"""What a program is made of: all that its printer needs to know."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

CORE_GATES: Mapping[str, int] = {
    **dict.fromkeys(("x", "h", "z", "s", "t", "ry", "rz"), 1),
    **dict.fromkeys(("cx", "cz", "swap"), 2),
    "ccx": 3,
}
"""The standard gates that a program may call, each with its number of qubits."""

ROTATIONS = frozenset({"ry", "rz"})
"""The core gates that take an angle."""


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

    @cached_property
    def uses(self) -> Mapping[str, int]:
        """How often it calls each gate directly."""
        return Counter(call.name for call in self.calls)

    def __reduce__(self) -> tuple[type[Definition], tuple[object, ...]]:
        return Definition, (self.name, self.width, self.calls)


@dataclass(frozen=True, eq=False)
class Listing:
    """Definitions (callees first), a body on the register `q`, then `c[i] = q[measured[i]]`."""

    width: int
    definitions: tuple[Definition, ...]
    body: tuple[Call, ...]
    measured: tuple[int, ...]
    header: str = ""
