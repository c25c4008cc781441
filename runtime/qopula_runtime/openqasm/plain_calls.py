"""Gate calls so plain that their syntax tree can be built from a regular expression."""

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
