"""A formula's tolerance is a share of its own value, however its terms cancel or are scaled."""

import math

import pytest
from scipy import integrate, stats

import qopula

BUMPED = """
risk Growth ~ lognormal(mu = -0.02, sigma = 0.2)
let up   = max((50 + h) * Growth - 55, 0)
let down = max((50 - h) * Growth - 55, 0)
report two_means = (mean(up) - mean(down)) / (2 * h)
report one_mean  = mean(up - down) / (2 * h)
"""
TWO = "risk A ~ normal(100, 20)\nrisk B ~ uniform(50, 150)\ncopula independent\n"


def call(spot):
    """Black's formula."""
    d = math.log(spot / 55) / 0.2 + 0.1
    return spot * stats.norm.cdf(d) - 55 * stats.norm.cdf(d - 0.2)


def run(text):
    return qopula.run(qopula.parse(text), seed=1)


def holds(report, truth):
    return report.interval[0] <= truth <= report.interval[1]


@pytest.mark.parametrize(("bump", "status"), [(2, "ok"), (0.0001, "tolerance_missed")])
def test_a_bumped_delta_is_right_or_flagged(bump, status):
    result = run(f"let h = {bump}{BUMPED}")
    truth = (call(50 + bump) - call(50 - bump)) / (2 * bump)
    two, one = result.reports["two_means"], result.reports["one_mean"]
    assert (two.status, one.status) == (status, "ok")
    assert holds(two, truth)
    assert two.allowed == pytest.approx(0.01 * abs(two.value))
    assert one.value == pytest.approx(truth, rel=0.01)
    assert any("one `mean` of the difference" in w for w in result.warnings) == (status != "ok")


def test_a_difference_that_is_truly_zero_is_flagged_with_a_narrow_interval():
    report = run(TWO + "report gap = mean(A) - mean(B)").reports["gap"]
    assert report.status == "tolerance_missed"
    assert -0.05 < report.interval[0] < 0 < report.interval[1] < 0.05


def test_a_wider_tolerance_lets_terms_cancel_further():
    text = TWO + "report gap = mean(A + 0.5) - mean(B)\n"
    assert run(text).reports["gap"].status == "tolerance_missed"
    report = run(text + "set tolerance = 10%").reports["gap"]
    assert report.status == "ok"
    assert report.value == pytest.approx(0.5, rel=0.1)


def test_a_formula_that_is_zero_as_written_is_exact_and_can_be_costed():
    model = qopula.parse(TWO + "report none = mean(A) - mean(A)")
    report = qopula.run(model, seed=1).reports["none"]
    assert (report.status, report.value, *report.interval) == ("ok", 0, 0, 0)
    assert not qopula.resources(model, physical=False, curve="none").tolerance_missed


def test_costs_shared_pro_rata_have_a_finite_mean():
    result = run("""
        risk Claim ~ exponential(mean = 50)
        risk Costs ~ gamma(mean = 5, cv = 0.5)
        copula independent
        report ceded = mean(Costs * layer(Claim, 40, 160) / min(Claim, 200))
    """)
    claim = stats.expon(scale=50)
    share = integrate.quad(lambda x: (1 - 40 / x) * claim.pdf(x), 40, 200)[0] + 0.8 * claim.sf(200)
    assert result.reports["ceded"].status == "ok"
    assert holds(result.reports["ceded"], 5 * share)
