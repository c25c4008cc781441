"""Good models mean what they say."""

import math
import unicodedata

import numpy as np
import pytest
from scipy import stats

from qopula.language.reading import ModelError, load, parse, with_settings
from qopula.language.writing import to_source
from qopula.model.expression import Variable, additive_terms, evaluate, format_expression
from qopula.model.model import Allocation, Diversification, Settings, TVaR, VaR

MODEL = """\
model "Motor # and property"   # a comment, with an apostrophe's trap
let growth = 1.05
risk Motor ~ lognormal(mean = 100 * growth, cv = 0.3)
risk Gebäude ~ normal(-5, 2, zero = 25%)
copula gaussian(corr = [
  [1, -0.5],  # a row
  [-0.5, 1],
])
total = Motor + Gebäude - layer(Gebäude, attach = 50, limit = 200)
report capital = var(99.9%)
report ruin = prob(total >= 50_000)
report shares = allocation(0.99)
report benefit = diversification(tvar(99%))
set tolerance = 2%
set method = transport
"""
PAIR = "risk A ~ normal(0, 1)\nrisk B ~ normal(0, 1)\ncopula independent\nreport r = var(99%)\n"


def test_every_statement():
    model = parse(MODEL)
    motor, building = model.risks
    assert model.title == "Motor # and property"
    assert (motor.marginal.mean, motor.marginal.sd) == pytest.approx((105, 31.5))
    assert building.marginal.mean == pytest.approx(-3.75)
    losses = {"Motor": np.full(3, 1.0), "Gebäude": np.array([20.0, 100, 400])}
    assert evaluate(model.total, losses).tolist() == [21, 51, 201]
    capital, ruin, shares, benefit = (report.measure for report in model.reports)
    assert (capital, shares, benefit) == (VaR(0.999), Allocation(0.99), Diversification(TVaR(0.99)))
    assert (ruin.left, ruin.comparison, ruin.right.value) == (model.total, ">=", 50_000)
    assert model.settings == Settings(tolerance=0.02, method="transport")
    assert model.warnings == ()


@pytest.mark.parametrize(
    "content",
    [
        MODEL.encode("utf-8-sig"),
        MODEL.encode("utf-16"),
        MODEL.encode("utf-16-be"),
        MODEL.encode("cp1252"),
        MODEL.replace("\n", "\r\n").encode(),
        MODEL.replace("\n", "\r").encode(),
        MODEL.replace('"M', "\u201cM").replace('y"', "y\u201d").encode("cp1252"),
        MODEL.replace("-", "\u2212").replace("*", "\u00d7").replace(">=", "≥").encode(),
        MODEL.replace(" = ", "\u00a0=\t").replace("%", "\u202f%").encode(),
        unicodedata.normalize("NFD", MODEL).encode(),
        MODEL.replace("risk", "RISK").replace("total", "Total").replace("cv", "CV").encode(),
        MODEL.replace("var(", "VaR(").replace("transport", '"Transport";').encode(),
    ],
    ids=range(12),
)
def test_however_it_is_saved(content, tmp_path):
    (tmp_path / "model.risk").write_bytes(content)
    assert to_source(load(tmp_path / "model.risk")) == to_source(parse(MODEL))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2^-1", 0.5),
        ("8 / 4 / 2", 1),
        ("1 - 2 - 3 + 4 * 5", 16),
        ("(1 +\n 2) * .5e1", 15),
        ("sqrt(exp(log(9)))", 3),
        ("max(1, 7, 3) + min(4, 2)", 9),
        ("layer(30, 10) + layer(30, limit = 5)", 25),
    ],
)
def test_constants(text, value):
    model = parse(f"let c = {text}\nrisk A ~ normal(c, 1)\nreport r = mean(A)")
    assert model.risks[0].marginal.mean == pytest.approx(value)


def test_long_and_named_lists():
    text = f"let sizes = {list(range(-3, 18))}\nrisk A ~ discrete(sizes)\nreport r = mean(A)"
    marginal = parse(text).risks[0].marginal
    assert (marginal.mean, marginal.sd) == pytest.approx((7, math.sqrt((21**2 - 1) / 12)))


def test_keywords_and_any_script_can_be_names():
    names = ["Model", "risk", "Total", "損害", "हानि"]
    risks = "".join(f"risk {name} ~ normal(0, 1)\n" for name in names)
    model = parse(risks + "copula independent()\nreport set = mean(Total)")
    assert [risk.name for risk in model.risks] == names
    assert model.reports[0].measure.expression == Variable("Total")


def test_nested_marginals_and_processes():
    model = parse(
        "risk A ~ compound(frequency = poisson(3), severity = gamma(mean = 2, cv = 1))\n"
        "risk B ~ sde(start = 1, drift = 0.5 * x + t, volatility = 0.1, horizon = 2, steps = 2)\n"
        "risk C ~ compound(frequency = poisson(3), severity = 2 * 5)\n"
        "copula independent\nreport r = mean(total)"
    )
    assert [risk.marginal.mean for risk in model.risks] == pytest.approx([6, 3.25, 30], rel=1e-3)


def test_overrides():
    overrides = {"growth": "2 * 1.5", "tolerance": "0.5%", "Qubits": 5, "max-power": "0"}
    model = parse(MODEL, settings=overrides)
    assert model.risks[0].marginal.mean == pytest.approx(300)
    assert model.settings == Settings(tolerance=0.005, method="transport", qubits=5, max_power=0)
    changed = with_settings(model, {"qubits": None, "method": "reweight", "epsilon": 1e-3})
    assert changed.settings == Settings(0.005, method="reweight", epsilon=1e-3, max_power=0)


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ({"growht": 2}, "did you mean `growth`"),
        ({"qubits": 40}, "from 1 to 20"),
        ({"tolerance": ""}, "expected one value"),
        ({"tolerance": "1%\nset qubits = 3"}, "expected one value"),
        ({"tolerance": math.nan}, "`nan` is not defined"),
    ],
)
def test_overrides_are_checked(overrides, expected):
    with pytest.raises(ModelError, match=expected):
        parse(MODEL, settings=overrides)


def test_tau_pairs_rows_by_line(tmp_path):
    rows = np.random.default_rng(1).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 50).round(4)
    lines = [f"{a},{b}" for a, b in rows]
    lines[3], lines[7] = f"{rows[3, 0]},", f",{rows[7, 1]}"
    (tmp_path / "my claims.csv").write_text("\n".join(["a,b", *lines]))
    model = parse(
        'let file = "other.csv"\nrisk A ~ data(file, empty = "skip")\n'
        'risk B ~ data(".\\my claims.csv", empty = skip)\n'
        "copula gumbel(tau = data)\nreport r = mean(total)",
        directory=tmp_path,
        settings={"file": "my claims.csv"},
    )
    tau = stats.kendalltau(*np.delete(rows, [3, 7], axis=0).T).statistic
    assert model.copula.theta == pytest.approx(1 / (1 - tau))
    assert model.warnings == ("`tau = data` uses only the 48 rows with a value for every risk",)


@pytest.mark.parametrize(
    ("total", "constant", "terms"),
    [
        ("(100 - A) + B", 0, [(1, "100 - A"), (1, "B")]),
        ("A + B - 3", -3, [(1, "A"), (1, "B")]),
        ("2 * (A - (B + A + 1) / 4)", -0.5, [(2, "A"), (-0.5, "B"), (-0.5, "A")]),
        ("-(A * B) + 0.7 * A", 0, [(-1, "A * B"), (1, "0.7 * A")]),
    ],
)
def test_additive_terms(total, constant, terms):
    found, parts = additive_terms(parse(f"{PAIR}total = {total}").total)
    assert (found, [(c, format_expression(e)) for c, e in parts]) == (constant, terms)
