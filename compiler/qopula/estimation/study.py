"""All the statistics of one quantity, answered from one body of evidence."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from qopula.estimation import tail
from qopula.estimation.meter import Evidence, Gauge, Meter, Planner, Record, Stage
from qopula.estimation.search import Search
from qopula.plan.estimands.base import Answer, Statistic
from qopula.plan.estimator import Reading, Test
from qopula.plan.quantity import Quantity
from qopula_runtime.errors import Stopped

_TESTS_A_LEVEL = 2
"""One on each side of the quantile."""
_ALIKE = 0.1
"""Levels whose radii differ by more than this share would waste a bracket that they shared."""


@dataclass(frozen=True)
class Request:
    """A statistic, to within `radius`. Its `owner` pays for whatever is not yet known."""

    statistic: Statistic
    radius: float
    failure: float
    owner: str
    epsilon: float | None = None


@dataclass(frozen=True, eq=False)
class Finding:
    """An answer, the estimations that it rests on, and the tests made for it."""

    answer: Answer
    records: tuple[Record, ...] = ()
    tests: tuple[Test, ...] = ()
    stopped: str | None = None


class Study(Meter):
    """The estimator that statistics are given. Ask it for levels in rising order."""

    def __init__(
        self,
        quantity: Quantity,
        planner: Planner,
        gauge: Gauge,
        stage: Stage,
        label: str,
        evidence: Evidence,
        requests: Sequence[Request] = (),
    ) -> None:
        super().__init__(quantity, planner, gauge, stage, label, evidence)
        searching = [r for r in requests if r.statistic.search_share]
        self._failure = min((r.failure * r.statistic.search_share for r in searching), default=0.0)
        self._expected = _TESTS_A_LEVEL * len({r.statistic.order for r in searching}) + 1
        self._radii = {
            r.statistic.order[0]: r.radius for r in searching if r.statistic.search_share == 1
        }
        """Of the quantiles that will be asked for, by level."""
        self._quantiles: dict[float, Reading] = {}
        self._tail_means: dict[float, Reading] = {}

    def _search(self, level: float, last: float | None = None) -> Search:
        return Search(self, level, self._failure, self._expected, last)

    def quantile(self, level: float, radius: float) -> Reading:
        search = self._search(level)
        later = {
            at: own
            for at, own in self._radii.items()
            if at > level and math.isclose(own, radius, rel_tol=_ALIKE)
        }
        if last := search.band_end(list(later), radius):
            radii = [own for at, own in later.items() if at <= last]
            self._search(level, last).narrow(min([radius, *radii]))
        search.narrow(radius)
        found = _not_below(
            search.reading(radius), [r for at, r in self._quantiles.items() if at < level]
        )
        self._quantiles[level] = found
        return found

    def tail_mean(self, level: float, radius: float, failure: float) -> Reading:
        if level not in self._tail_means or self._tail_means[level].radius > radius:
            found = tail.tail_mean(self, self._search(level), radius, failure)
            lesser = [
                r
                for known in (self._quantiles, self._tail_means)
                for at, r in known.items()
                if at <= level
            ]
            self._tail_means[level] = _not_below(found, lesser)
        return self._tail_means[level]

    def shares(self, level: float, radius: float, failure: float) -> dict[str, Reading]:
        return tail.shares(self, self._search(level), radius, failure)

    def answer(self, request: Request) -> Finding:
        self.owner, self.used, first = request.owner, [], len(self.evidence.tests)
        try:
            answer = request.statistic.estimate(
                self, request.radius, request.failure, request.epsilon
            )
        except Stopped as stop:
            return Finding(
                Answer(Reading.unknown()),
                tuple(self.used),
                tuple(self.evidence.tests[first:]),
                str(stop),
            )
        pairs = zip(self.evidence.tests, self.evidence.tested, strict=True)
        tests = [
            test for k, (test, record) in enumerate(pairs) if k >= first or record in self.used
        ]
        return Finding(answer, tuple(self.used), tuple(tests))


def _not_below(reading: Reading, lesser: Sequence[Reading]) -> Reading:
    """For a statistic that is at least as great as those."""
    known = [other for other in lesser if not math.isnan(other.value)]
    if not known or math.isnan(reading.value):
        return reading
    value = max(reading.value, *(other.value for other in known))
    low = max(reading.low, *(other.low for other in known))
    return replace(reading, value=value, low=low, high=max(reading.high, value))
