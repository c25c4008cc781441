"""Compiles an expression of the model to fixed-point arithmetic."""

from __future__ import annotations

import math
from collections.abc import Mapping
from fractions import Fraction

import numpy as np

from qopula.datapath import fixed, integers
from qopula.datapath.analysis import COMPARISONS, Analysis
from qopula.datapath.cost import CostModel
from qopula.datapath.fixed import Fixed, Terms
from qopula.datapath.nodes import Node, Override
from qopula.model.arrays import Floats
from qopula.model.expression import Apply, Expression, Variable

_EXACT_DIVISOR = 1000
"""A unit is cut into at most this many parts to make a sum or a product exact."""
_EXACT_BITS = 8
"""Functions of registers this narrow are tabulated at every point."""
_RELATIVE = 2.0**-30
"""A relative error that stays far below the finest tolerance that a model can ask for."""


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
        self.analysis = Analysis(name, inputs)
        self._built: dict[Expression, tuple[float, Terms]] = {}

    def value(self, expression: Expression, unit: float) -> Fixed:
        terms = self.terms(expression, unit)
        steps = [c * x.unit for c, x in terms if c and x.node.top]
        if len(steps) == 1 and steps[0] > 0 and not any(c * x.offset for c, x in terms):
            # Dropping low bits would save no gates here, and would move an atom at zero.
            unit = min(unit, steps[0])
        return fixed.linear(self.name, terms, 0.0, _sum_unit(terms, 0.0, unit))

    def terms(self, expression: Expression, unit: float) -> Terms:
        """The expression as a sum of registers that has yet to be added up."""
        flat = self.analysis.flatten(expression)
        terms = [(1.0, fixed.constant(flat.constant))]
        for part, coefficient in flat.terms.items():
            needed = _finer(unit, abs(coefficient))
            if part not in self._built or self._built[part][0] > needed:
                self._built[part] = needed, self._build(part, needed)
            terms += [(coefficient * inner, x) for inner, x in self._built[part][1]]
        return terms

    def _build(self, part: Expression, unit: float) -> Terms:
        if isinstance(part, Variable):
            return [(1.0, self.inputs[part.name])]
        assert isinstance(part, Apply)
        if self._is_condition(part):
            return [(1.0, Fixed(self._condition(part, unit), 1.0, 0.0))]
        if self.analysis.is_pairwise(part):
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
        return part.operation in COMPARISONS

    def _condition(self, part: Expression, unit: float) -> Node:
        assert isinstance(part, Apply)
        if (known := self.analysis.known(part)) is not None:
            return integers.literal(self.name, int(known))
        if part.operation not in COMPARISONS:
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
        first, *others = sorted(part.operands, key=lambda item: np.ptp(self.analysis.bounds(item)))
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
        left, right = self.analysis.factors(part)
        a = self.value(left, _finer(unit, self.analysis.magnitude(right)))
        b = a if left == right else self.value(right, _finer(unit, self.analysis.magnitude(left)))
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
        argument, function = self.analysis.function(part)
        self.analysis.bounds(part)  # This refuses a function that overflows.
        points = self.analysis.probes(argument)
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
