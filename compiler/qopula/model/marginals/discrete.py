"""Distributions on finitely many values."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from qopula.model.arrays import Floats
from qopula.model.family import literal
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.curves import Staircase
from qopula.model.marginals.scores import floats, score_of

_LONGEST_SOURCE = 10_000


class Discrete(Marginal):
    """Values in any order, repeats allowed, with weights in proportion to their probabilities.

    `values` then holds the distinct values that can occur, ascending, and `probs` their masses.
    """

    def __init__(self, values: ArrayLike, weights: ArrayLike | None = None) -> None:
        if weights is None:
            distinct, counts = np.unique(floats(values), return_counts=True)
            mass = floats(counts)
        else:
            distinct, position = np.unique(floats(values), return_inverse=True)
            mass = floats(np.bincount(position, floats(weights)))
        self.values: Floats = distinct[mass > 0]
        mass = mass[mass > 0]
        total = mass.sum()
        self.probs: Floats = mass / total
        edges = score_of(np.cumsum(mass)[:-1] / total, np.cumsum(mass[::-1])[::-1][1:] / total)
        self._staircase = Staircase(self.values, np.maximum.accumulate(edges))

    def quantile(self, scores: Floats) -> Floats:
        return self._staircase(scores)

    def score(self, losses: Floats) -> Floats:
        return self._staircase.score(losses)

    def steps(self) -> Floats:
        return self._staircase.edges

    @property
    def is_discrete(self) -> bool:
        return True

    @property
    def support(self) -> tuple[float, float]:
        return float(self.values[0]), float(self.values[-1])

    @property
    def tail_index(self) -> tuple[float, float]:
        return math.inf, math.inf

    @property
    def mean(self) -> float:
        return float(self.probs @ self.values)

    @property
    def sd(self) -> float:
        return math.sqrt(self.probs @ (self.values - self.mean) ** 2)

    def describe(self) -> str:
        low, high = self.support
        if low == high:
            return f"the constant {low:.6g}"
        return f"discrete, {len(self.values):,} values from {low:.6g} to {high:.6g}"

    def source(self) -> str | None:
        if len(self.values) > _LONGEST_SOURCE:
            return None
        if np.ptp(self.probs) == 0:
            return f"discrete(values = {literal(self.values)})"
        return f"discrete(values = {literal(self.values)}, probs = {literal(self.probs)})"


def constant(value: float) -> Discrete:
    return Discrete([value])
