"""The table of marginal families, with the checks of their arguments."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from qopula.model.family import ArgumentError, Arguments, Family, Parameter, check_probability
from qopula.model.marginals import continuous, counts
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.burr import Burr, Loglogistic
from qopula.model.marginals.combining import COMBINING
from qopula.model.marginals.discrete import Discrete, constant
from qopula.model.marginals.scores import floats
from qopula.model.marginals.three_point import Pert, Triangular

_PROBABILITY_SLACK = 1e-6
_LARGEST_COUNT = 1e15
_LEAST_CV = 1e-10


def _mean_and_cv(given: Arguments, *excluded: str) -> tuple[float, float]:
    given.exclude("mean", excluded)
    mean = given.positive("mean")
    spread = given.one_of("cv", "sd")
    return mean, given.non_negative(spread) / (mean if spread == "sd" else 1)


def _normal(given: Arguments) -> Marginal:
    mean, sd = given.number("mean"), given.non_negative("sd")
    return continuous.Normal(mean, sd) if sd else constant(mean)


def _lognormal(given: Arguments) -> Marginal:
    if given.one_of("mu", "mean") == "mean":
        mean, cv = _mean_and_cv(given, "sigma")
        if cv < _LEAST_CV:
            return constant(mean)
        variance = math.log1p(cv**2)
        return continuous.Lognormal(math.log(mean) - variance / 2, math.sqrt(variance))
    given.exclude("mu", ["cv", "sd"])
    mu, sigma = given.number("mu"), given.non_negative("sigma")
    for name, size, most in ("mu", abs(mu), 200), ("sigma", sigma, 20):
        if size > most:
            raise ArgumentError(
                f"`{name}` = {given.number(name):g} gives losses too extreme to compute with",
                name,
                "`mu` and `sigma` describe the logarithm; for the loss itself give `mean` and `sd`",
            )
    return continuous.Lognormal(mu, sigma) if sigma else constant(math.exp(mu))


def _gamma(given: Arguments) -> Marginal:
    if given.one_of("shape", "mean") == "mean":
        mean, cv = _mean_and_cv(given, "scale", "rate")
        return constant(mean) if cv < _LEAST_CV else continuous.Gamma(cv**-2, mean * cv**2)
    given.exclude("shape", ["cv", "sd"])
    return continuous.Gamma(given.positive("shape"), _scale_or_rate(given, "scale"))


def _scale_or_rate(given: Arguments, scale: str) -> float:
    return (
        given.positive(scale)
        if given.one_of(scale, "rate") == scale
        else 1 / given.positive("rate")
    )


def _student_t(given: Arguments) -> Marginal:
    df, loc, scale = given.positive("df"), given.number("loc", 0.0), given.positive("scale", 1.0)
    return continuous.StudentT(df, loc, scale)


def _shape_and_scale(kind: Callable[[float, float], Marginal], given: Arguments) -> Marginal:
    return kind(given.positive("shape"), given.positive("scale"))


def _genpareto(given: Arguments) -> Marginal:
    return continuous.GeneralisedPareto(given.number("shape"), given.positive("scale"))


def _exponential(given: Arguments) -> Marginal:
    return continuous.Exponential(1.0, _scale_or_rate(given, "mean"))


def _low_and_high(given: Arguments) -> tuple[float, float]:
    low, high = given.number("low"), given.number("high")
    if high < low:
        raise ArgumentError(f"`high` ({high:g}) is below `low` ({low:g})", "high", "swap them")
    return low, high


def _uniform(given: Arguments) -> Marginal:
    low, high = _low_and_high(given)
    return continuous.Uniform(low, high) if low < high else constant(low)


def _beta(given: Arguments) -> Marginal:
    if given.one_of("a", "mean") == "a":
        given.exclude("a", ["sd"])
        return continuous.Beta(given.positive("a"), given.positive("b"))
    given.exclude("mean", ["b"])
    mean, sd = check_probability("mean", given.number("mean")), given.non_negative("sd")
    if sd <= _LEAST_CV * mean:
        return constant(mean)
    size = mean * (1 - mean) / sd**2 - 1
    if size <= 0:
        raise ArgumentError(
            f"a beta loss with mean {mean:g} cannot have an sd of {sd:g}",
            "sd",
            f"keep `sd` below {math.sqrt(mean * (1 - mean)):.6g}",
        )
    return continuous.Beta(mean * size, (1 - mean) * size)


def _three_points(kind: Callable[[float, float, float], Marginal], given: Arguments) -> Marginal:
    (low, high), mode = _low_and_high(given), given.number("mode")
    if not low <= mode <= high:
        raise ArgumentError(
            f"`mode` ({mode:g}) must lie between `low` ({low:g}) and `high` ({high:g})",
            "mode",
            "give the least, the likeliest and the greatest loss, in that order",
        )
    return kind(low, mode, high) if low < high else constant(low)


def _burr(given: Arguments) -> Marginal:
    return Burr(given.positive("c"), given.positive("k"), given.positive("scale"))


def _loglogistic(given: Arguments) -> Marginal:
    return Loglogistic(given.positive("shape"), 1.0, given.positive("scale"))


def _countable(name: str, size: float) -> float:
    if size > _LARGEST_COUNT:
        raise ArgumentError(
            f"`{name}` gives counts near {size:g}; the limit is {_LARGEST_COUNT:g}",
            name,
            "use a normal or gamma marginal for so large a count",
        )
    return size


def _poisson(given: Arguments) -> Marginal:
    rate = _countable("rate", given.non_negative("rate"))
    return counts.Poisson(rate) if rate else constant(0.0)


def _negbinomial(given: Arguments) -> Marginal:
    if given.one_of("mean", "n") == "n":
        return _negbinomial_of_trials(given)
    mean, cv = _mean_and_cv(given, "p")
    spread = given.one_of("cv", "sd")
    excess = _countable(spread, _countable("mean", mean) * cv**2) - 1
    if excess < -1e-9:
        least = math.sqrt(mean) if spread == "sd" else 1 / math.sqrt(mean)
        raise ArgumentError(
            f"a negative binomial's variance ({(mean * cv) ** 2:g}) cannot be below its mean "
            f"({mean:g})",
            spread,
            f"raise `{spread}` above {least:.6g}, or use poisson or binomial",
        )
    return counts.NegativeBinomial(mean / excess, excess) if excess > 1e-9 else counts.Poisson(mean)


def _negbinomial_of_trials(given: Arguments) -> Marginal:
    """The failures before the n-th success, as in SciPy and R."""
    given.exclude("n", ["cv", "sd"])
    n, p = given.positive("n"), check_probability("p", given.positive("p"))
    _countable("p", max(n, 1) * (1 - p) / p)
    return counts.NegativeBinomial(n, (1 - p) / p) if p < 1 else constant(0.0)


def _bernoulli(given: Arguments) -> Marginal:
    p = check_probability("p", given.number("p"))
    return counts.Bernoulli(1, p) if 0 < p < 1 else constant(p)


def _binomial(given: Arguments) -> Marginal:
    n, p = given.whole("n", 0), check_probability("p", given.number("p"))
    _countable("n", n)
    return counts.Binomial(n, p) if n and 0 < p < 1 else constant(n * p)


def _discrete(given: Arguments) -> Marginal:
    values = np.atleast_1d(floats(given.require("values")))
    if values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise given.misuse("`values` must be a list of one or more finite numbers", "values")
    if "probs" not in given:
        return Discrete(values)
    probs = np.atleast_1d(floats(given.require("probs")))
    if probs.shape != values.shape:
        raise ArgumentError(
            f"there are {values.size} values but {probs.size} probabilities",
            "probs",
            "give one probability for each value",
        )
    if not (probs >= 0).all():
        raise ArgumentError(
            f"a probability cannot be negative, and one is {probs.min():g}", "probs"
        )
    total = probs.sum()
    if abs(total - 1) > _PROBABILITY_SLACK:
        raise ArgumentError(
            f"the probabilities add up to {total:.8g}, not 1",
            "probs",
            "for percentages, write a % after each"
            if abs(total - 100) < 1e-3
            else "make them sum to 1 (a fraction such as 1/3 is exact), or leave `probs` out for "
            "equal probabilities",
        )
    return Discrete(values, probs)


def _numeric(name: str, arguments: str, make: Callable[..., Marginal], *forms: str) -> Family:
    """A family of number arguments; `forms` are the sets of them that go together."""
    usage = " or ".join(
        f"{name}({', '.join(f'{argument} = ...' for argument in form.split())})"
        for form in forms or [arguments]
    )
    return Family(name, tuple(map(Parameter, arguments.split())), make, usage)


_TABLE = (
    _numeric("normal", "mean sd", _normal),
    _numeric("lognormal", "mu sigma mean cv sd", _lognormal, "mu sigma", "mean cv", "mean sd"),
    _numeric(
        "gamma",
        "shape scale rate mean cv sd",
        _gamma,
        *("shape scale", "shape rate", "mean cv", "mean sd"),
    ),
    _numeric("student_t", "df loc scale", _student_t),
    _numeric("lomax", "shape scale", partial(_shape_and_scale, continuous.Lomax)),
    _numeric("pareto", "shape scale", partial(_shape_and_scale, continuous.Pareto)),
    _numeric("genpareto", "shape scale", _genpareto),
    _numeric("weibull", "shape scale", partial(_shape_and_scale, continuous.Weibull)),
    _numeric("exponential", "rate mean", _exponential, "rate", "mean"),
    _numeric("uniform", "low high", _uniform),
    _numeric("beta", "a b mean sd", _beta, "a b", "mean sd"),
    _numeric("pert", "low mode high", partial(_three_points, Pert)),
    _numeric("triangular", "low mode high", partial(_three_points, Triangular)),
    _numeric("burr", "c k scale", _burr),
    _numeric("loglogistic", "shape scale", _loglogistic),
    _numeric("poisson", "rate", _poisson),
    _numeric("negbinomial", "mean cv sd n p", _negbinomial, "mean cv", "mean sd", "n p"),
    _numeric("binomial", "n p", _binomial),
    _numeric("bernoulli", "p", _bernoulli),
    Family(
        "discrete",
        (Parameter("values", "numbers"), Parameter("probs", "numbers")),
        _discrete,
        "discrete(values = [0, 10, 50], probs = [0.9, 0.08, 0.02])",
    ),
    *COMBINING,
)

FAMILIES: Mapping[str, Family] = {family.name: family for family in _TABLE}
