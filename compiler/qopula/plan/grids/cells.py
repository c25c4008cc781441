"""Cuts a standard normal into cells, narrow where accuracy matters, and gives each its values."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qopula.model.arrays import Floats, Ints
from qopula.model.marginals.scores import masses
from qopula.plan.grids.resolution import Axis, Map
from qopula.plan.kinks import bisected
from qopula.plan.scores import FAR, GRID, STEP, bounded, distinct_scores

_SLICE = 1 / 32
"""Cell means come from two Gauss points in slices this wide, which is good to about 1e-8."""
_SLICES = np.arange(-FAR, FAR + _SLICE / 2, _SLICE)
_GAUSS = np.array([0.5 - 12**-0.5, 0.5 + 12**-0.5])
_SLIVER = 1e-8
"""Less of a cell than this is below every tolerance."""
_MOST_MOVE = 0.25
"""Of the way to a neighbour's value, the most that restoring variance may move a cell's."""


def flat_ends(function: Map, kinks: Floats) -> Floats:
    """The scores at which a function enters or leaves a stretch where it is constant.

    It is looked at between every two of its `kinks`, however close they are.
    """
    scores = np.union1d(_SLICES[np.abs(_SLICES) <= 9], (kinks[:-1] + kinks[1:]) / 2)
    values = function(scores)
    flat = np.r_[False, values[1:] == values[:-1], False]
    starts, ends = (np.flatnonzero(np.diff(flat.astype(int)) == side) for side in (1, -1))
    starts, ends = starts[starts > 0], ends[ends < scores.size - 1]
    inside, outside = np.r_[starts, ends], np.r_[starts - 1, ends + 1]
    _, found = bisected(
        lambda middle: function(middle) == values[inside], scores[inside], scores[outside]
    )
    return np.sort(found)


def constant_between(axis: Axis, edges: Floats) -> np.ndarray:
    """For each interval between these scores, whether every function is constant on it."""
    inside = [edges[:-1] + share * np.diff(edges) for share in (0.02, 0.37, 0.98)]
    flat = np.ones(edges.size - 1, dtype=bool)
    for function in axis.functions.values():
        first, *others = map(function, inside)
        for other in others:
            flat &= first == other
    return flat


def exact_count(axis: Axis, reach: tuple[float, float]) -> int | None:
    """The cells that would lose nothing, if the functions take few values."""
    inner = (
        axis.steps if axis.rough else axis.steps[(axis.steps > reach[0]) & (axis.steps < reach[1])]
    )
    if axis.rough or constant_between(axis, np.r_[reach[0], inner, reach[1]]).all():
        return inner.size + 1
    return None


def cuts_for(axis: Axis, count: int, reach: tuple[float, float]) -> Floats:
    """The scores between at most `count` cells. An atom that deserves a cell gets one, whole."""
    low, high = reach
    steps = axis.steps if axis.rough else axis.steps[(axis.steps > low) & (axis.steps < high)]
    if (exact := exact_count(axis, reach)) is not None and exact <= count:
        return steps
    along = np.r_[0, np.cumsum(axis.profile.crowding)]
    borders = np.r_[GRID - STEP / 2, GRID[-1] + STEP / 2]
    edges = np.r_[low, steps, high]
    arcs = np.diff(np.interp(edges, borders, along))
    flat = constant_between(axis, edges)
    own = flat & (arcs >= arcs.sum() / count / 2)
    own[np.argsort(-arcs * own)[max((count - 1) // 2, count > 1) :]] = False
    fixed = steps[own[:-1] | own[1:]][: count - 1]
    free = np.r_[0, np.cumsum(arcs * ~own)]
    targets = free[-1] * np.arange(1, count - fixed.size) / (count - fixed.size)
    interval = np.clip(np.searchsorted(free, targets) - 1, 0, arcs.size - 1)
    position = np.interp(edges[interval], borders, along) + targets - free[interval]
    cuts = np.interp(position, along, borders)
    nearer = np.where(cuts - edges[interval] < edges[interval + 1] - cuts, interval, interval + 1)
    cuts = np.where(flat[interval], edges[nearer], cuts)
    return distinct_scores(np.r_[fixed, cuts[(cuts > low) & (cuts < high)]])


@dataclass(frozen=True, eq=False)
class Cells:
    """`cuts` are the scores between cells. Functions are taken as constant beyond `reach`."""

    axis: Axis
    cuts: Floats
    reach: tuple[float, float]

    @property
    def count(self) -> int:
        return self.cuts.size + 1

    @cached_property
    def masses(self) -> Floats:
        return masses(bounded(self.cuts))

    def locate(self, scores: Floats) -> Ints:
        return np.searchsorted(self.cuts, scores)

    @cached_property
    def values(self) -> Mapping[str, Floats]:
        """Each function's conditional means, spread a little to give back the variance lost."""
        if self.axis.values is not None:
            return self.axis.values(self.cuts, self.reach)
        low, high = (-FAR, FAR) if self.axis.normal or self.axis.rough else self.reach
        steps = self.axis.steps[(self.axis.steps > low) & (self.axis.steps < high)]
        inner = np.union1d(self.cuts, _SLICES[(low < _SLICES) & (high > _SLICES)])
        inner = np.union1d(np.union1d(inner, [low, high]), steps)
        inner = inner[np.isin(inner, self.cuts) | (np.diff(inner, prepend=-np.inf) > 1e-9)]
        edges = np.r_[inner[0] - _SLICE, inner, inner[-1] + _SLICE]
        points = edges[:-1, None] + np.diff(edges)[:, None] * _GAUSS
        weights = np.exp((points[:, :1] ** 2 - points**2) / 2)
        weights *= (masses(bounded(inner)) / weights.sum(axis=1))[:, None]
        # A sliver beside a step could fall on its other side, and has no mass to speak of.
        points, weights = np.clip(points, low, high).ravel(), weights.ravel() + 1e-308
        starts = 2 * np.r_[0, np.searchsorted(inner, self.cuts) + 1]
        return {
            name: _spread_means(function(points), weights, starts)
            for name, function in self.axis.functions.items()
        }


def _spread_means(values: Floats, weights: Floats, starts: Ints) -> Floats:
    """Conditional means lose the variance within cells. Moving neighbours apart gives it back.

    With a flux J between two cells, moving them by J over their masses keeps the mean, and adds J
    times the gap times the second derivative to any smooth function's expectation. This uses the
    variable's own law and nothing else. An atom has no variance, and keeps its very value.
    """
    means, deviations = _moments(values, weights, starts)
    if means.size < 2:
        return means
    mass, rises = np.add.reduceat(weights, starts), np.diff(means)
    roots = np.sqrt(mass) * deviations
    flux = roots[:-1] / np.where(rises == 0, np.inf, 2 * np.abs(rises)) * roots[1:]
    nearest = np.minimum(np.abs(np.r_[rises[0], rises]), np.abs(np.r_[rises, rises[-1]]))
    room = _MOST_MOVE * nearest * mass
    flux = np.sign(rises) * np.minimum(flux, np.minimum(room[:-1], room[1:]))
    return np.asarray(means + (np.r_[0, flux] - np.r_[flux, 0]) / mass)


def _moments(values: Floats, weights: Floats, starts: Ints) -> tuple[Floats, Floats]:
    """Each cell's mean and standard deviation. Those of an atom are its value and 0, exactly."""
    cell = np.repeat(np.arange(starts.size), np.diff(starts, append=values.size))

    def total(parts: Floats) -> Floats:
        return np.add.reduceat(parts, starts)

    shares = weights / total(weights)[cell]
    likeliest = values[np.lexsort((-shares, cell))[starts]]
    gaps = values - likeliest[cell]
    # A sliver at an atom's edge may have fallen on its other side.
    gaps *= (total(shares * (gaps != 0)) > _SLIVER)[cell]
    moves = total(shares * gaps)
    roots = np.sqrt(shares) * np.abs(gaps - moves[cell])
    largest = np.maximum.reduceat(roots, starts) + 1e-300
    deviations = largest * np.sqrt(total((roots / largest[cell]) ** 2))
    return likeliest + moves, deviations
