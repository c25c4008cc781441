"""Arithmetic on named variables: a total, a report's quantity, a drift or a volatility."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from qopula.model.arrays import Floats


@dataclass(frozen=True)
class Number:
    value: float


@dataclass(frozen=True)
class Variable:
    name: str


@dataclass(frozen=True)
class Apply:
    """One of `OPERATIONS`. A layer is written with `min` and `max`, and -x as 0 - x."""

    operation: str
    operands: tuple[Expression, ...]


Expression = Number | Variable | Apply


def _add(left: Floats, right: Floats) -> Floats:
    """What is left of an exact cancellation is zero, as it is on paper."""
    total = left + right
    return np.where(np.abs(total) < 1e-14 * np.abs(left), 0.0, total)


def _subtract(left: Floats, right: Floats) -> Floats:
    return _add(left, -right)


OPERATIONS: Mapping[str, Callable[..., Floats]] = {
    "+": _add,
    "-": _subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "min": np.minimum,
    "max": np.maximum,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
}


def evaluate(expression: Expression, values: Mapping[str, Floats]) -> Floats:
    """The expression's value, broadcast over `values`. Where it is undefined, that is nan."""
    if isinstance(expression, Number):
        return np.asarray(expression.value, dtype=np.float64)
    if isinstance(expression, Variable):
        return values[expression.name]
    operands = [evaluate(operand, values) for operand in expression.operands]
    with np.errstate(all="ignore"):
        return OPERATIONS[expression.operation](*operands)


def variables(expression: Expression) -> frozenset[str]:
    if isinstance(expression, Apply):
        return frozenset().union(*map(variables, expression.operands))
    return frozenset([expression.name] if isinstance(expression, Variable) else [])


def signed_sum(terms: Sequence[tuple[int, Expression]]) -> Expression:
    """The sum of terms with signs of +-1, the first positive, in a tree of logarithmic depth."""
    if len(terms) == 1:
        return terms[0][1]
    # A short sum associates to the left, as it is read.
    split = len(terms) - 1 if len(terms) <= 4 else (len(terms) + 1) // 2
    lead = terms[split][0]
    right = signed_sum([(sign * lead, term) for sign, term in terms[split:]])
    return Apply("+" if lead > 0 else "-", (signed_sum(terms[:split]), right))


def plain_sum(names: Iterable[str]) -> Expression:
    return signed_sum([(1, Variable(name)) for name in names])


def additive_terms(expression: Expression) -> tuple[float, list[tuple[float, Expression]]]:
    """The expression as a constant plus a list of (coefficient, term).

    Sums, differences and constant factors are opened, but a subtree that names a single variable
    stays whole: `(100 - Equity) + Claims` has two terms and the constant 0.
    """
    constant = 0.0
    terms: list[tuple[float, Expression]] = []
    pending = [(1.0, expression)]
    while pending:
        weight, node = pending.pop()
        names = variables(node)
        if not names:
            constant += weight * float(evaluate(node, {}))
        elif len(names) > 1 and isinstance(node, Apply) and (parts := _linear_parts(node)):
            pending += [(weight * factor, part) for factor, part in reversed(parts)]
        else:
            terms.append((weight, node))
    return constant, terms


def _linear_parts(node: Apply) -> list[tuple[float, Expression]]:
    left, right = node.operands[0], node.operands[-1]
    if node.operation in ("+", "-"):
        return [(1.0, left), (1.0 if node.operation == "+" else -1.0, right)]
    if node.operation == "*" and not variables(left):
        return [(float(evaluate(left, {})), right)]
    if node.operation in ("*", "/") and not variables(right):
        return [(float(evaluate(Apply(node.operation, (Number(1.0), right)), {})), left)]
    return []


def format_number(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(value) + 0.0).removesuffix(".0")


def format_expression(expression: Expression) -> str:
    """The expression in the model language."""
    return _format(expression)[0]


_SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(5)
_PRECEDENCE = {"+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT, "^": _POWER}


def _format(node: Expression) -> tuple[str, int]:
    if isinstance(node, Number):
        return format_number(node.value), _SIGN if node.value < 0 else _ATOM
    if isinstance(node, Variable):
        return node.name, _ATOM
    parts = [_format(operand) for operand in node.operands]
    if node.operation not in _PRECEDENCE:
        return f"{node.operation}({', '.join(text for text, _ in parts)})", _ATOM

    def operand(index: int, least: int) -> str:
        text, precedence = parts[index]
        return text if precedence >= least else f"({text})"

    own = _PRECEDENCE[node.operation]
    if node.operation == "-" and node.operands[0] == Number(0.0):
        return f"-{operand(1, _POWER)}", _SIGN
    # Brackets round one risk's terms say whose they are; those of a balanced sum say nothing.
    regroups = node.operation == "+" and len(variables(node.operands[1])) > 1
    left = operand(0, _ATOM if own == _POWER else own)
    return f"{left} {node.operation} {operand(1, own if regroups else own + 1)}", own
