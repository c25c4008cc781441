"""A statistic of a quantity: what it needs measured, and how finely."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from qopula.model.arrays import Floats
from qopula.plan.estimator import Estimator, Need, Reading
from qopula.plan.payoffs import Payoff
from qopula.plan.pilot.exploration import farthest_share
from qopula.plan.pilot.pilot import Pilot, draw_pilot
from qopula.plan.quantity import Quantity, Scenarios

_NEAR_ZERO = 0.1
"""A value below this share of the quantity's spread is held to that share instead."""
_BEYOND_REACH = 0.02
"""Of the tolerance, what the outermost probes may bring before the tail beyond them is in doubt."""
TOO_HEAVY = (
    "a tail is so heavy that some of its mean lies beyond any grid. Cap the loss with `min`, or "
    "report a `var`"
)


@dataclass(frozen=True)
class Answer:
    whole: Reading
    parts: Mapping[str, Reading] = field(default_factory=dict)


@dataclass(frozen=True)
class Exhibit:
    """A circuit that `compile` writes: offset + sign * the need's expectation is what it `encodes`.

    `encodes` may name the quantity as {0}; if it is None, the circuit gives the statistic itself.
    A `provisional` circuit holds a planning value for the VaR.
    """

    need: Need
    encodes: str | None = None
    suffix: str = ""
    offset: float = 0.0
    sign: int = 1
    risk: str | None = None
    provisional: bool = False


@dataclass(frozen=True, eq=False)
class Sampling:
    """How classical Monte Carlo would fare: its error is that of the mean of each of `influences`.

    Each is a sum of factors times payoffs, and `pilot` is dense where those are made. A sample
    must see an event of chance `rarer`, and for a quantile on an atom, tell the level from
    probabilities that are `gap` away. `moments` has the signs of the tails whose variance matters.
    """

    pilot: Pilot
    influences: Sequence[Sequence[tuple[float, Payoff]]]
    rarer: float = 1.0
    gap: float | None = None
    moments: tuple[int, ...] = ()


class Statistic(ABC):
    """Instances are values: equal statistics of one quantity are measured once."""

    search_share: ClassVar[float] = 0.0
    """Of its chance to miss, what goes to the tests of the VaR search."""
    pinnable: ClassVar[bool] = False
    """Whether `set epsilon` fixes its error of estimation."""

    @property
    def order(self) -> tuple[float, int]:
        """Statistics are answered in this order, so that each can be held above the lesser."""
        return 0.0, 0

    @abstractmethod
    def guess(self, quantity: Quantity) -> float:
        """The pilot's value. It sizes the work, and is never reported."""

    def of_constant(self, value: float) -> float:
        return value

    def scale(self, quantity: Quantity, value: float) -> float:
        """What the tolerance is a share of, if the statistic has this value."""
        outline = draw_pilot(quantity)
        # A remote layer's mean is small beside its spread, yet is no accident of cancellation.
        size = float(outline.scenarios.weights @ np.abs(outline.scenarios.values))
        return max(abs(value), _NEAR_ZERO * min(outline.spread, size)) or self._least_scale(
            quantity
        )

    def _least_scale(self, quantity: Quantity) -> float:
        """For a quantity that is all but always zero."""
        far = draw_pilot(quantity, (Payoff.excess(0.0), Payoff.excess(0.0, -1))).scenarios
        return float(far.weights @ np.abs(far.values)) or 1e-7

    @abstractmethod
    def exhibits(
        self,
        quantity: Quantity,
        radius: float,
        threshold: float | None = None,
        tolerance: float = 0.0,
    ) -> list[Exhibit]:
        """Its main circuits. A `threshold` stands in for the VaR, to a relative `tolerance`."""

    @abstractmethod
    def estimate(
        self, estimator: Estimator, radius: float, failure: float, epsilon: float | None
    ) -> Answer:
        """Aims at an interval of +-radius that misses with probability `failure` at most."""

    @abstractmethod
    def sampling(self, quantity: Quantity, radius: float) -> Sampling: ...

    def doubts(self, quantity: Quantity, radius: float, tolerance: float) -> list[str]:
        """What no finite interval can cover."""
        payoffs = [exhibit.need.payoff for exhibit in self.exhibits(quantity, radius)]
        heavy = any(
            p.amount and farthest_share(quantity, p) > _BEYOND_REACH * tolerance for p in payoffs
        )
        return [TOO_HEAVY] if heavy else []

    def opened(self, answer: Answer, quantity: Quantity) -> Answer:
        """The answer as it stands if a far tail may hold any part of the mean."""
        return answer

    def cause(self, quantity: Quantity) -> str | None:
        """Why it would miss its tolerance though the circuits were fine enough."""
        return None


@dataclass(frozen=True)
class Estimand:
    quantity: Quantity
    statistic: Statistic


def relative_need(quantity: Quantity, payoff: Payoff, tolerance: float) -> Need:
    """The payoff's expectation, to a share of itself."""
    size = abs(draw_pilot(quantity, (payoff,)).expectation(payoff))
    return Need(payoff, tolerance * (size or 1e-12))


def weighted_mean(scenarios: Scenarios, values: Floats, where: NDArray[np.bool_]) -> float:
    weights = scenarios.weights * where
    return float(weights @ values / weights.sum()) if weights.any() else 0.0
