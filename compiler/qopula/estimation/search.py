"""The VaR search. Every test of a quantity, made for any level, narrows the bracket of all.

A bracket is narrowed by counts alone. The pilot suggests where the first test goes; after that,
each goes where the probabilities measured so far put the quantile.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from qopula.estimation.meter import Meter, Record
from qopula.plan.estimands.quantile import OFFSET, Outlook
from qopula.plan.estimator import Errors, Need, Reading, Test
from qopula.plan.outcomes import atoms_of
from qopula.plan.payoffs import Event
from qopula.plan.pilot.pilot import tail_at

_MOST_TESTS = 70
"""So many halvings pass a float's precision."""
_GUIDED_TESTS = 5
"""After this many tests of a side have not closed the bracket, it is halved instead."""
_MOST_SHARPENINGS = 3
"""A level that still cannot be told from its neighbours lies at a jump."""
_SHARPENING = 3.0
"""A test's queries grow by this factor, so the earlier ones add only half as much again."""
_SDS_A_RADIUS = 2.3
"""An interval's radius, in standard deviations of its value."""
_SLOPE_DOUBT = 0.12
"""The relative error of the pilot's decay length, by which a probability is turned into a place."""
_LOCATING_FAILURE = 0.05
"""No bracket rests on a test that locates, so it may miss often."""
_SURE = 0.5
"""Tests of a side begin once the quantile's place is known to this share of the radius."""
_BAND = 2 * OFFSET / 3
"""Quantiles within this many radii share a bracket. One band's upper test then stands where the
third band after it wants its lower one."""
_BAND_SHARPNESS = 0.4
"""A band's test goes on past telling its side, to this share of its gap, to serve later bands."""
_NEAR_ENOUGH = OFFSET + _BAND / 2
"""A bracket's end within this many radii of the place is kept, and the other end put to suit."""


@dataclass(frozen=True)
class Bracket:
    """low <= VaR <= high. `below` and `above` are the tests that set them, if any did."""

    low: float
    high: float
    below: Test | None
    above: Test | None

    @property
    def width(self) -> float:
        return self.high - self.low


class Search:
    """For one level, or for the band of all from `level` to `last`, which get one bracket.

    The tests of all levels share `failure`, and about `expected` are made.
    """

    def __init__(
        self, meter: Meter, level: float, failure: float, expected: int, last: float | None = None
    ) -> None:
        self._meter, self._failure, self._expected = meter, failure, expected
        self._ends = [Outlook(meter.quantity, end) for end in (level, last or level)]
        self.outlook = Outlook(meter.quantity, (level + last) / 2) if last else self._ends[0]
        self._atoms = atoms_of(meter.quantity)
        self._is_band, self._sharpenings = last is not None, 0
        self._fresh = len(meter.evidence.tests)
        """Tests before this one were too blunt to count as vague."""
        self._limited = False

    @property
    def tests(self) -> list[Test]:
        return self._meter.evidence.tests

    @property
    def sides(self) -> list[Test]:
        """The tests that a bracket may rest on. Those that only locate are not in the budget."""
        return [test for test in self.tests if not test.locates]

    @cached_property
    def _spread(self) -> float:
        """About how far apart the first and last quantiles are."""
        first, last = (self.outlook.pilot.quantile(end.level) for end in self._ends)
        return last - first

    def bracket(self) -> Bracket:
        most, least = (end.tail for end in self._ends)
        below = max((t for t in self.sides if t.tail.low > most), key=_threshold, default=None)
        above = min((t for t in self.sides if t.tail.high <= least), key=_threshold, default=None)
        low, high = self._meter.quantity.ends
        low, high = below.threshold if below else low, above.threshold if above else high
        if self._atoms.is_complete:
            # Only values that the quantity can take are left in.
            values = self._atoms.values
            past_low = Event(low, strict=below is not None)
            inside = values[past_low(values) & ~Event(high)(values)]
            low, high = (float(inside[0]), float(inside[-1])) if inside.size else (low, high)
        return Bracket(min(low, high), max(low, high), below, above)

    def band_end(self, later: Sequence[float], radius: float) -> float | None:
        """The last level that this one's next tests can serve, if the `later` levels crowd it."""
        bracket, outlook = self.bracket(), self.outlook
        if not later or bracket.width <= 2 * radius or outlook.on_atom:
            return None

        def within(distance: float) -> list[float]:
            last = expit(outlook.pilot.odds(outlook.guess + distance))
            return [level for level in later if level <= last]

        # A test that is near enough below is kept, and the band ends where that allows.
        end = bracket.low + _NEAR_ENOUGH * radius - self._place(bracket)[0]
        band = within(min(end, _BAND * radius) if end > 0 else _BAND * radius)
        return max(band, default=outlook.level) if within(OFFSET * radius) else None

    def narrow(self, radius: float, enough: Callable[[], bool] | None = None) -> Bracket:
        """Until the bracket is 2 * radius wide, or is `enough`, or tests can no longer tell."""
        sides = 0
        # Tests must be as sharp as for one level with this radius.
        room = radius - self._spread / (2 * OFFSET)
        for _ in range(_MOST_TESTS):
            bracket = self.bracket()
            if bracket.width <= 2 * radius or (enough is not None and enough()):
                break
            if not sides:
                self._meter.prepare(self.outlook.needs(room), self.outlook.pilot)
            gap = self.outlook.gap(room) / _SHARPENING**self._sharpenings
            place, doubt = self._place(bracket)
            vague = [t.threshold for t in self.tests[self._fresh :] if self._is_vague(t, bracket)]
            guided = (
                sides < _GUIDED_TESTS and len(vague) < 2 and bracket.low <= place <= bracket.high
            )
            if guided and doubt > _SURE * room:
                self._locate(place, doubt, room)
                sides += self._place(self.bracket())[1] > doubt / 1.3
                continue
            if self._is_band and (vague or not guided):
                break  # Each level's own search goes on from here.
            threshold: float | None = _beside(place, radius, bracket, self.outlook.on_atom)
            # A test that could not tell its side would fare no better a second time.
            if not guided or threshold in vague:
                threshold = self._halving(bracket, vague, radius)
            sides += 1
            if threshold is not None:
                self._test(threshold, gap)
            elif self._sharpenings < _MOST_SHARPENINGS and not self._limited:
                self._sharpenings += 1
                self._fresh = len(self.tests)
            else:
                break
        bracket = self.bracket()
        records = self._meter.evidence.tested
        self._meter.used += [
            r
            for t, r in zip(self.tests, records, strict=True)
            if t is bracket.below
            or t is bracket.above
            or bracket.low <= t.threshold <= bracket.high
        ]
        return bracket

    def _is_vague(self, test: Test, bracket: Bracket) -> bool:
        """Whether it was as sharp as is now asked, and still could not tell its side."""
        ends = [
            t.threshold if t else end
            for t, end in ((bracket.below, -math.inf), (bracket.above, math.inf))
        ]
        return ends[0] < test.threshold < ends[1] and not test.locates

    def _places(self) -> tuple[np.ndarray, np.ndarray]:
        """Where each test puts the quantile, and the standard deviation of that."""
        decay = self.outlook.decay
        rows = [
            (t.threshold, t.tail.value, _noise(t.tail)) for t in self.tests if 0 < t.tail.value < 1
        ]
        thresholds, values, radii = np.reshape(rows, (-1, 3)).T
        moves = logit(values) - logit(self.outlook.tail)
        doubts = radii / (values * (1 - values)) / _SDS_A_RADIUS + _SLOPE_DOUBT * np.abs(moves) * (
            1 + np.abs(moves)
        )
        return thresholds + decay * moves, decay * doubts + 1e-300

    def _measured_place(self) -> tuple[float, float] | None:
        """Where the tests together put the quantile, and the standard deviation of that."""
        places, doubts = self._places()
        if not places.size:
            return None
        weights = (doubts.min() / doubts) ** 2
        place = float(weights @ places / weights.sum())
        return place, float(doubts.min() / math.sqrt(weights.sum()))

    def _place(self, bracket: Bracket) -> tuple[float, float]:
        """Where to test next, by the pilot and the tests so far, and the doubt in that."""
        guess, doubt = self.outlook.guess, self.outlook.doubt
        if self.outlook.on_atom and bracket.low <= guess <= bracket.high:
            return guess, 0.0
        if (measured := self._measured_place()) is None:
            return guess, doubt
        place, own = measured
        if abs(place - guess) <= 3 * math.hypot(own, doubt) and doubt:
            share = own**2 / (own**2 + doubt**2)
            place, own = place + share * (guess - place), own * math.sqrt(1 - share)
        return min(max(place, bracket.low), bracket.high), own

    def _halving(self, bracket: Bracket, vague: list[float], radius: float) -> float | None:
        """The middle of the widest stretch that no test has reached, or None if all is tried."""
        low = bracket.below.threshold if bracket.below else bracket.low
        high = bracket.above.threshold if bracket.above else bracket.high
        if not vague and math.isfinite(high - low):
            return bracket.low / 2 + bracket.high / 2
        guess = min(max(self.outlook.guess, low), high)
        reached = vague or [end for end in (low, high) if math.isfinite(end)] or [guess]
        first, last = min(reached), max(reached)
        if math.isinf(low) or math.isinf(high):
            sign, edge = (-1, first) if math.isinf(low) else (1, last)
            return edge + sign * max(3 * abs(edge - self.outlook.guess), 2 * radius)
        if max(first - low, high - last) <= max(radius / 2, (last - first) / 4):
            return None
        # A vague test is near the quantile, so the next steps out from it, and no further.
        step = max(last - first, 2 * radius)
        if first - low > high - last:
            return max((low + first) / 2, first - step)
        return min((last + high) / 2, last + step)

    def _locate(self, place: float, doubt: float, radius: float) -> None:
        """Measures at the likeliest place. The slope's doubt limits what one step can gain."""
        wanted = 0.8 * _SURE * radius
        while wanted < _SLOPE_DOUBT * doubt / 1.5:
            wanted /= _SLOPE_DOUBT
        epsilon = self.outlook.rarer * min(_SDS_A_RADIUS * wanted / self.outlook.decay, 0.5)
        need = Need(tail_at(place, self.outlook.level), max(epsilon, self.outlook.gap(radius)))
        step = f"search/{len(self.tests)}"
        self._note(place, *self._meter.measure(step, need, _LOCATING_FAILURE, epsilon), True)

    def _test(self, threshold: float, gap: float) -> None:
        count, level = len(self.sides) + self._expected, self.outlook.level
        tail = self.outlook.tail
        # These shares add up to 1, however many tests there are.
        failure = self._failure * self._expected / (count * (count + 1))
        need, boundary = Need(tail_at(threshold, level), gap), tail if level >= 0.5 else 1 - tail
        step = f"search/{len(self.tests)}"
        if self._is_band:
            reading, record = self._meter.measure(step, need, failure, _BAND_SHARPNESS * gap)
        else:
            reading, record = self._meter.test(step, need, failure, boundary)
        self._note(threshold, reading, record, False)
        # Sharper tests are no use once the backend, the grid or a marginal is what limits them.
        limited = record.starved or reading.errors.total > gap
        self._limited |= limited and reading.low <= boundary <= reading.high

    def _note(self, threshold: float, reading: Reading, record: Record, locates: bool) -> None:
        tail = reading if self.outlook.level >= 0.5 else reading.mapped(1, -1)
        self.tests.append(Test(threshold, tail, locates))
        self._meter.evidence.tested.append(record)

    def reading(self, radius: float) -> Reading:
        """Where the measured probabilities cross the level, kept within `radius` of both ends.

        If the model has atoms there, it is the nearest of those.
        """
        bracket = self.bracket()
        low, high = bracket.low, bracket.high
        if math.isinf(bracket.width):
            return Reading(math.nan, low, high)
        least, most = (high - radius, low + radius) if bracket.width <= 2 * radius else (low, high)
        least, most = max(least, low), min(most, high)
        value = min(max((self._measured_place() or [low / 2 + high / 2])[0], least), most)
        atoms = self._atoms.values[(least <= self._atoms.values) & (self._atoms.values <= most)]
        if atoms.size:
            value = float(atoms[np.argmin(np.abs(atoms - value))])
        ends = [test.tail.errors for test in (bracket.below, bracket.above) if test]
        near = [t.tail.errors for t in self.tests if low <= t.threshold <= high]
        errors = max([*ends, *near], key=lambda e: e.total, default=Errors()) * (
            self.outlook.decay / self.outlook.rarer
        )
        reach = max(value - low, high - value)
        return Reading(
            value, low, high, errors * min(reach / errors.total, 1.0) if errors.total else errors
        )


def _noise(reading: Reading) -> float:
    """Neighbouring tests share most of their bias, so little of it blurs where to put the next."""
    return reading.radius - 0.7 * min(reading.errors.total, reading.radius)


def _threshold(test: Test) -> float:
    return test.threshold


def _beside(place: float, radius: float, bracket: Bracket, on_atom: bool) -> float:
    """A threshold on one side of the place, such that two tests close the bracket."""
    # An atom is the value itself, so both ends must lie within the radius of it.
    reach = (OFFSET * 1.01 if on_atom else _NEAR_ENOUGH) * radius
    if place - bracket.low <= reach:
        return min(bracket.low + 2 * OFFSET * radius, place + reach)
    if bracket.high - place <= reach:
        return max(bracket.high - 2 * OFFSET * radius, place - reach)
    return place - OFFSET * radius
