"""What an expression's inputs say about it: its terms, its range and its functions of one word."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from qopula.datapath.fixed import Fixed
from qopula.model.arrays import Floats
from qopula.model.expression import OPERATIONS, Apply, Expression, Number, Variable
from qopula_runtime.errors import InputError

_CROSSING_SHARE = 2.0**-24
"""How much nearer than its probes a function that changes sign is taken to come to zero."""
_LEAST_SHARE = 2.0**-200
"""No pole is followed to within less than this share of its argument's range."""
COMPARISONS = (">", ">=")
_MOST_FACTORS = 8


class Sum(NamedTuple):
    """constant + the sum of coefficients times expressions that are not sums themselves."""

    terms: dict[Expression, float]
    constant: float


class Analysis:
    """Answers for the parts of an expression on these inputs. `name` is used in errors."""

    def __init__(self, name: str, inputs: Mapping[str, Fixed]) -> None:
        self.name = name
        self.inputs = inputs
        self._bounds: dict[Expression, tuple[float, float]] = {}
        self._resolutions: dict[Expression, float] = {}
        self._sums: dict[int, tuple[Expression, Sum]] = {}

    def flatten(self, expression: Expression) -> Sum:
        if id(expression) not in self._sums:
            self._sums[id(expression)] = expression, self._flatten(expression)
        return self._sums[id(expression)][1]

    def _flatten(self, expression: Expression) -> Sum:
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
        return Sum({part: scale for part, scale in terms.items() if scale}, constant)

    def _linear_parts(self, part: Apply) -> list[tuple[float, Expression]] | None:
        if part.operation in ("+", "-"):
            left, right = part.operands
            return [(1.0, left), (1.0 if part.operation == "+" else -1.0, right)]
        known = [self.known(operand) for operand in part.operands]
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
        power = self.known(exponent)
        if power is None and self.known(base) is None:
            return [(1.0, Apply("exp", (Apply("*", (exponent, Apply("log", (base,)))),)))]
        if power is None or power not in range(_MOST_FACTORS + 1):
            return None
        if power <= 1:
            return [(1.0, base if power else Number(1.0))]
        halves = (power // 2, power - power // 2)
        return [(1.0, Apply("*", tuple(Apply("^", (base, Number(half))) for half in halves)))]

    def known(self, expression: Expression) -> float | None:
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
        if part.operation in COMPARISONS:
            return 0.0, 1.0
        if self.is_pairwise(part):
            pick = min if part.operation == "min" else max
            lows, highs = zip(*map(self.bounds, part.operands), strict=True)
            return pick(lows), pick(highs)
        if part.operation in ("*", "/"):
            left, right = map(self.bounds, self.factors(part))
            corners = [a * b for a in left for b in right]
            return min(corners), max(corners)
        argument, function = self.function(part)
        values = function(self.probes(argument))
        return float(values.min()), float(values.max())

    @staticmethod
    def factors(part: Apply) -> tuple[Expression, Expression]:
        left, right = part.operands
        return left, right if part.operation == "*" else Apply("^", (right, Number(-1.0)))

    def magnitude(self, expression: Expression) -> float:
        return max(map(abs, self.bounds(expression)))

    def probes(self, argument: Expression) -> Floats:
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
        floor = _LEAST_SHARE * self.magnitude(expression)
        return max(min(sizes, default=math.inf), floor, np.finfo(float).tiny)

    def _least_size(self, part: Expression) -> float:
        if isinstance(part, Variable):
            return self.inputs[part.name].unit / 2
        assert isinstance(part, Apply)
        if part.operation in COMPARISONS:
            return 1.0
        if self.is_pairwise(part):
            return min(map(self._resolution, part.operands))
        if part.operation in ("*", "/"):
            return math.prod(map(self._resolution, self.factors(part)))
        argument, function = self.function(part)
        values = function(self.probes(argument))
        least = float(np.abs(values[values != 0]).min(initial=1.0))
        return least * _CROSSING_SHARE if values.min() < 0 < values.max() else least

    def _capped(self, part: Apply) -> tuple[Sum, Apply] | None:
        """For `min` or `max` of a constant and a scaled function: that operand and the function."""
        varying = [self.flatten(item) for item in part.operands if self.known(item) is None]
        if len(varying) != 1 or len(varying[0].terms) != 1:
            return None
        (inner,) = varying[0].terms
        if not isinstance(inner, Apply) or inner.operation in ("*", "/", *COMPARISONS):
            return None
        return None if self.is_pairwise(inner) else (varying[0], inner)

    def is_pairwise(self, part: Apply) -> bool:
        """Whether this is a `min` or `max` that cannot be folded into a function's table."""
        return part.operation in ("min", "max") and self._capped(part) is None

    def function(self, part: Apply) -> tuple[Expression, Callable[[Floats], Floats]]:
        """A function's argument, and the function made finite on all of that argument's range."""
        known = [self.known(operand) for operand in part.operands]

        def outer(x: Floats) -> Floats:
            with np.errstate(all="ignore"):
                return OPERATIONS[part.operation](*(x if k is None else k for k in known))

        if part.operation in ("min", "max") and (capped := self._capped(part)):
            flat, inner = capped
            argument, uncapped = self.function(inner)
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
