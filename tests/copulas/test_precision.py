"""The latent maps are good to 1e-8 in score, and the pair's CDF and ranks agree with SciPy's."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from qopula.model.copulas import ranks
from qopula.model.copulas.families import FAMILIES

SCORES = np.random.default_rng(0).uniform(-8, 8, 400)


def build(family, **arguments):
    return FAMILIES[family].build(arguments, 2)


def score(law, x):
    return np.where(law.cdf(x) < 0.5, special.ndtri(law.cdf(x)), -special.ndtri(law.sf(x)))


@pytest.mark.parametrize("df", [0.5, 4, 300])
def test_the_t_scale_and_link(df):
    form = build("t", rho=0.5, df=df).latent_form()
    assert -score(stats.chi2(df), df / form.scale(SCORES) ** 2) == pytest.approx(SCORES, abs=1e-8)
    mixed = np.sinh(SCORES / 4)
    assert form.link(0, mixed) == pytest.approx(score(stats.t(df), mixed), abs=1e-8)


@pytest.mark.parametrize(
    ("family", "theta", "law"),
    [
        ("clayton", 0.05, stats.gamma(20)),
        ("clayton", 10, stats.gamma(0.1)),
        ("gumbel", 2, stats.levy(scale=0.5)),
    ],
)
def test_frailties_with_a_closed_form(family, theta, law):
    frailty, own, _ = build(family, theta=theta).latent_form().latents
    assert score(law, np.exp(frailty(SCORES))) == pytest.approx(SCORES, abs=1e-8)
    assert score(stats.gumbel_r, own(SCORES)) == pytest.approx(SCORES, abs=1e-8)


def diagonal(family, theta, u):
    """C(u, u), by the textbook's formulas."""
    if family == "clayton":
        return u * (2 - u**theta) ** (-1 / theta)
    if family == "gumbel":
        return u ** (2 ** (1 / theta))
    rest = 2 - np.exp(-theta * u) - np.exp(-theta * (1 - u))
    return u - np.log(rest / -np.expm1(-theta)) / theta


@pytest.mark.parametrize(
    ("family", "theta"),
    [
        ("clayton", 3),
        *(("gumbel", t) for t in (1.001, 1.3, 8)),
        *(("frank", t) for t in (2, 9, 40)),
    ],
)
def test_the_latent_form_integrates_to_the_copula(family, theta):
    copula = build(family, theta=theta)
    form = copula.latent_form()
    edges = np.union1d(np.linspace(-9, 9, 2001), form.steps(0))
    nodes, weights = np.polynomial.legendre.leggauss(4)
    half = np.diff(edges)[:, None] / 2
    points = edges[:-1, None] + half * (nodes + 1)
    mass, frailty = half * weights * stats.norm.pdf(points), form.latents[0](points)
    for u in 0.01, 0.5, 0.995:
        low, high = -300.0, 300.0
        for _ in range(60):
            middle = (low + high) / 2
            below = form.link(0, np.array([middle]))[0] < special.ndtri(u)
            low, high = (middle, high) if below else (low, middle)
        one = np.exp(-np.exp(np.minimum(frailty - low, 700)))
        tolerance = 1e-8 * stats.norm.pdf(special.ndtri(u))
        assert np.sum(mass * one) == pytest.approx(u, abs=tolerance)
        assert np.sum(mass * one**2) == pytest.approx(diagonal(family, theta, u), abs=tolerance)
        z = special.ndtri([u])
        assert copula.pair_cdf(z, z)[0, 0] == pytest.approx(diagonal(family, theta, u), abs=1e-9)


def test_the_link_of_an_extreme_frank_copula():
    theta = 1e5
    mixed = theta + np.linspace(-6, 6, 50)
    upper = np.log1p(np.exp(theta - mixed)) / theta
    link = build("frank", theta=theta).latent_form().link
    assert link(0, mixed) == pytest.approx(-special.ndtri(upper), abs=1e-8)


@pytest.mark.parametrize("rho", [-0.9, 0.1, 0.99])
def test_the_pair_cdf_of_a_t_copula(rho):
    df, first, second = 3, np.array([-2.0, 0.3]), np.array([0.31, 1.5])
    found = build("t", rho=rho, df=df).pair_cdf(first, second)
    for (i, j), value in np.ndenumerate(found):
        x, y = special.stdtrit(df, special.ndtr([first[i], second[j]]))

        def given(s, y=y):
            spread = np.sqrt((df + s * s) * (1 - rho**2) / (df + 1))
            return stats.t.pdf(s, df) * special.stdtr(df + 1, (y - rho * s) / spread)

        assert value == pytest.approx(integrate.quad(given, -np.inf, x)[0], abs=1e-6)


@pytest.mark.parametrize("rows", [60, 2_500])
def test_weights_count_as_repeated_rows(rows):
    random = np.random.default_rng(rows)
    table = random.poisson(2, (rows, 2)) + random.poisson(1, (rows, 1))
    counts = random.integers(1, 5, rows) + 3 * (table[:, 0] > table[:, 1])
    repeated = np.repeat(table, counts, axis=0)
    for matrix, peer in (
        (ranks.kendall_matrix, stats.kendalltau),
        (ranks.spearman_matrix, stats.spearmanr),
    ):
        assert matrix(table)[0, 1] == pytest.approx(peer(*table.T).statistic)
        assert matrix(table, counts / counts.sum())[0, 1] == pytest.approx(
            peer(*repeated.T).statistic
        )
