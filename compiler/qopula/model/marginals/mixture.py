"""A loss that follows one of several distributions, chosen at random."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
from scipy import special

from qopula.model.arrays import Floats
from qopula.model.family import literal
from qopula.model.marginals.atoms import atoms_of
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.derived import OUTLINE, Derived, error_at
from qopula.model.marginals.scores import LIMIT, floats, score_of

_MOST_DESCRIBED = 4


@dataclass(frozen=True)
class Mixture(Derived):
    """The weights are positive, and add up to 1."""

    components: tuple[Marginal, ...]
    weights: tuple[float, ...]

    @property
    def parts(self) -> tuple[Marginal, ...]:
        return self.components

    def _with_parts(self, parts: tuple[Marginal, ...]) -> Self:
        return replace(self, components=parts)

    @cached_property
    def _ascending(self) -> list[tuple[Marginal, float]]:
        pairs = zip(self.components, self.weights, strict=True)
        return sorted(pairs, key=lambda pair: pair[0].support)

    def score(self, losses: Floats) -> Floats:
        below, above = np.zeros(np.shape(losses)), np.zeros(np.shape(losses))
        for component, weight in self._ascending:
            scores = component.score(losses)
            below += weight * special.ndtr(scores)
            above += weight * special.ndtr(-scores)
        return score_of(below, above)

    @cached_property
    def _is_traced(self) -> bool:
        """Components that do not overlap need no table: each has a range of levels to itself."""
        return any(a.support[1] > b.support[0] for (a, _), (b, _) in pairwise(self._ascending))

    def _between_atoms(self, scores: Floats) -> Floats:
        if self._is_traced:
            return super()._between_atoms(scores)
        weights = floats([weight for _, weight in self._ascending])
        before = np.append(0, np.cumsum(weights)[:-1])
        after = np.append(np.cumsum(weights[::-1])[::-1][1:], 0)
        chosen = np.searchsorted(score_of(before[1:], after[:-1]), scores)
        losses = np.empty(scores.shape)
        for place, (component, weight) in enumerate(self._ascending):
            own = scores[chosen == place]
            below, above = special.ndtr(own) - before[place], special.ndtr(-own) - after[place]
            inner = np.clip(score_of(below / weight, above / weight), -LIMIT, LIMIT)
            losses[chosen == place] = component.quantile(inner)
        return losses

    def _outline(self) -> Floats:
        return np.concatenate([component.quantile(OUTLINE) for component in self.components])

    def _atom_values(self) -> Floats:
        return np.concatenate([atoms_of(component).values for component in self.components])

    def _inherited_error(self, scores: Floats) -> Floats:
        losses = self.quantile(scores)
        return floats(sum(weight * error_at(part, losses) for part, weight in self._ascending))

    @property
    def is_discrete(self) -> bool:
        return all(component.is_discrete for component in self.components)

    @property
    def support(self) -> tuple[float, float]:
        lows, highs = zip(*(component.support for component in self.components), strict=True)
        return min(lows), max(highs)

    @property
    def tail_index(self) -> tuple[float, float]:
        lower, upper = zip(*(component.tail_index for component in self.components), strict=True)
        return min(lower), min(upper)

    @cached_property
    def _moments(self) -> tuple[float, float]:
        mean = sum(weight * component.mean for component, weight in self._ascending)
        if min(self.tail_index) <= 2:
            return mean, math.inf
        spreads = (math.sqrt(w) * math.hypot(c.sd, c.mean - mean) for c, w in self._ascending)
        return mean, math.hypot(*spreads)

    def describe(self) -> str:
        if len(self.components) > _MOST_DESCRIBED:
            return f"mixture of {len(self.components):,} distributions"
        pairs = zip(self.components, self.weights, strict=True)
        return "mixture of " + " and ".join(f"{100 * w:.4g}% {c.describe()}" for c, w in pairs)

    def source(self) -> str | None:
        sources = [text for component in self.components if (text := component.source())]
        if len(sources) < len(self.components):
            return None
        return f"mixture([{', '.join(sources)}], weights = {literal(self.weights)})"
