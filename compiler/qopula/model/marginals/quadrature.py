"""Integrals over a loss distribution, by Gauss's rule on slices between normal scores."""

from __future__ import annotations

import math
from functools import cache

import numpy as np
from scipy import special

from qopula.model.arrays import Floats
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.scores import LIMIT, floats, mass_between

LARGEST = 1e300
"""Losses are held to this size, which leaves room to add some."""

_SLICES_A_SCORE = 8
_BODY = 8.0
"""The score beyond which a kink holds too little mass to move a mean."""
_SLICE_ERROR = 1e-11
"""A million claims then move their sum by under 1e-8 of its standard deviation."""
_MOST_HALVINGS = 40
_MOST_ROUGH = 512
"""More rough slices than this are the steps of a table or a count, which average out."""


@cache
def _rule(order: int) -> tuple[Floats, Floats]:
    points, weights = special.roots_legendre(order)
    return floats((points + 1) / 2), floats(weights)


def nodes(marginal: Marginal, lows: Floats, highs: Floats, order: int = 3) -> tuple[Floats, Floats]:
    """For each slice, a row of losses and a row of weights that add up to its exact mass."""
    points, weights = _rule(order)
    scores = lows[:, None] + (highs - lows)[:, None] * points
    shape = weights * np.exp((lows[:, None] ** 2 - scores**2) / 2)
    mass = mass_between(lows, highs)
    losses = np.clip(marginal.quantile(scores), -LARGEST, LARGEST)
    return losses, shape * (mass / shape.sum(axis=1))[:, None]


def slice_edges(marginal: Marginal) -> Floats:
    """Scores that cut at every atom, and close in on each kink or jump of the quantiles."""
    even = np.linspace(-LIMIT, LIMIT, round(2 * LIMIT * _SLICES_A_SCORE) + 1)
    edges = np.union1d(even, np.clip(marginal.steps(), -LIMIT, LIMIT))
    if marginal.is_discrete:
        return edges

    def integral(lows: Floats, highs: Floats) -> Floats:
        losses, weights = nodes(marginal, lows, highs)
        return floats((losses * weights).sum(axis=1))

    body = edges[np.abs(edges) <= _BODY]
    lows, highs, found = body[:-1], body[1:], [edges]
    sizes = np.abs(integral(lows, highs))
    typical = float(sizes[np.abs(lows) < 3].sum())
    for _ in range(_MOST_HALVINGS):
        middles = (lows + highs) / 2
        whole = integral(lows, highs)
        miss = np.abs(whole - integral(lows, middles) - integral(middles, highs))
        rough = miss > _SLICE_ERROR * np.maximum(np.abs(whole), typical / len(sizes))
        if not 0 < rough.sum() <= _MOST_ROUGH:
            break
        found.append(middles[rough])
        lows, highs = np.append(lows[rough], found[-1]), np.append(found[-1], highs[rough])
    return np.unique(np.concatenate(found))


def mean_and_sd(marginal: Marginal) -> tuple[float, float]:
    """The moments of a distribution that has no formula for them."""
    lower, upper = (index <= 1 for index in marginal.tail_index)
    if lower or upper:
        return math.nan if lower and upper else math.inf if upper else -math.inf, math.inf
    edges = slice_edges(marginal)
    edges = edges[np.abs(marginal.quantile(edges)) < LARGEST]
    losses, weights = (each.ravel() for each in nodes(marginal, edges[:-1], edges[1:], order=8))
    ends, beyond = marginal.quantile(edges[[0, -1]]), special.ndtr([edges[0], -edges[-1]])

    def power_tails(order: int) -> Floats:
        """Past the last slice, a tail whose index is near the order still adds to the moment."""
        return floats(beyond / (1 - order / floats(marginal.tail_index)))

    mean = float(weights @ losses + power_tails(1) @ ends)
    if min(marginal.tail_index) <= 2:
        return mean, math.inf
    deviations = np.append(np.sqrt(weights) * (losses - mean), np.sqrt(power_tails(2)) * ends)
    size = float(np.abs(deviations).max())
    return mean, size * float(np.linalg.norm(deviations / size)) if size else 0.0


def measured_index(marginal: Marginal, side: int, reach: float = LIMIT - 1) -> float:
    """The slope of an unbounded tail on logarithmic axes, out to the score `reach`.

    It is infinite if the slope is still growing there, as that of a lognormal tail is.
    """
    scores = np.linspace(0, reach, 200)
    usable = scores[np.abs(marginal.quantile(side * scores)) < LARGEST / 10]
    scores = usable.max(initial=0.1) * floats([0.8, 0.9, 1])
    distances = np.abs(marginal.quantile(side * scores) - marginal.quantile(np.zeros(1)))
    with np.errstate(all="ignore"):
        near, far = -np.diff(special.log_ndtr(-scores)) / np.diff(np.log(distances))
    return round(float(far), 3) if 0 < far < 1.02 * near else math.inf
