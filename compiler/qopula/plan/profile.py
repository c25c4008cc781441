"""What it costs to merge a risk's slices into cells, and the cells that cost least.

A cell replaces each term by its conditional mean. Its loss is the mean square change that this
makes to the quantity, over the scenarios that decide the statistic.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qopula.model.arrays import Floats, Ints
from qopula.model.marginals.scores import masses
from qopula.plan.law import CellMeans, Law
from qopula.plan.scores import score_within

_ATOM = 2e-3
"""An atom at least this likely is kept apart from its neighbours where the grid has room."""


def squash(deviations: Floats, reach: float) -> Floats:
    """About the identity within `reach`, and logarithmic beyond."""
    with np.errstate(over="ignore"):
        return reach * np.arcsinh(np.clip(deviations / reach, -1e9, 1e9))


@dataclass(frozen=True, eq=False)
class TermProfile:
    """A term's value and relevance on each slice. Changes beyond `reach` count for little."""

    values: Floats
    relevance: Floats
    centre: float
    reach: float
    sharpening: float = 0.0

    @cached_property
    def squashed(self) -> Floats:
        return squash(self.values - self.centre, self.reach)

    @cached_property
    def moments(self) -> list[Floats]:
        powers = (self.relevance * self.squashed**k for k in range(3))
        return [np.concatenate([[0.0], np.cumsum(power)]) for power in powers]


def _by_position(law: Law, term: TermProfile) -> tuple[CellMeans, CellMeans]:
    """Cell means of the normal score, and of the term times that score."""
    position = score_within(law.edges, 0.5)
    return CellMeans(law, position), CellMeans(law, term.values * position)


@dataclass(frozen=True, eq=False)
class Profile:
    law: Law
    terms: Mapping[str, TermProfile]

    @cached_property
    def means(self) -> Mapping[str, CellMeans]:
        return {name: CellMeans(self.law, term.values) for name, term in self.terms.items()}

    def cell_values(self, name: str, edges: Floats, believed: Law | None = None) -> Floats:
        """A term's value in each cell: its conditional mean, under an estimated law if given.

        Conditional means lose the variation within cells, and so shrink every covariance. Over
        many risks that adds up. Each pair of neighbouring cells is therefore pushed apart by what
        they lost, times the term's `sharpening`, in a way that keeps the mean and leaves cells
        of one value alone.
        """
        term, law = self.terms[name], believed or self.law
        low, high = edges[:-1], edges[1:]
        means = (CellMeans(law, term.values) if believed else self.means[name]).between(low, high)
        if not term.sharpening or means.size < 3:
            return means
        positions, products = _by_position(law, term) if believed else self._by_position[name]
        centres, mass = positions.between(low, high), masses(edges)
        lost = products.between(low, high) - means * centres
        lost = mass * np.where(np.abs(lost) > 1e-9 * np.abs(means), lost, 0)
        left, right = lost[:-1], lost[1:]
        shared = np.where(left * right > 0, 2 * left * right / (left + right + 1e-300), 0)
        flow = term.sharpening * shared / np.maximum(np.diff(centres), 1e-9)
        return np.asarray(means - np.diff(flow, prepend=0, append=0) / np.maximum(mass, 1e-300))

    def loss(self, low: Floats, high: Floats) -> Floats:
        """The loss of each cell from the score `low` to the score `high`."""
        ends = np.clip([low, high], -40, 40)
        total = np.zeros(low.shape)
        for name, term in self.terms.items():
            mean = squash(self.means[name].between(low, high) - term.centre, term.reach)
            sums = (np.interp(ends, self._finite_edges, moment) for moment in term.moments)
            m0, m1, m2 = (end[1] - end[0] for end in sums)
            total += np.maximum(m2 - 2 * mean * m1 + mean**2 * m0, 0)
        return total

    def crosses_atom(self, low: Floats, high: Floats) -> np.ndarray:
        """Whether each cell holds an end of a likely atom."""
        ends = self.law.edges[self._boundaries[self._beside_atom]]
        return np.asarray(np.searchsorted(ends, high - 1e-9) > np.searchsorted(ends, low + 1e-9))

    @property
    def distinct(self) -> int:
        """With this many cells nothing is lost."""
        return self._boundaries.size + 1

    @property
    def arc(self) -> float:
        """n well-placed cells lose about arc^3 / n^2."""
        return float(self._arcs.sum())

    def cuts(self, cells: int) -> Ints:
        """The slices at which at most `cells` cells begin, then the number of slices."""
        chosen = self._boundaries
        if self.distinct > cells:
            arcs = self._arcs + 1e-9 * self._arcs.max() / self._arcs.size + 1e-300
            atoms = np.flatnonzero(self._beside_atom)
            relevance = np.sum([term.relevance for term in self.terms.values()], axis=0)
            runs = np.add.reduceat(relevance, np.r_[0, chosen])
            weight = np.maximum(runs[atoms], runs[atoms + 1])
            arcs[atoms[np.argsort(-weight)[: cells // 4]]] = arcs.sum()
            # No boundary can be used twice, so none may be longer than one cell's share.
            longest = np.sort(arcs)[::-1]
            shares = np.cumsum(longest[::-1])[::-1][:cells] / np.arange(cells, 0, -1)
            fits = longest[:cells] <= shares
            along = np.cumsum(np.minimum(arcs, shares[fits.argmax() if fits.any() else -1]))
            picks = np.searchsorted(along, along[-1] * np.arange(1, cells) / cells * (1 - 1e-12))
            chosen = chosen[np.unique(picks)]
        return np.concatenate([[0], chosen, [self.law.losses.size]])

    @cached_property
    def _by_position(self) -> Mapping[str, tuple[CellMeans, CellMeans]]:
        return {name: _by_position(self.law, term) for name, term in self.terms.items()}

    @cached_property
    def _finite_edges(self) -> Floats:
        return np.clip(self.law.edges, -40, 40)

    @cached_property
    def _boundaries(self) -> Ints:
        """The slices at which some term changes."""
        changes = [np.diff(term.values) != 0 for term in self.terms.values()]
        return np.flatnonzero(np.any(changes, axis=0)) + 1

    @cached_property
    def _beside_atom(self) -> np.ndarray:
        likely = np.add.reduceat(masses(self.law.edges), np.r_[0, self._boundaries]) >= _ATOM
        return np.asarray(likely[:-1] | likely[1:])

    @cached_property
    def _arcs(self) -> Floats:
        at = self._boundaries
        cubes = np.zeros(at.size)
        for term in self.terms.values():
            runs = np.add.reduceat(term.relevance, np.r_[0, at])
            cubes += (
                np.sqrt(runs[:-1] * runs[1:]) * (term.squashed[at] - term.squashed[at - 1]) ** 2
            )
        return np.cbrt(cubes / 12)
