"""Value at risk, and what the pilot suggests of it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qopula.plan.estimands.base import Answer, Exhibit, Sampling, Statistic, relative_need
from qopula.plan.estimator import Estimator, Need
from qopula.plan.outcomes import outcomes
from qopula.plan.payoffs import Event, Payoff, ties
from qopula.plan.pilot.pilot import Pilot, pilot_at, tail_at
from qopula.plan.quantity import Quantity

OFFSET = 0.9
"""The two tests that close a bracket stand this share of the radius from its middle. The rest
leaves the measured probabilities room to place the value."""
_LIKELY_ATOM = 0.02
"""An atom with this share of the tail's probability bends the search's model of the tail."""
_TIED_LEVEL = 1e-8
"""Of the tail: a level this near the edge of an atom is on it, but for the rounding of floats."""
_KNOT_DOUBT = 0.005
"""In decay lengths: what joining the pilot's knots by lines may err by."""


@dataclass(frozen=True)
class Outlook:
    """The pilot's view of the quantile at a level. Nothing here bounds an answer."""

    quantity: Quantity
    level: float

    @cached_property
    def pilot(self) -> Pilot:
        return pilot_at(self.quantity, self.level)

    @cached_property
    def guess(self) -> float:
        return self.pilot.quantile(self.level)

    @cached_property
    def decay(self) -> float:
        return self.pilot.decay(self.guess)

    @property
    def rarer(self) -> float:
        return min(self.level, 1 - self.level)

    def beyond(self, threshold: float, strict: bool = True) -> float:
        return self.pilot.expectation(Payoff(Event(threshold, strict=strict)))

    @cached_property
    def _atom(self) -> float:
        """The probability of the guess itself."""
        is_atom = ties(self.pilot.atoms, self.guess).any()
        return self.beyond(self.guess, strict=False) - self.beyond(self.guess) if is_atom else 0.0

    @property
    def on_atom(self) -> bool:
        return self.pilot.enumerated or self._atom > _LIKELY_ATOM * self.rarer

    @cached_property
    def tail(self) -> float:
        """What tests compare P(Y > threshold) with: 1 - level, but for an exact tie.

        Where the level falls exactly between two atoms, no test could tell its side. The definition
        takes the lower atom, and so does a test against a slightly larger tail.
        """
        tail, listed = 1 - self.level, outcomes(self.quantity)
        if listed is None:
            return tail
        order = np.argsort(-listed.values)
        values, from_top = listed.values[order], np.cumsum(listed.weights[order])
        tails = np.r_[from_top[:-1][~ties(values[1:], values[:-1])], 1.0]
        tied = np.flatnonzero(np.abs(tails[:-1] - tail) <= _TIED_LEVEL * self.rarer)
        return tail + min(tails[tied[-1] + 1] - tail, self.rarer) / 2 if tied.size else tail

    @cached_property
    def doubt(self) -> float:
        """About the standard error of the guess."""
        share = self.pilot.doubt(tail_at(self.guess, self.level)) / self.rarer
        return self.decay * (share + _KNOT_DOUBT)

    def gap(self, radius: float) -> float:
        """How far from the level the probability should be, at a bracket's ends."""
        ends = (self.beyond(self.guess + sign * OFFSET * radius) for sign in (-1, 1))
        gap = min(abs(end - self.tail) for end in ends)
        smooth = self.rarer * min(OFFSET * radius / self.decay, 0.4)
        if self.pilot.enumerated:
            return min(max(gap, 1e-9 * self.rarer), self.rarer / 2)
        # A sample cannot tell a gap that is below its own noise.
        least = self.rarer * self.doubt / self.decay if self.on_atom else smooth / 2
        return min(max(gap, least), self.rarer / 2 if self.on_atom else 1.5 * smooth)

    def needs(self, radius: float) -> list[Need]:
        """The two tests that would close a bracket about the guess."""
        thresholds = [self.guess + sign * OFFSET * radius for sign in (-1, 1)]
        low, high = self.quantity.ends
        inside = [t for t in thresholds if low <= t < high] or [self.guess]
        return [Need(tail_at(threshold, self.level), self.gap(radius)) for threshold in inside]

    def exhibit(
        self, radius: float, threshold: float | None, tolerance: float, suffix: str = ""
    ) -> Exhibit:
        """The circuit of one test."""
        at, level = self.guess, self.level
        if threshold is None:
            need = Need(tail_at(at, level), self.gap(radius))
        else:
            at, level = (
                threshold,
                1 - pilot_at(self.quantity, 0.5).expectation(Payoff(Event(threshold))),
            )
            need = relative_need(self.quantity, tail_at(at, level), tolerance)
        offset, sign = (0.0, 1) if level >= 0.5 else (1.0, -1)
        return Exhibit(
            need, f"P({{0}} > {at:.10g})", suffix, offset, sign, provisional=threshold is None
        )


@dataclass(frozen=True)
class Quantile(Statistic):
    level: float
    search_share = 1.0

    @property
    def order(self) -> tuple[float, int]:
        return self.level, 0

    def guess(self, quantity: Quantity) -> float:
        return Outlook(quantity, self.level).guess

    def exhibits(
        self,
        quantity: Quantity,
        radius: float,
        threshold: float | None = None,
        tolerance: float = 0.0,
    ) -> list[Exhibit]:
        return [Outlook(quantity, self.level).exhibit(radius, threshold, tolerance)]

    def estimate(
        self, estimator: Estimator, radius: float, failure: float, epsilon: float | None
    ) -> Answer:
        return Answer(estimator.quantile(self.level, radius))

    def sampling(self, quantity: Quantity, radius: float) -> Sampling:
        outlook = Outlook(quantity, self.level)
        pilot, level = outlook.pilot, self.level
        if outlook.on_atom:
            ends = (outlook.beyond(outlook.guess + sign * radius) for sign in (-1, 1))
            return Sampling(pilot, [], outlook.rarer, min(abs(end - (1 - level)) for end in ends))
        # The density at a quantile is level (1 - level) over the decay length.
        factor = (1 if level >= 0.5 else -1) * outlook.decay / (level * (1 - level))
        return Sampling(pilot, [[(factor, tail_at(outlook.guess, level))]], outlook.rarer)

    def cause(self, quantity: Quantity) -> str | None:
        return (
            "the level may lie at a jump of the quantile, too near to tell on which side. Move "
            "the level a little, or report a `tvar`"
        )
