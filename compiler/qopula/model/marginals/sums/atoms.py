"""The atoms of a random sum: the totals of the years in which every claim is an atom.

They are listed one claim at a time, or found by FFT where the sizes share a span that is not too
fine. Those that neither way can afford stay with the continuous part, whose error shows them.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy

from qopula.model.arrays import Floats, Ints
from qopula.model.marginals.frequency import Frequency, count_chances, gain, log_gain
from qopula.model.marginals.scores import floats
from qopula.model.marginals.sums.claims import Claims

_LEAST_MASS = 1e-40
"""The tail at a score of 13. A sum of bounded claims has no moment that reaches so far."""
_COMPLETE = 1e-20
"""Atoms that hold all but this share of the mass are the whole distribution."""
_MOST_PAIRS = 1 << 21
_MOST_CLAIMS = 1 << 12
_QUICK_LATTICE = 1 << 16
_LARGEST_LATTICE = 1 << 21
_SAME = 1e-14
"""Totals that differ by this share of their claims' sizes differ by rounding alone."""
_TILT_ODDS = (12.0, 35.0, 70.0)
"""Logarithms of the odds at which tilted lattices are centred. Each resolves 30 or so."""
_LATTICE_ODDS = 120.0


class Totals(NamedTuple):
    """Ascending totals of one or more claims, with their masses.

    `errors` bound the error in the tail probability at each, and `unlisted` is the mass of the
    atoms that are left out.
    """

    values: Floats
    masses: Floats
    errors: Floats
    unlisted: float

    @property
    def is_complete(self) -> bool:
        return self.unlisted <= _COMPLETE * float(self.masses.sum())

    def heaviest(self, most: int) -> Totals:
        order = np.argsort(-self.masses, kind="stable")
        kept, unlisted = np.sort(order[:most]), self.unlisted + self.masses[order[most:]].sum()
        return Totals(self.values[kept], self.masses[kept], self.errors[kept], float(unlisted))


def atoms_of_sum(frequency: Frequency, claims: Claims) -> Totals:
    sizes, masses = claims.sizes
    if not sizes.size:
        return Totals(sizes, masses, masses, 0.0)
    unit = _unit(sizes)
    lattice = _Lattice(frequency, claims, unit) if unit else None
    # Listing is free of rounding, so few sizes go that way unless their lattice is very small.
    if lattice and lattice.cells <= min(_QUICK_LATTICE, (4 * len(sizes)) ** 3):
        return lattice.totals()
    scaled = np.round(sizes * unit) if unit else sizes
    listed = _listed(frequency, claims.zero, scaled, masses)
    if lattice and lattice.cells <= _LARGEST_LATTICE and not listed.is_complete:
        return lattice.totals()
    return listed._replace(values=listed.values / (unit or 1))


def _unit(sizes: Floats) -> int | None:
    """A factor that makes every size whole, so that 0.1 + 0.2 comes to the very float 0.3."""
    for unit in (10**digits * parts for parts in (1, 21) for digits in range(10)):
        whole = np.round(sizes * unit)
        if np.abs(whole).max() < 2**44 and np.allclose(sizes * unit, whole, _SAME, 0):
            return int(unit)
    return None


def _merged(values: Floats, masses: Floats, rounding: float) -> tuple[Floats, Floats]:
    order = np.argsort(values)
    values = values[order]
    apart = np.diff(values, prepend=-np.inf) > np.maximum(_SAME * np.abs(values), rounding)
    firsts = np.flatnonzero(apart)
    return values[firsts], np.add.reduceat(masses[order], firsts)


def _listed(frequency: Frequency, zero: float, sizes: Floats, masses: Floats) -> Totals:
    """The totals of 1, 2, 3... claims. Each round adds a claim to the likeliest of the last."""
    share = float(masses.sum())
    chances = count_chances(frequency, zero, share, _MOST_CLAIMS)
    whole = float(np.exp(log_gain(frequency, zero, share)))
    has_all = len(chances) >= frequency.support[1] or chances[-1] < _LEAST_MASS * chances.max()
    unlisted = 0.0 if has_all else max(whole - chances.sum(), _COMPLETE * 2 * whole)
    at_least = np.cumsum(chances[::-1])[::-1]
    masses = masses / share
    # Gains cancel losses, and leave the rounding of both.
    rounding = _SAME * min(max(-sizes.min(), 0), max(sizes.max(), 0))
    values, weights = np.zeros(1), np.ones(1)
    found, budget = [(np.empty(0), np.empty(0))], _MOST_PAIRS + 4 * len(sizes)
    for chance, onward in zip(chances, at_least, strict=True):
        if onward <= _LEAST_MASS * whole:
            unlisted += onward
            break
        order = np.argsort(-weights)
        values, weights = values[order], weights[order]
        taken = _likeliest(weights, masses, _LEAST_MASS * whole / onward, budget // 4)
        rest = np.append(np.cumsum(weights[::-1])[::-1], 0)
        unlisted += onward * float(masses @ rest[taken])
        if not taken.any():
            break
        claim = np.repeat(np.arange(len(sizes)), taken)
        earlier = np.arange(len(claim)) - np.repeat(np.cumsum(taken) - taken, taken)
        values, weights = values[earlier] + sizes[claim], weights[earlier] * masses[claim]
        values, weights = _merged(values, weights, rounding)
        found.append((values, chance * weights))
        budget -= len(claim)
    values, weights = map(np.concatenate, zip(*found, strict=True))
    if values.size:
        values, weights = _merged(np.where(np.abs(values) > rounding, values, 0), weights, rounding)
    kept = weights > 0
    return Totals(values[kept], weights[kept], np.full(kept.sum(), unlisted), float(unlisted))


def _likeliest(weights: Floats, masses: Floats, least: float, most: int) -> Ints:
    """How many of the descending `weights` to pair with each mass, for `most` pairs in all."""
    while True:
        with np.errstate(over="ignore"):
            taken = np.searchsorted(-weights, -least / masses, side="right")
        if taken.sum() <= most:
            return taken
        # Masses this small are far too many, so the search starts in long strides.
        least = max(2 * least, math.sqrt(least * 1e-12) if least < 1e-14 else 0.0)


class _Lattice:
    """Sizes that are multiples of one span. Tilts keep rounding small beside each tail's mass."""

    def __init__(self, frequency: Frequency, claims: Claims, unit: int) -> None:
        self._frequency, self._zero, self._unit = frequency, claims.zero, unit
        sizes, self._masses = claims.sizes
        whole = np.round(sizes * unit).astype(np.int64)
        self._span = int(np.gcd.reduce(whole))
        self._sizes = whole // self._span
        sizes, masses = claims.grouped_sizes()
        sizes = sizes * unit / self._span
        slopes = np.geomspace(1e-7, 200, 300) / np.abs(sizes).max()
        self._slopes = np.concatenate([-slopes[::-1], slopes])
        tilted = np.exp(self._slopes[:, None] * sizes) @ masses
        self._log_mass = float(log_gain(frequency, self._zero, masses.sum()))
        self._logs = log_gain(frequency, self._zero, tilted)
        (_, low), (_, high) = self._bound(-1, _LATTICE_ODDS), self._bound(1, _LATTICE_ODDS)
        self._first = math.floor(low) if math.isfinite(low) else 0
        self.cells = high - low + 2

    def _bound(self, side: int, log_odds: float) -> tuple[float, float]:
        """The slope of Chernoff's bound at these odds, and the total that it gives."""
        used = side * self._slopes > 0
        totals = (self._logs[used] - self._log_mass + log_odds) / self._slopes[used]
        best = np.argmin(side * totals)
        return float(self._slopes[used][best]), float(totals[best])

    def _tilted(self, slope: float, totals: Ints) -> tuple[Floats, Floats]:
        """The masses of the totals as this tilt finds them, and a bound on each one's error."""
        cells = len(totals)
        claim = np.bincount(self._sizes % cells, self._masses * np.exp(slope * self._sizes), cells)
        extra = scipy.fft.rfft(claim)
        transform, log_scale = gain(self._frequency, np.full_like(extra, self._zero), extra)
        tilted = np.roll(scipy.fft.irfft(transform, cells), -self._first)
        rounding = 1e-15 * (10 + self._frequency.mean) * float(np.abs(transform).mean())
        wrapped = 0.0
        for side, end in (-1, totals[0] - 1), (1, totals[-1] + 1):
            steeper = side * (self._slopes - slope) >= 0
            logs = self._logs[steeper] - log_scale - (self._slopes[steeper] - slope) * end
            wrapped += math.exp(min(logs.min(), 0))
        scale = np.exp(np.minimum(log_scale - slope * totals, 700))
        return floats(tilted * scale), floats(max(rounding + wrapped, -2 * tilted.min()) * scale)

    def totals(self) -> Totals:
        totals = self._first + np.arange(scipy.fft.next_fast_len(math.ceil(self.cells), real=True))
        masses, errors = self._tilted(0.0, totals)
        for slope in {self._bound(side, odds)[0] for side in (-1, 1) for odds in _TILT_ODDS}:
            found, error = self._tilted(slope, totals)
            masses, errors = np.where(error < errors, found, masses), np.minimum(error, errors)
        least = _LEAST_MASS * math.exp(self._log_mass)
        kept = masses > np.maximum(errors, least)
        errors = np.where(kept, errors, errors + np.abs(masses))
        in_tail = np.minimum(np.cumsum(errors), np.cumsum(errors[::-1])[::-1]) + least
        values = totals[kept] * float(self._span) / self._unit
        return Totals(values, masses[kept], in_tail[kept], 0.0)
