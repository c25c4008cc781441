"""The rows of the families that take other marginals, with the checks of their arguments."""

from __future__ import annotations

import math

import numpy as np

from qopula.model.family import ArgumentError, Arguments, Family, Parameter, check_probability
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.compound import compound
from qopula.model.marginals.discrete import constant
from qopula.model.marginals.largest import largest
from qopula.model.marginals.mixture import Mixture
from qopula.model.marginals.scores import floats
from qopula.model.marginals.spliced import spliced
from qopula.model.marginals.truncated import LEAST_MASS, Truncated

TAKES = {"sum": compound, "max": largest}
"""What a year's claims can come to, from the frequency and the severity."""

MOST_COMPONENTS = 100
"""Every probability of a mixture costs one of each component."""


def _known(given: Arguments, name: str, part: Marginal | float) -> Marginal:
    """A part whose distribution function is known. A number is a constant."""
    if not isinstance(part, Marginal):
        return constant(part)
    if not part.has_cdf:
        raise ArgumentError(
            f"`{given.family.name}` needs a known distribution, and only a circuit gives this one",
            name,
            "make it a risk of its own, and combine the risks in `total = ...`",
        )
    return part


def _part(given: Arguments, name: str) -> Marginal:
    return _known(given, name, given.require(name))


def _compound(given: Arguments) -> Marginal:
    take = str(given.values.get("take", "sum")).strip().lower()
    if take not in TAKES:
        help = 'use "sum" for the total of the claims, or "max" for the largest'
        raise ArgumentError(f"`take` cannot be `{take}`", "take", help)
    return TAKES[take](_part(given, "frequency"), _part(given, "severity"))


def _truncated(given: Arguments) -> Marginal:
    base = _part(given, "marginal")
    if "low" not in given and "high" not in given:
        raise given.misuse("truncated needs `low`, `high` or both")
    low, high = given.number("low", -math.inf), given.number("high", math.inf)
    if high < low:
        raise ArgumentError(f"`high` ({high:g}) is below `low` ({low:g})", "high", "swap them")
    if low <= base.support[0] and base.support[1] <= high:
        return base
    marginal = Truncated(base, low, high)
    if marginal.mass < LEAST_MASS:
        raise ArgumentError(
            f"{base.describe()} never lies between {low:g} and {high:g}",
            "low" if "low" in given else "high",
            "widen the range; to cap a loss instead, write `min(..., limit)`",
        )
    return marginal


def _mixture(given: Arguments) -> Marginal:
    parts = [_known(given, "marginals", part) for part in given.require("marginals")]
    if not 0 < len(parts) <= MOST_COMPONENTS:
        message = f"a mixture takes 1 to {MOST_COMPONENTS} marginals, not {len(parts):,}"
        raise given.misuse(message, "marginals")
    weights = floats(given.require("weights") if "weights" in given else np.ones(len(parts)))
    if weights.shape != (len(parts),):
        raise ArgumentError(
            f"there are {len(parts)} marginals but {weights.size} weights",
            "weights",
            "give one weight for each marginal, or leave `weights` out for equal ones",
        )
    if weights.min() < 0 or not 0 < weights.sum() < math.inf:
        help = "give probabilities, or numbers in proportion to them"
        raise ArgumentError("weights cannot be negative, or all 0", "weights", help)
    used = tuple(part for part, weight in zip(parts, weights, strict=True) if weight)
    shares = tuple((weights[weights > 0] / weights.sum()).tolist())
    return Mixture(used, shares) if len(used) > 1 else used[0]


def _spliced(given: Arguments) -> Marginal:
    body, tail, threshold = _part(given, "body"), _part(given, "tail"), given.number("threshold")
    if "tail_prob" not in given:
        return spliced(body, tail, threshold, None)
    return spliced(body, tail, threshold, check_probability("tail_prob", given.number("tail_prob")))


COMBINING = (
    Family(
        "compound",
        (
            Parameter("frequency", "marginal"),
            Parameter("severity", "marginal"),
            Parameter("take", "text"),
        ),
        _compound,
        "compound(frequency = poisson(rate = 20), severity = lognormal(mean = 10, cv = 2))",
    ),
    Family(
        "truncated",
        (Parameter("marginal", "marginal"), Parameter("low"), Parameter("high")),
        _truncated,
        "truncated(lognormal(mean = 10, cv = 2), low = 1, high = 500)",
    ),
    Family(
        "mixture",
        (Parameter("marginals", "marginals"), Parameter("weights", "numbers")),
        _mixture,
        "mixture([exponential(mean = 1), exponential(mean = 20)], weights = [0.9, 0.1])",
    ),
    Family(
        "spliced",
        (
            Parameter("body", "marginal"),
            Parameter("tail", "marginal"),
            Parameter("threshold"),
            Parameter("tail_prob"),
        ),
        _spliced,
        "spliced(lognormal(mean = 10, cv = 2), pareto(2, 50), threshold = 50, tail_prob = 2%)",
    ),
)
