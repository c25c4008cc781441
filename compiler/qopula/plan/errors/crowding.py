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

from qopula.model.arrays import Floats, Ints
from qopula.plan.payoffs import Event, ties
from qopula.plan.quantity import Quantity, Scenarios

_REACH = 0.5
"""Scenarios within this many standard deviations of the threshold are moved."""
_SCORE_A_DECAY = 0.5
"""A tail's odds fall by a factor e over about this many standard deviations."""
_SECANTS = 2
"""A smooth edge is found within these first steps, which do no halving."""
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
    edge = _edges(lambda some, at: along(rows[some], at), event, ends, values, width / 8)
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
    """Where the event begins between each pair of ends: by secants, and by halving for jumps."""
    found, open_ = (ends[0] + ends[1]) / 2, np.arange(ends[0].size)
    for step in range(2 * math.ceil(math.log2(_REACH / tolerance)) + 2):
        near, far = (end[open_] for end in ends)
        first, second = (value[open_] - event.threshold for value in values)
        share = np.clip(first / np.where(first == second, np.inf, first - second), 1e-3, 1 - 1e-3)
        at = near + (far - near) * (0.5 if step > _SECANTS and step % 2 else share)
        value = value_at(open_, at)
        same = event(value) == event(values[0][open_])
        # On a slope, a value this near the threshold is near the edge too. A flat is no slope.
        reached = np.abs(value - event.threshold) * np.abs(far - near) < tolerance * np.abs(
            first - second
        )
        reached &= (
            (value != values[0][open_])
            & (value != values[1][open_])
            & ~ties(value, event.threshold)
        )
        for side, mask in enumerate((same, ~same)):
            ends[side][open_[mask]], values[side][open_[mask]] = at[mask], value[mask]
        found[open_] = at
        open_ = open_[~reached & (np.abs(ends[1] - ends[0])[open_] > tolerance)]
        if not open_.size:
            break
    return found
