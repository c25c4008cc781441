"""Fixed-point arithmetic on datapaths. Every register is sized from its range, so none overflows.

A result's unit need not be the one asked for: it is coarser where that loses nothing, and finer
where that costs no gates. Read it from the result.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qopula.datapath import integers, products
from qopula.datapath.cost import CostModel
from qopula.datapath.nodes import MAX_WIDTH, Node, Override, check_width, word_type
from qopula.datapath.partition import Target
from qopula.datapath.piecewise import approximate
from qopula.model.arrays import Floats, Ints
from qopula_runtime.errors import InputError

_FAR_ANCHOR = 2**32
"""An offset of fewer units than this is as good as exact in a float."""
_FLOAT_SLACK = 2.0**-50
"""The relative gap that the rounding of a few floats can open between equal values."""


@dataclass(frozen=True, eq=False)
class Fixed:
    """The real number offset + unit * node, with unit > 0.

    `rest` is what the float `offset` lacks. It matters in a wide word that reaches far below
    zero, whose values near zero would otherwise drown in the offset's rounding.
    """

    node: Node
    unit: float
    offset: float
    rest: Fraction = Fraction(0)

    @cached_property
    def anchor(self) -> tuple[int, float]:
        """The integer whose value is nearest to zero, and that value."""
        if self.offset >= 0:
            return 0, self.offset
        offset, unit = Fraction(self.offset) + self.rest, Fraction(self.unit)
        integer = min(round(-offset / unit), self.node.top)
        value = float(offset + unit * integer)
        is_zero = abs(value) <= min(_FLOAT_SLACK * -self.offset, 1e-6 * self.unit)
        return integer, 0.0 if is_zero else value

    @property
    def low(self) -> float:
        return self.offset

    @property
    def high(self) -> float:
        integer, value = self.origin
        return value + self.unit * (self.node.top - integer)

    @property
    def magnitude(self) -> float:
        return max(abs(self.low), abs(self.high))

    @property
    def origin(self) -> tuple[int, float]:
        """An integer and its value, from which floats can reckon any other to within a unit."""
        return self.anchor if self.offset < -_FAR_ANCHOR * self.unit else (0, self.offset)

    def read(self, ints: Ints) -> Floats:
        integer, value = self.origin
        if integer:
            ints = np.asarray(ints, dtype=word_type(self.node.width)) - integer
        return value + self.unit * np.asarray(ints, dtype=np.float64)


def anchored(node: Node, unit: float, integer: int, value: float) -> Fixed:
    """The number value + unit * (node - integer)."""
    if abs(integer) < _FAR_ANCHOR:
        return Fixed(node, unit, value - unit * integer)
    offset = Fraction(value) - Fraction(unit) * integer
    return Fixed(node, unit, float(offset), offset - Fraction(float(offset)))


Terms = Sequence[tuple[float, Fixed]]
"""Coefficients and the numbers that they multiply."""


def constant(value: float) -> Fixed:
    return Fixed(integers.literal("constant", 0), 1.0, float(value))


def is_whole(ratio: float) -> bool:
    """Whether `ratio` is an integer, but for the rounding of floats."""
    return abs(ratio - round(ratio)) <= 1e-11 * abs(ratio)


def tabulate(name: str, index: Node, starts: Ints, values: Floats, unit: float) -> Fixed:
    """values[k], to the nearest multiple of `unit`, where starts[k] <= index < starts[k + 1]."""
    starts = np.asarray(starts, dtype=word_type(index.width))
    reached = (starts <= index.top) & np.append(starts[:-1] < starts[1:], True)
    steps = np.asarray(values, dtype=np.float64)[reached] / unit
    if not np.isfinite(steps).all():
        raise InputError(f"{name} is infinite or undefined on part of its range.")
    node, least = integers.rounded_table(name, index, starts[reached], steps)
    return anchored(node, unit, -least, 0.0)


def coarsen(x: Fixed, unit: float) -> Fixed:
    """Drop low bits while the unit stays within `unit`. The offset takes up their mean."""
    shift = min(x.node.width, _doublings(x.unit, unit))
    if shift <= 0:
        return x
    dropped = min((1 << shift) - 1, x.node.top)
    integer, value = x.origin
    value += x.unit * (dropped / 2 - integer % (1 << shift))
    return anchored(integers.bits(x.node, shift), x.unit * 2**shift, integer >> shift, value)


def _doublings(step: float, unit: float) -> int:
    """The greatest k, of either sign, with step * 2^k <= unit."""
    return math.floor(math.log2(unit / step) + 1e-9)


def aligned(step: float, unit: float) -> float:
    """A unit within `unit` in which multiples of `step` are exact or only lose low bits."""
    return unit if is_whole(step / unit) else step * 2.0 ** _doublings(step, unit)


class _Gathered(NamedTuple):
    """value + the sum of step * (node - origin), over distinct nodes."""

    steps: dict[Node, float]
    origins: dict[Node, int]
    value: float

    def bound(self, pick: Callable[[float, float], float]) -> float:
        """The least or the greatest value, as `pick` is `min` or `max`."""
        return self.value + sum(
            pick(-step * self.origins[node], step * (node.top - self.origins[node]))
            for node, step in self.steps.items()
        )


class _Rounded(NamedTuple):
    """value + unit * (the sum of the rows - origin)."""

    rows: list[integers.Row]
    origin: int
    value: float


def _gather(name: str, terms: Terms, constant: float) -> _Gathered:
    steps: dict[Node, float] = {}
    origins: dict[Node, int] = {}
    parts = [constant]
    for coefficient, x in terms:
        integer, value = x.origin
        steps[x.node] = steps.get(x.node, 0.0) + coefficient * x.unit
        origin = origins.setdefault(x.node, integer)
        parts.append(coefficient * (value + x.unit * (origin - integer)))
    if not all(map(math.isfinite, [*parts, *steps.values()])):
        raise InputError(f"{name} has a coefficient that is infinite or undefined.")
    steps = {node: step for node, step in steps.items() if step and node.top}
    return _Gathered(steps, origins, math.fsum(parts))


def _round_weights(name: str, form: _Gathered, unit: float) -> _Rounded:
    """Integer weights for every bit. The value takes up the mean of what their rounding loses."""
    rows, origin, lost = [], 0, 0.0
    for node, step in form.steps.items():
        ratio, own = step / unit, form.origins[node]
        check_width(name, abs(ratio) * node.top)
        if is_whole(ratio):
            rows.append(integers.scaled(node, round(ratio)))
            origin += round(ratio) * own
            continue
        weights = tuple(round(ratio * 2**bit) for bit in range(node.width))
        rows.append((node, weights))
        for bit, weight in enumerate(weights):
            cycles, rest = divmod(node.top + 1, 2 << bit)
            ones = (cycles << bit) + max(0, rest - (1 << bit))
            lost += (ratio * 2**bit - weight) * (ones / (node.top + 1) - (own >> bit & 1))
            origin += weight * (own >> bit & 1)
    return _Rounded(rows, origin, form.value + lost * unit)


def _summed(name: str, form: _Rounded, unit: float, bounds: tuple[int, int]) -> Fixed:
    """The sum as a register, given the least and the greatest sum of its rows."""
    rows, factor = integers.without_common_factor(form.rows)
    least, most = -(-bounds[0] // factor), bounds[1] // factor
    origin, rest = divmod(form.origin, factor)
    node = integers.total(name, rows, -least, most - least)
    return anchored(node, unit * factor, origin - least, form.value - unit * rest)


def linear(name: str, terms: Terms, constant: float, unit: float) -> Fixed:
    """constant + the sum of the terms, with each bit's weight rounded to a multiple of `unit`.

    It is exact where each coefficient times its operand's unit is a multiple of `unit`. A single
    positive term takes no gates.
    """
    form = _gather(name, terms, constant)
    if len(form.steps) == 1:
        ((node, step),) = form.steps.items()
        value = math.copysign(1.0, step) * form.value
        x = coarsen(anchored(node, abs(step), form.origins[node], value), unit)
        if step > 0:
            return x
        integer, value = x.origin
        flipped = integers.total(name, [integers.scaled(x.node, -1)], x.node.top)
        return anchored(flipped, x.unit, x.node.top - integer, -value)
    rounded = _round_weights(name, form, unit)
    return _summed(name, rounded, unit, integers.extremes(rounded.rows))


def positive_part(name: str, terms: Terms, constant: float, unit: float) -> Fixed:
    """max(constant + the sum of the terms, 0). The zero is exact."""
    form = _gather(name, terms, constant)
    if form.bound(min) >= 0:
        return linear(name, terms, constant, unit)
    if form.bound(max) <= 0:
        return Fixed(integers.literal(name, 0), unit, 0.0)
    if len(form.steps) == 1:
        unit = aligned(abs(*form.steps.values()), unit)
    rows, origin, value = _round_weights(name, form, unit)
    shift = round(value / unit) - origin
    rows, factor = integers.without_common_factor(rows, shift)
    return Fixed(integers.positive_part(name, rows, shift // factor), unit * factor, 0.0)


def maximum(name: str, a: Fixed, b: Fixed, unit: float) -> Fixed:
    return extreme(name, [(1.0, a)], [(1.0, b)], unit, 1)


def minimum(name: str, a: Fixed, b: Fixed, unit: float) -> Fixed:
    return extreme(name, [(1.0, a)], [(1.0, b)], unit, -1)


def extreme(name: str, first: Terms, second: Terms, unit: float, sign: int) -> Fixed:
    """The greater of two sums if `sign` is 1, and the lesser if it is -1.

    With b the narrower, max(a, b) = b + max(a - b, 0). Both uses of b have the same integer
    weights, so they cancel exactly, however much larger than the result b may be.
    """
    forms = [(_gather(name, terms, 0.0), terms) for terms in (first, second)]
    (b, narrow), (a, wide) = sorted(forms, key=lambda pair: pair[0].bound(max) - pair[0].bound(min))
    if a.bound(min) >= b.bound(max) or b.bound(min) >= a.bound(max):
        chosen = wide if (a.bound(min) >= b.bound(max)) == (sign > 0) else narrow
        return linear(name, chosen, 0.0, unit)
    if not b.steps:
        excess = [(sign * coefficient, x) for coefficient, x in wide]
        gap = positive_part(f"{name}_gap", excess, -sign * b.value, unit)
        return linear(name, [(sign, gap)], b.value, min(unit, gap.unit))
    other, base = _round_weights(name, a, unit), _round_weights(name, b, unit)
    shift = round((other.value - base.value) / unit) - other.origin + base.origin
    rows = integers.times(other.rows, sign) + integers.times(base.rows, -sign)
    rows, factor = integers.without_common_factor(rows, shift)
    excess_node = integers.positive_part(f"{name}_gap", rows, sign * shift // factor)
    ends = zip(integers.extremes(other.rows), integers.extremes(base.rows), strict=True)
    least, most = ((max if sign > 0 else min)(own + shift, end) for own, end in ends)
    rows = [*base.rows, integers.scaled(excess_node, sign * factor)]
    return _summed(name, base._replace(rows=rows), unit, (least, most))


def clamp(name: str, x: Fixed, low: float, high: float) -> Fixed:
    """`x`, held between the least and the greatest of its own grid points in [low, high]."""
    first, last = _first_above(x, low, strict=False), _first_above(x, high, strict=True) - 1
    if first > last:
        return constant(low if x.high < low else high)
    node = x.node
    if first:
        node = integers.positive_part(f"{name}_floor", [integers.scaled(node, 1)], -first)
    span = last - first
    if span < node.top:
        # Of the two bounds that give the same result, the even one needs fewer bits compared.
        over = integers.at_least(f"{name}_over", node, span + span % 2)
        node = Override(name, span, node, over, 1, span)
    integer, value = x.origin
    return anchored(node, x.unit, integer - first, value)


def _first_above(x: Fixed, threshold: float, strict: bool) -> int:
    """The least integer whose value passes `threshold`, from 0 to top + 1."""
    integer, value = x.origin
    position = (threshold - value) / x.unit
    if not math.isfinite(position):
        return x.node.top + 1 if position > 0 else 0
    size = abs(threshold) / x.unit
    slack = max(min(max(1e-6, 1e-9 * size), 0.25), _FLOAT_SLACK * size)
    if not x.node.top:
        slack = 1e-9 * abs(x.offset) / x.unit
    first = math.floor(position + slack) + 1 if strict else math.ceil(position - slack)
    return min(max(integer + first, 0), x.node.top + 1)


def exceeds(name: str, x: Fixed, threshold: float, strict: bool) -> Node:
    """One bit: x > threshold if `strict`, else x >= threshold.

    A value within 1e-9 of the threshold, relatively, or within 1e-6 units counts as equal to it.
    """
    return integers.at_least(name, x.node, _first_above(x, threshold, strict))


def product(name: str, a: Fixed, b: Fixed, unit: float) -> Fixed:
    """a * b; a square, at about half the cost, where both are the same node."""
    terms = product_terms(name, a, b, unit)
    coefficient, leading = terms[0]
    if coefficient and leading.node.top:
        unit = aligned(abs(coefficient) * leading.unit, unit)
    return linear(f"{name}_sum", terms, 0.0, unit)


def product_terms(
    name: str,
    a: Fixed,
    b: Fixed,
    unit: float,
    relative: float = 0.0,
    cost: CostModel = CostModel(),
) -> Terms:
    """a * b as a sum that has yet to be added up, led by the product of the two registers.

    It is within `unit`, or within `relative` of itself if that allows a cheaper product.
    """
    if a.node.top and b.node.top:
        # An operand loses the bits that cannot move the result by a quarter of `unit`, unless
        # that would move its zero.
        a, b = (coarsen(x, unit / (2 * y.magnitude)) if x.low else x for x, y in [(a, b), (b, a)])
    if not (a.node.top and b.node.top):
        return [(b.offset, a) if a.node.top else (a.offset, b)]
    (a_origin, a_value), (b_origin, b_value) = a.anchor, b.anchor
    step = a.unit * b.unit
    left, right = products.Scaled(a.node, a_origin), products.Scaled(b.node, b_origin)
    raw, lost = products.truncated(name, left, right, unit / step / 2, not (a.low and b.low))
    if relative and not (a_origin or b_origin):
        floated = products.floating(name, a.node, b.node, relative)
        newest = max(a.node, b.node, key=lambda node: node.serial)
        if cost.since(newest, floated.node) < cost.since(newest, raw.node):
            raw, lost = floated, 0.0
    value = lost * step - a_value * b_value
    leading = anchored(raw.node, step * 2.0**raw.exponent, raw.origin, value)
    return [(1.0, leading), (b_value, a), (a_value, b)]


def apply(
    name: str,
    x: Fixed,
    function: Callable[[Floats], Floats],
    error: float | Callable[[Floats], Floats],
    unit: float,
    cost: CostModel = CostModel(),
) -> Fixed:
    """function(x) in multiples of `unit`, by the constant or polynomial pieces that cost least.

    The result is within `error` wherever that is at least `unit`, and otherwise within
    (error + unit) / 2. Past 12 bits of `x`, this is checked on samples of each piece. Floats
    limit it to 13 digits. The errors have a mean of about zero over any piece.
    The offset is a multiple of `unit`, and is not negative unless the function is somewhere.
    """

    def target(ints: Ints) -> tuple[Floats, Floats]:
        points = x.read(ints)
        with np.errstate(all="ignore"):
            values = np.broadcast_to(function(points), points.shape) / unit
            bound = np.broadcast_to(error(points) if callable(error) else error, ints.shape) / unit
        if not np.isfinite(values).all():
            raise InputError(
                f"{name} is infinite or undefined at {points[~np.isfinite(values)][0]:.6g}. "
                "Keep its argument in range with `min` or `max`."
            )
        check_width(name, np.abs(values).max())
        return values, np.minimum(np.maximum(bound - 0.5, bound / 2), 2.0**MAX_WIDTH)

    node, least = approximate(name, x.node, Target(target, x.anchor[0]), cost)
    return anchored(node, unit, -least, 0.0)
