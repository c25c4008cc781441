"""Blocks that are not classical, run by Qiskit from their emitted text."""

import numpy as np
import pytest
import qiskit.qasm3
from qiskit import transpile
from qiskit.quantum_info import Operator, Statevector
from scipy import stats

from qopula.blocks.fourier import inverse_qft
from qopula.blocks.preparation import prepare
from qopula.blocks.reflections import reflect_zero
from qopula.blocks.rotations import diagonal, multiplexed_ry, rotate_by_value
from qopula.circuit.counts import count
from qopula.circuit.gates import GATES
from qopula.circuit.transform import inverse
from qopula.qasm.emit import emit


def load(block):
    """The block in Qiskit, whose count of the text's gates must be ours."""
    circuit = qiskit.qasm3.loads(emit(block, (0,)).text).remove_final_measurements(inplace=False)
    basis = sorted({row.emitted for row in GATES.values()})
    circuit = transpile(circuit, basis_gates=basis, optimization_level=0)
    assert circuit.count_ops() == count(block).gates
    return circuit


def assert_acts_as(block, apply, exact_phase=True):
    """On a random state with clean work qubits the block is `apply`, and its inverse undoes it."""
    size = 1 << block.width - block.work
    state = np.random.default_rng(0).normal(size=(size, 2)) @ [1, 1j]
    state /= np.linalg.norm(state)
    before, expected = (np.pad(v, (0, (1 << block.width) - size)) for v in (state, apply(state)))
    after = Statevector(before).evolve(load(block))
    phase = 1 if exact_phase else np.vdot(expected, after.data)
    np.testing.assert_allclose(after.data, phase * expected, atol=1e-11)
    np.testing.assert_allclose(after.evolve(load(inverse(block))).data, before, atol=1e-11)


def rotated(angles):
    """Applies ry(angles[i]) to the top qubit where the others hold i."""
    cos, sin = np.cos(np.asarray(angles) / 2), np.sin(np.asarray(angles) / 2)

    def apply(state):
        zero, one = state.reshape(2, -1)
        return np.concatenate([cos * zero - sin * one, sin * zero + cos * one])

    return apply


def random_law(size, seed=0):
    return np.random.default_rng(seed).dirichlet(np.ones(size))


LAWS = {
    "coin": ([0.3, 0.7], 0),
    "general": (random_law(32), 32 - 5 - 1),
    "padded": (random_law(11), 16 - 4 - 1),
    "symmetric": (stats.binom.pmf(np.arange(16), 15, 0.5), 7),
    "uniform": (np.full(32, 1 / 32), 0),
    "certain": (np.eye(16)[11], 0),
    "geometric": (0.5 ** np.arange(32) / (2 - 0.5**31), 0),
    "product": (np.kron(random_law(8), random_law(4, 1)), 4 + 1),
    "two points": (0.25 * np.eye(64)[5] + 0.75 * np.eye(64)[58], 5),
    "thin tails": (stats.poisson.pmf(np.arange(32), 5), 26),
}


@pytest.mark.parametrize("law", LAWS)
def test_prepare(law):
    probabilities, cx = LAWS[law]
    block = prepare(probabilities, "law")
    amplitudes = Statevector(load(block)).data
    expected = np.sqrt(np.pad(probabilities, (0, len(amplitudes) - len(probabilities))))
    np.testing.assert_allclose(amplitudes, expected, rtol=1e-9, atol=3e-15)
    assert count(block).cx_equivalent <= cx


def test_prepare_random_sparse_laws():
    rng = np.random.default_rng(1)
    for _ in range(20):
        law = rng.integers(0, 3, 16) * (rng.random(16) < 0.4) + np.eye(16)[rng.integers(16)]
        state = Statevector(load(prepare(law, "law")))
        np.testing.assert_allclose(state.data, np.sqrt(law / law.sum()), atol=1e-14)


def test_blocks_on_no_qubits_are_empty():
    blocks = [prepare([1.0], "law"), diagonal([0.3], "phase"), reflect_zero(0), inverse_qft(0)]
    assert [(block.width, block.ops) for block in blocks] == [(0, ())] * 4


@pytest.mark.parametrize("law", [[], [0.0, 0.0], [1.5, -0.5], [np.nan, 1.0]])
def test_prepare_refuses_what_is_no_law(law):
    with pytest.raises(ValueError, match="probabilities must"):
        prepare(law, "law")


@pytest.mark.parametrize("width", [0, 1, 2, 5])
def test_multiplexed_ry(width):
    angles = np.random.default_rng(width).uniform(-7, 7, 1 << width)
    block = multiplexed_ry(angles, "table")
    assert_acts_as(block, rotated(angles))
    assert count(block).cx_equivalent <= 1 << width


def test_multiplexed_ry_ignores_bits_that_do_not_matter():
    angles = np.tile(np.repeat([0.1, 0.9, 0.4, 2.0], 4), 2)
    block = multiplexed_ry(angles, "table")
    assert_acts_as(block, rotated(angles))
    assert count(block).gates == {"ry": 4, "cx": 4}


@pytest.mark.parametrize("width", [1, 2, 5])
def test_diagonal(width):
    phases = np.random.default_rng(width).uniform(-7, 7, 1 << width)
    block = diagonal(phases, "phases")
    assert_acts_as(block, lambda state: np.exp(1j * phases) * state, exact_phase=False)
    assert count(block).cx_equivalent == (1 << width) - 2


@pytest.mark.parametrize("controlled", [False, True])
@pytest.mark.parametrize("width", [0, 1, 5])
def test_rotate_by_value(width, controlled):
    values = np.arange(1 << width)
    angles = 2 * 0.77 * values
    block = rotate_by_value(width, 0.77, controlled)
    assert_acts_as(block, rotated(np.pad(angles, (len(angles) * controlled, 0))))
    assert count(block).rotations <= width + 1


@pytest.mark.parametrize("work", [None, 0, 1])
@pytest.mark.parametrize(
    ("width", "controlled"),
    [(0, True), (2, True), (4, True), (1, False), (2, False), (4, False), (6, False)],
)
def test_reflect_zero(width, controlled, work):
    block = reflect_zero(width, controlled, work)
    signs = np.where(np.arange(1 << width + controlled) == controlled, -1, 1)
    assert_acts_as(block, lambda state: signs * state, exact_phase=work != 0)
    assert work is None or block.work <= work


@pytest.mark.parametrize(("width", "work"), [(7, 1), (8, 2), (11, 1), (7, None), (7, 0)])
def test_wide_reflections(width, work):
    signs = np.where(np.arange(1 << width) == 0, -1, 1)
    block = reflect_zero(width, work=work)
    assert_acts_as(block, lambda state: signs * state, exact_phase=work != 0)


@pytest.mark.parametrize("width", [4, 8, 41])
def test_reflection_costs(width):
    counts = count(reflect_zero(width))
    assert (counts.ccx, counts.toffoli) == (2 * width - 5, width - 2)
    assert count(reflect_zero(width, work=2)).cx_equivalent == 6 * width - 12


@pytest.mark.parametrize("width", [1, 2, 5])
def test_inverse_qft(width):
    matrix = np.fft.fft(np.eye(1 << width), norm="ortho")
    assert Operator(load(inverse_qft(width))).equiv(matrix)
