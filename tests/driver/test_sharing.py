"""Reports of one job share their evidence, and tell one story."""

import math

import numpy as np
import pytest
from scipy import stats

import qopula
from support.planning import NORMALS

SD = math.sqrt(37)
TOTAL = stats.norm(10, SD)


def run(lines, seed=1, **settings):
    return qopula.run(qopula.parse(NORMALS + lines, settings=settings), seed=seed)


def test_one_measure_has_one_value():
    lines = """
    report t = tvar(90%)
    report a = allocation(90%)
    report v = var(90%)
    report c = curve([80%, 90%])
    report again = var(90%)
    """
    reports = run(lines).reports
    assert reports["t"].value == reports["a"].value
    assert reports["v"].value == reports["c"].parts["0.9"].value == reports["again"].value
    assert reports["again"].queries == 0 < reports["v"].queries


@pytest.mark.parametrize("seed", range(3))
def test_var_never_falls_and_tvar_is_never_below_it(seed):
    # The levels are far closer than the tolerance, so estimates made apart would cross.
    levels = 0.99 + 1e-4 * np.arange(8)
    lines = "".join(
        f"report v{k} = var({a})\nreport t{k} = tvar({a})\n" for k, a in enumerate(levels)
    )
    reports = run(lines, seed, tolerance="20%").reports
    values = np.array([[reports[f"{kind}{k}"].value for k in range(8)] for kind in "vt"])
    assert (np.diff(values, axis=1) >= 0).all()
    assert (values[1] >= values[0]).all()


@pytest.mark.parametrize("first", [0.9, 0.47])
def test_close_levels_share_their_tests_and_each_interval_holds(first):
    levels = first + 1e-3 * np.arange(60)
    lines = "".join(f"report v{k} = var({level})\n" for k, level in enumerate(levels))
    reports = list(run(lines, confidence="99%").reports.values())
    for report, truth in zip(reports, TOTAL.ppf(levels), strict=True):
        assert report.status == "ok"
        assert report.interval[0] <= truth <= report.interval[1]
    tolerances = np.log(TOTAL.ppf(levels[-1]) / TOTAL.ppf(first)) / 0.01
    thresholds = {step.threshold for report in reports for step in report.search}
    assert len(thresholds) <= 2.6 * tolerances + 4


def test_measures_as_they_are_reported():
    lines = """
    report gross = var(99%, of = A)
    report spread = sd(total)
    report capital = tvar(99%) - mean(total)
    report ratio = var(99%) / sd(A)
    report both = prob(A > 10 and B > 0)
    report either = prob(A > 10 or B > 0)
    report losses = curve([10%, 50%, 99.9%])
    """
    reports = run(lines, confidence="99.9%").reports
    z = stats.norm.ppf(0.99)
    wanted = {
        "gross": 10 + 3 * z,
        "spread": SD,
        "capital": SD * stats.norm.pdf(z) / 0.01,
        "ratio": TOTAL.ppf(0.99) / 3,
        "both": 1 / 3,
        "either": 2 / 3,
        "losses": TOTAL.ppf(0.999),
    }
    for name, truth in wanted.items():
        low, high = reports[name].interval
        assert (reports[name].status, low <= truth <= high) == ("ok", True), name
        assert high - low <= 0.0202 * truth
    for key, part in reports["losses"].parts.items():
        assert part.interval[0] <= TOTAL.ppf(float(key)) <= part.interval[1]


def test_tilting_saves_queries_and_can_be_turned_off():
    tilted, plain = (
        run("report p = prob(total > 30)", tilt=tilt).reports["p"] for tilt in ("auto", "off")
    )
    assert (tilted.tilted, plain.tilted) == (True, False)
    assert tilted.queries * 5 < plain.queries
    assert all(r.interval[0] <= TOTAL.sf(30) <= r.interval[1] for r in (tilted, plain))


def test_each_objective_is_the_cheaper_in_its_own_gates():
    text = NORMALS.replace("normal(mean = 0, sd = 4)", "gamma(mean = 8, cv = 0.7)")
    costs = {
        objective: qopula.resources(
            qopula.parse(text + "report v = var(99%)", settings={"objective": objective}),
            physical=False,
            curve="none",
            samples_per_second=1e6,
        ).total
        for objective in ("t", "cx")
    }
    # Both plans' rotations are priced as the Clifford+T text of one of them has it.
    each = (costs["t"].t_count - 4 * costs["t"].toffoli) / costs["t"].rotations
    assert costs["t"].t_count < 4 * costs["cx"].toffoli + each * costs["cx"].rotations
    assert costs["cx"].cx < costs["t"].cx
