"""The probability of an event, measured on whichever side is the rarer."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from qopula.model.generated.user_circuit import SAMPLE_SHOTS
from qopula.plan.estimands.base import Answer, Exhibit, Sampling, Statistic
from qopula.plan.estimator import Errors, Estimator, Need, Reading
from qopula.plan.outcomes import atoms_of, has_no_atoms
from qopula.plan.payoffs import Event, Payoff
from qopula.plan.pilot.pilot import Pilot, draw_pilot
from qopula.plan.quantity import Quantity

_UNSEEN = 1e-12
"""An event that no scenario reaches is measured as if it had this probability."""


@dataclass(frozen=True)
class Chance(Statistic):
    event: Event
    pinnable = True

    def _rarer(self, quantity: Quantity) -> tuple[Payoff, bool]:
        """The rarer side, and whether that is the opposite of the event."""
        flipped = Payoff(self.event).mean(quantity, draw_pilot(quantity).scenarios) > 0.5
        return Payoff(replace(self.event, upper=self.event.upper != flipped)), flipped

    def _pilot(self, quantity: Quantity) -> Pilot:
        return draw_pilot(quantity, (self._rarer(quantity)[0],))

    def _impossible(self, quantity: Quantity) -> bool:
        """Whether the rarer side lies outside the supports."""
        event, atoms = self._rarer(quantity)[0].event, atoms_of(quantity)
        assert event is not None
        if atoms.is_complete:
            return not event(atoms.values).any()
        only_an_end = event.threshold == quantity.ends[event.upper] and has_no_atoms(quantity)
        return only_an_end or not event(np.array(quantity.ends)).any()

    def _escapes(self, quantity: Quantity) -> bool:
        """Whether the rarer side may happen, though no scenario reaches it."""
        seen = self._pilot(quantity).expectation(self._rarer(quantity)[0])
        return not (seen or self._impossible(quantity))

    def guess(self, quantity: Quantity) -> float:
        payoff, flipped = self._rarer(quantity)
        rarer = self._pilot(quantity).expectation(payoff)
        if quantity.is_opaque:  # Its shots say nothing of rarer events. Later rounds do.
            rarer = max(rarer, 1 / SAMPLE_SHOTS)
        return 1 - rarer if flipped else rarer

    def of_constant(self, value: float) -> float:
        return float(self.event(np.array(value)))

    def scale(self, quantity: Quantity, value: float) -> float:
        rarer = min(value, 1 - value)
        if value == 1:  # The rarer side is below a float's precision.
            rarer = self._pilot(quantity).expectation(self._rarer(quantity)[0])
        return rarer or _UNSEEN

    def exhibits(
        self,
        quantity: Quantity,
        radius: float,
        threshold: float | None = None,
        tolerance: float = 0.0,
    ) -> list[Exhibit]:
        payoff, flipped = self._rarer(quantity)
        return [Exhibit(Need(payoff, radius), offset=float(flipped), sign=-1 if flipped else 1)]

    def estimate(
        self, estimator: Estimator, radius: float, failure: float, epsilon: float | None
    ) -> Answer:
        (exhibit,) = self.exhibits(estimator.quantity, radius)
        rarer = Reading.exact(0.0)
        if not self._impossible(estimator.quantity):
            rarer = estimator.expect("chance", exhibit.need, failure, epsilon)
        if self._escapes(estimator.quantity):
            # No circuit was shaped for it. All that is known is that a plain sample missed it.
            bound = -math.log(failure) / len(draw_pilot(estimator.quantity).scenarios)
            rarer += Reading(0.0, 0.0, bound, Errors(grid=bound))
        return Answer(rarer.mapped(exhibit.offset, exhibit.sign))

    def sampling(self, quantity: Quantity, radius: float) -> Sampling:
        pilot, (exhibit,) = self._pilot(quantity), self.exhibits(quantity, radius)
        payoff = exhibit.need.payoff
        return Sampling(pilot, [[(exhibit.sign, payoff)]], pilot.expectation(payoff))

    def doubts(self, quantity: Quantity, radius: float, tolerance: float) -> list[str]:
        if not self._escapes(quantity):
            return []
        return ["the event is too rare to measure to a share of its own probability"]
