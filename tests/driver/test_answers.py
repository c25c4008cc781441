"""Whole runs against closed forms, enumeration and quadrature."""

import itertools
import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import qopula

Z = stats.norm.ppf(0.99)
SHORTFALL = stats.norm.pdf(Z) / 0.01
NORMALS = """
risk A ~ normal(mean = 10, sd = 3)
risk B ~ normal(mean = 0, sd = 4)
copula gaussian(rho = 0.5)
"""
SD = math.sqrt(37)
DICE = """
risk A ~ discrete(values = [1, 2, 3, 4, 5, 6])
risk B ~ discrete(values = [1, 2, 3, 4, 5, 6])
copula independent()
"""


def run(text, **settings):
    return qopula.run(qopula.parse(text, settings={"confidence": "99.9%", **settings}), seed=1)


def holds(report, wanted, scale=None):
    """The interval holds the true value, and is no wider than the tolerance."""
    low, high = report.interval
    assert getattr(report, "status", "ok") == "ok"
    assert low - 1e-9 <= wanted <= high + 1e-9
    assert (high - low) / 2 <= 0.0102 * (scale or abs(wanted))


@pytest.mark.parametrize("marginals", ["exact", "hermite"])
@pytest.mark.parametrize("lowering", ["table", "arithmetic"])
@pytest.mark.parametrize("method", ["reweight", "transport"])
def test_every_route_gives_the_normal_formulas(method, lowering, marginals):
    text = NORMALS + "report v = var(99%)\nreport t = tvar(99%)"
    result = run(text, method=method, lowering=lowering, marginals=marginals)
    holds(result.reports["v"], 10 + SD * Z)
    holds(result.reports["t"], 10 + SD * SHORTFALL)
    assert set(result.marginals) == ({"A", "B"} if marginals == "hermite" else set())


@pytest.mark.parametrize(
    ("measure", "wanted", "scale"),
    [
        ("var(0.1%)", 10 + SD * stats.norm.ppf(0.001), None),
        ("prob(total <= 25)", stats.norm.cdf(15 / SD), stats.norm.sf(15 / SD)),
        ("prob(0 > total)", stats.norm.cdf(-10 / SD), None),
        ("prob(A < B)", stats.norm.cdf(-10 / math.sqrt(13)), None),
        ("prob(total > 40)", stats.norm.sf(30 / SD), None),
        ("prob(total > 48)", stats.norm.sf(38 / SD), None),
        (
            "mean(max(total - 10 - 4 * 37^0.5, 0))",
            SD * (stats.norm.pdf(4) - 4 * stats.norm.sf(4)),
            None,
        ),
        ("mean(A * B)", 6, None),
        ("mean(total - 10)", 0, SD),
        ("mean(max(total - 10, 0))", SD / math.sqrt(2 * math.pi), None),
        ("diversification(var(99%))", (7 - SD) * Z, 10 + SD * Z),
        ("diversification(tvar(99%))", (7 - SD) * SHORTFALL, 10 + SD * SHORTFALL),
    ],
)
def test_measures_of_normal_risks(measure, wanted, scale):
    holds(run(NORMALS + f"report r = {measure}").reports["r"], wanted, scale)


@pytest.mark.parametrize("lowering", ["table", "arithmetic"])
def test_euler_shares_follow_the_covariances_and_add_up(lowering):
    text = NORMALS + "total = A + B + 5\nreport r = allocation(99%)"
    report = run(text, lowering=lowering).reports["r"]
    holds(report, 15 + SD * SHORTFALL)
    holds(report.parts["A"], 10 + 15 / SD * SHORTFALL, report.value)
    holds(report.parts["B"], 22 / SD * SHORTFALL, report.value)
    assert report.parts["(constant)"].value == 5
    assert sum(part.value for part in report.parts.values()) == pytest.approx(report.value)


@pytest.mark.parametrize("lowering", ["table", "arithmetic"])
def test_atoms_and_ties_follow_the_definitions(lowering):
    measures = {
        "var(11/12)": 10,  # P(total <= 10) is 11/12 exactly.
        "var(11/12 + 0.001)": 11,
        "var(1/12)": 3,
        "tvar(90%)": 10 + (2 / 36 + 2 / 36) / 0.1,
        "prob(total >= 10)": 6 / 36,
        "prob(total > 10)": 3 / 36,
        "prob(0.1 * A + 0.2 * B <= 0.3)": 1 / 36,
        "prob(A < B)": 15 / 36,
        "prob(total > 12)": 0,
    }
    text = DICE + "\n".join(f"report r{i} = {measure}" for i, measure in enumerate(measures))
    reports = run(text, lowering=lowering).reports
    for report, wanted in zip(reports.values(), measures.values(), strict=True):
        holds(report, wanted)
    assert reports["r0"].interval == pytest.approx((10, 10))


def test_a_credit_portfolio_against_quadrature():
    count, rho = 5, 0.3
    text = "".join(
        f"risk L{i} ~ discrete(values = [0, {i + 1}], probs = [0.9, 0.1])\n" for i in range(count)
    )
    factor, weights = np.polynomial.hermite_e.hermegauss(80)
    default = stats.norm.sf((stats.norm.isf(0.1) - math.sqrt(rho) * factor) / math.sqrt(1 - rho))
    law = np.zeros(16)
    for bits in itertools.product([0, 1], repeat=count):
        chance = default ** sum(bits) * (1 - default) ** (count - sum(bits))
        law[np.dot(bits, range(1, 6))] += chance @ weights / weights.sum()
    var = int(np.searchsorted(np.cumsum(law), 0.99))
    text += f"copula gaussian(rho = {rho})\nreport v = var(99%)\nreport t = tvar(99%)"
    reports = run(text).reports
    holds(reports["v"], var)
    holds(reports["t"], var + law @ np.maximum(np.arange(16) - var, 0) / 0.01)


def conditional_cdf(family):
    """P(V <= v | U = u)."""

    def student(u, v):
        x, y = stats.t.ppf(u, 4), stats.t.ppf(v, 4)
        return stats.t.cdf((y - 0.5 * x) / np.sqrt(0.75 * (4 + x * x) / 5), 5)

    def clayton(u, v):
        return u**-3 * (u**-2 + v**-2 - 1) ** -1.5

    def gumbel(u, v):
        norm = np.hypot(np.log(u), np.log(v))
        return np.exp(-norm) * -np.log(u) / (u * norm)

    def frank(u, v):
        return np.exp(4 * u) * np.expm1(4 * v) / (np.expm1(4) + np.expm1(4 * u) * np.expm1(4 * v))

    return {
        "t(rho = 0.5, df = 4)": student,
        "clayton(theta = 2)": clayton,
        "clayton(theta = 2, survival = true)": lambda u, v: 1 - clayton(1 - u, 1 - v),
        "gumbel(theta = 2)": gumbel,
        "frank(theta = -4)": frank,
    }[family]


@pytest.mark.parametrize(
    ("method", "lowering"),
    [("reweight", "table"), ("reweight", "arithmetic"), ("transport", "arithmetic")],
)
@pytest.mark.parametrize(
    "family",
    [
        "t(rho = 0.5, df = 4)",
        "clayton(theta = 2)",
        "clayton(theta = 2, survival = true)",
        "gumbel(theta = 2)",
        "frank(theta = -4)",
    ],
)
def test_each_copula_against_quadrature(family, method, lowering):
    first, second, given = (
        stats.lomax(3, scale=40),
        stats.gamma(2, scale=20),
        conditional_cdf(family),
    )
    nodes, weights = np.polynomial.legendre.leggauss(300)

    def cdf(total):
        x = total * (nodes + 1) / 2
        return total / 2 * weights @ (first.pdf(x) * given(first.cdf(x), second.cdf(total - x)))

    text = f"""
    risk A ~ lomax(shape = 3, scale = 40)
    risk B ~ gamma(shape = 2, scale = 20)
    copula {family}
    report v = var(99%)
    """
    wanted = optimize.brentq(lambda total: cdf(total) - 0.99, 50, 500)
    holds(run(text, method=method, lowering=lowering).reports["v"], wanted)


def test_infinite_variance_still_meets_the_tolerance():
    reports = run(
        "risk X ~ lomax(shape = 1.1, scale = 1)\nreport t = tvar(99%)\nreport m = mean(X)"
    ).reports
    var = 100 ** (1 / 1.1) - 1
    holds(reports["t"], var + (1 + var) / 0.1)
    holds(reports["m"], 10)


def test_an_infinite_mean_is_reported_and_a_layer_on_it_is_finite():
    text = """
    risk X ~ lomax(shape = 0.8, scale = 10)
    report m = mean(X)
    report t = tvar(99%)
    report l = mean(layer(X, attach = 50, limit = 200))
    """
    reports = run(text).to_dict()["reports"]
    assert [(reports[n]["status"], reports[n]["value"]) for n in "mt"] == [("infinite", None)] * 2
    wanted = integrate.quad(stats.lomax(0.8, scale=10).sf, 50, 250)[0]
    assert reports["l"]["interval"][0] <= wanted <= reports["l"]["interval"][1]


def test_a_constant_is_itself():
    text = """
    risk A ~ normal(mean = 5, sd = 0)
    report v = var(99%)
    report t = tvar(99%)
    report m = mean(A)
    """
    assert [report.interval for report in run(text).reports.values()] == [(5, 5)] * 3


@pytest.mark.parametrize("method", ["reweight", "transport"])
def test_an_sde_with_additive_noise_is_normal(method):
    text = NORMALS.replace(
        "normal(mean = 10, sd = 3)",
        "sde(start = 8, drift = 2, volatility = 3, horizon = 1, steps = 2)",
    )
    result = run(text + "report v = var(99%)", method=method)
    holds(result.reports["v"], 10 + SD * Z)
    assert list(result.marginals) == ["A"]


@pytest.mark.parametrize("lowering", ["table", "arithmetic"])
def test_a_lone_sde_is_stepped_by_the_measure_circuit_itself(lowering):
    text = "risk A ~ sde(start = 8, drift = 2, volatility = 3, horizon = 1, steps = 9)"
    result = run(text + "\nreport v = var(99%)", lowering=lowering)
    holds(result.reports["v"], 10 + 3 * Z)
    assert not result.marginals


@pytest.mark.parametrize("lowering", ["table", "arithmetic"])
def test_a_tiny_loss_is_not_rounded_to_none(lowering):
    text = """
    risk A ~ gamma(mean = 50, cv = 3, zero = 0.7)
    risk B ~ lognormal(mean = 50, cv = 2, zero = 0.4)
    copula independent()
    report p = prob(total > 0)
    """
    holds(run(text, lowering=lowering).reports["p"], 1 - 0.7 * 0.4, 0.28)


@pytest.mark.parametrize("lowering", ["table", "arithmetic"])
def test_a_stop_loss_leaves_an_exact_atom_at_its_attachment(lowering):
    text = """
    total = A + B - layer(A + B, attach = 14.1, limit = 6.3)
    report v = var(90%)
    report p = prob(total > 14.1)
    report m = mean(layer(total, 14.1, 100))
    """
    reports, z = run(NORMALS + text, lowering=lowering).reports, 10.4 / SD
    holds(reports["v"], 14.1)
    holds(reports["p"], stats.norm.sf(z))
    holds(reports["m"], SD * (stats.norm.pdf(z) - z * stats.norm.sf(z)))


@pytest.mark.parametrize(("rho", "first", "second"), [(-0.4, 3.5, 3.5), (-0.6, 0.5, 3.5)])
def test_a_joint_rare_event_of_opposed_risks(rho, first, second):
    risks = "risk A ~ normal(0, 1)\nrisk B ~ normal(0, 1)\n"
    event = f"A > {first} and B > {second}"
    result = run(f"{risks}copula gaussian(rho = {rho})\nreport r = prob({event})")

    def density(a):
        return stats.norm.pdf(a) * stats.norm.sf((second - rho * a) / math.sqrt(1 - rho**2))

    wanted = integrate.quad(density, first, first + 8, epsabs=0)[0]
    assert result.reports["r"].value == pytest.approx(wanted, rel=0.01, abs=0)
    assert result.reports["r"].status == "ok"


def test_a_window_too_narrow_to_aim_a_sample_at():
    result = run(
        "risk A ~ normal(0, 1)\nreport r = prob(min(A - 0.1, 0.14 - A) > 0)", confidence="95%"
    )
    assert result.reports["r"].status == "ok"
    assert result.reports["r"].value == pytest.approx(
        stats.norm.cdf(0.14) - stats.norm.cdf(0.1), rel=0.015
    )
