"""Cuts a function of one variable into branches that rise, fall or stay level, and inverts each.

The variable occurs once, so the function is a chain of operations with constants. Each operation
turns or levels off only at known points, and has a known inverse between them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import special

from qopula.model.arrays import Floats
from qopula.model.expression import OPERATIONS, Apply, Expression, evaluate, variables
from qopula.model.marginals.scores import floats

_UNARY_INVERSES = {
    "sqrt": np.square,
    "exp": np.log,
    "log": np.exp,
    "normcdf": special.ndtri,
    "norminv": special.ndtr,
}
_TINY = 5e-324


@dataclass(frozen=True)
class Step:
    """One operation. Its `constant`, if it has one, stands before the variable if `is_first`."""

    operation: str
    constant: float | None = None
    is_first: bool = False

    @np.errstate(all="ignore")
    def __call__(self, values: Floats) -> Floats:
        operands = [values] if self.constant is None else [values, floats(self.constant)]
        return floats(OPERATIONS[self.operation](*operands[:: -1 if self.is_first else 1]))

    @property
    def is_linear(self) -> bool:
        return self.operation in ("+", "-", "*") or (self.operation == "/" and not self.is_first)

    @property
    def _is_power(self) -> bool:
        return self.operation == "^" and not self.is_first

    @property
    def domain(self) -> tuple[float, float]:
        """The floats at which the operation has a finite value, or one too large to hold."""
        if self.operation == "norminv":
            return _TINY, 1 - 2**-53
        if self.operation == "sqrt" or (self._is_power and (self.constant or 0) % 1):
            return 0.0, math.inf
        return _TINY if self.operation == "log" else -math.inf, math.inf

    @property
    def breaks(self) -> tuple[float, ...]:
        """Where the operation turns, levels off, jumps or ceases to be defined."""
        if self.operation in ("min", "max"):
            return (self.constant or 0.0,)
        if self.operation == "norminv":
            return 0.0, 1.0
        at_zero = self._is_power or self.operation in ("sqrt", "log", "/")
        return (0.0,) if at_zero and not self.is_linear else ()

    @np.errstate(all="ignore")
    def inverse(self, values: Floats, sign: float) -> Floats:
        """The operands, of this sign where two would do, that give these values."""
        constant = self.constant
        if constant is None:
            return floats(_UNARY_INVERSES[self.operation](values))
        match self.operation, self.is_first:
            case "+", _:
                return values - constant
            case "-", _:
                return constant - values if self.is_first else values + constant
            case "*", _:
                return values / constant
            case "/", _:
                return np.copysign(constant / values, sign) if self.is_first else values * constant
            case "^", True:
                return floats(np.log(values) / np.log(constant))
            case "^", False:
                return floats(sign * np.abs(values) ** (1 / constant))
        return values


def steps_of(expression: Expression) -> list[Step]:
    """The operations, innermost first."""
    steps = []
    while isinstance(expression, Apply):
        operands = expression.operands
        is_first = not variables(operands[0])
        constant = float(evaluate(operands[not is_first], {})) if len(operands) > 1 else None
        steps.append(Step(expression.operation, constant, is_first))
        expression = operands[is_first]
    return steps[::-1]


@dataclass(frozen=True)
class Branch:
    """From `low` to `high` the function runs from `first` to `last`, never turning back.

    `taken` holds the steps so far, each with the sign of its operand on this branch. `fault` is
    the first operation that has no value here, if there is one.
    """

    low: float
    high: float
    first: float
    last: float
    taken: tuple[tuple[Step, float], ...] = ()
    fault: str | None = None

    @property
    def direction(self) -> int:
        return (self.last > self.first) - (self.last < self.first)

    def inverse(self, values: Floats) -> Floats:
        least, most = sorted([self.first, self.last])
        points = np.clip(values, least, most)
        for step, sign in reversed(self.taken):
            points = step.inverse(points, sign)
        points = np.where(self.direction * values <= self.direction * self.first, self.low, points)
        points = np.where(self.direction * values >= self.direction * self.last, self.high, points)
        return np.clip(points, self.low, self.high)

    def through(self, step: Step) -> Iterator[Branch]:
        """The branches, in order, that this one becomes under one more operation."""
        least, most = sorted([self.first, self.last])
        inside = [value for value in step.breaks if least < value < most][:: self.direction or 1]
        points = [self.low, *self.inverse(floats(inside)).tolist(), self.high]
        for (low, high), ends in zip(
            pairwise(points), pairwise([self.first, *inside, self.last]), strict=True
        ):
            sign = -1.0 if min(ends) < 0 else 1.0
            # A zero takes the branch's sign, so that a pole is approached from the right side.
            operands = floats([end or math.copysign(0, sign) for end in ends])
            values = step(operands)
            fault = self.fault
            if np.isnan(values).any():
                fault, values = fault or step.operation, step(np.clip(operands, *step.domain))
            taken = (*self.taken, (step, sign))
            first, last = (values + 0.0).tolist()
            yield replace(
                self, low=low, high=high, first=first, last=last, taken=taken, fault=fault
            )


def branches_of(steps: list[Step], low: float, high: float) -> list[Branch]:
    branches = [Branch(low, high, low, high)]
    for step in steps:
        branches = [part for branch in branches for part in branch.through(step)]
    return branches
