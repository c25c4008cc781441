"""What statistics and stage 1 ask of whatever measures expectations, and what they get back."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

from qopula.plan.payoffs import Payoff
from qopula.plan.pilot.pilot import Pilot
from qopula.plan.quantity import Quantity

MARGINALS_SHARE = 0.36
"""Of an expectation's error, what all its estimated marginals may take. Stage 1 takes most of the
queries, so it gets as much as the tests of the VaR search can spare."""


@dataclass(frozen=True)
class Errors:
    """The parts of a radius that more shots would not remove. `marginals` is by risk."""

    grid: float = 0.0
    rounding: float = 0.0
    marginals: Mapping[str, float] = field(default_factory=dict)
    synthesis: float = 0.0

    @property
    def total(self) -> float:
        return self.grid + self.rounding + self.synthesis + sum(self.marginals.values())

    def __add__(self, other: Errors) -> Errors:
        names = {**self.marginals, **other.marginals}
        both = {n: self.marginals.get(n, 0.0) + other.marginals.get(n, 0.0) for n in names}
        synthesis = self.synthesis + other.synthesis
        return Errors(self.grid + other.grid, self.rounding + other.rounding, both, synthesis)

    def __mul__(self, factor: float) -> Errors:
        size = abs(factor)
        marginals = {name: size * error for name, error in self.marginals.items()}
        return Errors(size * self.grid, size * self.rounding, marginals, size * self.synthesis)


@dataclass(frozen=True)
class Reading:
    """A value of the model as written, and an interval that covers every source of error."""

    value: float
    low: float
    high: float
    errors: Errors = field(default_factory=Errors)

    @classmethod
    def exact(cls, value: float) -> Reading:
        return cls(value, value, value)

    @classmethod
    def unknown(cls) -> Reading:
        return cls(math.nan, -math.inf, math.inf)

    @property
    def radius(self) -> float:
        return (
            math.inf
            if math.isnan(self.value)
            else max(self.value - self.low, self.high - self.value)
        )

    def mapped(self, offset: float, factor: float = 1.0) -> Reading:
        value, *ends = (offset + factor * x for x in (self.value, self.low, self.high))
        return Reading(value, min(ends), max(ends), self.errors * factor)

    def __add__(self, other: Reading) -> Reading:
        ends = self.low + other.low, self.high + other.high
        return Reading(self.value + other.value, *ends, self.errors + other.errors)

    def opened(self, below: bool, above: bool) -> Reading:
        """With no bound on these sides."""
        low, high = -math.inf if below else self.low, math.inf if above else self.high
        return Reading(
            self.value, low, high, self.errors + Errors(math.inf if below or above else 0)
        )

    def within(self, low: float, high: float) -> Reading:
        """For a value that is known to lie between these."""
        value, *ends = (min(max(x, low), high) for x in (self.value, self.low, self.high))
        return replace(self, value=value, low=ends[0], high=ends[1])


@dataclass(frozen=True)
class Need:
    """An expectation, and all the error that it may have."""

    payoff: Payoff
    allowed: float


@dataclass(frozen=True)
class Test:
    """A measured P(Y > threshold). One that `locates` was not made to tell a side of the level."""

    threshold: float
    tail: Reading
    locates: bool = False


class Estimator(Protocol):
    """Measures one quantity: on a backend, or on paper to count what that would cost.

    Every `failure` is the chance that the interval may miss. Evidence is kept, so nothing is
    measured twice.
    """

    @property
    def quantity(self) -> Quantity: ...

    def prepare(self, needs: Sequence[Need], pilot: Pilot | None = None) -> object:
        """Plan one discretisation for all of these."""

    def expect(
        self,
        step: str,
        need: Need,
        failure: float,
        epsilon: float | None = None,
        gate: str = "payoff",
    ) -> Reading:
        """`epsilon` pins the error of estimation. `gate` names the flag's gate."""

    def quantile(self, level: float, radius: float) -> Reading:
        """It never falls as the level rises."""

    def tail_mean(self, level: float, radius: float, failure: float) -> Reading:
        """It is never below the quantile."""

    def shares(self, level: float, radius: float, failure: float) -> dict[str, Reading]:
        """The mean of each of the quantity's parts in its tail."""
