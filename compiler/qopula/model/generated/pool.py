"""Draws the loss of many small loans at once, in a time that does not grow with their number.

Given the factors, loans default independently. The number of defaults is drawn as a binomial, and
their sum given that number as a lognormal, with the mean and the variance that the loans have.
For equal loans that is their very law, to the accuracy of the binomial's quantile. It serves
samples only: the circuit draws every loan.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from qopula.model.arrays import Floats, Ints
from qopula.model.generated.book import Book
from qopula.model.marginals.scores import floats

MOMENTS = 4

_FACTORS = np.linspace(-12, 12, 6145)
"""Where moments are worked out. Lines between these points err by about a millionth."""
_MOST_GRADES = 4096
_FINEST_GRADE = 2.0**-10
_STEEP = 8.0
"""A chance of default that rises faster than this with the factor gets points of its own."""
_MOST_STEEP = 32
_GRADES_AT_ONCE = 128
_EVEN = 1e-12
"""Amounts whose relative variance is below this differ only by the rounding of floats."""
_NORMAL_VARIANCE = 16.0
"""From this variance up, a binomial's quantile is taken from its Cornish-Fisher series."""


def power_sums(grades: Ints, amounts: Floats, count: int) -> Floats:
    """For each grade, the number of loans and the sums of their amounts, squares and cubes."""
    return floats([np.bincount(grades, amounts**power, count) for power in range(4)]).T


def moments(chances: Floats, sums: Floats) -> Floats:
    """The sums over the loans of p, p^2, w p and w^2 p (1 - p), as four rows.

    `chances` has a row of p for each grade, and `sums` that grade's `power_sums`.
    """
    counts, amounts, squares, _ = sums.T
    squared = chances * chances
    return floats(
        [counts @ chances, counts @ squared, amounts @ chances, squares @ (chances - squared)]
    )


def draw_pool(given: Floats, luck: Floats, size_levels: Floats) -> tuple[Floats, Floats]:
    """The number of defaults and the loss for each column of `moments`, from two even numbers.

    A low `luck` gives many defaults. For the same numbers, both move little when the moments do.
    """
    defaults, squares, mean, variance = given
    defaults = np.maximum(defaults, 1e-300)
    count = binomial(defaults, np.clip(squares / defaults, 1e-300, 1), luck)
    each = np.maximum(mean / defaults, 1e-100)
    # The variance that the count does not explain, for one default and as a share of its square.
    unevenness = (variance / each**2 - (defaults - squares)) / defaults
    unevenness[unevenness < _EVEN] = 0
    spread = np.sqrt(np.log1p(unevenness / np.maximum(count, 1)))
    return count, count * each * np.exp(spread * (special.ndtri(size_levels) - spread / 2))


def binomial(mean: Floats, chance: Floats, tails: Floats) -> Floats:
    """The counts that binomials pass with these probabilities. Their trials need not be whole."""
    tails = np.clip(tails, 1e-300, 1 - 2.0**-53)
    counts, variance, trials = np.empty(len(tails)), mean * (1 - chance), mean / chance
    few = variance < _NORMAL_VARIANCE
    many, scores = ~few, -special.ndtri(tails[~few])
    skew = (1 - 2 * chance[many]) * (scores**2 - 1) / 6
    counts[many] = np.rint(mean[many] + np.sqrt(variance[many]) * scores + skew)
    rare, common = few & (chance <= 0.5), few & (chance > 0.5)
    counts[rare] = _counted(trials[rare], chance[rare], tails[rare])
    counts[common] = trials[common] - _counted(
        trials[common], 1 - chance[common], 1 - tails[common]
    )
    return np.clip(counts, 0, np.ceil(trials))


def _counted(trials: Floats, chance: Floats, tails: Floats) -> Floats:
    """The same, by taking off the probabilities of 0, 1, 2 and so on."""
    counts, rows = np.zeros(len(tails)), np.arange(len(tails))
    odds, log_none = chance / (1 - chance), trials * np.log1p(-chance)
    mass, some = np.exp(log_none), -np.expm1(log_none)
    # A mass that is lost in the rounding of what is left ends the count.
    left, least, count = some - tails, 1e-17 * some, 0
    while len(rows):
        mass *= odds * (trials - count) / (count + 1)
        count += 1
        going = np.flatnonzero((left > 0) & (mass > least))
        rows = rows.take(going)
        mass, odds, trials, least = (x.take(going) for x in (mass, odds, trials, least))
        left = left.take(going) - mass
        counts[rows] = count
    return counts


@dataclass(frozen=True, eq=False)
class Pool:
    """For each sector that has loans, values of its factor and the loans' `moments` there."""

    tables: dict[int, tuple[Floats, Floats]]

    @classmethod
    def of(cls, book: Book) -> Pool:
        grades, width = book.grades(0), _FINEST_GRADE
        while grades.max() >= _MOST_GRADES:
            grades, width = book.grades(width), 2 * width
        merged = book.merged(grades)
        sums = power_sums(grades, book.amounts, len(merged))
        members = {int(s): merged.sectors == s for s in np.unique(merged.sectors)}
        return cls({s: _table(merged[own], sums[own]) for s, own in members.items()})

    def moments(self, factors: Floats) -> Floats:
        """The whole pool's, given a row of values for each sector's factor."""
        total = np.zeros((MOMENTS, factors.shape[1]))
        for sector, (points, values) in self.tables.items():
            position = np.interp(factors[sector], points, np.arange(len(points)))
            left = np.minimum(position.astype(np.int64), len(points) - 2)
            share = position - left
            total += values.take(left, axis=1) * (1 - share) + values.take(left + 1, axis=1) * share
        return total


def _table(grades: Book, sums: Floats) -> tuple[Floats, Floats]:
    steep = grades[grades.slopes > _STEEP]
    steep = steep[np.argsort(-steep.amounts)[:_MOST_STEEP]]
    rises = (np.linspace(-8, 8, 257)[:, None] - steep.intercepts) / steep.slopes
    points = np.union1d(_FACTORS, rises)
    values = np.zeros((MOMENTS, len(points)))
    for first in range(0, len(grades), _GRADES_AT_ONCE):
        some = slice(first, first + _GRADES_AT_ONCE)
        values += moments(grades[some].chances(points[:, None]).T, sums[some])
    return points, values
