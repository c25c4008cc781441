import itertools
import math
import pickle

import numpy as np
import pytest
from scipy import special, stats

from qopula_runtime.errors import InputError
from support.distributions import copula

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning:qopula")

MATRIX = np.array([[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]])
ARCHIMEDEAN = ["clayton", "gumbel", "frank"]


def sample(dependence, power=13):
    form = pickle.loads(pickle.dumps(dependence.latent_form()))
    return form.scores(special.ndtri(stats.qmc.Sobol(form.size, seed=3).random_base2(power)))


def archimedean_cdf(family, theta, u):
    if family == "clayton":
        return (np.sum(u**-theta) - len(u) + 1) ** (-1 / theta)
    if family == "gumbel":
        return np.exp(-(np.sum((-np.log(u)) ** theta) ** (1 / theta)))
    return -np.log1p(np.prod(np.expm1(-theta * u) / np.expm1(-theta)) * np.expm1(-theta)) / theta


@pytest.mark.parametrize(
    ("family", "arguments"),
    [
        *((family, {"tau": tau}) for family in ARCHIMEDEAN for tau in (1e-4, 0.4, 0.98)),
        ("clayton", {"tau": 0.4, "survival": True}),
        ("frank", {"tau": -0.6}),
        ("gaussian", {"tau": -0.3}),
        *(("t", {"tau": 0.3, "df": df}) for df in (0.3, 4, 1e6, 1e12)),
    ],
)
def test_samples_have_normal_margins_and_the_asked_tau(family, arguments):
    dependence = copula(family, **arguments)
    scores = sample(dependence)
    assert stats.kendalltau(*scores.T).statistic == pytest.approx(arguments["tau"], abs=0.004)
    assert max(stats.kstest(column, "norm").statistic for column in scores.T) < 0.01
    form, grid = dependence.latent_form(), np.linspace(-8.5, 8.5, 2001)
    for mapping in (*form.latents, form.scale or np.exp, lambda y: form.link(1, np.sinh(y))):
        values = mapping(grid)
        assert np.isfinite(values).all()
        assert (np.diff(values) >= 0).all()
    assert np.isfinite(dependence.log_density([grid[::100, None], grid[::100]])).all()


@pytest.mark.parametrize("survival", [False, True])
@pytest.mark.parametrize("family", ARCHIMEDEAN)
def test_samples_follow_the_closed_form_cdf(family, survival):
    scores = sample(copula(family, 3, theta=2.5, survival=survival), 15)
    uniforms = special.ndtr(-scores if survival else scores)
    for u in np.array([[0.1, 0.1, 0.1], [0.3, 0.6, 0.9], [0.9, 0.9, 0.9]]):
        expected = archimedean_cdf(family, 2.5, u)
        assert (uniforms <= u).all(axis=1).mean() == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize(
    ("family", "theta"),
    [("clayton", 0.3), ("clayton", 9), ("gumbel", 1.05), ("gumbel", 6), ("frank", 30)],
)
def test_the_frailty_gives_uniform_margins_far_into_both_tails(family, theta):
    form = copula(family, theta=theta).latent_form()
    edges = np.union1d(np.linspace(-9, 9, 36_001), form.steps(0))
    middles = (edges[1:] + edges[:-1]) / 2
    weights, log_frailty = stats.norm.pdf(middles) * np.diff(edges), form.latents[0](middles)
    mixed = np.linspace(-100, 200, 3001)
    scores = form.link(0, mixed)
    for target in (-6, -3, 0, 3, 6):
        at = np.argmin(np.abs(scores - target))
        hazard = np.exp(np.minimum(log_frailty - mixed[at], 50))
        tail = weights @ (np.exp(-hazard) if target < 0 else -np.expm1(-hazard))
        assert abs(special.ndtri(tail)) == pytest.approx(abs(scores[at]), abs=1e-4)


def test_the_stable_frailty_of_index_one_half_is_a_levy_law():
    scores = np.linspace(-8.5, 8.5, 69)
    half = special.ndtr(scores) / 2
    normal = np.where(
        scores < 0, -special.ndtri(half), 2**0.5 * special.erfinv(special.ndtr(-scores))
    )
    frailty = copula("gumbel", theta=2).latent_form().latents[0]
    assert frailty(scores) == pytest.approx(-np.log(2 * normal**2), abs=1e-5)


@pytest.mark.parametrize(
    ("family", "theta", "dimension"),
    [*itertools.product(ARCHIMEDEAN, [1.2, 4], [2, 4]), ("frank", -5, 2)],
)
def test_the_density_is_the_mixed_difference_of_the_cdf(family, theta, dimension):
    u, step = np.array([0.3, 0.55, 0.8, 0.45])[:dimension], 2e-3
    difference = sum(
        math.prod(signs) * archimedean_cdf(family, theta, u + step * np.array(signs))
        for signs in itertools.product([-1, 1], repeat=dimension)
    )
    log_density = copula(family, dimension, theta=theta).log_density(special.ndtri(u))
    assert np.exp(log_density) == pytest.approx(difference / (2 * step) ** dimension, rel=2e-3)


@pytest.mark.parametrize("family", ARCHIMEDEAN)
@pytest.mark.parametrize("score", [-8, 0.5, 8])
def test_integrating_out_the_last_of_sixty_risks_leaves_the_rest(family, score):
    whole = copula(family, 60, tau=0.4, survival=True)
    others = list(score + np.linspace(0, 0.1, 59))
    last = np.arange(-14, 14, 0.02)
    joint = whole.log_density([*others, last]) + stats.norm.logpdf(last)
    rest = whole.subset(range(59)).log_density(others)
    assert special.logsumexp(joint) + math.log(0.02) == pytest.approx(rest, abs=1e-6)


@pytest.mark.parametrize("df", [0.8, 5, math.inf])
def test_elliptical_densities_match_scipy(df):
    scores = np.random.default_rng(4).uniform(-6, 6, (50, 3))
    if math.isinf(df):
        dependence, margin, joint = (
            copula("gaussian", 3, corr=MATRIX),
            stats.norm(),
            stats.multivariate_normal(cov=MATRIX),
        )
    else:
        dependence, margin, joint = (
            copula("t", 3, corr=MATRIX, df=df),
            stats.t(df),
            stats.multivariate_t(shape=MATRIX, df=df),
        )
    points = np.sign(scores) * margin.isf(special.ndtr(-np.abs(scores)))
    expected = joint.logpdf(points) - margin.logpdf(points).sum(axis=1)
    assert dependence.log_density(list(scores.T)) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("df", [0.5, 3, 1e9])
def test_spearman_is_converted_for_the_degrees_of_freedom(df):
    scores = sample(copula("t", spearman=-0.6, df=df), 16)
    assert stats.spearmanr(scores).statistic == pytest.approx(-0.6, abs=1e-3)


def test_a_singular_matrix_has_no_density():
    dependence = copula("t", 3, rho=-0.5, df=4)
    assert dependence.density_form() is None
    assert dependence.latent_form().size == 3
    with pytest.raises(InputError, match="no density"):
        dependence.log_density([0.0, 0.0, 0.0])


def test_subsets_keep_their_order():
    whole = copula("t", 3, corr=MATRIX, df=4)
    assert whole.subset([2, 0]).source() == "t(rho = -0.2, df = 4)"
    assert whole.subset([1]).is_independent
    assert not copula("t", rho=0, df=4).is_independent
