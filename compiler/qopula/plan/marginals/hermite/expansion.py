"""One marginal's Hermite expansion: a circuit a coefficient (the paper's Algorithm 2)."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qopula.model.arrays import Floats
from qopula.plan.estimated import NO_SHIFT, SCORES, Unknowns, shifts_between
from qopula.plan.estimator import Estimator, Need, Reading
from qopula.plan.marginals.coordinates import coordinates
from qopula.plan.marginals.hermite.functions import PEAK
from qopula.plan.marginals.hermite.outskirts import Outskirts
from qopula.plan.marginals.hermite.series import Basis, Lattice, Series
from qopula.plan.marginals.knots import Readings
from qopula.plan.marginals.stake import Expansion, Fit, Stake

_ORDERS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
"""They grow by about half, so the first that is good enough wastes little."""
_CUTS = (2.3, 2.8, 3.3, 3.9, 4.6, 5.4)
"""Scores to trust a series to. Further out its tail is dearer to measure than to continue."""
_OWN_SHARE = 0.35
"""Of the marginal's error, the most that cutting the series short should take."""
_FIRST_BLIND_ORDER = 6
"""A fixed sample tells coordinates apart at about this order, and is no guide to higher ones."""
_BLIND_SLOPE, _BLIND_BEND = 0.05, 0.02
"""About how far in score a usual tail leaves its straight continuation: by so much of the
distance, and of its square. They only choose a series, whose tails are then measured."""
_ROUNDS = 5
"""Of raising the order after the counts. Its error is reported wherever they end."""
_TAILS_FAILURE = 0.1
"""Of the chance to miss, the share of the few cheap circuits that measure the tails."""
_LOOSEST = 0.01
"""A coefficient that is less certain could bend the series out of shape."""
_EXACT_UP_TO = 32
"""A lattice with fewer values than this is always cheaper exactly than by a series."""


@dataclass(frozen=True, eq=False)
class _Design:
    """`own` is the expected effect of cutting the series short; `errors` are the coefficients'."""

    basis: Basis
    own: float
    errors: Floats

    @property
    def queries(self) -> float:
        # An amplitude near 1/2 takes 1/2 over its error, and is a coefficient over 2 max h.
        return float((PEAK / self.errors).sum())


@dataclass(frozen=True, eq=False)
class Hermite(Expansion):
    """Where the marginal has a formula, that bounds the series' own error, and picks its order.

    Otherwise the order rises for as long as the last coefficients measured still matter.
    """

    stake: Stake

    @property
    def knows_own_error(self) -> bool:
        return self.stake.guide.has_cdf

    def _series(self, order: int) -> Iterator[Series]:
        guide = self.stake.guide
        for coordinate in coordinates(guide):
            for cut in _CUTS:
                first, last = coordinate(guide.quantile(np.array([-min(cut, 3.3), cut])))
                if last - first > 1:
                    yield Series(coordinate, order, float(first), float(last), guide.support)

    def _unknowns(self, basis: Basis, coefficients: Floats, radii: Floats) -> Unknowns:
        measured = np.clip(basis.rows(coefficients) * radii[:, None], -1e3, 1e3)
        return replace(self._own(basis, coefficients), measured=measured)

    def _own(self, basis: Basis, coefficients: Floats) -> Unknowns:
        guide = self.stake.guide
        if guide.has_cdf:
            return Unknowns(NO_SHIFT, basis.misfit(basis.coefficients_of(guide), guide)[None])
        if not isinstance(basis, Series):
            return Unknowns(NO_SHIFT, NO_SHIFT)
        # What the last two pairs of terms did is taken to bound what all later ones would.
        nominal = basis.scores(coefficients)
        shorter = [coefficients[: max(coefficients.size - k, 1)] for k in (2, 4)]
        rows = np.array([shifts_between(nominal, basis.scores(c)) for c in shorter]) * [
            [1.0],
            [0.25],
        ]
        return Unknowns(NO_SHIFT, np.clip(rows, -3, 3))

    def _continuation(self, basis: Basis, coefficients: Floats) -> float:
        """The likely effect of going straight on past the series, where no formula shows it."""
        if self.stake.guide.has_cdf or not isinstance(basis, Series):
            return 0.0
        first, last = basis.trusted(coefficients, 0 * coefficients)
        past = np.maximum(first - SCORES, 0) + np.maximum(SCORES - last, 0)
        shifts = np.minimum(_BLIND_SLOPE * past + _BLIND_BEND * past**2, 3.0)
        return max(float(each.unsigned.of(shifts)) for each in self.stake.influences)

    def _expected(self, basis: Basis) -> float:
        """The series' own effect, as the guide shows it."""
        guide = self.stake.guide
        coefficients = basis.coefficients_of(guide)
        unknowns = Unknowns(NO_SHIFT, basis.misfit(coefficients, guide)[None])
        blind = 0.0 if guide.has_cdf else self.stake.strain(self._own(basis, coefficients))[1]
        return max(self.stake.strain(unknowns)[1], blind + self._continuation(basis, coefficients))

    def _designed(self, basis: Basis, coefficients: Floats, own: float) -> _Design:
        budget = 1 - min(own, _OWN_SHARE) if self.stake.guide.has_cdf else 1 - _OWN_SHARE
        errors = self.stake.accuracies(
            [basis.rows(coefficients)], np.ones(coefficients.size), budget
        )
        return _Design(basis, own, np.minimum(errors, _LOOSEST))

    @cached_property
    def _design(self) -> _Design:
        """The cheapest at the lowest order that is good enough, or else the best there is."""
        stake, guide, pinned = self.stake, self.stake.guide, self.stake.order
        exact = None
        if stake.lattice is not None and (pinned is None or pinned >= stake.lattice.size - 1):
            lattice = Lattice(stake.lattice)
            exact = self._designed(lattice, lattice.coefficients_of(guide), 0.0)
            if lattice.order < _EXACT_UP_TO or not guide.has_cdf:
                return exact
        orders = (
            [pinned] if pinned is not None else _ORDERS if guide.has_cdf else [_FIRST_BLIND_ORDER]
        )
        tried: list[tuple[float, Series]] = []
        for order in orders:
            tried += [(self._expected(series), series) for series in self._series(order)]
            if min((own for own, _ in tried), default=math.inf) <= _OWN_SHARE:
                break
        if not tried and exact is not None:
            return exact
        if not tried:
            tried = [(math.inf, Series(coordinates(guide)[0], orders[0], -3.0, 3.0, guide.support))]
        bar = max(_OWN_SHARE, 1.3 * min(own for own, _ in tried))
        good = sorted(
            (pair for pair in tried if pair[0] <= bar),
            key=lambda pair: (pair[1].order, pair[1].last),
        )
        designs = [
            self._designed(series, series.coefficients_of(guide), own) for own, series in good[:12]
        ]
        best = min(designs, key=lambda design: design.queries)
        return exact if exact and (best.own > _OWN_SHARE or exact.queries < best.queries) else best

    def _needs(self, design: _Design) -> list[Need]:
        return [
            Need(design.basis.payoff(k), float(e) / (2 * PEAK)) for k, e in enumerate(design.errors)
        ]

    @property
    def needs(self) -> list[Need]:
        """The coefficients, and what the guide suggests will be measured of the tails."""
        guide = self.stake.guide
        sides = [] if guide.has_cdf else [Outskirts(self.stake, guide, s, 0.0) for s in (-1, 1)]
        return [*self._needs(self._design), *filter(None, (side.tail.need for side in sides))]

    def fit(self, estimator: Estimator) -> Fit:
        return self._fit(estimator, _ROUNDS)

    def _first_fit(self, estimator: Estimator) -> Fit:
        return self._fit(estimator, 1)

    def _fit(self, estimator: Estimator, rounds: int) -> Fit:
        design, stake = self._design, self.stake
        may_rise = stake.order is None and not stake.guide.has_cdf
        own_failure = stake.failure * (1 if stake.guide.has_cdf else 1 - _TAILS_FAILURE)
        readings: dict[int, Reading] = {}
        for attempt in range(rounds):
            needs = dict(enumerate(self._needs(design)))
            due = {
                k: n
                for k, n in needs.items()
                if k not in readings or readings[k].radius > 1.3 * n.allowed
            }
            if due:
                estimator.prepare(list(due.values()))
            # The rounds' shares of the chance to miss add up to 1.
            failure = own_failure * (0.5 ** (attempt + 1) if may_rise else 1.0) / max(len(due), 1)
            for k, need in due.items():
                readings[k] = estimator.expect(f"hermite/{k}", need, failure, gate=f"hermite_{k}")
            found = [readings[k].mapped(-PEAK, 2 * PEAK) for k in needs]
            values, radii = np.array([(r.value, r.radius) for r in found]).T
            basis = design.basis
            unknowns = self._unknowns(basis, values, radii)
            measured, own = stake.strain(unknowns)
            own += self._continuation(basis, values)
            higher = next((order for order in _ORDERS if order > basis.order), None)
            if not (
                may_rise
                and isinstance(basis, Series)
                and higher
                and own > _OWN_SHARE
                and measured + own > 1.1
            ):
                break
            longer = np.pad(values, (0, higher - basis.order))
            design = self._designed(replace(basis, order=higher), longer, own)
        law, tails = basis.law(values), Readings(_TAILS_FAILURE * stake.failure, 2)
        for sign, start in zip((-1, 1), basis.trusted(values, radii), strict=True):
            rows, stretches = Outskirts(stake, law, sign, start).bounds(estimator, tails)
            unknowns = replace(
                unknowns,
                shaped=np.vstack([unknowns.shaped, rows]),
                stretches=[*unknowns.stretches, *stretches],
            )
        return Fit("hermite", law, unknowns, basis.order, values, float(radii.max()))
