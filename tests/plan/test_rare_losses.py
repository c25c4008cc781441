"""A rare large loss is measured, or the interval says that it was not."""

import numpy as np
import pytest
from scipy import integrate, stats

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


NORMALS = "risk X ~ normal(0, 1)\nrisk Y ~ normal(0, 1)\ncopula independent\n"
SUM = stats.norm(0, 2**0.5)
COUNT = stats.poisson(2e8)


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        (
            f"{NORMALS}report r = prob((X + Y > 1 and X - Y > 0.5 and X + Y < 1.01 and X - Y < 0.7)"
            " or X > 4)",
            np.ptp(SUM.cdf([1, 1.01])) * np.ptp(SUM.cdf([0.5, 0.7])) + stats.norm.sf(4),
        ),
        (
            "risk X ~ poisson(1e8)\nrisk Y ~ poisson(1e8)\ncopula independent\nreport r = "
            "prob((total > 200020000 and total < 200020002) or total > 200056569)",
            COUNT.pmf(200020001) + COUNT.sf(200056569),
        ),
        (
            f"{NORMALS}report r = mean(100 + Y + 1e7 * (normcdf((X - 0.7) / 1e-6) - "
            "normcdf((X - 0.70001) / 1e-6)))",
            100 + 1e7 * np.ptp(stats.norm.cdf([0.7, 0.70001])),
        ),
        (
            f"{NORMALS}report r = prob(layer(min(X - 2 * Y, 3 * Y - X), 0, 0.2) >= 0.2)",
            integrate.quad(
                lambda y: stats.norm.pdf(y) * np.ptp(stats.norm.cdf([2 * y + 0.2, 3 * y - 0.2])),
                0.4,
                9,
            )[0],
        ),
    ],
    ids=["under other conditions", "on a lattice", "with smooth edges", "a wedge at an end"],
)
def test_what_no_ray_meets_is_in_the_interval(text, truth):
    low, high = run(text).reports["r"].interval
    assert low <= truth <= high


@pytest.mark.parametrize(
    ("event", "truth"),
    [
        ("X + Y > 2 and X - Y > 1", SUM.sf(2) * SUM.sf(1)),
        ("layer(X + Y, 2, 0.001) / 0.001 + layer(X + Y, 5, 1) > 0.5", SUM.sf(2.0005)),
        ("min(exp(X), exp(Y)) <= 0", 0),
    ],
    ids=["edges that cross", "a steep ramp", "an end with no mass"],
)
def test_what_is_no_window_is_not_taken_for_one(event, truth):
    report = run(f"{NORMALS}report r = prob({event})").reports["r"]
    assert report.status == "ok"
    assert report.interval[0] <= truth <= report.interval[1]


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
