import json
import re

import numpy as np
import pytest
from qiskit import qasm3
from qiskit.quantum_info import Statevector

import qopula
from qopula.driver.checks import iterate
from qopula.driver.compiling import drafts
from qopula.driver.verifying import check_program, verify
from qopula.lower.amplitude import AmplitudeCircuit
from qopula.schedule.job import plan_job
from qopula_runtime.errors import InputError
from qopula_runtime.openqasm import source
from qopula_runtime.openqasm.reader import read
from qopula_runtime.simulator import evolve
from support.models import PAIR, PAPER, example, model_of

NAMES = [
    *("structure", "preparations", "registers", "work qubits", "amplitude", "planning value"),
    *("marking", "reflection", "Grover identity"),
]


def failed(verification):
    assert verification.ok == all(check.ok for check in verification.checks)
    return {check.name for check in verification.checks if not check.ok}


@pytest.fixture(scope="module")
def model():
    return model_of(f"{PAIR}report r = mean(max(total - 30, 0))", qubits=3, tolerance="20%")


@pytest.fixture
def folder(model, tmp_path):
    qopula.compile(model, power=2).write(tmp_path)
    return tmp_path


def edit_manifest(folder, change):
    record = json.loads((folder / "manifest.json").read_text())
    change(record["circuits"][0])
    (folder / "manifest.json").write_text(json.dumps(record))


@pytest.mark.parametrize("lowering", ["table", "arithmetic"])
def test_every_circuit_of_both_stages_gets_every_check(lowering):
    model = model_of(f"{PAPER}report r = tvar(90%)", lowering=lowering, tolerance="10%", qubits=3)
    record = json.loads(json.dumps(verify(model).to_dict()))
    assert (record["format"], record["ok"]) == (1, True)
    stems = [circuit.file.removesuffix(".qasm") for circuit in qopula.compile(model).circuits]
    assert [(c["circuit"], c["name"]) for c in record["checks"]] == [
        (stem, name) for stem in stems for name in NAMES
    ]


@pytest.mark.parametrize("name", ["own_circuit", "equity_sde"])
@pytest.mark.slow
def test_marginals_that_only_a_circuit_gives(name):
    assert not failed(verify(example(name, tolerance="10%")))


def test_more_branches_than_a_machine_word_counts_are_sampled():
    risks = "".join(f"risk R{i} ~ normal(mean = 0, sd = 1)\n" for i in range(17))
    text = f"{risks}copula independent\nreport r = prob(total > 2)"
    found = verify(model_of(text, qubits=4, tolerance="20%"))
    assert not failed(found)
    assert "sampling the datapath" in found.checks[NAMES.index("amplitude")].detail


@pytest.mark.parametrize("lowering", ["table", "arithmetic"])
@pytest.mark.parametrize("measure", ["prob(total > 9)", "prob(total > 0)", "mean(total)"])
@pytest.mark.parametrize("values", ["[3]", "[1, 2, 4]"])
def test_certain_and_impossible_events(values, measure, lowering):
    text = f"risk A ~ discrete(values = {values})\nreport r = {measure}"
    assert not failed(verify(model_of(text, lowering=lowering)))


@pytest.mark.parametrize(
    ("target", "power"),
    [("standard", 0), ("standard", 10**9), ("braket", 5), ("flat", 0), ("braket-flat", 3)],
)
def test_saved_files_at_any_power_and_target(model, tmp_path, target, power):
    qopula.compile(model, target=target, power=power).write(tmp_path)
    found = verify(model, directory=tmp_path)
    assert not failed(found)
    assert [check.name for check in found.checks] == ["manifest", *NAMES]
    assert ("fresh text" in found.checks[-1].detail) == (power == 0)


@pytest.mark.parametrize("threshold", [33.5, 26])
def test_files_compiled_at_a_threshold(tmp_path, threshold):
    model = model_of(f"{PAIR}report r = tvar(90%)", tolerance="10%")
    qopula.compile(model, threshold=threshold).write(tmp_path)
    assert not failed(verify(model, directory=tmp_path))


@pytest.mark.parametrize("target", ["standard", "flat"])
def test_a_saved_file_that_lost_a_gate(model, tmp_path, target):
    qopula.compile(model, target=target, power=1).write(tmp_path)
    file = tmp_path / "r.qasm"
    file.write_text(re.sub(r" *cx .*\n", "", file.read_text(), count=1))
    assert failed(verify(model, directory=tmp_path)) > {"manifest"}


@pytest.mark.parametrize("target", ["standard", "flat"])
@pytest.mark.parametrize("place", [0, 0.3, 0.6, 0.99])
def test_an_angle_moved_by_a_millionth(model, tmp_path, target, place):
    qopula.compile(model, target=target, power=2).write(tmp_path)
    text = (tmp_path / "r.qasm").read_text()
    angles = list(re.finditer(r"(?<=ry\()[^)]+", text))
    angle = angles[int(place * len(angles))]
    moved = text[: angle.start()] + repr(float(angle[0]) + 1e-6) + text[angle.end() :]
    (tmp_path / "r.qasm").write_text(moved)
    assert failed(verify(model, directory=tmp_path)) - {"manifest"}


@pytest.mark.parametrize("key", ["flag", "scale", "offset", "qubits", "power"])
def test_a_wrong_number_in_the_manifest(model, folder, key):
    edit_manifest(folder, lambda entry: entry.update({key: entry[key] + 1}))
    assert failed(verify(model, directory=folder)) == {
        "structure" if key == "power" else "manifest"
    }


def test_a_wrong_count_in_the_manifest(model, folder):
    edit_manifest(folder, lambda entry: entry["counts"].update(ccx=1))
    assert failed(verify(model, directory=folder)) == {"manifest"}


def test_the_files_of_another_model(folder):
    text = PAIR.replace("0.5", "0.51") + "report r = mean(max(total - 30, 0))"
    assert "amplitude" in failed(
        verify(model_of(text, qubits=3, tolerance="20%"), directory=folder)
    )
    longer = model_of(f"{text}\nreport s = mean(A)", qubits=3, tolerance="20%")
    assert failed(verify(longer, directory=folder)) == {"manifest"}


def test_a_file_that_is_missing_or_not_openqasm(model, folder):
    (folder / "r.qasm").write_text("OPENQASM 3.0; qubit q; frobnicate q;")
    assert failed(verify(model, directory=folder)) == {"text"}
    (folder / "r.qasm").unlink()
    assert failed(verify(model, directory=folder)) == {"text"}


@pytest.mark.parametrize(
    "change", [{"file": "../r.qasm"}, {"power": -1}, {"scale": "1"}, {"counts": None}]
)
def test_a_malformed_entry_is_bad_input(model, folder, change):
    edit_manifest(folder, lambda entry: entry.update(change))
    with pytest.raises(InputError, match="is not a manifest"):
        verify(model, directory=folder)


@pytest.mark.parametrize("text", [None, "", "[]", '{"format": 2}', '{"format": 1}'])
def test_a_folder_without_a_manifest_is_bad_input(model, tmp_path, text):
    if text is not None:
        (tmp_path / "manifest.json").write_text(text)
    with pytest.raises(InputError, match="qopula compile"):
        verify(model, directory=tmp_path)


def test_a_check_that_cannot_run_does_not_pass(model, monkeypatch):
    def too_deep(program, state):
        raise InputError("the circuit is too deep")

    monkeypatch.setattr(iterate, "evolve", too_deep)
    found = verify(model)
    assert failed(found) == {"marking", "reflection"}
    assert all(not c.ran and c.detail.startswith("not run") for c in found.checks if not c.ok)


def test_fresh_text_that_is_too_long_to_read_does_not_pass(model, tmp_path, monkeypatch):
    qopula.compile(model).write(tmp_path)
    monkeypatch.setattr(source, "MAX_CHARACTERS", (tmp_path / "r.qasm").stat().st_size)
    assert [(c.name, c.ran) for c in verify(model).checks] == [("text", False)]
    assert failed(verify(model, directory=tmp_path)) == {"Grover identity"}


def test_a_circuit_that_the_planner_did_not_expect(model):
    (draft,) = drafts(plan_job(model))
    circuit = AmplitudeCircuit(draft.flag, draft.gate)
    checks = check_program("r", circuit.amplified(1), 1, circuit, draft.expected / 2, 0)
    assert [check.name for check in checks if not check.ok] == ["planning value"]


def test_evolve_agrees_with_qiskit_on_phases():
    text = """OPENQASM 3.0; include "stdgates.inc"; qubit[4] q;
    h q[0]; t q[0]; cx q[0], q[2]; ry(0.7) q[1]; cz q[1], q[3]; rz(0.4) q[2];
    ccx q[1], q[2], q[3]; s q[3]; swap q[0], q[3]; ry(1.1) q[2];"""
    start = {0: 0.6, 5: 0.48j, 14: -0.64}

    def dense(state):
        return np.array([state.get(basis, 0) for basis in range(16)])

    wanted = Statevector(dense(start)).evolve(qasm3.loads(text))
    assert wanted.equiv(Statevector(dense(evolve(read(text), start))), atol=1e-12)
