"""A pilot sample of a quantity, and the first guesses that it gives."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit, ndtri

from qopula.model.arrays import Floats
from qopula.plan.outcomes import outcomes
from qopula.plan.payoffs import TIE, Event, Payoff
from qopula.plan.pilot.exploration import (
    RADII,
    explore,
    heights_of,
    inflation,
    most_draws,
    nearness_to,
    probes,
)
from qopula.plan.pilot.mixture import Mixture
from qopula.plan.quantity import Quantity, Scenarios

SIZE = 2**13
"""A pilot's scenarios, at any tolerance. They place a tail's probability to about 2%. Where their
weights are uneven, up to eight times as many do the same."""
_REPLICATES = 8
"""Enough for a rough standard error, which only sizes a first step."""
_SEED = 99
"""Apart from the seeds of the exploration's rounds."""
_KNOT_SPACING = 0.25
"""In log odds. Closer knots would make the slope between them noisy."""
_OFF_THE_LINE, _BENDS = 0.03, 3
"""In log odds, more than a pilot's noise. A tail bends so sharply where a common loss gives way to
a rare one, and three more rounds of knots follow that."""
_LOPSIDED = 2.0
"""Where quantiles spread this much faster on one side of a level, that side has met a jump."""
_ATOM_DRAWS = 3
"""A value drawn this often is an atom."""
_MOST_ODDS = 690.0
"""Log odds past this overflow a float."""
NEAR = 0.8
"""A pilot, and a plan, serve thresholds whose log odds are within this of their own."""


@dataclass(frozen=True, eq=False)
class Pilot:
    """Scenarios that are dense where the payoffs of `focus` are made.

    Where the quantity has few enough values to list, `every` has them all, and guesses are exact.
    """

    quantity: Quantity
    scenarios: Scenarios
    focus: tuple[Payoff, ...] = ()
    every: Scenarios | None = None

    @property
    def enumerated(self) -> bool:
        return self.every is not None

    @property
    def _best(self) -> Scenarios:
        return self.scenarios if self.every is None else self.every

    @cached_property
    def _distinct(self) -> tuple[Floats, Floats, NDArray[np.bool_]]:
        """The distinct values, the log odds before and after each, and whether each is an atom."""
        order = np.argsort(self._best.values)
        order = order[self._best.weights[order] > 0]
        values, weights = self._best.values[order], self._best.weights[order]
        starts = np.flatnonzero(np.r_[True, np.diff(values) > TIE * np.abs(values[1:])])
        mass = np.add.reduceat(weights, starts)
        lower, upper = np.r_[0, np.cumsum(mass)], np.r_[np.cumsum(mass[::-1])[::-1], 0]
        # Each side is known best where it is the smaller, and the weights need not add up to 1.
        small = np.clip(np.minimum(lower, upper), 1e-300, 0.5)
        odds = np.where(lower < upper, 1, -1) * logit(small)
        is_atom = self.enumerated | (np.diff(starts, append=values.size) >= _ATOM_DRAWS)
        return values[starts], np.maximum.accumulate(odds), is_atom

    @cached_property
    def _knots(self) -> tuple[Floats, Floats]:
        """Log odds and values to join by lines: each atom's ends, and a few points between."""
        values, odds, is_atom = self._distinct
        middles = np.clip((odds[:-1] + odds[1:]) / 2, odds[1:] - 1, odds[:-1] + 1)
        middles = np.clip(middles, odds[:-1], odds[1:])
        rungs = np.floor(middles / _KNOT_SPACING)
        kept = is_atom | np.r_[True, np.diff(rungs) > 0]
        kept[-1] = True
        for _ in range(_BENDS):
            # Each stretch gains the point that lies furthest from its line (Douglas and Peucker).
            misses = np.abs(middles - np.interp(values, values[kept], middles[kept]))
            worst = np.maximum.reduceat(misses, np.flatnonzero(kept))[np.cumsum(kept) - 1]
            kept |= (misses == worst) & (misses > _OFF_THE_LINE)
        ends = [np.where(is_atom, side, middles)[kept] for side in (odds[:-1], odds[1:])]
        return np.column_stack(ends).ravel(), np.repeat(values[kept], 2)

    @property
    def atoms(self) -> Floats:
        values, _, is_atom = self._distinct
        return values[is_atom]

    def _at_odds(self, odds: float) -> float:
        knots, values = self._knots
        after = int(np.clip(np.searchsorted(knots, odds - 1e-9), 1, knots.size - 1))
        span = knots[after] - knots[after - 1]
        share = float(np.clip((odds - knots[after - 1]) / span, 0, 1)) if span else 1.0
        return float(values[after - 1] + share * (values[after] - values[after - 1]))

    def quantile(self, level: float) -> float:
        return self._at_odds(float(logit(level)))

    def odds(self, threshold: float, strict: bool = True) -> float:
        """The log odds against Y > threshold, or against Y >= threshold where not `strict`."""
        knots, values = self._knots
        nudged = threshold + (1 if strict else -1) * TIE * abs(threshold)
        after = int(np.searchsorted(values, nudged, "right" if strict else "left"))
        if after in (0, values.size):
            return _MOST_ODDS if after else -_MOST_ODDS
        share = (nudged - values[after - 1]) / (values[after] - values[after - 1])
        return float(knots[after - 1] + share * (knots[after] - knots[after - 1]))

    def expectation(self, payoff: Payoff) -> float:
        """A probability is read from the knots, so that it moves smoothly with its threshold."""
        if payoff.amount is None and (event := payoff.event):
            odds = self.odds(event.threshold, event.strict)
            return (
                float(expit(-event.sign * odds))
                if abs(odds) < _MOST_ODDS
                else float(event.sign * odds < 0)
            )
        return payoff.mean(self.quantity, self._best)

    def doubt(self, payoff: Payoff) -> float:
        """About the standard error of `expectation`."""
        if self.enumerated:
            return 0.0
        parts = self.scenarios.weights * payoff.on(self.quantity, self.scenarios)
        sums = parts.reshape(_REPLICATES, -1).sum(axis=1)
        largest = float(np.abs(sums).max()) or 1.0
        return largest * float(np.std(sums / largest, ddof=1)) * math.sqrt(_REPLICATES)

    def decay(self, threshold: float) -> float:
        """The rise of the quantity over which the odds of its tail fall by a factor e."""
        knots = self._knots[0]
        inner = knots[np.abs(knots) < _MOST_ODDS - 1]
        odds = self.odds(threshold)
        odds = float(np.clip(odds, inner.min(), inner.max())) if inner.size else 0.0
        for span in 0.4 * 2.0 ** np.arange(12):
            low, high = self._at_odds(odds - span), self._at_odds(odds + span)
            if high - low > TIE * abs(high):
                less, more = sorted((self._at_odds(odds) - low, high - self._at_odds(odds)))
                rise = less + min(more, _LOPSIDED * less) if less > TIE * abs(high) else more
                return float(rise / (2 * min(span, 1.0)))
        return abs(threshold) or 1.0

    @cached_property
    def spread(self) -> float:
        """Half the distance from the 16% to the 84% quantile, or from rarer ones if that is 0."""
        for tail in (0.16, 0.02, 1e-3, 1e-5, 1e-8):
            low, high = self.quantile(tail), self.quantile(1 - tail)
            if high - low > TIE * abs(high):
                return (high - low) / 2
        return 0.0

    def alike(self, payoff: Payoff, other: Payoff) -> bool:
        if payoff == other:
            return True
        first, second = payoff.event, other.event
        if first is None or second is None or first.upper != second.upper:
            return False
        if payoff.moved(second.threshold).amount != other.amount:
            return False
        distance = abs(first.threshold - second.threshold) / self.decay(second.threshold)
        odds = (self.odds(event.threshold, event.strict) for event in (first, second))
        return distance <= 2 * NEAR and abs(next(odds) - next(odds)) <= NEAR


@lru_cache(maxsize=24)
def draw_pilot(quantity: Quantity, focus: tuple[Payoff, ...] = ()) -> Pilot:
    """With no `focus`, the pilot outlines the body of the distribution."""
    mixture, size = Mixture.plain(quantity.size), SIZE // 2
    if focus:
        mixture = explore(quantity, heights_of(quantity, focus), nearness_to(focus), SIZE // 4, 0)
        size = min(SIZE * inflation(quantity, mixture, focus), max(most_draws(quantity) // 2, SIZE))
    scenarios = mixture.draw(quantity, size, _SEED, _REPLICATES)
    return Pilot(quantity, scenarios, focus, outcomes(quantity))


def tail_at(threshold: float, level: float) -> Payoff:
    """The rarer side of a threshold at about this level."""
    return Payoff(Event(threshold, level >= 0.5))


@lru_cache(maxsize=64)
def pilot_at(quantity: Quantity, level: float) -> Pilot:
    """A pilot that is dense about the quantile at `level`. Nearby levels share one."""
    rung = round(float(logit(level)) / NEAR) * NEAR
    centre = float(expit(rung if rung else math.copysign(0.1, level - 0.5)))
    return _pilot_on_rung(quantity, centre)


@lru_cache(maxsize=24)
def _pilot_on_rung(quantity: Quantity, level: float) -> Pilot:
    sign = 1 if level >= 0.5 else -1
    seen = probes(quantity)
    radius = RADII[np.argmin(np.abs(RADII - abs(float(ndtri(level)))))]
    # The most extreme probe at the level's own distance is where a plane would put the quantile.
    at = np.abs(np.linalg.norm(seen.normals, axis=1) - radius) < 1e-6
    threshold = sign * float((sign * seen.values[at]).max())
    for _ in range(4):
        # A quantile may be an atom with nothing beyond it, so the atom counts as in the tail.
        pilot = draw_pilot(quantity, (Payoff(Event(threshold, sign > 0, sign < 0)),))
        found = pilot.quantile(level)
        if found == threshold or abs(pilot.odds(threshold) - logit(level)) <= 2 * NEAR:
            break
        threshold = found
    return pilot
