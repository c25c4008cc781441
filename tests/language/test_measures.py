"""Measures as they are reported: other losses, curves, events and arithmetic on measures."""

from statistics import NormalDist

import numpy as np
import pytest

from qopula.language.building import build_model
from qopula.language.reading import ModelError, parse, with_settings
from qopula.language.writing import format_measure, to_source
from qopula.model.expression import Apply, Variable, evaluate
from qopula.model.model import Curve, Mean, StandardDeviation, TVaR, VaR

RISKS = "risk A ~ normal(0, 1)\nrisk B ~ normal(0, 2)\ncopula independent\n"
A, B = Variable("A"), Variable("B")
TOTAL = Apply("+", (A, B))


def measure(text, above=""):
    return parse(f"{RISKS}{above}\nreport r = {text}").reports[-1].measure


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("var(99%, of = A)", VaR(0.99, A)),
        ("TVaR(0.9, B)", TVaR(0.9, B)),
        ("(var(99%, of = total))", VaR(0.99)),
        ("sd(total)", StandardDeviation(TOTAL)),
        ("curve([99%, 0.5, 0.99], of = A)", Curve((0.5, 0.99), A)),
        (f"curve({[k / 10 for k in range(1, 10)]})", Curve(tuple(k / 10 for k in range(1, 10)))),
    ],
)
def test_meaning(text, expected):
    assert measure(text) == expected


@pytest.mark.parametrize(
    "text",
    [
        "tvar(99.5%, of = A - B)",
        "curve([90%, 99.9%], of = 2 * A)",
        "diversification(var(99%, of = A + 2 * B))",
        "(tvar(99%) - mean(total)) / sd(total)",
        "-var(1%) + 1.5 * prob(A < B or total >= 3)",
        "prob(1 < A and B <= 2 or min(A, B) > 0)",
        "prob((A > 1 or B > 1) and total < 5 and A < 4)",
        "mean(normcdf(A) + norminv(normcdf(B)))",
    ],
)
def test_written_back_as_it_was_written(text):
    model = parse(f"{RISKS}report r = {text}")
    assert format_measure(model.reports[0].measure, model.total) == text
    assert parse(to_source(model)).reports == model.reports
    risks = {risk.name: risk.marginal for risk in model.risks}
    assert build_model(risks, copula=model.copula, reports=model.reports).reports == model.reports


@pytest.mark.parametrize(
    "event",
    [
        "A > 0 and B >= 1",
        "A < 0 or B <= 1 and A >= B",
        "(A < 0 or B <= 1) and (A + B) * 2 > 1",
        "A > 1 or B > 1 or A < -1 or (B < -1) or A >= 2 * B",
    ],
)
def test_an_event_holds_where_python_says_so(event):
    probability = measure(f"prob({event})")
    a, b = (grid.ravel() for grid in np.meshgrid(np.arange(-2.0, 3), np.arange(-2.0, 3)))
    expected = [eval(event, {"A": x, "B": y}) for x, y in zip(a, b, strict=True)]
    assert evaluate(probability.left, {"A": a, "B": b}).tolist() == expected


def test_a_comparison_forgives_rounding_and_keeps_what_is_undefined():
    values = {
        "A": np.array([0.1 + 0.2, np.inf, np.inf, np.nan]),
        "B": np.array([0.3, 1, np.inf, 1]),
    }
    np.testing.assert_equal(evaluate(Apply(">", (A, B)), values), [0, 1, 0, np.nan])
    np.testing.assert_equal(evaluate(Apply(">=", (B, A)), values), [1, 0, 1, np.nan])


def test_a_formula_holds_each_measure_once_and_may_use_reports():
    above = "let k = 6%\nreport s = sd(A)\nreport capital = var(99%) - mean(total)"
    formula = measure("k * capital / var(99%) + sqrt(4)", above)
    assert formula.measures == (VaR(0.99), Mean(TOTAL))
    assert evaluate(formula.expression, {"0": 10.0, "1": 4.0}) == pytest.approx(0.06 * 0.6 + 2)


def test_reports_that_double_each_other_meet_a_limit():
    above = "\n".join(f"report r{k + 1} = r{k} * r{k}" for k in range(40))
    with pytest.raises(ModelError, match="parts"):
        measure("r40", f"report r0 = mean(A)\n{above}")


def test_normal_functions():
    model = parse("risk Z ~ normal(0, 1)\ntotal = normcdf(norminv(2%) + Z)\nreport r = var(99%)")
    normal = NormalDist()
    assert evaluate(model.total, {"Z": 1.0}) == pytest.approx(normal.cdf(normal.inv_cdf(0.02) + 1))


@pytest.mark.parametrize(
    "word", ["and", "or", "OR", "android", "of", "sd", "curve", "normcdf", "submodel", "unit"]
)
def test_new_words_remain_free_as_names(word):
    as_risk = parse(f"risk {word} ~ normal(0, 1)\nreport {word} = prob({word} > 1 and {word} < 2)")
    assert parse(to_source(as_risk)).reports == as_risk.reports
    as_constant = parse(
        f"let {word} = 2\nrisk A ~ normal({word}, sd = {word})\nreport r = mean({word} * A)",
        settings={word: 3},
    )
    assert as_constant.risks[0].marginal.sd == 3
    assert as_constant.settings.unit is None


def test_new_settings():
    lines = (
        "objective = t",
        "max_qubits = 90",
        "tilt = off",
        "marginals = quantiles",
        "unit = '€ m'",
    )
    model = parse(f"{RISKS}report r = var(99%)\n" + "\n".join(f"set {line}" for line in lines))
    chosen = model.settings
    assert (chosen.objective, chosen.max_qubits, chosen.tilt) == ("t", 90, "off")
    assert (chosen.marginals, chosen.unit) == ("quantiles", "€ m")
    assert parse(to_source(model)).settings == chosen
    for given, unit in ("USD k", "USD k"), ('"$"', "$"), ("'000", "'000"), (None, None):
        assert with_settings(model, {"unit": given}).settings.unit == unit


def test_a_risk_is_used_by_any_measure_that_names_it():
    assert parse(f"{RISKS}total = A\nreport r = var(99%) - var(99%, of = B)").warnings == ()
    assert "`B`" in parse(f"{RISKS}report r = curve([99%], of = A)").warnings[0]
