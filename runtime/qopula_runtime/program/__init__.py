"""An OpenQASM 3 program in the subset that every reader accepts, held as plain data."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from qopula_runtime.program.listing import CORE_GATES, ROTATIONS, Call, Definition, Listing

if TYPE_CHECKING:
    import openqasm3.ast

__all__ = ["CORE_GATES", "ROTATIONS", "Call", "Definition", "Program"]


@dataclass(frozen=True, eq=False)
class Program(Listing):
    """A listing with its text and its counts. The printer is imported only when it is needed."""

    @cached_property
    def ast(self) -> openqasm3.ast.Program:
        """What `openqasm3.parse` gives for `text`. Its nodes are shared: do not change them."""
        from qopula_runtime.program.printing import syntax_tree

        return syntax_tree(self)

    @cached_property
    def text(self) -> str:
        """The program in the `standard` dialect, with the header as comments."""
        from qopula_runtime.program.printing import print_program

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
