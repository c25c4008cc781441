"""Statements so plain that their syntax tree can be built from a regular expression."""

from __future__ import annotations

import re
from functools import lru_cache

from openqasm3 import ast

from qopula_runtime.openqasm.names import KEYWORDS

_NAME = rf"(?!(?:{'|'.join(sorted(KEYWORDS))})\b)[A-Za-z_]\w*+"
_INDEX = r"[0-9]{1,9}"
_FACTOR = rf"(?:(?:[0-9]{{1,40}}(?:\.[0-9]*+)?|\.[0-9]++)(?:[eE][-+]?[0-9]++)?|{_NAME})"
_ANGLE = rf"\s*+-?{_FACTOR}(?:\s*+[*/]\s*+-?{_FACTOR}){{0,4}}\s*+"
_MODIFIER = rf"(?:inv|(?:neg)?ctrl(?:\({_INDEX}\))?|pow\({_INDEX}\))\s*+@\s*+"
_OPERAND = rf"(?:{_NAME}(?:\[{_INDEX}\])?|\${_INDEX})\s*+"

PLAIN_CALL = re.compile(
    rf"\s*+(?P<call>(?P<modifiers>(?:{_MODIFIER}){{0,8}})(?P<name>{_NAME})\s*+"
    rf"(?:\((?P<angles>{_ANGLE}(?:,{_ANGLE}){{0,15}})\)\s*+)?"
    rf"(?P<operands>{_OPERAND}(?:,\s*+{_OPERAND}){{0,4095}}+);)",
    re.ASCII,
)
"""Such as `ctrl @ ry(-3*pi/4) a[0], b;`."""

_MEASUREMENT = re.compile(
    rf"\s*+(?P<call>(?:(?P<before>{_OPERAND})=\s*+)?measure\s++(?P<qubit>{_OPERAND})"
    rf"(?(before)|->\s*+(?P<after>{_OPERAND}));)",
    re.ASCII,
)
_RESET = re.compile(rf"\s*+(?P<call>reset\s++(?P<qubit>{_OPERAND});)", re.ASCII)
_BARRIER = re.compile(rf"\s*+(?P<call>barrier\s++{_OPERAND}(?:,\s*+{_OPERAND})*+;)", re.ASCII)
_BARE_CALL = re.sub(r"\?P<\w+>", "?:", PLAIN_CALL.pattern)
_CONDITIONAL = re.compile(
    rf"\s*+(?P<call>if\s*+\(\s*+(?P<bits>{_OPERAND})(?:==\s*+(?P<value>{_INDEX})\s*+)?\)"
    rf"(?P<block>{_BARE_CALL}|\s*+\{{(?:{_BARE_CALL})*+\s*+\}}))(?!\s*+else\b)",
    re.ASCII,
)


def match_plain(text: str, position: int) -> re.Match[str] | None:
    """The plain statement at `position`. Its group `call` leaves out the space before it.

    That is a gate call with literal indices, whose angles are products of numbers and names; or
    a measurement, a reset or a barrier; or such calls under `if (c[0])` or `if (c == 2)`.
    """
    for pattern in (PLAIN_CALL, _MEASUREMENT, _RESET, _CONDITIONAL, _BARRIER):
        if match := pattern.match(text, position):
            return match
    return None


def plain_statement(match: re.Match[str]) -> ast.Statement:
    """What the reference parser gives for it, but that a barrier names no qubits."""
    if match.re is PLAIN_CALL:
        return plain_call(match)
    if match.re is _BARRIER:
        return ast.QuantumBarrier([])
    if match.re is _CONDITIONAL:
        bits = _operand(match["bits"].strip())
        condition: ast.Expression = (
            bits
            if isinstance(bits, ast.Identifier)
            else ast.IndexExpression(bits.name, bits.indices[0])
        )
        if match["value"]:
            equals = ast.BinaryOperator["=="]
            condition = ast.BinaryExpression(equals, condition, _factor(match["value"]))
        calls = map(plain_call, PLAIN_CALL.finditer(match["block"].lstrip().lstrip("{")))
        return ast.BranchingStatement(condition, [*calls], [])
    qubit = _operand(match["qubit"].strip())
    if match.re is _RESET:
        return ast.QuantumReset(qubit)
    target = _operand((match["before"] or match["after"]).strip())
    return ast.QuantumMeasurementStatement(ast.QuantumMeasurement(qubit), target)


def plain_call(match: re.Match[str]) -> ast.QuantumGate:
    """What the reference parser gives for a match of `PLAIN_CALL`."""
    return ast.QuantumGate(
        [_modifier(text.strip()) for text in match["modifiers"].split("@")[:-1]],
        ast.Identifier(match["name"]),
        [_product(text) for text in match["angles"].split(",")] if match["angles"] else [],
        [_operand(text.strip()) for text in match["operands"].split(",")],
    )


def _modifier(text: str) -> ast.QuantumGateModifier:
    name, _, argument = text.rstrip(")").partition("(")
    return ast.QuantumGateModifier(
        ast.GateModifierName[name], _factor(argument) if argument else None
    )


def _product(text: str) -> ast.Expression:
    first, *rest = re.split(r"([*/])", text)
    product = _factor(first.strip())
    for operator, factor in zip(rest[::2], rest[1::2], strict=True):
        product = ast.BinaryExpression(
            ast.BinaryOperator[operator], product, _factor(factor.strip())
        )
    return product


def _factor(text: str) -> ast.Expression:
    if text[0] == "-":
        return ast.UnaryExpression(ast.UnaryOperator["-"], _factor(text[1:]))
    if text.isdigit():
        return ast.IntegerLiteral(int(text))
    return ast.Identifier(text) if text.isidentifier() else ast.FloatLiteral(float(text))


@lru_cache(maxsize=4096)
def _operand(text: str) -> ast.Identifier | ast.IndexedIdentifier:
    name, _, index = text.rstrip("]").partition("[")
    if not index:
        return ast.Identifier(name)
    return ast.IndexedIdentifier(ast.Identifier(name), [[ast.IntegerLiteral(int(index))]])
