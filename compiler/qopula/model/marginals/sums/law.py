"""Puts the atoms of a random sum and its two tails together in one table."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy import special

from qopula.model.arrays import Floats
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.discrete import Discrete
from qopula.model.marginals.frequency import Frequency, chance_of_only, log_gain
from qopula.model.marginals.scores import LIMIT, floats, score_of
from qopula.model.marginals.sums.atoms import Totals, atoms_of_sum
from qopula.model.marginals.sums.claims import Claims
from qopula.model.marginals.sums.tails import Stretch, Walk
from qopula.model.marginals.table import Table, tail_of, thinned

_MOST_ATOMS_BESIDE = 1 << 16
"""Atoms that are kept beside a continuous part. Every stretch of it has to take them out."""
_ROUNDING = 1e-13
_LEAST = 5e-324


class Listed(Discrete):
    """A sum whose atoms are all listed. `errors` belong to the probability up to each."""

    def __init__(self, totals: Totals, none: float) -> None:
        super().__init__(np.append(totals.values, 0), np.append(totals.masses, none))
        self._errors = np.zeros(len(self.values))
        if totals.values.size:
            self._errors = floats(np.interp(self.values, totals.values, totals.errors))

    def probability_error(self, scores: Floats) -> Floats:
        return floats(self._errors[np.searchsorted(self.steps(), scores)])


class RandomSum:
    def __init__(self, frequency: Frequency, severity: Marginal) -> None:
        self._frequency, self._claims = frequency, Claims.of(severity)
        self._outline = self._claims.outline()
        self._share = float(self._outline[1].sum())
        """The chance that one claim is not 0."""
        self._mass = min(float(np.exp(log_gain(frequency, self._claims.zero, self._share))), 1.0)
        """The chance that some claim is not 0."""
        self._none = chance_of_only(frequency, self._claims.zero)

    def law(self, accuracy: float, most_cells: int) -> Table | Listed:
        atoms = atoms_of_sum(self._frequency, self._claims)
        if self._mass == 0 or (self._claims.severity.is_discrete and atoms.is_complete):
            return Listed(atoms, self._none)
        atoms = atoms.heaviest(_MOST_ATOMS_BESIDE)
        rest = self._continuous_mass + atoms.unlisted
        lower, upper = (self._side(side, atoms, rest, accuracy, most_cells) for side in (-1, 1))
        totals = np.append(-lower.totals[::-1], upper.totals)
        below = np.append(lower.tails[::-1], rest - upper.tails)
        above = np.append(rest - lower.tails[::-1], upper.tails)
        errors = np.append(lower.errors[::-1], upper.errors)
        values, scores, errors = self._with_atoms(atoms, totals, below, above, errors)
        return thinned(scores, values, errors + self._inherited(scores), accuracy)

    @property
    def _continuous_mass(self) -> float:
        """The chance of a claim that is no atom."""
        share = self._claims.continuous(np.empty(0))[1].sum()
        return min(float(np.exp(log_gain(self._frequency, max(1 - share, 0), share))), self._mass)

    @cached_property
    def _body(self) -> tuple[float, float]:
        """A centre and a spread of the sum, in the years that have a claim other than 0."""
        values, masses = self._outline
        count = self._frequency.mean * self._share / self._mass
        order = np.argsort(-np.abs(values))
        place = np.searchsorted(np.cumsum(masses[order]), self._share / count / 4)
        large = max(float(abs(values[order[place]])), 1e-250)
        # In units of a claim that only one year in four exceeds, and with larger ones cut to it.
        cut, masses = np.clip(values, -large, large) / large, masses / self._share
        mean = float(masses @ cut)
        thinning = self._share * (self._frequency.sd**2 / self._frequency.mean - 1)
        variance = count * max(masses @ cut**2 + thinning * mean**2, masses @ (cut - mean) ** 2)
        centre = count * mean
        return large * centre, large * max(math.sqrt(variance), 1e-6 * abs(centre))

    def _grain(self, atoms: Totals) -> float:
        """The spacing of a comb in the sum, which a coarser grid would take for smooth."""
        sizes, masses = self._claims.sizes
        if atoms.unlisted > 1e-9 * self._mass:
            gaps = np.diff(np.union1d(sizes, [0.0]))
            order = np.argsort(gaps)
            return float(gaps[order[np.searchsorted(np.cumsum(masses[order]), masses.sum() / 2)]])
        # Claims of nearly one size leave a comb too, until their differences add up to a claim.
        severity = self._claims.severity
        is_narrow = severity.sd * math.sqrt(self._frequency.mean) < abs(severity.mean)
        return abs(severity.mean) if is_narrow and self._frequency.mean > 10 else 0.0

    def _side(
        self, side: int, atoms: Totals, rest: float, accuracy: float, most_cells: int
    ) -> Stretch:
        """The falling tail of side * S without its atoms, from the centre to the very end."""
        centre, spread = self._body
        walk = Walk(
            self._frequency,
            self._claims if side > 0 else self._claims.mirrored,
            (side * atoms.values[::side], atoms.masses[::side]),
            self._mass,
            self._none,
            side * centre,
            spread,
            self._grain(atoms),
            accuracy,
            most_cells,
        )
        totals, tails, errors = walk.tail()
        # A tail never rises, so each point's bounds also hold for its neighbours on one side.
        most = np.minimum.accumulate(np.clip(tails + errors, 0, rest))
        least = np.minimum(np.maximum.accumulate(np.maximum(tails - errors, 0)[::-1])[::-1], most)
        falling = np.minimum.accumulate(np.clip(tails, least, most))
        errors = np.maximum(most - falling, falling - least)
        left = float(most[-1]) if totals.size else rest
        if errors.size:
            errors[-1] = left
        end = walk.end if math.isfinite(walk.end) else np.nextafter(totals[-1], np.inf)
        return Stretch(np.append(totals, end), np.append(falling, 0), np.append(errors, left))

    def _with_atoms(
        self, atoms: Totals, totals: Floats, below: Floats, above: Floats, errors: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The knots of the whole sum: losses, with each atom twice, their scores and errors."""
        sizes, place = np.unique(np.append(atoms.values, 0), return_inverse=True)
        masses = np.bincount(place, np.append(atoms.masses, self._none))
        sizes, masses = sizes[masses > 0], masses[masses > 0]
        between = ~np.isin(totals, sizes)
        outside = (sizes <= totals[0]) | (sizes >= totals[-1])

        def at_atoms(column: Floats) -> Floats:
            logs = np.interp(sizes, totals, np.log(np.maximum(column, _LEAST)))
            return floats(np.exp(logs) - _LEAST)

        # Only the lesser tail is interpolated, so that the two still add up and no mass is lost.
        left, right, rest = at_atoms(below), at_atoms(above), above[0]
        left, right = np.where(left < right, [left, rest - left], [rest - right, right])
        values = np.concatenate([sizes, sizes, totals[between]])
        order = np.argsort(values, kind="stable")

        def knots(on_atoms: Floats, column: Floats) -> Floats:
            return np.concatenate([on_atoms, on_atoms, column[between]])[order]

        added = np.concatenate([0 * masses, masses, np.zeros(between.sum())])[order]
        lower = knots(left, below) + np.cumsum(added)
        upper = knots(right, above) + np.append(np.cumsum(added[::-1])[::-1][1:], 0)
        errors = knots(np.where(outside, 0, at_atoms(errors)), errors)
        scores = score_of(lower, upper)
        return values[order], scores, errors + _ROUNDING * tail_of(scores)

    def _inherited(self, scores: Floats) -> Floats:
        """What the claims' own error does to the sum: it shifts the body, and scales the tails."""
        severity, mean = self._claims.severity, self._frequency.mean
        levels = np.linspace(-6, 6, 1537)
        errors, tails = severity.probability_error(levels), tail_of(scores)
        unseen = (1 + mean) * special.ndtr(-LIMIT)
        if not errors.any():
            return np.full(len(scores), unseen)
        centre, spread = self._body
        sizes = np.clip(severity.quantile(levels), -abs(centre) - spread, abs(centre) + spread)
        shift = mean * float(np.trapezoid(errors, sizes)) / spread
        # One claim reaches a tail of the sum from a tail of its own that is E[N] times rarer.
        single = np.sign(scores) * -special.ndtri(np.clip(tails / mean, 1e-305, 0.5))
        scaled = severity.probability_error(single) / tail_of(single)
        depth = 1 + np.minimum(np.abs(scores), LIMIT)
        return floats(unseen + tails * np.minimum(scaled + shift * depth**2, 1))
