"""The largest of a random number of independent claims."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from qopula.model.arrays import Floats
from qopula.model.marginals.atoms import atoms_of
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.derived import OUTLINE, Derived, error_at
from qopula.model.marginals.discrete import constant
from qopula.model.marginals.frequency import Frequency, as_frequency, chance_of_only, real_gain
from qopula.model.marginals.scores import floats, score_of
from qopula.model.marginals.zero import ZeroInflated, with_zero


def largest(frequency: Marginal, severity: Marginal) -> Marginal:
    """The checked distribution, in its simplest form."""
    if isinstance(frequency, ZeroInflated):
        return with_zero(largest(frequency.base, severity), frequency.probability)
    count = as_frequency(frequency)
    return Largest(count, severity) if count.support[1] > 0 else constant(0.0)


@dataclass(frozen=True)
class Largest(Derived):
    """It is 0 in a year with no claim. Otherwise P(X <= x) = E[F(x)^N]."""

    frequency: Frequency
    severity: Marginal

    @property
    def parts(self) -> tuple[Marginal, ...]:
        return self.frequency, self.severity

    def _with_parts(self, parts: tuple[Marginal, ...]) -> Self:
        return replace(self, severity=parts[1])

    def _gain(self, base: Floats | float, extra: Floats) -> Floats:
        return real_gain(self.frequency, floats(base), extra)

    def score(self, losses: Floats) -> Floats:
        scores, none = self.severity.score(losses), chance_of_only(self.frequency, 0.0)
        below, above = special.ndtr(scores), special.ndtr(-scores)
        is_past = floats(losses) >= 0
        return score_of(
            self._gain(0.0, below) + none * is_past, self._gain(below, above) + none * ~is_past
        )

    def _outline(self) -> Floats:
        return self.severity.quantile(OUTLINE)

    def _atom_values(self) -> Floats:
        return np.append(atoms_of(self.severity).values, 0.0)

    def _inherited_error(self, scores: Floats) -> Floats:
        losses = self.quantile(scores)
        below, error = special.ndtr(self.severity.score(losses)), error_at(self.severity, losses)
        return self._gain(np.minimum(below, 1 - error), error)

    @property
    def is_discrete(self) -> bool:
        return self.severity.is_discrete

    @property
    def support(self) -> tuple[float, float]:
        low, high = self.severity.support
        return (low, high) if self.frequency.support[0] > 0 else (min(low, 0.0), max(high, 0.0))

    @cached_property
    def tail_index(self) -> tuple[float, float]:
        """The lower tail needs every claim to be low, so the years with the fewest decide it."""
        lower, upper = self.severity.tail_index
        if math.isinf(lower):
            return lower, upper
        counts = atoms_of(self.frequency).values
        return lower * float(counts[counts > 0].min(initial=math.inf)), upper

    def describe(self) -> str:
        return f"largest of {self.frequency.describe()} claims, each {self.severity.describe()}"

    def source(self) -> str | None:
        frequency, severity = self.frequency.source(), self.severity.source()
        arguments = f'frequency = {frequency}, severity = {severity}, take = "max"'
        return frequency and severity and f"compound({arguments})"
