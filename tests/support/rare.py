"""Models in which a rare large loss decides the answer, each with its value in closed form."""

import itertools
import math

import numpy as np
from scipy import integrate, optimize, stats

BASE = "risk Base ~ normal(100, 20)\n"


def coins(**chances):
    return "".join(f"risk {name} ~ bernoulli({chance})\n" for name, chance in chances.items())


def jumps_of(loss, **chances):
    """The values and probabilities of a function of independent coins."""
    sides = np.array(list(itertools.product([0, 1], repeat=len(chances))))
    p = np.array(list(chances.values()))
    return loss(*sides.T), np.where(sides, p, 1 - p).prod(axis=1)


def above(jumps, threshold):
    """P(Base + jump > threshold)."""
    return float(jumps[1] @ stats.norm.sf(threshold - jumps[0], 100, 20))


def tail_mean(jumps, level):
    var = optimize.brentq(lambda t: above(jumps, t) - (1 - level), 0, 1e9)
    z = (var - 100 - jumps[0]) / 20
    return var + 20 * float(jumps[1] @ (stats.norm.pdf(z) - z * stats.norm.sf(z))) / (1 - level)


def all_default(chances, rho):
    """Under a Gaussian copula of equal correlations, by quadrature over its factor."""
    bars = stats.norm.isf(chances)

    def given(z):
        return stats.norm.pdf(z) * stats.norm.sf((bars - rho**0.5 * z) / (1 - rho) ** 0.5).prod()

    return integrate.quad(given, -8, 12, points=[0, 3, 6], epsabs=0)[0]


def _independent(total, loss, measure, truth, **chances):
    text = f"{BASE}{coins(**chances)}copula independent\ntotal = Base + {total}\n"
    return f"{text}report r = {measure}", truth(jumps_of(loss, **chances))


def _any_three_of(count, chance, size):
    names = {f"D{k}": chance for k in range(count)}
    total = f"Base + {size} * layer({' + '.join(names)}, 2, 1)"
    reached = stats.binom.sf(2, count, chance)
    jumps = np.array([0.0, size]), np.array([1 - reached, reached])
    text = f"{BASE}{coins(**names)}copula independent\ntotal = {total}\nreport r = tvar(99%)"
    return text, tail_mean(jumps, 0.99)


_WINDOW = stats.lognorm(0.3, scale=100)

MODELS = {
    "double default": _independent(
        "50000 * A * B + 50000 * C * D",
        lambda a, b, c, d: 50000 * (a * b + c * d),
        "tvar(99.5%)",
        lambda jumps: tail_mean(jumps, 0.995),
        A=0.002,
        B=0.0005,
        C=0.002,
        D=0.0005,
    ),
    "four at once": _independent(
        "1e9 * min(A, B) * C * D",
        lambda a, b, c, d: 1e9 * a * b * c * d,
        "mean(total)",
        lambda jumps: 100 + jumps[0] @ jumps[1],
        A=0.01,
        B=0.01,
        C=0.02,
        D=0.005,
    ),
    "gross less recoveries": _independent(
        "1e5 * Cat - 1e5 * Cat * (1 - Default)",
        lambda cat, default: 1e5 * cat * default,
        "sd(total)",
        lambda jumps: math.sqrt(400 + jumps[0] ** 2 @ jumps[1] - (jumps[0] @ jumps[1]) ** 2),
        Cat=1e-4,
        Default=5e-4,
    ),
    "one storm and two reinsurers": _independent(
        "100 * Cat * First + 100 * Cat * Second",
        lambda cat, first, second: 100 * cat * (first + second),
        "prob(total > 260)",
        lambda jumps: above(jumps, 260),
        Cat=0.01,
        First=0.002,
        Second=0.002,
    ),
    "any three of twelve": _any_three_of(12, 0.002, 1e5),
    "a chain under a copula": (
        f"{BASE}{coins(A=0.001, B=0.002, C=0.001)}copula gaussian(rho = 0.2)\n"
        "total = Base + 1e8 * A * B * C\nreport r = mean(total)",
        100 + 1e8 * all_default([0.001, 0.002, 0.001], 0.2),
    ),
    "a window in one risk": (
        f"risk A ~ lognormal(mu = {math.log(100)}, sigma = 0.3)\n"
        "report r = prob((A > 101 and A < 101.001) or A > 330)",
        _WINDOW.cdf(101.001) - _WINDOW.cdf(101) + _WINDOW.sf(330),
    ),
    "a window across a conjunction": (
        "risk A ~ normal(0, 1)\nrisk B ~ normal(0, 1)\ncopula independent\n"
        "report r = prob((A > 1 and B > 0 and A < 1.0001) or A > 4)",
        (stats.norm.sf(1) - stats.norm.sf(1.0001)) / 2 + stats.norm.sf(4),
    ),
}
"""By name, a model with one report `r`, and that report's true value."""
