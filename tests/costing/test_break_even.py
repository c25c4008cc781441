"""Classical sample sizes against closed forms and repeated sampling, and the verdict."""

import json
import math

import numpy as np
import pytest
from scipy import stats

from qopula import InputError, parse
from qopula.costing import convergence
from qopula.costing.curve import Size, Trace, crossing, is_out_of_reach, ladder, trace
from qopula.costing.monte_carlo import MonteCarlo, plain
from qopula.costing.sample_size import Influence, demand, deviation
from qopula.costing.verdict import duration
from qopula.plan.payoffs import Distance, Event, Payoff
from qopula.plan.posing import pose
from qopula.schedule.job import plan_job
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
    return costed(
        REPORTS, {"tolerance": "0.5%", "method": "transport", "lowering": "arithmetic"}
    ).break_even


def test_sample_sizes_follow_the_normal_closed_forms(race):
    for report, (value, sd) in zip(race.reports.values(), MEASURES.values(), strict=True):
        assert report.samples == pytest.approx((Z * sd / (0.005 * value)) ** 2, rel=0.06)
    assert race.samples == max(report.samples for report in race.reports.values())


def test_the_verdict_is_against_the_better_rival(race):
    assert race.sobol_samples < race.samples / 10
    assert (race.rival, race.rival_seconds) == ("sobol", race.sobol_seconds)
    rate = race.clock_rate * race.quantum_seconds / race.sobol_seconds
    assert race.winning_clock_rate == pytest.approx(rate)


def sampler_of(text, payoff):
    model = parse(text + "\nreport m = mean(total)")
    influences = [Influence(1.0, payoff, pose("m", model, model.total))]
    return MonteCarlo(model, influences), influences


@pytest.mark.parametrize("tilted", [False, True])
def test_both_rivals_reach_a_closed_form(tilted):
    sampler, influences = sampler_of(NORMALS, Payoff(Event(23.0)))
    batch = sampler.batch(sampler.tilted if tilted else plain, 2**16, 0)
    assert batch.weights @ batch.paid(influences) == pytest.approx(CHANCE, rel=0.06)


@pytest.mark.parametrize("copula", ["independent", "gaussian(rho = 0.5)"])
def test_an_sde_is_sampled_by_its_euler_scheme(copula):
    text = f"""
    risk X ~ sde(start = 1, drift = 0.4 * x, volatility = 0.2, horizon = 1, steps = 4, zero = 0.5)
    risk Y ~ normal(mean = 1, sd = 0.1)
    copula {copula}
    """
    sampler, influences = sampler_of(text, Payoff(amount=Distance(1.0)))
    for draw in (plain, sampler.tilted):
        batch = sampler.batch(draw, 2**13, 0, 4)
        assert batch.weights @ batch.paid(influences) == pytest.approx(0.5 * 1.1**4, rel=0.03)


def test_the_extrapolated_sobol_sample_has_the_error_asked_for():
    job = plan_job(parse(NORMALS + "report p = prob(total > 23)\nset tolerance = 10%"))
    (target,) = demand(job, "p", [0.1]).targets
    sampler, size = MonteCarlo(job.model, target.influences), 2**16
    law = convergence.measure(sampler, sampler.tilted, [target])[target]
    batches = (sampler.batch(sampler.tilted, size, seed) for seed in range(24))
    errors = [batch.weights @ batch.paid(target.influences) - CHANCE for batch in batches]
    assert size / 3 < law.samples(math.sqrt(np.mean(np.square(errors)))) < 3 * size
    assert law.later <= 0.75


def test_the_influences_of_an_allocation_hold_on_fresh_samples():
    job = plan_job(parse(NORMALS + "report a = allocation(99%)\nset tolerance = 5%"))
    whole, *parts = demand(job, "a", [0.05]).targets
    sampler = MonteCarlo(job.model, whole.influences)
    batch = sampler.batch(sampler.tilted, 2**15, 0)
    sds = [deviation(batch.weights, batch.paid(each.influences)) for each in (whole, *parts)]
    # A part is half of the total, plus an independent normal of variance 1 / 4.
    sd = MEASURES["tvar(99%)"][1]
    assert sds == pytest.approx([sd, *[math.sqrt(sd**2 / 4 + 0.25 / 0.01)] * 2], rel=0.06)


def test_each_level_of_a_curve_has_its_own_tolerance():
    text = ONE_NORMAL + "report c = curve([0.9, 0.99])\nreport v = var(99%)"
    own = costed(text).break_even.reports
    assert own["c"].samples == own["v"].samples


def test_a_deviation_needs_the_samples_of_its_closed_form():
    race = costed(ONE_NORMAL + "report s = sd(A)", {"tolerance": "5%"}).break_even
    assert race.samples == pytest.approx((Z / 0.05) ** 2 / 2, rel=0.06)


@pytest.mark.parametrize(("qubits", "winner"), [(4, "classical"), (40, "neither")])
def test_a_wide_circuit_has_no_classical_sample(qubits, winner, tmp_path):
    oracle = tmp_path / "oracle.qasm"
    oracle.write_text(
        f'OPENQASM 3.0; include "stdgates.inc"; qubit[2] v; qubit[{qubits - 2}] w; '
        "h v; h w; cx w[0], v[0];"
    )
    risk = f'risk X ~ circuit("{oracle}", register = "v", low = 0, high = 3)'
    report = costed(f"{risk}\nreport m = mean(X)", {"tolerance": "10%"})
    assert report.break_even.winner == winner
    assert "`X` is a circuit that has not been run" in report.assumptions[0]
    assert report.reports["m"].objective in ("t", "cx")
    assert "estimation" in report.reports["m"].bounded_by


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
    assert race.winning_tolerance is None


TAIL = ONE_NORMAL + "report p = prob(A > 12)\nset objective = t"


def test_the_curve_is_of_real_plans():
    report = costed(TAIL, curve="all")
    curve = report.break_even.curve
    assert "no break-even at any tolerance" in report.verdict
    assert [point.tolerance for point in curve] == [0.1, 0.01, 1e-3, 1e-4, 1e-5, 1e-6]
    alone = costed(TAIL, {"tolerance": "0.001%"})
    assert curve[4].queries == alone.total.queries
    assert curve[4].t_count == pytest.approx(alone.total.t_count, rel=0.05)
    assert curve[4].classical_samples == pytest.approx(alone.break_even.samples, rel=1e-6)


def test_a_plan_that_misses_its_tolerance_is_no_point():
    text = TAIL + "\nset qubits = 5\nset lowering = table\nset tolerance = 10%"
    race = costed(text, curve="all").break_even
    assert 1 <= len(race.curve) < 4
    assert any("no plan meets" in note for note in race.notes)
    assert costed(text, {"tolerance": "0.0001%"}, curve="all").break_even.curve == ()


def test_the_ladder_stops_at_the_least_tolerance():
    assert ladder(0.005) == [0.05, 0.005, 5e-4, 5e-5, 5e-6, 1e-6]
    assert ladder(0.5)[0] == 0.5
    assert ladder(1e-6)[-2:] == [1e-5, 1e-6]


def made_up(tolerance):
    return Size(tolerance**-1.4)


@pytest.mark.parametrize("level", [0.03, 3e-5])
def test_the_search_plans_the_decades_about_the_crossing_first(level):
    def lead(tolerance, size):
        return math.log(level**0.6 / tolerance**2 / size.t_count)

    asked = []

    def plan(tolerance):
        asked.append(tolerance)
        return made_up(tolerance)

    found = trace(plan_job(parse(TAIL)), made_up(0.01), plan, lead, "auto")
    assert level / 10 < asked[0] < level * 10
    expected = level, made_up(level).t_count
    assert crossing(found, lead, lambda size: size.t_count, 0.01) == pytest.approx(expected)


@pytest.mark.parametrize(("rival", "out"), [(1e-5, True), (1e-4, False)])
def test_a_crossing_is_out_of_reach_only_if_the_queries_alone_rule_it_out(rival, out):
    def lead(tolerance, size):
        return math.log(rival / tolerance**2 / size.t_count)

    found = Trace({t: made_up(t) for t in (0.01, 1e-4)}, (), ladder(0.01))
    assert is_out_of_reach(found, lead) == out


def test_the_verdict_says_when_both_sides_would_run_for_years():
    needed = costed(TAIL, samples_per_second=1e-6).break_even.winning_clock_rate
    report = costed(TAIL, samples_per_second=1e-6, clock_rate=2 * needed)
    assert "both would run for years" in report.verdict


def test_the_extent_of_the_curve_is_checked():
    with pytest.raises(InputError, match="every decade"):
        costed(TAIL, curve="some")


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
    assert (alone.break_even.rival, alone.break_even.samples) == ("sobol", None)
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
