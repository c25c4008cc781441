"""Tail value at risk: v + E[(Y - v)+] / (1 - level) at v = VaR, which is right with atoms too."""

from __future__ import annotations

import math
from dataclasses import dataclass

from qopula.plan.estimands.base import Answer, Exhibit, Sampling, Statistic, relative_need
from qopula.plan.estimands.quantile import Outlook
from qopula.plan.estimator import Estimator, Need
from qopula.plan.payoffs import Payoff
from qopula.plan.pilot.pilot import draw_pilot
from qopula.plan.quantity import Quantity

SLACK_SHARE = 0.4
"""Of the radius, what a rough VaR may add. That falls on one side, so half of it counts."""


def excess_need(quantity: Quantity, level: float, radius: float) -> Need:
    allowed = (1 - level) * radius * (1 - SLACK_SHARE / 2)
    return Need(Payoff.excess(Outlook(quantity, level).guess), allowed)


@dataclass(frozen=True)
class TailMean(Statistic):
    level: float
    search_share = 0.5

    @property
    def order(self) -> tuple[float, int]:
        return self.level, 1

    def guess(self, quantity: Quantity) -> float:
        var = Outlook(quantity, self.level).guess
        excess = Payoff.excess(var)
        return var + draw_pilot(quantity, (excess,)).expectation(excess) / (1 - self.level)

    def exhibits(
        self,
        quantity: Quantity,
        radius: float,
        threshold: float | None = None,
        tolerance: float = 0.0,
    ) -> list[Exhibit]:
        outlook = Outlook(quantity, self.level)
        need, at = excess_need(quantity, self.level, radius), outlook.guess
        if threshold is not None:
            need, at = relative_need(quantity, Payoff.excess(threshold), tolerance), threshold
        rough = max(math.sqrt(radius * outlook.decay / 5), radius)
        return [
            Exhibit(need, f"E[({{0}} - {at:.10g})+]", provisional=threshold is None),
            outlook.exhibit(rough, threshold, tolerance, "_var"),
        ]

    def estimate(
        self, estimator: Estimator, radius: float, failure: float, epsilon: float | None
    ) -> Answer:
        return Answer(estimator.tail_mean(self.level, radius, failure * (1 - self.search_share)))

    def sampling(self, quantity: Quantity, radius: float) -> Sampling:
        excess = excess_need(quantity, self.level, radius).payoff
        pilot = draw_pilot(quantity, (excess,))
        influence = excess.on(quantity, pilot.scenarios) / (1 - self.level)
        return Sampling(pilot, [influence], min(self.level, 1 - self.level), moments=(1,))
