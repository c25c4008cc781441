"""Distributions that are computed on first use, and then read from a table."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property
from typing import Protocol

from qopula.model.arrays import Floats
from qopula.model.marginals.base import Marginal


class Law(Protocol):
    def quantile(self, scores: Floats) -> Floats: ...
    def score(self, losses: Floats) -> Floats: ...
    def steps(self) -> Floats: ...
    def probability_error(self, scores: Floats) -> Floats: ...


class Computed(Marginal):
    @abstractmethod
    def _compute(self) -> Law: ...

    @cached_property
    def law(self) -> Law:
        return self._compute()

    def quantile(self, scores: Floats) -> Floats:
        return self.law.quantile(scores)

    def score(self, losses: Floats) -> Floats:
        return self.law.score(losses)

    def steps(self) -> Floats:
        return self.law.steps()

    def probability_error(self, scores: Floats) -> Floats:
        return self.law.probability_error(scores)
