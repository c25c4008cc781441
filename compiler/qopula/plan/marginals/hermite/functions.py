"""Hermite functions and their integrals."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtr, roots_hermite

from qopula.model.arrays import Floats

PEAK = math.pi**-0.25
"""No Hermite function is larger than this."""


def hermite_functions(order: int, points: Floats) -> Floats:
    """h_0 to h_order, a row each."""
    rows = np.zeros((order + 2, points.size))
    rows[1] = PEAK * np.exp(-(points**2) / 2)
    for k in range(1, order + 1):
        rows[k + 1] = math.sqrt(2 / k) * points * rows[k] - math.sqrt((k - 1) / k) * rows[k - 1]
    return rows[1:]


def hermite_integrals(order: int, points: Floats) -> Floats:
    """The integrals of h_0 to h_order from minus infinity, by a recurrence that is stable."""
    functions = hermite_functions(order, points)
    rows = np.zeros((order + 2, points.size))
    rows[1] = PEAK * math.sqrt(2 * math.pi) * ndtr(points)
    for k in range(1, order + 1):
        rows[k + 1] = math.sqrt((k - 1) / k) * rows[k - 1] - math.sqrt(2 / k) * functions[k - 1]
    return rows[1:]


def gauss_points(count: int) -> Floats:
    return np.asarray(roots_hermite(count)[0], dtype=np.float64)
