"""Tail value at risk: v + E[(Y - v)+] / (1 - level) at v = VaR, which is right with atoms too."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from qopula.plan.estimands.base import Answer, Exhibit, Sampling, Statistic, relative_need
from qopula.plan.estimands.quantile import Outlook
from qopula.plan.estimator import Estimator, Need
from qopula.plan.payoffs import Payoff
from qopula.plan.pilot.pilot import draw_pilot
from qopula.plan.pilot.tilt import ceiling_for
from qopula.plan.quantity import Quantity

SLACK_SHARE = 0.4
"""Of the radius, what a rough VaR may add. That falls on one side, so half of it counts."""
_FAR_MEAN, _FAR_SHARE = 0.02, 0.15
"""Of an excess: the share of its mean that a far layer holds, and the share of its error."""
_TALL, _CUT_OFF = 6.0, 0.1
"""Layers pay if this many times the near one's cap would cut off this share of the error."""


def excess_need(quantity: Quantity, level: float, radius: float) -> Need:
    allowed = (1 - level) * radius * (1 - SLACK_SHARE / 2)
    return Need(Payoff.excess(Outlook(quantity, level).guess), allowed)


def layers(quantity: Quantity, need: Need) -> list[Need]:
    """An excess as one need, or where a heavy tail would set its cap, as a near and a far layer.

    Queries go as the root of the cap times the mean. The far layer has the high cap but little of
    the mean, and gets a tilt of its own. With two normals or fewer, one tilt serves both.
    """
    event, scenarios = need.payoff.event, draw_pilot(quantity, (need.payoff,)).scenarios
    paid = need.payoff.on(quantity, scenarios)
    limit = ceiling_for(paid, scenarios.weights, _FAR_MEAN * float(scenarios.weights @ paid))
    if event is None or quantity.size <= 2 or not paid.any():
        return [need]
    beyond = Payoff.excess(event.threshold + _TALL * limit)
    if draw_pilot(quantity, (beyond,)).expectation(beyond) < _CUT_OFF * need.allowed:
        return [need]
    near = Need(Payoff.excess(event.threshold, limit=limit), (1 - _FAR_SHARE) * need.allowed)
    return [near, Need(Payoff.excess(event.threshold + limit), _FAR_SHARE * need.allowed)]


def layers_at(planned: Sequence[Need], threshold: float, allowed: float) -> list[Need]:
    """The same layers over a nearby threshold, with this much error in all."""
    starts = [need.payoff.event.threshold for need in planned if need.payoff.event]
    factor = allowed / sum(need.allowed for need in planned)
    return [
        Need(need.payoff.moved(threshold + (start - starts[0])), factor * need.allowed)
        for need, start in zip(planned, starts, strict=True)
    ]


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
        found = [Exhibit(need, f"E[({{0}} - {at:.10g})+]", provisional=threshold is None)]
        if threshold is None and len(own := layers(quantity, need)) > 1:
            start = own[1].payoff.event.threshold if own[1].payoff.event else at
            near = f"E[layer({{0}}, {at:.10g}, {start - at:.10g})]"
            found = [
                Exhibit(own[0], near, provisional=True),
                Exhibit(own[1], f"E[({{0}} - {start:.10g})+]", "_far", provisional=True),
            ]
        return [
            *found,
            outlook.exhibit(rough, threshold, tolerance, "_var"),
        ]

    def estimate(
        self, estimator: Estimator, radius: float, failure: float, epsilon: float | None
    ) -> Answer:
        return Answer(estimator.tail_mean(self.level, radius, failure * (1 - self.search_share)))

    def opened(self, answer: Answer, quantity: Quantity) -> Answer:
        parts = {name: part.opened(False, True) for name, part in answer.parts.items()}
        return Answer(answer.whole.opened(False, True).within(*quantity.ends), parts)

    def sampling(self, quantity: Quantity, radius: float) -> Sampling:
        excess = excess_need(quantity, self.level, radius).payoff
        pilot = draw_pilot(quantity, (excess,))
        influence = [(1 / (1 - self.level), excess)]
        return Sampling(pilot, [influence], min(self.level, 1 - self.level), moments=(1,))
