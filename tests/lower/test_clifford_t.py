"""Fault-tolerant text, on simulators and counters that share no code with the compiler."""

import math
import re

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm3
from qiskit.circuit.library import RYGate, RZGate
from qiskit.quantum_info import Operator
from qiskit_aer import AerSimulator

from qopula.circuit.builder import Builder
from qopula.costing.circuits import count_steps, notes
from qopula.costing.logical import Tally, budget_synthesis
from qopula.datapath import integers
from qopula.datapath.cost import CostModel
from qopula.datapath.nodes import AtLeast, Multiplexer, Oracle, Rotation, Source
from qopula.lower.amplitude import AmplitudeCircuit
from qopula.lower.clifford_t import SYNTHESIS_SHARE, amplitude_error, clifford_t, rotation_error
from qopula.qasm.synthesis import expected_t_gates, synthesise
from qopula_runtime.errors import InputError
from qopula_runtime.estimators.base import Effort, Goal
from support.datapaths import amplitude, source
from support.wide_datapaths import portfolio

FOR_T = CostModel("t")


def small_flags():
    a, b = Source("a", 3, np.ones(1)), source("b", 1)
    total = integers.total("total", [integers.scaled(a, 1), integers.scaled(b, 1)], 0)
    builder = Builder("mine")
    q = builder.register("q", 3)
    builder.gate("ry", q[0], angle=1.1)
    builder.gate("h", q[1])
    builder.gate("t", q[1])
    builder.gate("h", q[2])
    builder.gate("ccx", *q)
    builder.gate("ccx", q[2], q[1], q[0])
    user = Oracle("user", 1, builder.build(), (0,))
    one = (math.sin(0.55) ** 2 * 3 + math.cos(0.55) ** 2) / 4
    logic = Rotation(b, 0.7, AtLeast("over", 1, total, 3))
    table = Multiplexer((a, b), 1.0 * (np.arange(8).reshape(4, 2) % 5 == 2))
    return {
        "logic": (logic, amplitude(logic)),
        "zeros and ones": (table, amplitude(table)),
        "oracle": (Multiplexer((user,), np.array([0.0, 0.3])), 0.3 * one),
    }


FLAGS = small_flags()


def on_aer(text):
    """P(flag = 1), exactly: each run of the other measurements must leave the same law."""
    circuit = qasm3.loads(text)
    flag = circuit.data.pop().qubits
    circuit.save_probabilities(flag)
    result = AerSimulator(method="statevector").run(circuit, shots=4, seed_simulator=1).result()
    return result.data()["probabilities"][1]


def on_qdk(written):
    from qdk import openqasm, qsharp

    qsharp.init()
    text = written.text.rpartition("c[0] = measure")[0]
    openqasm.import_openqasm(text, program_type=openqasm.ProgramType.Fragments)
    state = qsharp.dump_machine()
    return sum(abs(state[k]) ** 2 for k in state if k >> written.qubits - 1 - written.flag & 1)


@pytest.mark.parametrize("name", FLAGS)
def test_the_text_is_exactly_grover_for_an_angle_within_its_bound(name):
    flag, wanted = FLAGS[name]
    circuit = AmplitudeCircuit(flag, "flag", cost=FOR_T if name == "logic" else CostModel())
    texts = {power: clifford_t(circuit, power, 2**-5) for power in (0, 1, 2, 9)}
    theta = math.asin(math.sqrt(on_qdk(texts[0])))
    assert abs(theta - math.asin(math.sqrt(wanted))) <= texts[0].angle_error < 0.15
    for power, written in texts.items():
        expected = pytest.approx(math.sin((2 * power + 1) * theta) ** 2, abs=1e-8)
        assert on_qdk(written) == expected
        assert not re.search(r"^ *r[yz]\(", written.text, re.MULTILINE)
        assert ("for int" in written.text) == (power > 1)
        if power == 2 and name != "oracle":
            assert on_aer(written.text) == expected


class Planned:
    """A step of a forecast."""

    stage, owner, label, gate = "measure", "r", "r", "payoff"

    def __init__(self, flag, cost):
        self.flag, self.cost = flag, cost
        self.goal, self.effort = Goal(1e-3, guess=0.04), Effort(3, 1, 1, 3)


@pytest.mark.parametrize("limit", [None, 50])
def test_resources_count_the_text_as_the_qdk_does(limit):
    from qdk import openqasm, qsharp

    step = Planned(portfolio(2), CostModel("t", limit))
    error = rotation_error([(step.flag, step.goal)])
    written = clifford_t(AmplitudeCircuit(step.flag, "payoff", cost=step.cost), 3, error)
    assert amplitude_error(0.04, written.angle_error) <= SYNTHESIS_SHARE * 1e-3
    qsharp.init()
    openqasm.import_openqasm(written.text, name="Text", program_type=openqasm.ProgramType.File)
    theirs = qsharp.logical_counts("qasm_import.Text()")
    steps = count_steps([step], "adaptive")
    ours = Tally(budget_synthesis(steps, 0.01), ()).total(steps)
    assert theirs["rotationCount"] == 0
    assert theirs["numQubits"] == ours.qubits == written.qubits
    assert theirs["cczCount"] == ours.toffoli == written.counts["ccx"]
    assert theirs["measurementCount"] == written.counts["measure"]
    assert 4 * theirs["cczCount"] + theirs["tCount"] == ours.t_count == written.t_count
    assert notes(steps) == ["T counts are those of the `clifford_t` text"]


def test_many_rotations_take_the_mean_count_and_say_so():
    table = Multiplexer((source("a", 11),), np.random.default_rng(0).random(2048))
    (counted,) = steps = count_steps([Planned(table, FOR_T)], "adaptive")
    counts = counted.once.counts
    assert counts.synthesised == counts.rotations * expected_t_gates(counted.rotation_error)
    assert "mean count" in notes(steps)[0]


@pytest.mark.parametrize("error", [2**-12, 2**-39])
def test_synthesised_rotations_are_within_their_error(error):
    t_gates = []
    for angle in [*np.random.default_rng(0).uniform(-9, 9, 6), 1e-9, math.pi / 4 + 1e-7, -math.pi]:
        for name, exact in (("ry", RYGate), ("rz", RZGate)):
            word, circuit = synthesise(name, angle, error), QuantumCircuit(1)
            for gate in word.gates:
                getattr(circuit, gate)(0)
            phases = np.linalg.eigvals(Operator(circuit).data @ exact(-angle).to_matrix())
            assert abs(np.angle(phases[0] / phases[1])) / 2 <= 1.01 * word.error + 1e-13
            assert word.error <= error
        t_gates.append(word.t_gates)
    assert np.mean(t_gates[:6]) == pytest.approx(expected_t_gates(error), abs=3)


def test_text_too_long_to_hold_is_refused_before_it_is_made():
    table = Multiplexer((source("a", 12),), np.random.default_rng(0).random(2**12))
    with pytest.raises(InputError, match="statements"):
        clifford_t(AmplitudeCircuit(table, "flag", cost=FOR_T), 1, 1e-12)
