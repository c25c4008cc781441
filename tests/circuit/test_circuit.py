import gc
import math
import weakref

import numpy as np
import pytest
from qiskit.quantum_info import Operator

from qopula.circuit.block import Op
from qopula.circuit.counts import Counts, count
from qopula.circuit.depth import depth
from qopula.circuit.gates import GATES
from qopula.circuit.transform import inverse, repeat
from qopula_runtime.program import CORE_GATES
from support.random_blocks import WIDTHS, block_of, qiskit_circuit, random_block, unrolled


def circuit_of(block):
    return qiskit_circuit(block.width, unrolled(block))


def test_every_gate_is_emitted_as_a_core_gate():
    assert {name: CORE_GATES[gate.emitted] for name, gate in GATES.items()} == WIDTHS


@pytest.mark.parametrize("seed", range(6))
def test_the_inverse_is_the_adjoint_with_its_phase(seed):
    block = random_block(seed)
    adjoint = Operator(circuit_of(block)).adjoint()
    np.testing.assert_allclose(Operator(circuit_of(inverse(block))).data, adjoint.data, atol=1e-10)
    assert inverse(inverse(block)) is block
    assert inverse(block) is inverse(block)
    assert inverse(block).name == "part_inv"


def test_an_inverted_and_costs_no_toffoli():
    block = block_of("both", 3, Op("and", (0, 1, 2)))
    assert (count(block).toffoli, count(inverse(block)).toffoli) == (1, 0)
    assert count(inverse(block)).gates == {"ccx": 1}


def test_caches_keep_no_block_alive():
    block = random_block(0)
    undone = inverse(block)
    assert count(undone).total > depth(undone)
    watched = [weakref.ref(block), weakref.ref(undone)]
    del block, undone
    gc.collect()
    assert [reference() for reference in watched] == [None, None]


@pytest.mark.parametrize("seed", range(10))
def test_counts_and_depth_against_the_unrolled_circuit(seed):
    block = random_block(seed, width=6)
    circuit = circuit_of(block)
    assert count(block).gates == dict(circuit.count_ops())
    assert count(block).total == circuit.size()
    assert depth(block_of("flat", 6, *unrolled(block))) == circuit.depth()
    assert circuit.depth() <= depth(block) <= circuit.size()


def test_each_kind_of_cost():
    turns = [Op("rz", (0,), angle) for angle in (0.3, 1e-9, -3 * math.pi / 4, math.pi / 2, 0.0)]
    others = [Op(name, tuple(range(WIDTHS[name]))) for name in ("t", "cz", "swap", "ccx", "unand")]
    counts = count(block_of("mixed", 3, *turns, *others))
    assert (counts.rotations, counts.t_gates, counts.ccx, counts.toffoli) == (2, 2, 2, 1)
    assert counts.cx_equivalent == 1 + 3 + 2 * 6
    assert counts + counts * 2 == 3 * counts
    assert counts * 0 == Counts()


def test_repeats_are_never_unrolled():
    step = block_of("step", 2, Op("h", (0,)), Op("cx", (0, 1)))
    many = inverse(repeat(repeat(step, 10**15), 10**15))
    assert count(many).gates == {"h": 10**30, "cx": 10**30}
    assert depth(many) == 2 * 10**30
    assert (count(repeat(step, 0)).total, depth(repeat(step, 0))) == (0, 0)
    with pytest.raises(ValueError, match="-1 times"):
        repeat(step, -1)


def test_nesting_deeper_than_the_python_stack():
    block = block_of("leaf", 1, Op("h", (0,)))
    for _ in range(2000):
        block = block_of("wrap", 1, Op(block, (0,)), Op("x", (0,)))
    assert count(inverse(block)).total == depth(block) == 2001
