"""Distributions that are computed once and then read from a table."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qopula.model.arrays import Floats
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.scores import floats, masses


@dataclass(frozen=True, eq=False)
class Polyline(Marginal):
    """The quantile function through the points (scores, values), both non-decreasing."""

    scores: Floats
    values: Floats

    def quantile(self, scores: Floats) -> Floats:
        return floats(np.interp(scores, self.scores, self.values))

    def score(self, losses: Floats) -> Floats:
        inside = np.interp(losses, self.values, self.scores, left=-np.inf)
        return np.where(floats(losses) >= self.values[-1], np.inf, inside)

    def steps(self) -> Floats:
        return np.empty(0)

    @property
    def is_discrete(self) -> bool:
        return False

    @property
    def support(self) -> tuple[float, float]:
        return float(self.values[0]), float(self.values[-1])

    @property
    def tail_index(self) -> tuple[float, float]:
        return math.inf, math.inf

    @cached_property
    def _pieces(self) -> tuple[Floats, Floats]:
        return masses(self.scores), (self.values[:-1] + self.values[1:]) / 2

    @property
    def mean(self) -> float:
        mass, middle = self._pieces
        return float(mass @ middle)

    @property
    def sd(self) -> float:
        mass, middle = self._pieces
        return float(np.linalg.norm(np.sqrt(mass) * (middle - self.mean)))

    def describe(self) -> str:
        return f"a table of {len(self.values):,} quantiles"


def thinned(scores: Floats, values: Floats, tolerance: Floats) -> Polyline:
    """A polyline through few of the points, that passes each within its `tolerance`."""
    keep = np.zeros(len(scores), dtype=bool)
    keep[[0, -1]] = True
    stride = 1 << 10
    keep[::stride] = True
    while stride > 1:
        missed = np.abs(np.interp(scores, scores[keep], values[keep]) - values) > tolerance
        middles = np.unique(np.flatnonzero(missed) // stride) * stride + stride // 2
        keep[np.minimum(middles, len(scores) - 1)] = True
        stride //= 2
    return Polyline(scores[keep], values[keep])


class Computed(Marginal):
    """A distribution whose probabilities come from `law`, which is found on first use."""

    @abstractmethod
    def _compute(self) -> Marginal: ...

    @property
    def precision(self) -> float:
        return 0.0 if self.is_discrete else 5e-4

    @cached_property
    def law(self) -> Marginal:
        return self._compute()

    def quantile(self, scores: Floats) -> Floats:
        return self.law.quantile(scores)

    def score(self, losses: Floats) -> Floats:
        return self.law.score(losses)

    def steps(self) -> Floats:
        return self.law.steps()

    @property
    def is_discrete(self) -> bool:
        return self.law.is_discrete
