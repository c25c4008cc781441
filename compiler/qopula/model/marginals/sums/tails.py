"""One tail of a random sum, less its listed atoms, from the centre out to a probability of 1e-300.

No one grid resolves both the body and a far tail, so the tail is walked in stretches, each with a
grid and a tilt of its own. A tilt alone cannot lift a heavy tail, which sags between the body and
the largest claim. So the years with one very large claim are set apart, and tilted by themselves.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy
from scipy import special

from qopula.model.arrays import Floats
from qopula.model.marginals.frequency import Frequency, log_gain
from qopula.model.marginals.quadrature import LARGEST
from qopula.model.marginals.scores import LIMIT, floats
from qopula.model.marginals.sums.claims import Claims
from qopula.model.marginals.sums.inversion import Grid, Part, tail_of_atoms
from qopula.model.marginals.table import wanted_error

_LEAST_TAIL = 1e-300
_LEAST_BOUNDED_TAIL = 1e-40
"""A bounded tail adds nothing to any moment from here on."""
_MOST_STRETCHES = 400
_MOST_LOST = 8
"""After so many stretches in a row that are all error, the rest of the tail counts as error."""
_FEWEST_CELLS = 1 << 11
_MOST_POINTS = 1 << 19
_FAR, _FAR_CELLS = 1e-9, 1 << 13
"""Past this tail probability a kink or a small atom is not worth a grid of more cells."""
_GROWTH = 8.0
"""A stretch ends at most this many times as far from the centre as it begins."""
_APPROACH = 16.0
"""A stretch ends at most this many times as near to the end of the support as it begins."""
_NEAREST = 1e-4
"""Nearer than this share to an end other than 0, the tilt that is needed would overflow."""
_STEEPEST_FALL = 40.0
"""The logarithm of the most that the tail is asked to fall over one stretch."""
_FILTER_MARGIN = 3.0
"""Beside an atom the error is half its mass, and the two filters differ by a fifth of it."""
_CELLS_A_CAP = 2048
"""A grid is some 16 caps wide, and a stretch should have 128 of its cells."""
_OFFSET_CHANCES = 10.0 ** -np.arange(1, 13)


class Stretch(NamedTuple):
    """Ascending totals, the probability above each without the listed atoms, and its error."""

    totals: Floats
    tails: Floats
    errors: Floats


class _Plan(NamedTuple):
    """A claim above the cap is taken to carry the sum past the stretch. `certain` is the chance of
    such a claim, and `doubt` bounds what that, and any part left out, can be wrong by. Each part
    comes with its tilt, and `guesses` are the tail at the two `ends`."""

    ends: Floats
    guesses: Floats
    parts: list[tuple[Part, float]]
    width: float
    is_feasible: bool
    certain: float
    doubt: float


@dataclass(frozen=True, eq=False)
class Walk:
    """The upper tail of the sum of `claims`, from `centre`.

    `atoms` are the listed totals, ascending, with their masses. `mass` is the chance of a claim
    other than 0, and `none` that of none. `grain` is the spacing of any comb of totals that is not
    listed.
    """

    frequency: Frequency
    claims: Claims
    atoms: tuple[Floats, Floats]
    mass: float
    none: float
    centre: float
    spread: float
    grain: float
    accuracy: float
    most_cells: int

    @cached_property
    def end(self) -> float:
        """The upper end of the sum of one or more claims other than 0."""
        fewest, most = self.frequency.support
        if self.claims.top > 0:
            return most * self.claims.top
        return self.claims.top * (1 if self.claims.zero else max(fewest, 1))

    @cached_property
    def _atoms_from(self) -> Floats:
        return np.append(np.cumsum(self.atoms[1][::-1])[::-1], 0)

    def _whole(self, totals: Floats, tails: Floats) -> Floats:
        """The tails with their atoms, against which errors are measured."""
        listed = self._atoms_from[np.searchsorted(self.atoms[0], totals, side="right")]
        listed = listed + self.none * (totals < 0)
        return floats(np.clip(tails + listed, _LEAST_TAIL / 100, self.mass))

    def tail(self) -> Stretch:
        found: list[Stretch] = []
        start, level, length, hazard = self.centre, self.mass / 4, 4 * self.spread, 1 / self.spread
        at_end = float(self._atoms_from[np.searchsorted(self.atoms[0], self.end)])
        at_end = min(at_end + self.none * (self.end <= 0), self.mass)
        least = _LEAST_TAIL if math.isinf(self.end) else _LEAST_BOUNDED_TAIL * self.mass
        lost = 0
        while len(found) < _MOST_STRETCHES and lost < _MOST_LOST:
            room = min(self.end, LARGEST) - start
            if room <= max(_NEAREST * abs(start), 1e-290):
                break
            plan = self._feasible(start, min(length, room * (1 - 1 / _APPROACH)), level, hazard)
            found.append(last := self._stretch(plan))
            totals, above = last.totals, np.maximum(last.tails, 0) + last.errors
            whole = self._whole(totals, above)
            if whole[-1] < least or above[-1] < self.accuracy * at_end / 4:
                break
            if rest := self._one_large_claim(last):
                found.append(rest)
                break
            lost = lost + 1 if last.errors[-1] > whole[-1] / 3 else 0
            late = len(totals) * 3 // 4 - 1
            hazard = max(math.log(whole[late] / whole[-1]), 0) / (totals[-1] - totals[late])
            length = min(_GROWTH * (totals[-1] - start), _STEEPEST_FALL / max(hazard, 1e-305))
            length = max(length, (plan.ends[1] - start) / _APPROACH)
            start, level = float(totals[-1]), float(whole[-1])
        if not found:
            return Stretch(np.empty(0), np.empty(0), np.empty(0))
        return Stretch(*map(np.concatenate, zip(*found, strict=True)))

    @cached_property
    def _offsets(self) -> Floats:
        """Totals that a large claim's companions fall below with at most `_OFFSET_CHANCES`."""
        gains = self.claims.mirrored
        values, masses = gains.outline()
        caps = np.maximum(gains.exceeded(_OFFSET_CHANCES / 2 / self._companions), 0)
        offsets = []
        for cap, chance in zip(caps, _OFFSET_CHANCES, strict=True):
            slopes = np.geomspace(1e-2 / max(cap, self.spread), 1e3 / self.spread, 30)
            with np.errstate(all="ignore"):
                claim = np.exp(slopes[:, None] * values[values <= cap]) @ masses[values <= cap]
                claim = np.maximum(claim + gains.zero, 1e-100)
                # The companions' count has the generating function P'(z) / P'(1).
                logs = log_gain(self.frequency, claim, 1e-9 * claim) - np.log(1e-9 * claim)
                logs = np.nan_to_num(logs, nan=np.inf) - math.log(self.frequency.mean * chance / 2)
                offsets.append(-(logs / slopes).min())
        return floats(np.maximum(offsets, 0 if gains.top <= 0 else -LARGEST))

    @property
    def _companions(self) -> float:
        """A bound on the mean number of claims in the year of a given claim."""
        return self.frequency.mean + self.frequency.sd**2 / self.frequency.mean

    def _cap(self, ends: Floats, allowed: float) -> tuple[float, float, float]:
        """The cap on claims, the chance of one above it, and that of its being offset."""
        length = ends[1] - ends[0]
        if self.claims.top <= 0:
            return math.inf, 0.0, 0.0
        caps = np.maximum(ends[1] - self._offsets, 0) + length / 4
        beyond = self.claims.beyond(caps)
        chances = np.exp(log_gain(self.frequency, 1 - beyond, beyond))
        doubts = np.where(self._offsets == 0, 0, self.frequency.mean * beyond * _OFFSET_CHANCES)
        # Two heavy tails ask for a cap that the grid could not span and still resolve the stretch.
        affordable = int((caps <= max(caps[0], length * self.most_cells / _CELLS_A_CAP)).sum())
        best = min(int(np.argmax(np.append(doubts <= allowed, True))), affordable - 1)
        return float(caps[best]), float(chances[best]), float(doubts[best])

    def _feasible(self, start: float, length: float, level: float, hazard: float) -> _Plan:
        """The plan for this length, or for a shorter one if no tilt lifts both its ends."""
        for _ in range(3):
            plan = self._plan(floats([start, start + length]), level, hazard)
            if plan.is_feasible:
                break
            length /= 2
        return plan

    def _plan(self, ends: Floats, level: float, hazard: float) -> _Plan:
        share = float(wanted_error(self.accuracy, level)) / 16
        one_claim = self.frequency.mean * float(self.claims.beyond(ends[1] - min(self.centre, 0)))
        last = max(level * math.exp(-hazard * (ends[1] - ends[0])), min(level, one_claim / 4))
        cap, certain, doubt = self._cap(ends, share * last)
        large = (ends[0] - self.centre) / 2
        is_split = level < self.mass / 100 and 0 < large < min(cap, self.claims.top)
        limits = [-math.inf, large, cap] if is_split else [-math.inf, cap]
        parts = [
            part
            for least, most in pairwise(limits)
            if not (part := Part(self.frequency, self.claims, least, most, ends)).is_empty
        ]
        # Chernoff's bound lies some thirty times above a light tail.
        bound = certain + sum((part.bounds / 30 for part in parts), np.zeros(2))
        guesses = np.minimum([level, last], self._whole(ends, bound))
        guesses[1] = max(guesses[1], guesses[0] * math.exp(-_STEEPEST_FALL))
        allowed = share * np.maximum(guesses, _LEAST_TAIL)
        needed = [part for part in parts if part.bounds[0] > allowed[1]]
        doubt += sum(part.bounds[0] for part in parts if part not in needed)
        tilts = {part: part.tilts(allowed) for part in needed}
        length = ends[1] - ends[0]
        width = max([1.5 * length, *(each.widths.min() for each in tilts.values())])
        width = min(width, length * _MOST_POINTS / 64)
        tilted = [(part, each.gentlest(width)) for part, each in tilts.items()]
        is_feasible = all(each.suffice for each in tilts.values())
        return _Plan(ends, guesses, tilted, width, is_feasible, certain, doubt)

    def _stretch(self, plan: _Plan) -> Stretch:
        """As much of the planned stretch as rounding leaves, on a grid that is fine enough."""
        length, level = plan.ends[1] - plan.ends[0], float(plan.guesses[0])
        wanted = float(wanted_error(self.accuracy, level))
        width, steepest = plan.width, max([1 / length, *(slope for _, slope in plan.parts)])
        cells = _power_of_two(np.clip(16 * steepest * width, _FEWEST_CELLS, _MOST_POINTS))
        most_cells = self.most_cells if level > _FAR * self.mass else _FAR_CELLS
        # A chord errs by the square of its length, and a stretch spans a few units of score.
        points = _power_of_two(min(4 * width / length / math.sqrt(wanted), _MOST_POINTS))
        while True:
            density = max(points // cells, 1)
            first, last = np.floor(plan.ends * (cells * density / width)).astype(np.int64)
            grid = Grid(width / cells, cells, density, np.arange(first + 1, last + 1))
            tails, noise, blur = self._on_grid(plan, grid)
            whole = self._whole(grid.totals, np.maximum(tails, noise + blur))
            clear = noise / whole <= max(wanted / 4, 10 * noise[0] / whole[0])
            count = max(int(np.argmin(np.append(clear, False))), len(clear) // 16, 8)
            excess = float((blur / whole)[:count].max()) / (wanted / 2)
            if excess <= 1 or cells >= most_cells:
                errors = noise + blur + plan.doubt
                return Stretch(grid.totals[:count], tails[:count], errors[:count])
            cells = min(cells * (2 if excess < 4 else 8), most_cells)

    def _on_grid(self, plan: _Plan, grid: Grid) -> tuple[Floats, Floats, Floats]:
        """The tails, the error that a shorter stretch would mend, and what more cells would."""
        fall = math.log(plan.guesses[0] / plan.guesses[1]) / (plan.ends[1] - plan.ends[0])
        listed, noise = tail_of_atoms(grid, *self.atoms, fall)
        rows = plan.certain - listed
        for part, slope in plan.parts:
            tail = part.tail(grid, slope)
            rows, noise = rows + tail.rows, noise + tail.noise
        apart = scipy.ndimage.maximum_filter1d(np.abs(rows[0] - rows[1]), 12 * grid.density + 1)
        blur = _FILTER_MARGIN * apart
        if 0 < self.grain < 4 * grid.step:
            blur += np.abs(np.gradient(rows[1])) * (grid.density * self.grain / grid.step)
        return rows[0], noise, floats(blur)

    def _one_large_claim(self, last: Stretch) -> Stretch | None:
        """The rest of a heavy tail, once it has become E[N] times that of one claim.

        The two differ by about the claims' hazard rate times the rest of the sum. Where the hazard
        rate only falls from here, so does that difference.
        """
        mean, late = self.frequency.mean, slice(len(last.totals) // 2, None, 16)
        if math.isfinite(self.claims.top) or last.tails[-1] <= 0:
            return None
        single = mean * self.claims.beyond(last.totals[late])
        if single[-1] < _LEAST_TAIL:
            return None
        apart = float(((np.abs(last.tails[late] - single) + last.errors[late]) / single).max())
        if apart > wanted_error(self.accuracy, single[-1]) / 2:
            return None
        first = -float(special.ndtri(self.claims.beyond(last.totals[-1])))
        chances = special.ndtr(-np.arange(first, LIMIT, math.sqrt(self.accuracy))[1:])
        sizes = self.claims.exceeded(chances)
        rising = (np.diff(sizes, prepend=last.totals[-1]) > 0) & (sizes < LARGEST)
        sizes, chances = sizes[rising], chances[rising]
        with np.errstate(divide="ignore"):
            hazards = -np.diff(np.log(chances)) / np.diff(sizes)
        if hazards.size < 2 or hazards.max() > 1.5 * hazards[0] or hazards[-1] > hazards[0] / 2:
            return None
        return Stretch(sizes, mean * chances, 1.5 * apart * mean * chances)


def _power_of_two(least: float) -> int:
    return 1 << math.ceil(math.log2(least))
