"""Cuts a standard normal into cells, narrow where accuracy matters, and gives each its values."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qopula.model.arrays import Floats, Ints
from qopula.model.marginals.scores import masses
from qopula.plan.grids.resolution import Axis, Map
from qopula.plan.scores import FAR, GRID, STEP, bounded

_SLICE = 1 / 32
"""Cell means come from two Gauss points in slices this wide, which is good to about 1e-8."""
_SLICES = np.arange(-FAR, FAR + _SLICE / 2, _SLICE)
_GAUSS = np.array([0.5 - 12**-0.5, 0.5 + 12**-0.5])
_MOST_MOVE = 0.25
"""Of the way to a neighbour's value, the most that restoring variance may move a cell's."""


def flat_ends(functions: Iterable[Map]) -> Floats:
    """The scores at which a function enters or leaves a stretch where it is constant."""
    scores = _SLICES[np.abs(_SLICES) <= 9]
    found = [np.zeros(0)]
    for function in functions:
        values = function(scores)
        flat = np.r_[False, values[1:] == values[:-1], False]
        starts, ends = (np.flatnonzero(np.diff(flat.astype(int)) == side) for side in (1, -1))
        starts, ends = starts[starts > 0], ends[ends < scores.size - 1]
        inside = scores[np.r_[starts, ends]]
        outside, level = scores[np.r_[starts - 1, ends + 1]], values[np.r_[starts, ends]]
        for _ in range(44 if inside.size else 0):
            middle = (inside + outside) / 2
            same = function(middle) == level
            inside, outside = np.where(same, middle, inside), np.where(same, outside, middle)
        found.append(outside)
    return distinct_scores(np.concatenate(found))


def distinct_scores(scores: Floats) -> Floats:
    """Ascending, with those that differ by rounding alone taken once."""
    scores = np.sort(scores[np.abs(scores) < FAR])
    return scores[np.diff(scores, prepend=-np.inf) > 1e-10]


def _atoms(axis: Axis, edges: Floats) -> np.ndarray:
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
    if axis.rough or _atoms(axis, np.r_[reach[0], inner, reach[1]]).all():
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
    flat = _atoms(axis, edges)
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
        low, high = (-FAR, FAR) if self.axis.normal or self.axis.rough else self.reach
        steps = self.axis.steps[(self.axis.steps > low) & (self.axis.steps < high)]
        inner = np.union1d(self.cuts, _SLICES[(_SLICES > low) & (_SLICES < high)])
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
    mass = np.add.reduceat(weights, starts)
    sizes = np.diff(starts, append=values.size)
    heaviest = values[np.minimum(starts + sizes // 2, values.size - 1)]
    gaps = values - np.repeat(heaviest, sizes)
    shares = weights / np.repeat(mass, sizes)
    gaps = np.where(
        shares > 1e-9,
        gaps,
        gaps * (np.repeat(np.add.reduceat((gaps != 0) * shares, starts), sizes) > 1e-7),
    )
    means = heaviest + np.add.reduceat(shares * gaps, starts)
    if means.size < 2:
        return means
    rises = np.diff(means)
    scale = np.abs(np.gradient(means)) + 1e-300
    deviations = np.clip((values - np.repeat(means, sizes)) / np.repeat(scale, sizes), -1e6, 1e6)
    roots = scale * np.sqrt(
        mass * np.add.reduceat(shares * (deviations * (gaps != 0).any()) ** 2, starts)
    )
    roots = np.where(np.add.reduceat((gaps != 0).astype(float), starts) > 0, roots, 0.0)
    room = np.abs(rises)
    room = _MOST_MOVE * np.minimum(np.r_[room[0], room], np.r_[room, room[-1]]) * mass
    flux = roots[:-1] / np.where(rises == 0, np.inf, 2 * np.abs(rises)) * roots[1:]
    flux = np.sign(rises) * np.minimum(flux, np.minimum(room[:-1], room[1:]))
    return np.asarray(means + (np.r_[0, flux] - np.r_[flux, 0]) / mass)
