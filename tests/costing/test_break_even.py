"""Classical sample sizes against closed forms and repeated sampling, and the verdict."""

import json
import math

import numpy as np
import pytest
from scipy import stats

from qopula import parse
from qopula.costing.monte_carlo import MonteCarlo
from qopula.costing.verdict import duration
from support.costed import NORMALS, ONE_NORMAL, costed

Z, SD = stats.norm.isf(0.025), math.sqrt(3)
SCORE = stats.norm.isf(0.01)
TAIL_MEAN = stats.norm.pdf(SCORE) / 0.01
EXCESS = stats.norm.expect(lambda x: (x - SCORE) ** 2, lb=SCORE) - (0.01 * (TAIL_MEAN - SCORE)) ** 2
CHANCE = stats.norm.sf(3 / SD)
QUANTILE_SD = math.sqrt(0.01 * 0.99) / stats.norm.pdf(SCORE)
MEASURES = {
    "mean(total)": (20, SD),
    "prob(total > 23)": (CHANCE, math.sqrt(CHANCE * (1 - CHANCE))),
    "var(99%)": (20 + SD * SCORE, SD * QUANTILE_SD),
    "var(1%)": (20 - SD * SCORE, SD * QUANTILE_SD),
    "tvar(99%)": (20 + SD * TAIL_MEAN, SD * math.sqrt(EXCESS) / 0.01),
}
REPORTS = NORMALS + "\n".join(f"report r{i} = {text}" for i, text in enumerate(MEASURES))


@pytest.fixture(scope="module")
def race():
    return costed(REPORTS, {"tolerance": "0.5%", "method": "transport"}).break_even


def test_sample_sizes_follow_the_normal_closed_forms(race):
    for report, (value, sd) in zip(race.reports.values(), MEASURES.values(), strict=True):
        assert report.samples == pytest.approx((Z * sd / (0.005 * value)) ** 2, rel=0.06)
    assert race.samples == max(report.samples for report in race.reports.values())


@pytest.mark.parametrize("method", ["rearranged", "inverted"])
def test_both_samplers_reach_the_closed_forms(method):
    sampler, size = MonteCarlo(parse(REPORTS)), 2**17
    found = sampler.measure(getattr(sampler, method)(size))
    for measured, (value, sd) in zip(found, MEASURES.values(), strict=True):
        assert abs(measured - value) < 4 * sd / math.sqrt(size)


def test_an_sde_is_sampled_by_its_euler_scheme():
    text = """
    risk X ~ sde(start = 1, drift = 0.4 * x, volatility = 0.2, horizon = 1, steps = 4, zero = 0.5)
    report average = mean(X)
    """
    sampler = MonteCarlo(parse(text))
    assert sampler.measure(sampler.inverted(2**16)) == pytest.approx([0.5 * 1.1**4], rel=0.02)


def test_algorithm_1_meets_the_tolerance_with_the_samples_asked_for():
    text = NORMALS + "report v = var(99%)\nset method = transport"
    size, truth = costed(text).break_even.samples, MEASURES["var(99%)"][0]
    sampler = MonteCarlo(parse(text))
    found = np.array([sampler.measure(sampler.rearranged(size))[0] for _ in range(400)])
    assert 0.9 <= np.mean(np.abs(found / truth - 1) <= 0.01) <= 0.99


def test_a_benefit_counts_the_shared_samples_once():
    text = NORMALS + "report d = diversification(tvar(95%))\nset method = transport"
    text = text.replace("mean = 10", "mean = 2")
    report = costed(text, {"tolerance": "1%"})
    size = report.break_even.samples
    a, b = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], (400, size)).T

    def tail_mean(losses):
        return np.sort(losses, axis=0)[-round(0.05 * size) :].mean(axis=0)

    spread = np.std(tail_mean(a) + tail_mean(b) - tail_mean(a + b))
    assert Z * spread == pytest.approx(report.reports["d"].allowed, rel=0.15)


def test_a_var_on_an_atom_needs_only_the_gap_to_its_level():
    text = "risk A ~ discrete(values = [0, 1, 2], probs = [0.89, 0.08, 0.03])\nreport v = var(90%)"
    race = costed(text).break_even
    assert stats.binom.cdf(0.1 * race.samples, race.samples, 0.11) == pytest.approx(0.025, abs=0.01)
    assert len({point.classical_samples for point in race.curve}) == 1
    assert race.winning_tolerance is None


def test_the_curves_slopes_are_two_and_one_and_cross_at_the_winning_tolerance(race):
    loose, tight = race.curve[2], race.curve[-1]
    decades = math.log(loose.tolerance / tight.tolerance)
    for figure, slope in (("classical_seconds", 2), ("quantum_seconds", 1)):
        rise = math.log(getattr(tight, figure) / getattr(loose, figure))
        assert rise / decades == pytest.approx(slope, abs=0.05)
    for point in race.curve:
        ahead = point.quantum_seconds < point.classical_seconds
        assert ahead == (point.tolerance < race.winning_tolerance)


def test_the_verdict_turns_at_the_winning_clock_rate():
    text = ONE_NORMAL + "report p = prob(A > 12)"
    needed = costed(text).break_even.winning_clock_rate
    assert costed(text, clock_rate=0.9 * needed).verdict.startswith("Classical Monte Carlo wins")
    assert costed(text, clock_rate=1.1 * needed).verdict.startswith("The quantum job wins")


def test_infinite_variance_is_said_plainly():
    heavy = "risk A ~ lomax(shape = 1.8, scale = 1)\nreport t = tvar(90%)\n"
    report = costed(heavy + "report v = var(90%)\nreport capped = mean(min(A, 5))")
    assert [own.infinite_variance for own in report.break_even.reports.values()] == [1, 0, 0]
    assert report.verdict.startswith("Classical Monte Carlo wins")
    assert "infinite variance" in report.verdict
    alone = costed(heavy)
    assert (alone.break_even.winner, alone.break_even.samples) == ("neither", None)
    assert "NaN" not in json.dumps(alone.to_dict())


@pytest.mark.parametrize(
    "text",
    [
        "risk A ~ uniform(low = 0, high = 1)\nreport p = prob(A > 2)",
        "risk A ~ discrete(values = [3])\nreport v = var(90%)",
        "risk A ~ discrete(values = [3])\nreport v = var(90%)\nreport m = mean(A)",
        "risk A ~ discrete(values = [0, 1], probs = [0.9, 0.1])\nreport v = var(90%)",
    ],
)
def test_a_degenerate_report_is_no_quantum_win(text):
    report = costed(text, clock_rate=1e30)
    assert not report.verdict.startswith("The quantum job wins")


def test_durations_read_well():
    seconds = (0.0421, 1.0, 95, 86400 * 41, 3.2e17)
    expected = ["42 milliseconds", "1 second", "1.6 minutes", "41 days", "1e10 years"]
    assert list(map(duration, seconds)) == expected
