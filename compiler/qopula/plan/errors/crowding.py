"""Moves scenarios towards a threshold, where a circuit and the model can disagree.

Each scenario slides along its ray from a fixed point, towards where the ray meets the threshold.
That is a change of variables whose Jacobian is known, so the new weights keep every expectation.
Nothing is smoothed, so steps of the grid and atoms of the model stay in plain sight.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qopula.model.arrays import Floats, Ints
from qopula.plan.payoffs import Event, ties
from qopula.plan.quantity import Quantity, Scenarios

_REACH = 0.5
"""Scenarios within this many standard deviations of the threshold are moved."""
_SCORE_A_DECAY = 0.5
"""A tail's odds fall by a factor e over about this many standard deviations."""
_EDGE_SHARE = 1 / 100
"""Of the crowd's width, how closely an edge is found. Scenarios on its two sides err differently,
which opens a gap just where a circuit's errors lie. This keeps it to 2% of what is allowed."""
_LAST_STEP = 10
"""In such tolerances. A secant's error is a small share of its last step."""
_MOST_DISAGREEMENT = 0.03
"""A ray that meets the threshold twice breaks the map. The event's own probability shows that."""


@dataclass(frozen=True, eq=False)
class Crowd:
    """`lightness` is the factor by which the weights at the threshold have fallen."""

    scenarios: Scenarios
    lightness: float = 1.0


def crowded(quantity: Quantity, scenarios: Scenarios, event: Event, closeness: float) -> Crowd:
    """As many scenarios, of which a good part lie within `closeness` decay lengths of the edge."""
    inside = event(scenarios.values)
    parts = scenarios.weights * inside
    if not parts.any() or inside.all():
        return Crowd(scenarios)
    heading = parts @ scenarios.normals / parts.sum()
    # Far enough behind the origin that rays to the event are nearly parallel.
    origin = -max(3.0, math.sqrt(quantity.size)) * heading / (np.linalg.norm(heading) or 1.0)
    offsets = scenarios.normals - origin
    radii = np.linalg.norm(offsets, axis=1)
    rays = offsets / radii[:, None]

    def along(rows: Ints, at: Floats) -> Floats:
        normals = origin + at[:, None] * rays[rows]
        return quantity.scenarios(normals, scenarios.keys[rows], np.zeros(at.size)).values

    rows = np.flatnonzero(radii > 2 * _REACH)
    far = radii[rows] + np.where(inside[rows], -_REACH, _REACH)
    beyond = along(rows, far)
    crosses = event(beyond) != inside[rows]
    rows, width = rows[crosses], _SCORE_A_DECAY * closeness
    if not rows.size:
        return Crowd(scenarios)
    ends, values = [radii[rows], far[crosses]], [scenarios.values[rows], beyond[crosses]]
    edge = _edges(lambda some, at: along(rows[some], at), event, ends, values, _EDGE_SHARE * width)
    rate = math.asinh(_REACH / width)
    share = (radii[rows] - edge) / _REACH
    moved = edge + width * np.sinh(rate * share)
    normals = origin + moved[:, None] * rays[rows]
    logs = ((scenarios.normals[rows] ** 2).sum(axis=1) - (normals**2).sum(axis=1)) / 2
    logs += (quantity.size - 1) * np.log(moved / radii[rows])
    weights = scenarios.weights[rows] * np.exp(logs) * width * rate / _REACH * np.cosh(rate * share)
    found = scenarios.replacing(rows, quantity.scenarios(normals, scenarios.keys[rows], weights))
    gaps = found.weights * event(found.values) - parts
    allowed = _MOST_DISAGREEMENT * parts.sum() + 3 * float(np.std(gaps)) * math.sqrt(gaps.size)
    return Crowd(found, width * rate / _REACH) if abs(gaps.sum()) <= allowed else Crowd(scenarios)


def _edges(
    value_at: Callable[[Ints, Floats], Floats],
    event: Event,
    ends: list[Floats],
    values: list[Floats],
    tolerance: float,
) -> Floats:
    """Where the event begins between each pair of ends.

    A step is a secant's if the one before it halved the gap to the threshold. Otherwise, as beside
    a jump or on a flat, it halves the distance between the ends.
    """
    found, open_ = (ends[0] + ends[1]) / 2, np.arange(ends[0].size)
    latest = ends[0].copy(), values[0] - event.threshold
    aim = _secant(*latest, ends[1], values[1] - event.threshold)
    closes = np.ones(open_.size, dtype=np.bool_)
    for _ in range(2 * math.ceil(math.log2(_REACH / tolerance))):
        near, far = (end[open_] for end in ends)
        at = np.where(_between(aim, near, far) & closes, aim, (near + far) / 2)
        value = value_at(open_, at)
        aim = _secant(at, value - event.threshold, *latest)
        least_gap = np.minimum(*(np.abs(own[open_] - event.threshold) for own in values))
        closes = (np.abs(value - event.threshold) < least_gap / 2) & ~ties(value, event.threshold)
        # On a slope, a step this short lands far nearer still.
        reached = (np.abs(aim - at) < _LAST_STEP * tolerance) & closes
        same = event(value) == event(values[0][open_])
        for side, mask in enumerate((same, ~same)):
            ends[side][open_[mask]], values[side][open_[mask]] = at[mask], value[mask]
        near, far = (end[open_] for end in ends)
        reached &= _between(aim, near, far) | (aim == at)
        found[open_] = np.where(reached, aim, (near + far) / 2)
        going = ~reached & (np.abs(far - near) > tolerance)
        open_, aim, latest = open_[going], aim[going], (at[going], value[going] - event.threshold)
        closes = closes[going]
        if not open_.size:
            break
    return found


def _between(at: Floats, first: Floats, second: Floats) -> NDArray[np.bool_]:
    return np.asarray((np.minimum(first, second) < at) & (at < np.maximum(first, second)))


def _secant(at: Floats, gap: Floats, other: Floats, other_gap: Floats) -> Floats:
    """Where the line through two points has no gap. For a level line that is not finite."""
    with np.errstate(all="ignore"):
        return np.asarray(at - gap * (at - other) / (gap - other_gap))
