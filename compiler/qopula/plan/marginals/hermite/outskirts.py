"""What a Hermite series cannot see: its functions vanish far out, where a rare loss may lie.

So the curve that continues the series is held against the true CDF at a few knots, out to where the
rest of the tail can be bounded. A formula gives that CDF if there is one, and circuits if not.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from qopula.model.arrays import Floats
from qopula.model.marginals.base import Marginal
from qopula.plan.estimated import NO_SHIFT, SCORES, Stretch, Unknowns, density
from qopula.plan.estimator import Estimator, Need
from qopula.plan.marginals.knots import Readings
from qopula.plan.marginals.stake import Stake
from qopula.plan.marginals.tails import TAIL_SHARE, Tail, last_score
from qopula.plan.payoffs import Event, Payoff
from qopula.plan.scores import FAR

_FREE_SHARE = TAIL_SHARE / 16
"""What a formula's tail is planned to take. Looking further costs it no queries."""


@dataclass(frozen=True, eq=False)
class Outskirts:
    """One side of `law`, whose series is trusted up to the score `start`."""

    stake: Stake
    law: Marginal
    sign: int
    start: float

    @cached_property
    def _events(self) -> list[Event]:
        """From the series' end outwards, at most one unit of score apart."""
        stake, sign = self.stake, self.sign
        known = stake.guide.has_cdf
        last = last_score(stake, self.law, sign, _FREE_SHARE if known else TAIL_SHARE / 2)
        span = max(sign * (last - self.start), 0.0)
        scores = self.start + sign * np.linspace(0, span, math.ceil(span) + 1)
        if known:  # The series' misfit to the formula covers all but the far tail.
            scores = scores[-1:]
        # A lattice's scores are those of its edges, and a knot belongs just inside one.
        losses = np.unique(self.law.quantile(scores - 1e-9))[::sign]
        return [Event(loss, sign > 0) for loss in losses.tolist()]

    @cached_property
    def _scores(self) -> Floats:
        return np.clip(self.law.score(np.array([e.threshold for e in self._events])), -FAR, FAR)

    @cached_property
    def tail(self) -> Tail:
        return Tail(self.stake, self.law, self._events[-1], float(self._scores[-1]))

    def _stretch(self, k: int, chance: float) -> Stretch:
        low, high = sorted(self._scores[k : k + 2].tolist())
        first, last = (event.threshold for event in self._events[k : k + 2])
        return Stretch.between((low, high), first, last, chance)

    @cached_property
    def _unseen(self) -> Floats:
        """The shift of the series, for each unit of probability beyond its end that it missed."""
        inside = self.sign * (SCORES - self.start) <= 0
        return np.where(inside, ndtr(self.sign * SCORES) / density(SCORES), 0.0)[None]

    def _needs(self) -> dict[Need, float]:
        """With their guesses. The knots' own errors take as much in all as a tail is planned to."""
        stake, count = self.stake, len(self._events)
        effects = np.zeros(count)
        effects[0] = stake.strain(Unknowns(NO_SHIFT, self._unseen))[1]
        for k in range(count - 1):
            effects[k : k + 2] += stake.effect(self._stretch(k, 1.0))
        chances = ndtr(-self.sign * self._scores)
        effects[-1] += min(self.tail.by_chance, TAIL_SHARE / 2) / chances[-1]
        allowed = TAIL_SHARE / 2 / np.maximum(count * effects, 1.0)
        rows = zip(self._events, allowed.tolist(), chances.tolist(), strict=True)
        needs = {Need(Payoff(event), error): chance for event, error, chance in rows}
        return needs | ({need: need.allowed} if (need := self.tail.need) else {})

    def bounds(self, estimator: Estimator, readings: Readings) -> tuple[Floats, list[Stretch]]:
        """Rows of shifts, and stretches in doubt."""
        guide, tail = self.stake.guide, self.tail
        guessed = ndtr(-self.sign * self._scores)
        if guide.has_cdf:
            score = guide.score(np.array([tail.event.threshold]))[0]
            chance = float(max(ndtr(-self.sign * score), guessed[-1]))
            if tail.losses.size == 1:
                return NO_SHIFT, []
            return NO_SHIFT, [tail.weighed(chance, tail.weight, tail.mean(guide, tail.weight))]
        for need, guess in self._needs().items():
            readings.measure(estimator, {need: guess})
        found = [readings.known[Payoff(event)] for event in self._events]
        misses = [max(r.high - p, p - r.low) for r, p in zip(found, guessed, strict=True)]
        stretches = [self._stretch(k, max(misses[k : k + 2])) for k in range(len(found) - 1)]
        chance = max(found[-1].high, guessed[-1])
        last = tail.stretch(chance)
        if tail.need:
            last = tail.weighed(chance, tail.weight, readings.known[tail.need.payoff].high)
        return misses[0] * self._unseen, [*stretches, last]
