"""Claim counts: Poisson, negative binomial and binomial."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from qopula.model.arrays import Floats
from qopula.model.marginals.continuous import Parametric
from qopula.model.marginals.curves import Curve, Staircase, invert, solve
from qopula.model.marginals.scores import (
    LIMIT,
    beta_score,
    floats,
    gamma_score,
    mass_between,
    masses,
)

_MOST_ATOMS = 1 << 17
_HEAD = 1 << 12
_LOG_REACH = 60.0
_TIE = 1e-3
"""Past the listed counts, a level within this share of one count's mass ties with its end."""

Numbers = NDArray[Any]


@dataclass(frozen=True)
class Count(Parametric):
    """A distribution on the whole numbers.

    One spread over too many of them to list is not `is_discrete`: its quantiles are still whole
    numbers, but `steps` has only the atoms of noticeable mass.
    """

    @abstractmethod
    def _smooth_score(self, counts: Floats) -> Floats:
        """The score of the distribution function, continued to all reals above -1."""

    @abstractmethod
    def log_pgf(self, shift: Numbers) -> Numbers:
        """log E[(1 + shift)^N], for real or complex shifts."""

    def _log_score(self, log_count: Floats) -> Floats:
        return self._smooth_score(np.expm1(np.maximum(log_count, -30)))

    @cached_property
    def _range(self) -> tuple[int, int]:
        low, high = np.expm1(solve(self._log_score, np.array([-LIMIT, LIMIT]), _LOG_REACH))
        return max(math.floor(low), 0), int(min(math.ceil(high), self.support[1]))

    @cached_property
    def _staircase(self) -> Staircase:
        low, high = self._range
        counts = low + np.arange((high - low if self.is_discrete else _HEAD) + 1, dtype=np.float64)
        edges = np.clip(self._smooth_score(counts[:-1]), -LIMIT - 1, LIMIT + 1)
        return Staircase(counts, np.maximum.accumulate(edges))

    @cached_property
    def _log_quantile(self) -> Curve:
        return invert(self._log_score, min(self._staircase.edges[-1], LIMIT - 1), reach=_LOG_REACH)

    def quantile(self, scores: Floats) -> Floats:
        head = self._staircase(scores)
        if self.is_discrete:
            return head
        last = self._staircase.values[-1]
        rest = np.ceil(np.expm1(self._log_quantile(scores)) - _TIE)
        return np.where(head < last, head, np.clip(rest, last, self.support[1]))

    def score(self, losses: Floats) -> Floats:
        counts = np.floor(losses)
        inside = self._smooth_score(np.clip(counts, 0, 1e300))
        return np.where(counts < 0, -np.inf, np.where(counts >= self.support[1], np.inf, inside))

    def probability_error(self, scores: Floats) -> Floats:
        if self.is_discrete:
            return np.zeros(np.shape(scores))
        counts = self.quantile(scores)
        mass = mass_between(self.score(counts - 1), self.score(counts))
        return np.where(counts < self._staircase.values[-1], 0, 2 * _TIE * mass)

    def steps(self) -> Floats:
        edges = self._staircase.edges
        if self.is_discrete:
            return edges
        return edges[masses(np.append(-np.inf, edges)) > 1e-4]

    @property
    def is_discrete(self) -> bool:
        return self._range[1] - self._range[0] <= _MOST_ATOMS


@dataclass(frozen=True)
class Poisson(Count):
    name = "poisson"
    rate: float

    def _smooth_score(self, counts: Floats) -> Floats:
        return -gamma_score(counts + 1, math.log(self.rate))

    def log_pgf(self, shift: Numbers) -> Numbers:
        return self.rate * shift

    @property
    def mean(self) -> float:
        return self.rate

    @property
    def sd(self) -> float:
        return math.sqrt(self.rate)


@dataclass(frozen=True)
class NegativeBinomial(Count):
    """A Poisson count whose rate is gamma, with this shape and scale."""

    name = "negbinomial"
    shape: float
    scale: float

    def _smooth_score(self, counts: Floats) -> Floats:
        return beta_score(self.shape, counts + 1, -math.log(self.scale))

    def log_pgf(self, shift: Numbers) -> Numbers:
        return np.asarray(-self.shape * special.log1p(-self.scale * shift))

    @property
    def mean(self) -> float:
        return self.shape * self.scale

    @property
    def sd(self) -> float:
        return math.sqrt(self.mean * (1 + self.scale))

    def _arguments(self) -> dict[str, float]:
        return {"mean": self.mean, "sd": self.sd}


@dataclass(frozen=True)
class Binomial(Count):
    name = "binomial"
    n: int
    p: float

    def _smooth_score(self, counts: Floats) -> Floats:
        spare = floats(self.n - counts)
        score = -beta_score(counts + 1, np.where(spare > 0, spare, 1), special.logit(self.p))
        return np.where(spare > 0, score, np.inf)

    def log_pgf(self, shift: Numbers) -> Numbers:
        return np.asarray(self.n * special.log1p(self.p * shift))

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, float(self.n)

    @property
    def mean(self) -> float:
        return self.n * self.p

    @property
    def sd(self) -> float:
        return math.sqrt(self.mean * (1 - self.p))


@dataclass(frozen=True)
class Bernoulli(Binomial):
    """A binomial count of one trial."""

    name = "bernoulli"

    def _arguments(self) -> dict[str, float]:
        return {"p": self.p}
