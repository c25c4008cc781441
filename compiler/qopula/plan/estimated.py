"""A marginal as stage 1 estimated it, with what is still unknown of it."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from qopula.datapath.fixed import Fixed
from qopula.model.arrays import Floats
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.scores import floats, masses
from qopula.model.splines import monotone_spline
from qopula.plan.scores import FAR, bounded, mean_between

SCORES = np.r_[np.arange(-FAR, -9, 0.25), np.arange(-9, 9, 1 / 64), np.arange(9, FAR + 0.1, 0.25)]
"""Where errors in a CDF are given, as shifts of the score."""
NO_SHIFT = np.zeros((0, SCORES.size))
HAIR = 1e-11
"""Parts the scores of a curve that would be equal. A hundred of these are below any tolerance."""
_TRIED = 5
"""The losses across a stretch at which a payoff is tried. Its two ends would do if it only rose."""


def density(scores: Floats) -> Floats:
    """The standard normal's, which turns a shift in score into a probability. It is never 0."""
    return np.asarray(np.exp(-np.square(scores) / 2) / math.sqrt(2 * math.pi) + 1e-308)


class _Unstated(Marginal):
    """What an estimate has no need to know."""

    @property
    def tail_index(self) -> tuple[float, float]:
        return math.inf, math.inf

    @property
    def support(self) -> tuple[float, float]:
        low, high = self.quantile(floats([-FAR, FAR]))
        return float(low), float(high)

    @cached_property
    def _slices(self) -> tuple[Floats, Floats]:
        edges = bounded(SCORES)
        return masses(edges), self.quantile(mean_between(edges[:-1], edges[1:]))

    @property
    def mean(self) -> float:
        return float(self._slices[0] @ self._slices[1])

    @property
    def sd(self) -> float:
        return float(np.linalg.norm(np.sqrt(self._slices[0]) * (self._slices[1] - self.mean)))

    def describe(self) -> str:
        return "estimated by stage 1"


@dataclass(frozen=True, eq=False)
class Curve(_Unstated):
    """A rising curve through `scores` and `points`, straight past its ends.

    `losses` turns a point into a loss, and `coordinate` a loss into a point. Where two points
    are equal there is an atom.
    """

    scores: Floats
    points: Floats
    coordinate: Callable[[Floats], Floats]
    losses: Callable[[Floats], Floats]
    ends: tuple[float, float]

    @cached_property
    def _dense(self) -> tuple[Callable[[ArrayLike], Floats], Floats, Floats]:
        curve = monotone_spline(self.scores, self.points)
        inner = np.linspace(self.scores[0], self.scores[-1], 8192)
        scores = np.union1d(np.r_[-FAR, inner, FAR], self.scores)
        return curve, scores, self._point(curve, scores)

    def _point(self, curve: Callable[[ArrayLike], Floats], scores: Floats) -> Floats:
        first, last = self.scores[[0, -1]]
        reach = min(1.0, last - first)
        slopes = curve([first + reach, last]) - curve([first, last - reach])
        beyond = slopes[0] * np.minimum(scores - first, 0) + slopes[1] * np.maximum(
            scores - last, 0
        )
        return floats(curve(np.clip(scores, first, last)) + beyond / reach)

    def quantile(self, scores: Floats) -> Floats:
        return np.clip(self.losses(self._point(self._dense[0], floats(scores))), *self.ends)

    def score(self, losses: Floats) -> Floats:
        _, scores, points = self._dense
        found = np.interp(
            self.coordinate(floats(losses)) + 1e-12, np.maximum.accumulate(points), scores
        )
        return np.where(
            floats(losses) >= self.ends[1],
            np.inf,
            np.where(floats(losses) < self.ends[0], -np.inf, found),
        )

    def steps(self) -> Floats:
        flat = np.diff(self.points) == 0
        return np.unique(np.r_[self.scores[:-1][flat], self.scores[1:][flat]])

    @property
    def is_discrete(self) -> bool:
        return False


@dataclass(frozen=True, eq=False)
class Rounded(_Unstated):
    """A curve whose losses go to the nearest of `start` plus a multiple of `grain`.

    Its `knots` lie midway between such values. One with a knot on each side counts as an atom.
    """

    curve: Curve
    start: float
    grain: float
    knots: Floats

    def quantile(self, scores: Floats) -> Floats:
        multiples = np.rint((self.curve.quantile(scores) - self.start) / self.grain)
        return floats(self.start + self.grain * multiples)

    def score(self, losses: Floats) -> Floats:
        multiples = np.floor((floats(losses) - self.start) / self.grain + 1e-9)
        return self.curve.score(self.start + self.grain * (multiples + 0.5))

    def steps(self) -> Floats:
        near = np.diff(self.knots) < 1.5 * self.grain
        return np.unique(self.curve.score(np.r_[self.knots[:-1][near], self.knots[1:][near]]))

    @property
    def is_discrete(self) -> bool:
        return False


@dataclass(frozen=True, eq=False)
class Stretch:
    """A range of scores whose losses lie from the first of `losses` to the last, as a CDF rises.

    At most the probability `chance` is at the wrong loss within it. `losses` are the places at
    which a payoff is tried, to see how much that could matter.
    """

    scores: tuple[float, float]
    losses: Floats
    chance: float

    @staticmethod
    def between(scores: tuple[float, float], first: float, last: float, chance: float) -> Stretch:
        return Stretch(scores, np.linspace(first, last, _TRIED), chance)

    def effect(self, changes: Floats) -> float:
        """A bound on the error of an expectation whose payoff has `changes` from the first loss."""
        return self.chance * float(np.ptp(changes))

    def scaled(self, factor: float) -> Stretch:
        return replace(self, chance=factor * self.chance)


@dataclass(frozen=True, eq=False)
class WeighedTail(Stretch):
    """A tail, over which a rising function with these `weights` has a mean of at most `mean`."""

    weights: Floats
    mean: float

    def effect(self, changes: Floats) -> float:
        """By Markov's inequality, once for the rises and once for the falls.

        If every change is below a + b weight, their mean is below a chance + b mean. The least such
        bound is taken.
        """
        total = 0.0
        for side in (changes, -changes):
            # Between two losses, take the change of the further and the weight of the nearer.
            reach = np.maximum.accumulate(np.r_[side[1:], side[-1]]).clip(0)
            with np.errstate(all="ignore"):
                slopes = np.unique(np.r_[0.0, (reach / self.weights)[self.weights > 0]])
                rests = (reach - np.outer(slopes, self.weights)).max(axis=1).clip(0)
                total += float(np.nanmin(self.chance * rests + slopes * self.mean))
        return total

    def scaled(self, factor: float) -> Stretch:
        return replace(self, chance=factor * self.chance, mean=factor * self.mean)


@dataclass(frozen=True, eq=False)
class Unknowns:
    """How an estimated CDF may be off.

    `measured` and `shaped` are rows of shifts in score. `measured` is given at `scores`, with a row
    for each expectation, were it at the end of its interval. `shaped`, at `SCORES`, is the method's
    own error where its shape is known, and `stretches` bound that error where it is not.
    """

    measured: Floats
    shaped: Floats
    stretches: Sequence[Stretch] = ()
    scores: Floats = field(default_factory=lambda: SCORES)


def shifts_between(nominal: Floats, other: Floats) -> Floats:
    """A row of shifts, from two sets of scores for the same losses."""
    return np.asarray(np.interp(SCORES, nominal, other - nominal))


@dataclass(frozen=True, eq=False)
class Estimated(_Unstated):
    """`law` has the `zero` that the model states mixed in; `unknowns` are those of the rest.

    A register of the reweight method is `prepared_from` the true marginal, or from the
    word of the risk's own circuit.
    """

    law: Marginal
    unknowns: Unknowns
    prepared_from: Marginal | Fixed
    zero: float = 0.0

    def quantile(self, scores: Floats) -> Floats:
        return self.law.quantile(scores)

    def score(self, losses: Floats) -> Floats:
        return self.law.score(losses)

    def steps(self) -> Floats:
        return self.law.steps()

    @property
    def is_discrete(self) -> bool:
        return self.law.is_discrete
