"""What an error in a marginal's CDF does to an expectation."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from qopula.datapath.fixed import Fixed
from qopula.model.arrays import Floats, Ints
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.zero import AROUND_ZERO, ZeroInflated
from qopula.plan.estimated import SCORES, Estimated, Stretch, Unknowns, density
from qopula.plan.kinks import bisected
from qopula.plan.methods.frame import Method
from qopula.plan.methods.reweight.wiring import density_slope
from qopula.plan.payoffs import Payoff
from qopula.plan.quantity import HUGE, Quantity, Scenarios
from qopula.plan.scores import FAR, GRID

_NUDGE = 0.08
"""The move in score of a finite difference."""
_STEPS = 4
"""A nudge may cross a gap between losses, in which several knots lie. It is taken in this many even
steps of loss, so that each part of the gap is charged to the knots that are near it."""
_SCENARIOS = 2**13
"""An influence only scales an error, so a few per cent is close enough."""
_MARGIN = 1.1
"""So many scenarios give an influence to about a tenth."""
_FEWEST, _MOST = 128, 512
"""Scenarios that stand for one range of scores. With fewer, none might lie near a threshold. Each
is tried at up to two hundred losses, so more would take longer than the rest of an influence."""


@dataclass(frozen=True, eq=False)
class Response:
    """How a payoff answers to any loss of one risk, however far from the likely ones.

    `rows` are the scenarios in the order of the risk's `scores`.
    """

    quantity: Quantity
    scenarios: Scenarios
    payoff: Payoff
    risk: str
    rows: Ints
    scores: Floats

    def __call__(self, scores: tuple[float, float], losses: Floats) -> Floats:
        """The payoff's mean change as the loss goes from the first of `losses` to each.

        The other risks are as in the scenarios with these scores, or else in the nearest.
        """
        first, last = np.searchsorted(self.scores, scores)
        count = max(last - first, min(_FEWEST, self.rows.size))
        start = int(np.clip((first + last - count) // 2, 0, self.rows.size - count))
        rows = self.rows[start : start + count : count // _MOST + 1]
        quantity, weights = self.quantity, self.scenarios.weights[rows]
        terms = {name: values[rows] for name, values in self.scenarios.terms.items()}
        terms |= {term.name: term.of(losses)[:, None] for term in quantity.terms_of[self.risk]}
        values = np.broadcast_to(quantity.combine(terms), (losses.size, rows.size))
        parts = quantity.combine(terms, self.payoff.part) if self.payoff.part else None
        paid = self.payoff(values, parts)
        # An expression may be undefined at losses that the risk's support fails to rule out.
        changes = np.where(np.isnan(values + values[0]), 0.0, paid - paid[0])
        return np.asarray(changes @ (weights / (weights.sum() or 1.0)))


@dataclass(frozen=True, eq=False)
class Influence:
    """If the score of each loss were higher by d(score), the expectation would move by rates @ d.

    That holds for small shifts, and `factor` times `response` serves for the others. Where the
    sign of an error is unknown and may differ between rates, `signed` is False. `in_density` says
    that the CDF enters a copula's density, of which the response knows nothing.
    """

    scores: Floats
    rates: Floats
    response: Response
    factor: float = 1.0
    signed: bool = True
    in_density: bool = False

    def of(self, shifts: Floats, at: Floats = SCORES) -> Floats:
        """The effect of each row of shifts, which are given `at` these scores."""
        rates = self.binned if at is SCORES else self._binned(at)
        return np.abs(shifts @ rates) if self.signed else np.abs(shifts) @ rates

    @cached_property
    def binned(self) -> Floats:
        """The rates on `SCORES`."""
        return self._binned(SCORES)

    def _binned(self, at: Floats) -> Floats:
        position = np.interp(self.scores, at, np.arange(at.size))
        below = np.minimum(position.astype(np.intp), at.size - 2)
        upper = self.rates * (position - below)
        lower = np.bincount(below, self.rates - upper, at.size)
        return np.asarray(lower + np.bincount(below + 1, upper, at.size))

    def changes(self, scores: tuple[float, float], losses: Floats) -> Floats:
        """For each unit of probability at these scores that moves from the first loss to each."""
        with np.errstate(over="ignore"):
            return np.clip(self.factor * self.response(scores, losses), -1e150, 1e150)

    def of_stretch(self, stretch: Stretch) -> float:
        if not stretch.chance or stretch.losses[0] == stretch.losses[-1]:
            return 0.0
        effect = stretch.effect(self.changes(stretch.scores, stretch.losses))
        if self.in_density:
            inside = (stretch.scores[0] <= self.scores) & (self.scores <= stretch.scores[1])
            shifts = np.minimum(stretch.chance / density(self.scores[inside]), 1.0)
            effect += float(np.abs(self.rates[inside]) @ shifts)
        return effect

    def effects(self, unknowns: Unknowns) -> tuple[float, float]:
        """Bounds on what the measured intervals could do, and what the method's own error could."""
        own = self.of(unknowns.shaped).sum() + sum(map(self.of_stretch, unknowns.stretches))
        return float(self.of(unknowns.measured, unknowns.scores).sum()), float(own)

    def scaled(self, factor: float) -> Influence:
        return replace(self, rates=self.rates * factor, factor=self.factor * factor)

    @cached_property
    def unsigned(self) -> Influence:
        return replace(self, rates=np.abs(self.rates), signed=False)


def influence(
    quantity: Quantity, scenarios: Scenarios, payoff: Payoff, risk: str, method: Method
) -> Influence:
    """That of the part of a marginal which is estimated: all but its stated `zero`.

    Under reweight a register has the true law, so an estimate enters by the density alone.
    """
    scenarios = scenarios.thinned(_SCENARIOS)
    marginal = quantity.risks[risk].marginal
    law = marginal.law if isinstance(marginal, Estimated) else marginal
    base, share = (law.base, 1 - law.probability) if isinstance(law, ZeroInflated) else (law, 1.0)
    group = next(g for g in quantity.groups if any(r.name == risk for r in g.risks))
    in_density = method == "reweight" and group.size > 1 and risk in quantity.estimated
    generated = (
        isinstance(marginal.prepared_from, Fixed)
        if isinstance(marginal, Estimated)
        else not marginal.has_cdf
    )
    outer = scenarios.scores[risk]
    inner = _scores_of_base(law, outer)
    # What a shift of the base's score is in the score of the whole.
    gains = share * np.exp(np.minimum((outer**2 - inner**2) / 2, 5))
    scores, rates = np.zeros(0), np.zeros(0)
    if in_density:
        number = [each.name for each in group.risks].index(risk)
        paid = scenarios.weights * payoff.on(quantity, scenarios)
        scores, rates = inner, gains * paid * density_slope(group, scenarios, number)
    # A generator's register errs as well, by no more than the intervals of stage 1 allow.
    if generated or not in_density:
        losses, own = _through_losses(quantity, scenarios, payoff, risk, _STEPS)
        moving = own != 0
        # A jump, or a narrow layer, lies within one step, and belongs to the knots at that place.
        sudden = np.flatnonzero(moving.sum(axis=0) == 1)
        losses[:, sudden] = _halfway(quantity, scenarios, payoff, risk, sudden)
        places = np.clip(base.score(losses[moving]), -FAR, FAR)
        if base is not law:
            whole = np.clip(law.score(losses[moving]), -FAR, FAR)
            own[moving] *= share * np.exp(np.minimum((whole**2 - places**2) / 2, 5))
        scores, rates = np.r_[scores, places], np.r_[rates, own[moving]]
    rows = np.flatnonzero(np.isfinite(inner))
    rows = rows[np.argsort(inner[rows])]
    response = Response(quantity, scenarios, payoff, risk, rows, inner[rows])
    found = Influence(np.clip(scores, -FAR, FAR), rates, response, share, in_density=in_density)
    return found.unsigned if in_density and generated else found


def _scores_of_base(law: Marginal, scores: Floats) -> Floats:
    """The same places in the law without its stated `zero`. On that atom they are infinite."""
    if not isinstance(law, ZeroInflated):
        return scores
    begin, end = law.score(AROUND_ZERO)
    signs = np.where(scores > end, 1, -1)
    inner = -signs * ndtri(np.minimum(ndtr(-signs * scores) / (1 - law.probability), 1))
    return np.where((scores < begin) | (scores > end), inner, np.inf)


def _through_losses(
    quantity: Quantity, scenarios: Scenarios, payoff: Payoff, risk: str, steps: int
) -> tuple[Floats, Floats]:
    """For each step of each scenario's nudge, the loss at its middle, and its rate."""
    marginal, scores = quantity.risks[risk].marginal, scenarios.scores[risk]
    high, low = (
        np.clip(marginal.quantile(np.clip(scores + move, -FAR, FAR)), -HUGE, HUGE)
        for move in (_NUDGE, -_NUDGE)
    )
    losses, paid = np.linspace(high, low, steps + 1), []
    for row in losses:
        terms = {t.name: np.nan_to_num(t.of(row), nan=0.0) for t in quantity.terms_of[risk]}
        parts = quantity.combine({**scenarios.terms, **terms}, payoff.part) if payoff.part else None
        paid.append(payoff(quantity.moved(scenarios, terms), parts))
    rates = scenarios.weights * np.diff(paid, axis=0) / (2 * _NUDGE)
    return (losses[:-1] + losses[1:]) / 2, rates


def _halfway(
    quantity: Quantity, scenarios: Scenarios, payoff: Payoff, risk: str, rows: Ints
) -> Floats:
    """For these scenarios, the loss by which the payoff has made half of its change in a nudge."""
    marginal = quantity.risks[risk].marginal
    others = {name: values[rows] for name, values in scenarios.terms.items()}

    def paid(scores: Floats) -> Floats:
        terms = others | {t.name: quantity.term_at(t, scores) for t in quantity.terms_of[risk]}
        parts = quantity.combine(terms, payoff.part) if payoff.part else None
        return payoff(quantity.combine(terms), parts)

    low, high = (scenarios.scores[risk][rows] + move for move in (-_NUDGE, _NUDGE))
    first, last = paid(low), paid(high)

    def is_nearer_first(scores: Floats) -> NDArray[np.bool_]:
        at = paid(scores)
        return np.abs(at - first) <= np.abs(at - last)

    low, _ = bisected(is_nearer_first, low, high)
    return np.clip(marginal.quantile(np.clip(low, -FAR, FAR)), -HUGE, HUGE)


def marginal_errors(
    quantity: Quantity, scenarios: Scenarios, payoff: Payoff, method: Method
) -> dict[str, float]:
    """A bound on the effect of each marginal that is estimated, or computed numerically."""
    errors = {}
    for name in scenarios.scores:
        marginal = quantity.risks[name].marginal
        if isinstance(marginal, Estimated):
            own = influence(quantity, scenarios, payoff, name, method)
            errors[name] = _MARGIN * sum(own.effects(marginal.unknowns))
        elif marginal.probability_error(GRID).any():
            few = scenarios.thinned(_SCENARIOS)
            (rates,), scores = _through_losses(quantity, few, payoff, name, 1)[1], few.scores[name]
            shifts = marginal.probability_error(scores) / density(scores)
            errors[name] = _MARGIN * float(np.abs(rates) @ np.minimum(shifts, 1e6))
    return errors
