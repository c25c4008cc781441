"""A function with many atoms as a word, by way of each atom's rank.

A look-up pays for every bit of every edge between atoms. But where the atoms' masses change
smoothly, as a count's do, a polynomial passes a whole number at each edge. Its integer part is the
rank, which is a short index.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from qopula.datapath import fixed, integers
from qopula.datapath.cost import CostModel
from qopula.datapath.fixed import Fixed
from qopula.model.arrays import Floats
from qopula.model.splines import spline
from qopula.plan.grids.cells import constant_between
from qopula.plan.grids.resolution import Allowance, Axis, Map
from qopula.plan.grids.tables import function_word
from qopula_runtime.errors import InputError

_FEWEST_ATOMS = 32
"""The edges of fewer cost less than a polynomial."""
_SMOOTH = 0.02
"""The atoms' log widths bend by less than this, for the most part, if a polynomial can follow."""
_LEAST_MOVE = 1e-3
"""An edge may always move by this share of a cell. That is a bias far below a sample's reach."""
_FAR_FROM_EDGES = 0.25
"""Before the first edge and after the last, the rank may err by this, where it is as far out."""


@dataclass(frozen=True, eq=False)
class _Run:
    """Adjacent atoms: the `edges` between them, and a score `inside` each."""

    edges: Floats
    inside: Floats

    def score(self, ranks: Floats) -> Floats:
        return np.asarray(np.interp(ranks, np.arange(self.inside.size), self.inside))


def axis_word(
    name: str,
    index: Fixed,
    score: Map,
    function: Map,
    axis: Axis,
    allowance: Allowance,
    unit: float,
) -> Fixed:
    """function(score(index)): directly, or by the ranks of its atoms if that costs less."""
    word_of = partial(
        function_word, profile=axis.profile, allowance=allowance, unit=unit, is_term=axis.loss_names
    )
    found = [word_of(name, index, score, function)]
    if run := _smooth_run(axis, allowance.reach(axis.profile)):

        def beyond(scores: Floats) -> Floats:
            return function(scores) - function(np.clip(scores, run.inside[0], run.inside[-1]))

        # Atoms that only seemed smooth would take too many pieces.
        with suppress(InputError):
            rank = _rank(
                name, index, score, run, allowance.widths(axis.profile, run.edges), allowance.cost
            )
            words = word_of(name, rank, run.score, function), word_of(name, index, score, beyond)
            least = min(word.unit for word in words)
            found.append(fixed.linear(name, [(1.0, word) for word in words], 0.0, least))
    return min(found, key=lambda word: allowance.cost.since(index.node, word.node))


def _smooth_run(axis: Axis, reach: tuple[float, float]) -> _Run | None:
    """The axis's longest run, if it is long and smooth."""
    low, high = reach
    bounds = np.r_[low, axis.steps[(axis.steps > low) & (axis.steps < high)], high]
    if bounds.size > _FEWEST_ATOMS:
        gaps = np.flatnonzero(np.r_[True, ~constant_between(axis, bounds), True])
        longest = int(np.argmax(np.diff(gaps)))
        bounds = bounds[gaps[longest] : gaps[longest + 1]]
    bends = np.abs(np.diff(np.log(np.diff(bounds) + 1e-300), 2))
    if bounds.size <= _FEWEST_ATOMS or np.median(bends) > _SMOOTH:
        return None
    return _Run(bounds[1:-1], (bounds[:-1] + bounds[1:]) / 2)


def _rank(name: str, index: Fixed, score: Map, run: _Run, widths: Floats, cost: CostModel) -> Fixed:
    """`widths` are those of the cells that a smooth function would get at the edges."""
    edges, count = run.edges, run.edges.size
    ranks = np.arange(1.0, count + 1)
    curve = spline(edges, ranks)
    ends = edges[[0, -1]] + np.diff(edges)[[0, -1]] * [-0.5, 0.5]

    def place(points: Floats) -> Floats:
        scores = np.clip(score(points), *ends)
        whole = np.searchsorted(edges, scores)
        return np.asarray(np.clip(np.clip(curve(scores), whole, whole + 1), 0.5, count + 0.5))

    # A move of an edge errs by a whole atom. For a cell's noise, it is the square of a cell.
    cells = widths / np.gradient(edges)
    errors = cells * np.clip(cells / 4, _LEAST_MOVE, 1 / 4)

    def error(points: Floats) -> Floats:
        at = place(points)
        far = np.maximum(1 - at, at - count) > _FAR_FROM_EDGES
        return np.where(far, _FAR_FROM_EDGES, np.interp(at, ranks, errors))

    bits = max(math.ceil(-math.log2(min(errors.min(), _FAR_FROM_EDGES))), 0)
    word = fixed.apply(f"{name}_place", index, place, error, 2.0**-bits, cost)
    rows, offset = [integers.scaled(word.node, 1)], round(word.offset / word.unit)
    return Fixed(integers.bits(integers.total(f"{name}_rank", rows, offset), bits), 1.0, 0.0)
