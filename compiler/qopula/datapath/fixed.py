"""Fixed-point arithmetic on datapaths. Every register is sized from its range, so none overflows.

A result's unit need not be the one asked for: it is coarser where that loses nothing, and finer
where that costs no gates. Read it from the result.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from qopula.datapath import integers
from qopula.datapath.cost import CostModel
from qopula.datapath.nodes import Node, Override, Product, check_width
from qopula.datapath.piecewise import approximate
from qopula.model.arrays import Floats, Ints
from qopula_runtime.errors import InputError


@dataclass(frozen=True, eq=False)
class Fixed:
    """The real number offset + unit * node, with unit > 0."""

    node: Node
    unit: float
    offset: float

    @property
    def low(self) -> float:
        return self.offset

    @property
    def high(self) -> float:
        return self.offset + self.unit * self.node.top

    @property
    def magnitude(self) -> float:
        return max(abs(self.low), abs(self.high))

    def read(self, ints: Ints) -> Floats:
        return self.offset + self.unit * np.asarray(ints, dtype=np.float64)


Terms = Sequence[tuple[float, Fixed]]
"""Coefficients and the numbers that they multiply."""


def constant(value: float) -> Fixed:
    return Fixed(integers.literal("constant", 0), 1.0, float(value))


def is_whole(ratio: float) -> bool:
    """Whether `ratio` is an integer, but for the rounding of floats."""
    return abs(ratio - round(ratio)) <= 1e-11 * abs(ratio)


def tabulate(name: str, index: Node, starts: Ints, values: Floats, unit: float) -> Fixed:
    """values[k], to the nearest multiple of `unit`, where starts[k] <= index < starts[k + 1]."""
    starts = np.asarray(starts, dtype=np.int64)
    reached = starts < np.minimum(np.append(starts[1:], index.top + 1), index.top + 1)
    steps = np.rint(np.asarray(values, dtype=np.float64)[reached] / unit)
    if not np.isfinite(steps).all():
        raise InputError(f"{name} is infinite or undefined on part of its range.")
    least = float(steps.min())
    check_width(name, steps.max() - least)
    words = (steps - least).astype(np.int64)
    return Fixed(integers.table(name, index, starts[reached], words), unit, least * unit)


def coarsen(x: Fixed, unit: float) -> Fixed:
    """Drop low bits while the unit stays within `unit`. The offset takes up their mean."""
    shift = min(x.node.width, _doublings(x.unit, unit))
    if shift <= 0:
        return x
    dropped = min((1 << shift) - 1, x.node.top)
    return Fixed(integers.bits(x.node, shift), x.unit * 2**shift, x.offset + x.unit * dropped / 2)


def _doublings(step: float, unit: float) -> int:
    """The greatest k, of either sign, with step * 2^k <= unit."""
    return math.floor(math.log2(unit / step) + 1e-9)


def aligned(step: float, unit: float) -> float:
    """A unit within `unit` in which multiples of `step` are exact or only lose low bits."""
    return unit if is_whole(step / unit) else step * 2.0 ** _doublings(step, unit)


def _gather(name: str, terms: Terms, constant: float) -> tuple[dict[Node, float], float]:
    """The real weight of each distinct node, and the value where all are zero."""
    steps: dict[Node, float] = {}
    for coefficient, x in terms:
        steps[x.node] = steps.get(x.node, 0.0) + coefficient * x.unit
    parts = [constant, *(coefficient * x.offset for coefficient, x in terms)]
    if not all(map(math.isfinite, [*parts, *steps.values()])):
        raise InputError(f"{name} has a coefficient that is infinite or undefined.")
    return {node: step for node, step in steps.items() if step and node.top}, math.fsum(parts)


def _round_weights(
    name: str, steps: dict[Node, float], unit: float
) -> tuple[list[integers.Row], float]:
    """Integer weights for every bit, and the mean of what their rounding takes away."""
    rows, lost = [], 0.0
    for node, step in steps.items():
        ratio = step / unit
        check_width(name, abs(ratio) * node.top)
        if is_whole(ratio):
            rows.append(integers.scaled(node, round(ratio)))
            continue
        weights = tuple(round(ratio * 2**bit) for bit in range(node.width))
        rows.append((node, weights))
        for bit, weight in enumerate(weights):
            cycles, rest = divmod(node.top + 1, 2 << bit)
            ones = (cycles << bit) + max(0, rest - (1 << bit))
            lost += (ratio * 2**bit - weight) * unit * ones / (node.top + 1)
    return rows, lost


def linear(name: str, terms: Terms, constant: float, unit: float) -> Fixed:
    """constant + the sum of the terms, with each bit's weight rounded to a multiple of `unit`.

    It is exact where each coefficient times its operand's unit is a multiple of `unit`. A single
    positive term takes no gates.
    """
    steps, offset = _gather(name, terms, constant)
    if len(steps) == 1:
        ((node, step),) = steps.items()
        x = coarsen(Fixed(node, abs(step), 0.0), unit)
        if step > 0:
            return Fixed(x.node, x.unit, offset + x.offset)
        flipped = integers.total(name, [integers.scaled(x.node, -1)], x.node.top)
        return Fixed(flipped, x.unit, offset - x.high)
    rows, lost = _round_weights(name, steps, unit)
    rows, factor = integers.without_common_factor(rows)
    least, _ = integers.extremes(rows)
    unit *= factor
    return Fixed(integers.total(name, rows, -least), unit, offset + lost + least * unit)


def positive_part(name: str, terms: Terms, constant: float, unit: float) -> Fixed:
    """max(constant + the sum of the terms, 0). The zero is exact."""
    steps, offset = _gather(name, terms, constant)
    if offset + sum(min(step, 0) * node.top for node, step in steps.items()) >= 0:
        return linear(name, terms, constant, unit)
    if offset + sum(max(step, 0) * node.top for node, step in steps.items()) <= 0:
        return Fixed(integers.literal(name, 0), unit, 0.0)
    if len(steps) == 1:
        unit = aligned(abs(*steps.values()), unit)
    rows, lost = _round_weights(name, steps, unit)
    shift = round((offset + lost) / unit)
    rows, factor = integers.without_common_factor(rows, shift)
    return Fixed(integers.positive_part(name, rows, shift // factor), unit * factor, 0.0)


def maximum(name: str, a: Fixed, b: Fixed, unit: float) -> Fixed:
    return _extreme(name, a, b, unit, 1.0)


def minimum(name: str, a: Fixed, b: Fixed, unit: float) -> Fixed:
    return _extreme(name, a, b, unit, -1.0)


def _extreme(name: str, a: Fixed, b: Fixed, unit: float, sign: float) -> Fixed:
    if a.high - a.low < b.high - b.low:
        a, b = b, a
    if a.low >= b.high or b.low >= a.high:
        return a if (a.low >= b.high) == (sign > 0) else b
    gap = positive_part(f"{name}_gap", [(sign, a), (-sign, b)], 0.0, unit)
    return linear(name, [(1.0, b), (sign, gap)], 0.0, min(unit, gap.unit))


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
    return Fixed(node, x.unit, x.offset + first * x.unit)


def _first_above(x: Fixed, threshold: float, strict: bool) -> int:
    """The least integer whose value passes `threshold`, from 0 to top + 1."""
    position = min(max((threshold - x.offset) / x.unit, -1.0), x.node.top + 1.0)
    slack = min(max(1e-6, 1e-9 * abs(threshold) / x.unit), 0.25)
    if not x.node.top:
        slack = 1e-9 * abs(x.offset) / x.unit
    first = math.floor(position + slack) + 1 if strict else math.ceil(position - slack)
    return min(max(first, 0), x.node.top + 1)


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


def product_terms(name: str, a: Fixed, b: Fixed, unit: float) -> Terms:
    """a * b as a sum that has yet to be added up, led by the product of the two registers.

    Each operand first loses the bits that cannot move the result by a quarter of `unit`.
    """
    if a.node.top and b.node.top:
        a, b = coarsen(a, unit / (2 * b.magnitude)), coarsen(b, unit / (2 * a.magnitude))
    if not (a.node.top and b.node.top):
        return [(b.offset, a) if a.node.top else (a.offset, b)]
    if integers.wires(a.node) == integers.wires(b.node):
        b = Fixed(a.node, b.unit, b.offset)
    raw = Product(name, a.node.top * b.node.top, a.node, b.node)
    return [(1.0, Fixed(raw, a.unit * b.unit, -a.offset * b.offset)), (b.offset, a), (a.offset, b)]


def apply(
    name: str,
    x: Fixed,
    function: Callable[[Floats], Floats],
    error: float | Callable[[Floats], Floats],
    unit: float,
    cost: CostModel = CostModel(),
) -> Fixed:
    """function(x) in multiples of `unit`, by constant or linear pieces, whichever cost less.

    The result is within `error` wherever that is at least `unit`, and otherwise within
    (error + unit) / 2. Past 14 bits of `x`, this is checked on samples of each piece.
    The offset is a multiple of `unit`, and is not negative unless the function is somewhere.
    """

    def steps(ints: Ints) -> Floats:
        points = x.read(ints)
        with np.errstate(all="ignore"):
            values = np.broadcast_to(function(points), points.shape) / unit
        if not np.isfinite(values).all():
            raise InputError(
                f"{name} is infinite or undefined at {points[~np.isfinite(values)][0]:.6g}. "
                "Keep its argument in range with `min` or `max`."
            )
        return values

    def allowed(ints: Ints) -> Floats:
        bound = np.broadcast_to(error(x.read(ints)) if callable(error) else error, ints.shape)
        return np.maximum(bound / unit - 0.5, bound / unit / 2)

    node, least = approximate(name, x.node, steps, allowed, cost)
    return Fixed(node, unit, least * unit)
