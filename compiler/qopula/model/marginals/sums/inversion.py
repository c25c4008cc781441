"""The tail of a random sum over one range of totals, by inverting a tilted Fourier transform.

If a measure has the transform M(s) = E[exp(s S)], then exp(tilt x) P(S > x) has the Fourier
transform M(s) / s at s = tilt - i w. An FFT rounds at 1e-16 of its largest value, so the tilt is
chosen to make the wanted range the largest, however small its probabilities are. Three errors
remain, and each is returned: rounding, what wraps around the grid, and the frequencies left out.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from qopula.model.arrays import Floats
from qopula.model.marginals.counts import Numbers
from qopula.model.marginals.frequency import Frequency, gain, log_gain
from qopula.model.marginals.scores import floats
from qopula.model.marginals.sums.claims import Claims

RINGING = 96
"""The number of cells beyond which the filters spread nothing of an atom or a kink."""

_TERMS = 6
_TERMS_WITH_ATOMS = 10
"""Terms of the series that moves a point to its cell. Atoms must cancel to 1e-7 of their mass."""
_ROUNDING = 2e-16
_WRAP_MARGIN = math.log(100)
"""What wraps around is cheap to damp, so it gets this much less than rounding does."""
_UNSEEN = 50.0
"""Claims whose tilted mass is this far below the largest, in logarithms, need no fine cuts."""


@dataclass(frozen=True, eq=False)
class Grid:
    """`cells` cells of one `step`, read at the multiples `indices` of step / `density`."""

    step: float
    cells: int
    density: int
    indices: Numbers

    @cached_property
    def totals(self) -> Floats:
        return floats(self.indices * (self.step / self.density))

    @cached_property
    def _frequencies(self) -> Floats:
        return np.linspace(0, math.pi, self.cells // 2 + 1)

    def transform(self, values: Floats, weights: Floats, terms: int) -> Numbers:
        """The Fourier transform of points off the grid, by a Taylor series about each cell."""
        position = values[weights > 0] / self.step
        nearest = np.round(position)
        cell, offset = (nearest % self.cells).astype(np.intp), position - nearest
        weights, factor = weights[weights > 0], np.ones(len(self._frequencies), np.complex128)
        total = np.zeros_like(factor)
        for term in range(1, terms + 1):
            total += factor * scipy.fft.rfft(np.bincount(cell, weights, self.cells))
            weights, factor = weights * offset, factor * self._frequencies * (-1j / term)
        return total

    def tails(self, transform: Numbers, tilt: float) -> Floats:
        """The tilted tail in two rows: from all frequencies, and from the lower half of them.

        The filters act on the untilted tail, so that tails of different tilts may be subtracted.
        """
        exponent = tilt * self.step - 1j * self._frequencies
        fade = 36 * (exponent / math.pi) ** 8
        filters = np.exp(-np.stack([fade, 256 * fade]))
        points = self.cells * self.density
        tails = scipy.fft.irfft(filters * (transform / exponent), points)
        return floats(self.density * tails[:, self.indices % points])


class Tail(NamedTuple):
    """Two rows of tail probabilities, as from `Grid.tails`, and the errors that both share."""

    rows: Floats
    noise: Floats


class Tilts(NamedTuple):
    """Ascending slopes that lift a range enough, with the width of grid that each one needs.

    If none does, these come nearest, at the start above all, and `suffice` is False.
    """

    slopes: Floats
    widths: Floats
    suffice: bool

    def gentlest(self, width: float) -> float:
        return float(self.slopes[np.argmax(self.widths <= max(width, self.widths.min()))])


class Part:
    """The years whose largest claim other than 0 lies above `least`, and is at most `most`.

    It is prepared for the totals between `ends`.
    """

    def __init__(
        self, frequency: Frequency, claims: Claims, least: float, most: float, ends: Floats
    ) -> None:
        self._frequency, self._claims, self._ends = frequency, claims, ends
        self._least, self._most = least, most
        self._limits = [limit for limit in (least, most) if math.isfinite(limit)]
        values, masses = claims.outline(*self._limits)
        order = np.argsort(values)
        order = order[values[order] <= most]
        self._values, self._log_masses = values[order], np.log(masses[order])
        self._split = int(np.searchsorted(self._values, least, side="right"))
        self.is_empty = self._split == len(order)
        self._rounding = _ROUNDING * (20 + 4 * frequency.mean)

    @np.errstate(over="ignore", invalid="ignore")
    def _log_transform(self, slopes: Floats) -> Floats:
        """log M at real slopes; infinite where that diverges or cannot be computed."""
        tilted = np.exp(np.maximum(slopes[:, None] * self._values + self._log_masses, -705))
        base, extra = tilted[:, : self._split].sum(axis=1), tilted[:, self._split :].sum(axis=1)
        logs = log_gain(self._frequency, self._claims.zero + base, extra)
        return np.where((extra > 1e-302) | (slopes == 0), logs, np.inf)

    @cached_property
    def _chernoff(self) -> tuple[Floats, Floats]:
        """Ascending slopes with log M at each. They crowd around the best for the range."""
        length, middle = self._ends[1] - self._ends[0], self._ends.mean()
        slopes = np.append(0, np.geomspace(0.1 / max(length, self._values[-1]), 1e4 / length, 40))
        logs = self._log_transform(slopes)
        for _ in range(3):
            best = int(np.argmin(logs - slopes * middle))
            added = np.linspace(slopes[max(best - 2, 0)], slopes[: best + 3][-1], 13)[1:-1]
            slopes, firsts = np.unique(np.append(slopes, added), return_index=True)
            logs = np.append(logs, self._log_transform(added))[firsts]
        return slopes[np.isfinite(logs)], logs[np.isfinite(logs)]

    @cached_property
    def _log_bounds(self) -> Floats:
        slopes, logs = self._chernoff
        return logs[:, None] - slopes[:, None] * self._ends

    @property
    def bounds(self) -> Floats:
        """Chernoff's bounds on this part's tail at the two ends."""
        return floats(np.exp(self._log_bounds.min(axis=0)))

    def tilts(self, allowed: Floats) -> Tilts:
        """The tilts that keep to these errors at the two ends."""
        slopes, _ = self._chernoff
        over = self._log_bounds - np.log(allowed)
        apart = slopes - slopes[:, None]
        with np.errstate(divide="ignore", over="ignore"):
            needs = np.maximum(over.max(axis=1) + _WRAP_MARGIN, 1) / np.abs(apart)
        sides = [np.where(side * apart > 0, needs, np.inf).min(axis=1) for side in (-1, 1)]
        widths = np.maximum(*sides)
        usable = np.isfinite(widths)
        excess = over + math.log(self._rounding)
        for end in excess.T:
            usable &= end <= max(end[usable].min() + 1, 0)
        return Tilts(slopes[usable], widths[usable], bool((excess[usable] <= 0).all()))

    def _cuts(self, grid: Grid, slope: float) -> Floats:
        """The cells' edges, over the claims that count under this tilt."""
        cuts = [floats(self._limits)]
        for chosen in slice(self._split), slice(self._split, None):
            values = self._values[chosen]
            if values.size and self._claims.edges.size:
                logs = slope * values + self._log_masses[chosen]
                seen = np.flatnonzero(logs > logs.max() - _UNSEEN)
                around = np.concatenate([values[:1], values, values[-1:]])
                high = around[seen[-1] + 2]
                low = max(around[seen[0]], high - 3 * grid.cells * grid.step)
                steps = np.arange(math.floor(low / grid.step) - 1, math.ceil(high / grid.step) + 1)
                cuts.append(grid.step * (steps + 0.5))
        return np.concatenate(cuts)

    def tail(self, grid: Grid, slope: float) -> Tail:
        values, masses = self._claims.points(self._cuts(grid, slope))
        values, masses = values[values <= self._most], masses[values <= self._most]
        with np.errstate(over="ignore"):
            weights = np.exp(np.log(masses) + slope * values)
        terms = _TERMS_WITH_ATOMS if self._claims.sizes[0].size else _TERMS
        large = values > self._least
        extra = grid.transform(values[large], weights[large], terms)
        base = np.full_like(extra, self._claims.zero)
        if not large.all():
            base += grid.transform(values[~large], weights[~large], terms)
        transform, log_scale = gain(self._frequency, base, extra)
        scale = np.exp(np.minimum(log_scale - slope * grid.totals, 600))
        noise = self._rounding * scale + self._wrapped(grid, slope)
        return Tail(grid.tails(transform, slope) * scale, noise)

    def _wrapped(self, grid: Grid, slope: float) -> Floats:
        """Chernoff's bound on what wraps around from each side."""
        slopes, logs = self._chernoff
        logs = logs - np.abs(slopes - slope) * grid.step * grid.cells
        totals = np.linspace(grid.totals[0], grid.totals[-1], 17)
        bounds = logs[:, None] - slopes[:, None] * totals
        both = np.logaddexp(bounds[slopes < slope].min(axis=0), bounds[slopes > slope].min(axis=0))
        return floats(np.exp(np.minimum(np.interp(grid.totals, totals, both), 600)))


def tail_of_atoms(grid: Grid, values: Floats, masses: Floats, slope: float) -> Tail:
    """The tail of ascending atoms, as the grid's filters see it."""
    reach = RINGING * grid.step
    first, last = np.searchsorted(values, [grid.totals[0] - reach, grid.totals[-1] + reach])
    rows = np.full((2, len(grid.totals)), masses[last:].sum())
    if first == last:
        return Tail(rows, np.zeros(len(grid.totals)))
    values, masses, width = values[first:last], masses[first:last], grid.step * grid.cells
    slope = max(slope, 4 / width)
    weights = masses * np.exp(slope * (values - grid.totals[0]))
    scale = np.exp(-slope * (grid.totals - grid.totals[0]))
    rows += grid.tails(grid.transform(values, weights, _TERMS_WITH_ATOMS), slope) * scale
    # All these atoms lie above the totals that wrap around, so their part is known exactly.
    rows -= masses.sum() / math.expm1(min(slope * width, 700))
    return Tail(rows, 20 * _ROUNDING * weights.sum() * scale)
