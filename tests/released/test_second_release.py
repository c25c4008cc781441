"""What release 505fa29 stored still opens."""

import json
import shutil
from pathlib import Path

import pytest

from support import command


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).parent / "505fa29", tmp_path / "release"))


def output_of(line):
    outcome = command.qopula(*line.split(), "--json")
    assert outcome.status == 0, outcome.err
    return outcome.json


@pytest.mark.slow
def test_its_journal_resumes_and_is_only_added_to():
    records = Path("journal/records.log").read_text()
    resumed = output_of("run book.risk --journal journal")
    assert Path("journal/records.log").read_text().startswith(records)
    assert resumed["seed"] == 7
    for name, stored in json.loads(Path("run.json").read_text())["reports"].items():
        assert resumed["reports"][name]["value"] == pytest.approx(stored["value"], rel=0.1)
        assert stored.keys() <= resumed["reports"][name].keys()


@pytest.mark.parametrize("folder", ["circuits", "clifford_t"])
def test_its_circuits_verify(folder):
    checks = output_of(f"verify small.risk --circuits {folder}")["checks"]
    assert all(check["ok"] and check["ran"] for check in checks)
    assert {"value", "marking", "reflection", "Grover identity"} < {c["name"] for c in checks}


@pytest.mark.parametrize("folder", ["circuits", "clifford_t"])
def test_its_circuits_are_not_another_models(folder):
    model = Path("small.risk")
    model.write_text(model.read_text().replace("> 240", "> 280"))
    outcome = command.qopula("verify", "small.risk", "--circuits", folder, "--json")
    assert [check["name"] for check in outcome.json["checks"] if not check["ok"]] == ["value"]
