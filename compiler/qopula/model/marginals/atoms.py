"""The values that a loss takes with a probability of their own."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from qopula.model.arrays import Floats
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.discrete import Discrete
from qopula.model.marginals.scores import LIMIT, floats, masses, score_of

_INSET = 1e-3
"""A stretch between steps is an atom if it is level from this share of its mass to 1 less it."""


class Atoms(NamedTuple):
    """Ascending values with their masses, and the scores at which each begins and ends."""

    values: Floats
    masses: Floats
    begins: Floats
    ends: Floats


def atoms_of(marginal: Marginal) -> Atoms:
    steps = marginal.steps()
    edges = np.concatenate([[-np.inf], steps, [np.inf]])
    begins, ends = edges[:-1], edges[1:]
    if isinstance(marginal, Discrete):
        return Atoms(marginal.values, marginal.probs, begins, ends)
    mass = masses(edges)

    def value_at(share: float) -> Floats:
        below = special.ndtr(begins) + share * mass
        above = special.ndtr(-ends) + (1 - share) * mass
        return marginal.quantile(np.clip(score_of(below, above), -LIMIT, LIMIT))

    level = marginal.is_discrete or (steps.size > 0) & (value_at(_INSET) == value_at(1 - _INSET))
    kept = level & (mass > 0)
    return Atoms(value_at(0.5)[kept], mass[kept], begins[kept], ends[kept])


def score_below(marginal: Marginal, losses: Floats) -> Floats:
    """The normal score of P(X < loss)."""
    return marginal.score(just_below(losses))


def just_below(losses: Floats) -> Floats:
    """The next floats down. Below 0 that is one which arithmetic will not round back to 0."""
    return np.where(floats(losses) == 0, -1e-300, np.nextafter(losses, -np.inf))
