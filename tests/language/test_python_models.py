"""Models built from Python objects, and written back as text."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from qopula import copula
from qopula.language.building import build_model
from qopula.language.reading import ModelError, load, parse
from qopula.language.writing import format_measure, save, to_source
from qopula.model.model import Report, TVaR
from qopula_runtime.errors import InputError

REPORTS = {"average": "mean(total)"}


def test_every_kind_of_risk_and_a_round_trip():
    model = build_model(
        {"A": stats.gamma(4, scale=15), "B": [1, 2, 2, 7], "C": "poisson(3, zero = 0.5)"},
        copula="t(tau = 0.3, df = 4)",
        total="(100 - A) + B / 2 - layer(C, 1, 2)",
        reports={"tail": TVaR(0.995), "ruin": "prob(total > 2 * A)"},
        settings={"tolerance": 0.003, "qubits": 4, "epsilon": 1e-5},
        title='The "big" one',
    )
    again = parse(to_source(model))
    assert [risk.marginal.mean for risk in again.risks] == pytest.approx([60, 3, 1.5])
    assert again.copula.describe() == model.copula.describe()
    for part in ("total", "reports", "settings", "title"):
        assert getattr(again, part) == getattr(model, part)


def test_a_model_can_be_rebuilt_from_its_parts():
    model = build_model({"A": stats.norm(), "B": stats.expon()}, copula="frank(3)", reports=REPORTS)
    risks = {risk.name: risk.marginal for risk in model.risks}
    parts = {key: getattr(model, key) for key in ("copula", "total", "reports", "settings")}
    assert build_model(risks, **parts) == model


def test_a_frame_is_saved_with_its_data(tmp_path):
    losses = np.random.default_rng(0).lognormal(size=(30_000, 2))
    frame = pd.DataFrame({"A": losses[:, 0].round(3), "B": losses.sum(axis=1)})
    model = build_model(frame, copula="clayton(tau = data)", reports=[Report("r", TVaR(0.9))])
    save(model, tmp_path / "model.risk")
    again = load(tmp_path / "model.risk")
    tau = stats.kendalltau(frame.A, frame.B).statistic
    assert again.copula.theta == pytest.approx(2 * tau / (1 - tau))
    assert [risk.marginal.mean for risk in again.risks] == pytest.approx(frame.mean().tolist())
    assert [risk.marginal.size for risk in again.risks] == [30_000, 30_000]
    assert sorted(path.suffix for path in tmp_path.iterdir()) == [".csv", ".csv", ".risk"]


def test_a_failed_save_changes_nothing(tmp_path):
    (path := tmp_path / "model.risk").write_text("before")
    with pytest.raises(InputError, match=r"risk `A` .* has no form"):
        save(build_model({"A": stats.logistic()}, reports=REPORTS), path)
    (tmp_path / "folder").mkdir()
    with pytest.raises(InputError, match="cannot write"):
        save(build_model({"A": stats.norm()}, reports=REPORTS), tmp_path / "folder")
    assert path.read_text() == "before"
    assert sorted(entry.name for entry in tmp_path.iterdir()) == ["folder", "model.risk"]


@pytest.mark.parametrize(
    ("risks", "expected"),
    [
        ([1, 2], "need names"),
        ({"%": [1, 2]}, "cannot be a name"),
        ({"A b": [1, 2], "A-b": [2, 1]}, "defined twice"),
        ({"A": [1, np.nan]}, "observation 2"),
        ({"A": np.ma.array([1, 2], mask=[False, True])}, "observation 2"),
        ({"A": pd.Series(pd.to_datetime(["2025-01-01"]))}, "not losses"),
        ({"A": [[1, 2], [3, 4]]}, "2 dimensions"),
        ({"A": stats.gamma}, "frozen"),
        ({"A": [1, 2, 3], "B": [1, 2]}, "pair up"),
        ({"A": pd.Series([1, 2]), "B": pd.Series([1, 2], index=[1, 0])}, "pair up"),
        ({"A": [1, 2], "B": [3, 3]}, "same value for `B`"),
    ],
)
def test_bad_risks(risks, expected):
    with pytest.raises(ModelError, match=expected):
        build_model(risks, copula="gaussian(tau = data)", reports=REPORTS)


LOSSES = pd.DataFrame(
    {"Motor claims": [3.5, 1.25, 8, 2], "Fire": [1, 7.5, 9, 2], "Non-life": [4, 4.5, 1, 2]}
)


def test_labels_become_names_and_snippets_may_use_them():
    reports = {"both": "prob(`Non-life` > 1 and Motor claims > 2)", "r": "mean(total)"}
    model = build_model(LOSSES, copula="empirical", total="Motor_claims + `Fire`", reports=reports)
    assert [risk.name for risk in model.risks] == ["Motor_claims", "Fire", "Non_life"]
    assert "prob(Non_life > 1 and Motor_claims > 2)" in format_measure(model.reports[0].measure)
    unnamed = build_model(pd.DataFrame(LOSSES.to_numpy()), copula="empirical", reports=REPORTS)
    assert [risk.name for risk in unnamed.risks] == ["risk_0", "risk_1", "risk_2"]


@pytest.mark.parametrize(
    ("label", "values"),
    [
        ("Year", [2021, 2022, 2023, 2024]),
        ("Claim ID", [17, 4, 99, 23]),
        ("When", pd.date_range("2025-01-01", periods=4)),
        ("Region", list("NESW")),
        ("Total", LOSSES.sum(axis=1)),
        ("total", LOSSES.sum(axis=1)),
    ],
)
def test_a_column_that_is_no_loss_is_left_out_with_a_warning(label, values):
    model = build_model(LOSSES.assign(**{label: values}), copula="empirical", reports=REPORTS)
    assert sum(risk.marginal.mean for risk in model.risks) == LOSSES.mean().sum()
    assert [f"`{label}`" in warning for warning in model.warnings] == [True]


def test_such_a_column_is_kept_where_it_is_asked_for():
    frame = LOSSES[["Fire"]].assign(Year=[2021, 2022, 2023, 2024])
    named = build_model(frame, copula="empirical", total="Fire + Year", reports=REPORTS)
    listed = build_model(dict(frame), copula="empirical", reports=REPORTS)
    assert named.total == listed.total
    assert named.warnings == ()
    assert "added to the total" in listed.warnings[0]
    matrix = "gaussian(corr = [[1, 0], [0, 1]])"
    assert len(build_model(frame, copula=matrix, total="Fire", reports=REPORTS).risks) == 2


def test_a_labelled_matrix_is_matched_by_name():
    matrix = LOSSES.corr()
    shuffled = matrix.iloc[[2, 0, 1], [1, 2, 0]]
    for given in shuffled, matrix.to_numpy(), matrix.to_numpy().tolist():
        model = build_model(LOSSES, copula=copula("t", corr=given, df=4), reports=REPORTS)
        assert model.copula.correlations() == pytest.approx(matrix.to_numpy())
    risks = {"non life": stats.norm(), "FIRE": stats.norm()}
    model = build_model(risks, copula=copula("gaussian", corr=shuffled), reports=REPORTS)
    assert model.copula.correlations()[0, 1] == pytest.approx(matrix["Fire"]["Non-life"])
    with pytest.raises(ModelError, match="no labels for `Theft`"):
        build_model(risks | {"Theft": [1]}, copula=copula("t", tau=matrix, df=3), reports=REPORTS)


@pytest.mark.parametrize(
    ("given", "snippet"),
    [
        (copula("clayton", theta=np.float32(2), survival=True), "clayton(2, survival = true)"),
        (copula("gaussian", tau="data", ties="match", rho=None), "gaussian(tau=data, ties=match)"),
        (copula("gaussian", corr=[[1], [0.5, 1]]), "gaussian(rho = 0.5)"),
        (copula("independent"), "independent"),
    ],
)
def test_a_copula_from_python_is_that_of_the_language(given, snippet):
    built = (build_model(LOSSES.iloc[:, :2], copula=c, reports=REPORTS) for c in (given, snippet))
    assert len({model.copula.source() for model in built}) == 1


@pytest.mark.parametrize(
    ("family", "arguments", "expected"),
    [
        ("gausian", {}, "did you mean `gaussian`"),
        ("t", {"rho": 0.5}, "`df`"),
        ("t", {"rho": 0.5, "nu": 4}, "did you mean `df`"),
        ("t", {"rho": 0.5, "df": [4]}, "expected a number"),
        ("gaussian", {"rho": np.nan}, "not a finite number"),
        ("gaussian", {"corr": np.array([[1, np.nan], [np.nan, 1]])}, "missing value"),
        ("gaussian", {"corr": np.array([[1, 0.2], [0.3, 1]])}, "not symmetric"),
        ("gaussian", {"corr": LOSSES.cov()}, "between -1 and 1"),
        ("gaussian", {"corr": LOSSES}, "4 rows and 3 columns"),
        ("gaussian", {"corr": [0.5, 0.2]}, "not a matrix"),
        ("gaussian", {"corr": object()}, "not a matrix"),
    ],
)
def test_a_bad_copula_is_refused_where_it_is_made(family, arguments, expected):
    with pytest.raises(ModelError, match=expected):
        copula(family, **arguments)


def test_errors_name_the_argument_and_no_line():
    with pytest.raises(ModelError) as caught:
        build_model({"A": "nrmal(0, 1)"}, reports={"r": "var("}, settings={"tolerance": 5})
    places = [(d["file"], d["line"]) for d in caught.value.to_dict()["diagnostics"]]
    assert places == [("report r", None), ("risk A", None), ("settings", None)]
    assert "risk A: there is no marginal `nrmal`\n   | nrmal(0, 1)\n   | ^^^^^" in str(caught.value)


def test_a_large_model_has_a_short_repr():
    risks = {f"R{k}": "normal(0, 1)" for k in range(30)}
    model = build_model(risks, copula="independent", reports=REPORTS, title="Book")
    assert repr(model) == (
        '<Model "Book": risks R0, R1, R2, R3 and 26 more; copula independent(); report average>'
    )
