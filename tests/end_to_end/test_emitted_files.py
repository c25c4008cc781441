"""The files of `compile`, given to other people's parsers and simulators."""

import math

import openqasm3
import pytest
from qdk import qsharp
from qdk.openqasm import ProgramType, import_openqasm
from qiskit import qasm3, transpile
from qiskit_aer import AerSimulator

import qopula
from qopula_runtime.openqasm.reader import read
from qopula_runtime.session import submit
from qopula_runtime.simulator import amplitude
from support.models import PAPER, example, model_of

SIMULATORS = ["aer", "braket", "qdk", "cirq", "ddsim", "pennylane"]


def embedded_theta(circuit):
    return math.asin(math.sqrt(amplitude(read(circuit.text)).value))


def on_aer(text, flag):
    circuit = qasm3.loads(text)
    circuit.remove_final_measurements()
    circuit.save_probabilities([flag])
    simulator = AerSimulator(method="statevector", max_parallel_threads=1)
    circuit = transpile(circuit, simulator, optimization_level=0)
    return simulator.run(circuit).result().data()["probabilities"][1]


def on_qdk(circuit):
    lines = circuit.text.splitlines()
    unmeasured = "\n".join(line for line in lines if not line.startswith(("bit[", "c[")))
    qsharp.init()
    import_openqasm(unmeasured, program_type=ProgramType.Fragments)
    state = qsharp.dump_machine()
    place = state.qubit_count - 1 - circuit.flag
    return sum(abs(state[basis]) ** 2 for basis in state if basis >> place & 1)


@pytest.fixture(scope="module")
def bench():
    return [qopula.compile(example("two_normals"), power=m).circuits[0] for m in range(4)]


@pytest.fixture(scope="module")
def paper():
    model = model_of(f"{PAPER}report r = prob(total > 32)", qubits=3, tolerance="20%")
    return [{c.file: c for c in qopula.compile(model, power=m).circuits} for m in range(4)]


def test_the_cost_of_the_benchmarks_iterate(bench):
    before, after = (
        c.counts["cx"] + c.counts.get("cz", 0) + 6 * c.counts["ccx"] for c in bench[:2]
    )
    assert 0 < after - before <= 400
    assert "swap" not in bench[1].counts
    assert bench[1].qubits <= 11


@pytest.mark.parametrize("file", ["A_hermite_2.qasm", "r.qasm"])
@pytest.mark.slow
def test_aer_gives_the_grover_law_of_the_embedded_theta(paper, file):
    theta = embedded_theta(paper[0][file])
    found = [on_aer(files[file].text, files[file].flag) for files in paper]
    assert 0.05 < theta < 1.5
    assert math.asin(math.sqrt(found[0])) == pytest.approx(theta, abs=1e-9)
    assert found == pytest.approx([math.sin(k * theta) ** 2 for k in (1, 3, 5, 7)], abs=1e-9)
    statements = openqasm3.parse(paper[3][file].text).statements
    gates = {s.name.name for s in statements if isinstance(s, openqasm3.ast.QuantumGateDefinition)}
    assert {"prepare_a", "grover"} <= {gate.lower() for gate in gates}


def test_qdk_runs_the_benchmark_in_arithmetic():
    model = example("two_normals", lowering="arithmetic")
    plain, amplified = (qopula.compile(model, power=m).circuits[0] for m in (0, 1))
    theta = embedded_theta(plain)
    assert plain.counts["ccx"]
    assert on_qdk(plain) == pytest.approx(math.sin(theta) ** 2, abs=1e-9)
    assert on_qdk(amplified) == pytest.approx(math.sin(3 * theta) ** 2, abs=1e-9)


@pytest.mark.parametrize("backend", SIMULATORS)
def test_the_benchmark_at_four_powers(bench, backend):
    theta, shots = embedded_theta(bench[0]), 200 if backend == "qdk" else 20_000
    for power, circuit in enumerate(bench):
        wanted = math.sin((2 * power + 1) * theta) ** 2
        found = submit(circuit.text, backend, shots, seed=power).get("1", 0) / shots
        assert abs(found - wanted) <= 4 * math.sqrt(wanted * (1 - wanted) / shots)
