"""Distributions that are made from others, and whose distribution function follows from theirs."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from qopula.model.arrays import Floats
from qopula.model.marginals.atoms import just_below
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.quadrature import LARGEST, mean_and_sd
from qopula.model.marginals.scores import LIMIT, floats, past_ties
from qopula.model.marginals.table import FINEST, Table, traced

OUTLINE = np.linspace(-LIMIT, LIMIT, 1201)
"""Scores whose quantiles show every feature of a distribution that holds any mass to speak of."""


@dataclass(frozen=True)
class Derived(Marginal):
    """A subclass gives `score` and its atoms. Quantiles come from its formula, if it has one, and
    otherwise from a table of `score` that is good to the relative `accuracy`."""

    accuracy: float = field(default=1e-7, kw_only=True)

    @abstractmethod
    def _atom_values(self) -> Floats:
        """Every loss that may be an atom, in any order."""

    @abstractmethod
    def _outline(self) -> Floats:
        """Losses from which to trace the table."""

    @abstractmethod
    def _inherited_error(self, scores: Floats) -> Floats:
        """The part of `probability_error` that the table does not cause."""

    @abstractmethod
    def _with_parts(self, parts: tuple[Marginal, ...]) -> Self: ...

    @property
    def _is_traced(self) -> bool:
        return True

    @property
    def _noise(self) -> Floats:
        """The absolute error of `score`'s probabilities, below and above the median."""
        return np.zeros(2)

    def _between_atoms(self, scores: Floats) -> Floats:
        """The quantiles, which need not be right on an atom."""
        return self._table.quantile(scores)

    @cached_property
    def _table(self) -> Table:
        seeds = np.clip(np.append(self._outline(), self.support), *self.support)
        seeds = np.clip(seeds, -LARGEST, LARGEST)
        return traced(self.score, seeds, self._atoms[0], self.accuracy, self._noise)

    @cached_property
    def _atoms(self) -> tuple[Floats, Floats, Floats]:
        """Ascending atoms, with the scores at which each begins and ends."""
        values = np.unique(self._atom_values())
        begins, ends = self.score(just_below(values)), self.score(values)
        kept = begins < ends
        return values[kept], begins[kept], ends[kept]

    def quantile(self, scores: Floats) -> Floats:
        values, begins, ends = self._atoms
        if not values.size:
            return self._between_atoms(floats(scores))
        # An atom keeps the levels that tie with its end, but leaves some to the next.
        limits = np.append(np.minimum(past_ties(ends[:-1]), (ends[:-1] + ends[1:]) / 2), np.inf)
        if self.is_discrete:
            return floats(values[np.searchsorted(limits, scores)])
        limits[-1] = past_ties(ends[-1:])[0]
        following = np.searchsorted(limits, scores)
        least, most = np.append(-np.inf, values)[following], np.append(values, np.inf)[following]
        between = np.clip(self._between_atoms(floats(scores)), least, most)
        return np.where(scores >= np.append(begins, np.inf)[following], most, between)

    def steps(self) -> Floats:
        _, begins, ends = self._atoms
        edges = ends[:-1] if self.is_discrete else np.union1d(begins, ends)
        return floats(edges[np.isfinite(edges)])

    def probability_error(self, scores: Floats) -> Floats:
        inherited = self._inherited_error(floats(scores))
        if self.is_discrete or not self._is_traced:
            return inherited
        on_atom = np.isin(self.quantile(scores), self._atoms[0])
        return inherited + np.where(on_atom, 0, self._table.probability_error(scores))

    def refined(self, accuracy: float) -> Marginal:
        parts = tuple(part.refined(accuracy / 2) for part in self.parts)
        is_same = all(new is old for new, old in zip(parts, self.parts, strict=True))
        finer = self if is_same else self._with_parts(parts)
        wanted = max(accuracy / 2, FINEST)
        if self._is_traced and not self.is_discrete and wanted < self.accuracy:
            return replace(finer, accuracy=wanted)
        return finer

    @cached_property
    def _moments(self) -> tuple[float, float]:
        return mean_and_sd(self)

    @property
    def mean(self) -> float:
        return self._moments[0]

    @property
    def sd(self) -> float:
        return self._moments[1]


def error_at(marginal: Marginal, losses: Floats | float) -> Floats:
    """A bound on the error of P(X <= loss)."""
    scores = marginal.score(floats(losses))
    errors = marginal.probability_error(np.clip(scores, -LIMIT, LIMIT))
    return np.where(np.isfinite(scores), errors, 0.0)
