"""`source()` gives text that the language reads back as the same distribution."""

import numpy as np
import pytest

from qopula.language.reading import parse

SCORES = np.linspace(-4, 4, 17)


def model(marginal, copula="independent()"):
    risks = "".join(f"risk {name} ~ {marginal}\n" for name in "AB")
    return parse(f"{risks}copula {copula}\nreport capital = var(99%)")


@pytest.mark.parametrize(
    "text",
    [
        "normal(mean = -1e-7, sd = 1e20)",
        "lognormal(mean = 10, cv = 2, zero = 30%)",
        "gamma(shape = 2, rate = 3)",
        "student_t(df = 4)",
        "pareto(shape = 2, scale = 3)",
        "genpareto(shape = -0.2, scale = 3)",
        "exponential(rate = 3)",
        "negbinomial(mean = 5, cv = 1)",
        "binomial(n = 5, p = 0.3)",
        "discrete(values = [3, -1, 3])",
        "compound(frequency = poisson(rate = 30), severity = beta(a = 2, b = 3, zero = 0.1))",
        "bernoulli(0.3)",
        "pert(1, 2, 6)",
        "loglogistic(3, 2)",
        "(1 + layer(burr(2, 1, 3), 1, 4)) ^ 2",
        "-truncated(normal(0, 1), high = 1, zero = 0.2)",
        "compound(bernoulli(0.4), 2 * (1 + gamma(2, 1)))",
        "compound(1 + poisson(2), mixture([1, triangular(0, 1, 3)], [1, 2]), take = max)",
        "spliced(gamma(2, 1), pareto(2, 3), 3, zero = 0.1)",
        "2 * max(sde(1, 0, 1, 1, 2), 0)",
        "sde(start = 1, drift = -2 * (x-t), volatility = sqrt(max(x, 0)), horizon = 1, steps = 2)",
    ],
)
def test_marginals(text):
    first = model(text).risks[0].marginal
    second = model(first.source()).risks[0].marginal
    assert second.quantile(SCORES) == pytest.approx(first.quantile(SCORES), rel=1e-12)


@pytest.mark.parametrize(
    "text",
    ["t(spearman = 0.4, df = 3)", "clayton(tau = 0.3, survival = true)", "frank(tau = -0.3)"],
)
def test_copulas(text):
    first = model("normal(mean = 0, sd = 1)", text).copula
    second = model("normal(mean = 0, sd = 1)", first.source()).copula
    grid = [SCORES[:, None], SCORES]
    assert second.log_density(grid) == pytest.approx(first.log_density(grid))
