"""Windows in an expression that are too narrow for a sample, such as 100 < A + B < 100.005.

A window has an edge or a peak where one of the expression's gaps changes sign. So the scenarios
nearest to each gap's zero are moved across it, and every part of the expression is looked at on the
way. The circuit cannot be checked inside a window, so all that the window may hold counts as error.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qopula.model.arrays import Floats, Ints
from qopula.model.expression import OPERATIONS, Apply, Expression, Variable, evaluate
from qopula.plan.kinks import bisected, gaps
from qopula.plan.payoffs import TIE, Payoff
from qopula.plan.quantity import Quantity, Scenarios

_NEAREST = 32
"""Scenarios about each zero. They give the gap's density there to about a fifth."""
_STEP = 0.1
"""Of a finite difference in a normal: wide enough to pass over the steps of a fine lattice."""
_MARGIN = 2.0
"""On that density: five times its noise."""
_NARROW = 0.02
"""In standard deviations. The least sample meets a window this wide several times, in the body."""
_RUNGS = _NARROW * 2.0 ** np.arange(-21, 2)
"""The distances from a zero that are looked at. The first is just past a comparison's tie, and the
last two are `_NARROW` and twice that."""
_STEEPEST_STEP = 1 / 4
"""A gap that makes this share of its rise in one step has coarse atoms, which the sample meets."""


@dataclass(frozen=True, eq=False)
class Window:
    """A bound on its probability, and scenarios at each of `_RUNGS` on both sides of its edge."""

    quantity: Quantity
    probability: float
    across: Scenarios

    def most(self, payoff: Payoff) -> float:
        """What the payoff can make in it.

        If the window never shows in the payoff, it needs some other condition that did not hold
        at these places. Then it is charged the payoff's whole range.
        """
        height = float(_standing_out(payoff.on(self.quantity, self.across))[-2].max())
        if not height and payoff.amount is None:
            height = 1.0
        elif not height:
            low, high = self.quantity.ends
            height = math.inf if payoff.part else high - low
        return self.probability * height


def windows_in(quantity: Quantity, sample: Scenarios) -> list[Window]:
    found = gaps(quantity.expression) if _can_turn_back(quantity.expression) else []
    nearest, densities = {}, {}
    for number, gap in enumerate(found):
        values = np.broadcast_to(evaluate(gap, sample.terms), len(sample))
        rows = np.argsort(np.abs(values))[:_NEAREST]
        if (values > 0).any() and (values <= 0).any() and np.ptp(values[rows]) > 0:
            nearest[number] = rows
            densities[number] = sample.weights[rows].sum() / np.ptp(values[rows])
    if not nearest:
        return []
    owners = np.repeat(list(nearest), _NEAREST)
    across, ranges = _across(quantity, found, owners, sample[np.concatenate([*nearest.values()])])
    passes = ranges[0] < _STEEPEST_STEP * ranges[-2]
    widths: dict[int, float] = defaultdict(float)
    for signal in _signals(quantity.expression, across.terms):
        narrow, rungs = _narrow_peaks(signal)
        # Two edges that merely cross make a peak at one start or two, and a window at many.
        for number in np.flatnonzero(np.bincount(owners, narrow & passes) > _NEAREST / 4).tolist():
            rows = np.flatnonzero(narrow & passes & (owners == number))
            widths[number] = max(widths[number], float(np.median(ranges[rungs[rows], rows])))
    each = np.resize(owners, len(across))
    return [
        Window(quantity, _MARGIN * densities[k] * width, across[np.flatnonzero(each == k)])
        for k, width in widths.items()
    ]


def _across(
    quantity: Quantity, found: list[Expression], owners: Ints, starts: Scenarios
) -> tuple[Scenarios, Floats]:
    """From each start, scenarios straight across the zero of its own gap: by side, rung and start.

    With them comes the gap's range within each rung, by rung and start.
    """

    def moved(moves: Floats) -> Scenarios:
        normals = (starts.normals + moves).reshape(-1, quantity.size)
        keys = np.resize(starts.keys, len(normals))
        return quantity.scenarios(normals, keys, np.zeros(len(normals)))

    def own_gaps(scenarios: Scenarios) -> Floats:
        values, each = np.zeros(len(scenarios)), np.resize(owners, len(scenarios))
        for number in np.unique(owners).tolist():
            values = np.where(each == number, evaluate(found[number], scenarios.terms), values)
        return values.reshape(-1, owners.size)

    stepped = np.vstack([own_gaps(moved(step)) for step in _STEP * np.eye(quantity.size)])
    slopes = np.nan_to_num(stepped - own_gaps(starts)).T
    slopes /= np.abs(slopes).max(axis=1, keepdims=True) + 1e-300
    uphill = slopes / (np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-300)
    zeros, _ = bisected(
        lambda distances: own_gaps(moved(distances[:, None] * uphill))[0] <= 0,
        -np.ones(owners.size),
        np.ones(owners.size),
    )
    across = moved((zeros + np.r_[-_RUNGS, _RUNGS][:, None])[..., None] * uphill)
    return across, np.abs(own_gaps(across)).reshape(2, _RUNGS.size, -1).sum(axis=0)


def _signals(expression: Expression, terms: Mapping[str, Floats]) -> Iterator[Floats]:
    """The values of each part, and last the number of comparisons that hold.

    That number shows a window whose two edges are written with other conditions between them.
    """
    holding = np.zeros(len(next(iter(terms.values()))))

    def parts(node: Expression) -> Iterator[Floats]:
        if not isinstance(node, Apply):
            yield np.broadcast_to(evaluate(node, terms), holding.shape)
            return
        operands = []
        for operand in node.operands:
            for values in parts(operand):
                yield values
            operands.append(values)
        with np.errstate(all="ignore"):
            values = OPERATIONS[node.operation](*operands)
        if node.operation in (">", ">="):
            np.add(holding, values, out=holding)
        yield values

    yield from parts(expression)
    yield holding


def _standing_out(values: Floats) -> Floats:
    """By rung and start, how far the values at the zero lie outside those at that rung."""
    sides = np.nan_to_num(values).reshape(2, _RUNGS.size, -1) / 2
    most, least = sides.max(axis=0), sides.min(axis=0)
    excess = np.maximum(most[0] - most, least - least[0])
    return np.asarray(2 * np.where(excess > TIE * np.abs(most[0]), excess, 0.0))


def _narrow_peaks(values: Floats) -> tuple[NDArray[np.bool_], Ints]:
    """For each start, whether there is a narrow peak or dip, and the rung at half its height.

    A broad one stands out twice as much from twice as far, and a narrow one hardly more.
    """
    heights = _standing_out(values)
    narrow = (heights[-2] > 0) & (heights[-1] / 1.25 < heights[-2])
    return narrow, np.argmax(heights >= heights[-2] / 2, axis=0)


def _can_turn_back(expression: Expression) -> bool:
    """Whether it names a term twice, or has a power or a pole. If not, it can have no window."""
    counts = Counter(_marks(expression))
    return counts["pole"] > 0 or max(counts.values(), default=0) > 1


def _marks(node: Expression) -> Iterator[object]:
    if isinstance(node, Variable):
        yield node
    elif isinstance(node, Apply):
        if node.operation == "^" or (
            node.operation == "/" and isinstance(node.operands[1], Apply | Variable)
        ):
            yield "pole"
        for operand in node.operands:
            yield from _marks(operand)
