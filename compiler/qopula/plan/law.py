"""A marginal cut into slices far finer than any register, from which grids are gathered."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import ndtr

from qopula.model.arrays import Floats, Ints
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.scores import masses, score_of
from qopula.plan.scores import bounded, mass_between, score_within

BODY = 8.0
"""Slices are finest within this score."""
FAR = 37.0
"""The last score whose tail probability a float can hold."""
HUGE = 1e300
_SLIVER = 1e-9


class Cdf(Protocol):
    def tails(self, losses: Floats) -> tuple[Floats, Floats]:
        """P(X <= loss) and P(X > loss)."""


def slice_edges(step: float, steps: Floats) -> Floats:
    """Scores `step` apart, and at every atom's ends, with no sliver beside an atom."""
    body = np.linspace(-BODY, BODY, 2 * int(BODY / step) + 1)
    far = np.arange(BODY + 0.02, FAR, 0.02)
    even = np.concatenate([-far[::-1], body, far])
    steps = steps[np.abs(steps) < FAR]
    if steps.size:
        nearest = np.searchsorted(steps, even)
        padded = bounded(steps)
        even = even[np.minimum(even - padded[nearest], padded[nearest + 1] - even) > 1e-7]
    return bounded(np.union1d(even, steps))


@dataclass(frozen=True, eq=False)
class Law:
    """Slice j lies between the scores edges[j] and edges[j + 1], and has the loss losses[j]."""

    edges: Floats
    losses: Floats

    @classmethod
    def of(cls, marginal: Marginal, step: float) -> Law:
        edges = slice_edges(step, marginal.steps())
        return cls(edges, np.clip(marginal.quantile(score_within(edges, 0.5)), -HUGE, HUGE))

    def slice_at(self, scores: Floats) -> Ints:
        return np.searchsorted(self.edges[1:-1], scores)

    def believing(self, cdf: Cdf) -> Law:
        """The same losses, with the probabilities that an estimated CDF gives them."""
        apart = np.flatnonzero(np.diff(self.losses) > 0)
        lower, upper = cdf.tails(self.losses[apart] / 2 + self.losses[apart + 1] / 2)
        at = bounded(self.edges[apart + 1])
        # Slices within one atom share its estimated probability in their old proportions.
        lower = np.interp(ndtr(self.edges), ndtr(at), np.concatenate([[0], lower, [1]]))
        upper = np.interp(ndtr(-self.edges), ndtr(-at[::-1]), np.r_[0, upper[::-1], 1])
        inner, own = np.clip(score_of(lower, upper)[1:-1], -FAR, FAR), self.edges[1:-1]
        # No estimate says anything of the far slices, so it may not make them likelier.
        inner = np.where(own > BODY, np.maximum(inner, own), inner)
        inner = np.where(own < -BODY, np.minimum(inner, own), inner)
        return Law(bounded(np.maximum.accumulate(inner)), self.losses)


class CellMeans:
    """Conditional means, between any two scores, of a quantity that has one value a slice."""

    def __init__(self, law: Law, values: Floats) -> None:
        self._law = law
        self._values = values
        parts = masses(law.edges) * values
        self._below = np.concatenate([[0.0], np.cumsum(parts)])
        self._above = np.concatenate([np.cumsum(parts[::-1])[::-1], [0.0]])
        self._run = np.concatenate([[0], np.cumsum(np.diff(values) != 0)])

    def between(self, low: Floats, high: Floats) -> Floats:
        """A cell in which the quantity is constant gets that very value, so ties survive."""
        first = self._law.slice_at(low + _SLIVER)
        last = np.maximum(first, self._law.slice_at(high - _SLIVER))
        integral = self._from_below(high) - self._from_below(low)
        integral += self._from_above(low) - self._from_above(high)
        mass = mass_between(low, high)
        mixed = (self._run[first] != self._run[last]) & (mass > 0)
        return np.where(mixed, integral / np.where(mixed, mass, 1), self._values[first])

    def _from_below(self, scores: Floats) -> Floats:
        scores = np.minimum(scores, 0)
        j = self._law.slice_at(scores)
        return self._below[j] + self._values[j] * mass_between(self._law.edges[j], scores)

    def _from_above(self, scores: Floats) -> Floats:
        scores = np.maximum(scores, 0)
        j = self._law.slice_at(scores)
        return self._above[j + 1] + self._values[j] * mass_between(scores, self._law.edges[j + 1])
