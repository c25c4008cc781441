"""Targets other than plain OpenQASM 3, each run in readers that did not write it."""

import math
import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import qirrunner
from pytket.qasm import circuit_from_qasm_str
from qiskit import qasm2, qasm3
from qiskit.quantum_info import Statevector

import qopula
from qopula.datapath import integers
from qopula.datapath.nodes import AtLeast, Rotation, Source
from qopula.lower.amplitude import AmplitudeCircuit
from qopula.lower.clifford_t import clifford_t
from qopula_runtime.errors import InputError
from qopula_runtime.openqasm.dialects import TARGETS, render
from qopula_runtime.openqasm.scanner import scan
from qopula_runtime.program import Call, Definition, Program
from qopula_runtime.session import submit
from support import command
from support.datapaths import amplitude
from support.grover import Coins, within_noise

MIX = Definition(
    "mix",
    3,
    (
        *(Call("ry", (0,), -0.7), Call("h", (1,)), Call("t", (1,)), Call("rz", (0,), 1e-09)),
        *(Call("cz", (0, 1)), Call("s", (0,)), Call("ccx", (0, 1, 2)), Call("swap", (2, 0))),
        *(Call("z", (1,)), Call("rz", (1,), -2.1), Call("h", (1,)), Call("cx", (1, 2))),
    ),
)
EVERY_GATE = Program(
    4,
    (MIX,),
    (Call("x", (3,)), Call("mix", (2, 0, 1)), Call("swap", (3, 1)), Call("mix", (0, 1, 3))),
    (3, 0, 2),
    "A title\nof two lines",
)


def by_qiskit(text, measured):
    circuit = qasm2.loads(text, strict=True).remove_final_measurements(inplace=False)
    return Statevector(circuit).probabilities(list(measured))


def by_pytket(text, measured):
    circuit = circuit_from_qasm_str(text)
    read = {bit.index[0]: qubit.index[0] for qubit, bit in circuit.qubit_to_bit_map.items()}
    assert read == dict(enumerate(measured))
    state = circuit_from_qasm_str(re.sub("measure .*", "", text)).get_statevector()
    return Statevector(state).reverse_qargs().probabilities(list(measured))


def by_qir_runner(text, shots, folder):
    (folder / "program.ll").write_text(text)
    lines = []
    qirrunner.run(
        str(folder / "program.ll"),
        shots=shots,
        rng_seed=1,
        output_fn=lambda o: lines.append(str(o)),
    )
    records = "".join(lines).split("START")[1:]
    return Counter("".join(re.findall(r"RESULT\t([01])", shot))[::-1] for shot in records)


def expected_law():
    circuit = qasm3.loads(EVERY_GATE.text).remove_final_measurements(inplace=False)
    return Statevector(circuit).probabilities(list(EVERY_GATE.measured))


def compiled(target):
    """Circuits of a model at powers 0 to 2, each with what the Grover identity gives its flag."""
    model = qopula.parse(command.ONE_DIE)
    for power in range(3):
        (circuit,) = qopula.compile(model, target=target, power=power).circuits
        theta = math.asin(math.sqrt((0.3 - circuit.offset) / circuit.scale))
        yield circuit, math.sin((2 * power + 1) * theta) ** 2


@pytest.mark.parametrize("reader", [by_qiskit, by_pytket])
def test_qasm2_holds_every_gate(reader):
    law = reader(render(EVERY_GATE, "qasm2"), EVERY_GATE.measured)
    np.testing.assert_allclose(law, expected_law(), atol=1e-12)


@pytest.mark.parametrize("reader", [by_qiskit, by_pytket])
def test_qasm2_satisfies_the_grover_identity(reader):
    for circuit, chance in compiled("qasm2"):
        assert reader(circuit.text, [circuit.flag])[1] == pytest.approx(chance, abs=1e-9)
    text = render(Coins().amplified(13), "qasm2")
    assert reader(text, [2])[1] == pytest.approx(Coins().probability(13), abs=1e-9)


def test_qasm2_reads_back_without_the_parser():
    program = replace(Coins(padding=8).amplified(5), header="A title")
    assert scan(render(program, "qasm2")).text == program.text


def test_qir_holds_every_gate(tmp_path):
    text = render(EVERY_GATE, "qir")
    assert text.startswith("; A title\n; of two lines\n")
    counts = by_qir_runner(text, 3000, tmp_path)
    assert sum(counts.values()) == 3000
    assert all(within_noise(counts, f"{k:03b}", p) for k, p in enumerate(expected_law()))


def test_qir_satisfies_the_grover_identity(tmp_path):
    for circuit, chance in compiled("qir"):
        counts = by_qir_runner(circuit.text, 2000, tmp_path)
        assert sum(counts.values()) == 2000
        assert within_noise(counts, "1", chance)


def test_qir_that_would_be_too_long_is_refused():
    with pytest.raises(InputError, match="QIR holds at most 500,000"):
        render(Coins().amplified(10**9), "qir")


@pytest.mark.parametrize("backend", ["aer", "qdk"])
@pytest.mark.slow
def test_submit_runs_clifford_t_text(backend):
    a, b = Source("a", 3, np.ones(1)), Source("b", 3, np.ones(1))
    total = integers.total("total", [integers.scaled(a, 1), integers.scaled(b, 1)], 0)
    flag = Rotation(b, 0.4, AtLeast("over", 1, total, 5))
    text = clifford_t(AmplitudeCircuit(flag, "flag"), 2, 1e-3).text
    assert "if (" in text
    assert "for " in text
    flags = Counter()
    for outcome, count in submit(text, backend, 300, seed=1).items():
        flags[outcome[-1]] += count
    chance = math.sin(5 * math.asin(math.sqrt(amplitude(flag)))) ** 2
    assert 0.1 < chance < 0.9
    assert within_noise(flags, "1", chance)


def test_the_help_lists_every_target():
    assert set(TARGETS) <= set(re.findall(r"[\w-]+", command.qopula("compile", "-h").out))
