"""Text that resets, branches or goes on after a measurement, and so has no form as a Program."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Iterator
from dataclasses import dataclass, fields
from enum import Enum
from typing import TYPE_CHECKING, Any

from qopula_runtime.errors import InputError

if TYPE_CHECKING:
    from openqasm3 import ast


class Hazard(Enum):
    """What some reader takes without complaint and gets wrong, with the way round it."""

    INTEGER_DIVISION = "a division of two integers; write one of them with a decimal point"
    PARAMETER_ORDER = "a gate whose parameters are not in alphabetical order; rename them"
    CONTROLLED_U = "a control on U, or on a gate made of it; use cu, or rz and ry"


@dataclass(frozen=True, eq=False)
class DynamicText:
    """It goes to a vendor's reader as written. `gates` takes each loop's body once.

    `reason` is why it cannot be rewritten, and `hazards` gives the first line of each.
    """

    source: str
    tree: ast.Program
    width: int
    gates: int
    reason: str
    hazards: dict[Hazard, int]

    @classmethod
    def of(cls, source: str, reason: str) -> DynamicText | None:
        """None unless the text parses and is dynamic."""
        import openqasm3

        try:
            with contextlib.redirect_stderr(io.StringIO()):
                tree = openqasm3.parse(source)
            nodes = list(_walk(tree))
        except Exception:  # the parser has no one class for bad input
            return None
        if not _is_dynamic(nodes):
            return None
        for node in _of_kind(nodes, "Include"):
            if node.filename != "stdgates.inc":
                raise InputError(f"line {_line(node)}: only stdgates.inc can be included")
        return cls(source, tree, _width(nodes), _gates(tree), reason, _hazards(nodes))

    def refusal(self, backend: str) -> InputError:
        return InputError(
            f"{self.reason}\n{backend} runs gates and then measurements; aer and qdk also run "
            "resets, conditions, and gates after a measurement"
        )

    def refuse(self, reader: str, *hazards: Hazard) -> None:
        """Raise InputError if the text holds something that this reader gets wrong."""
        for hazard in hazards:
            if hazard in self.hazards:
                raise InputError(f"line {self.hazards[hazard]}: {reader} misreads {hazard.value}")


def _walk(node: Any) -> Iterator[Any]:
    """Every node of a syntax tree, in the order of the text."""
    if isinstance(node, list | tuple):
        for child in node:
            yield from _walk(child)
    elif hasattr(node, "span"):
        yield node
        for part in fields(node):
            yield from _walk(getattr(node, part.name))


def _of_kind(nodes: list[Any], *kinds: str) -> list[Any]:
    return [node for node in nodes if type(node).__name__ in kinds]


def _line(node: Any) -> int:
    return int(node.span.start_line)


def _is_dynamic(nodes: list[Any]) -> bool:
    statements = _of_kind(nodes, "QuantumMeasurement", "QuantumGate")
    measuring = [type(node).__name__ == "QuantumMeasurement" for node in statements]
    return measuring != sorted(measuring) or bool(
        _of_kind(nodes, "QuantumReset", "BranchingStatement", "WhileLoop", "SwitchStatement")
    )


def _width(nodes: list[Any]) -> int:
    constants: dict[str, Any] = {}
    for node in _of_kind(nodes, "ConstantDeclaration"):
        constants[node.identifier.name] = node.init_expression
    width = 0
    for node in _of_kind(nodes, "QubitDeclaration"):
        size = constants.get(getattr(node.size, "name", ""), node.size) if node.size else None
        if size is not None and not _of_kind([size], "IntegerLiteral"):
            raise InputError(f"line {_line(node)}: give this register's size as a whole number")
        width += 1 if size is None else size.value
    return width


def _gates(tree: Any) -> int:
    sizes: dict[str, int] = {}
    total = 0
    for statement in tree.statements:
        calls = _of_kind(list(_walk(statement)), "QuantumGate")
        gates = sum(sizes.get(call.name.name, 1) for call in calls)
        if _of_kind([statement], "QuantumGateDefinition"):
            sizes[statement.name.name] = max(gates, 1)
            # Qiskit expands a definition as it reads it, whether or not it is called.
            total = max(total, gates)
        else:
            total += gates
    return total


def _hazards(nodes: list[Any]) -> dict[Hazard, int]:
    found: dict[Hazard, int] = {}
    for node in _of_kind(nodes, "BinaryExpression"):
        if node.op.name == "/" and not _is_real(node):
            found.setdefault(Hazard.INTEGER_DIVISION, _line(node))
    made_of_u = {"U", "u1", "u2", "u3"}
    for node in _of_kind(nodes, "QuantumGateDefinition"):
        if any(call.name.name in made_of_u for call in _of_kind(list(_walk(node)), "QuantumGate")):
            made_of_u.add(node.name.name)
        names = [argument.name for argument in node.arguments]
        if names != sorted(names):
            found.setdefault(Hazard.PARAMETER_ORDER, _line(node))
    for node in _of_kind(nodes, "QuantumGate"):
        controlled = any("ctrl" in modifier.modifier.name for modifier in node.modifiers)
        if controlled and node.name.name in made_of_u:
            found.setdefault(Hazard.CONTROLLED_U, _line(node))
    return found


def _is_real(expression: Any) -> bool:
    """Whether it holds anything but integer literals. Qiskit reads no integer variables."""
    return bool(_of_kind(list(_walk(expression)), "FloatLiteral", "Identifier"))
