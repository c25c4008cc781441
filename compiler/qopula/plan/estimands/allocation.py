"""Euler shares of the TVaR: each part's mean in the tail of the whole."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qopula.plan.estimands.base import Answer, Exhibit, Sampling, Statistic, weighted_mean
from qopula.plan.estimands.quantile import Outlook
from qopula.plan.estimands.tail_mean import TailMean
from qopula.plan.estimator import Estimator, Need
from qopula.plan.payoffs import Distance, Event, Payoff
from qopula.plan.pilot.tilt import ceiling_for
from qopula.plan.quantity import WHOLE, Quantity

_PART_SHARE, _CHANCE_SHARE, _FLOOR_SHARE = 0.6, 0.2, 0.02
"""Of a share's radius: for the part's own expectation, the tail's probability, and the floor."""
BRACKET_SHARE = 1 - _PART_SHARE - _CHANCE_SHARE - _FLOOR_SHARE
"""The rest is for not knowing which of the scenarios within the VaR's bracket are in the tail."""


def share_needs(
    quantity: Quantity, level: float, radius: float, threshold: float, ends: Sequence[float] = ()
) -> dict[str, Need]:
    """Beyond a threshold: each part's expectation above a floor, and under `WHOLE`, the chance.

    An error in the chance is multiplied by the parts' means within the VaR's bracket, whose `ends`
    may be known.
    """
    outlook, tail = Outlook(quantity, level), 1 - level
    scenarios = outlook.pilot.scenarios
    inside = scenarios.values >= outlook.guess - outlook.decay
    near = inside & (scenarios.values <= outlook.guess + outlook.decay)
    if ends and (within := (scenarios.values > ends[0]) & (scenarios.values <= ends[1])).any():
        near = within
    needs, tallest = {}, radius
    for name in quantity.parts:
        part = np.broadcast_to(quantity.amount(scenarios, name), inside.shape)
        top = float(part[inside].max())
        depths = (top - part) * inside
        floor = top - ceiling_for(depths, scenarios.weights, _FLOOR_SHARE * radius * tail) * bool(
            depths.any()
        )
        payoff = Payoff(Event(threshold), Distance(floor, part=name))
        needs[name] = Need(payoff, _PART_SHARE * radius * tail)
        tallest = max(tallest, weighted_mean(scenarios, part, near) - floor)
    return {WHOLE: Need(Payoff(Event(threshold)), _CHANCE_SHARE * tail * radius / tallest), **needs}


@dataclass(frozen=True)
class Shares(Statistic):
    """Its whole is the TVaR, which is the very one that a `tvar` report at the level gets."""

    level: float
    search_share = 0.3

    @property
    def order(self) -> tuple[float, int]:
        return self.level, 2

    def guess(self, quantity: Quantity) -> float:
        return TailMean(self.level).guess(quantity)

    def exhibits(
        self,
        quantity: Quantity,
        radius: float,
        threshold: float | None = None,
        tolerance: float = 0.0,
    ) -> list[Exhibit]:
        *found, test = TailMean(self.level).exhibits(quantity, radius, threshold, tolerance)
        at = Outlook(quantity, self.level).guess if threshold is None else threshold
        for name, need in share_needs(quantity, self.level, radius, at).items():
            if isinstance(amount := need.payoff.amount, Distance):
                encodes = f"E[({name} - {amount.base:.10g}); {{0}} > {at:.10g}]"
                found.append(
                    Exhibit(need, encodes, f"_{name}", risk=name, provisional=threshold is None)
                )
        return [*found, test]

    def estimate(
        self, estimator: Estimator, radius: float, failure: float, epsilon: float | None
    ) -> Answer:
        rest = failure * (1 - self.search_share)
        whole = estimator.tail_mean(self.level, radius, rest / 2)
        if len(estimator.quantity.parts) == 1:
            return Answer(whole)
        return Answer(whole, estimator.shares(self.level, radius, rest / 2))

    def opened(self, answer: Answer, quantity: Quantity) -> Answer:
        return TailMean(self.level).opened(answer, quantity)

    def sampling(self, quantity: Quantity, radius: float) -> Sampling:
        """Each part's loss in the tail, less its mean at the VaR."""
        whole = TailMean(self.level).sampling(quantity, radius)
        outlook, scenarios = Outlook(quantity, self.level), whole.pilot.scenarios
        near = np.abs(scenarios.values - outlook.guess) <= outlook.decay / 4
        influences = list(whole.influences)
        for name in quantity.parts:
            part = np.broadcast_to(quantity.amount(scenarios, name), near.shape)
            amount = Distance(weighted_mean(scenarios, part, near), part=name)
            influences.append([(1 / (1 - self.level), Payoff(Event(outlook.guess), amount))])
        return replace(whole, influences=influences)
