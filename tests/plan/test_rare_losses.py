"""A rare large loss is measured, or the interval says that it was not."""

import numpy as np
import pytest
from scipy import stats

import qopula
from support.rare import MODELS

GAMMAS = "risk A ~ gamma(shape = 4, scale = 10)\nrisk B ~ gamma(shape = 4, scale = 10)\n"
TOTAL = stats.gamma(8, scale=10)


def run(text):
    return qopula.run(qopula.parse(text, settings={"confidence": "99.9%"}), seed=1)


@pytest.mark.parametrize(("text", "truth"), MODELS.values(), ids=MODELS)
def test_a_rare_loss_is_measured(text, truth):
    report = run(text).reports["r"]
    assert report.status == "ok"
    assert report.interval[0] <= truth <= report.interval[1]


@pytest.mark.parametrize(
    "window",
    [
        "(total > 100 and total < 100.005)",
        "min(total - 100, 100.005 - total) > 0",
        "(total - 100.0025)^2 < 0.0025^2",
    ],
)
def test_a_window_too_narrow_to_check_is_in_the_interval(window):
    result = run(f"{GAMMAS}copula independent\nreport r = prob({window} or total > 230)")
    low, high = result.reports["r"].interval
    assert low <= TOTAL.cdf(100.005) - TOTAL.cdf(100) + TOTAL.sf(230) <= high < 0.01
    assert "window" in result.warnings[0]


def test_a_wide_window_casts_no_doubt():
    event = "(total > 100 and total < 110) or total > 230"
    report = run(f"{GAMMAS}copula independent\nreport r = prob({event})").reports["r"]
    assert report.status == "ok"
    assert (
        report.interval[0] <= TOTAL.cdf(110) - TOTAL.cdf(100) + TOTAL.sf(230) <= report.interval[1]
    )


def table_model(folder, rows, report, weights=None):
    weights = np.ones(len(rows)) if weights is None else weights
    np.savetxt(folder / "rows.csv", np.c_[rows, weights], "%.10g", ",", header="A,B,w", comments="")
    risks = "".join(f'risk {n} ~ data("rows.csv", column = "{n}", weights = "w")\n' for n in "AB")
    (folder / "rows.risk").write_text(f"{risks}copula empirical\nreport r = {report}")
    return qopula.run(folder / "rows.risk", seed=1).reports["r"]


def test_shares_are_sharp_where_two_rows_of_nearly_one_total_straddle_the_level(tmp_path):
    rows = np.random.default_rng(0).uniform(0, 100, (400, 2))
    rows[:6], rows[7:9] = rows[:6] + 300, [[10, 490.5], [490, 10]]
    rows[6] = 100, 500
    report = table_model(tmp_path, rows, "allocation(98%)")
    assert report.status == "ok"
    for name, truth in zip("AB", rows[:8].mean(axis=0), strict=True):
        assert report.parts[name].interval[0] <= truth <= report.parts[name].interval[1]


def test_a_very_unlikely_row_in_the_middle_of_a_table_counts(tmp_path):
    rows, weights = np.random.default_rng(0).uniform(1, 100, (500, 2)), np.ones(500)
    rows[0], weights[0] = [1e9, 0.5], 1e-5
    report = table_model(tmp_path, rows, "mean(A * B)", weights)
    assert report.status == "ok"
    assert (
        report.interval[0] <= np.average(rows.prod(axis=1), weights=weights) <= report.interval[1]
    )
