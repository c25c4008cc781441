"""A continuous SciPy distribution that the language has no family for."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qopula.model.arrays import Floats
from qopula.model.marginals.base import Atomless, Marginal
from qopula.model.marginals.computed import Computed
from qopula.model.marginals.curves import solve
from qopula.model.marginals.quadrature import measured_index
from qopula.model.marginals.scores import LIMIT, floats, score_of
from qopula.model.marginals.table import FINEST, Table, tail_of, traced

_FURTHEST = 680.0
"""The coordinate at which losses come near the largest float."""
_PROBES = np.arange(0, 37.5, 0.5)
_MET = 1e-5
"""SciPy's tail is followed for as long as some loss meets each probe's score this closely."""
_ROUNDING = 1e-15
"""The error of a tail that SciPy takes as 1 less the other."""


class Given(NamedTuple):
    """A SciPy distribution of either interface."""

    name: str
    support: tuple[float, float]
    cdf: Callable[[Any], Any]
    sf: Callable[[Any], Any]
    ppf: Callable[[Any], Any]
    mean: Callable[[], Any]
    sd: Callable[[], Any]
    pmf: Callable[[Any], Any] | None


@dataclass(frozen=True)
class ScipyMarginal(Atomless, Computed):
    """It is tabulated as far into each tail as SciPy stays precise. From there the tail goes on at
    the same pace, and its whole probability counts as error."""

    given: Given
    accuracy: float = 1e-6

    def refined(self, accuracy: float) -> Marginal:
        wanted = max(accuracy / 2, FINEST)
        return replace(self, accuracy=wanted) if wanted < self.accuracy else self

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
        return floats(self.given.ppf(floats([0.25, 0.5, 0.75])))

    @np.errstate(all="ignore")
    def _score(self, losses: Floats) -> Floats:
        score = score_of(self.given.cdf(losses), self.given.sf(losses))
        return np.where(np.isnan(score), np.copysign(np.inf, losses - self._quartiles[1]), score)

    @np.errstate(all="ignore")
    def _reached(self, side: int) -> Floats:
        """The coordinates, times `side`, of the probes that SciPy meets."""

        def score(points: Floats) -> Floats:
            return side * self._score(self._loss(side * points))

        points = solve(score, _PROBES, reach=_FURTHEST)
        met = np.abs(score(points) - _PROBES) < _MET
        return points[: max(int(np.argmin(np.append(met, False))), 2)]

    @cached_property
    def _sides(self) -> tuple[Floats, Floats]:
        return self._reached(-1), self._reached(1)

    @np.errstate(over="ignore")
    def _continued(self, side: int) -> tuple[Floats, Floats]:
        """Ascending scores and losses past the last probe."""
        points = self._sides[side > 0]
        before, last = _PROBES[len(points) - 2 : len(points)]
        scores = np.linspace(last, LIMIT, 512)[1:]
        # A power tail's coordinate grows as the square of the score, and a lighter one's as itself.
        power = 2 if math.isfinite(self.support[side < 0]) or points[-1] > 8 else 1
        pace = (points[-1] - points[-2]) / (last**power - before**power)
        further = np.minimum(points[-1] + pace * (scores**power - last**power), _FURTHEST)
        losses = self._loss(side * further)
        moving = np.diff(losses, prepend=self._loss(side * points[-1])) != 0
        return side * scores[moving][::side], losses[moving][::side]

    def _compute(self) -> Table:
        points = np.append(-self._sides[0][:0:-1], self._sides[1])
        seeds = np.interp(np.arange(16 * len(points)) / 16, np.arange(len(points)), points)
        noise = floats([_ROUNDING * (len(side) < len(_PROBES) / 4) for side in self._sides])
        known = traced(self._score, self._loss(seeds), np.empty(0), self.accuracy, noise)
        (low_scores, low), (high_scores, high) = self._continued(-1), self._continued(1)
        return Table(
            np.maximum.accumulate(np.concatenate([low_scores, known.scores, high_scores])),
            np.concatenate([low, known.values, high]),
            np.concatenate([tail_of(low_scores), known.errors, tail_of(high_scores)]),
            known.even_within,
        )

    @property
    def support(self) -> tuple[float, float]:
        return self.given.support

    @cached_property
    def tail_index(self) -> tuple[float, float]:
        lower, upper = (
            math.inf if math.isfinite(end) else measured_index(self, side, _PROBES[len(points) - 1])
            for side, end, points in zip((-1, 1), self.support, self._sides, strict=True)
        )
        return lower, upper

    @cached_property
    def mean(self) -> float:
        lower, upper = (index <= 1 for index in self.tail_index)
        if lower or upper:
            return math.nan if lower and upper else math.inf if upper else -math.inf
        return float(self.given.mean())

    @cached_property
    def sd(self) -> float:
        return math.inf if min(self.tail_index) <= 2 else float(self.given.sd())

    def describe(self) -> str:
        return f"SciPy's {self.given.name}"
