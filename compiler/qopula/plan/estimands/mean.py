"""An expectation. A flag's probability is never negative, so it is measured from a floor."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import reduce
from operator import add

from qopula.plan.estimands.base import Answer, Exhibit, Sampling, Statistic
from qopula.plan.estimator import Estimator, Need
from qopula.plan.payoffs import Distance, Payoff
from qopula.plan.pilot.pilot import Pilot, draw_pilot, pilot_at
from qopula.plan.quantity import Quantity

_FAR_FLOOR = 8.0
"""From a floor more mean deviations away than this, each side of the median is cheaper alone."""
_BELOW_FLOOR = 0.04
"""Of the radius, what may lie below a floor that the quantity can pass."""


def _sides(quantity: Quantity) -> tuple[Pilot, float]:
    """A pilot of both sides of the median, and the median."""
    median = draw_pilot(quantity).quantile(0.5)
    return draw_pilot(quantity, (Payoff.excess(median), Payoff.excess(median, -1))), median


@dataclass(frozen=True)
class Mean(Statistic):
    pinnable = True

    def guess(self, quantity: Quantity) -> float:
        pilot, median = _sides(quantity)
        return median + pilot.expectation(Payoff(amount=Distance(median)))

    def _floor(self, quantity: Quantity, radius: float) -> float | None:
        pilot, median = _sides(quantity)
        deviation = sum(map(pilot.expectation, pilot.focus))
        floor = quantity.ends[0]
        # No sample can say what a user's circuit has below a floor.
        if median - floor > _FAR_FLOOR * deviation / 2 and not quantity.is_opaque:
            level = min(max(_BELOW_FLOOR * radius / deviation, 1e-12), 0.01) if deviation else 0.01
            lower = pilot_at(quantity, level)
            cut = lower.quantile(level)
            below = draw_pilot(quantity, (Payoff.excess(cut, -1),)).expectation(
                Payoff.excess(cut, -1)
            )
            floor = max(cut, floor) if below <= 2 * _BELOW_FLOOR * radius else floor
        return floor if median - floor <= _FAR_FLOOR * deviation else None

    def exhibits(
        self,
        quantity: Quantity,
        radius: float,
        threshold: float | None = None,
        tolerance: float = 0.0,
    ) -> list[Exhibit]:
        if (floor := self._floor(quantity, radius)) is not None:
            return [Exhibit(Need(Payoff(amount=Distance(floor)), radius), offset=floor)]
        median = _sides(quantity)[1]
        above = Need(Payoff.excess(median), radius / 2)
        below = Need(Payoff.excess(median, -1), radius / 2)
        return [
            Exhibit(above, f"E[max({{0}}, {median:.10g})]", "_above", median),
            Exhibit(below, f"E[min({{0}} - {median:.10g}, 0)]", "_below", 0.0, -1),
        ]

    def estimate(
        self, estimator: Estimator, radius: float, failure: float, epsilon: float | None
    ) -> Answer:
        exhibits = self.exhibits(estimator.quantity, radius)
        share = 1 / len(exhibits)
        readings = (
            estimator.expect(
                f"mean{e.suffix}", e.need, share * failure, epsilon and share * epsilon
            ).mapped(e.offset, e.sign)
            for e in exhibits
        )
        return Answer(reduce(add, readings).within(*estimator.quantity.ends))

    def opened(self, answer: Answer, quantity: Quantity) -> Answer:
        below, above = map(math.isinf, quantity.ends)
        # Between two finite ends, either may lie too far out for a grid.
        whole = answer.whole.opened(below or not above, above or not below)
        return Answer(whole.within(*quantity.ends))

    def sampling(self, quantity: Quantity, radius: float) -> Sampling:
        terms = [(each.sign, each.need.payoff) for each in self.exhibits(quantity, radius)]
        return Sampling(_sides(quantity)[0], [terms], moments=(1, -1))
