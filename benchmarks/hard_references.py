"""Laws known by closed forms, quadrature or enumeration. Nothing here is Qopula's code."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Protocol

import numpy as np
from scipy import integrate, optimize, special

Function = Callable[[Any], Any]

_REACH = 37.0
"""A normal's tail beyond this is below the least floating-point number."""
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_PANEL = 0.25
_LOG_LARGEST = 600.0
"""Of the losses that are integrated. A tail of index 1.05 leaves 1e-13 of its mean beyond."""


class Law(Protocol):
    def above(self, threshold: float) -> float:
        """P(loss > threshold)."""

    def var(self, level: float) -> float: ...

    def excess(self, threshold: float) -> float:
        """E[(loss - threshold)+]."""


def tvar(law: Law, level: float) -> float:
    var = law.var(level)
    return var + law.excess(var) / (1 - level)


@dataclass(frozen=True)
class Continuous:
    """A loss that is never negative, given by its survival function."""

    survival: Function

    def above(self, threshold: float) -> float:
        with np.errstate(all="ignore"):
            return float(self.survival(np.float64(threshold)))

    def var(self, level: float) -> float:
        root = optimize.brentq(lambda s: self.above(math.exp(s)) - (1 - level), -30, 60, xtol=1e-11)
        return math.exp(root)

    def excess(self, threshold: float) -> float:
        start = math.log(threshold or 1e-9)
        edges = [start + step for step in (0, 1, 4, 16, 24, 32, 64, 200)] + [_LOG_LARGEST]
        total = 0.0
        for low, high in pairwise(edges):
            total += integrate.quad(
                lambda s: self.above(math.exp(s)) * math.exp(s),
                low,
                high,
                epsabs=1e-7 * total,
                epsrel=1e-6,
            )[0]
        return total


class Listed:
    """A loss that is never negative and takes these values, by default with equal chances."""

    def __init__(self, values: Any, chances: Any = None) -> None:
        self.values, places = np.unique(np.ravel(values), return_inverse=True)
        masses = np.bincount(places, None if chances is None else np.ravel(chances))
        self.chances = masses / masses.sum()

    def above(self, threshold: float) -> float:
        return float(self.chances[self.values > threshold].sum())

    def var(self, level: float) -> float:
        return float(self.values[np.searchsorted(np.cumsum(self.chances), level)])

    def excess(self, threshold: float) -> float:
        return float(self.chances @ np.maximum(self.values - threshold, 0))


@dataclass(frozen=True)
class Risk:
    """A positive marginal: its text, its survival function and that function's inverse."""

    text: str
    survival: Function
    inverse: Function

    def at(self, score: Any) -> Any:
        return self.inverse(special.ndtr(-np.maximum(score, -8)))

    def score(self, loss: Any) -> Any:
        return np.clip(-special.ndtri(self.survival(loss)), -_REACH, _REACH + 20)


def lognormal(mu: float, sigma: float) -> Risk:
    return Risk(
        f"lognormal(mu = {mu}, sigma = {sigma})",
        lambda x: special.ndtr((mu - np.log(x)) / sigma),
        lambda p: np.exp(mu - sigma * special.ndtri(p)),
    )


def gamma(shape: float, scale: float) -> Risk:
    return Risk(
        f"gamma(shape = {shape}, scale = {scale})",
        lambda x: special.gammaincc(shape, x / scale),
        lambda p: scale * special.gammainccinv(shape, p),
    )


def weibull(shape: float, scale: float) -> Risk:
    return Risk(
        f"weibull(shape = {shape}, scale = {scale})",
        lambda x: np.exp(-((x / scale) ** shape)),
        lambda p: scale * (-np.log(p)) ** (1 / shape),
    )


def lomax(shape: float, scale: float) -> Risk:
    return Risk(
        f"lomax(shape = {shape}, scale = {scale})",
        lambda x: (1 + x / scale) ** -shape,
        lambda p: scale * np.expm1(-np.log(p) / shape),
    )


def loglogistic(shape: float, scale: float) -> Risk:
    return Risk(
        f"loglogistic(shape = {shape}, scale = {scale})",
        lambda x: 1 / (1 + (x / scale) ** shape),
        lambda p: scale * ((1 - p) / p) ** (1 / shape),
    )


def normal_rule(low: float = -9.0, high: float = _REACH) -> tuple[Any, Any]:
    """Nodes and weights that integrate against the standard normal density from low to high."""
    low, high = np.clip([low, high], -9.0, _REACH)
    edges = np.linspace(low, high, 2 + int((high - low) / _PANEL))
    half = (edges[1] - edges[0]) / 2
    scores = (edges[:-1, None] + half * (1 + _NODES)).ravel()
    weights = np.tile(half * _WEIGHTS, len(edges) - 1)
    return scores, weights * np.exp(-(scores**2) / 2) / math.sqrt(2 * math.pi)


@dataclass(frozen=True)
class Pair:
    """Two risks under a Gaussian copula. Each law integrates over one, with the other exact."""

    a: Risk
    b: Risk
    rho: float

    @property
    def text(self) -> str:
        copula = f"gaussian(rho = {self.rho})" if self.rho else "independent"
        return f"risk A ~ {self.a.text}\nrisk B ~ {self.b.text}\ncopula {copula}"

    def _a_above(self, bar: Any, scores: Any, weights: Any) -> float:
        """P(A > bar), where the bar may differ with B's score."""
        gap = (self.rho * scores - self.a.score(bar)) / math.sqrt(1 - self.rho**2)
        return float(weights @ special.ndtr(gap))

    def both_above(self, a: float, b: float) -> float:
        return self._a_above(a, *normal_rule(low=self.b.score(b)))

    def power_product(self, power: int) -> Continuous:
        """A times B to this power."""
        scores, weights = normal_rule()
        factors = self.b.at(scores) ** power
        return Continuous(lambda t: self._a_above(t / factors, scores, weights))

    def least(self) -> Continuous:
        return Continuous(lambda t: self.both_above(t, t))

    def total(self) -> Continuous:
        """Either both pass half the threshold, or one stays below and the other makes it up."""

        def made_up(pair: Pair, t: float) -> float:
            scores, weights = normal_rule(high=pair.b.score(t / 2))
            return pair._a_above(t - np.minimum(pair.b.at(scores), t / 2), scores, weights)

        swapped = Pair(self.b, self.a, self.rho)
        return Continuous(
            lambda t: self.both_above(t / 2, t / 2) + made_up(self, t) + made_up(swapped, t)
        )


def sum_of_atoms(risks: list[tuple[Any, Any]], rho: float) -> Listed:
    """Risks with whole, rising values and equal correlations, independent given one factor."""
    scores, weights = normal_rule(high=9.0)
    totals = np.ones((len(scores), 1))
    for values, chances in risks:
        cuts = special.ndtri(np.r_[0, np.cumsum(chances)[:-1], 1])
        given = np.diff(special.ndtr((cuts - rho**0.5 * scores[:, None]) / (1 - rho) ** 0.5))
        grown = np.zeros((len(scores), totals.shape[1] + values[-1]))
        for value, chance in zip(values, given.T, strict=True):
            grown[:, value : value + totals.shape[1]] += totals * chance[:, None]
        totals = grown
    masses = weights @ totals
    return Listed(np.flatnonzero(masses), masses[masses > 0])
