"""Finds out whether a text is dynamic, how large it is, and what in it a reader gets wrong."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import fields
from typing import Any

import openqasm3
from openqasm3 import ast

from qopula_runtime.errors import InputError
from qopula_runtime.openqasm.dynamic import DynamicText, Hazard
from qopula_runtime.openqasm.source import Source
from qopula_runtime.openqasm.syntax import parse

_DYNAMIC = (
    ast.BranchingStatement,
    ast.ClassicalAssignment,
    ast.QuantumReset,
    ast.SubroutineDefinition,
    ast.SwitchStatement,
    ast.WhileLoop,
)
# The fields of a node in which a name stands for its whole value.
_NUMBERS = ("argument", "condition", "expression", "init_expression", "lhs", "rhs", "rvalue")


def dynamic_text(source: str, reason: str) -> DynamicText | None:
    """None unless the text parses and is dynamic. `reason` is why it could not be rewritten."""
    try:
        # This parse is bounded and quick, but leaves runs of gates out of its tree.
        text = Source.of(source, "<text>")
        if not _is_dynamic(list(_walk(list(parse(text).statements)))):
            return None
        tree = openqasm3.parse(text.text)
    except (InputError, openqasm3.parser.QASM3ParsingError):
        return None
    nodes = list(_walk(tree))
    for node in _of_kind(nodes, ast.Include):
        if node.filename != "stdgates.inc":
            raise InputError(f"line {_line(node)}: only stdgates.inc can be included")
    if not _of_kind(nodes, ast.QuantumMeasurement) or not _bit_sizes(nodes):
        raise InputError(
            f"{reason}\nOr measure into bits, as in `c = measure q;`, and run it on aer or qdk"
        )
    _compare_bits_with_booleans(nodes)
    return DynamicText(
        text.text, tree, _width(nodes), _gates(tree.statements, {}), reason, _hazards(nodes)
    )


def _walk(node: Any) -> Iterator[Any]:
    """Every node of a syntax tree, in the order of the text."""
    if isinstance(node, list | tuple):
        for child in node:
            yield from _walk(child)
    elif isinstance(node, ast.QASMNode):
        yield node
        for part in fields(node):
            yield from _walk(getattr(node, part.name))


def _of_kind(nodes: list[Any], *kinds: type) -> list[Any]:
    return [node for node in nodes if isinstance(node, kinds)]


def _line(node: Any) -> int:
    return int(node.span.start_line)


def _is_dynamic(nodes: list[Any]) -> bool:
    statements = _of_kind(nodes, ast.QuantumMeasurement, ast.QuantumGate)
    measuring = [isinstance(node, ast.QuantumMeasurement) for node in statements]
    return measuring != sorted(measuring) or bool(_of_kind(nodes, *_DYNAMIC))


def _width(nodes: list[Any]) -> int:
    constants: dict[str, Any] = {}
    for node in _of_kind(nodes, ast.ConstantDeclaration):
        constants[node.identifier.name] = node.init_expression
    width = 0
    for node in _of_kind(nodes, ast.QubitDeclaration):
        size = constants.get(getattr(node.size, "name", ""), node.size) if node.size else None
        if size is not None and not isinstance(size, ast.IntegerLiteral):
            raise InputError(f"line {_line(node)}: give this register's size as a whole number")
        width += 1 if size is None else size.value
    return width


def _gates(statements: list[Any], sizes: dict[str, int]) -> int:
    total = 0
    for node in statements:
        if isinstance(node, ast.QuantumGateDefinition):
            sizes[node.name.name] = max(_gates(node.body, sizes), 1)
            # Qiskit expands a definition as it reads it, whether or not it is called.
            total = max(total, sizes[node.name.name])
        elif isinstance(node, ast.ForInLoop):
            total += _passes(node.set_declaration) * max(_gates(node.block, sizes), 1)
        else:
            calls = _of_kind(list(_walk(node)), ast.QuantumGate)
            total += sum(sizes.get(call.name.name, 1) for call in calls)
    return total


def _passes(values: Any) -> int:
    """The length of a range of literals, and 1 for anything else."""
    start, end, step = (
        getattr(getattr(values, part, None), "value", None) for part in ("start", "end", "step")
    )
    if isinstance(start, int) and isinstance(end, int):
        return int(max((end - start) // (step or 1) + 1, 1))
    return 1


def _hazards(nodes: list[Any]) -> dict[Hazard, int]:
    found: dict[Hazard, int] = {}
    for node in _of_kind(nodes, ast.BinaryExpression):
        if node.op.name == "/" and not _is_real(node):
            found.setdefault(Hazard.INTEGER_DIVISION, _line(node))
    made_of_u = {"U", "u1", "u2", "u3"}
    for node in _of_kind(nodes, ast.QuantumGateDefinition):
        if any(
            call.name.name in made_of_u for call in _of_kind(list(_walk(node)), ast.QuantumGate)
        ):
            made_of_u.add(node.name.name)
        names = [argument.name for argument in node.arguments]
        if names != sorted(names):
            found.setdefault(Hazard.PARAMETER_ORDER, _line(node))
    for node in _of_kind(nodes, ast.QuantumGate):
        controlled = any("ctrl" in modifier.modifier.name for modifier in node.modifiers)
        if controlled and node.name.name in made_of_u:
            found.setdefault(Hazard.CONTROLLED_U, _line(node))
    registers = {name for name, size in _bit_sizes(nodes).items() if size != 1}
    for node in nodes:
        for value in (getattr(node, part, None) for part in _NUMBERS):
            if isinstance(value, ast.Identifier) and value.name in registers:
                found.setdefault(Hazard.REGISTER_VALUE, _line(node))
    return found


def _bit_sizes(nodes: list[Any]) -> dict[str, object]:
    """Each bit variable's length: 1 for a single bit, and None if it is not a literal."""
    return {
        node.identifier.name: getattr(node.type.size, "value", None) if node.type.size else 1
        for node in _of_kind(nodes, ast.ClassicalDeclaration, ast.IODeclaration)
        if isinstance(node.type, ast.BitType)
    }


def _compare_bits_with_booleans(nodes: list[Any]) -> None:
    """Turns `c[0] == 1` into `c[0] == true` in the tree, which is all that Qiskit takes."""
    single = {
        node.identifier.name
        for node in _of_kind(nodes, ast.ClassicalDeclaration)
        if isinstance(node.type, ast.BitType) and node.type.size is None
    }
    for node in _of_kind(nodes, ast.BinaryExpression):
        match node.lhs:
            case ast.IndexExpression(index=[ast.IntegerLiteral()]):
                is_bit = True
            case ast.Identifier(name=name):
                is_bit = name in single
            case _:
                is_bit = False
        if is_bit and node.op.name in ("==", "!=") and getattr(node.rhs, "value", None) in (0, 1):
            node.rhs = ast.BooleanLiteral(bool(node.rhs.value))


def _is_real(expression: Any) -> bool:
    """Whether it holds anything but integer literals. Qiskit reads no integer variables."""
    return bool(_of_kind(list(_walk(expression)), ast.FloatLiteral, ast.Identifier))
