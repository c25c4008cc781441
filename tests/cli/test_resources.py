import csv
import shlex
from pathlib import Path

import pytest

from support.command import qopula
from support.markup import Page

GIVEN = ("--no-physical", "--curve", "none", "--clock-rate", "1e5", "--samples-per-second", "1e7")


def rows(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_every_form_gives_the_same_figures_and_the_verdict_first():
    Path("m.risk").write_text('model "=1+2, <i>"\n' + Path("die.risk").read_text())
    flags = ("--hardware", "trapped_ion", "--hardware-set", "gate_time=10us", "-r", 3, "--gamma", 2)
    outcome = qopula("resources", "m.risk", *flags, "--json", "--html", "r.html", "--csv", "r.csv")
    report, page, job = outcome.json, Page(Path("r.html").read_text("utf-8")), rows("r.csv")[0]
    assert outcome.status == 0
    assert list(report["physical"]) == ["trapped_ion"]
    assert report["physical"]["trapped_ion"]["parameters"]["gate_time"] == 10_000
    assert report["paper"]["tail"]["constants"]["gamma"] == 2
    assert (job["name"], int(job["cx"])) == ("'=1+2, <i>", report["total"]["cx"])
    assert page.texts[1:3] == ["=1+2, <i>", report["verdict"]]
    assert f"{report['total']['cx']:,}" in page.texts
    assert page.links == []
    for wanted in ("against tolerance", "qubits against run time", "Cost by block"):
        assert any(wanted in chart for chart in page.charts)


def test_the_terminal_view_fits_80_columns():
    out = qopula("resources", "two.risk", *GIVEN, "-r", 4, "--set", "marginals=hermite").out
    assert out.startswith("Two normals\n\nClassical Monte Carlo wins")
    for part in ("whole job", "first stage", "deepest shot", "The paper's bounds for capital"):
        assert part in out
    assert max(map(len, out.splitlines())) <= 80


def test_a_sweep_shows_the_quadratic_cost_of_sampling():
    flags = ("--sweep", "tolerance=10%, 1%", "--csv", "s.csv", "--html", "s.html")
    outcome = qopula("resources", "die.risk", *GIVEN, *flags)
    loose, tight = rows("s.csv")
    assert (outcome.status, loose["tolerance"], tight["tolerance"]) == (0, "10%", "1%")
    assert int(tight["classical_samples"]) == pytest.approx(1.96**2 * 0.21 / 0.003**2, rel=0.1)
    assert 5 < int(tight["queries"]) / int(loose["queries"]) < 30
    assert "are with tolerance = 10%" in " ".join(outcome.out.split())
    assert len(Page(Path("s.html").read_text("utf-8")).charts) == 2


def test_a_sweep_of_a_constant_keeps_the_other_overrides():
    flags = ("--sweep", "centre=max(5, 10),-100", "--set", "tolerance=5%", "--csv", "s.csv")
    variants = qopula("resources", "two.risk", *GIVEN, *flags, "--json").json["variants"]
    assert [row["centre"] for row in rows("s.csv")] == ["max(5, 10)", "-100"]
    allowed = [variant["report"]["reports"]["capital"]["allowed"] for variant in variants]
    assert allowed == pytest.approx([0.05 * 40, 0.05 * 70], rel=0.02)


def test_a_comparison_says_why_a_method_has_no_plan():
    text = Path("two.risk").read_text().replace("gaussian(rho = 0.5)", "comonotonic")
    Path("m.risk").write_text(text)
    outcome = qopula("resources", "m.risk", *GIVEN, "--compare")
    assert outcome.status == 0
    assert outcome.out.count("no plan\n") == 3
    assert "density" in outcome.out


@pytest.mark.parametrize("flags", [("--set", "qubits=1"), ("--sweep", "qubits=1,7")])
def test_a_plan_that_misses_its_tolerance_exits_3(flags):
    outcome = qopula("resources", "two.risk", *GIVEN, "--set", "tolerance=0.5%", *flags)
    assert outcome.status == 3
    assert "whole job" in outcome.out or "MISSED" in outcome.out
    assert "report `capital`" in outcome.err


def test_infinite_reports_cost_nothing():
    Path("m.risk").write_text("risk L ~ lomax(shape = 0.9, scale = 1)\nreport s = tvar(99%)")
    outcome = qopula("resources", "m.risk", "--html", "r.html", "--csv", "r.csv")
    assert (outcome.status, rows("r.csv")[0]["status"]) == (0, "infinite")


@pytest.mark.parametrize(
    ("flags", "phrase"),
    [
        ("--sweep tolerance", "needs a key and a value"),
        ("--sweep tolerance=,", "no values"),
        ("--sweep tolerance=1%,banana", "banana"),
        ("--sweep tolerance=1% --compare", "one --sweep"),
        ("--sweep tolerance=1% --sweep qubits=3", "one --sweep"),
        ("--hardware abacus", "no hardware profile"),
        ("--hardware-set error_rate=50%", "error_rate"),
        ("--max-error lots", "--max-error"),
        ("--curve some", "every decade"),
        ("--gamma 2", "smoothness"),
        ("--clock-rate nan", "above 0"),
        ("--html r --csv ./r", "its own file"),
        ("--csv claims.csv", "would replace the input"),
    ],
)
def test_bad_options(flags, phrase):
    Path("claims.csv").write_text("loss\n1\n2\n")
    Path("m.risk").write_text('risk L ~ data("claims.csv")\nreport m = mean(L)')
    outcome = qopula("resources", "m.risk", *shlex.split(flags))
    assert (outcome.status, outcome.out) == (2, "")
    assert phrase in outcome.err
    assert Path("claims.csv").read_text() == "loss\n1\n2\n"
