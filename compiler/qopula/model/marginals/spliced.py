"""One distribution up to a threshold, and another above it."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from qopula.model.family import ArgumentError, literal
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.mixture import Mixture
from qopula.model.marginals.named import Named
from qopula.model.marginals.scores import floats
from qopula.model.marginals.truncated import LEAST_MASS, Truncated


def spliced(body: Marginal, tail: Marginal, threshold: float, chance: float | None) -> Marginal:
    """`chance` is that of exceeding the threshold, or None for the body's own."""
    past = float(np.nextafter(threshold, math.inf)) if threshold else 1e-300
    below, above = Truncated(body, high=threshold), Truncated(tail, low=past)
    for name, part, side in ("body", below, "at or below"), ("tail", above, "above"):
        if part.mass < LEAST_MASS:
            raise ArgumentError(
                f"the {name}, {part.base.describe()}, never lies {side} {threshold:g}",
                name,
                "move `threshold`, or shift the tail to start at it, as in `1e6 + genpareto(...)`",
            )
    if chance is None:
        chance = float(special.ndtr(-body.score(floats([threshold]))[0]))
        if chance < LEAST_MASS:
            raise ArgumentError(
                f"the body never exceeds the threshold {threshold:g}, so the tail would not occur",
                "threshold",
                "give `tail_prob`, the probability of a loss above the threshold",
            )
        weights = below.mass, chance
    else:
        weights = 1 - chance, chance
    law = Mixture((below, above), weights) if min(weights) > 0 else above if chance else below
    first, second = body.source(), tail.source()
    arguments = f"threshold = {literal(threshold)}, tail_prob = {literal(chance)}"
    return Named(
        law,
        f"{body.describe()} up to {threshold:.6g}, "
        f"and with probability {chance:.6g} {tail.describe()} above it",
        first and second and f"spliced({first}, {second}, {arguments})",
    )
