"""Hermite functions, their integrals, and the CDF that estimated coefficients give."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, roots_hermite

from qopula.model.arrays import Floats
from qopula.model.marginals.scores import score_of
from qopula.plan.law import Cdf

PEAK = math.pi**-0.25
"""No Hermite function is larger than this."""


def hermite_functions(order: int, points: Floats) -> Floats:
    """h_0 to h_order, a row each."""
    rows = np.zeros((order + 2, points.size))
    rows[1] = PEAK * np.exp(-(points**2) / 2)
    for k in range(1, order + 1):
        rows[k + 1] = math.sqrt(2 / k) * points * rows[k] - math.sqrt((k - 1) / k) * rows[k - 1]
    return rows[1:]


def hermite_integrals(order: int, points: Floats) -> Floats:
    """The integrals of h_0 to h_order from minus infinity, by a recurrence that is stable."""
    functions = hermite_functions(order, points)
    rows = np.zeros((order + 2, points.size))
    rows[1] = PEAK * math.sqrt(2 * math.pi) * ndtr(points)
    for k in range(1, order + 1):
        rows[k + 1] = math.sqrt((k - 1) / k) * rows[k - 1] - math.sqrt(2 / k) * functions[k - 1]
    return rows[1:]


def gauss_points(count: int) -> Floats:
    return np.asarray(roots_hermite(count)[0], dtype=np.float64)


@dataclass(frozen=True, eq=False)
class SeriesCdf:
    """The normal score as a rising function of the coordinate, straight past its ends."""

    coordinate: Callable[[Floats], Floats]
    points: Floats
    scores: Floats

    def tails(self, losses: Floats) -> tuple[Floats, Floats]:
        scores = np.interp(self.coordinate(losses), self.points, self.scores)
        return ndtr(scores), ndtr(-scores)


def series_cdf(
    coordinate: Callable[[Floats], Floats], coefficients: Floats, accuracy: float, blur: float
) -> SeriesCdf:
    """Integrate the series and repair it: make it rise, and continue each tail from the point
    where it sinks into the coefficients' error.

    `blur` is the variance that the register's cells added to the coordinate; it is taken out.
    """
    order = coefficients.size - 1
    points = np.linspace(-1, 1, 1601) * (math.sqrt(2 * order + 1) + 4)
    integrals = hermite_integrals(order, points)
    mirrored = coefficients * (-1.0) ** np.arange(order + 1)
    slope = np.gradient(coefficients @ hermite_functions(order, points), points)
    lower = coefficients @ integrals - blur / 2 * slope
    upper = (mirrored @ integrals)[::-1] + blur / 2 * slope
    total = max(float(lower[-1]), 1e-3)
    doubt = accuracy * np.sqrt((integrals**2).sum(axis=0))
    doubt += 0.3 * np.abs(coefficients[-2:]) @ np.abs(integrals[-2:]) * (order > 3)
    middle = int(np.argmin(np.abs(lower - upper) + (np.abs(points) > 3)))
    first = np.flatnonzero(np.r_[True, (lower <= doubt)[: middle - 20]])[-1]
    last = middle + 20 + np.flatnonzero(np.r_[(upper <= doubt[::-1])[middle + 20 :], True])[0]
    scores = np.clip(score_of(lower / total, upper / total)[first:last], -9, 9)
    scores = (np.maximum.accumulate(scores) + np.minimum.accumulate(scores[::-1])[::-1]) / 2
    points = points[first:last]
    slopes = []
    for end, inward in ((0, 1), (-1, -1)):
        inner = float(np.interp(scores[end] + inward, scores, points))
        rise = float(np.interp(inner, points, scores)) - scores[end]
        slopes.append(max(rise / (inner - points[end]), 0.2) if inner != points[end] else 1.0)
    return SeriesCdf(
        coordinate,
        np.r_[points[0] - 40 / slopes[0], points, points[-1] + 40 / slopes[1]],
        np.r_[scores[0] - 40, scores, scores[-1] + 40],
    )


@dataclass(frozen=True, eq=False)
class LatticeCdf:
    values: Floats
    probabilities: Floats

    def tails(self, losses: Floats) -> tuple[Floats, Floats]:
        rank = np.searchsorted(self.values, losses, "right")
        lower = np.r_[0, np.cumsum(self.probabilities)]
        return lower[rank], np.r_[np.cumsum(self.probabilities[::-1])[::-1], 0][rank]


def lattice_cdf(values: Floats, coefficients: Floats, accuracy: float) -> LatticeCdf:
    """For n known values, placed at the n Gauss-Hermite points, n coefficients are exact.

    Gauss quadrature of the series then gives each value's probability, however rough the law.
    """
    functions = hermite_functions(values.size - 1, gauss_points(values.size))
    weights = 1 / (functions**2).sum(axis=0)
    chances = weights * (coefficients @ functions[: coefficients.size])
    chances = np.where(chances > accuracy * np.sqrt(weights), chances, 0) + 1e-200
    return LatticeCdf(values, chances / chances.sum())


@dataclass(frozen=True, eq=False)
class WithZero:
    """An estimated CDF, mixed with the atom at zero that the model states."""

    base: Cdf
    probability: float

    def tails(self, losses: Floats) -> tuple[Floats, Floats]:
        lower, upper = self.base.tails(losses)
        p = self.probability
        return (1 - p) * lower + p * (losses >= 0), (1 - p) * upper + p * (losses < 0)
