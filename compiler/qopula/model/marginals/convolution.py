"""The distribution of a random sum of claims, by FFT.

One grid cannot resolve both the bulk and a heavy tail. So the sum is computed on a ladder of
grids, each four times as wide as the last, and each grid supplies the range that it resolves.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import fft, special

from qopula.model.arrays import Floats
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.discrete import Discrete
from qopula.model.marginals.frequency import Frequency, chernoff_bound, pgf_with_claims
from qopula.model.marginals.scores import floats, masses, score_of
from qopula.model.marginals.zero import AROUND_ZERO

FLOOR = 1e-9
"""Tail probabilities below this are too close to the FFT's rounding to be used."""

_CELLS = 1 << 16
_FINE_CELLS = 1 << 19
_MOST_GRIDS = 30
_REACH = 10.0

Table = tuple[Floats, Floats]
"""Totals, and the probability that the sum is at most each, given that some claim is not zero."""


class RandomSum:
    def __init__(self, frequency: Frequency, severity: Marginal) -> None:
        self._frequency, self._severity = frequency, severity
        below, above = severity.score(AROUND_ZERO)
        self.claim_probability = float(special.ndtr(below) + special.ndtr(-above))
        """The probability that one claim is not zero."""
        some, only_zeros = pgf_with_claims(frequency, floats([0, -self.claim_probability]))
        self._only_zeros = float(only_zeros)
        self.probability = min(float(some - only_zeros), 1.0)
        """The probability that some claim is not zero."""

    def _claims(self, resolution: int, cuts: Floats | None = None) -> tuple[Floats, Floats]:
        """The non-zero claims as points with masses: one for each slice between normal scores."""
        severity = self._severity
        slices = [floats([-_REACH, _REACH]), severity.steps()]
        if not severity.is_discrete:
            slices.append(np.arange(-_REACH, _REACH, 1 / resolution))
            slices.append(severity.score(AROUND_ZERO if cuts is None else cuts))
        edges = np.unique(np.clip(np.concatenate(slices), -_REACH, _REACH))
        claims = np.clip(severity.quantile((edges[:-1] + edges[1:]) / 2), -1e150, 1e150)
        return claims[claims != 0], masses(edges)[claims != 0]

    @cached_property
    def _outline(self) -> tuple[Floats, Floats]:
        """About a thousand points that stand for the claims in bounds and scales."""
        claims, mass = self._claims(64)
        if len(claims) < 2000:
            return claims, mass
        score = score_of(np.cumsum(mass), np.cumsum(mass[::-1])[::-1])
        group = np.unique(np.round(64 * score), return_inverse=True)[1]
        total = floats(np.bincount(group, mass))
        return np.bincount(group, mass * claims) / total, total

    @cached_property
    def _atoms(self) -> tuple[Floats, Floats]:
        return self._claims(1)

    def _size_exceeded(self, expected: float) -> float:
        """The claim size that is exceeded this many times on average, or else the median."""
        claims, mass = self._outline
        order = np.argsort(-np.abs(claims))
        share = min(expected / self._frequency.mean, mass.sum() / 2) * self.probability
        return float(abs(claims[order][np.searchsorted(np.cumsum(mass[order]), share)]))

    def _window(self, cap: float) -> tuple[float, float]:
        """A range that holds the sum of claims capped at +-cap, but for rounding."""
        claims, mass = self._outline
        claims, log_odds = np.clip(claims, -cap, cap), 33 - math.log(self.probability)
        low, high = (
            s * chernoff_bound(self._frequency, s * claims, mass, log_odds) for s in (-1, 1)
        )
        return low - 0.02 * (high - low), high + 0.02 * (high - low)

    def _blur(self, step: float) -> float:
        """A bound on how far the rounding of every claim to a grid moves the sum."""
        claims, mass = self._outline
        variance = step * float(mass @ np.minimum(np.abs(claims), step / 4))
        return 12 * math.sqrt(self._frequency.mean * variance)

    def _cell_masses(self, step: float, first: int, cells: int, cap: float, tilt: float) -> Floats:
        """The sum's masses at step * (first, first + 1, ...), for claims capped at +-cap.

        Each claim is split between its two grid points so as to keep its mean. `tilt` damps what
        wraps around from past the end of the grid by exp(-tilt).
        """
        if self._severity.is_discrete:
            claims, mass = self._atoms
        else:
            least, most = np.clip(self._outline[0][[0, -1]], -cap, cap) / step
            cuts = step * np.arange(math.floor(least), math.ceil(most) + 1)
            claims, mass = self._claims(512, floats(cuts))
        position = np.clip(claims, -cap, cap) / step
        cell = np.floor(position + 1e-9)
        upper = mass * (position - cell)
        cell, weight = np.append(cell, cell + 1), np.append(mass - upper, upper)
        cell, weight = cell[cell != 0], weight[cell != 0]
        decay = tilt / cells
        damped = weight * np.exp(-decay * cell)
        claim = np.bincount(cell.astype(np.intp) % cells, damped, cells).astype(np.float64)
        claim[0] -= weight.sum()
        transform = pgf_with_claims(self._frequency, fft.rfft(claim), decay * first)
        total = np.roll(fft.irfft(transform, cells), -first) * np.exp(decay * np.arange(cells))
        if first <= 0 < first + cells:
            total[-first] -= self._only_zeros
        return floats(total / self.probability)

    def on_lattice(self) -> Discrete | None:
        """The exact distribution, where the claims are multiples of a span that is not too fine."""
        if not self._severity.is_discrete:
            return None
        claims = self._atoms[0]
        for unit in (10**digits * parts for parts in (1, 21) for digits in range(7)):
            whole = np.round(claims * unit)
            if np.abs(whole).max() < 2**53 and np.allclose(claims * unit, whole, 1e-13, 0):
                break
        else:
            return None
        span = int(np.gcd.reduce(whole.astype(np.int64)))
        low, high = (end * unit / span for end in self._window(math.inf))
        if high - low > _FINE_CELLS:
            return None
        first, cells = math.floor(low), fft.next_fast_len(math.ceil(high - low) + 2, real=True)
        mass = self._cell_masses(span / unit, first, cells, math.inf, 0)
        noise = max(4 * -mass.min(), 1e-15 * mass.max())
        return Discrete((first + np.arange(cells)) * float(span) / unit, mass * (mass > noise))

    def table(self) -> Table:
        pieces = self._signed() if self._outline[0][0] < 0 else self._positive()
        totals, cdf = map(np.concatenate, zip(*pieces, strict=True))
        order = np.argsort(totals, kind="stable")
        return totals[order], cdf[order]

    def _positive(self) -> Iterator[Table]:
        """Tilted grids from the least plausible sum; each supplies 1/16 to 1/4 of its width."""
        claims, mass = self._outline
        least = max(-chernoff_bound(self._frequency, -claims, mass, 65), 0)
        large = self._size_exceeded(0.5)
        typical = self._frequency.mean / self.probability * float(mass @ np.minimum(claims, large))
        start = 8 * max(typical - least, large)
        count = self._frequency.mean * self.claim_probability

        def grid(level: int, tilt: float) -> Table:
            width = start * 4.0**level
            cells = _FINE_CELLS if count > 500 and -1 <= level <= 1 else _CELLS
            step = width / cells
            first = math.floor(max(least - self._blur(step), 0) / step)
            cdf = np.cumsum(self._cell_masses(step, first, cells, width / 2, tilt))
            totals = floats(step * (first + 0.5 + np.arange(cells)))
            used = (totals > least + width / 16) & (totals <= least + width / 4)
            return totals[used], cdf[used]

        tail = 1.0
        for level in range(_MOST_GRIDS):
            # Little wraps around once the bulk is passed, and a weaker tilt magnifies less noise.
            yield (piece := grid(level, 12 if tail < 0.01 else 26))
            tail = 1 - piece[1][-1]
            if tail < FLOOR:
                break
        for level in range(-1, -_MOST_GRIDS, -1):
            yield (piece := grid(level, 26))
            if piece[1][0] < FLOOR:
                break

    def _bulk(self, expected: float) -> tuple[float, float]:
        """The centre and a wide radius of the sum, with so many claims capped on average."""
        claims, mass = self._outline
        large = self._size_exceeded(expected)
        capped = np.clip(claims, -large, large)
        mean, square = float(mass @ capped), float(mass @ capped**2)
        spread = math.sqrt(self._frequency.mean * square + (self._frequency.sd * mean) ** 2)
        return self._frequency.mean * mean, max(large, 16 * spread)

    def _whole_grid(self, centre: float, cap: float, cells: int) -> tuple[float, int, int]:
        """The step, first cell and size of a grid that holds the sum of claims capped at +-cap."""
        low, high = self._window(cap)
        margin = self._blur((high - low) / cells)
        low, high = min(low, centre - cap / 2) - margin, max(high, centre + cap / 2) + margin
        step = (high - low) / cells
        return step, math.floor(low / step), cells

    def _capped(self, grid: tuple[float, int, int], cap: float) -> Table:
        step, first, cells = grid
        totals = floats(step * (first + 0.5 + np.arange(cells)))
        return totals, np.cumsum(self._cell_masses(step, first, cells, cap, 0))

    def _signed(self) -> Iterator[Table]:
        """Grids that hold the whole sum of capped claims; each supplies half its cap each way."""
        centre, start = self._bulk(3e-4)
        for level in range(_MOST_GRIDS):
            cap = start * 4.0**level
            grid = self._whole_grid(centre, cap, 2 * _CELLS if level else _FINE_CELLS)
            totals, cdf = self._capped(grid, cap)
            distance = np.abs(totals - centre)
            used = (distance <= cap / 2) & (distance > (cap / 8 if level else -1))
            table = totals[used], cdf[used]
            yield table if level else self._sharpened(table, grid, cap)
            if max(table[1][0], 1 - table[1][-1]) < FLOOR:
                break

    def _sharpened(self, table: Table, grid: tuple[float, int, int], cap: float) -> Table:
        """Resolves the middle of a table that two heavy tails have made coarse.

        A lower cap allows a finer grid. What that cap changes is smooth near the centre, so the
        coarse grid measures it well.
        """
        centre, radius = self._bulk(0.5)
        totals, cdf = table
        while cap > 32 * radius:
            cap /= 16
            change = cdf - np.interp(totals, *self._capped(grid, cap))
            grid = self._whole_grid(centre, cap, 2 * _CELLS)
            finer, capped = self._capped(grid, cap)
            inner = np.abs(finer - centre) <= cap / 2
            below, above = totals < centre - cap / 2, totals > centre + cap / 2
            middle = capped[inner] + np.interp(finer[inner], totals, change)
            totals = np.concatenate([totals[below], finer[inner], totals[above]])
            cdf = np.concatenate([cdf[below], middle, cdf[above]])
        return totals, cdf
