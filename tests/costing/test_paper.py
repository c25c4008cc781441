"""The paper's bounds against its formulas, and its constants against closed forms."""

import json
import math

import pytest
from scipy import stats

from support.costed import NORMALS, ONE_NORMAL, costed

TAIL = NORMALS + "report p = prob(total > 23)\nset tolerance = 5%"


@pytest.fixture(scope="module")
def report():
    return costed(TAIL, {"method": "reweight", "marginals": "hermite"}, smoothness=6, gamma=0.5)


def test_the_constants_are_those_of_the_gaussian_copula(report):
    constants = report.paper["p"].constants
    epsilon = 0.05 * stats.norm.sf(3 / math.sqrt(3))
    corner = stats.norm.isf(epsilon / 8)
    peak = math.exp(corner**2 / 3) / math.sqrt(0.75)
    assert constants["epsilon"] == pytest.approx(epsilon, rel=0.01)
    assert constants["c_max"] == pytest.approx(peak, rel=0.01)
    slope = peak * corner / 3 / stats.norm.pdf(corner)
    assert constants["c_prime_max"] == pytest.approx(slope, rel=0.03)
    assert constants["L"] == pytest.approx(stats.norm.isf(epsilon / (8 * slope)), rel=0.05)


def test_the_bounds_follow_the_theorems(report):
    paper = report.paper["p"]
    epsilon, slope, half_width = (paper.constants[k] for k in ("epsilon", "c_prime_max", "L"))
    order = math.ceil((16 * 2 * slope * half_width * 0.5 / epsilon) ** (4 / 11))
    one = half_width * order**2 / (epsilon / (4 * slope)) * math.log(order / (0.05 / 4))
    series = 4 * slope * half_width * order**2 / epsilon * math.log(2 * order / 0.05)
    last = paper.constants["c_max"] / epsilon * math.log(20)
    expected = [order, one, series, last, series + last]
    assert [bound.paper for bound in paper.bounds] == pytest.approx(expected)


def test_planned_figures_stand_beside_them(report):
    planned = {bound.quantity: bound.planned for bound in report.paper["p"].bounds}
    first, second = report.stages["marginal"], report.stages["measure"]
    assert planned["Hermite order K"] == max(m.order for m in report.marginals.values())
    assert planned["queries to W_h"] == 2 * first.queries + first.shots
    assert planned["queries to W_Phi"] == 2 * second.queries + second.shots


def test_a_bound_past_the_largest_float_keeps_its_logarithm():
    report = costed(TAIL, smoothness=1, gamma=1e90)
    order = report.paper["p"].bounds[0]
    assert order.paper is None
    assert order.paper_log10 > 360
    assert "Infinity" not in json.dumps(report.to_dict())


def test_the_theorems_need_a_density_and_one_risk_needs_no_first_stage():
    perfect = costed(TAIL.replace("gaussian(rho = 0.5)", "comonotonic"), smoothness=4).paper["p"]
    assert not perfect.bounds
    assert "no density" in perfect.notes[0]
    single = costed(ONE_NORMAL + "report p = prob(A > 12)", smoothness=4).paper["p"]
    assert [bound.quantity for bound in single.bounds] == ["queries to W_Phi"]
