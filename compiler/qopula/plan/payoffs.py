"""What one circuit measures: the expectation of an amount, on an event of the quantity."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from qopula.model.arrays import Floats
from qopula.plan.quantity import WHOLE, Quantity, Scenarios

TIE = 1e-11
"""Numbers this close, relatively, are equal: 0.1 + 0.2 does not exceed 0.3."""


def ties(values: Floats, threshold: Floats | float) -> NDArray[np.bool_]:
    return np.abs(values - threshold) <= TIE * np.abs(threshold)


@dataclass(frozen=True)
class Event:
    """Y > threshold, or Y >= threshold where not `strict`. Where not `upper`, its opposite."""

    threshold: float
    upper: bool = True
    strict: bool = True

    def __call__(self, values: Floats) -> NDArray[np.bool_]:
        margin = TIE * abs(self.threshold)
        beyond = (
            values > self.threshold + margin if self.strict else values >= self.threshold - margin
        )
        return beyond if self.upper else ~beyond

    @property
    def sign(self) -> int:
        return 1 if self.upper else -1


class Amount(Protocol):
    """A function of the quantity or of one of its parts, which is seldom if ever negative."""

    @property
    def part(self) -> str: ...

    def __call__(self, values: Floats) -> Floats: ...


@dataclass(frozen=True)
class Distance:
    """How far the part lies above `base`, or with a `sign` of -1, below it, up to `limit`."""

    base: float
    sign: int = 1
    part: str = WHOLE
    limit: float = math.inf

    def __call__(self, values: Floats) -> Floats:
        return np.minimum(self.sign * (values - self.base), self.limit)


@dataclass(frozen=True)
class Payoff:
    """`amount`, or 1 without one, where `event` holds; 0 elsewhere.

    A circuit cuts a negative amount off at 0. What that loses is part of its error.
    """

    event: Event | None = None
    amount: Amount | None = None

    @classmethod
    def excess(cls, base: float, sign: int = 1, limit: float = math.inf) -> Payoff:
        """(Y - base)+, or with a `sign` of -1, (base - Y)+, up to `limit`."""
        return cls(Event(base, sign > 0), Distance(base, sign, WHOLE, limit))

    def moved(self, threshold: float) -> Payoff:
        """With its event at another threshold. An excess is then one over that."""
        assert self.event is not None
        amount = self.amount
        if isinstance(amount, Distance) and not self.jumps:
            amount = replace(amount, base=threshold)
        return Payoff(replace(self.event, threshold=threshold), amount)

    @property
    def jumps(self) -> bool:
        """Whether it is discontinuous where its event begins."""
        event, amount = self.event, self.amount
        if event is None or not isinstance(amount, Distance):
            return event is not None
        return (amount.base, amount.sign, amount.part) != (event.threshold, event.sign, WHOLE)

    @property
    def part(self) -> str:
        return self.amount.part if self.amount else WHOLE

    def __call__(self, values: Floats, parts: Floats | None = None) -> Floats:
        """For these values of the quantity, and of the amount's part if that is another."""
        paid = np.ones(np.shape(values))
        if self.amount:
            paid = self.amount(values if parts is None else parts)
        return np.where(self.event(values), paid, 0.0) if self.event else paid

    def on(self, quantity: Quantity, scenarios: Scenarios) -> Floats:
        return self(scenarios.values, quantity.amount(scenarios, self.part))

    def mean(self, quantity: Quantity, scenarios: Scenarios) -> float:
        return float(scenarios.weights @ self.on(quantity, scenarios))
