"""Clayton, Gumbel and Frank copulas: C(u) = psi(t_1 + ... + t_d), with psi(t_i) = u_i.

psi is the Laplace transform of a frailty V, so that u_i = psi(E_i / V) for unit exponentials E_i.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import ClassVar

import numpy as np
from scipy import special

from qopula.model.arrays import Floats
from qopula.model.copulas import frailties
from qopula.model.copulas.base import Copula, DensityForm, LatentForm, Map
from qopula.model.copulas.elliptical import Independent
from qopula.model.copulas.ranks import frank_tau
from qopula.model.family import call
from qopula.model.marginals.continuous import Gamma
from qopula.model.marginals.curves import tabulate
from qopula.model.marginals.scores import LIMIT, floats, score_of

# At this spacing Frank's link is good to 1e-10 in score.
_PIECES_A_UNIT = 64
_MOST_PIECES = 1 << 16


def _log_u(scores: Floats) -> Floats:
    return floats(special.log_ndtr(np.clip(scores, -LIMIT, LIMIT)))


def _log_one_minus_exp(log_x: Floats) -> Floats:
    """log(1 - exp(-x)), from log x."""
    x = np.exp(np.clip(log_x, -40, 700))
    large = np.log1p(-np.exp(-np.maximum(x, 0.5)))
    return np.where(log_x < -40, log_x, np.where(x < 0.5, np.log(-np.expm1(-x)), large))


def _log_polynomial(log_coefficients: Floats, log_x: Floats) -> Floats:
    """The logarithm of c_1 x + c_2 x^2 + ..., for positive coefficients."""
    return reduce(np.logaddexp, (c + k * log_x for k, c in enumerate(log_coefficients, 1)))


def _next_row(logs: Floats, stay: Floats, advance: Floats | float) -> Floats:
    """One step, in logarithms, of the recurrence c'_k = stay_k c_k + advance_(k-1) c_(k-1)."""
    return floats(
        np.logaddexp(
            np.append(logs + np.log(stay), -np.inf), np.append(-np.inf, logs + np.log(advance))
        )
    )


@dataclass(frozen=True)
class Archimedean(Copula):
    """`signs` has an entry a risk: -1 where that risk's u is replaced by 1 - u."""

    name: ClassVar[str]
    theta: float
    signs: tuple[int, ...]

    @property
    @abstractmethod
    def tau(self) -> float:
        """Kendall's tau between two risks of the same sign."""

    @abstractmethod
    def _log_frailty(self) -> Map: ...

    @abstractmethod
    def _score(self, mixed: Floats) -> Floats:
        """The normal score of psi(exp(-mixed))."""

    @abstractmethod
    def _log_t(self, scores: Floats) -> Floats: ...

    @abstractmethod
    def _log_slope(self, scores: Floats) -> Floats:
        """log |dt/du|."""

    @abstractmethod
    def _log_derivative(self, log_t: Floats) -> Floats:
        """The log size of psi's derivative of order `dimension`."""

    @property
    def dimension(self) -> int:
        return len(self.signs)

    @property
    def is_independent(self) -> bool:
        return False

    def subset(self, risks: Sequence[int]) -> Copula:
        if len(risks) < 2:
            return Independent(len(risks))
        return replace(self, signs=tuple(self.signs[risk] for risk in risks))

    @cached_property
    def _frailty(self) -> Map:
        return self._log_frailty()

    def latent_form(self) -> LatentForm:
        """The frailty is the first latent, and each risk's own follows."""
        own = (frailties.minus_log_exponential(),) * self.dimension
        loadings = floats(np.column_stack([self.signs, np.diag(self.signs)]))
        return LatentForm((self._frailty, *own), loadings, self._link)

    def _link(self, risk: int, mixed: Floats) -> Floats:
        sign = self.signs[risk]
        return floats(sign * np.clip(self._score(sign * floats(mixed)), -LIMIT, LIMIT))

    def pair_cdf(self, first: Floats, second: Floats) -> Floats:
        a, b = (sign * z for sign, z in zip(self.signs, (first[:, None], second), strict=True))
        cdf = special.ndtr(self._score(-np.logaddexp(self._log_t(a), self._log_t(b))))
        if self.signs[0] < 0:
            cdf = special.ndtr(b) - cdf
        return floats(special.ndtr(first)[:, None] - cdf if self.signs[1] < 0 else cdf)

    def density_form(self) -> DensityForm:
        return DensityForm(self._additive, self._feature, self._log_derivative)

    def _additive(self, risk: int, scores: Floats) -> Floats:
        return self._log_slope(self.signs[risk] * scores)

    def _feature(self, risk: int, scores: Floats) -> Floats:
        return self._log_t(self.signs[risk] * scores)

    def _text(self, *, exact: bool) -> str:
        text = call(self.name, {"theta": self._direction * self.theta}, exact=exact)
        return f"{text[:-1]}, survival = true)" if max(self.signs) < 0 else text

    @property
    def _direction(self) -> int:
        return self.signs[0] * self.signs[1]

    def describe(self) -> str:
        return f"{self._text(exact=False)}, Kendall's tau {self._direction * self.tau:.4g}"

    def source(self) -> str:
        return self._text(exact=True)


@dataclass(frozen=True)
class Clayton(Archimedean):
    """psi(t) = (1 + t)^(-1/theta), with a gamma frailty."""

    name = "clayton"

    @property
    def tau(self) -> float:
        return self.theta / (self.theta + 2)

    def _log_frailty(self) -> Map:
        return Gamma(1 / self.theta, 1.0).log_quantile

    def _score(self, mixed: Floats) -> Floats:
        return floats(special.ndtri_exp(special.log_expit(mixed) / self.theta))

    def _log_t(self, scores: Floats) -> Floats:
        power = -self.theta * _log_u(scores)
        return floats(power + np.log(-np.expm1(-power)))

    def _log_slope(self, scores: Floats) -> Floats:
        return math.log(self.theta) - (self.theta + 1) * _log_u(scores)

    def _log_derivative(self, log_t: Floats) -> Floats:
        rising = np.log(1 / self.theta + np.arange(self.dimension)).sum()
        return floats(rising - (1 / self.theta + self.dimension) * np.logaddexp(0, log_t))


@dataclass(frozen=True)
class Gumbel(Archimedean):
    """psi(t) = exp(-t^(1/theta)), with a positive stable frailty."""

    name = "gumbel"

    @property
    def tau(self) -> float:
        return 1 - 1 / self.theta

    def _log_frailty(self) -> Map:
        return frailties.log_positive_stable(1 / self.theta)

    def _score(self, mixed: Floats) -> Floats:
        return floats(special.ndtri_exp(-np.exp(np.minimum(-mixed / self.theta, 700))))

    def _log_t(self, scores: Floats) -> Floats:
        return floats(self.theta * np.log(-_log_u(scores)))

    def _log_slope(self, scores: Floats) -> Floats:
        log_u = _log_u(scores)
        return floats(math.log(self.theta) + (self.theta - 1) * np.log(-log_u) - log_u)

    @cached_property
    def _log_coefficients(self) -> Floats:
        """Of the polynomial P with |psi^(d)(t)| = psi(t) t^-d P(t^(1/theta))."""
        alpha = 1 / self.theta
        logs = np.log([alpha])
        for order in range(1, self.dimension):
            logs = _next_row(logs, order - alpha * floats(np.arange(1, order + 1)), alpha)
        return floats(logs)

    def _log_derivative(self, log_t: Floats) -> Floats:
        log_root = log_t / self.theta
        series = _log_polynomial(self._log_coefficients, log_root)
        return series - np.exp(log_root) - self.dimension * log_t


@dataclass(frozen=True)
class Frank(Archimedean):
    """psi(t) = -log(1 - exp(-t - c))/theta, with exp(-c) = 1 - exp(-theta).

    Its frailty is logarithmic. theta is positive: two risks of opposite signs give the rest.
    """

    name = "frank"

    @property
    def tau(self) -> float:
        return frank_tau(self.theta)

    def _log_frailty(self) -> Map:
        return frailties.LogLogarithmic(self.theta)

    @cached_property
    def _score_map(self) -> Map:
        """A table, which is faster than the formula, unless a huge theta would make it coarse."""
        log_c = frailties.log_decay(self.theta)

        def score(mixed: Floats) -> Floats:
            lower = -_log_one_minus_exp(np.logaddexp(-mixed, log_c))
            upper = np.logaddexp(0, self.theta - math.exp(log_c) + _log_one_minus_exp(-mixed))
            return score_of(lower / self.theta, upper / self.theta)

        end = self.theta + 100
        pieces = round(_PIECES_A_UNIT * end)
        if pieces <= _MOST_PIECES:
            return tabulate(score, -5, end, pieces)
        return lambda mixed: score(np.clip(mixed, -5, end))

    def _score(self, mixed: Floats) -> Floats:
        return self._score_map(mixed)

    def _log_rise(self, scores: Floats) -> Floats:
        """log(1 - exp(-theta u))."""
        return _log_one_minus_exp(math.log(self.theta) + _log_u(scores))

    def _log_t(self, scores: Floats) -> Floats:
        # exp(-t) = 1 - gap. Whichever of the two is smaller has the precision.
        c = math.exp(frailties.log_decay(self.theta))
        log_gap = c - self.theta * special.ndtr(scores) + self._log_rise(-scores)
        small = np.log(-np.log1p(-np.exp(np.clip(log_gap, -40, -0.5))))
        large = np.log(np.maximum(-c - self._log_rise(scores), 0.5))
        return np.where(log_gap < -40, log_gap, np.where(log_gap < -0.5, small, large))

    def _log_slope(self, scores: Floats) -> Floats:
        decay = self.theta * special.ndtr(scores)
        return floats(math.log(self.theta) - decay - self._log_rise(scores))

    @cached_property
    def _log_eulerian(self) -> Floats:
        """The Eulerian numbers of order d - 1, which give the polylogarithm of order 1 - d."""
        logs = np.zeros(1)
        for order in range(1, self.dimension - 1):
            counts = floats(np.arange(1, order + 1))
            logs = _next_row(logs, counts, counts[::-1])
        return logs

    def _log_derivative(self, log_t: Floats) -> Floats:
        log_sum = np.logaddexp(log_t, frailties.log_decay(self.theta))
        series = _log_polynomial(self._log_eulerian, -np.exp(log_sum))
        return series - self.dimension * _log_one_minus_exp(log_sum) - math.log(self.theta)
