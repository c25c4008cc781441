"""A program as an openqasm3 syntax tree, and as the text that its printer gives."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from itertools import islice
from weakref import WeakKeyDictionary

from openqasm3 import ast
from openqasm3.printer import dumps

from qopula_runtime.program.comments import comments
from qopula_runtime.program.listing import Call, Definition, Listing

Renames = tuple[tuple[str, str], ...]
"""Core gates, each with the name that a dialect has for it."""

_Operand = ast.Identifier | ast.IndexedIdentifier

_VERSION = "3.0"
_BATCH = 256
"""Statements printed at once. Their nodes die young, which spares the garbage collector."""

# OpenQASM 2 wants a point in every real number, and its qelib1.inc has no swap.
_BARE_EXPONENT = re.compile(r"(\(-?[0-9]+)e")
_SWAP = re.compile(r"^( *)swap (\S+), (\S+);", re.MULTILINE)

_TREES: WeakKeyDictionary[Definition, ast.QuantumGateDefinition] = WeakKeyDictionary()
_TEXTS: WeakKeyDictionary[Definition, dict[Renames, str]] = WeakKeyDictionary()


def syntax_tree(program: Listing) -> ast.Program:
    statements: list[ast.Statement | ast.Pragma] = [_include()]
    for definition in program.definitions:
        if definition not in _TREES:
            _TREES[definition] = _definition(definition, _statements(definition.calls, _argument))
        statements.append(_TREES[definition])
    statements += _declarations(program)
    statements += _statements(program.body, _qubit)
    statements += _measurements(program)
    return ast.Program(statements, _VERSION)


def print_program(program: Listing, *, include: bool = True, renames: Renames = ()) -> str:
    parts = [
        comments(program.header),
        dumps(ast.Program([_include()] if include else [], _VERSION)),
        *(_definition_text(definition, renames) for definition in program.definitions),
        *map(dumps, _declarations(program)),
        *_lines(program.body, _qubit, renames),
        *map(dumps, _measurements(program)),
    ]
    return "".join(parts)


def print_legacy(program: Listing) -> str:
    """OpenQASM 2, in which definitions and calls are written as in OpenQASM 3."""
    gates = [_definition_text(definition, ()) for definition in program.definitions]
    gates.append(f"qreg q[{program.width}];\n")
    if program.measured:
        gates.append(f"creg c[{len(program.measured)}];\n")
    gates.append(print_calls(program.body))
    text = _BARE_EXPONENT.sub(r"\1.0e", "".join(gates))
    text = _SWAP.sub(r"\1cx \2, \3;\n\1cx \3, \2;\n\1cx \2, \3;", text)
    endings = (f"measure q[{qubit}] -> c[{bit}];\n" for bit, qubit in enumerate(program.measured))
    opening = 'OPENQASM 2.0;\ninclude "qelib1.inc";\n'
    return "".join([comments(program.header), opening, text, *endings])


def print_calls(calls: Sequence[Call]) -> str:
    """Gate statements on the register `q`."""
    return "".join(_lines(calls, _qubit, ()))


def _definition_text(definition: Definition, renames: Renames) -> str:
    texts = _TEXTS.setdefault(definition, {})
    if renames not in texts:
        opening, closing = dumps(_definition(definition, [])).splitlines(keepends=True)
        body = "  ".join([opening, *_lines(definition.calls, _argument, renames)])
        texts[renames] = body + closing
    return texts[renames]


def _lines(
    calls: Sequence[Call], operand: Callable[[int], _Operand], renames: Renames
) -> Iterator[str]:
    """A line a call. Each distinct call goes through the printer once."""
    names = dict(renames)
    lines: dict[Call, str] = {}
    distinct = iter(dict.fromkeys(calls))
    while batch := list(islice(distinct, _BATCH)):
        tree = ast.Program([_gate(names.get(c.name, c.name), c, operand) for c in batch])
        lines.update(zip(batch, dumps(tree).splitlines(keepends=True), strict=True))
    return map(lines.__getitem__, calls)


def _statements(
    calls: Sequence[Call], operand: Callable[[int], _Operand]
) -> list[ast.QuantumStatement]:
    nodes = {call: _gate(call.name, call, operand) for call in dict.fromkeys(calls)}
    return [nodes[call] for call in calls]


def _gate(name: str, call: Call, operand: Callable[[int], _Operand]) -> ast.QuantumGate:
    arguments = [] if call.angle is None else [_angle(call.angle)]
    return ast.QuantumGate([], ast.Identifier(name), arguments, list(map(operand, call.qubits)))


def _angle(angle: float) -> ast.Expression:
    """OpenQASM has no negative literals: the parser gives a minus sign applied to a literal."""
    size = ast.FloatLiteral(abs(float(angle)))
    return ast.UnaryExpression(ast.UnaryOperator["-"], size) if angle < 0 else size


def _definition(
    definition: Definition, body: list[ast.QuantumStatement]
) -> ast.QuantumGateDefinition:
    qubits = [_argument(index) for index in range(definition.width)]
    return ast.QuantumGateDefinition(ast.Identifier(definition.name), [], qubits, body)


def _include() -> ast.Include:
    return ast.Include("stdgates.inc")


def _declarations(program: Listing) -> Iterable[ast.Statement]:
    yield ast.QubitDeclaration(ast.Identifier("q"), ast.IntegerLiteral(program.width))
    if program.measured:
        bits = ast.BitType(ast.IntegerLiteral(len(program.measured)))
        yield ast.ClassicalDeclaration(bits, ast.Identifier("c"), None)


def _measurements(program: Listing) -> Iterable[ast.Statement]:
    for bit, qubit in enumerate(program.measured):
        target = ast.IndexedIdentifier(ast.Identifier("c"), [[ast.IntegerLiteral(bit)]])
        yield ast.QuantumMeasurementStatement(ast.QuantumMeasurement(_qubit(qubit)), target)


@cache
def _argument(index: int) -> ast.Identifier:
    return ast.Identifier(f"q{index}")


@cache
def _qubit(index: int) -> ast.IndexedIdentifier:
    return ast.IndexedIdentifier(ast.Identifier("q"), [[ast.IntegerLiteral(int(index))]])
