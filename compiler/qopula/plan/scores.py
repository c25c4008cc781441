"""Probabilities as normal scores, which keep their precision in both tails."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr

from qopula.model.arrays import Floats
from qopula.model.marginals.scores import masses, score_of


def mass_between(low: Floats, high: Floats) -> Floats:
    """Phi(high) - Phi(low), taken from whichever tail is nearer."""
    side = np.where(low >= 0, -1.0, 1.0)
    return np.asarray(side * (ndtr(side * high) - ndtr(side * low)))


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
    return np.clip(np.clip(inside, edges[:-1], edges[1:]), -37, 37)


def mean_scores(edges: Floats) -> Floats:
    """E[Z | cell] for a standard normal Z."""
    mass = masses(edges)
    density = np.exp(-0.5 * edges**2) / np.sqrt(2 * np.pi)
    wide = (np.diff(edges) > 1e-4) & (mass > 0)
    return np.where(wide, -np.diff(density) / np.where(wide, mass, 1), score_within(edges, 0.5))


def bounded(inner: Floats) -> Floats:
    """Inner edges, with -inf before and inf after."""
    return np.concatenate([[-np.inf], inner, [np.inf]])
