"""Marginals from frozen SciPy distributions."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from qopula.model.arrays import Floats
from qopula.model.family import ArgumentError
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.counts import NegativeBinomial
from qopula.model.marginals.curves import solve
from qopula.model.marginals.discrete import Discrete
from qopula.model.marginals.families import FAMILIES
from qopula.model.marginals.scores import LIMIT, floats, score_of
from qopula.model.marginals.tabulated import Computed, Polyline

_MOST_ATOMS = 1 << 21


def from_scipy(frozen: Any) -> Marginal:
    """The marginal for a frozen distribution, such as `scipy.stats.gamma(2, scale=30)`.

    One that the language has becomes that family. Any other is tabulated from its `cdf` and `sf`.
    """
    if hasattr(frozen, "xk") and hasattr(frozen, "pk"):
        return Discrete(frozen.xk, frozen.pk)
    if not hasattr(frozen, "dist"):
        raise ArgumentError(
            f"{type(frozen).__name__} is not a frozen SciPy distribution",
            help="call the family with its parameters, as in scipy.stats.gamma(2, scale=30)",
        )
    family = frozen.dist
    names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0.0, "scale": 1.0} | dict(zip(names, frozen.args, strict=False)) | frozen.kwds
    if any(map(np.ndim, given.values())) or np.isnan(frozen.support()).any():
        raise ArgumentError(f"SciPy's {family.name} needs one valid number for each parameter")
    if hasattr(family, "xk"):
        return Discrete(family.xk + given["loc"], family.pk)
    known = _in_language(family.name, *(float(given[name]) for name in names))
    if known is not None:
        return known
    return _listed(frozen) if hasattr(family, "pmf") else ScipyMarginal(frozen)


def _in_language(name: str, *parameters: Any) -> Marginal | None:
    def build(family: str, **arguments: float) -> Marginal:
        marginal: Marginal = FAMILIES[family].build(arguments)
        return marginal

    form: tuple[Any, ...] = (name, *parameters)
    match form:
        case "norm", loc, scale:
            return build("normal", mean=loc, sd=scale)
        case "t", df, loc, scale if math.isfinite(df):
            return build("student_t", df=df, loc=loc, scale=scale)
        case "cauchy", loc, scale:
            return build("student_t", df=1, loc=loc, scale=scale)
        case "uniform", loc, scale:
            return build("uniform", low=loc, high=loc + scale)
        case "lognorm", sigma, 0, scale:
            return build("lognormal", mu=math.log(scale), sigma=sigma)
        case "gamma" | "lomax" | "pareto" | "genpareto" | "weibull_min", shape, 0, scale:
            return build(name.removesuffix("_min"), shape=shape, scale=scale)
        case "expon", 0, scale:
            return build("exponential", mean=scale)
        case "beta", a, b, 0, 1:
            return build("beta", a=a, b=b)
        case "poisson", rate, 0, _:
            return build("poisson", rate=rate)
        case "binom", n, p, 0, _:
            return build("binomial", n=n, p=p)
        case "nbinom", n, p, 0, _ if p < 1:
            return NegativeBinomial(n, (1 - p) / p)
    return None


def _listed(frozen: Any) -> Discrete:
    low, high = frozen.support()
    centre, reach = frozen.median(), 64
    while 2 * reach <= _MOST_ATOMS:
        values = np.arange(max(low, centre - reach), min(high, centre + reach) + 1)
        mass = frozen.pmf(values)
        if all(values[i] == end or mass[i] < 1e-40 for i, end in ((0, low), (-1, high))):
            return Discrete(values, mass)
        reach *= 4
    raise ArgumentError(
        f"SciPy's {frozen.dist.name} is spread over more than {_MOST_ATOMS:,} whole numbers",
        help="use a continuous distribution in its place",
    )


@dataclass(frozen=True)
class ScipyMarginal(Computed):
    """A continuous distribution, tabulated as far into each tail as SciPy stays precise."""

    frozen: Any

    def _loss(self, coordinate: Floats) -> Floats:
        """Maps the real line onto the support, so that power tails become nearly straight."""
        (low, high), (first, median, third) = self.support, self._quartiles
        if math.isfinite(low) and math.isfinite(high):
            inset = (high - low) / (1 + np.exp(np.abs(coordinate)))
            return np.where(coordinate < 0, low + inset, high - inset)
        if math.isfinite(low):
            return floats(low + (median - low) * np.exp(coordinate))
        if math.isfinite(high):
            return floats(high - (high - median) * np.exp(-coordinate))
        return floats(median + (third - first) * np.sinh(coordinate))

    @cached_property
    def _quartiles(self) -> Floats:
        return floats(self.frozen.ppf([0.25, 0.5, 0.75]))

    def _score(self, coordinate: Floats) -> Floats:
        losses = self._loss(coordinate)
        score = score_of(self.frozen.cdf(losses), self.frozen.sf(losses))
        return np.where(np.isnan(score), np.copysign(np.inf, coordinate), score)

    def _side(self, side: int) -> tuple[Floats, Floats]:
        """Scores and coordinates from the median outwards, both times `side`."""
        targets = np.arange(0, 30.5, 0.5)
        coarse = solve(lambda u: side * self._score(side * u), targets, reach=600)
        # A tail that SciPy takes as one less the other ends in rounding noise.
        met = np.abs(side * self._score(side * coarse) - targets) < 1e-5
        count = max(int(np.argmin(np.append(met, False))), 2)
        points = np.interp(np.linspace(0, count - 1, 256 * count), np.arange(count), coarse[:count])
        scores = np.maximum.accumulate(np.clip(side * self._score(side * points), 0, LIMIT - 1))
        beyond = np.linspace(scores[-1], LIMIT, 512)[1:]
        power = 2 if math.isfinite(self.support[-side > 0]) or points[-1] > 8 else 1
        pace = (points[-1] - points[-128]) / max(scores[-1] ** power - scores[-128] ** power, 1e-9)
        further = np.minimum(points[-1] + pace * (beyond**power - scores[-1] ** power), 600)
        return np.append(scores, beyond), np.append(points, further)

    @cached_property
    def _sides(self) -> list[tuple[Floats, Floats]]:
        with np.errstate(all="ignore"):
            return [self._side(-1), self._side(1)]

    def _compute(self) -> Marginal:
        (low_scores, low), (high_scores, high) = self._sides
        values = self._loss(np.append(-low[::-1], high))
        return Polyline(np.append(-low_scores[::-1], high_scores), np.maximum.accumulate(values))

    @property
    def support(self) -> tuple[float, float]:
        low, high = self.frozen.support()
        return float(low), float(high)

    def _index(self, side: int) -> float:
        """The slope of the tail on logarithmic axes, if it settles."""
        if math.isfinite(self.support[side > 0]):
            return math.inf
        scores, points = (column[:-511] for column in self._sides[side > 0])
        picked = [int(share * (len(scores) - 1)) for share in (0.8, 0.9, 1)]
        near, far = -np.diff(special.log_ndtr(-scores[picked])) / np.diff(points[picked])
        return round(float(far), 3) if abs(far - near) < 0.02 * far else math.inf

    @cached_property
    def tail_index(self) -> tuple[float, float]:
        return self._index(-1), self._index(1)

    @cached_property
    def mean(self) -> float:
        lower, upper = (index <= 1 for index in self.tail_index)
        if lower or upper:
            return math.nan if lower and upper else math.inf if upper else -math.inf
        return float(self.frozen.mean())

    @cached_property
    def sd(self) -> float:
        return math.inf if min(self.tail_index) <= 2 else float(self.frozen.std())

    def describe(self) -> str:
        named = (f"{name} = {value:.6g}" for name, value in self.frozen.kwds.items())
        arguments = ", ".join([*(f"{value:.6g}" for value in self.frozen.args), *named])
        return f"SciPy's {self.frozen.dist.name}({arguments})"
