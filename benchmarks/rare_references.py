"""Laws with a rare part, by enumeration and quadrature. Nothing here is Qopula's code.

Every copula is a mixture: given a factor, a frailty or a t scale, the risks are independent. So the
outcomes are listed at each node of a quadrature rule over that variable. The rules are trapezoids,
which converge geometrically on smooth integrands (Trefethen and Weideman, 2014).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import integrate, interpolate, optimize, sparse, special, stats

from benchmarks.hard_references import Function, Listed, Risk

_CELL = 0.02
"""The width, in normal scores, of the cells that stand for a continuous loss. The error in a moment
goes as its square, and is below 1e-4."""
_KNOTS = np.arange(-7, 9.01, 0.05)
"""The scores at which a base loss is tabulated. Cubic splines then err by about 1e-5 at most."""
_LOG_NEGLECTED = -35.0
"""Of the probability that a rule leaves out: 6e-16, against rare events of 1e-8."""


def normal(mean: float, sd: float) -> Risk:
    return Risk(
        f"normal({mean}, {sd})",
        lambda x: special.ndtr((mean - x) / sd),
        lambda p: mean - sd * special.ndtri(p),
    )


def cells(risk: Risk) -> Listed:
    """A continuous loss as many close atoms."""
    edges = np.arange(-6, 7, _CELL)
    return Listed(risk.at(edges[:-1] + _CELL / 2), -np.diff(special.ndtr(-edges)))


def with_chance(chance: float, rare: Listed, otherwise: Listed | None = None) -> Listed:
    """The loss `rare` with this chance, and else the other, or nothing."""
    otherwise = otherwise or Listed([0.0])
    chances = np.r_[chance * rare.chances, (1 - chance) * otherwise.chances]
    return Listed(np.r_[rare.values, otherwise.values], chances)


def _tails(chances: Any) -> Any:
    """The chance of each atom or a later one, summed from the top to keep the small ones."""
    return np.minimum(np.cumsum(chances[::-1])[::-1], 1)


@dataclass(frozen=True)
class Given:
    """A loss's values, and their chances at each node of a copula: a row for each node."""

    values: Any
    chances: Any

    def mapped(self, function: Function) -> Given:
        values, places = np.unique(function(self.values), return_inverse=True)
        merge = sparse.csr_array((np.ones(len(places)), (places, np.arange(len(places)))))
        return Given(values, (merge @ self.chances.T).T)

    def combined(self, other: Given, operation: Any = np.add) -> Given:
        """An operation on two losses that share no risk."""
        chances = self.chances[:, :, None] * other.chances[:, None, :]
        values = operation.outer(self.values, other.values).ravel()
        return Given(values, chances.reshape(len(chances), -1)).mapped(lambda same: same)


@dataclass(frozen=True)
class Copula:
    """`above` gives the chance, at each node, that a risk passes each quantile 1 - p."""

    text: str
    weights: Any
    above: Function

    def given(self, law: Listed) -> Given:
        tails = np.r_[1, _tails(law.chances)[1:], 0]
        with np.errstate(divide="ignore", over="ignore"):
            return Given(law.values, -np.diff(self.above(tails)))

    def law(self, loss: Given) -> Listed:
        return Listed(loss.values, self.weights @ loss.chances)


def _weights(log_density: Any) -> Any:
    return special.softmax(log_density)


def independent() -> Copula:
    return Copula("independent", np.ones(1), lambda p: p[None, :])


def gaussian(rho: float) -> Copula:
    z = np.arange(-9, 9.01, 0.1)[:, None]
    return Copula(
        f"gaussian(rho = {rho})",
        _weights(-(z[:, 0] ** 2) / 2),
        lambda p: special.ndtr((rho**0.5 * z + special.ndtri(p)) / (1 - rho) ** 0.5),
    )


def student(rho: float, df: float) -> Copula:
    """The nodes are pairs of a factor z and the logarithm of a scale, sqrt(chi-square / df)."""
    grid = np.meshgrid(np.arange(-7.5, 7.6, 0.3), np.arange(_LOG_NEGLECTED / df, 1.5, 0.12))
    z, log_scale = (axis.reshape(-1, 1) for axis in grid)
    scale = np.exp(log_scale)
    return Copula(
        f"t(rho = {rho}, df = {df})",
        _weights((df * (log_scale - scale**2 / 2) - z**2 / 2).ravel()),
        lambda p: special.ndtr((rho**0.5 * z - scale * stats.t.isf(p, df)) / (1 - rho) ** 0.5),
    )


def survival_clayton(theta: float) -> Copula:
    """The frailty is a gamma (Marshall and Olkin, 1988)."""
    log_frailty = np.arange(_LOG_NEGLECTED * theta, 4.5, 0.1)
    frailty = np.exp(log_frailty)
    return Copula(
        f"clayton(theta = {theta}, survival = true)",
        _weights(log_frailty / theta - frailty),
        lambda p: np.exp(-frailty[:, None] * (p**-theta - 1)),
    )


def gumbel(theta: float) -> Copula:
    """The frailty is positive stable, with the density of Zolotarev's integral over an angle."""
    alpha, logits = 1 / theta, np.arange(-25, 45, 0.04)
    angle, rest = math.pi * special.expit(logits), math.pi * special.expit(-logits)
    log_a = np.log(np.sin(alpha * angle)) * alpha - np.log(np.sin(np.minimum(angle, rest)))
    log_a = log_a / (1 - alpha) + np.log(np.sin((1 - alpha) * angle))
    log_frailty = np.arange(-8, -_LOG_NEGLECTED * theta, 0.08)[:, None]
    exponent = log_a - log_frailty * alpha / (1 - alpha)
    density = np.exp(exponent - np.exp(exponent)) @ (angle * rest)
    return Copula(
        f"gumbel(theta = {theta})",
        density / density.sum(),
        lambda p: -np.expm1(-np.exp(log_frailty) * (-np.log1p(-p)) ** theta),
    )


class BasePlus:
    """A continuous base loss plus a listed one, under one copula.

    For each listed value d, a spline in x gives P(base > x, and the listed loss is d).
    """

    def __init__(self, base: Risk, listed: Given, copula: Copula) -> None:
        self.values, self._knots = listed.values, base.at(_KNOTS)
        passing = copula.above(special.ndtr(-_KNOTS)) * copula.weights[:, None]
        self._joint = passing.T @ listed.chances
        self._spline = interpolate.CubicSpline(self._knots, self._joint)
        # Integrated from the top, so that a small tail is not the difference of two large areas.
        self._area = interpolate.CubicSpline(-self._knots[::-1], self._joint[::-1]).antiderivative()

    @staticmethod
    def _each_at(spline: Any, points: Any) -> Any:
        """Each column of the spline at a point of its own, and constant beyond its knots."""
        points = np.clip(points, spline.x[0], spline.x[-1])
        piece = np.searchsorted(spline.x[1:-1], points)
        return np.polyval(spline.c[:, piece, np.arange(len(points))], points - spline.x[piece])

    def above(self, threshold: float) -> float:
        return float(self._each_at(self._spline, threshold - self.values).sum())

    def var(self, level: float) -> float:
        low, high = self._knots[0] + self.values[0], self._knots[-1] + self.values[-1]
        return float(optimize.brentq(lambda t: self.above(t) - (1 - level), low, high))

    def excess(self, threshold: float) -> float:
        certain = np.maximum(self._knots[0] + self.values - threshold, 0) @ self._joint[0]
        return float(certain + self._each_at(self._area, self.values - threshold).sum())

    def moments(self) -> tuple[float, float]:
        """The mean and the standard deviation."""
        least, knots = self._knots[0] + self.values, self._knots - self._knots[0]
        chances, rises = self._joint[0], self._area(-self._knots[0])
        mean = chances @ least + rises.sum()
        square = chances @ least**2 + 2 * rises @ least
        square += integrate.simpson(2 * knots * self._joint.sum(axis=1), x=knots)
        return float(mean), math.sqrt(square - mean**2)

    def listed(self) -> Listed:
        """As close atoms: outcomes that are near in both rank and size merge at their mean."""
        middles = (self._knots[1:] + self._knots[:-1]) / 2
        chances = np.maximum(-np.diff(self._joint, axis=0), 0)
        fine = Listed(np.add.outer(middles, self.values), chances)
        ranks = np.floor(special.ndtri(np.clip(_tails(fine.chances), 1e-30, 1 - 1e-9)) / _CELL)
        sizes = np.floor(np.arcsinh(fine.values) / _CELL)
        group = np.cumsum(np.r_[0, (np.diff(ranks) != 0) | (np.diff(sizes) != 0)])
        masses = np.bincount(group, fine.chances)
        losses = np.bincount(group, fine.chances * fine.values)
        return Listed(losses[masses > 0] / masses[masses > 0], masses[masses > 0])


def moments(law: Listed | BasePlus) -> tuple[float, float]:
    """The mean and the standard deviation."""
    if isinstance(law, BasePlus):
        return law.moments()
    mean = float(law.chances @ law.values)
    return mean, math.sqrt(law.chances @ (law.values - mean) ** 2)
