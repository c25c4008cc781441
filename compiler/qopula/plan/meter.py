"""Reads a payoff's expectation from the amplitude of its circuit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from qopula.datapath.nodes import Flag
from qopula.plan.payoff import Encoding, Payoff
from qopula_runtime.estimators.base import Estimate, Goal

_ROUNDING_SHARE = 0.15

Estimator = Callable[[str, Flag, Goal], Estimate]
"""Estimates P(flag = 1) for the step with this label."""


@dataclass(frozen=True)
class Reading:
    """An expectation and its interval. `rounding` is the part due to the flag's own error."""

    value: float
    low: float
    high: float
    rounding: float = 0.0

    def mapped(self, offset: float, factor: float = 1.0) -> Reading:
        value, *ends = (offset + factor * x for x in (self.value, self.low, self.high))
        return Reading(value, min(ends), max(ends), abs(factor) * self.rounding)


@dataclass(frozen=True)
class Meter:
    """The estimator runs circuits on a backend, or only counts what that would cost."""

    label: str
    encoding: Encoding
    estimator: Estimator

    def read(
        self,
        step: str,
        payoff: Payoff,
        epsilon: float,
        failure: float,
        boundary: float | None = None,
    ) -> Reading:
        """To within `epsilon`, or only until the interval leaves `boundary` out."""
        if payoff.amount is not None and payoff.base >= self.encoding.limits(payoff.amount)[1]:
            return Reading(0.0, 0.0, 0.0)  # The register cannot hold more than the base.
        encoded = self.encoding.encode(payoff, _ROUNDING_SHARE * epsilon)
        scale, error = encoded.scale, encoded.error
        if boundary is not None:
            # The flag's own error must not leave the boundary inside once the test has stopped.
            boundary = (
                boundary + (error if scale * encoded.amplitude > boundary else -error)
            ) / scale
        accuracy = min(max(max(epsilon - error, epsilon / 2) / scale, 1e-30), 0.25)
        goal = Goal(accuracy, failure, boundary, encoded.amplitude)
        found = self.estimator(f"{self.label}/{step}", encoded.flag, goal)
        low = max(scale * found.low - error, 0.0)
        return Reading(scale * found.value, low, scale * found.high + error, error)
