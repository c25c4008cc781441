"""A quantity's risk drivers, and the ways in which each can go bad alone.

A driver is one standard normal score: that of a risk, of the rows of a table, or of a direction
in a generated risk's normals. Its basic events, as a fault tree calls them, are read from its own
law, so an atom is listed however unlikely it is.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from qopula.model.arrays import Floats
from qopula.plan.quantity import Group, Quantity, Score
from qopula.plan.scores import GRID, distinct_scores, mean_between

RINGS = np.arange(0.75, 9.1, 0.75)
"""Distances from the median, in standard deviations. Unit normals this far apart leave no gap
between them, and what lies beyond the last has a probability of 1e-19."""


@dataclass(frozen=True, eq=False)
class Driver:
    """The score is `direction` times its group's normals, or else that of the group's `risk`.

    Event k says that `signs[k]` times the score lies from `starts[k]` to `ends[k]`. It then adds
    `changes[term][k]` to each term. Events come in order of their starts, and event 0 is none.
    """

    group: Group
    direction: Floats | None
    risk: int
    signs: Floats
    starts: Floats
    ends: Floats
    changes: Mapping[str, Floats]

    @cached_property
    def centres(self) -> Floats:
        """The mean of sign times score, given each event."""
        return _centres(self.starts, self.ends)


@lru_cache(maxsize=8)
def drivers_of(quantity: Quantity) -> list[Driver]:
    return [driver for group in quantity.groups for driver in _drivers(quantity, group)]


def _drivers(quantity: Quantity, group: Group) -> Iterator[Driver]:
    if group.generating:
        yield from _generated(quantity, group)
        return
    direction = np.ones(1) if group.size == 1 else None
    for risk, score in enumerate(quantity.scores_of(group)):
        yield _scanned(group, direction, risk, score)


def _generated(quantity: Quantity, group: Group) -> Iterator[Driver]:
    generator, (term,) = group.generator, quantity.terms_of[group.risks[0].name]

    def loss(scores: Floats) -> Floats:
        normals = np.outer(scores, generator.direction)
        return term.of(generator.draw(normals, np.zeros(scores.size, np.int64)))

    yield _scanned(
        group, generator.direction, 0, Score({term.name: loss}, np.zeros(0), np.zeros(0))
    )
    for jump in generator.jumps:
        ends, changes = np.array([0.0, np.inf]), {term.name: np.array([0.0, jump.size])}
        yield Driver(group, jump.direction, 0, np.r_[0.0, 1.0], np.r_[0, jump.score], ends, changes)


def _scanned(group: Group, direction: Floats | None, risk: int, score: Score) -> Driver:
    """A driver whose events are each term's sharpest moves, and the windows between kinks."""
    found = {(0.0, 0.0, 0.0)}
    for sign in (1.0, -1.0):
        edges = distinct_scores(np.r_[GRID, sign * score.breaks])
        edges = edges[(edges >= 0) & (edges <= RINGS[-1])]
        scores = sign * np.r_[0, (edges[:-1] + edges[1:]) / 2]
        for function in score.functions.values():
            values = function(scores)
            for side in (values, -values):
                found |= {(start, end, sign) for start, end in _sharpest_rises(edges, side)}
        kinks = np.unique(np.clip(sign * score.kinks, 0, RINGS[-1])).tolist()
        found |= {(start, end, sign) for start, end in pairwise(kinks)}
    starts, ends, signs = np.array(sorted(found)).T
    reached = {name: at(signs * _centres(starts, ends)) for name, at in score.functions.items()}
    changes = {name: own - own[0] for name, own in reached.items()}
    return Driver(group, direction, risk, signs, starts, ends, changes)


def _centres(starts: Floats, ends: Floats) -> Floats:
    return np.append(0.0, mean_between(starts[1:], ends[1:]))


def _sharpest_rises(edges: Floats, values: Floats) -> Iterator[tuple[float, float]]:
    """In each ring, where a function most exceeds all its earlier values, and where it falls back.

    `values` has the function at the median, and then in each cell between the `edges`.
    """
    records = np.maximum.accumulate(values)
    rises, rings = np.diff(records), np.searchsorted(RINGS, edges[:-1], "right")
    for ring in np.unique(rings[rises > 0]):
        cell = int(np.argmax(rises * (rings == ring)))
        fallen = np.flatnonzero(values[cell + 1 :] < records[cell] + rises[cell] / 2)
        yield float(edges[cell]), float(edges[cell + fallen[0]]) if fallen.size else np.inf
