"""Compiles an expression of the model to fixed-point arithmetic."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from qopula.datapath import fixed, integers
from qopula.datapath.cost import CostModel
from qopula.datapath.fixed import Fixed, Terms
from qopula.datapath.nodes import Node, Override
from qopula.model.arrays import Floats
from qopula.model.expression import OPERATIONS, Apply, Expression, Number, Variable
from qopula_runtime.errors import InputError

_EXACT_DIVISOR = 1000
"""A unit is cut into at most this many parts to make a sum or a product exact."""
_EXACT_BITS = 8
"""Functions of registers this narrow are tabulated at every point."""
_RELATIVE = 2.0**-30
"""A relative error that stays far below the finest tolerance that a model can ask for."""
_CROSSING_SHARE = 2.0**-24
"""How much nearer than its probes a function that changes sign is taken to come to zero."""
_LEAST_SHARE = 2.0**-200
"""No pole is followed to within less than this share of its argument's range."""
_COMPARISONS = (">", ">=")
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
    relative: float = _RELATIVE,
) -> Fixed:
    """The expression's value, to within a few times `unit`.

    Each function, and each product of wide words, may instead err by `relative` of its own value,
    which keeps them affordable over a huge range. Otherwise sums, products, `min` and `max` are
    exact where inputs and constants are multiples of `unit`. A comparison is exactly 0 or 1, and
    `unit` is then the resolution of its two sides.

    Since ranges are bounds, an operation may meet arguments that never occur, so none is refused:
    a root or a logarithm takes the nearest argument that it is defined for, and x / 0 is 0.
    """
    return _Compiler(name, inputs, cost, relative).value(expression, unit)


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
    def __init__(
        self, name: str, inputs: Mapping[str, Fixed], cost: CostModel, relative: float
    ) -> None:
        self.name = name
        self.cost = cost
        self.relative = relative
        self.inputs = inputs
        self._bounds: dict[Expression, tuple[float, float]] = {}
        self._resolutions: dict[Expression, float] = {}
        self._built: dict[Expression, tuple[float, Terms]] = {}
        self._sums: dict[int, tuple[Expression, _Sum]] = {}

    def value(self, expression: Expression, unit: float) -> Fixed:
        terms = self.terms(expression, unit)
        steps = [c * x.unit for c, x in terms if c and x.node.top]
        if len(steps) == 1 and steps[0] > 0 and not any(c * x.offset for c, x in terms):
            # Dropping low bits would save no gates here, and would move an atom at zero.
            unit = min(unit, steps[0])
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
        if part.operation in _COMPARISONS:
            return 0.0, 1.0
        if self._is_pairwise(part):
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
        """Points of the argument's range, ever closer towards its ends, zero and one."""
        low, high = self.bounds(argument)
        halvings = math.ceil(math.log2(max((high - low) / self._resolution(argument), 1.0)))
        steps = (high - low) * np.append(2.0 ** -np.arange(halvings + 1), 0.0)
        points = np.concatenate([low + steps, high - steps, steps, -steps, 1 - steps])
        return np.unique(np.clip(points, low, high))

    def _resolution(self, expression: Expression) -> float:
        """About the least size, other than zero, that the expression's inputs can give it."""
        sizes = []
        for part, coefficient in self.flatten(expression).terms.items():
            if part not in self._resolutions:
                self._resolutions[part] = self._least_size(part)
            sizes.append(abs(coefficient) * self._resolutions[part])
        floor = _LEAST_SHARE * self._magnitude(expression)
        return max(min(sizes, default=math.inf), floor, np.finfo(float).tiny)

    def _least_size(self, part: Expression) -> float:
        if isinstance(part, Variable):
            return self.inputs[part.name].unit / 2
        assert isinstance(part, Apply)
        if part.operation in _COMPARISONS:
            return 1.0
        if self._is_pairwise(part):
            return min(map(self._resolution, part.operands))
        if part.operation in ("*", "/"):
            return math.prod(map(self._resolution, self._factors(part)))
        argument, function = self._function(part)
        values = function(self._probes(argument))
        least = float(np.abs(values[values != 0]).min(initial=1.0))
        return least * _CROSSING_SHARE if values.min() < 0 < values.max() else least

    def _capped(self, part: Apply) -> tuple[_Sum, Apply] | None:
        """For `min` or `max` of a constant and a scaled function: that operand and the function."""
        varying = [self.flatten(item) for item in part.operands if self._known(item) is None]
        if len(varying) != 1 or len(varying[0].terms) != 1:
            return None
        (inner,) = varying[0].terms
        if not isinstance(inner, Apply) or inner.operation in ("*", "/", *_COMPARISONS):
            return None
        return None if self._is_pairwise(inner) else (varying[0], inner)

    def _is_pairwise(self, part: Apply) -> bool:
        """Whether this is a `min` or `max` that cannot be folded into a function's table."""
        return part.operation in ("min", "max") and self._capped(part) is None

    def _function(self, part: Apply) -> tuple[Expression, Callable[[Floats], Floats]]:
        """A function's argument, and the function made finite on all of that argument's range."""
        known = [self._known(operand) for operand in part.operands]

        def outer(x: Floats) -> Floats:
            with np.errstate(all="ignore"):
                return OPERATIONS[part.operation](*(x if k is None else k for k in known))

        if part.operation in ("min", "max") and (capped := self._capped(part)):
            flat, inner = capped
            argument, uncapped = self._function(inner)
            return argument, lambda x: outer(flat.constant + flat.terms[inner] * uncapped(x))

        argument = part.operands[known.index(None)]
        low, high = self.bounds(argument)
        if part.operation == "norminv":
            gap = min(self._resolution(argument), 0.25)
            ends = low if 0 < low < 1 else gap, min(high if high < 1 else 1 - gap, 1 - 2.0**-53)
            return argument, lambda x: outer(np.clip(x, ends[0], max(ends)))
        power = known[1] if part.operation == "^" else None
        has_pole = part.operation == "log" or (power is not None and power < 0)
        is_signed = part.operation not in ("sqrt", "log") and (power is None or power % 1 == 0)
        gap = self._resolution(argument) if has_pole else 0.0
        if low > 1e-6 * gap or (is_signed and high < -1e-6 * gap):
            gap = 0.0

        def function(points: Floats) -> Floats:
            x = np.clip(points, low, high)
            safe = np.copysign(np.maximum(np.abs(x), gap), x) if is_signed else np.maximum(x, gap)
            return (
                np.where(np.abs(x) < 1e-6 * gap, 0.0, outer(safe)) if power == -1 else outer(safe)
            )

        return argument, function

    def _build(self, part: Expression, unit: float) -> Terms:
        if isinstance(part, Variable):
            return [(1.0, self.inputs[part.name])]
        assert isinstance(part, Apply)
        if self._is_condition(part):
            return [(1.0, Fixed(self._condition(part, unit), 1.0, 0.0))]
        if self._is_pairwise(part):
            return self._extreme(part, unit)
        if part.operation in ("*", "/"):
            return self._product(part, unit)
        return [(1.0, self._apply(part, unit))]

    def _is_condition(self, part: Expression) -> bool:
        """Whether this is a comparison, or `min` and `max` of them, which are AND and OR."""
        if not isinstance(part, Apply):
            return False
        if part.operation in ("min", "max"):
            return all(map(self._is_condition, part.operands))
        return part.operation in _COMPARISONS

    def _condition(self, part: Expression, unit: float) -> Node:
        assert isinstance(part, Apply)
        if (known := self._known(part)) is not None:
            return integers.literal(self.name, int(known))
        if part.operation not in _COMPARISONS:
            first, second = (self._condition(operand, unit) for operand in part.operands)
            decisive = int(part.operation == "max")
            return Override(f"{self.name}_{part.operation}", 1, first, second, decisive, decisive)
        (_, constant), *terms = self.terms(Apply("-", part.operands), unit)
        steps = [abs(c) * x.unit for c, x in terms if c and x.node.top]
        step = steps[0] if len(steps) == 1 else _sum_unit(terms, 0.0, unit)
        gap = fixed.linear(f"{self.name}_gap", terms, 0.0, step)
        return fixed.exceeds(self.name, gap, -constant.offset, strict=part.operation == ">")

    def _extreme(self, part: Apply, unit: float) -> Terms:
        sign = 1 if part.operation == "max" else -1
        name = f"{self.name}_{part.operation}"
        first, *others = sorted(part.operands, key=lambda item: np.ptp(self.bounds(item)))
        best = self.terms(first, unit)
        for operand in others:
            terms = self.terms(operand, unit)
            gap = [(sign * c, x) for c, x in terms] + [(-sign * c, x) for c, x in best]
            step = _sum_unit(gap, math.fsum(c * x.origin[1] for c, x in gap), unit)
            if any(x.node.top for _, x in best):
                best = [(1.0, fixed.extreme(name, terms, best, step, sign))]
            else:
                # max(a, b) = b + max(a - b, 0), and a constant b is left to the outer sum.
                best = [*best, (sign, fixed.positive_part(name, gap, 0.0, step))]
        return best

    def _product(self, part: Apply, unit: float) -> Terms:
        left, right = self._factors(part)
        a = self.value(left, _finer(unit, self._magnitude(right)))
        b = a if left == right else self.value(right, _finer(unit, self._magnitude(left)))
        step = a.unit * b.unit
        if unit <= _EXACT_DIVISOR * step and all(fixed.is_whole(x.unit / unit) for x in (a, b)):
            unit = min(unit, step)
        name = f"{self.name}_product"
        terms = fixed.product_terms(name, a, b, unit, self.relative, self.cost)
        if len(terms) > 1 and min(a.low, b.low) == 0 < max(a.low, b.low):
            # A sum shifts its offset to make up for rounded weights, which would move a zero.
            x = fixed.linear(name, terms, 0.0, _sum_unit(terms, 0.0, min(unit, terms[0][1].unit)))
            return [(1.0, Fixed(x.node, x.unit, 0.0))]
        return terms

    def _apply(self, part: Apply, unit: float) -> Fixed:
        argument, function = self._function(part)
        self.bounds(part)
        points = self._probes(argument)
        values = function(points)
        # The slope that counts is the one against the error allowed there.
        room = np.maximum(self.relative * np.abs(values) / unit, 1.0)
        slopes = np.abs(np.diff(values) / np.diff(points)) / np.maximum(room[1:], room[:-1])
        x = self.value(argument, _finer(unit, float(slopes.max(initial=0.0))))

        def error(points: Floats) -> Floats:
            return np.maximum(unit, self.relative * np.abs(function(points)))

        label = "power" if part.operation == "^" else part.operation
        allowed = 0.0 if x.node.width <= _EXACT_BITS else error
        return fixed.apply(f"{self.name}_{label}", x, function, allowed, unit, self.cost)
