"""Parametric distributions with a density."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
from functools import cached_property, partial
from typing import ClassVar

import numpy as np
from scipy import special

from qopula.model.arrays import Floats
from qopula.model.family import call
from qopula.model.marginals.base import Atomless
from qopula.model.marginals.curves import Curve, invert
from qopula.model.marginals.scores import beta_score, floats, gamma_score, student_score

_LEAST = 1e-300
"""A very small shape puts much mass below the least float. It must not become an atom at 0."""

_quietly = np.errstate(over="ignore", divide="ignore")


def safe_exp(power: float) -> float:
    return math.exp(power) if power < 709 else math.inf


def unit_hazard(scores: Floats) -> Floats:
    """The unit exponential's quantile: -log P(X > x)."""
    return floats(-special.log_ndtr(-floats(scores)))


def hazard_score(hazard: Floats) -> Floats:
    return floats(-special.ndtri_exp(-np.maximum(hazard, 0)))


@dataclass(frozen=True)
class Parametric(Atomless):
    """A distribution whose fields are its arguments in the language.

    Unless a subclass says otherwise it has no atoms, is positive, and has every moment.
    """

    name: ClassVar[str]

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    @property
    def tail_index(self) -> tuple[float, float]:
        return math.inf, math.inf

    def describe(self) -> str:
        return call(self.name, self._arguments(), exact=False)

    def source(self) -> str:
        return call(self.name, self._arguments())

    def _arguments(self) -> dict[str, float]:
        return asdict(self)


@dataclass(frozen=True)
class Normal(Parametric):
    name = "normal"
    loc: float
    scale: float

    def quantile(self, scores: Floats) -> Floats:
        return self.loc + self.scale * floats(scores)

    def score(self, losses: Floats) -> Floats:
        return (floats(losses) - self.loc) / self.scale

    @property
    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    @property
    def mean(self) -> float:
        return self.loc

    @property
    def sd(self) -> float:
        return self.scale

    def _arguments(self) -> dict[str, float]:
        return {"mean": self.loc, "sd": self.scale}


@dataclass(frozen=True)
class Lognormal(Parametric):
    name = "lognormal"
    mu: float
    sigma: float

    @_quietly
    def quantile(self, scores: Floats) -> Floats:
        return np.exp(self.mu + self.sigma * floats(scores))

    @_quietly
    def score(self, losses: Floats) -> Floats:
        return floats((np.log(np.maximum(losses, 0)) - self.mu) / self.sigma)

    @property
    def mean(self) -> float:
        return safe_exp(self.mu + self.sigma**2 / 2)

    @property
    def sd(self) -> float:
        return safe_exp(self.mu + self.sigma**2) * math.sqrt(-math.expm1(-(self.sigma**2)))


@dataclass(frozen=True)
class Gamma(Parametric):
    name = "gamma"
    shape: float
    scale: float

    @cached_property
    def log_quantile(self) -> Curve:
        """The logarithm of the quantile at unit scale, which never underflows."""
        return invert(partial(gamma_score, self.shape))

    def quantile(self, scores: Floats) -> Floats:
        return np.maximum(self.scale * np.exp(self.log_quantile(scores)), _LEAST)

    @_quietly
    def score(self, losses: Floats) -> Floats:
        score = gamma_score(self.shape, np.log(np.maximum(losses, 0) / self.scale))
        return np.where(floats(losses) > 0, score, -np.inf)

    @property
    def mean(self) -> float:
        return self.shape * self.scale

    @property
    def sd(self) -> float:
        return math.sqrt(self.shape) * self.scale


@dataclass(frozen=True)
class StudentT(Parametric):
    name = "student_t"
    df: float
    loc: float = 0.0
    scale: float = 1.0

    @cached_property
    def _asinh_quantile(self) -> Curve:
        return invert(partial(student_score, self.df))

    @_quietly
    def quantile(self, scores: Floats) -> Floats:
        standard = np.sinh(self._asinh_quantile(scores))
        return floats(self.loc + self.scale * np.where(floats(scores) == 0, 0, standard))

    def score(self, losses: Floats) -> Floats:
        return student_score(self.df, np.arcsinh((floats(losses) - self.loc) / self.scale))

    @property
    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    @property
    def tail_index(self) -> tuple[float, float]:
        return self.df, self.df

    @property
    def mean(self) -> float:
        return self.loc if self.df > 1 else math.nan

    @property
    def sd(self) -> float:
        return self.scale * math.sqrt(self.df / (self.df - 2)) if self.df > 2 else math.inf


@dataclass(frozen=True)
class GeneralisedPareto(Parametric):
    name = "genpareto"
    shape: float
    scale: float

    @_quietly
    def quantile(self, scores: Floats) -> Floats:
        hazard = unit_hazard(scores)
        return self.scale * (np.expm1(self.shape * hazard) / self.shape if self.shape else hazard)

    @_quietly
    def score(self, losses: Floats) -> Floats:
        x = np.maximum(losses, 0) / self.scale
        hazard = np.log1p(np.maximum(self.shape * x, -1)) / self.shape if self.shape else x
        return np.where(floats(losses) >= self.support[1], np.inf, hazard_score(hazard))

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, -self.scale / self.shape if self.shape < 0 else math.inf

    @property
    def tail_index(self) -> tuple[float, float]:
        return math.inf, 1 / self.shape if self.shape > 0 else math.inf

    @property
    def mean(self) -> float:
        return self.scale / (1 - self.shape) if self.shape < 1 else math.inf

    @property
    def sd(self) -> float:
        return self.mean / math.sqrt(1 - 2 * self.shape) if self.shape < 0.5 else math.inf


@dataclass(frozen=True)
class Lomax(Parametric):
    name = "lomax"
    shape: float
    scale: float

    @_quietly
    def quantile(self, scores: Floats) -> Floats:
        return self.support[0] + self.scale * np.expm1(unit_hazard(scores) / self.shape)

    def score(self, losses: Floats) -> Floats:
        excess = np.maximum(floats(losses) - self.support[0], 0)
        return hazard_score(self.shape * np.log1p(excess / self.scale))

    @property
    def tail_index(self) -> tuple[float, float]:
        return math.inf, self.shape

    @property
    def mean(self) -> float:
        return self.support[0] + self.scale / (self.shape - 1) if self.shape > 1 else math.inf

    @property
    def sd(self) -> float:
        if self.shape <= 2:
            return math.inf
        return self.scale / (self.shape - 1) * math.sqrt(self.shape / (self.shape - 2))


@dataclass(frozen=True)
class Pareto(Lomax):
    """A Lomax loss that starts at its scale."""

    name = "pareto"

    @property
    def support(self) -> tuple[float, float]:
        return self.scale, math.inf


@dataclass(frozen=True)
class Weibull(Parametric):
    name = "weibull"
    shape: float
    scale: float

    @_quietly
    def quantile(self, scores: Floats) -> Floats:
        return self.scale * unit_hazard(scores) ** (1 / self.shape)

    @_quietly
    def score(self, losses: Floats) -> Floats:
        return hazard_score((np.maximum(losses, 0) / self.scale) ** self.shape)

    @property
    def mean(self) -> float:
        return self.scale * safe_exp(math.lgamma(1 + 1 / self.shape))

    @property
    def sd(self) -> float:
        first, second = math.lgamma(1 + 1 / self.shape), math.lgamma(1 + 2 / self.shape)
        return self.scale * safe_exp(second / 2) * math.sqrt(abs(math.expm1(2 * first - second)))


@dataclass(frozen=True)
class Exponential(Weibull):
    """A Weibull loss of shape 1."""

    name = "exponential"

    def _arguments(self) -> dict[str, float]:
        return {"mean": self.scale}


@dataclass(frozen=True)
class Uniform(Parametric):
    name = "uniform"
    low: float
    high: float

    def quantile(self, scores: Floats) -> Floats:
        inset = (self.high - self.low) * special.ndtr(-np.abs(scores))
        return np.where(floats(scores) <= 0, self.low + inset, self.high - inset)

    def score(self, losses: Floats) -> Floats:
        below, above = floats(losses) - self.low, self.high - floats(losses)
        score = special.ndtri(np.maximum(np.minimum(below, above), 0) / (self.high - self.low))
        return np.where(below <= above, score, -score)

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    @property
    def mean(self) -> float:
        return (self.low + self.high) / 2

    @property
    def sd(self) -> float:
        return (self.high - self.low) / math.sqrt(12)


@dataclass(frozen=True)
class Beta(Parametric):
    name = "beta"
    a: float
    b: float

    @cached_property
    def logit_quantile(self) -> Curve:
        return invert(partial(beta_score, self.a, self.b))

    def quantile(self, scores: Floats) -> Floats:
        return floats(np.maximum(special.expit(self.logit_quantile(scores)), _LEAST))

    def score(self, losses: Floats) -> Floats:
        return beta_score(self.a, self.b, special.logit(np.clip(losses, 0, 1)))

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, 1.0

    @property
    def mean(self) -> float:
        return self.a / (self.a + self.b)

    @property
    def sd(self) -> float:
        return math.sqrt(self.a * self.b / (self.a + self.b + 1)) / (self.a + self.b)
