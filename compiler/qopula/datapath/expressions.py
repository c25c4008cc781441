"""Compiles an expression of the model to fixed-point arithmetic."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from qopula.datapath import fixed
from qopula.datapath.cost import CostModel
from qopula.datapath.fixed import Fixed, Terms
from qopula.model.arrays import Floats
from qopula.model.expression import OPERATIONS, Apply, Expression, Number, Variable
from qopula_runtime.errors import InputError

_EXACT_DIVISOR = 1000
"""A unit is cut into at most this many parts to make a sum or a product exact."""
_EXACT_BITS = 8
"""Functions of registers this narrow are tabulated at every point."""
_ARGUMENT_BITS = 24
"""A function's argument is not resolved more finely than this many bits of its range."""
_POLE_GAPS = (2.0**-21, 2.0**-16)
"""The least and the greatest share of its argument's range at which a pole is cut off."""
_MOST_FACTORS = 8


class _Sum(NamedTuple):
    """constant + the sum of coefficients times expressions that are not sums themselves."""

    terms: dict[Expression, float]
    constant: float


def compute(
    name: str,
    expression: Expression,
    inputs: Mapping[str, Fixed],
    unit: float,
    cost: CostModel = CostModel(),
) -> Fixed:
    """The expression's value, to within a few times `unit`.

    Sums, products, `min` and `max` are exact where inputs and constants are multiples of `unit`.
    Since ranges are bounds, an operation may meet arguments that never occur, so none is refused:
    a root or a logarithm takes the nearest argument that it is defined for, and x / 0 is 0.
    """
    return _Compiler(name, inputs, cost).value(expression, unit)


def _sum_unit(terms: Terms, constant: float, unit: float) -> float:
    """A small fraction of `unit` that every term is a multiple of, if there is one.

    Otherwise, one in which the widest term's weights are powers of two, and so cost least.
    """
    steps = [(x.node.width, abs(c) * x.unit) for c, x in terms if c and x.node.top]
    parts = 1
    for step in [*(step for _, step in steps), constant]:
        parts = math.lcm(parts, Fraction(step / unit).limit_denominator(_EXACT_DIVISOR).denominator)
        if parts > _EXACT_DIVISOR or not fixed.is_whole(step / unit * parts):
            return fixed.aligned(max(steps)[1], unit) if steps else unit
    return unit / parts


def _finer(unit: float, gain: float) -> float:
    """`unit`, halved until an error of that size stays within `unit` when multiplied by `gain`."""
    return unit / 2.0 ** math.ceil(math.log2(gain)) if gain > 1 else unit


class _Compiler:
    def __init__(self, name: str, inputs: Mapping[str, Fixed], cost: CostModel) -> None:
        self.name = name
        self.cost = cost
        self.inputs = inputs
        self._bounds: dict[Expression, tuple[float, float]] = {}
        self._built: dict[Expression, tuple[float, Terms]] = {}
        self._sums: dict[int, tuple[Expression, _Sum]] = {}

    def value(self, expression: Expression, unit: float) -> Fixed:
        terms = self.terms(expression, unit)
        return fixed.linear(self.name, terms, 0.0, _sum_unit(terms, 0.0, unit))

    def terms(self, expression: Expression, unit: float) -> Terms:
        """The expression as a sum of registers that has yet to be added up."""
        flat = self.flatten(expression)
        terms = [(1.0, fixed.constant(flat.constant))]
        for part, coefficient in flat.terms.items():
            needed = _finer(unit, abs(coefficient))
            if part not in self._built or self._built[part][0] > needed:
                self._built[part] = needed, self._build(part, needed)
            terms += [(coefficient * inner, x) for inner, x in self._built[part][1]]
        return terms

    def flatten(self, expression: Expression) -> _Sum:
        if id(expression) not in self._sums:
            self._sums[id(expression)] = expression, self._flatten(expression)
        return self._sums[id(expression)][1]

    def _flatten(self, expression: Expression) -> _Sum:
        terms: dict[Expression, float] = {}
        constant = 0.0
        pending = [(1.0, expression)]
        while pending:
            scale, part = pending.pop()
            if isinstance(part, Number):
                constant += scale * part.value
            elif isinstance(part, Variable) and not self.inputs[part.name].node.top:
                constant += scale * self.inputs[part.name].offset
            elif isinstance(part, Apply) and (simpler := self._linear_parts(part)) is not None:
                pending += [(scale * factor, inner) for factor, inner in reversed(simpler)]
            else:
                terms[part] = terms.get(part, 0.0) + scale
        if not all(map(math.isfinite, [constant, *terms.values()])):
            raise InputError(
                f"{self.name} is infinite or undefined. Check what it divides by, and the "
                "arguments of its powers, roots and logarithms."
            )
        return _Sum({part: scale for part, scale in terms.items() if scale}, constant)

    def _linear_parts(self, part: Apply) -> list[tuple[float, Expression]] | None:
        if part.operation in ("+", "-"):
            left, right = part.operands
            return [(1.0, left), (1.0 if part.operation == "+" else -1.0, right)]
        known = [self._known(operand) for operand in part.operands]
        if None not in known:
            with np.errstate(all="ignore"):
                return [(1.0, Number(float(OPERATIONS[part.operation](*known))))]
        if part.operation == "*" and known[0] is not None:
            return [(known[0], part.operands[1])]
        if part.operation == "*" and known[1] is not None:
            return [(known[1], part.operands[0])]
        if part.operation == "/" and known[1] is not None:
            return [(1 / known[1] if known[1] else math.inf, part.operands[0])]
        if part.operation == "^":
            return self._power_parts(*part.operands)
        return None

    def _power_parts(
        self, base: Expression, exponent: Expression
    ) -> list[tuple[float, Expression]] | None:
        """Small whole powers become products, and varying ones go through a logarithm."""
        power = self._known(exponent)
        if power is None and self._known(base) is None:
            return [(1.0, Apply("exp", (Apply("*", (exponent, Apply("log", (base,)))),)))]
        if power is None or power not in range(_MOST_FACTORS + 1):
            return None
        if power <= 1:
            return [(1.0, base if power else Number(1.0))]
        halves = (power // 2, power - power // 2)
        return [(1.0, Apply("*", tuple(Apply("^", (base, Number(half))) for half in halves)))]

    def _known(self, expression: Expression) -> float | None:
        flat = self.flatten(expression)
        return None if flat.terms else flat.constant

    def bounds(self, expression: Expression) -> tuple[float, float]:
        """An interval that holds the expression's value."""
        flat = self.flatten(expression)
        low = high = flat.constant
        for part, coefficient in flat.terms.items():
            if part not in self._bounds:
                self._bounds[part] = self._interval(part)
            ends = [coefficient * end for end in self._bounds[part]]
            low, high = low + min(ends), high + max(ends)
        if not math.isfinite(high - low):
            raise InputError(f"{self.name} can overflow. Bound it with `min` and `max`.")
        return low, high

    def _interval(self, part: Expression) -> tuple[float, float]:
        if isinstance(part, Variable):
            return self.inputs[part.name].low, self.inputs[part.name].high
        assert isinstance(part, Apply)
        if part.operation in ("min", "max"):
            pick = min if part.operation == "min" else max
            lows, highs = zip(*map(self.bounds, part.operands), strict=True)
            return pick(lows), pick(highs)
        if part.operation in ("*", "/"):
            left, right = map(self.bounds, self._factors(part))
            corners = [a * b for a in left for b in right]
            return min(corners), max(corners)
        argument, function = self._function(part)
        values = function(self._probes(argument))
        return float(values.min()), float(values.max())

    @staticmethod
    def _factors(part: Apply) -> tuple[Expression, Expression]:
        left, right = part.operands
        return left, right if part.operation == "*" else Apply("^", (right, Number(-1.0)))

    def _magnitude(self, expression: Expression) -> float:
        return max(map(abs, self.bounds(expression)))

    def _probes(self, argument: Expression) -> Floats:
        """Points of the argument's range, closer towards zero and its ends."""
        low, high = self.bounds(argument)
        steps = (high - low) * np.append(2.0 ** -np.arange(_ARGUMENT_BITS), 0.0)
        points = np.concatenate([low + steps, high - steps, steps, -steps])
        return np.unique(np.clip(points, low, high))

    def _function(self, part: Apply) -> tuple[Expression, Callable[[Floats], Floats]]:
        """A function's argument, and the function made finite on all of that argument's range."""
        argument = next(item for item in part.operands if self._known(item) is None)
        known = [self._known(operand) for operand in part.operands]
        power = known[1] if part.operation == "^" else None
        has_pole = part.operation == "log" or (power is not None and power < 0)
        is_signed = part.operation not in ("sqrt", "log") and (power is None or power % 1 == 0)
        low, high = self.bounds(argument)
        gap = self._pole_gap(argument) if has_pole else 0.0

        def function(points: Floats) -> Floats:
            x = np.clip(points, low, high)
            safe = np.copysign(np.maximum(np.abs(x), gap), x) if is_signed else np.maximum(x, gap)
            with np.errstate(all="ignore"):
                values = OPERATIONS[part.operation](*(safe if k is None else k for k in known))
            return np.where(np.abs(x) < 1e-6 * gap, 0.0, values) if power == -1 else values

        return argument, function

    def _pole_gap(self, argument: Expression) -> float:
        """How near zero an argument may come: within limits, half of its inputs' finest step."""
        low, high = self.bounds(argument)
        if max(low, -high) > 1e-9 * (high - low):
            return 0.0
        least, greatest = (share * (high - low) for share in _POLE_GAPS)
        steps = [
            abs(coefficient) * self.inputs[part.name].unit / 2
            for part, coefficient in self.flatten(argument).terms.items()
            if isinstance(part, Variable)
        ]
        step = min(steps, default=greatest)
        return min(step, greatest) if step >= least else greatest

    def _build(self, part: Expression, unit: float) -> Terms:
        if isinstance(part, Variable):
            return [(1.0, self.inputs[part.name])]
        assert isinstance(part, Apply)
        if part.operation in ("min", "max"):
            return self._extreme(part, unit)
        if part.operation in ("*", "/"):
            return self._product(part, unit)
        return [(1.0, self._apply(part, unit))]

    def _extreme(self, part: Apply, unit: float) -> Terms:
        """max(a, b) = b + max(a - b, 0), with b the narrower, which is left to the outer sum."""
        sign = 1.0 if part.operation == "max" else -1.0
        first, *others = sorted(part.operands, key=lambda item: np.ptp(self.bounds(item)))
        best = self.terms(first, unit)
        for operand in others:
            gap = [(sign * c, x) for c, x in self.terms(operand, unit)]
            gap += [(-sign * c, x) for c, x in best]
            step = _sum_unit(gap, math.fsum(c * x.offset for c, x in gap), unit)
            excess = fixed.positive_part(f"{self.name}_{part.operation}", gap, 0.0, step)
            best = [*best, (sign, excess)]
        return best

    def _product(self, part: Apply, unit: float) -> Terms:
        left, right = self._factors(part)
        a = self.value(left, _finer(unit, self._magnitude(right)))
        b = a if left == right else self.value(right, _finer(unit, self._magnitude(left)))
        return fixed.product_terms(f"{self.name}_product", a, b, unit)

    def _apply(self, part: Apply, unit: float) -> Fixed:
        argument, function = self._function(part)
        self.bounds(part)
        points = self._probes(argument)
        slope = np.abs(np.diff(function(points)) / np.diff(points)).max(initial=0.0)
        span = float(points[-1] - points[0])
        needed = _finer(unit, min(float(slope), unit * 2.0**_ARGUMENT_BITS / (span or unit)))
        x = self.value(argument, needed)
        error = 0.0 if x.node.width <= _EXACT_BITS else unit
        label = "power" if part.operation == "^" else part.operation
        return fixed.apply(f"{self.name}_{label}", x, function, error, unit, self.cost)
