"""Arithmetic on named variables: a total, a report's quantity, a drift or a volatility."""

from __future__ import annotations

from collections.abc import Callable, Mapping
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

OPERATIONS: Mapping[str, Callable[..., Floats]] = {
    "+": np.add,
    "-": np.subtract,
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
