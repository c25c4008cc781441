import gc
import math
import pickle
import weakref

import numpy as np
import pytest
from qiskit_aer import AerSimulator
from scipy import stats

from qopula.circuit.builder import Builder
from qopula.circuit.counts import count
from qopula.datapath import integers
from qopula.datapath.cost import CostModel
from qopula.datapath.nodes import (
    AtLeast,
    Indicator,
    Multiplexer,
    Oracle,
    Override,
    Product,
    Rotation,
    Source,
)
from qopula.lower.amplitude import AmplitudeCircuit
from qopula_runtime.backends.qiskit_circuits import flat_circuit
from support.datapaths import amplitude, source


def outcomes(program):
    """The exact law of the measured bits, from Aer."""
    circuit = flat_circuit(program)
    circuit.remove_final_measurements()
    circuit.save_probabilities(list(program.measured))
    return AerSimulator(method="statevector").run(circuit, shots=1).result().data()["probabilities"]


def small_flags():
    rng = np.random.default_rng(0)
    a, b, coin = source("a", 2, 1), source("b", 2, 2), source("coin", 1, 3)
    dithered = Source("dithered", 7, np.array([0.3, 0.7]))
    total = integers.total("total", [integers.scaled(a, 1), integers.scaled(b, -1)], 3)
    table = integers.table("table", dithered, np.array([0, 3, 4]), np.array([2, 0, 3]))
    high, never, always = integers.bits(a, 1), integers.literal("no", 0), integers.literal("yes", 1)
    return {
        "indicator": Indicator(AtLeast("tail", 1, total, 5)),
        "indicator of a source's bit": Indicator(high),
        "never": Indicator(never),
        "always": Indicator(always),
        "rotation": Rotation(table, 0.21),
        "controlled rotation": Rotation(total, 0.2, coin),
        "rotation under its own bit": Rotation(a, 0.3, high),
        "rotation under no control": Rotation(a, 0.3, never),
        "rotation by a constant": Rotation(always, 0.3),
        "rotation by overlapping product": Rotation(Product("p", 3, a, high), 0.4),
        "rotation by a cap": Rotation(Override("cap", 2, a, high, 1, 2), 0.4),
        "rotation by a floor": Rotation(Override("floor", 3, a, high, 0, 1), 0.4),
        "multiplexer": Multiplexer((a, coin), rng.random((4, 2))),
        "multiplexer after logic": Multiplexer((table, coin), rng.random((4, 2))),
        "multiplexer on one node twice": Multiplexer((a, a), rng.random((4, 4))),
        "multiplexer on nothing": Multiplexer((never,), np.array([0.3])),
        "zeros and ones": Multiplexer((a, b), 1.0 * (rng.random((4, 4)) < 0.3)),
        "zeros and ones after logic": Multiplexer((table, coin), np.eye(4, 2)),
        "all ones": Multiplexer((a,), np.ones(4)),
        "all zeros": Multiplexer((a,), np.zeros(4)),
    }


FLAGS = small_flags()


def assert_amplifies(circuit, probability):
    theta = math.asin(math.sqrt(min(probability, 1.0)))
    for power in range(4):
        expected = math.sin((2 * power + 1) * theta) ** 2
        assert outcomes(circuit.amplified(power))[1] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("cost", [CostModel(), CostModel("t"), CostModel("t", 1)], ids=str)
@pytest.mark.parametrize("flag", FLAGS.values(), ids=FLAGS)
def test_grover_identity(flag, cost):
    assert_amplifies(AmplitudeCircuit(flag, "flag", cost=cost), amplitude(flag))


@pytest.mark.parametrize("kind", ["indicator", "controlled rotation", "zeros and ones"])
def test_grover_identity_without_work_qubits(kind):
    assert_amplifies(AmplitudeCircuit(FLAGS[kind], "flag", work=0), amplitude(FLAGS[kind]))


def test_an_oracle_with_garbage_and_phases():
    builder = Builder("mine")
    q = builder.register("q", 3)
    builder.gate("ry", q[0], angle=1.1)
    builder.gate("h", q[1])
    builder.gate("t", q[1])
    builder.gate("ccx", *q)
    oracle = Oracle("user", 3, builder.build(), (2, 0))
    circuit = AmplitudeCircuit(Multiplexer((oracle,), np.array([0.1, 0.9, 0.2, 0.6])), "flag")
    one = math.sin(0.55) ** 2
    assert_amplifies(circuit, 0.1 * (1 - one) + (0.2 + 0.6) * one / 2)
    assert "gate prepare_user " in circuit.amplified(0).text


@pytest.mark.parametrize("flag", FLAGS.values(), ids=FLAGS)
def test_phase_estimation_follows_the_fejer_kernel(flag):
    phase = math.asin(math.sqrt(min(round(amplitude(flag), 14), 1.0))) / math.pi
    j = np.arange(8)
    expected = sum(
        np.abs(np.exp(2j * np.pi * np.outer(sign * phase - j / 8, j)).mean(axis=1)) ** 2 / 2
        for sign in (1, -1)
    )
    found = outcomes(AmplitudeCircuit(flag, "flag").phase_estimation(3))
    assert np.allclose(found, expected, atol=1e-9)


def test_the_benchmark_iterate_is_small():
    points = np.linspace(-3, 3, 16)
    law = stats.norm.pdf(points) / stats.norm.pdf(points).sum()
    flag = Multiplexer(
        (Source("a", 15, law), Source("b", 15, law)), 1.0 * (np.add.outer(points, points) >= 2.93)
    )
    circuit = AmplitudeCircuit(flag, "tail")
    cost = count(circuit.iterate).cx_equivalent
    assert cost <= 345
    assert circuit.width <= 9
    assert_amplifies(circuit, amplitude(flag))


def test_parts_add_up_to_the_iterate():
    circuit = AmplitudeCircuit(FLAGS["controlled rotation"], "excess")
    parts = circuit.parts()
    assert set(parts) == {"prepare_a", "prepare_b", "prepare_coin", "total", "excess", "reflection"}
    assert sum(count(part).total for part in parts.values()) == count(circuit.iterate).total


def test_circuits_on_one_datapath_share_their_first_gates():
    total = FLAGS["indicator"].bit.operand
    flags = [FLAGS["indicator"], Indicator(AtLeast("tail", 1, total, 3)), Rotation(total, 0.1)]
    first, *others = (AmplitudeCircuit(flag, "flag").state.ops for flag in flags)
    assert [op.gate.name for op in first] == ["prepare_a", "prepare_b", "total", "tail"]
    assert all(ops[:3] == first[:3] for ops in others)


def test_the_text_names_its_structure_and_survives_pickling():
    circuit = AmplitudeCircuit(FLAGS["multiplexer after logic"], "hermite_3", "A title")
    text = circuit.amplified(1).text
    for expected in ("// A title", "gate hermite_3 ", "gate prepare_coin ", "gate grover ", "flag"):
        assert expected in text
    assert pickle.loads(pickle.dumps(circuit)).amplified(1).text == text


def test_power_zero_builds_no_iterate_and_nothing_outlives_its_nodes():
    circuit = AmplitudeCircuit(Indicator(AtLeast("tail", 1, source("a", 3), 3)), "flag")
    circuit.amplified(0)
    assert "iterate" not in vars(circuit)
    block = weakref.ref(circuit.state.ops[0].gate)
    del circuit
    gc.collect()
    assert block() is None
