"""Circuits that uncompute to fit their qubits, run on integers with every AND checked."""

import random

import numpy as np
import pytest

from qopula.circuit.block import Block, Register
from qopula.circuit.counts import count
from qopula.datapath import integers
from qopula.datapath.cost import CostModel
from qopula.datapath.evaluate import evaluate, sources
from qopula.datapath.nodes import AtLeast, Indicator, Override, Product, Source
from qopula.lower import fitting
from qopula.lower.amplitude import AmplitudeCircuit
from qopula.lower.layout import backwards
from support.reversible import run_block
from support.wide_datapaths import linear, path, portfolio


def built(flag, objective="t", max_qubits=None):
    return AmplitudeCircuit(flag, "flag", cost=CostModel(objective, max_qubits))


def toffolis(circuit):
    return count(circuit.iterate).toffoli


def assert_computes(circuit):
    """C leaves each held node's value and clears its work qubits, and C^-1 undoes it."""
    rng = np.random.default_rng(0)
    inputs = {node: rng.integers(0, node.top + 1, 64) for node in sources(circuit.flag)}
    before = [
        (sum(int(values[case]) << circuit.layout[node][0] for node, values in inputs.items()),)
        for case in range(64)
    ]
    logic = circuit.state_steps[len(circuit.preparations) :]
    logic = [step for step in logic if step.name != "flag"]

    def run(steps, cases):
        ops = tuple(step.op for step in steps)
        return run_block(Block("logic", (Register("q", circuit.width),), 0, ops), cases)

    after = run(logic, before)
    assert set(circuit.flag.parents) <= set(circuit.layout)
    for node, wanted in evaluate(list(circuit.layout), inputs).items():
        qubits = list(enumerate(circuit.layout[node]))
        held = [sum((state >> qubit & 1) << bit for bit, qubit in qubits) for (state,) in after]
        assert held == wanted.tolist(), node.name
    assert not any(state >> qubit & 1 for (state,) in after for qubit in circuit.work_qubits)
    assert run(backwards(logic), after) == before


def random_flag(rng):
    nodes = [Source(f"s{k}", 2 ** rng.randint(1, 5) - 1, np.ones(1)) for k in range(4)]

    def operand():
        node = rng.choice(nodes[rng.choice([0, -3]) :])
        return integers.bits(node, rng.randrange(max(node.width, 1)) // 2, rng.randint(2, 6))

    for k in range(rng.randint(3, 14)):
        a, b, kind = operand(), operand(), rng.randrange(6)
        if kind == 0 and a.top and b.top:
            nodes.append(Product(f"n{k}", a.top * b.top, a, b))
        elif kind == 1:
            nodes.append(Override(f"n{k}", 2 * a.top + 1, a, integers.bits(b, 0, 1), 1, 1))
        elif kind < 4:
            words = np.array([rng.randrange(40) for _ in range(a.top + 1)])
            nodes.append(integers.table(f"n{k}", a, np.arange(a.top + 1), words))
        else:
            terms = [(rng.uniform(-9, 9), operand()) for _ in range(rng.randint(1, 5))]
            nodes.append(linear(f"n{k}", terms))
    total = linear("total", [(1, node) for node in nodes[rng.choice([4, -2]) :]])
    return Indicator(AtLeast("over", 1, total, total.top // 2 | 1))


@pytest.mark.parametrize("seed", range(8))
def test_random_datapaths_at_any_width(seed):
    flag, objective = random_flag(random.Random(seed)), ("t", "cx")[seed % 3 == 0]
    ample, narrowest = built(flag, objective), built(flag, objective, 1)
    assert narrowest.width <= ample.width
    for circuit in (ample, narrowest):
        assert_computes(circuit)
    for share in (0, 0.2, 0.7):
        limit = narrowest.width + int(share * (ample.width - narrowest.width))
        circuit = built(flag, objective, limit)
        assert circuit.width <= limit
        assert_computes(circuit)


def test_kept_garbage_pays_each_and_once():
    circuit = built(portfolio())
    assert toffolis(circuit) < 0.55 * toffolis(built(portfolio(), "cx"))
    assert toffolis(circuit) < count(circuit.state).toffoli + circuit.superposed + 10


def test_ten_risks_fit_150_qubits_at_under_three_times_the_ands():
    narrow = built(portfolio(), max_qubits=150)
    assert narrow.width <= 150
    assert toffolis(narrow) < 3 * toffolis(built(portfolio()))
    assert_computes(narrow)


def test_a_long_path_holds_only_some_states_and_writes_each_block_once(monkeypatch):
    flag = path(60)
    ample = built(flag)
    assert ample.width > 3000
    monkeypatch.setattr(fitting, "USUAL_QUBITS", 900)
    for circuit in (built(flag), built(flag, max_qubits=600)):
        assert circuit.width <= (circuit.cost.max_qubits or 900)
        assert toffolis(circuit) < 2.05 * toffolis(ample)
        assert len(circuit.amplified(0).definitions) < 60
        assert_computes(circuit)


def test_longer_words_may_keep_more_garbage(monkeypatch):
    flag = path(60)
    monkeypatch.setattr(fitting, "USUAL_QUBITS", 900)
    cut = toffolis(built(flag))
    monkeypatch.setattr(fitting, "_USUAL_BITS", 2)
    assert 1.5 * toffolis(built(flag)) < cut


def test_a_sum_whose_bits_are_copied_out_is_not_also_replaced():
    assert_computes(built(portfolio(2), "t", 46))
