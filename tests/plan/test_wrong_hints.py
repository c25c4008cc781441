"""A poor pilot, or a failed exploration, may cost the tolerance. It never gives a false `ok`."""

import math
from dataclasses import replace

import pytest
from scipy import integrate, stats

import qopula
from qopula.plan.errors import coupling
from qopula.plan.pilot import pilot
from qopula.plan.pilot.mixture import Mixture
from support.planning import NORMALS
from support.rare import MODELS

SD = math.sqrt(37)
TOTAL = stats.norm(10, SD)
Z = stats.norm.ppf(0.99)
SHORTFALL = stats.norm.pdf(Z) / 0.01
ON_NORMALS = {
    "var(99%)": 10 + SD * Z,
    "tvar(99%)": 10 + SD * SHORTFALL,
    "prob(total > 22)": TOTAL.sf(22),
    "mean(layer(total, 15, 10))": integrate.quad(TOTAL.sf, 15, 25)[0],
    "sd(total)": SD,
    "allocation(99%)": 10 + SD * SHORTFALL,
    "diversification(var(99%))": (7 - SD) * Z,
    "var(99%) - mean(total)": SD * Z,
}

DIE = "discrete(values = [1, 2, 3, 4, 5, 6], probs = [1/6, 1/6, 1/6, 1/6, 1/6, 1/6])"
DICE = f"risk A ~ {DIE}\nrisk B ~ {DIE}\n"
ON_ATOMS = {
    "two dice": (
        DICE + "copula independent\n",
        {
            "var(90%)": 10,
            "var(99%)": 12,
            "var(35/36)": 11,
            "tvar(90%)": 10 + (2 * 1 + 2) / 36 / 0.1,
            "prob(total >= 12)": 1 / 36,
            "prob(total > 12)": 0,
            "prob(total <= 2)": 1 / 36,
        },
    ),
    "dice that fall alike": (
        DICE + "copula gaussian(rho = 0.999)\n",
        {"var(75%)": 10, "var(25%)": 4},
    ),
    "a layer that is used up": (
        "risk A ~ normal(100, 10)\ntotal = layer(A, 100, 15)\n",
        {"var(99%)": 15, "var(20%)": 0, "prob(total >= 15)": stats.norm.sf(1.5)},
    ),
}


def scale_the_pilot(monkeypatch, factor):
    honest = pilot.Pilot

    def scaled(scenarios):
        terms = {name: factor * values for name, values in scenarios.terms.items()}
        return replace(scenarios, values=factor * scenarios.values, terms=terms)

    def wrong(quantity, scenarios, focus, every):
        return honest(quantity, scaled(scenarios), focus, every and scaled(every))

    monkeypatch.setattr(pilot, "Pilot", wrong)


def switch_off_exploring(monkeypatch):
    for module in (pilot, coupling):
        monkeypatch.setattr(module, "explore", lambda quantity, *_: Mixture.plain(quantity.size))


def reports_on(text, measures, **settings):
    text += "\n".join(f"report r{k} = {measure}" for k, measure in enumerate(measures))
    model = qopula.parse(text, settings={"confidence": "99.9%", **settings})
    return list(qopula.run(model, seed=1).reports.values())


def holds(report, truth):
    return report.interval[0] - 1e-9 * abs(truth) <= truth <= report.interval[1] + 1e-9 * abs(truth)


@pytest.mark.parametrize(
    ("fault", "lowering"),
    [(0.98, "table"), (1.02, "table"), ("256 points", "table"), (0.98, "arithmetic")],
)
def test_a_wrong_pilot_never_gives_ok_with_the_truth_outside(monkeypatch, fault, lowering):
    if fault == "256 points":
        monkeypatch.setattr(pilot, "SIZE", 256)
    else:
        scale_the_pilot(monkeypatch, fault)
    reports = reports_on(NORMALS, ON_NORMALS, lowering=lowering, tolerance="1.5%")
    for report, truth in zip(reports, ON_NORMALS.values(), strict=True):
        assert report.status != "ok" or holds(report, truth)
    assert sum(report.status == "ok" for report in reports) >= len(ON_NORMALS) - 1


@pytest.mark.parametrize("factor", [0.98, 1.02])
@pytest.mark.parametrize(("text", "truths"), ON_ATOMS.values(), ids=ON_ATOMS)
def test_atoms_come_from_the_model_and_not_from_the_pilot(monkeypatch, text, truths, factor):
    scale_the_pilot(monkeypatch, factor)
    for report, truth in zip(reports_on(text, truths), truths.values(), strict=True):
        assert holds(report, truth), report
        if report.measure.startswith("var"):
            assert report.status == "ok"
            assert report.value == truth or not text.startswith(DICE)


def test_a_books_var_is_a_sum_of_its_loans_whatever_the_pilot_says(monkeypatch, tmp_path):
    (tmp_path / "book.csv").write_text("exposure,pd,rho\n" + "37.5,0.1,0\n" * 3 + "101,0.02,0\n")
    (tmp_path / "book.risk").write_text('risk A ~ loans("book.csv")\nreport r = var(99.8%)')
    scale_the_pilot(monkeypatch, 0.98)
    # P(A > 112.5) = 0.02 (1 - 0.9^3) = 0.0054, and P(A > 138.5) = 0.02 * 0.028 = 0.00056.
    assert qopula.run(tmp_path / "book.risk", seed=1).reports["r"].interval == (138.5, 138.5)


@pytest.mark.parametrize(("text", "truths"), ON_ATOMS.values(), ids=ON_ATOMS)
def test_atoms_need_no_exploring(monkeypatch, text, truths):
    switch_off_exploring(monkeypatch)
    for report, truth in zip(reports_on(text, truths), truths.values(), strict=True):
        assert holds(report, truth), report


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["no exploring", 0.98])
@pytest.mark.parametrize(("text", "truth"), MODELS.values(), ids=MODELS)
def test_a_rare_loss_that_the_hints_miss_is_still_in_the_interval(monkeypatch, text, truth, fault):
    if fault == "no exploring":
        switch_off_exploring(monkeypatch)
    else:
        scale_the_pilot(monkeypatch, fault)
    (report,) = reports_on(text, [])
    assert holds(report, truth)
