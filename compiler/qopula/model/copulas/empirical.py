"""The copula of a table: its rows stay together."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from qopula.model.arrays import Floats
from qopula.model.copulas.base import Copula, LatentForm, identity
from qopula.model.copulas.elliptical import Independent
from qopula.model.marginals.discrete import Discrete
from qopula.model.marginals.scores import floats, score_of


class TableCopula(Copula):
    """Joins risks whose marginals are the columns of `table`, and no others.

    `weights` are the rows' probabilities, all above 0, or None if the rows are equally likely.
    """

    def __init__(self, table: Floats, weights: Floats | None = None) -> None:
        scores = np.column_stack([_middle_scores(column, weights) for column in table.T])
        order = np.argsort(scores.sum(axis=1), kind="stable")
        self.table, self._scores = table[order], scores[order]
        self._weights = None if weights is None else weights[order]

    @property
    def dimension(self) -> int:
        return int(self.table.shape[1])

    @property
    def is_independent(self) -> bool:
        return False

    def rows(self) -> Floats:
        return self._scores

    def row_weights(self) -> Floats | None:
        return self._weights

    def subset(self, risks: Sequence[int]) -> Copula:
        if len(risks) < 2:
            return Independent(len(risks))
        return TableCopula(self.table[:, list(risks)], self._weights)

    @cached_property
    def _row_number(self) -> Discrete:
        return Discrete(np.arange(len(self.table)), self._weights)

    def latent_form(self) -> LatentForm:
        """One latent picks the row. This serves sampling alone, as the links are not monotone."""
        return LatentForm((identity,), np.ones((self.dimension, 1)), self._link)

    def _link(self, risk: int, mixed: Floats) -> Floats:
        return floats(self._scores[self._row_number.quantile(mixed).astype(np.intp), risk])

    def density_form(self) -> None:
        return None

    def describe(self) -> str:
        kind = "rows" if self._weights is None else "weighted rows"
        return f"empirical, {len(self.table):,} {kind}"


def _middle_scores(column: Floats, weights: Floats | None) -> Floats:
    """For each value, the normal score halfway through the probability of that value."""
    _, position = np.unique(column, return_inverse=True)
    mass = floats(np.bincount(position, weights))
    mass /= mass.sum()
    below, above = np.cumsum(mass), np.cumsum(mass[::-1])[::-1]
    return score_of(below - mass / 2, above - mass / 2)[position]
