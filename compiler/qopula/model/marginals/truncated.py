"""A loss that is conditioned to lie in a range."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from qopula.model.arrays import Floats
from qopula.model.family import literal
from qopula.model.marginals.atoms import atoms_of, just_below
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.derived import OUTLINE, Derived, error_at
from qopula.model.marginals.scores import LIMIT, floats, mass_between, score_of
from qopula.model.marginals.table import tail_of

LEAST_MASS = 1e-100
"""A range less likely than this would leave no room for a tail of its own."""

_ROUNDING = 1e-15
"""The relative error of the probability at an end, which is subtracted from those near it."""


@dataclass(frozen=True)
class Truncated(Derived):
    """`base`, given that low <= X <= high."""

    base: Marginal
    low: float = -math.inf
    high: float = math.inf

    @property
    def parts(self) -> tuple[Marginal, ...]:
        return (self.base,)

    def _with_parts(self, parts: tuple[Marginal, ...]) -> Self:
        return replace(self, base=parts[0])

    @cached_property
    def _cuts(self) -> Floats:
        return np.append(just_below(floats(self.low)), self.high)

    @cached_property
    def _ends(self) -> Floats:
        is_open = np.isinf(self._cuts)
        return np.where(is_open, self._cuts, self.base.score(np.where(is_open, 0, self._cuts)))

    @property
    def mass(self) -> float:
        """The probability of the range."""
        return float(mass_between(*self._ends))

    def score(self, losses: Floats) -> Floats:
        first, last = self._ends
        inner = np.where(floats(losses) < self.low, first, self.base.score(losses))
        inner = np.where(floats(losses) >= self.high, last, np.clip(inner, first, last))
        below, above = mass_between(first, inner), mass_between(inner, last)
        return score_of(below / self.mass, above / self.mass)

    def _inner(self, scores: Floats) -> Floats:
        below = special.ndtr(self._ends[0]) + self.mass * special.ndtr(scores)
        above = special.ndtr(-self._ends[1]) + self.mass * special.ndtr(-scores)
        return np.clip(score_of(below, above), -LIMIT, LIMIT)

    @property
    def _is_traced(self) -> bool:
        return False

    def _between_atoms(self, scores: Floats) -> Floats:
        return np.clip(self.base.quantile(self._inner(scores)), self.low, self.high)

    def _outline(self) -> Floats:
        return self._between_atoms(OUTLINE)

    def _atom_values(self) -> Floats:
        return atoms_of(self.base).values

    def _inherited_error(self, scores: Floats) -> Floats:
        cuts = np.where(np.isfinite(self._ends), self._cuts, 0)
        at_ends = np.where(np.isfinite(self._ends), error_at(self.base, cuts), 0)
        if not self.is_discrete:
            at_ends += _ROUNDING * tail_of(self._ends)
        ends = at_ends[0] * special.ndtr(-scores) + at_ends[1] * special.ndtr(scores)
        return floats((self.base.probability_error(self._inner(scores)) + ends) / self.mass)

    @property
    def is_discrete(self) -> bool:
        return self.base.is_discrete

    @property
    def support(self) -> tuple[float, float]:
        low, high = max(self.base.support[0], self.low), min(self.base.support[1], self.high)
        if not self.is_discrete:
            return low, high
        first, last = self._atoms[0][[0, -1]]
        return (
            float(first) if low == self.low else low,
            float(last) if high == self.high and math.isfinite(high) else high,
        )

    @property
    def tail_index(self) -> tuple[float, float]:
        lower, upper = self.base.tail_index
        return (
            lower if math.isinf(self.low) else math.inf,
            upper if math.isinf(self.high) else math.inf,
        )

    def describe(self) -> str:
        ends = ("from", self.low), ("up to", self.high)
        text = " ".join(f"{word} {end:.6g}" for word, end in ends if math.isfinite(end))
        return f"{self.base.describe()}, given that it lies {text}"

    def source(self) -> str | None:
        base, ends = self.base.source(), (("low", self.low), ("high", self.high))
        text = "".join(f", {name} = {literal(end)}" for name, end in ends if math.isfinite(end))
        return base and f"truncated({base}{text})"
