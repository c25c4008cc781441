"""Curves through measured knots, and how far each may lie from the truth.

A knot has a score, which is measured, and a point, which is its loss in some coordinate.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from qopula.model.arrays import Floats
from qopula.model.splines import monotone_spline

_KINK = 3.0
"""Where the slope changes by this factor from one stretch to the next, there may be a jump of any
size, since leaving a knot out cannot show a jump of more than twice a stretch's rise. Such a
stretch is bounded only by the rise of the CDF. Smooth laws change their slope by less than two."""
_WINDOW = 6
"""Knots to a polynomial. More would carry the noise of the loose knots in a tail into the body."""
_SHIFTS_A_STRETCH = 8
"""A knot's error shifts the curve by a polynomial, which lines through so many points follow."""
_NODES_A_STRETCH = 32
"""A rising spline through so many of a polynomial's values follows it to about 1e-7."""


@dataclass(frozen=True, eq=False)
class Joining(ABC):
    scores: Floats
    points: Floats
    misses_an_error: ClassVar[float]
    """If each knot is predicted from the others, their misses add up to so many times the curve's
    error. That is for a jump between two knots, at its worst place. A smooth law errs far less."""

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

    def _subdivided(self, pieces: int) -> Floats:
        ranks = np.arange((self.scores.size - 1) * pieces + 1) / pieces
        return np.interp(ranks, np.arange(self.scores.size), self.scores)

    @cached_property
    def places(self) -> Floats:
        """The scores at which `rows` are given. They tell knots apart, however close those are."""
        return self._subdivided(_SHIFTS_A_STRETCH)

    @cached_property
    def rows(self) -> Floats:
        """A row for each knot: the shift of the curve if the knot's score is off by 1."""
        return self._weights(self.places)

    @cached_property
    def doubts(self) -> Floats:
        """For each stretch between knots, the share of its probability that may be misplaced.

        Each knot is predicted from the others. But where the slope changes sharply the law is not
        smooth, and all that is known is that its CDF rises: the share is then 1.
        """
        scores, points, widths = self.scores, self.points, np.diff(self.scores)
        if scores.size == 2:
            return np.ones(1)
        misses = np.zeros(scores.size - 2)
        for k in range(1, scores.size - 1):
            slope = (points[k + 1] - points[k - 1]) / (scores[k + 1] - scores[k - 1])
            misses[k - 1] = abs(self._without(k) - points[k]) / slope if slope else 0.0
        # A near neighbour predicts a knot well, whatever the wide stretch on its other side holds.
        shares = misses / np.minimum(widths[:-1], widths[1:])
        shares = np.r_[1.5 * shares[0], shares, 1.5 * shares[-1]]
        shares = np.minimum((shares[:-1] + shares[1:]) / 2 / self.misses_an_error, 1)
        slopes = np.diff(points) / widths
        kinks = (slopes[1:] > _KINK * slopes[:-1]) | (slopes[:-1] > _KINK * slopes[1:])
        return np.where(np.r_[False, kinks] | np.r_[kinks, False], 1.0, shares)


class Rising(Joining):
    """A spline that rises only where the knots do. It takes atoms, gaps and kinks."""

    # The knot on each side misses by half of a jump, and the curve errs by half of it.
    misses_an_error = 2.0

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

    # The three knots on each side miss by 1/2, 1/4 and 1/20 of a jump.
    misses_an_error = 3.2

    @cached_property
    def nodes(self) -> tuple[Floats, Floats]:
        at = self._subdivided(_NODES_A_STRETCH)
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
