import json
import re
import shlex
import sys
from pathlib import Path
from statistics import NormalDist

import openqasm3
import pytest

from support.command import qopula

PROGRAM = 'OPENQASM 3;\ninclude "stdgates.inc";\nqubit[3] q;\nbit[3] c;\n{}\nc = measure q;\n'


def test_check_gives_moments_and_quantiles():
    found = qopula("check", "two.risk", "--json", "--set", "centre = 12").json
    risk = found["risks"]["A"]
    assert (risk["mean"], risk["sd"]) == (12, 3)
    for level, quantile in risk["quantiles"].items():
        assert quantile == pytest.approx(NormalDist(12, 3).inv_cdf(float(level)))
    assert (found["copula"], found["total"]) == ("gaussian(rho = 0.5)", "A + B")
    assert (found["reports"], found["settings"]["tolerance"]) == ({"capital": "var(95%)"}, 0.03)


def test_check_shows_infinite_moments_and_warnings():
    Path("m.risk").write_text(
        "risk L ~ lomax(shape = 1.5, scale = 1)\nrisk Idle ~ normal(mean = 0, sd = 1)\n"
        "copula independent\ntotal = L\nreport v = var(99%)"
    )
    outcome = qopula("check", "m.risk")
    assert ["L", "2", "infinite"] in [line.split()[:3] for line in outcome.out.splitlines()]
    assert outcome.err.startswith("warning:")
    assert "Idle" in outcome.err
    assert qopula("check", "m.risk", "--json").json["risks"]["L"]["sd"] is None


def test_init_writes_a_sound_model_once():
    assert qopula("init", "--json").json == {"format": 1, "file": "model.risk"}
    checked = qopula("check", "model.risk")
    assert (checked.status, checked.err) == (0, "")
    Path("model.risk").write_text("my work")
    assert qopula("init").status == 2
    assert Path("model.risk").read_text() == "my work"


def test_the_starters_suggestions_are_sound():
    qopula("init")
    Path("claims.csv").write_text("Marine\n" + "\n".join(map(str, range(5000))))
    text = Path("model.risk").read_text()
    for statement in ("risk ", "total ", "report "):
        text = text.replace(f"\n# {statement}", f"\n{statement}")
    Path("model.risk").write_text(text)
    found = qopula("check", "model.risk", "--json").json
    assert "Marine" in found["risks"]
    assert "shares" in found["reports"]


def test_compile_writes_what_its_manifest_lists():
    flags = ("--power", 1, "--threshold", 41.5, "--target", "flat", "--json")
    outcome = qopula("compile", "two.risk", "-o", "deep/out", *flags, "--set", "tolerance=20%")
    assert outcome.json == json.loads(Path("deep/out/manifest.json").read_text())
    (circuit,) = outcome.json["circuits"]
    assert (circuit["power"], circuit["encodes"]) == (1, "P(total > 41.5)")
    statements = openqasm3.parse(Path("deep/out", circuit["file"]).read_text()).statements
    gates = [s.name.name for s in statements if isinstance(s, openqasm3.ast.QuantumGate)]
    assert gates.count("cx") == circuit["counts"]["cx"] > 0


def test_compile_marks_provisional_circuits_and_keeps_other_files():
    assert "capital.qasm *" in qopula("compile", "two.risk", "-o", ".").out
    assert Path("die.risk").exists()


def test_verify_passes_fresh_circuits_and_catches_a_lost_gate():
    assert "No mismatch" in qopula("verify", "die.risk").out
    qopula("compile", "die.risk", "-o", "out")
    assert qopula("verify", "die.risk", "--circuits", "out", "--json").status == 0
    file = Path("out/tail.qasm")
    lines = file.read_text().splitlines()
    del lines[next(i for i, line in enumerate(lines) if line.strip().startswith("ry("))]
    file.write_text("\n".join(lines))
    outcome = qopula("verify", "die.risk", "--circuits", "out")
    assert outcome.status == 1
    assert "FAILED" in outcome.out


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_submit_puts_bit_0_rightmost(encoding):
    Path("p.qasm").write_text(PROGRAM.format("x q[0]; h q[1];"), encoding)
    counts = qopula("submit", "p.qasm", "--shots", 400, "--seed", 1, "--json").json["counts"]
    assert list(counts) == ["001", "011"]
    assert sum(counts.values()) == 400
    assert 150 < counts["001"] < 250


def test_submit_names_the_file_and_line_of_a_mistake():
    Path("p.qasm").write_text(PROGRAM.format("hadamard q[0];"))
    outcome = qopula("submit", "p.qasm")
    assert outcome.status == 2
    assert "p.qasm, line 5" in outcome.err


def test_a_failing_backend_exits_1():
    Path("p.qasm").write_text(PROGRAM.format(""))
    failing = shlex.join([sys.executable, "-c", "raise SystemExit('overheated')"])
    outcome = qopula("submit", "p.qasm", "--backend", f"command:{failing}", "--json")
    assert (outcome.status, outcome.out) == (1, "")
    assert "overheated" in outcome.err


def test_backends_names_the_install_command_of_a_missing_one(monkeypatch):
    registry = "qopula_runtime.backends.registry"
    monkeypatch.setattr(f"{registry}._is_installed", lambda name: name != "qiskit-aer")
    out = qopula("backends").out
    assert '[aer]"' in out
    assert "[cirq]" not in out
    installed = {b["name"]: b["installed"] for b in qopula("backends", "--json").json["backends"]}
    assert (installed["aer"], installed["cirq"]) == (False, True)


def test_the_manual_names_every_command_and_flag():
    manual = (Path(__file__).parents[2] / "docs" / "commands.md").read_text("utf-8")
    sections = dict(part.split("\n", 1) for part in manual.split("\n## ")[1:])
    commands = re.findall(r"^  (\w+)  ", qopula("--help").out, re.MULTILINE)
    assert len(commands) == 8
    for command in commands:
        text = sections[command] + sections["What all commands share"]
        flags = re.findall(r"^  (?:-\w, )?(--[\w-]+)", qopula(command, "--help").out, re.MULTILINE)
        assert "--json" in flags
        assert [flag for flag in flags if f"`{flag}" not in text] == []
