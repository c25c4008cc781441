import math
import pickle

import numpy as np
import pytest
from scipy import special, stats

from qopula.model.family import ArgumentError
from qopula.model.scipy_bridge import from_scipy
from support.distributions import written

INF = math.inf


@pytest.mark.parametrize(
    ("frozen", "indices", "in_language"),
    [
        (stats.gamma(a=2, scale=30), (INF, INF), True),
        (stats.lognorm(0.5, 0, 3), (INF, INF), True),
        (stats.t(3, 1, 2), (3, 3), True),
        (stats.nbinom(3, 0.2), (INF, INF), True),
        (stats.gamma(2, loc=5), (INF, INF), True),
        (stats.lognorm(2, loc=-1), (INF, INF), True),
        (stats.invgamma(0.8), (INF, 0.8), False),
        (stats.burr12(2, 1.5), (INF, 3), True),
        (stats.fisk(2), (INF, 2), True),
        (stats.gumbel_r(3, 2), (INF, INF), False),
        (stats.jf_skew_t(2, 1), (4, 2), False),
        (stats.triang(0.3, 1, 4), (INF, INF), True),
        (stats.weibull_max(2), (INF, INF), False),
        (stats.geom(0.1), (INF, INF), True),
    ],
)
def test_a_frozen_distribution_keeps_its_quantiles_and_tails(frozen, indices, in_language):
    law = pickle.loads(pickle.dumps(from_scipy(frozen)))
    scores = np.linspace(-4.5, 4.5, 40)
    assert law.quantile(scores) == pytest.approx(frozen.ppf(special.ndtr(scores)), 2e-5, 1e-5)
    assert law.tail_index == pytest.approx(indices, rel=0.01)
    assert law.mean == pytest.approx(frozen.mean())
    far = law.quantile(np.linspace(-37, 37, 1001))
    assert (far[1:] >= far[:-1]).all()
    assert (law.source() is not None) == in_language


@pytest.mark.parametrize(
    "frozen", [stats.gamma, stats.gamma(-1), stats.norm([0, 1]), stats.zipf(1.5), "normal"]
)
def test_what_is_not_one_usable_distribution_is_refused(frozen):
    with pytest.raises(ArgumentError, match="SciPy"):
        from_scipy(frozen)


@pytest.mark.parametrize(
    ("given", "same", "in_language"),
    [
        (stats.beta(2, 3, loc=-1, scale=4), None, True),
        (stats.poisson(3, loc=2), None, True),
        (stats.truncnorm(-1, np.inf, 5, 2), None, True),
        (stats.rv_histogram(([1, 0, 3], [0, 1, 2, 5]), density=False), None, True),
        (stats.Normal(mu=1, sigma=2), stats.norm(1, 2), True),
        (stats.Binomial(n=5, p=0.3), stats.binom(5, 0.3), True),
        (
            stats.Mixture([stats.Uniform(a=0, b=1), stats.Uniform(a=1, b=2)]),
            stats.uniform(0, 2),
            True,
        ),
        (3 * stats.make_distribution(stats.gamma)(a=2) + 1, stats.gamma(2, 1, 3), False),
    ],
)
def test_other_kinds_of_distribution(given, same, in_language):
    law, scores = from_scipy(given), np.linspace(-4, 4, 20)
    wanted = (same or given).ppf(special.ndtr(scores))
    assert law.quantile(scores) == pytest.approx(wanted, rel=1e-6)
    assert law.sd == pytest.approx((same or given).std())
    if in_language:
        assert written(law.source()).quantile(scores) == pytest.approx(wanted, rel=1e-6)


def test_a_table_states_its_error_and_can_be_refined():
    frozen, scores = stats.gumbel_r(3, 2), np.linspace(0, 6, 500)
    for law, most in (from_scipy(frozen), 2e-6), (from_scipy(frozen).refined(1e-7), 1e-7):
        stated, tails = law.probability_error(scores), special.ndtr(-scores)
        assert (np.abs(frozen.sf(law.quantile(scores)) - tails) <= stated).all()
        assert (stated <= most * tails).all()
