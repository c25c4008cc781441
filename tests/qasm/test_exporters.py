"""What Qiskit, Cirq and Braket export gives the exporter's own law, or a refusal that says why."""

import numpy as np
import pytest
from braket.circuits import Circuit, Gate, Instruction
from braket.circuits.serialization import IRType
from qiskit import QuantumCircuit, qasm2, qasm3, transpile
from qiskit.quantum_info import Operator, Statevector, random_statevector, random_unitary
from qiskit.transpiler import CouplingMap
from scipy.stats import binom

from qopula.qasm.oracle import read_oracle
from qopula_runtime.errors import InputError
from qopula_runtime.openqasm.reader import read, read_any
from qopula_runtime.session import submit
from support.exported import BRAKET_GATES, EXPORTERS
from support.grover import within_noise
from support.random_blocks import qiskit_circuit, unrolled

OTHERS = ["embedded", "braket", "cirq", "ddsim", "pennylane", "qdk"]


def assert_gives_its_law(exported, backend):
    shots = 500 if exported.dynamic else 200_000
    counts = submit(exported.text, backend, shots, seed=1)
    for outcome in {*counts, *exported.law}:
        low, high = binom.interval(1 - 1e-7, shots, min(exported.law[outcome], 1))
        assert low <= counts.get(outcome, 0) <= high, f"{outcome} on {backend}\n{exported.text}"


@pytest.mark.parametrize("exporter", EXPORTERS)
def test_aer_runs_every_export(exporter):
    for seed in range(3):
        assert_gives_its_law(EXPORTERS[exporter](seed), "aer")


@pytest.mark.parametrize("backend", OTHERS)
def test_the_others_run_an_export_or_name_its_line(backend):
    for export in EXPORTERS.values():
        exported = export(10 + OTHERS.index(backend))
        if exported.dynamic and backend != "qdk":
            with pytest.raises(InputError, match=r"(?s)line \d+.*aer and qdk also run"):
                submit(exported.text, backend, 1)
        else:
            assert_gives_its_law(exported, backend)


def assert_same_operator(text, matrix):
    """`matrix` has qubit 0 as its highest bit."""
    program = read(text)
    ours = Operator(qiskit_circuit(program.width, program.expand())).reverse_qargs()
    assert ours.equiv(Operator(matrix), atol=1e-9)


@pytest.mark.parametrize("name", BRAKET_GATES)
def test_each_of_brakets_gates_has_its_phase(name):
    gate = getattr(Gate, name)(*[0.4, -1.3, 2.9][: BRAKET_GATES[name]])
    circuit = Circuit(Instruction(gate, range(1, gate.qubit_count + 1), control=0))
    matrix = np.eye(2 * 2**gate.qubit_count, dtype=complex)
    matrix[2**gate.qubit_count :, 2**gate.qubit_count :] = gate.to_matrix()
    assert_same_operator(circuit.to_ir(IRType.OPENQASM).source, matrix)


@pytest.mark.parametrize("width", [1, 2, 3])
def test_brakets_matrices(width):
    for matrix in (random_unitary(2**width, seed=width).data, -np.eye(2**width)[::-1]):
        circuit = Circuit().unitary(matrix=matrix, targets=range(width))
        assert_same_operator(circuit.to_ir(IRType.OPENQASM).source, matrix)


def test_pragmas_that_leave_the_counts_alone():
    verbatim = Circuit().add_verbatim_box(Circuit().x(40).cnot(40, 7))
    assert submit(verbatim.to_ir(IRType.OPENQASM).source, "cirq", 5) == {"11": 5}
    asking = Circuit().x(0).i(1).probability()
    assert submit(asking.to_ir(IRType.OPENQASM).source, "embedded", 5) == {"01": 5}


@pytest.mark.parametrize("exporter", [qasm2, qasm3])
def test_an_export_for_a_device_loses_its_idle_qubits(exporter):
    circuit = QuantumCircuit(2, 2)
    circuit.x(0)
    circuit.delay(100, 0)
    circuit.cx(0, 1)
    circuit.x(0)
    circuit.measure([0, 1], [0, 1])
    line = CouplingMap.from_line(120)
    text = exporter.dumps(transpile(circuit, coupling_map=line, initial_layout=[101, 100]))
    assert read_any(text).width == 2
    assert submit(text, "aer", 5) == {"10": 5}


def test_qiskits_loop_variable_is_a_real_number():
    circuit = QuantumCircuit(1)
    with circuit.for_loop(range(4)) as index:
        circuit.ry(index / 2, 0)
    assert [call.angle for call in read(qasm3.dumps(circuit)).expand()] == [0, 0.5, 1, 1.5]


def test_openqasm_2_may_use_the_keywords_of_3():
    text = """OPENQASM 2.0; include "qelib1.inc";
    gate box(angle) in { ry(angle) in; }
    qreg input[1]; creg output[1]; box(pi/3) input[0]; measure input -> output;"""
    assert within_noise(submit(text, "embedded", 10_000, seed=0), "1", 0.25)
    assert read_oracle(text).registers == {"input": (0,)}


@pytest.mark.parametrize("state", [random_statevector(8, seed=1), [0.6, 0, 0, -0.8], "+1r"])
@pytest.mark.parametrize("export", [qasm2.dumps, lambda c: qasm3.dumps(c.decompose())])
def test_an_oracle_may_initialize_and_measure(export, state):
    expected = Statevector.from_label(state) if isinstance(state, str) else Statevector(state)
    circuit = QuantumCircuit(expected.num_qubits)
    circuit.initialize(state)
    circuit.measure_all()
    block, registers = read_oracle(export(circuit))
    assert registers == {"q": tuple(range(expected.num_qubits))}
    assert Statevector(qiskit_circuit(block.width, unrolled(block))).equiv(expected)


def test_an_oracle_on_physical_qubits_is_named_by_its_bits():
    block, registers = read_oracle(
        "bit[2] c; h $90; cx $90, $7; c[0] = measure $90; c[1] = measure $7;"
    )
    assert (block.width, registers["c"]) == (2, (1, 0))


@pytest.mark.parametrize(
    ("ending", "cause"),
    [
        ("reset q[0];", "resets a qubit that is in use"),
        ("c = measure q[0]; cx q[0], q[1];", "follows a measurement"),
        ("c = measure q[0]; if (c) x q[1];", "depends on a measurement"),
    ],
)
def test_an_oracle_that_cannot_be_inverted_is_refused(ending, cause):
    with pytest.raises(InputError, match=f"line 2: .*{cause}.*can be inverted"):
        read_oracle(f"qubit[2] q; bit c; h q[0];\n{ending}")
