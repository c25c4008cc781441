import numpy as np
import pytest
from scipy import stats

import qopula
from qopula.schedule.job import forecast
from qopula.schedule.job import plan_job
from qopula.model.marginals.scores import masses
from qopula.plan.density import cell_weights
from qopula.plan.inquiry import inquire
from qopula.plan.law import CellMeans, Law
from qopula.plan.payoff import ceiling_for
from qopula.plan.scores import bounded

NORMALS = """
risk A ~ normal(mean = 10, sd = 3)
risk B ~ normal(mean = 0, sd = 4)
copula gaussian(rho = 0.5)
"""
TOTAL = stats.norm(10, np.sqrt(37))


def only_plan(text, **settings):
    (report,) = plan_job(qopula.parse(text, settings=settings)).reports
    return report.tasks[0].choice.plan


def test_the_last_cell_carries_its_conditional_mean():
    model = qopula.parse("risk X ~ lomax(shape = 1.3, scale = 2)\nreport m = mean(X)")
    law = Law.of(model.risks[0].marginal, 1e-3)
    (mean,) = CellMeans(law, law.losses).between(np.array([3.0]), np.array([np.inf]))
    start = stats.lomax(1.3, scale=2).isf(stats.norm.sf(3))
    assert mean == pytest.approx(start + (2 + start) / 0.3, rel=1e-4)


def test_cell_weights_match_the_copulas_own_cdf():
    copula = qopula.parse(
        NORMALS.replace("gaussian(rho = 0.5)", "clayton(theta = 3)") + "report m = mean(A)"
    ).copula
    edges = bounded(np.array([-3.0, -1.0, 0.2, 2.5]))
    u = np.maximum(stats.norm.cdf(edges), 1e-50)
    cdf = (u[:, None] ** -3 + u[None, :] ** -3 - 1) ** (-1 / 3)
    joint = cell_weights(copula, [edges, edges]) * np.outer(masses(edges), masses(edges))
    assert joint == pytest.approx(np.diff(np.diff(cdf, axis=0), axis=1), rel=5e-3, abs=1e-7)


def test_a_cap_loses_no_more_than_it_may():
    heights, mass = np.array([1.0, 10, 1e3, 1e6]), np.array([0.5, 0.1, 1e-7, 1e-12])
    assert ceiling_for(heights, mass, 1e-5) == 1e3
    assert ceiling_for(heights, mass, 1e-3) == 10
    assert ceiling_for(heights, mass, 0) == 1e6


@pytest.mark.parametrize("threshold", [20, 35, 48])
def test_the_pilot_reaches_far_tails(threshold):
    model = qopula.parse(NORMALS + f"report p = prob(total > {threshold})")
    (survey,) = inquire(model, model.reports[0]).surveys
    assert survey.reference[0] == pytest.approx(TOTAL.sf(threshold), rel=0.01)


@pytest.mark.parametrize("method", ["reweight", "transport"])
@pytest.mark.parametrize("lowering", ["table", "arithmetic"])
def test_the_planned_error_bounds_the_true_one(method, lowering):
    plan = only_plan(NORMALS + "report v = var(99%)", method=method, lowering=lowering)
    assert (plan.design.method, plan.design.lowering) == (method, lowering)
    assert abs(plan.encoding.scenarios.quantile(0.99) - TOTAL.ppf(0.99)) <= plan.error
    assert plan.error < 0.006 * TOTAL.ppf(0.99)


def test_a_grid_that_hits_the_var_by_luck_is_not_taken():
    # Four cells a risk happen to put an atom within 0.4% of this model's VaR.
    text = """
    risk A ~ lognormal(mu = 14, sigma = 0.5)
    risk B ~ lognormal(mu = 15, sigma = 0.8)
    copula gaussian(rho = 0.5)
    report v = var(99.5%)
    """
    scenarios = only_plan(text, method="reweight").encoding.scenarios
    nearby = {scenarios.quantile(level) for level in np.linspace(0.994, 0.996, 21)}
    assert len(nearby) >= 8


def test_qubits_go_to_the_risk_that_drives_the_tail():
    text = "risk Big ~ lognormal(mean = 100, cv = 1)\nrisk Small ~ lognormal(mean = 2, cv = 0.2)\n"
    registers = only_plan(text + "copula independent()\nreport v = var(99%)").design.registers
    assert registers["Big"] >= registers["Small"] + 2


def test_the_chance_to_miss_is_shared_out():
    model = qopula.parse(NORMALS + "report v = tvar(99%)\nset marginals = hermite")
    steps = forecast(plan_job(model))
    assert {step.stage for step in steps} == {"marginal", "measure"}
    assert 0.02 < sum(step.goal.failure for step in steps) <= 0.05


def test_a_table_takes_no_more_latents_than_risks():
    text = "".join(f"risk R{i} ~ normal(mean = 9, sd = 1)\n" for i in range(4))
    text += "copula gaussian(rho = 0.4)\nreport t = tvar(95%)"
    plan = only_plan(text, method="transport", lowering="table")
    wanted = 36 + np.sqrt(4 + 12 * 0.4) * stats.norm.pdf(stats.norm.ppf(0.95)) / 0.05
    assert len(plan.design.registers) == 4
    statistic = plan.survey.question.statistic
    assert statistic.of(plan.encoding.scenarios)[0] == pytest.approx(wanted, rel=0.006)


def test_the_widest_pinned_latents_still_give_a_sound_grid():
    plan = only_plan(NORMALS + "report v = var(99%)", qubits=20, method="transport")
    assert set(plan.design.registers.values()) == {20}
    assert plan.encoding.scenarios.quantile(0.99) == pytest.approx(TOTAL.ppf(0.99), rel=0.007)
