import csv
import math
import re
from pathlib import Path
from statistics import NormalDist

import pytest

from qopula.cli.streams import Meter
from qopula_runtime.backends.simulators.aer import Aer
from qopula_runtime.errors import InputError
from support.command import ONE_DIE, qopula
from support.markup import Page

CAPITAL = NormalDist(30, math.sqrt(37)).inv_cdf(0.95)


def test_json_holds_the_closed_form():
    outcome = qopula("run", "two.risk", "--json", "--seed", 1)
    assert (outcome.status, outcome.err) == (0, "")
    assert (outcome.json["format"], outcome.json["simulation"]) == (1, "exact")
    low, high = outcome.json["reports"]["capital"]["interval"]
    assert low <= CAPITAL <= high


def test_the_table_fits_80_columns_and_its_interval_holds_the_closed_form():
    out = qopula("run", "two.risk", "--seed", 1, "--set", "centre=110", "--set=tolerance=0.5%").out
    low, high = re.search(r"capital +[\d.]+ +([\d.]+) to ([\d.]+) +ok +var\(95%\)", out).groups()
    assert float(low) <= CAPITAL + 100 <= float(high) < 1.011 * float(low)
    assert max(map(len, out.splitlines())) <= 80
    assert out.splitlines()[-1].startswith("Computed by simulating quantum circuits")


def test_the_seed_alone_decides_the_output():
    first, again, other = (qopula("run", "die.risk", "--seed", seed).out for seed in (5, 5, 6))
    assert first == again
    assert first.splitlines()[:-2] != other.splitlines()[:-2]


def test_a_missed_tolerance_prints_results_and_exits_3():
    outcome = qopula("run", "two.risk", "--seed", 1, "--set", "qubits=1")
    assert outcome.status == 3
    assert "MISSED" in outcome.out
    assert outcome.err.startswith("warning: report `capital`")


def test_an_infinite_report_is_no_failure():
    Path("m.risk").write_text("risk L ~ lomax(shape = 0.9, scale = 1)\nreport s = tvar(99%)")
    outcome = qopula("run", "m.risk", "--json", "--html", "m.html")
    assert (outcome.status, outcome.json["reports"]["s"]["value"]) == (0, None)
    assert "infinite" in Page(Path("m.html").read_text("utf-8")).texts


def test_html_has_every_chart_and_keeps_a_title_as_text():
    title = "<script>x</script> [bold]$a_$ & b"
    source = Path("two.risk").read_text().replace("Two normals", title)
    Path("m.risk").write_text(source + "report shares = allocation(95%)\nset marginals = hermite")
    flags = ("--html", "m.html", "--details", "--set", "tolerance=5%")
    outcome = qopula("run", "m.risk", "--seed", 1, *flags)
    assert outcome.out.startswith(title + "\n")
    assert "First stage" in outcome.out
    page = Page(Path("m.html").read_text("utf-8"))
    assert title in page.texts
    assert "script" not in page.tags
    assert page.links == []
    for wanted in ("shares: each risk", "error budget", "VaR search of capital", "B: its error"):
        assert any(wanted in chart for chart in page.charts)


@pytest.mark.parametrize("path", ["missing/r.html", ".", "die.risk", "two.risk", "x" * 300])
def test_an_unusable_html_path_is_refused_before_the_run(path):
    outcome = qopula("run", "die.risk", "--html", path, "--journal", "journal")
    assert (outcome.status, outcome.out) == (2, "")
    assert not Path("journal").exists()
    assert Path("die.risk").read_text() == ONE_DIE


def test_results_are_printed_even_if_the_disk_fills(monkeypatch, folder):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    Path("r.html").write_text("the last report")
    monkeypatch.setattr("os.fsync", full)
    outcome = qopula("run", "die.risk", "--json", "--html", "r.html")
    assert outcome.status == 2
    assert "tail" in outcome.json["reports"]
    assert "No space left" in outcome.err
    assert Path("r.html").read_text() == "the last report"
    assert len(list(folder.iterdir())) == 3


@pytest.fixture
def paid(monkeypatch):
    """Aer, posing as a remote backend. The list holds its jobs, and `fail` may raise in one."""
    jobs, run = [], Aer.run

    def counting(self, request, seed):
        self.fail(len(jobs))
        jobs.append(seed)
        return run(self, request, seed)

    monkeypatch.setattr(Aer, "fail", lambda self, done: None, raising=False)
    monkeypatch.setattr(Aer, "remote", True)
    monkeypatch.setattr(Aer, "run", counting)
    Path("x.qasm").write_text(
        'include "stdgates.inc"; qubit[2] q; bit[2] c; x q[0]; c = measure q;'
    )
    return jobs


COMMANDS = pytest.mark.parametrize("command", [("run", "die.risk"), ("submit", "x.qasm")])


@COMMANDS
@pytest.mark.parametrize("typed", [None, "", "\n", "no\n"])
def test_nothing_goes_to_a_remote_backend_without_a_yes(paid, command, typed):
    outcome = qopula(*command, "--backend", "aer", typed=typed)
    assert (outcome.status, outcome.out, paid) == (2, "", [])
    assert re.search(r"nothing was sent.* shots .*--yes", outcome.err)
    assert ("Go ahead?" in outcome.err) == (typed is not None)


@COMMANDS
@pytest.mark.parametrize(("flags", "typed"), [(["--yes"], None), ([], "Y\n")])
def test_a_yes_sends_the_order_that_was_shown(paid, command, flags, typed):
    outcome = qopula(*command, "--backend", "aer", "--json", "--seed", 1, *flags, typed=typed)
    assert (outcome.status, outcome.json["format"]) == (0, 1)
    assert re.search(r"About to send .* shots .*qubits", outcome.err)
    assert paid


def test_ctrl_c_says_how_to_resume_and_the_same_command_does(paid, monkeypatch):
    def interrupt(self, done):
        if done == 1:
            raise KeyboardInterrupt

    command = ("run", "die.risk", "--backend", "aer", "--yes", "--seed", 3)
    whole, jobs = qopula(*command), list(paid)
    paid.clear()
    with monkeypatch.context() as patch:
        patch.setattr(Aer, "fail", interrupt)
        stopped = qopula(*command, "--journal", "kept")
        assert "--journal DIR" in qopula(*command).err
    assert (stopped.status, stopped.out) == (130, "")
    assert "same command again to resume from the journal in `kept`" in stopped.err
    assert qopula(*command, "--journal", "kept").out == whole.out
    assert paid == jobs


def test_a_journalled_submit_is_sent_once(paid):
    command = ("submit", "x.qasm", "--backend", "aer", "--yes", "--journal", "kept", "--json")
    assert qopula(*command).json == qopula(*command).json == {"format": 1, "counts": {"01": 1000}}
    assert len(paid) == 1


def test_what_a_backend_prints_stays_out_of_the_json(paid, monkeypatch):
    monkeypatch.setattr(Aer, "fail", lambda self, done: print("SDK chatter"))
    outcome = qopula("submit", "x.qasm", "--backend", "aer", "--yes", "--json", "--shots", 7)
    assert outcome.json["counts"] == {"01": 7}
    assert "SDK chatter" in outcome.err


def test_a_long_message_is_neither_wrapped_nor_marked_up(monkeypatch):
    message = "[bold]word[/bold] " * 30 + "end"

    def refuse(*arguments, **options):
        raise InputError(message)

    monkeypatch.setattr("qopula.driver.running.plan_job", refuse)
    assert f"error: {message}\n" in qopula("run", "die.risk", typed="").err


def test_a_terminal_gets_progress_and_colour_unless_told_not_to(monkeypatch):
    coloured = qopula("run", "die.risk", "--seed", 1, typed="")
    assert "\x1b[32mok" in coloured.out
    assert "reading the model" in coloured.err
    monkeypatch.setenv("NO_COLOR", "1")
    plain = qopula("run", "die.risk", "--seed", 1, typed="")
    assert plain.out == qopula("run", "die.risk", "--seed", 1).out
    assert not re.search(r"\x1b\[[\d;]*(3|9)\d[\d;]*m", plain.err)


def test_the_bar_advances_while_planning_and_then_while_measuring(monkeypatch):
    shown = []
    monkeypatch.setattr(Meter, "update", lambda _, what, share=0.0: shown.append((what, share)))
    Path("m.risk").write_text(ONE_DIE + "report average = mean(total)")
    assert qopula("run", "m.risk", "--seed", 1, typed="").status == 0
    planning = {share for what, share in shown if what.startswith("planning")}
    measuring = {share for what, share in shown if what.startswith("measuring")}
    assert len(planning) >= 4
    assert max(planning) < min(measuring) < max(measuring) <= 1


def test_csv_and_json_hold_the_same_answer_and_name_the_model():
    found = qopula("run", "die.risk", "--json", "--csv", "a.csv").json
    (row,) = csv.DictReader(Path("a.csv").read_text().splitlines())
    assert (float(row["value"]), int(row["seed"])) == (
        found["reports"]["tail"]["value"],
        found["seed"],
    )
    assert found["model"] == qopula("check", "die.risk", "--json").json
    assert qopula("--version").out == f"qopula {found['version']}\n"
