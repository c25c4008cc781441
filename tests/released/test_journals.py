"""Journals of release 4be47a7, and the fingerprint that later ones must keep."""

import json
import shutil
from pathlib import Path

import pytest

import qopula
from qopula.driver.fingerprint import fingerprint, open_journal
from qopula.driver.first_fingerprint import UNCHANGED_FAMILIES
from qopula_runtime.backends.base import Limits
from qopula_runtime.errors import BackendError
from qopula_runtime.journal import Journal
from support.paid_runs import CircuitQueue

RELEASE = Path(__file__).parent / "4be47a7"
KINDS = json.loads((RELEASE / "kinds" / "fingerprints.json").read_text())
BOOK = (RELEASE / "book.risk").read_text()
COMPUTED_OTHERWISE = ("compound", "sde", "circuit", "data", "shape = 0.01", "shape = 1e6")


class Device(CircuitQueue):
    """Other shots make other jobs, even where this release plans a circuit as that one did."""

    limits = Limits(least_shots=500)


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(RELEASE, tmp_path / "release"))


@pytest.mark.parametrize("kind", KINDS, ids=range(len(KINDS)))
def test_a_journal_of_each_kind_of_model_opens_and_another_models_does_not(kind, monkeypatch):
    monkeypatch.chdir("kinds")
    with Journal("old", kind["fingerprint"], 3) as old:
        old.record_submitted("r/value#0.0@0", "job")
    others = [kind["model"].replace("report r ", "report renamed ")]
    if not any(word in kind["model"] for word in COMPUTED_OTHERWISE):
        others.append(kind["model"] + "\nset hermite_order = 9")
    for other in others:
        with pytest.raises(qopula.InputError, match="another model"):
            open_journal("old", qopula.parse(other), None)
    model = qopula.parse(kind["model"])
    for _ in range(2):
        with open_journal("old", model, None) as journal:
            assert (journal.seed, journal.job_id("r/value#0.0@0")) == (3, "job")
            journal.record_failed("a label of a later plan#0.0@0")


def test_each_family_that_is_said_to_be_unchanged_has_a_stored_fingerprint():
    assert all(any(f"~ {name}(" in kind["model"] for kind in KINDS) for name in UNCHANGED_FAMILIES)


@pytest.mark.parametrize(
    ("old", "new"), [("rho = 0.5", "rho = 0.6"), ("mean = 60", "mean = 61"), ("95%", "99%")]
)
def test_a_changed_model_is_refused_and_the_journal_is_left_as_it_was(old, new):
    before = Path("journal/records.log").read_bytes()
    with pytest.raises(qopula.InputError, match="another model"):
        qopula.run(qopula.parse(BOOK.replace(old, new)), journal="journal")
    assert Path("journal/records.log").read_bytes() == before


def test_jobs_in_flight_are_collected_and_nothing_is_sent_again_unsaid():
    """The run was stopped with one batch done, two jobs in flight and one whose id was lost."""
    home = Path("in_flight")
    model, device, orders = qopula.load(home / "model.risk"), Device(home), []
    paid = [job["counts"] for job in device.jobs]
    with pytest.raises(qopula.InputError, match=r"nothing was sent.*sent again"):
        qopula.run(model, device, journal=home / "journal")
    assert device.calls == ["collect"] * 3
    with open_journal(home / "journal", model, None) as journal:
        assert [r["counts"] for r in journal.records() if r["event"] == "result"] == paid

    def confirm(order):
        orders.append((str(order), len(device.jobs)))
        return True

    result = qopula.run(model, device, journal=home / "journal", confirm=confirm)
    said = f"{sum(sum(counts.values()) for counts in paid):,} shots of {len(paid)} circuits"
    assert said in orders[0][0]
    assert orders[0][1] == len(paid)
    assert any(said in warning for warning in result.warnings)
    assert (result.seed, result.reports["ruin"].status) == (7, "ok")


def test_a_job_that_cannot_be_collected_is_named_in_the_order():
    class Forgetful(Device):
        def collect(self, job_id):
            raise BackendError("no such job")

    home = Path("in_flight")
    with pytest.raises(qopula.InputError, match=r"3 circuits .* could not be collected"):
        qopula.run(qopula.load(home / "model.risk"), Forgetful(home), journal=home / "journal")


def test_the_fingerprint_of_each_kind_of_model_never_changes(monkeypatch):
    """A change here would refuse users' journals. It needs a new scheme, and a way in for these."""
    stored = (Path(__file__).parent / "fingerprints.txt").read_text().split()
    monkeypatch.chdir("kinds")
    assert [fingerprint(qopula.parse(kind["model"])) for kind in KINDS] == stored
    assert len(set(stored)) == len(KINDS)


def test_the_fingerprint_follows_files_and_ignores_layout(monkeypatch):
    relaid = "# A comment\n" + BOOK.replace("mean = 100", "mean=1e2").replace("Stored", "Kept")
    assert fingerprint(qopula.parse(relaid)) == fingerprint(qopula.parse(BOOK))
    monkeypatch.chdir("kinds")
    for name, more in (("losses.csv", "9\n"), ("own_circuit.qasm", "x sites[0];\n")):
        (text,) = (kind["model"] for kind in KINDS if name in kind["model"])
        before = fingerprint(qopula.parse(text))
        Path(name).write_text(Path(name).read_text() + more)
        assert fingerprint(qopula.parse(text)) != before
