"""Stage 1 by quantiles, with readings drawn about a law that the planner may not look at."""

import numpy as np
import pytest
from scipy import stats

import qopula
from qopula.plan.errors.influence import Influence
from qopula.plan.estimated import SCORES
from qopula.plan.estimator import Reading
from qopula.plan.marginals.joining import Rising, Smooth, joinings
from qopula.plan.marginals.quantiles import Quantiles
from qopula.plan.marginals.stake import Stake
from support.planning import job_of

KNOTS = np.array([-2.5, -1.7, -0.8, 0.0, 0.6, 1.5, 2.1, 3.0])


def test_a_smooth_curve_is_exact_for_a_quintic():
    curve = np.polynomial.Polynomial([1, 2, 0.1, 0.05, 0.01, 0.002])
    scores, points = Smooth(KNOTS, curve(KNOTS)).nodes
    assert points == pytest.approx(curve(scores), abs=1e-12)


@pytest.mark.parametrize("kind", [Rising, Smooth])
def test_a_shift_of_every_knot_shifts_the_whole_curve(kind):
    assert kind(KNOTS, 3 * KNOTS).rows.sum(axis=0) == pytest.approx(1)


def test_knots_at_an_atom_or_across_a_gap_are_not_joined_by_a_polynomial():
    for points in (np.where(abs(KNOTS - 0.3) < 0.5, 0.3, KNOTS), KNOTS + 30 * (KNOTS > 1)):
        assert [type(each) for each in joinings(KNOTS, points)] == [Rising]


class Hidden:
    """A marginal that says it has no formula."""

    has_cdf = False

    def __init__(self, marginal):
        self.marginal = marginal

    def __getattr__(self, name):
        return getattr(self.marginal, name)


class Reader:
    """Each reading is off by up to all that is allowed."""

    def __init__(self, cdf):
        self.cdf, self.rng, self.queries = cdf, np.random.default_rng(0), 0.0

    def prepare(self, needs):
        pass

    def expect(self, step, need, failure, gate):
        event = need.payoff.event
        chance = abs(event.upper - self.cdf(event.threshold))
        self.queries += np.sqrt(chance * (1 - chance)) / need.allowed
        value = chance + need.allowed * self.rng.uniform(-0.5, 0.5)
        return Reading(value, value - need.allowed, value + need.allowed)


def fitted(text, cdf, accuracy):
    """The true and the stated error, over the accuracy, and the queries.

    The report turns on the risk's scores near 1.
    """
    guide = Hidden(qopula.parse(f"risk X ~ {text}\nreport v = var(99%)").risks[0].marginal)
    rates = stats.norm.pdf(SCORES, 1, 0.7) * np.gradient(SCORES)
    stake, reader = Stake(guide, [Influence(SCORES, rates / accuracy)], 0.01), Reader(cdf)
    fit = Quantiles(stake).fit(reader, 5)
    seen = rates > 1e-12
    shifts = stats.norm.ppf(cdf(fit.law.quantile(SCORES[seen]))) - SCORES[seen]
    return abs(rates[seen] @ shifts) / accuracy, sum(stake.strain(fit.unknowns)), reader.queries


@pytest.mark.parametrize(
    ("text", "law"),
    [("gamma(shape = 4, scale = 15)", stats.gamma(4, scale=15)), ("student_t(df = 4)", stats.t(4))],
)
def test_a_smooth_law_keeps_the_speed_up(text, law):
    true, stated, queries = np.transpose([fitted(text, law.cdf, each) for each in (1e-2, 1e-5)])
    assert (true <= stated).all()
    assert (stated <= 1.1).all()
    assert np.log10(queries[1] / queries[0]) / 3 < 1.25


@pytest.mark.parametrize("accuracy", [1e-2, 1e-3, 1e-4])
def test_a_narrow_lump_is_found_and_followed(accuracy):
    def cdf(x):
        return 0.97 * stats.norm.cdf(x, 90, 30) + 0.03 * stats.norm.cdf(x, 130, 3)

    true, stated, _ = fitted("mixture([normal(90, 30), normal(130, 3)], [.97, .03])", cdf, accuracy)
    assert true <= stated <= 1.1


def test_a_forecast_does_not_take_the_noise_of_its_guesses_for_a_rough_law():
    text = """
    risk A ~ sde(start = 100, drift = 0, volatility = 0.2 * x, horizon = 1, steps = 2)
    risk B ~ gamma(mean = 60, cv = 0.5)
    copula gaussian(rho = 0.5)
    report v = var(95%)
    """
    assert not job_of(text, tolerance="0.01%").warnings
