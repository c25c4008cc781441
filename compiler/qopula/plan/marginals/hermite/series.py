"""From Hermite coefficients to a CDF: by a series in a coordinate, or exactly on a lattice."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import ndtr

from qopula.model.arrays import Floats
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.discrete import Discrete
from qopula.model.marginals.scores import masses, score_of
from qopula.plan.estimated import HAIR, Curve, shifts_between
from qopula.plan.marginals.coordinates import Coordinate
from qopula.plan.marginals.hermite.functions import (
    PEAK,
    gauss_points,
    hermite_functions,
    hermite_integrals,
)
from qopula.plan.marginals.stake import lattice_masses
from qopula.plan.payoffs import Payoff
from qopula.plan.quantity import WHOLE
from qopula.plan.scores import bounded, mean_between

_KNOTS = 97
"""A series is read at this many points, and joined by a rising curve."""
_BEYOND = np.geomspace(0.05, 40, 48)
"""How far past its ends, in the coordinate, a series is compared with a marginal."""
_STEP = 1e-7
"""Of a finite difference in a coefficient."""
_EDGES = bounded(np.arange(-7, 7.01, 1 / 64))
_MASSES, _MIDDLES = masses(_EDGES), mean_between(_EDGES[:-1], _EDGES[1:])


@dataclass(frozen=True)
class HermiteHeight:
    """(1 + h_k / max h) / 2, which lies within [0, 1], of the loss's coordinate."""

    coordinate: Callable[[Floats], Floats]
    k: int
    part: str = WHOLE

    def __call__(self, values: Floats) -> Floats:
        points = np.clip(self.coordinate(np.ravel(values)), -60, 60)
        heights = np.clip((1 + hermite_functions(self.k, points)[-1] / PEAK) / 2, 0, 1)
        return np.asarray(heights.reshape(np.shape(values)))


@lru_cache(maxsize=1)
def _coefficients(coordinate: Callable[[Floats], Floats], order: int, marginal: Marginal) -> Floats:
    """Series that differ only in their ends are tried in turn, and share these."""
    points = np.clip(coordinate(marginal.quantile(_MIDDLES)), -60, 60)
    return np.asarray(hermite_functions(order, points) @ _MASSES)


class Basis(ABC):
    """A way to turn the first `order` + 1 coefficients into scores at some fixed losses."""

    order: int
    coordinate: Callable[[Floats], Floats]

    @property
    @abstractmethod
    def losses(self) -> Floats: ...

    @abstractmethod
    def scores(self, coefficients: Floats) -> Floats: ...

    @abstractmethod
    def law(self, coefficients: Floats) -> Marginal: ...

    @abstractmethod
    def trusted(self, coefficients: Floats, radii: Floats) -> tuple[float, float]:
        """The scores between which coefficients with these errors give the CDF."""

    def payoff(self, k: int) -> Payoff:
        return Payoff(amount=HermiteHeight(self.coordinate, k))

    def coefficients_of(self, marginal: Marginal) -> Floats:
        return _coefficients(self.coordinate, self.order, marginal)

    def rows(self, coefficients: Floats) -> Floats:
        """The shift in score for a unit error in each coefficient."""
        nominal = self.scores(coefficients)
        moved = (self.scores(coefficients + _STEP * unit) for unit in np.eye(coefficients.size))
        return np.array([shifts_between(nominal, other) / _STEP for other in moved])

    def misfit(self, coefficients: Floats, marginal: Marginal) -> Floats:
        """The shift from the series to a marginal."""
        nominal = self.scores(coefficients)
        return shifts_between(
            nominal, np.clip(marginal.score(self.losses), nominal - 3, nominal + 3)
        )


@dataclass(frozen=True, eq=False)
class Series(Basis):
    """The series is trusted from the coordinate `first` to `last`. Each tail goes straight on."""

    coordinate: Coordinate
    order: int
    first: float
    last: float
    ends: tuple[float, float]

    @cached_property
    def _points(self) -> Floats:
        return np.linspace(self.first, self.last, _KNOTS)

    @cached_property
    def _tails(self) -> tuple[Floats, Floats]:
        """Each function's integral up to, and on from, each point."""
        signs = (-1.0) ** np.arange(self.order + 1)[:, None]
        return hermite_integrals(self.order, self._points), signs * hermite_integrals(
            self.order, -self._points
        )

    @cached_property
    def losses(self) -> Floats:
        points = np.r_[self.first - _BEYOND[::-1], self._points, self.last + _BEYOND]
        return self.coordinate.losses(points)

    def _inner(self, coefficients: Floats) -> Floats:
        lower, upper = (coefficients @ tail[: coefficients.size] for tail in self._tails)
        total = max(float(lower[0] + upper[0]), 1e-3)
        scores = np.clip(score_of(lower / total, upper / total), -9, 9)
        # A series need not rise. Where it does not, it is held level from the middle outwards.
        middle = int(np.argmin(np.abs(scores)))
        scores = np.r_[
            np.minimum.accumulate(scores[middle::-1])[:0:-1], np.maximum.accumulate(scores[middle:])
        ]
        return np.asarray(scores + HAIR * np.arange(scores.size))

    def scores(self, coefficients: Floats) -> Floats:
        inner = self._inner(coefficients)
        reach = min(1.0, inner[-1] - inner[0])
        back = np.interp([inner[0] + reach, inner[-1] - reach], inner, self._points)
        slopes = reach / np.maximum([back[0] - self.first, self.last - back[1]], 1e-9)
        return np.asarray(
            np.r_[
                inner[0] - slopes[0] * _BEYOND[::-1],
                inner,
                inner[-1] + slopes[1] * _BEYOND,
            ]
        )

    def law(self, coefficients: Floats) -> Marginal:
        return Curve(
            self._inner(coefficients),
            self._points,
            self.coordinate,
            self.coordinate.losses,
            self.ends,
        )

    def trusted(self, coefficients: Floats, radii: Floats) -> tuple[float, float]:
        inner = self._inner(coefficients)
        return float(inner[0]), float(inner[-1])


class Lattice(Basis):
    """For n known values, placed at the n Gauss-Hermite points, n coefficients are exact.

    Gauss quadrature of the series then gives each value's probability, however rough the law.
    """

    def __init__(self, values: Floats) -> None:
        self._values, self.order = values, values.size - 1
        self._nodes = gauss_points(values.size)
        self.coordinate = self._node_of
        functions = hermite_functions(self.order, self._nodes)
        self._inverse = functions / (functions**2).sum(axis=0)

    def _node_of(self, losses: Floats) -> Floats:
        return np.asarray(self._nodes[np.searchsorted(self.losses, losses)])

    @cached_property
    def losses(self) -> Floats:
        return (self._values[:-1] + self._values[1:]) / 2

    def coefficients_of(self, marginal: Marginal) -> Floats:
        return np.asarray(
            hermite_functions(self.order, self._nodes) @ lattice_masses(marginal.score(self.losses))
        )

    def scores(self, coefficients: Floats) -> Floats:
        chances = coefficients @ self._inverse[: coefficients.size]
        lower, upper = np.cumsum(chances)[:-1], np.cumsum(chances[::-1])[::-1][1:]
        # An estimate can put a tail below zero. It is then taken as too small to tell.
        least = 1e-9 / math.sqrt(self._values.size)
        scores = score_of(
            *(np.maximum(tail / max(chances.sum(), 1e-3), least) for tail in (lower, upper))
        )
        middle = int(np.argmin(np.abs(scores)))
        return np.asarray(
            np.r_[
                np.minimum.accumulate(scores[middle::-1])[:0:-1],
                np.maximum.accumulate(scores[middle:]),
            ]
        )

    def law(self, coefficients: Floats) -> Marginal:
        return Discrete(self._values, lattice_masses(self.scores(coefficients)))

    def trusted(self, coefficients: Floats, radii: Floats) -> tuple[float, float]:
        """As far as each tail's probability stands out from its own error."""
        scores = self.scores(coefficients)
        lower = np.cumsum(self._inverse, axis=1)[:, :-1]
        upper = self._inverse.sum(axis=1, keepdims=True) - lower
        errors = radii @ np.abs(np.where(scores < 0, lower, upper))
        clear = ndtr(-np.abs(scores)) > errors
        clear[np.argmin(np.abs(scores))] = True
        return float(scores[clear][0]), float(scores[clear][-1])
