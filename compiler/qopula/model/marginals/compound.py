"""The sum of a random number of independent claims."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from qopula.model.family import ArgumentError
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.computed import Computed, Law
from qopula.model.marginals.discrete import Discrete, constant
from qopula.model.marginals.frequency import Frequency, as_frequency
from qopula.model.marginals.sums.law import RandomSum
from qopula.model.marginals.table import FINEST, tail_of
from qopula.model.marginals.zero import ZeroInflated, with_zero

MOST_CLAIMS = 1e7
"""Rounding grows with the number of claims, and here it nears the accuracy that is aimed for."""

_MOST_CELLS = 1 << 19
_USUAL_SCORES = np.linspace(-4.5, 4.5, 2001)
"""Where `refined` looks. A kink or a small atom further out is not worth a finer grid."""


def compound(frequency: Marginal, severity: Marginal) -> Marginal:
    """The checked compound distribution, in its simplest form."""
    if isinstance(frequency, ZeroInflated):
        return with_zero(compound(frequency.base, severity), frequency.probability)
    count = as_frequency(frequency)
    if count.mean > MOST_CLAIMS:
        raise ArgumentError(
            f"the frequency's mean is {count.mean:g} claims; the limit is {MOST_CLAIMS:,.0f}",
            "frequency",
            "model the small claims' total as a gamma or lognormal risk",
        )
    if count.support[1] == 0 or severity.support == (0, 0):
        return constant(0.0)
    if count.support[1] == 1:
        return with_zero(severity, 1 - count.mean)
    return Compound(count, severity)


@dataclass(frozen=True)
class Compound(Computed):
    """`accuracy` is the relative error aimed for in tail probabilities, on grids of up to
    `most_cells` cells. Only beside a kink or a small atom are so many needed."""

    frequency: Frequency
    severity: Marginal
    accuracy: float = 1e-5
    most_cells: int = 1 << 16

    def _compute(self) -> Law:
        return RandomSum(self.frequency, self.severity).law(self.accuracy, self.most_cells)

    def refined(self, accuracy: float) -> Marginal:
        accuracy = max(accuracy, FINEST)
        errors = self.probability_error(_USUAL_SCORES) / tail_of(_USUAL_SCORES)
        excess = float(errors.max()) / accuracy
        if excess <= 1:
            return self
        finer = replace(
            self,
            severity=self.severity.refined(accuracy / 100 / math.sqrt(1 + self.frequency.mean)),
            accuracy=min(self.accuracy, accuracy / 2),
            most_cells=min(self.most_cells << math.ceil(math.log2(excess)), _MOST_CELLS),
        )
        return self if finer == self else finer

    @property
    def is_discrete(self) -> bool:
        return self.severity.is_discrete and isinstance(self.law, Discrete)

    @property
    def parts(self) -> tuple[Marginal, ...]:
        return self.frequency, self.severity

    @property
    def support(self) -> tuple[float, float]:
        corners = [
            n * x if n and x else 0.0 for n in self.frequency.support for x in self.severity.support
        ]
        return min(corners), max(corners)

    @property
    def tail_index(self) -> tuple[float, float]:
        return self.severity.tail_index

    @property
    def mean(self) -> float:
        return self.frequency.mean * self.severity.mean

    @property
    def sd(self) -> float:
        if math.isinf(self.severity.sd):
            return math.inf
        within = math.sqrt(self.frequency.mean) * self.severity.sd
        return math.hypot(within, self.frequency.sd * self.severity.mean)

    def describe(self) -> str:
        return f"compound of {self.frequency.describe()} claims, each {self.severity.describe()}"

    def source(self) -> str | None:
        frequency, severity = self.frequency.source(), self.severity.source()
        return (
            frequency and severity and f"compound(frequency = {frequency}, severity = {severity})"
        )
