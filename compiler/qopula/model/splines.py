"""Cubic splines. SciPy's own take longer to import than a small model takes to run."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from qopula.model.arrays import Floats


def spline_slopes(nodes: Floats, values: Floats) -> Floats:
    """At each node, the slope of the spline whose first two pieces, and last two, are one cubic."""
    steps = np.diff(nodes)
    rises = np.diff(values) / steps
    if len(nodes) < 4:  # The spline is then a line or a parabola.
        return np.asarray(np.gradient(values, nodes, edge_order=2 if len(nodes) == 3 else 1))
    before, after = steps[:-1], steps[1:]

    def end(near: int, far: int) -> tuple[float, float, float]:
        """The weights of the end's slope and of its neighbour's, and their sum's value."""
        span = steps[near] + steps[far]
        total = (steps[near] + 2 * span) * steps[far] * rises[near] + steps[near] ** 2 * rises[far]
        return steps[far], span, total / span

    first, last = end(0, 1), end(-1, -2)
    lower = np.r_[after, last[1]].tolist()
    middle = np.r_[first[0], 2 * (before + after), last[0]].tolist()
    upper = np.r_[first[1], before].tolist()
    # Each inner row says that the second derivative is the same on both sides of its node.
    sums = np.r_[first[2], 3 * (after * rises[:-1] + before * rises[1:]), last[2]].tolist()
    # The system is tridiagonal, and its pivots stay positive.
    for k in range(1, len(sums)):
        factor = lower[k - 1] / middle[k - 1]
        middle[k] -= factor * upper[k - 1]
        sums[k] -= factor * sums[k - 1]
    sums[-1] /= middle[-1]
    for k in reversed(range(len(sums) - 1)):
        sums[k] = (sums[k] - upper[k] * sums[k + 1]) / middle[k]
    return np.array(sums)


def spline(nodes: Floats, values: Floats) -> Callable[[ArrayLike], Floats]:
    """That spline. Beyond the nodes, the end pieces go on."""
    return partial(_cubic_at, nodes, values, spline_slopes(nodes, values))


def monotone_spline(nodes: Floats, values: Floats) -> Callable[[ArrayLike], Floats]:
    """The cubics of Fritsch and Butland (PCHIP), which rise only where the values do."""
    steps = np.diff(nodes)
    rises = np.diff(values) / steps
    if len(nodes) == 2:
        return partial(_cubic_at, nodes, values, np.repeat(rises, 2))

    def end(near: int, far: int) -> float:
        """The slope of the parabola through three nodes, within what keeps the piece monotone."""
        slope = rises[near] + (rises[near] - rises[far]) * steps[near] / (steps[near] + steps[far])
        return float(np.clip(slope, *sorted((0.0, 3 * rises[near]))))

    # An inner slope is a harmonic mean of the rises on both sides, or 0 where they turn.
    before, after = 2 * steps[1:] + steps[:-1], steps[1:] + 2 * steps[:-1]
    with np.errstate(all="ignore"):
        means = (before + after) / (before / rises[:-1] + after / rises[1:])
    inner = np.where(np.sign(rises[:-1]) * np.sign(rises[1:]) > 0, means, 0.0)
    return partial(_cubic_at, nodes, values, np.r_[end(0, 1), inner, end(-1, -2)])


def _cubic_at(nodes: Floats, values: Floats, slopes: Floats, points: ArrayLike) -> Floats:
    points = np.asarray(points, dtype=np.float64)
    piece = np.searchsorted(nodes[1:-1], points, side="right")
    steps, rises = np.diff(nodes), np.diff(values)
    left, right = slopes[:-1] * steps, slopes[1:] * steps
    share = (points - nodes[piece]) / steps[piece]
    bend = (3 * rises - 2 * left - right)[piece] + share * (left + right - 2 * rises)[piece]
    return np.asarray(values[piece] + share * (left[piece] + share * bend))
