"""Burr's distribution (type XII), and the log-logistic that it holds."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from qopula.model.arrays import Floats
from qopula.model.marginals.continuous import Parametric, hazard_score, safe_exp, unit_hazard
from qopula.model.marginals.scores import floats


@dataclass(frozen=True)
class Burr(Parametric):
    """P(X > x) = (1 + (x / scale)^c)^-k."""

    name = "burr"
    c: float
    k: float
    scale: float

    @np.errstate(over="ignore", divide="ignore")
    def quantile(self, scores: Floats) -> Floats:
        power = unit_hazard(scores) / self.k
        return floats(self.scale * np.exp((power + np.log(-np.expm1(-power))) / self.c))

    @np.errstate(over="ignore", divide="ignore")
    def score(self, losses: Floats) -> Floats:
        logs = np.log(np.maximum(losses, 0) / self.scale)
        return hazard_score(self.k * np.logaddexp(0, self.c * logs))

    @property
    def tail_index(self) -> tuple[float, float]:
        return math.inf, self.c * self.k

    def _log_moment(self, order: int) -> float:
        """At unit scale."""
        return math.log(self.k) + float(special.betaln(self.k - order / self.c, 1 + order / self.c))

    @property
    def mean(self) -> float:
        return self.scale * safe_exp(self._log_moment(1)) if self.c * self.k > 1 else math.inf

    @property
    def sd(self) -> float:
        if self.c * self.k <= 2:
            return math.inf
        first, second = self._log_moment(1), self._log_moment(2)
        return self.scale * safe_exp(second / 2) * math.sqrt(abs(math.expm1(2 * first - second)))


@dataclass(frozen=True)
class Loglogistic(Burr):
    """A Burr loss with k = 1."""

    name = "loglogistic"

    def _arguments(self) -> dict[str, float]:
        return {"shape": self.c, "scale": self.scale}
