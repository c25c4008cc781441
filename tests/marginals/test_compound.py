import math
import pickle

import numpy as np
import pytest
from scipy import special, stats

from qopula.model.family import ArgumentError
from qopula.model.marginals.empirical import Empirical
from qopula.model.marginals.scipy_bridge import from_scipy
from qopula.model.marginals.zero import with_zero
from support.distributions import marginal

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning:qopula")

SCORES = np.linspace(-4.76, 4.76, 24)


def poisson(rate):
    return marginal("poisson", rate=rate)


def compound(frequency, severity):
    return marginal("compound", frequency=frequency, severity=severity)


def assert_quantiles(law, counts, conditional_cdf, scale=1e-200):
    """Holds `law` against the mixture, over the count, of a known law for each sum of claims."""
    claims = np.arange(max(counts.ppf(1e-14), 1), counts.isf(1e-14) + 1)
    losses = law.quantile(SCORES)
    slack = 5e-4 * np.maximum(np.abs(losses), scale)

    def cdf(x):
        return counts.pmf(0) * (x >= 0) + conditional_cdf(claims, x[:, None]) @ counts.pmf(claims)

    assert (cdf(losses - slack) <= special.ndtr(SCORES)).all()
    assert (cdf(losses + slack) >= special.ndtr(SCORES)).all()


@pytest.mark.parametrize(
    ("frequency", "counts", "shape"),
    [
        (poisson(1e-4), stats.poisson(1e-4), 2),
        (poisson(15), stats.poisson(15), 0.4),
        (poisson(2e4), stats.poisson(2e4), 0.5),
        (marginal("negbinomial", mean=6, sd=math.sqrt(24)), stats.nbinom(2, 0.25), 3),
        (marginal("binomial", n=9, p=0.9), stats.binom(9, 0.9), 1),
        (Empirical([0, 1, 2, 3]), stats.randint(0, 4), 2),
    ],
)
def test_gamma_claims_give_a_mixture_of_gammas(frequency, counts, shape):
    law = compound(frequency, marginal("gamma", shape=shape, scale=1))
    assert_quantiles(law, counts, lambda n, x: stats.gamma.cdf(x, n * shape))


def test_claims_of_zero_thin_the_frequency():
    law = compound(poisson(5), with_zero(marginal("exponential", rate=1), 0.6))
    assert_quantiles(law, stats.poisson(2), lambda n, x: stats.gamma.cdf(x, n))
    assert special.ndtr(law.steps()) == pytest.approx([math.exp(-2)])


def test_signed_claims():
    law = compound(poisson(4), marginal("normal", mean=1, sd=3))
    assert_quantiles(law, stats.poisson(4), lambda n, x: special.ndtr((x - n) / (3 * np.sqrt(n))))


def test_claims_with_two_heavy_tails():
    law = compound(poisson(5), marginal("student_t", df=1, loc=1))
    # Where the quantile crosses zero, its error is measured against one claim's scale.
    assert_quantiles(law, stats.poisson(5), lambda n, x: stats.cauchy.cdf(x / n - 1), scale=1)


def test_claims_with_an_infinite_mean():
    law = compound(poisson(20), from_scipy(stats.levy()))
    assert_quantiles(law, stats.poisson(20), lambda n, x: stats.levy.cdf(x / n**2))


def test_the_far_tail_is_that_of_the_largest_claim():
    law = compound(poisson(20), marginal("pareto", shape=2.5, scale=50_000))
    scores = np.array([9.0, 20.0, 37.0])
    largest = 50_000 * (special.ndtr(-scores) / 20) ** -0.4
    assert law.quantile(scores) == pytest.approx(largest, rel=1e-3)
    assert (np.diff(law.quantile(np.linspace(-37, 37, 20_001))) >= 0).all()
    copy = pickle.loads(pickle.dumps(law))
    assert np.array_equal(copy.quantile(SCORES), law.quantile(SCORES))


def test_claims_on_a_lattice_match_panjers_recursion():
    claim = {1: 0.5, 2: 0.3, 7: 0.2}
    mass = [math.exp(-3)]
    for k in range(1, 80):
        mass.append(3 / k * sum(j * p * mass[k - j] for j, p in claim.items() if j <= k))
    severity = marginal("discrete", values=[j / 4 for j in claim], probs=list(claim.values()))
    law = compound(poisson(3), severity)
    assert law.is_discrete
    assert special.ndtr(law.score(np.arange(80) / 4)) == pytest.approx(np.cumsum(mass), abs=1e-12)


def test_observed_claims_keep_their_mean_and_sd():
    law = compound(poisson(30), Empirical(np.random.default_rng(2).lognormal(0, 1.5, 5000)))
    scores = np.arange(-8, 8, 1e-3)
    losses, weights = law.quantile(scores), stats.norm.pdf(scores) * 1e-3
    assert weights @ losses == pytest.approx(law.mean, rel=1e-4)
    assert weights @ (losses - law.mean) ** 2 == pytest.approx(law.sd**2, rel=1e-3)


@pytest.mark.parametrize(
    "frequency",
    [marginal("normal", mean=5, sd=1), Empirical([0.5, 1]), Empirical([-1, 2]), poisson(1e9)],
)
def test_an_unusable_frequency_is_refused(frequency):
    with pytest.raises(ArgumentError) as caught:
        compound(frequency, marginal("exponential", rate=1))
    assert caught.value.argument == "frequency"
