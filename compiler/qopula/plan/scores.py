"""Probabilities as normal scores, which keep their precision in both tails."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr

from qopula.model.arrays import Floats
from qopula.model.marginals.scores import mass_between, masses, score_of

FAR = 37.0
"""The last score whose tail probability a float can hold."""
STEP = 0.125
"""A power of two, so that the grid is exact, and well below the width of any hint's features."""
GRID = np.arange(-FAR, FAR + STEP / 2, STEP)
"""The scores at which smooth hints, such as a tilt or a relevance, are held."""


def edges_of(probabilities: Floats) -> Floats:
    """The scores, from -inf to inf, that bound cells of these probabilities."""
    shares = probabilities / probabilities.sum()
    lower = np.concatenate([[0.0], np.cumsum(shares)])
    upper = np.concatenate([np.cumsum(shares[::-1])[::-1], [0.0]])
    return np.maximum.accumulate(score_of(lower, upper))


def score_within(edges: Floats, fraction: float) -> Floats:
    """For each cell, the score that has `fraction` of the cell's probability below it."""
    mass = masses(edges)
    inside = score_of(ndtr(edges[:-1]) + fraction * mass, ndtr(-edges[1:]) + (1 - fraction) * mass)
    return np.clip(np.clip(inside, edges[:-1], edges[1:]), -FAR, FAR)


def mean_between(low: Floats, high: Floats) -> Floats:
    """E[Z | low < Z < high] for a standard normal Z."""
    low, high = np.clip(low, -FAR, FAR), np.clip(high, -FAR, FAR)
    mass = mass_between(low, high)
    # In a narrow cell the formula cancels, and the middle is as good.
    wide = (high - low > 1e-4) & (mass > 0)
    moment = (np.exp(-0.5 * low**2) - np.exp(-0.5 * high**2)) / np.sqrt(2 * np.pi)
    return np.where(wide, moment / np.where(wide, mass, 1), (low + high) / 2)


def histogram(scores: Floats, weights: Floats) -> Floats:
    """The weights on `GRID`, each shared between the two nearest points."""
    position = (np.clip(scores, -FAR, FAR - 1e-9) + FAR) / STEP
    below = position.astype(np.intp)
    upper = weights * (position - below)
    counts = np.bincount(below, weights - upper, GRID.size)
    return np.asarray(counts + np.bincount(below + 1, upper, GRID.size))


def blurred(counts: Floats, width: float) -> Floats:
    """Values on `GRID`, smoothed by a normal kernel. Small values keep their precision."""
    offsets = STEP * np.arange(-int(8 * width / STEP), int(8 * width / STEP) + 1)
    kernel = np.exp(-0.5 * (offsets / width) ** 2)
    return np.convolve(counts, kernel / kernel.sum(), "same")


def distinct_scores(scores: Floats) -> Floats:
    """Ascending, with those that differ by rounding alone taken once."""
    scores = np.sort(scores[np.abs(scores) < FAR])
    return scores[np.diff(scores, prepend=-np.inf) > 1e-10]


def bounded(inner: Floats) -> Floats:
    """Inner edges, with -inf before and inf after."""
    return np.concatenate([[-np.inf], inner, [np.inf]])
