"""Models built from Python objects, and written back as text."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from qopula.language.building import build_model
from qopula.language.reading import ModelError, load, parse
from qopula.language.writing import save, to_source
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
        ({"Motor claims": [1, 2]}, "cannot be a name"),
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
