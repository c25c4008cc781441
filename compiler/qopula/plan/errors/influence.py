"""What an error in a marginal's CDF does to an expectation."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qopula.datapath.fixed import Fixed
from qopula.model.arrays import Floats
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.zero import ZeroInflated
from qopula.plan.estimated import SCORES, Estimated, Unknowns
from qopula.plan.methods.frame import Method
from qopula.plan.methods.reweight.wiring import density_slope
from qopula.plan.payoffs import Payoff
from qopula.plan.quantity import Quantity, Scenarios
from qopula.plan.scores import GRID

_NUDGE = 0.08
"""The move in score of a finite difference."""
_SCENARIOS = 2**13
"""An influence only scales an error, so a few per cent is close enough."""
_MARGIN = 1.1
"""So many scenarios give an influence to about a tenth."""


@dataclass(frozen=True, eq=False)
class Influence:
    """If the score of each loss were higher by d(score), the expectation would move by rates @ d.

    The score's nudge smears each scenario's rate over a short range, which `scores` sample. Where
    the sign of an error is unknown and may differ between rates, `signed` is False.
    """

    scores: Floats
    rates: Floats
    signed: bool = True

    def of(self, shifts: Floats) -> Floats:
        """The effect of each row of shifts, which are given at `SCORES`."""
        return np.abs(shifts @ self.binned) if self.signed else np.abs(shifts) @ self.binned

    @cached_property
    def binned(self) -> Floats:
        """The rates on `SCORES`."""
        position = np.interp(self.scores, SCORES, np.arange(SCORES.size))
        below = np.minimum(position.astype(np.intp), SCORES.size - 2)
        upper = self.rates * (position - below)
        lower = np.bincount(below, self.rates - upper, SCORES.size)
        return np.asarray(lower + np.bincount(below + 1, upper, SCORES.size))

    def effects(self, unknowns: Unknowns) -> tuple[float, float]:
        """Bounds on what the measured intervals could do, and what the method's own error could."""
        own = self.of(unknowns.shaped).sum() + self.unsigned.of(unknowns.doubted).sum()
        return float(self.of(unknowns.measured).sum()), float(own)

    def scaled(self, factor: float) -> Influence:
        return Influence(self.scores, self.rates * factor, self.signed)

    def within(self, marginal: Marginal) -> Influence:
        """Of the part of the marginal that is estimated: all but its stated `zero`."""
        if not isinstance(marginal, ZeroInflated):
            return self
        inner = marginal.base.score(marginal.quantile(self.scores))
        known = np.isfinite(inner)
        inner, outer = inner[known], self.scores[known]
        factors = (1 - marginal.probability) * np.exp(np.minimum((outer**2 - inner**2) / 2, 5))
        return Influence(inner, self.rates[known] * factors, self.signed)

    @cached_property
    def unsigned(self) -> Influence:
        return Influence(self.scores, np.abs(self.rates), signed=False)


def influence(
    quantity: Quantity, scenarios: Scenarios, payoff: Payoff, risk: str, method: Method
) -> Influence:
    """Under reweight a register has the true law, so an estimate enters by the density alone."""
    scenarios = scenarios.thinned(_SCENARIOS)
    group = next(g for g in quantity.groups if any(r.name == risk for r in g.risks))
    if method != "reweight" or group.size == 1 or risk not in quantity.estimated:
        return _through_losses(quantity, scenarios, payoff, risk)
    number = [each.name for each in group.risks].index(risk)
    rates = (
        scenarios.weights * payoff.on(quantity, scenarios) * density_slope(group, scenarios, number)
    )
    marginal = quantity.risks[risk].marginal
    generated = (
        isinstance(marginal.prepared_from, Fixed)
        if isinstance(marginal, Estimated)
        else not marginal.has_cdf
    )
    if not generated:
        return Influence(scenarios.scores[risk], rates)
    # A generator's register errs as well, by no more than the intervals of stage 1 allow.
    own = _through_losses(quantity, scenarios, payoff, risk)
    both = Influence(np.r_[scenarios.scores[risk], own.scores], np.r_[rates, own.rates])
    return both.unsigned


def _through_losses(
    quantity: Quantity, scenarios: Scenarios, payoff: Payoff, risk: str
) -> Influence:
    scores, paid = scenarios.scores[risk], []
    for move in (_NUDGE, -_NUDGE):
        terms = {t.name: quantity.term_at(t, scores + move) for t in quantity.terms_of[risk]}
        parts = quantity.combine({**scenarios.terms, **terms}, payoff.part) if payoff.part else None
        paid.append(payoff(quantity.moved(scenarios, terms), parts))
    return Influence(scores, scenarios.weights * (paid[1] - paid[0]) / (2 * _NUDGE))


def marginal_errors(
    quantity: Quantity, scenarios: Scenarios, payoff: Payoff, method: Method
) -> dict[str, float]:
    """A bound on the effect of each marginal that is estimated, or computed numerically."""
    errors = {}
    for name in scenarios.scores:
        marginal = quantity.risks[name].marginal
        if isinstance(marginal, Estimated):
            own = influence(quantity, scenarios, payoff, name, method).within(marginal.law)
            errors[name] = _MARGIN * sum(own.effects(marginal.unknowns))
        elif marginal.probability_error(GRID).any():
            own = _through_losses(quantity, scenarios.thinned(_SCENARIOS), payoff, name)
            density = np.exp(-(own.scores**2) / 2) / np.sqrt(2 * np.pi) + 1e-308
            shifts = marginal.probability_error(own.scores) / density
            errors[name] = _MARGIN * float(np.abs(own.rates) @ np.minimum(shifts, 1e6))
    return errors
