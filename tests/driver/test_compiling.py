import json
import math

import pytest
from qiskit.quantum_info import Statevector
from scipy import stats

import qopula
from qopula_runtime.openqasm.reader import read
from qopula_runtime.simulator import amplitude

NORMALS = """
risk A ~ normal(mean = 10, sd = 3)
risk B ~ normal(mean = 0, sd = 4)
copula gaussian(rho = 0.5)
"""
TOTAL = stats.norm(10, math.sqrt(37))


def encoded(circuit):
    return circuit.offset + circuit.scale * amplitude(read(circuit.text)).value


@pytest.mark.parametrize(
    ("measure", "wanted"),
    [("prob(total > 20)", TOTAL.sf(20)), ("prob(total < 20)", TOTAL.cdf(20)), ("mean(total)", 10)],
)
def test_offset_and_scale_give_the_report(measure, wanted):
    (circuit,) = qopula.compile(qopula.parse(NORMALS + f"report r = {measure}")).circuits
    assert (circuit.file, circuit.provisional) == ("r.qasm", False)
    assert encoded(circuit) == pytest.approx(wanted, rel=0.006)


@pytest.mark.parametrize("threshold", [24.0, 5.0])
def test_a_given_threshold_is_encoded_even_far_from_the_var(threshold):
    model = qopula.parse(NORMALS + "report r = tvar(99%)")
    excess, tail = qopula.compile(model, threshold=threshold).circuits
    assert [excess.provisional, tail.provisional] == [False, False]
    assert encoded(tail) == pytest.approx(TOTAL.sf(threshold), rel=0.008)
    assert encoded(excess) == pytest.approx(
        TOTAL.expect(lambda x: x - threshold, lb=threshold), rel=0.008
    )


def test_the_first_coefficient_of_a_normal_has_its_closed_form():
    model = qopula.parse(NORMALS + "report r = var(99%)\nset marginals = hermite")
    first, *_, last = qopula.compile(model).circuits
    assert (first.stage, last.stage, last.provisional) == ("marginal", "measure", True)
    assert encoded(first) == pytest.approx(math.pi**-0.25 / math.sqrt(2), rel=0.01)


def test_a_circuit_goes_to_qiskit_in_one_call():
    (circuit,) = qopula.compile(qopula.parse(NORMALS + "report r = mean(total)")).circuits
    state = Statevector(circuit.to_qiskit().remove_final_measurements(inplace=False))
    chance = state.probabilities([circuit.flag])[1]
    assert circuit.offset + circuit.scale * chance == pytest.approx(10, rel=0.006)


def test_writing_leaves_other_files_and_keeps_names_apart(tmp_path):
    (tmp_path / "mine.qasm").write_text("kept")
    text = NORMALS + "report r = mean(A)\nreport R = mean(B + 1)"
    qopula.compile(qopula.parse(text)).write(tmp_path)
    files = [c["file"] for c in json.loads((tmp_path / "manifest.json").read_text())["circuits"]]
    assert files == ["r.qasm", "R_2.qasm"]
    assert {path.name for path in tmp_path.iterdir()} == {*files, "manifest.json", "mine.qasm"}
    assert (tmp_path / "mine.qasm").read_text() == "kept"
