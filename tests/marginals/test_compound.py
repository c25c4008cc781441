import math
import pickle

import numpy as np
import pytest
from scipy import special, stats

from qopula.model.family import ArgumentError
from qopula.model.marginals.empirical import Empirical
from qopula.model.marginals.zero import with_zero
from qopula.model.scipy_bridge import from_scipy
from support.distributions import marginal, written

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning:qopula")

SCORES = np.linspace(-4.76, 4.76, 24)


def poisson(rate):
    return marginal("poisson", rate=rate)


def compound(frequency, severity):
    return marginal("compound", frequency=frequency, severity=severity)


def assert_within_stated_error(law, counts, sum_of, scores=SCORES, most=1e-4):
    """Holds `law` against the mixture, over the count, of a known law for each sum of claims."""
    reach = 14 * counts.std() + 60 * np.abs(scores).max()
    claims = np.arange(max(int(counts.mean() - reach), 1), counts.mean() + reach)
    losses, given, none = law.quantile(scores), sum_of(claims), counts.pmf(0)
    below = none * (losses >= 0) + given.cdf(losses[:, None]) @ counts.pmf(claims)
    above = none * (losses < 0) + given.sf(losses[:, None]) @ counts.pmf(claims)
    reached, stated = law.score(losses), law.probability_error(scores)
    tails = special.ndtr(-np.abs(reached))
    assert (np.abs(np.where(reached < 0, below, above) - tails) <= stated + 1e-13 * tails).all()
    assert reached[losses != 0] == pytest.approx(scores[losses != 0], abs=1e-8)
    assert (stated <= most * tails).all()


@pytest.mark.parametrize(
    ("frequency", "counts", "shape"),
    [
        (poisson(1e-4), stats.poisson(1e-4), 2),
        (poisson(15), stats.poisson(15), 0.4),
        (marginal("negbinomial", mean=6, sd=math.sqrt(24)), stats.nbinom(2, 0.25), 3),
        (marginal("binomial", n=9, p=0.9), stats.binom(9, 0.9), 1),
        (Empirical([0, 1, 2, 3]), stats.randint(0, 4), 2),
    ],
)
def test_gamma_claims_give_a_mixture_of_gammas(frequency, counts, shape):
    law = compound(frequency, marginal("gamma", shape=shape, scale=1))
    assert_within_stated_error(law, counts, lambda n: stats.gamma(n * shape))


def above(law, losses):
    return special.ndtr(-law.score(np.array(losses, dtype=float)))


def test_a_light_tail_is_computed_to_the_end_and_can_be_refined():
    law = compound(poisson(10), marginal("exponential", rate=1))
    assert_within_stated_error(law, stats.poisson(10), stats.gamma, np.arange(1.0, 37), 3e-4)
    assert above(law, [58, 64]) == pytest.approx([9.5608571e-11, 2.429274e-12], rel=1e-5)
    assert law.refined(1e-3) is law


def test_refining_meets_the_accuracy_asked():
    law = compound(marginal("negbinomial", n=30, p=0.5), marginal("gamma", shape=3, scale=1))
    counts = stats.nbinom(30, 0.5)
    assert_within_stated_error(law.refined(2e-7), counts, lambda n: stats.gamma(3 * n), most=2e-7)


def test_a_million_claims():
    law = compound(poisson(1e6), marginal("exponential", rate=1))
    assert above(law, [1_004_500]) == pytest.approx([0.00073952747], rel=5e-6)


def test_a_year_without_claims_is_apart_from_those_with_tiny_ones():
    law = compound(poisson(10), marginal("gamma", shape=0.1, scale=6000))
    edge = special.ndtri(math.exp(-10))
    assert law.steps() == pytest.approx([edge], abs=1e-12)
    assert law.quantile(np.array([edge]))[0] == 0 < law.quantile(np.array([edge + 1e-4]))[0]


def enumerated(rate, sizes, probs, most):
    """Every total of independent Poisson counts of each size, and its probability."""
    counts = np.indices([most] * len(sizes)).reshape(len(sizes), -1)
    chances = stats.poisson.pmf(counts, rate * np.array(probs)[:, None]).prod(axis=0)
    return np.array(sizes) @ counts, chances


def test_uneven_claims_keep_their_atoms():
    sizes, probs = [1234, 25000, 1e6], [0.7, 0.25, 0.05]
    law = compound(poisson(0.5), marginal("discrete", values=sizes, probs=probs))
    totals, chances = enumerated(0.5, sizes, probs, 25)
    points = [0, 1234, 1e6 - 1, 1e6, 3e6 + 26234, 8e6]
    assert law.is_discrete
    assert above(law, points) == pytest.approx([chances[totals > x].sum() for x in points], 1e-11)
    assert law.quantile(special.ndtri([0.98])) == 1e6


def test_totals_too_many_to_list_are_in_the_stated_error():
    sizes, probs = np.sqrt([2, 300, 5e3, 7e4, 11e4]), [0.3, 0.2, 0.2, 0.2, 0.1]
    law = compound(poisson(6), marginal("discrete", values=sizes, probs=probs))
    totals, chances = enumerated(6, sizes, probs, 15)
    scores = np.linspace(-2.5, 4, 60)
    losses = law.quantile(scores)
    exact = np.array([chances[totals > x * (1 + 1e-12)].sum() for x in losses])
    stated = law.probability_error(scores)
    assert (np.abs(above(law, losses) - exact) <= stated + 1 - chances.sum()).all()
    assert (stated <= 0.01 * exact).all()


def test_every_multiple_of_a_limit_is_an_exact_atom():
    law = written("compound(poisson(3), min(exponential(1), 0.7))")
    limits = np.arange(6)
    partial, full = 3 * -math.expm1(-0.7), 3 * math.exp(-0.7)
    multiples = np.round(0.7 * limits, 1)
    begins, ends = law.steps()[:11].tolist(), law.score(multiples)
    begins = np.array([-np.inf, *begins[1::2]])
    masses = special.ndtr(ends) - special.ndtr(begins)
    assert masses == pytest.approx(math.exp(-partial) * stats.poisson.pmf(limits, full), 1e-9)
    assert (law.quantile(ends) == multiples).all()
    # Below the limit no claim is capped, so the sum is that of the uncapped claims.
    claims = np.arange(1, 40)
    uncapped = math.exp(-3) + stats.gamma.cdf(0.7, claims) @ stats.poisson.pmf(claims, 3)
    assert abs(special.ndtr(begins[1]) - uncapped) <= law.probability_error(ends[1:2]) < 2e-4


def test_claims_of_zero_thin_the_frequency():
    law = compound(poisson(5), with_zero(marginal("exponential", rate=1), 0.6))
    assert_within_stated_error(law, stats.poisson(2), stats.gamma)
    assert special.ndtr(law.steps()) == pytest.approx([math.exp(-2)])


def test_signed_claims():
    law = compound(poisson(4), marginal("normal", mean=1, sd=3))
    assert_within_stated_error(law, stats.poisson(4), lambda n: stats.norm(n, 3 * np.sqrt(n)))


def test_claims_with_two_heavy_tails():
    law = compound(poisson(5), marginal("student_t", df=1, loc=1))
    assert_within_stated_error(law, stats.poisson(5), lambda n: stats.cauchy(n, n), most=2e-3)


def test_claims_with_an_infinite_mean():
    law = compound(poisson(20), from_scipy(stats.levy()))
    assert_within_stated_error(law, stats.poisson(20), lambda n: stats.levy(0, n**2), most=2e-3)


def test_the_far_tail_is_that_of_the_largest_claim():
    law = compound(poisson(20), marginal("pareto", shape=2.5, scale=50_000))
    scores = np.array([9.0, 20.0, 37.0])
    largest = 50_000 * (special.ndtr(-scores) / 20) ** -0.4
    assert law.quantile(scores) == pytest.approx(largest, rel=1e-5)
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
