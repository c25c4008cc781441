"""Chooses which loans share a look-up, and rounds their amounts to few digits without bias."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qopula.model.arrays import Floats, Ints
from qopula.model.generated.book import Book, ranks
from qopula.model.generated.loans import LARGE_LOANS, Loans
from qopula.model.generated.pool import moments, power_sums
from qopula.model.marginals.scores import floats

STRESS = 3.0
"""The factor at which errors are held to the budget: about the 99.9% level of a large book."""

_PROBES = np.linspace(-2, STRESS, 41)
_WIDTHS = (*(0.5 * 2.0 ** (-np.arange(40) / 2)).tolist(), 0.0)
"""The widths of grade that are tried. The widest spans a factor of about four in pd."""
_PARTS = 4
"""A grade's chance is the mean over this many bands of pd and of rho. Each errs as its square."""
_TABLE_MARGIN = 4.0
"""Bias is measured against the pool's table, so none is sought within this many of its errors."""
_LEAST_DIGITS = 3
"""The significant bits of an amount, which then has at most two signed digits."""
_SMALL = 2.0**-10
"""Amounts below this share of the mean are rounded as coarsely as one of that size."""
_SKEW_SHIFT = (STRESS**2 - 1) / 6
"""A quantile moves by this times the change in the third cumulant, over the variance."""


@dataclass(frozen=True, eq=False)
class Grade:
    """Loans that share a look-up. `parts` has one loan for each band of them."""

    parts: Book

    @property
    def sector(self) -> int:
        return int(self.parts.sectors[0])

    @cached_property
    def _shares(self) -> Floats:
        return floats(self.parts.amounts / self.parts.amounts.sum())

    @property
    def pd(self) -> float:
        return float(self.parts.pd @ self._shares)

    def chance(self, factors: Floats) -> Floats:
        """The mean probability of default, given the factor, with the amounts as weights."""
        return np.minimum(self.parts.chances(factors[..., None]) @ self._shares, 1.0)


@dataclass(frozen=True, eq=False)
class Grading:
    """The book as its circuit has it: each loan's grade, and its amount as `weights` of `unit`.

    `numbers` holds each loan's place among the `grades`.
    """

    loans: Loans
    grades: tuple[Grade, ...]
    numbers: Ints
    weights: Floats
    unit: float

    @classmethod
    def of(cls, loans: Loans, numbers: Ints, bands: Ints) -> Grading:
        """With every amount as it is. Loans of one grade and band are merged in its look-up."""
        parts = ranks(numbers * (bands.max() + 1) + bands)
        merged, owners = loans.book.merged(parts), np.empty(parts.max() + 1, dtype=np.int64)
        owners[parts] = numbers
        grades = tuple(Grade(merged[own]) for own in members(owners))
        return cls(loans, grades, numbers, loans.book.amounts, 1.0)

    @cached_property
    def pool_sums(self) -> Floats:
        """For each pool, the `power_sums` of its loans in each grade."""
        pools, count = len(self.loans.pools), len(self.grades)
        cells = ((self.loans.part_numbers - LARGE_LOANS) * count + self.numbers)[LARGE_LOANS:]
        sums = power_sums(cells, self.unit * self.weights[LARGE_LOANS:], pools * count)
        return sums.reshape(pools, count, sums.shape[1])

    @cached_property
    def _chances(self) -> Floats:
        return floats([grade.chance(_PROBES) for grade in self.grades])

    @cached_property
    def _large_chances(self) -> tuple[Floats, Floats]:
        """The large loans' own chances, and those of their grades."""
        exact = self.loans.large.chances(_PROBES[:, None]).T
        return exact, self._chances[self.numbers[:LARGE_LOANS]]

    def misfits(self, noise: float) -> Ints:
        """The large loans that must leave their grades for the others to add only this noise."""
        exact, own = self._large_chances
        variances = self.loans.large.amounts**2 * np.abs(own - exact).max(axis=1)
        order = np.argsort(variances)
        return order[np.cumsum(variances[order]) > noise**2]

    @cached_property
    def errors(self) -> tuple[float, float]:
        """The greatest noise and bias that grades and rounding cause, up to the stress."""
        large, (exact, own) = self.loans.large, self._large_chances
        bias = self.unit * self.weights[:LARGE_LOANS] @ own - large.amounts @ exact
        variance = large.amounts**2 @ np.abs(own - exact)
        factors, lumpy = np.tile(_PROBES, (len(self.loans.loadings), 1)), 0.0
        for part, (pool, sums) in enumerate(zip(self.loans.pools, self.pool_sums, strict=True)):
            count, _, mean, spread = pool.moments(factors)
            own_count, _, own_mean, own_spread = moments(self._chances, sums)
            bias += own_mean - mean
            variance += (np.sqrt(np.abs(own_spread)) - np.sqrt(np.abs(spread))) ** 2
            if self.loans.classes[LARGE_LOANS + part] < self.loans.lumps and count.any():
                # A lump's errors are slight only on average, so they count as they do on default.
                sizes = mean.sum() / count.sum(), own_mean.sum() / own_count.sum()
                lumpy = max(lumpy, abs(sizes[0] - sizes[1]))
        return math.sqrt(variance.max()), max(float(np.abs(bias).max()), lumpy)

    @cached_property
    def unfollowed(self) -> float:
        """How far a quantile can move by what the draws of a pool do not show.

        They have its first two cumulants, so this is the third one's effect. And where amounts lie
        on a lattice that their rounding leaves, a quantile may be half a step off it. The rounding
        of a pooled lump's amount moves an atom of the loss, so it counts in full.
        """
        if not self.loans.pools:
            return 0.0
        small, own = self.loans.small, self._chances[:, -1]
        exact = small.chances(STRESS)
        variance = float(small.amounts**2 @ (exact * (1 - exact)))
        third = small.amounts**3 @ _skewed(exact) - self.pool_sums[:, :, 3].sum(axis=0) @ _skewed(
            own
        )
        skew = _SKEW_SHIFT * abs(third) / max(variance, small.amounts[0] ** 2)
        step = self.loans.book.lattice or 0.0
        is_exact = np.allclose(self.unit * self.weights, self.loans.book.amounts, 1e-10, 0)
        roundings = np.abs(self.unit * self.weights - self.loans.book.amounts) * self.loans.in_lump
        return float(skew + roundings[LARGE_LOANS:].max()) + (0.0 if is_exact else step / 2)

    def fits(self, noise: float, bias: float) -> bool:
        own_noise, own_bias = self.errors
        return own_noise <= noise and own_bias <= bias and self.unfollowed <= bias


def members(numbers: Ints) -> list[Ints]:
    """For each number from 0, the places that hold it."""
    return np.split(np.argsort(numbers, kind="stable"), np.cumsum(np.bincount(numbers))[:-1])


def _skewed(chances: Floats) -> Floats:
    return chances * (1 - chances) * (1 - 2 * chances)


def grade_book(loans: Loans, thetas: Floats, noise: float, bias: float) -> Grading:
    """The fewest grades that take half of the budget, then the fewest digits that fit it.

    `thetas` has each loan's. The loans of a grade share theirs, and are all lumps or none is.
    """
    book = loans.book
    bias = max(bias, _TABLE_MARGIN * loans.pool_error)
    graded = _fewest_grades(loans, thetas, noise / 2, bias / 2)
    noise = max(noise, 2 * graded.errors[0])
    bias = max(bias, 2 * graded.errors[1], 2 * graded.unfollowed)

    # Rounding to a step errs by step^2 / 6 in variance, on each loan that defaults. The error of a
    # large loan or of a lump moves an atom of the loss, so it counts as bias.
    chances = book.chances(STRESS)
    steps = np.full(len(book), noise * math.sqrt(6 / max(chances.sum(), 1)))
    alone = loans.in_lump | (loans.part_numbers < LARGE_LOANS)
    steps[alone] = min(steps[0], bias / math.sqrt(max(chances[alone].sum(), 1)))
    sizes = np.maximum(book.amounts, _SMALL * book.amounts.mean())
    steps = np.minimum(steps, sizes / 2 ** (_LEAST_DIGITS - 1))
    for halvings in itertools.count():
        weights, unit = _rounded(book, graded.numbers, steps / 2**halvings)
        grading = replace(graded, weights=weights, unit=unit)
        if grading.fits(noise, bias):
            break
    return grading


def _fewest_grades(loans: Loans, thetas: Floats, noise: float, bias: float) -> Grading:
    """Or, where nothing fits, a grade for each kind of loan."""
    book = loans.book
    # A lump shares a grade only within its pool, or with large loans of its very kind.
    kinds = np.r_[loans.large.grades(0), loans.part_numbers[LARGE_LOANS:]]
    apart = ranks(np.where(loans.in_lump, kinds, -1) * len(book) + ranks(thetas))
    for width in _WIDTHS:
        close, bands = book.grades(width), book.grades(width / _PARTS)
        numbers = ranks(close * (apart.max() + 1) + apart)
        grading = Grading.of(loans, numbers, bands)
        if close.max() + 1 == book.kinds:
            break
        # The other half of the variance is left for the pool.
        if len(misfits := grading.misfits(noise / math.sqrt(2))):
            numbers[misfits] = numbers.max() + 1 + kinds[misfits] * len(book) + apart[misfits]
            grading = Grading.of(loans, ranks(numbers), bands)
        if grading.fits(noise, bias):
            break
    return grading


def _rounded(book: Book, grades: Ints, steps: Floats) -> tuple[Floats, float]:
    """Whole weights and their unit. Each amount goes to a multiple of at most its step.

    Small loans of one grade and step pass their rounding on to the next, so their sum is kept.
    """
    base = book.lattice or 1.0
    powers = np.floor(np.log2(steps / base)).astype(np.int64)
    if book.lattice:
        powers = np.maximum(powers, 0)
    powers_above = powers - powers.min()
    runs = grades * (powers_above.max() + 1) + powers_above
    runs[:LARGE_LOANS] = -1 - np.arange(min(LARGE_LOANS, len(book)))
    order = np.argsort(runs, kind="stable")

    multiples = (book.amounts / base / 2.0**powers)[order]
    whole = np.floor(multiples + 1e-9)
    rests = np.maximum(multiples - whole, 0)
    before = np.cumsum(rests) - rests
    before -= before[np.searchsorted(runs[order], runs[order])]
    weights = np.empty(len(book))
    weights[order] = whole + np.floor(before + rests + 0.5) - np.floor(before + 0.5)
    return floats(weights * 2.0**powers_above), base * 2.0 ** int(powers.min())
