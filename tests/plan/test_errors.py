"""Every approximation is in the interval."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import integrate, stats

import qopula
from qopula.datapath.evaluate import evaluate, flag_probability, ordered, sources
from qopula.driver import stages
from qopula.plan.errors.crowding import crowded
from qopula.plan.estimator import Need
from qopula.plan.payoffs import Event, Payoff
from qopula.plan.pilot.mixture import Mixture
from qopula.schedule.job import forecast
from qopula_runtime.simulator import amplitude
from support.planning import NORMALS, job_of, quantity_of
from support.quadrature import first_change, normal_rule, runs_of

TOTAL = stats.norm(10, math.sqrt(37))


@pytest.mark.parametrize(
    ("method", "marginals"),
    [("reweight", "hermite"), ("transport", "hermite"), ("transport", "quantiles")],
)
def test_widening_the_intervals_of_stage_1_widens_the_reports(monkeypatch, method, marginals):
    model = qopula.parse(
        NORMALS + "report r = prob(total > 20)",
        settings={"method": method, "marginals": marginals, "tolerance": "5%"},
    )
    gauge, found = stages._gauge, []
    for factor in (1, 4, math.inf):

        def widened(session, settings, probe, factor=factor):
            own = gauge(session, settings, probe)
            if probe.stage != "marginal":
                return own
            radius = factor * (own.high - own.low) / 2
            return replace(own, low=max(own.value - radius, 0), high=min(own.value + radius, 1))

        monkeypatch.setattr(stages, "_gauge", widened)
        found.append(qopula.run(model, seed=1).reports["r"])
    assert [report.status for report in found] == ["ok", "tolerance_missed", "tolerance_missed"]
    assert found[0].error.marginals * 2 < found[1].error.marginals < found[2].error.marginals
    widths = [report.interval[1] - report.interval[0] for report in found]
    assert widths == sorted(widths)


def test_the_chance_to_miss_is_shared_out():
    steps = forecast(job_of(NORMALS + "report v = tvar(99%)\nset marginals = hermite"))
    relied_on = [s for s in steps if s.goal.boundary is not None or "search" not in s.label]
    assert {step.stage for step in steps} == {"marginal", "measure"}
    assert 0.02 < sum(step.goal.failure for step in relied_on) <= 0.05


@pytest.mark.parametrize("method", ["reweight", "transport"])
@pytest.mark.parametrize("lowering", ["table", "arithmetic"])
def test_the_stated_error_bounds_that_of_the_emitted_gates(method, lowering):
    model = qopula.parse(
        NORMALS + "report p = prob(total > 22)", settings={"method": method, "lowering": lowering}
    )
    (circuit,) = qopula.compile(model).circuits
    found = amplitude(circuit._program, accuracy=2e-5 / circuit.scale)
    gap = abs(circuit.offset + circuit.scale * found.value - TOTAL.sf(22))
    assert gap <= circuit.error + circuit.scale * found.error
    assert circuit.error < 0.007 * TOTAL.sf(22)


@pytest.mark.parametrize("shape", [1.18, 4])
@pytest.mark.parametrize("accuracy", [2.5e-3, 2.5e-5])
def test_a_crowd_sees_the_whole_of_an_error_just_beside_its_threshold(shape, accuracy):
    """The steeper the losses rise, the harder it is to find where they meet the threshold."""
    law = stats.fisk(shape)
    quantity = quantity_of(f"risk A ~ loglogistic(shape = {shape}, scale = 1)\nreport v = var(99%)")
    event = Event(law.isf(1e-3))
    plain = Mixture(np.array([[3.2]]), np.ones(1)).draw(quantity, 2**16, 1)
    near = crowded(quantity, plain, event, 10 * accuracy).scenarios
    for error in accuracy * np.array([-4, -1, 1, 4]):
        moved = Event(law.isf(1e-3 * (1 + error)))
        seen = near.weights @ (moved(near.values) * 1.0 - event(near.values)) / 1e-3
        assert seen == pytest.approx(error, abs=0.1 * accuracy)


def tail_along_first(flag):
    """P(flag = 1) of a datapath on one even register."""
    (source,) = sources(flag)
    _, chances, values = runs_of(
        lambda integers: flag_probability(flag, {source: integers}), source
    )
    return float(values @ chances)


def test_a_crowd_keeps_the_weight_of_a_rare_jump_over_its_threshold():
    risks = "risk A ~ normal(0, 1)\nrisk Cat ~ 1e6 * bernoulli(1e-7)\ncopula independent\n"
    quantity = quantity_of(risks + "report v = var(99%)")
    plain = Mixture(np.array([[2.5, 0], [0, 5.3]]), np.ones(2) / 2).draw(quantity, 2**15, 1)
    near = crowded(quantity, plain, Event(2.3), 0.01).scenarios
    assert near.weights @ (near.values > 1000) == pytest.approx(1e-7, rel=0.05)


@pytest.mark.parametrize("tolerance", [1e-5, 1e-6])
def test_one_risk_is_encoded_within_its_stated_error_at_the_finest_tolerances(tolerance):
    job = job_of("risk A ~ gamma(shape = 3, scale = 7)\nreport v = var(99%)", lowering="arithmetic")
    quantity, truth = job.compositions["v"].estimands[0].quantity, stats.gamma(3, scale=7).sf(60)
    payoff = Payoff(Event(60.0))
    plan = job.planner(quantity, [Need(payoff, tolerance * truth)])
    encoded = plan.encode(payoff)
    stated = plan.bias(encoded).total
    assert abs(encoded.scale * tail_along_first(encoded.flag) - truth) <= stated
    assert stated < 0.7 * tolerance * truth


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6])
def test_a_count_with_hundreds_of_atoms_is_encoded_by_their_ranks(tolerance):
    job = job_of("risk N ~ poisson(900)\nreport m = mean(N)", lowering="arithmetic", tilt="off")
    payoff, counts = Payoff.excess(880.5), np.arange(1400)
    truth = stats.poisson(900).pmf(counts) @ np.maximum(counts - 880.5, 0)
    plan = job.planner(
        job.compositions["m"].estimands[0].quantity, [Need(payoff, tolerance * truth)]
    )
    encoded = plan.encode(payoff)
    assert any(node.name.endswith("_place") for node in ordered(encoded.flag))
    gap = encoded.scale * tail_along_first(encoded.flag) - truth
    assert abs(gap) <= plan.bias(encoded).total < 0.7 * tolerance * truth


def rule_for(flag, registers, shifts, stepped):
    """If `stepped`, the first register is a frailty with atoms, and each gets a rule of its own."""
    rng = np.random.default_rng(0)
    if not stepped:
        return normal_rule(registers, 64 if len(registers) > 1 else 1024, shifts, rng)
    frailty, *rest = registers
    word = [node for node in ordered(flag) if node.name == "value_0"][-1]
    starts, chances, _ = runs_of(lambda own: evaluate([word], {frailty: own})[word], frailty)
    parts = []
    for start, chance in zip(starts, chances, strict=True):
        integers, weights = normal_rule(rest, 16 + int(600 * chance**0.5), shifts, rng)
        parts.append((integers | {frailty: np.full(weights.shape, start)}, chance * weights))
    joined = {register: np.hstack([own[register] for own, _ in parts]) for register in registers}
    return joined, np.hstack([weights for _, weights in parts])


def tail_by_quadrature(flag, stepped, shifts=8):
    """P(flag = 1) and its standard error, where the flag changes once along some even register.

    Bisection finds that place, for each point of a rule over the others. Rounding makes the
    integrand rough, so the rule is shifted at random several times.
    """
    registers = sources(flag)
    rough, weights = normal_rule(registers, 9, 1, np.random.default_rng(0))

    def at(others, inner, integers):
        size = next(iter(others.values())).size
        values = {key: own.ravel() for key, own in others.items()}
        return flag_probability(flag, values | {inner: np.broadcast_to(integers, size)})

    def swing(register):
        return weights[0] @ np.abs(at(rough, register, 0) - at(rough, register, register.top))

    inner = max(registers[::-1], key=swing)
    others, weights = rule_for(flag, [r for r in registers if r is not inner], shifts, stepped)
    first, last = at(others, inner, 0), at(others, inner, inner.top)
    share = first_change(partial(at, others, inner), inner) / (inner.top + 1)
    found = (weights * (first * share + last * (1 - share)).reshape(shifts, -1)).sum(axis=1)
    return found.mean(), stats.sem(found)


def t_given(u, v, rho=0.5, df=5):
    x, y = stats.t.ppf(u, df), stats.t.ppf(v, df)
    return stats.t.cdf((y - rho * x) / np.sqrt((df + x**2) * (1 - rho**2) / (df + 1)), df + 1)


def gumbel_given(u, v):
    root = np.hypot(np.log(u), np.log(v))
    return np.exp(-root) * -np.log(u) / root / u


def frank_given(u, v, theta=3):
    a, b = np.expm1(-theta * u), np.expm1(-theta * v)
    return (a + 1) * b / (np.expm1(-theta) + a * b)


GIVEN_THE_FIRST = {
    "gaussian(rho = 0.5)": lambda u, v: stats.norm.cdf(
        (stats.norm.ppf(v) - 0.5 * stats.norm.ppf(u)) / 0.75**0.5
    ),
    "t(df = 5, rho = 0.5)": t_given,
    "clayton(theta = 2)": lambda u, v: u**-3 * (u**-2 + v**-2 - 1) ** -1.5,
    "gumbel(theta = 2)": gumbel_given,
    "frank(theta = 3)": frank_given,
}
"""P(V <= v | U = u) for each copula."""


@pytest.mark.parametrize("tolerance", [pytest.param(1e-5, marks=pytest.mark.slow), 1e-6])
@pytest.mark.parametrize("copula", GIVEN_THE_FIRST)
def test_two_risks_are_encoded_within_their_stated_error(copula, tolerance):
    def density(z):
        second = stats.norm.cdf((18 - (10 + 3 * z)) / 4)
        return stats.norm.pdf(z) * (1 - GIVEN_THE_FIRST[copula](stats.norm.cdf(z), second))

    truth = integrate.quad(density, -7, 7, epsabs=1e-11)[0]
    text = NORMALS.replace("gaussian(rho = 0.5)", copula) + "report v = var(90%)"
    job = job_of(text, lowering="arithmetic", method="transport", tilt="off")
    payoff = Payoff(Event(18.0))
    quantity = job.compositions["v"].estimands[0].quantity
    plan = job.planner(quantity, [Need(payoff, tolerance * truth)])
    encoded = plan.encode(payoff)
    stated = plan.bias(encoded).total
    found, doubt = tail_by_quadrature(encoded.flag, stepped="frank" in copula)
    assert abs(found - truth) <= stated + 2 * doubt < tolerance * truth
