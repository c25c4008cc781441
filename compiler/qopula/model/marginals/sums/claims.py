"""One claim, as points with masses."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from qopula.model.arrays import Floats, Ints
from qopula.model.marginals.atoms import Atoms, atoms_of, score_below
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.quadrature import LARGEST, nodes, slice_edges
from qopula.model.marginals.scores import LIMIT, floats, past_ties

_GROUPS_A_SCORE = 64
"""In bounds and scales, atoms whose scores round alike at this resolution count as one."""
_OUTLINE_CUTS = 48


@dataclass(frozen=True, eq=False)
class Claims:
    """The claims times `sign`, so that either tail of their sum can be treated as the upper.

    Claims of 0 add nothing to a sum. They are left out of all points, and have the mass `zero`.
    """

    severity: Marginal
    atoms: Atoms
    edges: Floats
    sign: int = 1

    @classmethod
    def of(cls, severity: Marginal) -> Claims:
        edges = np.empty(0) if severity.is_discrete else slice_edges(severity)
        return cls(severity, atoms_of(severity), edges)

    @cached_property
    def mirrored(self) -> Claims:
        return replace(self, sign=-self.sign)

    @cached_property
    def zero(self) -> float:
        return float(self.atoms.masses[self.atoms.values == 0].sum())

    @cached_property
    def sizes(self) -> tuple[Floats, Floats]:
        """The atoms other than 0, and their masses."""
        kept = self.atoms.values != 0
        return self.sign * self.atoms.values[kept], self.atoms.masses[kept]

    @cached_property
    def _groups(self) -> Ints:
        ends = np.clip(self.atoms.ends[self.atoms.values != 0], -LIMIT, LIMIT)
        return np.asarray(np.round((ends + LIMIT) * _GROUPS_A_SCORE), dtype=np.int64)

    def continuous(self, cuts: Floats) -> tuple[Floats, Floats]:
        """Points for all but the atoms, none of which stands for claims on both sides of a cut."""
        if not self.edges.size:
            return np.empty(0), np.empty(0)
        scores = np.clip(self.severity.score(self.sign * cuts), -LIMIT, LIMIT)
        edges = np.union1d(self.edges, scores)
        middles = (edges[:-1] + edges[1:]) / 2
        begun = np.searchsorted(self.atoms.begins, middles)
        free = begun == np.searchsorted(self.atoms.ends, middles)
        values, masses = nodes(self.severity, edges[:-1][free], edges[1:][free])
        return self.sign * values[masses > 0], masses[masses > 0]

    def points(self, cuts: Floats) -> tuple[Floats, Floats]:
        values, masses = self.continuous(cuts)
        return np.append(values, self.sizes[0]), np.append(masses, self.sizes[1])

    def grouped_sizes(self, *limits: float) -> tuple[Floats, Floats]:
        """A few thousand atoms at most, which stand for the others on their side of each limit."""
        values, masses = self.sizes
        group = self._groups * (len(limits) + 1) + np.searchsorted(limits, values)
        total = floats(np.bincount(group, masses))
        return np.bincount(group, masses * values)[total > 0] / total[total > 0], total[total > 0]

    def outline(self, *limits: float) -> tuple[Floats, Floats]:
        """Few points, for bounds and scales. They are densest up to the ascending `limits`."""
        cuts = [np.linspace(0, limit, _OUTLINE_CUTS) for limit in limits]
        values, masses = self.continuous(np.concatenate([np.empty(0), *cuts]))
        sizes, chances = self.grouped_sizes(*limits)
        return np.append(values, sizes), np.append(masses, chances)

    def beyond(self, sizes: Floats | float) -> Floats:
        """The probability that a claim exceeds each size."""
        if self.sign > 0:
            return floats(special.ndtr(-self.severity.score(floats(sizes))))
        return floats(special.ndtr(score_below(self.severity, -floats(sizes))))

    def exceeded(self, chances: Floats | float) -> Floats:
        """The sizes that a claim exceeds with these probabilities."""
        scores = np.clip(-self.sign * special.ndtri(np.minimum(chances, 1)), -LIMIT, LIMIT)
        return floats(np.clip(self.sign * self.severity.quantile(scores), -LARGEST, LARGEST))

    @cached_property
    def top(self) -> float:
        """The upper end of the claims other than 0."""
        end = self.sign * self.severity.support[self.sign > 0]
        if end != 0 or not self.zero:
            return end
        at_zero = self.atoms.values == 0
        edge = (self.atoms.begins if self.sign > 0 else self.atoms.ends)[at_zero]
        past = edge - self.sign * 2 * (past_ties(edge) - edge)
        size = self.sign * float(self.severity.quantile(past)[0])
        return size if math.isfinite(size) else 0.0
