"""What lies beyond the last knot of a CDF, and how circuits bound what it could do to a report.

The tail's probability, times the most that a payoff can change there, is one bound. Where that is
too much, as for a TVaR, a circuit also measures the tail's mean, with each loss weighed by how far
it would move the reports. Either takes about 1 / sqrt(d) queries to show that it is below d.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from qopula.model.arrays import Floats
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.scores import masses
from qopula.plan.estimated import Stretch, WeighedTail
from qopula.plan.estimator import Need
from qopula.plan.marginals.stake import Stake
from qopula.plan.payoffs import Event, Payoff
from qopula.plan.quantity import HUGE, WHOLE
from qopula.plan.scores import FAR, STEP

TAIL_SHARE = 0.08
"""Of a marginal's error, what each tail may take. Half is planned for, and half is room for the
error of measuring that. Halving it moves the last knot out by a few tenths of a score."""
REACH = 8.0
"""In score. Beyond it, a probability is lost in the rounding of its complement."""
_RUNGS = np.r_[0, 2.0 ** np.arange(-6, 40.1, 1 / 4)]
"""The distances at which a payoff is tried, in rises of the loss over one unit of score. Each
stands for all losses since the one before, which overstates a change by a fifth at most."""


@dataclass(frozen=True)
class Weight:
    """How far a loss at each of `distances` from `edge` moves the reports. It rises throughout."""

    edge: float
    distances: tuple[float, ...]
    heights: tuple[float, ...]
    part: str = WHOLE

    def __call__(self, values: Floats) -> Floats:
        distances = np.abs(values - self.edge)
        further = np.maximum(distances / self.distances[-1], 1)
        with np.errstate(over="ignore"):
            return np.minimum(np.interp(distances, self.distances, self.heights) * further, HUGE)


@dataclass(frozen=True, eq=False)
class Tail:
    """The losses of `event`. By `law`, which is the best guess so far, they begin at `score`."""

    stake: Stake
    law: Marginal
    event: Event
    score: float

    @cached_property
    def losses(self) -> Floats:
        """From the nearest that is possible, outwards."""
        guide, sign, edge = self.stake.guide, self.event.sign, self.event.threshold
        edge = float(self.stake.next_value(np.array([edge]), sign)[0])
        rise = float(np.ptp(self.law.quantile(self.score + np.array([-0.5, 0.5]))))
        unit = min(rise or guide.sd or abs(edge) or 1.0, 1e100)
        return np.unique(np.clip(edge + sign * unit * _RUNGS, *guide.support))[::sign]

    def stretch(self, chance: float) -> Stretch:
        """With nothing known but that it has this probability at most."""
        scores = (self.score, math.inf) if self.event.upper else (-math.inf, self.score)
        return Stretch(scores, self.losses, chance)

    @cached_property
    def by_chance(self) -> float:
        """The bound that its probability alone is expected to give."""
        return self.stake.effect(self.stretch(float(ndtr(-self.event.sign * self.score))))

    @cached_property
    def weight(self) -> Weight:
        scores, losses = self.stretch(0.0).scores, self.losses
        changes = np.array([each.changes(scores, losses) for each in self.stake.influences])
        heights = np.maximum.accumulate(np.abs(changes).max(axis=0))
        distances = np.abs(losses - losses[0])
        return Weight(float(losses[0]), tuple(distances), (*heights[1:], heights[-1]))

    @property
    def need(self) -> Need | None:
        """The tail's mean weight, unless its probability should do."""
        if self.by_chance <= TAIL_SHARE / 2 or self.losses.size == 1:
            return None
        return Need(Payoff(self.event, self.weight), TAIL_SHARE / 2)

    def _slices(self, law: Marginal, weight: Weight) -> tuple[Floats, Floats]:
        """The probabilities of thin slices of a law's tail, and their weights."""
        sign = self.event.sign
        start = np.clip(sign * law.score(np.array([self.event.threshold]))[0], -FAR, FAR - 1)
        edges = np.arange(start, FAR, STEP / 2)
        losses = np.clip(law.quantile(sign * (edges[1:] - STEP / 4)), -HUGE, HUGE)
        return masses(edges), Payoff(self.event, weight)(losses)

    def mean(self, law: Marginal, weight: Weight) -> float:
        """What that would be under a law."""
        chances, weights = self._slices(law, weight)
        return float(chances @ weights)

    def end(self, weight: Weight, mean: float) -> float:
        """The furthest loss that `law` may reach, if its mean weight is to be no more than this."""
        chances, weights = self._slices(self.law, weight)
        over = np.minimum.outer(weight.heights, weights) @ chances > mean
        if not over.any():
            return self.event.sign * math.inf
        return weight.edge + self.event.sign * weight.distances[max(int(np.argmax(over)) - 1, 0)]

    def weighed(self, chance: float, weight: Weight, mean: float) -> Stretch:
        """With bounds on its probability and on its mean weight.

        The curve that continues the CDF has a tail too, which the same bounds must cover.
        """
        losses = weight.edge + self.event.sign * np.array(weight.distances)
        mean = max(mean, self.mean(self.law, weight))
        return WeighedTail(
            self.stretch(chance).scores, losses, chance, np.array(weight.heights), mean
        )


def last_score(stake: Stake, law: Marginal, sign: int, share: float = TAIL_SHARE / 2) -> float:
    """The score beyond which a tail of `law` should do no more than `share`.

    It is never short of the median, or a search that went further than planned would know nothing.
    A bound by its probability alone saves a circuit, so that is worth one more unit of score.
    """

    def tail(depth: float) -> Tail:
        edge = float(np.clip(law.quantile(np.array([sign * depth]))[0], -HUGE, HUGE))
        return Tail(stake, law, Event(edge, sign > 0), sign * depth)

    def by_mean(depth: float) -> float:
        own = tail(depth)
        return own.mean(law, own.weight) if own.losses.size > 1 else 0.0

    depth = _least(lambda each: by_mean(each) <= share, 0.0, REACH)
    further = min(depth + 1, REACH)
    if tail(further).by_chance <= share:
        depth = _least(lambda each: tail(each).by_chance <= share, depth, further)
    return sign * depth


def _least(holds: Callable[[float], bool], low: float, high: float) -> float:
    """By bisection, to within `STEP`. It is `high` if the condition never holds."""
    while high - low > STEP:
        middle = (low + high) / 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high
