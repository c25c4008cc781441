"""A marginal as stage 1 estimated it, with what is still unknown of it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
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
class Unknowns:
    """Rows of shifts in score, at `SCORES`, by which an estimated CDF may be off.

    `measured` has a row for each expectation, were it at the end of its interval. `shaped` is the
    method's own error where its shape is known, and `doubted` a bound on it where it is not.
    """

    measured: Floats
    shaped: Floats
    doubted: Floats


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
