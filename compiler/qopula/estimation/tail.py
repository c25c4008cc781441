"""TVaR and Euler shares, from a bracket of the VaR and expectations beyond it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from qopula.estimation.meter import Meter
from qopula.estimation.search import Bracket, Search
from qopula.plan.errors.coupling import CERTIFYING
from qopula.plan.estimands.allocation import BRACKET_SHARE, share_needs
from qopula.plan.estimands.tail_mean import SLACK_SHARE, excess_need, layers, layers_at
from qopula.plan.estimator import Errors, Reading, Test
from qopula.plan.payoffs import TIE
from qopula.plan.quantity import Scenarios

_MOST_HALVINGS = 12
"""Each narrows the bracket by a third or more. One that needs more lies at a jump."""


def _slack(tests: Sequence[Test], bracket: Bracket, tail: float, point: float) -> float:
    """How far g(point) may lie above the least value of g(v) = v + E[(Y - v)+] / tail.

    That least value is the TVaR, at v = VaR. The slope of g is 1 - P(Y > v) / tail, and the tests
    bound that probability on each stretch, since it never rises.
    """
    inner = [test.threshold for test in tests if bracket.low < test.threshold < bracket.high]
    edges = np.unique([bracket.low, *inner, point, bracket.high])
    thresholds, lows, highs = np.reshape(
        [(t.threshold, t.tail.low, t.tail.high) for t in tests], (-1, 3)
    ).T
    below = above = 0.0
    for start, end in pairwise(edges):
        if end <= point:
            below += (end - start) * max(1 - lows[thresholds >= end].max(initial=0.0) / tail, 0)
        else:
            above += (end - start) * max(highs[thresholds <= start].min(initial=1.0) / tail - 1, 0)
    return max(below, above)


def _best_point(search: Search, tail: float) -> tuple[float, float]:
    bracket = search.bracket()
    if math.isinf(bracket.width):
        return math.nan, math.inf
    points = bracket.low + bracket.width * np.array(
        [0.5, 0.35, 0.65, 0.2, 0.8, 0.9, 0.97, 1.0, 0.0]
    )
    slacks = [_slack(search.sides, bracket, tail, float(point)) for point in points]
    return float(points[np.argmin(slacks)]), min(slacks)


def tail_mean(meter: Meter, search: Search, radius: float, failure: float) -> Reading:
    """A rough VaR will do, since g is flat at its least value."""
    level, quantity = search.outlook.level, meter.quantity
    tail, allowed = 1 - level, SLACK_SHARE * radius
    # Across a bracket of half-width w the slope of g changes by about w over the decay length.
    width = max(math.sqrt(allowed * search.outlook.decay / 2), allowed / 2)
    width = min(width, search.outlook.decay / 2) if not search.outlook.on_atom else allowed / 2
    for _ in range(_MOST_HALVINGS):
        bracket = search.narrow(width, lambda: _best_point(search, tail)[1] <= allowed)
        point, slack = _best_point(search, tail)
        if slack <= allowed or bracket.width > 2 * width:
            break
        width = min(width, bracket.width / 2) / 1.5
    if math.isinf(slack):
        return Reading.unknown()
    # An excess that was measured before may serve as well.
    for payoff in meter.evidence.readings:
        at = payoff.event.threshold if payoff.event and not payoff.jumps else math.nan
        if (
            bracket.low <= at <= bracket.high
            and (own := _slack(search.sides, bracket, tail, at)) <= allowed
        ):
            point, slack = at, own
    excess = Reading.exact(0.0)
    if point < quantity.ends[1]:
        planned = layers(quantity, excess_need(quantity, level, radius))
        needs = layers_at(planned, point, tail * max(radius - slack / 2, radius / 2))
        for step, first, need in zip(("excess", "far_excess"), planned, needs, strict=False):
            meter.prepare([first])
            excess += meter.expect(step, need, failure / len(needs))
    found = excess.mapped(point, 1 / tail)
    found = replace(found, value=found.value - slack / 2, low=found.low - slack)
    return found.within(bracket.low, quantity.ends[1])


def shares(meter: Meter, search: Search, radius: float, failure: float) -> dict[str, Reading]:
    """E[X | tail]. The tail is all above the bracket, and as much of the bracket as fills it."""
    outlook, quantity = search.outlook, meter.quantity
    tail = 1 - outlook.level
    # The part of the bracket that is in the tail is taken to be like the whole of it, which errs
    # by the square of its width.
    width = min(0.45 * math.sqrt(radius * outlook.decay), outlook.decay / 2)
    width = radius / 2 if outlook.on_atom else width
    for _ in range(_MOST_HALVINGS):
        bracket = search.narrow(width)
        if math.isinf(bracket.width):
            return {name: Reading.unknown() for name in quantity.parts}
        ends = [
            bracket.below.threshold if bracket.below else bracket.low - radius,
            bracket.above.threshold if bracket.above else bracket.high + radius,
        ]
        needs = [share_needs(quantity, outlook.level, radius, end, ends) for end in ends]
        plan = meter.prepare([need for own in needs for need in own.values()])
        scenarios = plan.coupling.sample(CERTIFYING)
        blurs = {n: _blur(scenarios, quantity.amount(scenarios, n), *ends) for n in quantity.parts}
        # Rows of a table with nearly equal totals may have quite different parts.
        if max(blurs.values()) <= BRACKET_SHARE * radius * tail or bracket.width > 2 * width:
            break
        width = bracket.width / 4
    failure /= 2 * len(needs[0])
    wide, narrow = (
        {
            name: meter.expect(f"{side}/{name or 'chance'}", need, failure)
            for name, need in own.items()
        }
        for side, own in zip(("from_below", "from_above"), needs, strict=True)
    )
    outer, inner = wide.pop(""), narrow.pop("")
    fills = [
        float(np.clip((tail - b) / (a - b), 0, 1)) if a > b else float(b < tail)
        for a, b in ((outer.value, inner.value), (outer.high, inner.high), (outer.low, inner.low))
    ]
    found = {}
    for name, first in wide.items():
        blends = [narrow[name].mapped(0, 1 - fill) + first.mapped(0, fill) for fill in fills]
        blur = blurs[name]
        low, high = min(b.low for b in blends) - blur, max(b.high for b in blends) + blur
        amount = needs[0][name].payoff.amount
        base = -float(amount(np.zeros(()))) if amount else 0.0
        found[name] = Reading(blends[0].value, low, high, blends[0].errors + Errors(blur)).mapped(
            base, 1 / tail
        )
    return found


def _blur(scenarios: Scenarios, part: np.ndarray, low: float, high: float) -> float:
    """The most that any upper slice of the bracket differs from its share of the whole."""
    inside = np.flatnonzero(
        (scenarios.values > low) & (scenarios.values <= high) & (scenarios.weights > 0)
    )
    if inside.size < 2:
        return 0.0
    inside = inside[np.argsort(scenarios.values[inside])]
    values, weights = scenarios.values[inside], scenarios.weights[inside]
    sums = np.cumsum(weights * (part[inside] - np.average(part[inside], weights=weights)))
    cuts = np.diff(values) > TIE * np.abs(values[1:])
    return float(np.abs(sums[:-1][cuts]).max(initial=0.0))
