"""The VaR search: bisection by tests that stop as soon as their side is known."""

from __future__ import annotations

import math
from dataclasses import dataclass

from qopula.plan.meter import Meter, Reading
from qopula.plan.payoff import Payoff
from qopula.plan.survey import Survey

_MOST_TESTS = 90
_MOST_SHARPENINGS = 8
_SHARPENING = 2
_SHARPNESS = 0.3
"""A test's accuracy, as a share of the change in probability across the bracket's radius."""


@dataclass(frozen=True)
class Probe:
    """A measured P(Y > threshold)."""

    threshold: float
    tail: Reading


class VarSearch:
    """Holds a bracket `low` <= VaR <= `high` that only measured counts ever narrow.

    The pilot suggests where the first tests go, and how sharp a test must be.
    """

    def __init__(self, survey: Survey, meter: Meter, failure: float) -> None:
        self._survey, self._meter, self._failure = survey, meter, failure
        self._encoding = meter.encoding
        self.low, self.high = meter.encoding.limits()
        self.tests: list[Probe] = []
        self.tail = 1 - survey.level
        self._rarer = min(survey.level, self.tail)
        self._sharpenings = 0
        self._capped = False
        self._vague: list[float] = []
        self._boundary, self._gap = self._look_at_atom()

    def _look_at_atom(self) -> tuple[float, float]:
        """Where the level falls exactly between two atoms, no test could tell its side.

        The definition takes the lower atom, and so does a test against a slightly larger tail.
        """
        scenarios = self._encoding.scenarios
        var = scenarios.quantile(self._survey.level)
        beyond = float(scenarios.weights @ Payoff(low=var).values(scenarios))
        atom = float(scenarios.weights @ Payoff(low=var, strict=False).values(scenarios)) - beyond
        if abs(beyond - self.tail) <= 1e-8 * self._rarer:
            return self.tail + min(atom, self._rarer) / 2, atom / 4
        return self.tail, math.inf

    def read_tail(
        self,
        step: str,
        threshold: float,
        epsilon: float,
        failure: float,
        boundary: float | None = None,
    ) -> Reading:
        """P(Y > threshold), through whichever side is the rarer."""
        if self.tail <= 0.5:
            return self._meter.read(step, Payoff(low=threshold), epsilon, failure, boundary)
        boundary = None if boundary is None else 1 - boundary
        return self._meter.read(step, Payoff(high=threshold), epsilon, failure, boundary).mapped(
            1, -1
        )

    def narrow(self, radius: float, rough: bool = False) -> None:
        """Until the bracket is 2 * radius wide at most, or tests can no longer tell.

        Unless a `rough` answer will do, it goes on to single out an atom, and sharpens tests that
        were too close to call.
        """
        radius = max(radius, 1e-12 * max(abs(self.low), abs(self.high)))
        epsilon = min(_SHARPNESS * self._rarer * min(radius / self._survey.decay, 0.3), self._gap)
        if not self.tests:
            self._enclose(radius, epsilon)
        self._vague = []
        while self.low < self.high and len(self.tests) < _MOST_TESTS:
            settled = rough or self._vague or not self._survey.on_atom
            if self.high - self.low <= 2 * radius and settled:
                return
            threshold = self._next(radius)
            if threshold is not None:
                self._test(threshold, epsilon / _SHARPENING**self._sharpenings)
            elif self._can_sharpen and not rough:
                self._sharpenings += 1
                self._vague = []
            else:
                return

    def _enclose(self, radius: float, epsilon: float) -> None:
        """Test either side of the pilot's guess, and further out for as long as that fails."""
        for sign, first in ((-1, 2.6), (1, 4.2)):
            stride = first * radius
            while len(self.tests) < _MOST_TESTS // 3:
                target = self._survey.threshold + sign * stride
                threshold = self._encoding.at_or_below(target)
                if target >= self.high if sign > 0 else target < self.low:
                    break
                if self.low <= threshold < self.high and threshold not in self._vague:
                    self._test(threshold, epsilon)
                stride *= 4

    def _next(self, radius: float) -> float | None:
        """The middle of the bracket, or, after a test too close to call, a point either side."""
        vague = [t for t in self._vague if self.low <= t < self.high]
        if not vague:
            return self._within(self.low / 2 + self.high / 2)
        first, last = min(vague), max(vague)
        if last - first > radius:
            if self._can_sharpen:
                return None
            targets = [self.low / 2 + first / 2, last / 2 + self.high / 2]
            open_sides = [first - self.low > radius, self.high - last > radius]
        else:
            centre = first / 2 + last / 2
            targets = [centre - 0.95 * radius, centre + 0.95 * radius]
            open_sides = [self.low < centre - radius, self.high > centre + radius]
        for target, is_open in zip(targets, open_sides, strict=True):
            threshold = self._within(target)
            if threshold in vague and target > last:
                threshold = self._within(self._encoding.next_above(last))
            if is_open and threshold not in vague:
                return threshold
        return None

    def _within(self, target: float) -> float:
        threshold = max(self._encoding.at_or_below(target), self.low)
        return threshold if threshold < self.high else self.low

    def _test(self, threshold: float, epsilon: float) -> None:
        count = len(self.tests)
        # These shares add up to 1, however many tests there are.
        failure = self._failure * 6 / ((count + 6) * (count + 7))
        tail = self.read_tail(f"search/{count}", threshold, epsilon, failure, self._boundary)
        self.tests.append(Probe(threshold, tail))
        if tail.low > self._boundary:
            self.low = min(self._encoding.next_above(threshold), self.high)
        elif tail.high <= self._boundary:
            self.high = threshold
        else:
            self._vague.append(threshold)
            self._capped |= tail.high - tail.low > 6 * epsilon

    @property
    def _can_sharpen(self) -> bool:
        """Not once a test has come back far wider than was asked: the backend is at a limit."""
        return self._sharpenings < _MOST_SHARPENINGS and not self._capped

    def value(self, radius: float) -> float:
        """Where the measured tail probabilities cross the level, kept central in the bracket."""
        below = [t for t in self.tests if t.threshold < self.low and t.tail.low > self._boundary]
        above = [t for t in self.tests if t.threshold == self.high]
        value = self.low / 2 + self.high / 2
        if self._survey.on_atom and self._vague:
            return max(min(min(self._vague), self.high), self.low)
        if below and above and self.high - self.low <= 2 * radius:
            left, right = max(below, key=lambda test: test.threshold), above[-1]
            share = (left.tail.value - self.tail) / (left.tail.value - right.tail.value or 1.0)
            crossing = left.threshold + share * (right.threshold - left.threshold)
            value = min(max(crossing, self.high - radius, self.low), self.low + radius, self.high)
        return value
