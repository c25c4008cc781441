"""Arithmetic on named variables: a total, a report's quantity, a drift or a volatility."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from qopula.model.arrays import Floats

TIE = 1e-11
"""In a comparison, values this close to each other, relatively, are equal."""


@dataclass(frozen=True)
class Number:
    value: float


@dataclass(frozen=True)
class Variable:
    name: str


@dataclass(frozen=True)
class Apply:
    """One of `OPERATIONS`. A layer is written with `min` and `max`, and -x as 0 - x.

    An event is 1 where it holds and 0 elsewhere: a comparison, or the `min` (and) or the `max`
    (or) of two events. `mirrored` marks a `b > a` that was written as `a < b`.
    """

    operation: str
    operands: tuple[Expression, ...]
    mirrored: bool = field(default=False, compare=False, repr=False)


Expression = Number | Variable | Apply


def _add(left: Floats, right: Floats) -> Floats:
    """What is left of an exact cancellation is zero, as it is on paper."""
    total = left + right
    return np.where(np.abs(total) < 1e-14 * np.abs(left), 0.0, total)


def _subtract(left: Floats, right: Floats) -> Floats:
    return _add(left, -right)


def _side(left: Floats, right: Floats) -> Floats:
    """The sign of left - right: 0 for a tie, and nan where either is undefined."""
    slack = TIE * np.minimum(np.abs(left), np.abs(right))
    return np.where((left == right) | (np.abs(left - right) <= slack), 0.0, np.sign(left - right))


def _above(left: Floats, right: Floats) -> Floats:
    return np.heaviside(_side(left, right), 0.0)


def _at_least(left: Floats, right: Floats) -> Floats:
    return np.heaviside(_side(left, right), 1.0)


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
    "normcdf": special.ndtr,
    "norminv": special.ndtri,
    ">": _above,
    ">=": _at_least,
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


def is_event(expression: Expression) -> bool:
    """Whether the expression is a comparison, or comparisons joined by `and` and `or`."""
    while isinstance(expression, Apply) and expression.operation in ("min", "max"):
        expression = expression.operands[0]
    return isinstance(expression, Apply) and expression.operation in (">", ">=")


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


def format_expression(expression: Expression, names: Mapping[Expression, str] | None = None) -> str:
    """The expression in the model language. A part found in `names` is written as its name."""
    return _format(expression, list((names or {}).items()))[0]


_OR, _AND, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(8)
_JOINTS = {"max": ("or", _OR), "min": ("and", _AND)}
_PRECEDENCE = {"+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT, "^": _POWER}


def _format(node: Expression, names: Sequence[tuple[Expression, str]]) -> tuple[str, int]:
    """The node's text, and how tightly it binds."""
    for part, name in names:
        if node == part:
            return name, _ATOM
    if isinstance(node, Number):
        return format_number(node.value), _SIGN if node.value < 0 else _ATOM
    if isinstance(node, Variable):
        return node.name, _ATOM
    parts = [_format(operand, names) for operand in node.operands]

    def operand(index: int, least: int) -> str:
        text, precedence = parts[index]
        return text if precedence >= least else f"({text})"

    if node.operation in (">", ">="):
        left, right = (text for text, _ in parts)
        if node.mirrored:
            return f"{right} {node.operation.replace('>', '<')} {left}", _COMPARISON
        return f"{left} {node.operation} {right}", _COMPARISON
    if is_event(node):
        word, own = _JOINTS[node.operation]
        return f"{operand(0, own)} {word} {operand(1, own)}", own
    if node.operation not in _PRECEDENCE:
        return f"{node.operation}({', '.join(text for text, _ in parts)})", _ATOM
    own = _PRECEDENCE[node.operation]
    if node.operation == "-" and node.operands[0] == Number(0.0):
        return f"-{operand(1, _POWER)}", _SIGN
    # Brackets round one risk's terms say whose they are; those of a balanced sum say nothing.
    regroups = node.operation == "+" and len(variables(node.operands[1])) > 1
    left = operand(0, _ATOM if own == _POWER else own)
    return f"{left} {node.operation} {operand(1, own if regroups else own + 1)}", own
