"""Knots, at which circuits measure a CDF, and the record of what they have measured."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr, ndtri

from qopula.model.arrays import Floats
from qopula.model.generated.user_circuit import SAMPLE_SHOTS
from qopula.model.marginals.scores import mass_between
from qopula.plan.estimated import HAIR, density
from qopula.plan.estimator import Estimator, Need, Reading
from qopula.plan.marginals.tails import Weight
from qopula.plan.payoffs import Event, Payoff
from qopula.plan.pilot.pilot import draw_pilot

_KEPT = 1.3
"""A reading serves for an error this many times smaller than its own. Measuring it again would
take all of its queries and more, for little."""
_APPROACH = 100.0
"""Each such step takes at least ten times the queries of the last, so all before it add a tenth."""


@dataclass(frozen=True, order=True)
class Knot:
    """P(X <= loss), or where not `closed`, P(X < loss). `upper` says which side is measured."""

    loss: float
    closed: bool
    upper: bool = field(compare=False)

    def event(self, upper: bool) -> Event:
        return Event(self.loss, upper, self.closed)

    @property
    def payoff(self) -> Payoff:
        return Payoff(self.event(self.upper))

    def score(self, chance: float) -> float:
        return float(ndtri(min(max(chance, 1e-300), 1 - 1e-16))) * (-1 if self.upper else 1)

    def chance(self, score: float) -> float:
        return float(ndtr(-score if self.upper else score))


def rising(scores: Floats, hair: float = HAIR) -> Floats:
    """The nearest scores that rise, if only by a `hair`."""
    level = (np.maximum.accumulate(scores) + np.minimum.accumulate(scores[::-1])[::-1]) / 2
    hairs = hair * np.arange(scores.size)
    return np.asarray(np.maximum.accumulate(level - hairs) + hairs)


def measured_scores(knots: Sequence[Knot], readings: Sequence[Reading]) -> tuple[Floats, Floats]:
    """Each knot's score, and the error of its probability as a shift of that score."""
    pairs = zip(knots, readings, strict=True)
    lows, highs = np.transpose([sorted((k.score(r.low), k.score(r.high))) for k, r in pairs])
    # A CDF rises, so each knot's interval also bounds its neighbours.
    lows, highs = np.sort(
        [np.maximum.accumulate(lows), np.minimum.accumulate(highs[::-1])[::-1]], axis=0
    )
    # A count of zero says only that the probability is below the interval's end.
    scores = [
        knot.score(max(reading.value, knot.chance(low if knot.upper else high) / 2))
        for knot, reading, low, high in zip(knots, readings, lows, highs, strict=True)
    ]
    found = rising(np.clip(scores, lows, highs))
    errors = np.maximum(mass_between(lows, found), mass_between(found, highs))
    return found, errors / density(found)


@dataclass(eq=False)
class Readings:
    """What has been measured of one risk. All of it shares one chance of `failure`.

    About `expected` measurements are made, and `count` have been.
    """

    failure: float
    expected: int
    count: int = 0
    known: dict[Payoff, Reading] = field(default_factory=dict)

    def lacks(self, need: Need) -> bool:
        known = self.known.get(need.payoff)
        return known is None or known.radius > _KEPT * need.allowed

    def measure(self, estimator: Estimator, guesses: Mapping[Need, float]) -> None:
        """Meets these needs on one plan. Each was set for an expectation of about its guess.

        One that the plan's own pilot puts higher is loosened in proportion. Otherwise a rare loss
        that the guess had missed would be asked for to a tiny share of itself.
        """
        pilot = draw_pilot(estimator.quantity, tuple(need.payoff for need in guesses))
        needs = []
        for need, guess in guesses.items():
            surprise = pilot.expectation(need.payoff) / max(guess, need.allowed)
            needs.append(Need(need.payoff, need.allowed * max(surprise / _KEPT, 1.0)))
        estimator.prepare(needs)
        for need, guess in zip(needs, guesses.values(), strict=True):
            for factor in _approach(need, guess) if estimator.quantity.is_opaque else [1.0]:
                reading = self._expect(estimator, Need(need.payoff, factor * need.allowed))
                if reading.low > _KEPT * guess:
                    break

    def _expect(self, estimator: Estimator, need: Need) -> Reading:
        # These shares add up to 1, however many measurements there come to be.
        rank = self.count + 2 * self.expected
        failure = self.failure * 2 * self.expected / (rank * (rank + 1))
        step, gate = ("tail", "payoff") if need.payoff.amount else ("quantile", "beyond")
        self.known[need.payoff] = estimator.expect(f"{step}/{self.count}", need, failure, gate=gate)
        self.count += 1
        return self.known[need.payoff]


def _approach(need: Need, guess: float) -> list[float]:
    """Falling factors on the error, for a user's circuit, whose rare losses no pilot can see.

    They begin where its shots left off, so that a guess which is far too low is found out cheaply.
    """
    amount = need.payoff.amount
    unseen = (amount.heights[-1] if isinstance(amount, Weight) else 1.0) / SAMPLE_SHOTS
    steps = math.floor(math.log(max(unseen / max(guess, need.allowed), 1.0), _APPROACH))
    return [_APPROACH**k for k in range(steps, -1, -1)]
