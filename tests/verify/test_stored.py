"""A folder that the first release wrote, whose plans today's planner does not make."""

import json
import random
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import qopula
from qopula_runtime.openqasm.dialects import render
from qopula_runtime.openqasm.reader import read

STORED = Path(__file__).parent / "data" / "first_release"
SOURCE = (STORED / "book.risk").read_text()


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(STORED, tmp_path / "circuits")


def failed(folder, source=SOURCE):
    checks = qopula.verify(qopula.parse(source), directory=folder).checks
    return {(check.circuit, check.name) for check in checks if not check.ok}


def rewrite(folder, target, power):
    """The files as that release wrote them for another target and power."""
    manifest = json.loads((folder / "manifest.json").read_text())
    for entry in manifest["circuits"]:
        program = read((folder / entry["file"]).read_text())
        body = [c for c in program.body for _ in range(power if c.name == "grover" else 1)]
        program = replace(program, body=tuple(body))
        (folder / entry["file"]).write_text(render(program, target))
        entry.update(power=power, counts=program.counts)
    (folder / "manifest.json").write_text(json.dumps({**manifest, "target": target}))


def test_every_check_runs_and_passes(folder):
    checks = qopula.verify(qopula.parse(SOURCE), directory=folder).checks
    assert all(check.ok and check.ran for check in checks)
    assert {"value", "marking", "reflection", "Grover identity"} < {c.name for c in checks}


@pytest.mark.parametrize(("target", "power"), [("flat", 0), ("braket", 3), ("braket-flat", 2)])
def test_other_targets_and_powers(folder, target, power):
    rewrite(folder, target, power)
    assert not failed(folder)


@pytest.mark.parametrize(
    ("old", "new", "check"),
    [
        ("mean = 100", "mean = 110", ("ruin.qasm", "value")),
        ("rho = 0.5", "rho = 0.2", ("ruin.qasm", "value")),
        ("> 240", "> 250", ("ruin.qasm", "value")),
        ("report capital", "report reserve", ("manifest.json", "manifest")),
    ],
)
def test_another_models_files(folder, old, new, check):
    assert check in failed(folder, SOURCE.replace(old, new))


@pytest.mark.parametrize("seed", [1, 2])
def test_a_gate_turned_round_is_caught_though_the_counts_hold(folder, seed):
    rewrite(folder, ("standard", "flat")[seed % 2], 1)
    lines = (folder / "ruin.qasm").read_text().splitlines()
    at = random.Random(seed).choice([n for n, line in enumerate(lines) if " cx " in f" {line}"])
    control, target = lines[at].strip().removeprefix("cx ").removesuffix(";").split(", ")
    lines[at] = f"cx {target}, {control};"
    (folder / "ruin.qasm").write_text("\n".join(lines))
    assert {circuit for circuit, _ in failed(folder)} == {"ruin.qasm"}


def test_a_scale_that_is_not_the_texts(folder):
    manifest = folder / "manifest.json"
    manifest.write_text(manifest.read_text().replace('"scale": 1.0', '"scale": 1.001', 1))
    assert failed(folder) == {("capital.qasm", "manifest")}


EVERY_KIND = """
risk A ~ lognormal(mean = 100, cv = 0.3)
risk B ~ normal(10, 30)
copula gaussian(rho = 0.5)
total = A + 2 * B
report c = curve([90%, 99%])
report s = sd(total)
report f = tvar(95%, of = A) - mean(B)
report d = diversification(var(95%))
set tolerance = 10%
"""


@pytest.mark.slow
def test_each_kind_of_report_is_held_against_the_model_without_its_plan(tmp_path):
    qopula.compile(qopula.parse(EVERY_KIND)).write(tmp_path)
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    (tmp_path / "manifest.json").write_text(json.dumps({**manifest, "planner": 2}))
    checks = qopula.verify(qopula.parse(EVERY_KIND), directory=tmp_path).checks
    assert all(check.ok and check.ran for check in checks)
    wrong = failed(tmp_path, EVERY_KIND.replace("mean = 100", "mean = 200"))
    assert {(f"{name}.qasm", "value") for name in "csfd"} <= wrong
