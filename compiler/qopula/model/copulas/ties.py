"""The rank correlation that a copula has once its marginals' atoms tie the ranks.

Data with many equal values, such as years without a loss, has such marginals. A copula fitted to
the rows' coefficient then has a smaller one itself, unless the ties are allowed for.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import scipy
from scipy import special

from qopula.model.arrays import Floats
from qopula.model.copulas.base import Copula
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.scores import floats, masses

# The work grows with the square of the cells and of the risks, so many risks get fewer cells.
_CELLS = 64
_MANY_RISKS = 20
_CELLS_FOR_MANY = 24


@dataclass(frozen=True, eq=False)
class Cells:
    """A discrete marginal's atoms, with the small ones merged into cells of about equal mass."""

    edges: Floats  # the normal scores between the cells
    merged: float  # the probability of the cells that hold several atoms
    untied: float  # the probability that two draws differ
    rank_variance: float

    @staticmethod
    def of(marginal: Marginal, count: int) -> Cells:
        steps = marginal.steps()
        atoms = masses(np.r_[-np.inf, steps, np.inf])
        kept = np.arange(len(steps))
        if len(atoms) > count:
            large = np.flatnonzero(atoms > 1 / count)
            even = np.searchsorted(steps, special.ndtri(np.arange(1, count) / count))
            kept = np.intersect1d(kept, np.r_[large - 1, large, even])
        several = np.diff(np.r_[-1, kept, len(steps)]) > 1
        merged = masses(np.r_[-np.inf, steps[kept], np.inf])[several].sum()
        return Cells(steps[kept], merged, 1 - np.sum(atoms**2), (1 - np.sum(atoms**3)) / 12)

    @staticmethod
    def continuous(count: int) -> Cells:
        return Cells(special.ndtri(np.arange(1, count) / count), 1.0, 1.0, 1 / 12)


def _joint_cdf(copula: Copula, first: Cells, second: Cells) -> Floats:
    """The distribution function at the corners of all cells, the outer ones included."""
    grid = np.pad(copula.pair_cdf(first.edges, second.edges), 1)
    grid[1:, -1] = np.r_[special.ndtr(first.edges), 1]
    grid[-1, 1:] = np.r_[special.ndtr(second.edges), 1]
    return grid


def _kendall(copula: Copula, first: Cells, second: Cells) -> float:
    cdf = _joint_cdf(copula, first, second)
    mass = np.diff(np.diff(cdf, axis=0), axis=1)
    # For each cell, the chance that another draw is lower in both, or lower only in the first.
    concordant, discordant = cdf[:-1, :-1], cdf[:-1, -1:] - cdf[:-1, 1:]
    surplus = 2 * np.sum(mass * (concordant - discordant))
    return float(surplus / np.sqrt(first.untied * second.untied))


def _spearman(copula: Copula, first: Cells, second: Cells) -> float:
    cdf = _joint_cdf(copula, first, second)
    mass = np.diff(np.diff(cdf, axis=0), axis=1)
    rows, columns = ((ends[1:] + ends[:-1] - 1) / 2 for ends in (cdf[:, -1], cdf[-1]))
    return float(rows @ mass @ columns / np.sqrt(first.rank_variance * second.rank_variance))


_COEFFICIENTS = {"tau": _kendall, "spearman": _spearman}


class TiedRanks:
    """`make` gives the copula of two risks whose `tau` or `spearman`, without ties, is given."""

    def __init__(
        self, kind: str, make: Callable[[float], Copula], marginals: Sequence[Marginal]
    ) -> None:
        count = _CELLS if len(marginals) <= _MANY_RISKS else _CELLS_FOR_MANY
        self._coefficient, self._make = _COEFFICIENTS[kind], make
        self._cells = [Cells.of(marginal, count) for marginal in marginals]
        self._continuous = Cells.continuous(count)

    def tied(self, plain: float, pairs: Sequence[tuple[int, int]]) -> float:
        """The coefficient with ties, as a mean over `pairs`, where it is `plain` without."""
        copula = self._make(plain)
        cells = [(self._cells[i], self._cells[j]) for i, j in pairs]
        found = np.mean([self._coefficient(copula, first, second) for first, second in cells])
        # Merging hides the order within a cell. What that loses is known where nothing is tied.
        if merged := np.mean([(first.merged + second.merged) / 2 for first, second in cells]):
            found += merged * (plain - self._coefficient(copula, *[self._continuous] * 2))
        return float(found)

    def most_tied(self, observed: Floats, count: int) -> list[tuple[int, int]]:
        """The pairs whose coefficient the ties are likely to change most."""
        untied = floats([cells.untied for cells in self._cells])
        rows, columns = np.triu_indices(len(untied), 1)
        effect = np.abs(observed[rows, columns]) * (1 - untied[rows] * untied[columns])
        return [(int(rows[k]), int(columns[k])) for k in np.argsort(-effect)[:count]]

    def match_each(self, observed: Floats) -> Floats:
        """The matrix of plain coefficients that gives every pair its observed one."""
        matrix = np.eye(len(observed))
        for i, j in combinations(range(len(observed)), 2):
            matrix[i, j] = matrix[j, i] = self._solve(observed[i, j], [(i, j)], -1, 1)
        return matrix

    def match_mean(self, observed: Floats) -> float:
        """The one plain coefficient, of the same sign, that gives the observed mean over pairs."""
        pairs = list(combinations(range(len(observed)), 2))
        mean = float(np.mean([observed[pair] for pair in pairs]))
        return self._solve(mean, pairs, *((0, 1) if mean >= 0 else (-1, 0)))

    def _solve(
        self, target: float, pairs: Sequence[tuple[int, int]], low: float, high: float
    ) -> float:
        def excess(plain: float) -> float:
            return self.tied(plain, pairs) - target

        # Rows in perfect step meet the target at an end, give or take rounding.
        if excess(high) <= 1e-12:
            return high
        if excess(low) >= -1e-12:
            return low
        return float(scipy.optimize.brentq(excess, low, high, xtol=1e-10))
