import csv
import io
import math
import re
from dataclasses import replace

import pytest
from matplotlib.figure import Figure

from qopula.driver.results import ErrorBudget, SearchStep
from qopula.report.answers import brief
from qopula.report.rows import run_csv
from qopula.report.run import run_details
from qopula.report.terminal import render
from qopula.report.wording import estimate, once_each
from support.markup import Page
from support.results import reinsured, result_of

STOPPED = {"status": "tolerance_missed"}
UNBOUNDED = STOPPED | {
    "value": 310.0,
    "interval": (301.26, math.inf),
    "allowed": 3.1,
    "error": ErrorBudget(estimation=math.inf),
    "search": (SearchStep(301.26, 0.02, (0.0, 0.04)), SearchStep(900, 0.0, (0.0, 0.3))),
}


def lines_of(view):
    return {line.split()[0]: line for line in render(view).splitlines() if line.strip()}


def test_amounts_have_the_unit_and_chances_have_none():
    lines = lines_of(brief(reinsured()))
    assert re.match(r"net +310.0 +308.4 to 311.6 +EUR m +ok +var\(99%\)", lines["net"])
    assert "EUR" not in lines["ruin"]
    assert re.search(r"240.0 .* 66.7%", lines["Motor"])
    assert re.search(r"440.0 .* 1 in 1,000", lines["99.9%"])
    assert lines["Computed"].startswith(
        "Computed by simulating quantum circuits (embedded, seed 7)"
    )


def test_a_long_allocation_keeps_its_largest_risks_on_one_screen():
    shares = {f"R{k}": float(k) for k in range(1, 41)}
    risks = "".join(f"risk {name} ~ normal(1, 1)\n" for name in shares)
    source = f'model "Many"\n{risks}copula independent\nreport shares = allocation(99%)'
    result = result_of(source, {"shares": (820.0, shares)})
    text = render(brief(result))
    assert len(text.splitlines()) < 24
    shown = re.findall(r"^  R(\d+)", text, re.MULTILINE)
    assert shown == [str(40 - k) for k in range(len(shown))]
    assert f"{40 - len(shown)} smaller" in text
    assert set(shares) <= set(lines_of(run_details(result)))


def test_a_warning_about_several_reports_is_said_once():
    warnings = ["report `a`: too coarse", "mind", "report `b`: too coarse", "risk `a`: odd", "mind"]
    assert once_each(warnings) == ["reports `a`, `b`: too coarse", "mind", "risk `a`: odd"]


def test_an_open_interval_is_rounded_outward():
    assert estimate(310.0, (301.26, math.inf)) == ("310", "301.2 or more")
    assert estimate(310.0, (-math.inf, 320.01)) == ("310", "320.1 or less")


def test_an_unfinished_report_is_never_shown_as_a_number_or_as_infinite():
    result = reinsured(gross=STOPPED, net=UNBOUNDED, ruin={"status": "infinite"})
    texts = Page(result.to_html()).texts
    assert "not assured for gross, net" in render(run_details(result))
    assert re.match(r"gross +no value +MISSED", lines_of(brief(result))["gross"])
    assert {"no value", "301.2 or more", "infinite"} <= set(texts)
    values = result.to_frame()["value"]
    assert (math.isnan(values["gross"]), values["ruin"]) == (True, math.inf)
    assert result.to_dict()["reports"]["net"]["interval"] == [301.26, None]


def test_the_page_leads_with_the_answers_and_ends_with_diagnostics():
    result = replace(reinsured(), warnings=("report `net`: raise `tolerance`",))
    markup = result.to_html()
    texts = Page(markup).texts
    assert texts[2].startswith("This run was simulated")
    assert texts[3] == f"Qopula {result.version}, backend embedded, seed 7."
    order = ["310.0", "Exceedance curve", "Gross and net", "shares: each risk's share"]
    order += ["The model", "gaussian(rho = 0.5)", "Circuits", "4,321", "987", "Method"]
    assert sorted(order, key=texts.index) == order
    assert "`" not in markup
    assert "<code>tolerance</code>" in markup


@pytest.mark.parametrize(
    ("facts", "words"),
    [({"simulated": False}, "real device"), ({"noisy": True}, "simulating noisy")],
)
def test_the_kind_of_machine_is_named(facts, words):
    assert words in render(brief(replace(reinsured(), **facts)))


def test_the_curve_holds_the_measured_points_and_no_others():
    result = reinsured(net={**UNBOUNDED, "interval": (309.0, 311.0)})
    axes = result.plot(ax=Figure().subplots())
    drawn = {(x, round(y, 9)) for bars in axes.containers for x, y in bars[0].get_xydata()}
    quantiles = {(380, 0.01), (310, 0.01), (230, 0.1), (440, 0.001)}
    assert drawn == quantiles | {(350, 0.004), (301.26, 0.02)}
    assert axes.get_xlabel() == "loss (EUR m)"


def test_csv_has_each_report_followed_by_its_parts():
    rows = list(csv.DictReader(io.StringIO(run_csv(reinsured(gross=STOPPED)))))
    assert [(row["report"], row["part"], row["value"], row["unit"]) for row in rows] == [
        ("gross", "", "", "EUR m"),
        ("net", "", "310.0", "EUR m"),
        ("losses", "", "440.0", "EUR m"),
        ("losses", "0.9", "230.0", "EUR m"),
        ("losses", "0.999", "440.0", "EUR m"),
        ("shares", "", "360.0", "EUR m"),
        ("shares", "Motor", "240.0", "EUR m"),
        ("shares", "Fire", "120.0", "EUR m"),
        ("ruin", "", "0.004", ""),
    ]
    assert {(row["seed"], row["simulated"]) for row in rows} == {("7", "True")}
