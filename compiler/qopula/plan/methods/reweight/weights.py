"""The copula's weight on each cell of a joint grid."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from qopula.model.arrays import Floats
from qopula.model.copulas.base import Copula
from qopula.model.marginals.scores import masses
from qopula.plan.scores import bounded, mean_between

_FAR = 8.0
"""Densities are taken at scores within this, where they are still finite in floats."""
_SPREAD, _ENDS = 2.2, 1.75
"""Points reach scores of 6, and are three times as dense in the middle as there."""
_FITTING_ROUNDS = 40
"""What is left of the margins' misfit after these is measured with the grid's error."""


def cell_weights(copula: Copula, edges: Sequence[Floats], room: int) -> Floats:
    """Each joint cell's probability under the copula, over its probability under independence.

    The density is integrated on about `room` points an axis, and the result fitted to the exact
    margins, so a density that is unbounded or rough does no harm.
    """
    count = len(edges)
    points, parts, starts, margins = [], [], [], []
    for axis, cells in enumerate(edges):
        order = np.arange(cells.size - 2)
        inner = (
            np.maximum.accumulate(np.clip(cells[1:-1], -_FAR, _FAR) - 1e-7 * order) + 1e-7 * order
        )
        even = _SPREAD * np.sinh(np.linspace(-_ENDS, _ENDS, room + 2)[1:-1])
        fine = bounded(np.union1d(inner, even))
        shape = [-1 if i == axis else 1 for i in range(count)]
        points.append(np.clip(mean_between(fine[:-1], fine[1:]), -_FAR, _FAR).reshape(shape))
        parts.append(masses(fine).reshape(shape))
        starts.append(np.searchsorted(fine, bounded(inner)[:-1]))
        margins.append(masses(bounded(inner)).reshape(shape))
    joint = np.exp(np.minimum(copula.log_density(points), 600))
    for axis in range(count):
        joint = np.add.reduceat(joint * parts[axis], starts[axis], axis=axis)
    independent = math.prod(margins)
    joint += 1e-30 * independent
    for _ in range(_FITTING_ROUNDS):
        worst = 0.0
        for axis, margin in enumerate(margins):
            others = tuple(i for i in range(count) if i != axis)
            correction = margin / joint.sum(axis=others, keepdims=True)
            joint *= correction
            worst = max(worst, float(np.abs(correction - 1).max()))
        if worst < 1e-7:
            break
    return np.asarray(joint / independent)
