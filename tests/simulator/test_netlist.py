"""A netlist gives what its flips give one by one, in fewer steps."""

import numpy as np
import pytest

from qopula_runtime.simulator import netlist
from qopula_runtime.simulator.netlist import Machine, compile_flips
from qopula_runtime.simulator.planes import Logic


def random_flips(rng, qubits, count):
    wires = np.array([rng.choice(qubits, 3, replace=False) for _ in range(count)], dtype=np.int32)
    wires[np.arange(3) > rng.integers(3, size=(count, 1))] = -1
    return wires


@pytest.mark.parametrize("seed", range(60))
def test_random_flips(seed, monkeypatch):
    monkeypatch.setattr(netlist, "_WORKING_WORDS", [20, 1000][seed % 2])
    rng = np.random.default_rng(seed)
    width = int(rng.integers(3, 12))
    first, second, third = (random_flips(rng, width, int(rng.integers(1, 40))) for _ in range(3))
    wires = np.concatenate([first, second, third[:2], second[::-1], third])
    inputs, wanted = (np.flatnonzero(rng.random(width + 1) < 0.6).tolist() for _ in range(2))
    planes = {qubit: rng.integers(1 << 64, size=7, dtype=np.uint64) for qubit in inputs}
    compiled = compile_flips(wires, inputs, wanted)
    found, expected = Machine(compiled).run(planes, 7), Logic(wires).run(planes, 7)
    for qubit in wanted:
        assert np.all(found.get(qubit, 0) == expected.get(qubit, 0))
    assert expected.keys() - set(wanted) <= compiled.dropped


def test_uncomputing_and_recomputing_take_no_steps():
    logic = random_flips(np.random.default_rng(0), 20, 500)
    once = compile_flips(logic, range(10), range(20))
    thrice = compile_flips(np.concatenate([logic, logic[::-1], logic]), range(10), range(20))
    assert len(thrice.steps) == len(once.steps)


def test_inputs_that_are_used_in_turn_share_a_row():
    parity = np.array([(5000, qubit, -1) for qubit in range(5000)], dtype=np.int32)
    assert compile_flips(parity, range(5000), [5000]).rows <= 4
