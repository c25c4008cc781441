"""An OpenQASM 3 program in the subset that every reader accepts, held as plain data."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    import openqasm3.ast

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
class Program:
    """Definitions (callees first), a body on the register `q`, then `c[i] = q[measured[i]]`."""

    width: int
    definitions: tuple[Definition, ...]
    body: tuple[Call, ...]
    measured: tuple[int, ...]
    header: str = ""

    @cached_property
    def ast(self) -> openqasm3.ast.Program:
        """What `openqasm3.parse` gives for `text`. Its nodes are shared: do not change them."""
        from qopula_runtime.openqasm.printing import syntax_tree

        return syntax_tree(self)

    @cached_property
    def text(self) -> str:
        """The program in the `standard` dialect, with the header as comments."""
        from qopula_runtime.openqasm.printing import print_program

        return print_program(self)

    @cached_property
    def counts(self) -> Mapping[str, int]:
        """How often each core gate is applied once every definition is expanded."""
        applied = dict(Counter(call.name for call in self.body))
        for definition in reversed(self.definitions):
            if times := applied.pop(definition.name, 0):
                for name, uses in definition.uses.items():
                    applied[name] = applied.get(name, 0) + times * uses
        return {name: applied[name] for name in CORE_GATES if name in applied}

    def expand(self) -> Iterator[Call]:
        """The core gates on `q`, in order. They can be endless: look at `counts` first."""
        bodies: dict[str, list[Call]] = {}
        for definition in self.definitions:
            # Dropping calls that apply no gate keeps the work in proportion to `counts`.
            bodies[definition.name] = [c for c in definition.calls if bodies.get(c.name, True)]
        stack = [(iter(self.body), tuple(range(self.width)))]
        while stack:
            calls, wires = stack[-1]
            for name, arguments, angle in calls:
                qubits = tuple([wires[argument] for argument in arguments])
                if name in bodies:
                    stack.append((iter(bodies[name]), qubits))
                    break
                yield Call(name, qubits, angle)
            else:
                stack.pop()

    def __reduce__(self) -> tuple[type[Program], tuple[object, ...]]:
        return Program, (self.width, self.definitions, self.body, self.measured, self.header)
