"""Tables that stand in for slow monotone functions."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from qopula.model.arrays import Floats, Ints
from qopula.model.marginals.scores import LIMIT, floats, past_ties
from qopula.model.splines import spline, spline_slopes

_CHUNK = 1 << 14
_NODES_A_SCORE = 64


class Curve:
    """A monotone cubic through evenly spaced values, constant outside [low, high]."""

    def __init__(self, low: float, high: float, values: Floats) -> None:
        values = np.maximum.accumulate(values)
        rise = np.diff(values)
        nodes = np.arange(len(values))
        # Slopes of at most three times either neighbouring rise keep each piece monotone.
        steepest = 3 * np.minimum(np.append(rise, np.inf), np.append(np.inf, rise))
        slope = np.clip(spline_slopes(floats(nodes), values), 0, steepest)
        left, right = slope[:-1], slope[1:]
        pieces = np.stack([left + right - 2 * rise, 3 * rise - 2 * left - right, left, values[:-1]])
        self._coefficients = np.column_stack([pieces, [0, 0, 0, values[-1]]])
        self._low, self._density = low, len(rise) / (high - low)

    def __call__(self, points: Floats) -> Floats:
        flat = floats(points).ravel()
        result = np.empty_like(flat)
        last = self._coefficients.shape[1] - 1
        for start in range(0, len(flat), _CHUNK):
            offset = np.clip((flat[start : start + _CHUNK] - self._low) * self._density, 0, last)
            piece = np.fmax(offset, 0).astype(np.intp)
            offset -= piece
            value = self._coefficients[0].take(piece)
            for row in self._coefficients[1:]:
                value *= offset
                value += row.take(piece)
            result[start : start + _CHUNK] = value
        return result.reshape(np.shape(points))


def tabulate(function: Callable[[Floats], Floats], low: float, high: float, pieces: int) -> Curve:
    return Curve(low, high, function(np.linspace(low, high, pieces + 1)))


def solve(score: Callable[[Floats], Floats], targets: Floats, reach: float = 1e18) -> Floats:
    """The least points within +-reach at which an increasing function meets its targets."""
    high = np.full(len(targets), np.arcsinh(reach))
    low = -high
    for _ in range(56):
        middle = (low + high) / 2
        below = score(np.sinh(middle)) < targets
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return floats(np.sinh(high))


def invert(
    score: Callable[[Floats], Floats], low: float = -LIMIT, high: float = LIMIT, reach: float = 1e18
) -> Curve:
    """The inverse, for scores from `low` to `high`, of a smooth increasing `score`."""
    span = int(np.ceil(high - low))
    coarse = solve(score, np.linspace(low, high, 2 * span + 1), reach)
    # Even steps in asinh follow a coordinate that grows by decades between two coarse nodes.
    fine = np.linspace(0, 2 * span, 2 * span * _NODES_A_SCORE + 1)
    points = np.sinh(np.interp(fine, np.arange(len(coarse)), np.arcsinh(coarse)))
    scores = score(points)
    points, scores = points[np.isfinite(scores)], scores[np.isfinite(scores)]
    rising = np.append(True, scores[1:] > np.maximum.accumulate(scores)[:-1] + 1e-6)
    points, scores = points[rising], scores[rising]
    if len(points) < 2:
        return Curve(low, high, coarse)
    grid = np.clip(np.linspace(low, high, span * _NODES_A_SCORE + 1), scores[0], scores[-1])
    return Curve(low, high, spline(scores, points)(grid))


class Staircase:
    """A step function of a score. `values[i]` holds up to `edges[i]`, ties included."""

    _CELLS = 1 << 16
    _REACH = 8.0

    def __init__(self, values: Floats, edges: Floats) -> None:
        self.values, self.edges = values, edges
        self._limits = np.minimum(past_ties(edges), (edges + np.append(edges[1:], np.inf)) / 2)

    @cached_property
    def _guide(self) -> Ints:
        """For even cells of scores, the step that covers the whole cell, or -1."""
        bounds = np.linspace(-self._REACH, self._REACH, self._CELLS + 1)
        first = np.searchsorted(self._limits, bounds[:-1] - 1e-9)
        guide = np.where(first == np.searchsorted(self._limits, bounds[1:] + 1e-9), first, -1)
        guide[[0, -1]] = -1
        return guide

    def __call__(self, scores: Floats) -> Floats:
        scores = floats(scores)
        if scores.size < self._CELLS:
            return floats(self.values[np.searchsorted(self._limits, scores)])
        cell = (scores + self._REACH) * (self._CELLS / (2 * self._REACH))
        step = self._guide[np.clip(cell, 0, self._CELLS - 1).astype(np.intp)]
        unsure = step < 0
        step[unsure] = np.searchsorted(self._limits, scores[unsure])
        return self.values[step]

    def score(self, losses: Floats) -> Floats:
        ends = np.concatenate([[-np.inf], self.edges, [np.inf]])
        return floats(ends[np.searchsorted(self.values, losses, side="right")])
