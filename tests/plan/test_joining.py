"""Stage 1 by quantiles, with readings drawn about a law that the planner may not look at."""

import numpy as np
import pytest
from scipy import optimize, stats

import qopula
from qopula.model.model import Risk
from qopula.plan.errors.influence import Influence
from qopula.plan.estimated import SCORES, Stretch, WeighedTail
from qopula.plan.estimator import Reading
from qopula.plan.marginals.joining import Rising, Smooth, joinings
from qopula.plan.marginals.quantiles import Quantiles
from qopula.plan.marginals.stake import Stake
from qopula.plan.posing import pose_alone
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


@pytest.mark.parametrize("kind", [Rising, Smooth])
@pytest.mark.parametrize("jump", [0.01, 0.3, 1.5, 100])
def test_the_doubts_cover_a_jump_at_its_worst_place(kind, jump):
    """Just past a knot, the curve lacks half of the jump over a whole stretch."""
    scores = np.arange(12.0)
    points = scores + jump * (scores > 5.5)
    assert kind(scores, points).doubts @ np.diff(points) >= 0.99 * jump / 2


def test_near_knots_do_not_vouch_for_the_wide_stretch_beside_them():
    scores, points = np.array([3.0, 3.5, 4.0, 4.03, 5.9]), np.array([0, 300, 600, 620, 1e6])
    assert Rising(scores, points).doubts[-1] == 1


def test_a_tail_is_bounded_as_by_the_worst_law_with_its_chance_and_mean():
    losses = np.r_[0, np.geomspace(0.01, 1e6, 400)]
    changes, chance, mean = np.clip(losses - 1000, 0, 500), 1e-3, 0.02
    weights = np.r_[losses[1:], losses[-1]]
    worst = -optimize.linprog(-changes, [np.ones(losses.size), losses], [chance, mean]).fun
    tail = WeighedTail((3.0, np.inf), losses, chance, weights, mean)
    assert worst <= tail.effect(changes) <= 1.1 * worst
    assert Stretch((3.0, np.inf), losses, chance).effect(changes) == pytest.approx(0.5)


class Hidden:
    """A marginal that says it has no formula."""

    has_cdf = False

    def __init__(self, marginal):
        self.marginal = marginal

    def __getattr__(self, name):
        return getattr(self.marginal, name)


class Reader:
    """Each reading is off by up to half of what is allowed."""

    def __init__(self, marginal):
        self.marginal, self.quantity = marginal, pose_alone(Risk("X", marginal))
        self.rng, self.queries = np.random.default_rng(0), 0.0

    def prepare(self, needs):
        pass

    def expect(self, step, need, failure, gate):
        event = need.payoff.event
        mean = stats.norm.sf(event.sign * self.marginal.score(np.array(event.threshold)))
        self.queries += np.sqrt(mean * (1 - mean)) / need.allowed
        if need.payoff.amount:
            masses = stats.norm.pdf(SCORES) * np.gradient(SCORES)
            mean = masses @ need.payoff(self.marginal.quantile(SCORES))
        value = mean + need.allowed * self.rng.uniform(-0.5, 0.5)
        return Reading(value, value - need.allowed, value + need.allowed)


def fitted(text, cdf, accuracy):
    """The true and the stated error, over the accuracy, and the queries.

    The report turns on the risk's scores near 1: its payoff is a normal CDF of the true score.
    """
    marginal = qopula.parse(f"risk X ~ {text}\nreport v = var(99%)").risks[0].marginal

    def payoff(losses):
        return stats.norm.cdf(marginal.score(losses), 1.96, 0.98) / accuracy

    masses = stats.norm.pdf(SCORES) * np.gradient(SCORES)
    rates = masses * stats.norm.pdf(SCORES, 1.96, 0.98) / accuracy
    influence = Influence(SCORES, rates, lambda _, losses: payoff(losses) - payoff(losses[:1]))
    stake, reader, fit = Stake(Hidden(marginal), [influence], 0.01), Reader(marginal), None
    for _ in range(8):
        fit = Quantiles(stake, known=fit).fit(reader)
        if stake.load(fit.unknowns) <= 1.1:
            break
    scores = stats.norm.ppf(cdf(fit.law.quantile(SCORES)))
    error = masses @ (stats.norm.cdf(scores, 1.96, 0.98) - stats.norm.cdf(SCORES, 1.96, 0.98))
    return abs(error) / accuracy, stake.load(fit.unknowns), reader.queries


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
