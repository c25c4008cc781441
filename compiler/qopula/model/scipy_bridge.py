"""Marginals from SciPy's distributions: frozen ones, histograms and its newer objects."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import stats

from qopula.model.expression import Apply, Expression, Number
from qopula.model.family import ArgumentError
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.discrete import Discrete
from qopula.model.marginals.families import FAMILIES
from qopula.model.marginals.histogram import Histogram
from qopula.model.marginals.scipy_table import Given, ScipyMarginal
from qopula.model.marginals.scores import floats
from qopula.model.transformed import LOSS, transformed

_MOST_ATOMS = 1 << 21
_LEAST_MASS = 1e-40


def from_scipy(distribution: Any) -> Marginal:
    """The marginal for a distribution such as `scipy.stats.gamma(2, loc=5, scale=30)`.

    One that the language can say becomes that family. Any other is tabulated from its two tails.
    """
    if hasattr(distribution, "ccdf") and not isinstance(distribution, type):
        return _from_object(distribution)
    if isinstance(distribution, stats.rv_histogram) or hasattr(distribution, "xk"):
        distribution = distribution()
    if not hasattr(distribution, "dist"):
        raise ArgumentError(
            f"{type(distribution).__name__} is not a frozen SciPy distribution",
            help="call the family with its parameters, as in scipy.stats.gamma(2, scale=30)",
        )
    return _from_frozen(distribution)


def _from_frozen(frozen: Any) -> Marginal:
    family = frozen.dist
    names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0.0, "scale": 1.0} | dict(zip(names, frozen.args, strict=False)) | frozen.kwds
    support = _support(frozen, family.name)
    *shapes, loc, scale = (float(given[name]) for name in names)
    if hasattr(family, "xk"):
        return Discrete(family.xk + loc, family.pk)
    # SciPy gives no public way to a histogram's edges. Without them it is tabulated like any other.
    if isinstance(family, stats.rv_histogram) and hasattr(family, "_hbins"):
        edges = floats(family._hbins)
        return Histogram(loc + scale * edges, np.diff(family.cdf(edges)))
    if known := _in_language(family.name, shapes, loc, scale):
        return known
    named = (f"{name} = {value:.6g}" for name, value in frozen.kwds.items())
    name = f"{family.name}({', '.join([*(f'{value:.6g}' for value in frozen.args), *named])})"
    pmf = frozen.pmf if hasattr(family, "pmf") else None
    functions = frozen.cdf, frozen.sf, frozen.ppf, frozen.mean, frozen.std
    return _tabulated(Given(name, support, *functions, pmf))


def _from_object(new: Any) -> Marginal:
    name = " ".join(str(new).split())
    support = _support(new, name)
    # These classes are matched by name, since older releases of SciPy do not have them.
    match type(new).__name__:
        case "Normal" | "StandardNormal":
            return _build("normal", mean=new.mu, sd=new.sigma)
        case "Uniform":
            return _build("uniform", low=support[0], high=support[1])
        case "Binomial":
            return _build("binomial", n=new.n, p=new.p)
        case "Mixture":
            parts = [from_scipy(component) for component in new.components]
            return _build("mixture", marginals=parts, weights=new.weights)
    is_discrete = any(kind.__name__ == "DiscreteDistribution" for kind in type(new).__mro__)
    functions = new.cdf, new.ccdf, new.icdf, new.mean, new.standard_deviation
    return _tabulated(Given(name, support, *functions, new.pmf if is_discrete else None))


def _support(distribution: Any, name: str) -> tuple[float, float]:
    ends = floats(distribution.support())
    if ends.shape != (2,) or np.isnan(ends).any():
        raise ArgumentError(
            f"SciPy's {name} needs one valid number for each parameter",
            help="give one distribution for each risk, with its parameters in range",
        )
    return float(ends[0]), float(ends[1])


def _build(family: str, **arguments: object) -> Marginal:
    marginal: Marginal = FAMILIES[family].build(arguments)
    return marginal


def _in_language(name: str, shapes: list[float], loc: float, scale: float) -> Marginal | None:
    form: tuple[Any, ...] = (name, *shapes)
    match form:
        case ("norm",):
            return _build("normal", mean=loc, sd=scale)
        case "t", df if math.isfinite(df):
            return _build("student_t", df=df, loc=loc, scale=scale)
        case ("cauchy",):
            return _build("student_t", df=1, loc=loc, scale=scale)
        case ("uniform",):
            return _build("uniform", low=loc, high=loc + scale)
        case "triang", peak:
            return _build("triangular", low=loc, mode=loc + peak * scale, high=loc + scale)
        case "truncnorm", low, high if math.isfinite(low) or math.isfinite(high):
            ends = {"low": loc + low * scale, "high": loc + high * scale}
            finite = {key: end for key, end in ends.items() if math.isfinite(end)}
            return _build("truncated", marginal=_build("normal", mean=loc, sd=scale), **finite)
        case "beta", a, b:
            return _moved(_build("beta", a=a, b=b), loc, scale)
    unmoved = _from_zero(form, scale)
    return unmoved and _moved(unmoved, loc)


def _from_zero(form: tuple[Any, ...], scale: float) -> Marginal | None:
    """A family that has no location in the language."""
    match form:
        case "lognorm", sigma:
            return _build("lognormal", mu=math.log(scale), sigma=sigma)
        case ("gamma" | "lomax" | "pareto" | "genpareto") as name, shape:
            return _build(name, shape=shape, scale=scale)
        case "weibull_min", shape:
            return _build("weibull", shape=shape, scale=scale)
        case "chi2", df:
            return _build("gamma", shape=df / 2, scale=2 * scale)
        case ("expon",):
            return _build("exponential", mean=scale)
        case "burr12", c, k:
            return _build("burr", c=c, k=k, scale=scale)
        case "fisk", shape:
            return _build("loglogistic", shape=shape, scale=scale)
        case "poisson", rate:
            return _build("poisson", rate=rate)
        case "binom", n, p:
            return _build("binomial", n=n, p=p)
        case "bernoulli", p:
            return _build("bernoulli", p=p)
        case "nbinom", n, p:
            return _build("negbinomial", n=n, p=p)
    return None


def _moved(base: Marginal, loc: float, scale: float = 1.0) -> Marginal:
    function: Expression = LOSS if scale == 1 else Apply("*", (Number(scale), LOSS))
    if loc:
        function = Apply("+" if loc > 0 else "-", (function, Number(abs(loc))))
    return transformed(base, function)


def _tabulated(given: Given) -> Marginal:
    if given.pmf is None:
        return ScipyMarginal(given)
    low, high = given.support
    centre, reach = float(given.ppf(0.5)), 64
    while 2 * reach <= _MOST_ATOMS:
        values = np.arange(max(low, centre - reach), min(high, centre + reach) + 1)
        mass = given.pmf(values)
        if all(values[i] == end or mass[i] < _LEAST_MASS for i, end in ((0, low), (-1, high))):
            return Discrete(values, mass)
        reach *= 4
    raise ArgumentError(
        f"SciPy's {given.name} is spread over more than {_MOST_ATOMS:,} whole numbers",
        help="use a continuous distribution in its place",
    )
