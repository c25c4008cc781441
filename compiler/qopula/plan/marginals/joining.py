"""Curves through measured knots, and how far each may lie from the truth.

A knot has a score, which is measured, and a point, which is its loss in some coordinate.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qopula.model.arrays import Floats
from qopula.model.splines import monotone_spline
from qopula.plan.estimated import SCORES

_LEAVE_ONE_OUT = 3.0
"""Leaving a knot out doubles the spacing, which raises a smooth curve's error at least fourfold."""
_WINDOW = 6
"""Knots to a polynomial. More would carry the noise of the loose knots in a tail into the body."""
_NODES_A_STRETCH = 32
"""A rising spline through so many of a polynomial's values follows it to about 1e-7."""


@dataclass(frozen=True, eq=False)
class Joining(ABC):
    scores: Floats
    points: Floats

    @property
    @abstractmethod
    def nodes(self) -> tuple[Floats, Floats]:
        """Scores and points such that a rising spline through them is the curve."""

    @abstractmethod
    def _weights(self, at: Floats) -> Floats:
        """A row for each knot: the shift at these scores if its own is off by 1."""

    @abstractmethod
    def _without(self, knot: int) -> float:
        """The point at which the other knots put this one."""

    @cached_property
    def rows(self) -> Floats:
        """The shift at `SCORES` if one knot's score is off by 1. End knots also turn the tails."""
        first, last = self.scores[[0, -1]]
        rows, reach = self._weights(np.clip(SCORES, first, last)), min(1.0, last - first)
        for end, inner, sign in ((first, first + reach, -1), (last, last - reach, 1)):
            turn = np.clip(sign * (SCORES - end) / max(reach, 0.25), 0, 4)
            rows += np.outer(self._weights(np.array([end, inner])) @ [1, -1], turn)
        return rows

    @cached_property
    def doubts(self) -> Floats:
        """For each stretch between knots, a bound on the curve's error in score.

        Each knot is predicted from the others. No error can pass the stretch's own width.
        """
        scores, points = self.scores, self.points
        misses = np.zeros(scores.size)
        for k in range(1, scores.size - 1):
            slope = (points[k + 1] - points[k - 1]) / (scores[k + 1] - scores[k - 1])
            misses[k] = abs(self._without(k) - points[k]) / slope / _LEAVE_ONE_OUT if slope else 0.0
        misses[[0, -1]] = misses[[1, -2]] * 1.5 if scores.size > 2 else np.inf
        means = np.minimum((misses[:-1] + misses[1:]) / 2, np.diff(scores) / 2)
        return np.asarray(means * (np.diff(points) > 0))


class Rising(Joining):
    """A spline that rises only where the knots do. It takes atoms, gaps and kinks."""

    @property
    def nodes(self) -> tuple[Floats, Floats]:
        return self.scores, self.points

    def _weights(self, at: Floats) -> Floats:
        return np.array([np.interp(at, self.scores, row) for row in np.eye(self.scores.size)])

    def _without(self, knot: int) -> float:
        others = np.arange(self.scores.size) != knot
        return float(monotone_spline(self.scores[others], self.points[others])(self.scores[knot]))


class Smooth(Joining):
    """On each stretch, the polynomial through the nearest knots. A smooth law needs far fewer."""

    @cached_property
    def nodes(self) -> tuple[Floats, Floats]:
        ranks = np.arange((self.scores.size - 1) * _NODES_A_STRETCH + 1) / _NODES_A_STRETCH
        at = np.interp(ranks, np.arange(self.scores.size), self.scores)
        return at, self.points @ _lagrange(self.scores, at)

    def _weights(self, at: Floats) -> Floats:
        slopes = np.gradient(self.nodes[1], self.nodes[0])
        own, there = (np.interp(each, self.nodes[0], slopes) for each in (self.scores, at))
        return np.asarray(_lagrange(self.scores, at) * own[:, None] / there)

    def _without(self, knot: int) -> float:
        others = np.arange(self.scores.size) != knot
        weights = _lagrange(self.scores[others], self.scores[[knot]])
        return float(self.points[others] @ weights[:, 0])


def joinings(scores: Floats, points: Floats) -> list[Joining]:
    """Each that gives a rising curve through these knots, of which there are at least two."""
    smooth = Smooth(scores, points)
    rises = scores.size > 3 and all((np.diff(side) > 0).all() for side in smooth.nodes)
    return [Rising(scores, points), *[smooth] * rises]


def _lagrange(knots: Floats, at: Floats) -> Floats:
    """A row for each knot: its weight in the polynomial through the window about each of `at`."""
    size = min(_WINDOW, knots.size)
    starts = np.clip(np.searchsorted(knots, at) - size // 2, 0, knots.size - size)
    weights = np.zeros((knots.size, at.size))
    for j in range(size):
        own, others = knots[starts + j], [knots[starts + k] for k in range(size) if k != j]
        factors = [(at - other) / (own - other) for other in others]
        weights[starts + j, np.arange(at.size)] = np.prod(factors, axis=0)
    return weights
