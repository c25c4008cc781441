"""Loans as columns, and their grades: the sets of them that share a chance of default."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import special

from qopula.model.arrays import Floats, Ints
from qopula.model.marginals.scores import floats

_LEAST_OWN_SD = 1e-12
"""Stands for the loan's own spread of zero at rho = 1, where the chance of default is a step."""
_LEAST_SIZE = 1e-150
"""Of the largest amount. The square of a smaller share would not be a float."""
_FINEST_LATTICE = 1e-6
"""A common divisor below this share of the largest amount is not looked for."""


@dataclass(frozen=True, eq=False)
class Book:
    """What each loan loses on default, its default probability, its rho, and its sector's number.

    A sector's factor is signed so that defaults rise with it.
    """

    amounts: Floats
    pd: Floats
    rho: Floats
    sectors: Ints

    def __len__(self) -> int:
        return len(self.amounts)

    def __getitem__(self, chosen: Ints | NDArray[np.bool_] | slice) -> Book:
        return Book(self.amounts[chosen], self.pd[chosen], self.rho[chosen], self.sectors[chosen])

    @cached_property
    def _own_sd(self) -> Floats:
        return np.maximum(np.sqrt(1 - self.rho), _LEAST_OWN_SD)

    @cached_property
    def _thresholds(self) -> Floats:
        return floats(special.ndtri(self.pd))

    @cached_property
    def intercepts(self) -> Floats:
        return self._thresholds / self._own_sd

    @cached_property
    def slopes(self) -> Floats:
        return floats(np.sqrt(self.rho) / self._own_sd)

    @cached_property
    def sensitivities(self) -> Floats:
        """The covariance of each loan's default with its factor."""
        return floats(np.exp(-(self._thresholds**2) / 2) * np.sqrt(self.rho / (2 * np.pi)))

    def chances(self, factor: Floats | float) -> Floats:
        """The probabilities of default given the factor, which broadcasts against the loans."""
        return floats(special.ndtr(self.intercepts + self.slopes * factor))

    def capped_variances(self, loadings: Floats) -> tuple[Floats, Floats]:
        """For each loan, the loss's variance with larger amounts cut to its own, in its squares.

        The first part is from the loans' own luck. The second is from one factor, on which the
        sectors have these `loadings`, to first order. The loans are in order of falling amount.
        """
        sizes = np.maximum(self.amounts / self.amounts[0], _LEAST_SIZE)

        def capped(terms: Floats, weights: Floats) -> Floats:
            later = np.cumsum((terms * weights)[::-1])[::-1]
            return floats(np.cumsum(terms) - terms + later / weights)

        shared = capped(self.sensitivities * loadings[self.sectors], sizes)
        return capped(self.pd * (1 - self.pd), sizes**2), shared**2

    def grades(self, width: float) -> Ints:
        """A number from 0 for each loan, shared by those of one sector whose parameters are close.

        `width` is that of a grade, in norminv(pd) and in the angle whose sine is sqrt(rho). At 0,
        only equal loans share.
        """
        grade = self.sectors
        for position in self._thresholds, np.arcsin(np.sqrt(self.rho)):
            if np.ptp(position) > 0:
                band = ranks(np.floor(position / width).astype(np.int64) if width else position)
                grade = grade * (band.max() + 1) + band
        return ranks(grade)

    @cached_property
    def kinds(self) -> int:
        """The number of loans that differ in more than their amount."""
        return int(self.grades(0).max()) + 1

    def merged(self, grades: Ints) -> Book:
        """One loan for each grade, with the whole amount and the same expected loss.

        The spread of a grade's thresholds acts as more of each loan's own noise, so it lowers rho.
        """
        amounts = floats(np.bincount(grades, self.amounts))
        member = np.empty(len(amounts), dtype=np.int64)
        member[grades] = np.arange(len(self))

        def mean(values: Floats) -> Floats:
            # Taken about one member's value, so that a grade of equal loans keeps theirs exactly.
            gaps = np.bincount(grades, self.amounts * (values - values[member][grades]))
            return floats(values[member] + gaps / amounts)

        variance = mean((self._thresholds - mean(self._thresholds)[grades]) ** 2)
        rho = np.clip(mean(self.rho), 0, 1) / (1 + variance)
        return Book(amounts, mean(self.pd), rho, self.sectors[member])

    @cached_property
    def lattice(self) -> float | None:
        """The greatest amount that every loan's is a multiple of, if there is one."""
        amounts = np.unique(self.amounts)
        step = float(amounts[0])
        while (most := int(step / (_FINEST_LATTICE * amounts[-1]))) >= 1:
            off = amounts[np.abs(amounts - step * np.rint(amounts / step)) > 1e-11 * amounts]
            if not len(off):
                return step
            divisor = Fraction(off[0] / step).limit_denominator(most).denominator
            if divisor == 1:
                break
            step /= divisor
        return None


def ranks(values: Floats | Ints) -> Ints:
    """For each value, the number of distinct values below it."""
    if values.dtype == np.int64 and np.ptp(values) < len(values):
        places = (values - values.min()).astype(np.int64)
        below: Ints = np.cumsum(np.bincount(places) > 0, dtype=np.int64)[places] - 1
        return below
    return np.unique(values, return_inverse=True)[1].astype(np.int64)
