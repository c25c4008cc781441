import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from qopula.circuit.counts import count
from qopula.datapath import fixed
from qopula.datapath.cost import CostModel
from qopula.datapath.evaluate import evaluate, ordered, sources
from qopula.datapath.fixed import Fixed
from qopula.datapath.nodes import Indicator, Multiplexer, Rotation, Source
from qopula.lower.amplitude import AmplitudeCircuit
from qopula_runtime.backends.simulators.qdk import Qdk
from support.datapaths import amplitude, even, grid, source


def arithmetic_flags():
    a, b = Fixed(source("a", 3, 1), 0.37, -1.1), Fixed(source("b", 2, 2), 0.6, 0.2)
    capped = fixed.clamp("capped", fixed.product("ab", a, b, 0.05), -1.0, 1.5)
    total = fixed.maximum("total", capped, fixed.product("aa", a, a, 0.05), 0.05)
    angle = fixed.apply("angle", total, np.cos, 0.05, 0.05)
    tail = fixed.exceeds("tail", total, 0.9, strict=True)
    return {
        "indicator": Indicator(tail),
        "rotation": Rotation(angle.node, 0.02, tail),
        "multiplexer": Multiplexer((tail, b.node), np.arange(8).reshape(2, 4) / 9),
    }


FLAGS = arithmetic_flags()


@pytest.mark.parametrize("flag", FLAGS.values(), ids=FLAGS)
def test_grover_identity_on_the_sparse_simulator(flag):
    circuit = AmplitudeCircuit(flag, "flag")
    assert circuit.width > 40
    theta = math.asin(math.sqrt(amplitude(flag)))
    for power in (0, 3):
        law = Qdk().law(circuit.amplified(power))
        found = law.probabilities[list(law.outcomes).index(1)]
        assert found == pytest.approx(math.sin((2 * power + 1) * theta) ** 2, abs=1e-9)


def test_every_register_holds_its_node_and_all_else_is_zero():
    x, y = even("x", 14, 2.0**-12, -2.0), even("y", 9, 0.01, -1.0)
    wave = fixed.apply("wave", x, lambda points: np.sin(3 * points), 1e-4, 1e-4)
    mixed = fixed.linear("mixed", [(0.77, x), (-1.3, fixed.coarsen(x, 0.1)), (1.0, y)], 0.0, 1e-3)
    total = fixed.minimum("least", fixed.product("p", wave, mixed, 1e-3), y, 1e-3)
    flag = Indicator(fixed.exceeds("tail", fixed.clamp("c", total, -0.7, 0.9), 0.3, strict=False))
    circuit = AmplitudeCircuit(flag, "flag")

    rng = np.random.default_rng(4)
    inputs = {node: rng.integers(0, node.top + 1, 500) for node in sources(flag)}
    expected = np.zeros((circuit.width, 500), dtype=bool)
    for node, ints in evaluate(ordered(flag), inputs).items():
        for bit, qubit in enumerate(circuit.layout[node]):
            expected[qubit] = ints >> bit & 1
    bits = np.zeros_like(expected)
    bits[:23] = expected[:23]
    program = circuit.amplified(0)
    for name, (*controls, target), _ in replace(program, body=program.body[2:]).expand():
        assert name in ("x", "cx", "ccx")
        bits[target] ^= bits[controls].all(axis=0)
    assert np.array_equal(bits, expected)


def ten_risks():
    rng = np.random.default_rng(0)
    loadings = rng.uniform(0.3, 0.7, 10)
    factor = np.linalg.cholesky(np.outer(loadings, loadings) + np.diag(1 - loadings**2))
    latents = []
    for k in range(10):
        points = np.linspace(-4, 4, 16 << k % 2)
        law = stats.norm.pdf(points) / stats.norm.pdf(points).sum()
        latents.append(Fixed(Source(f"latent_{k}", len(law) - 1, law), points[1] + 4, -4.0))
    losses = []
    for k, row in enumerate(factor):
        score = fixed.linear(f"score_{k}", list(zip(row, latents, strict=True)), 0.0, 1 / 16)
        score = fixed.coarsen(score, 0.25)
        (cells,) = grid(score.node).values()
        values = 40 * np.exp(0.5 * np.clip(score.read(cells), -3, 4.5))
        losses.append((1.0, fixed.tabulate(f"loss_{k}", score.node, cells, values, 1.0)))
    return Indicator(fixed.exceeds("tail", fixed.linear("total", losses, 0.0, 1.0), 1000.0, True))


def test_ten_risks_are_cheap():
    circuit = AmplitudeCircuit(ten_risks(), "tail")
    assert count(circuit.iterate).ccx < 5000
    assert circuit.width < 500


@pytest.mark.parametrize("flag", [*FLAGS.values(), ten_risks()], ids=[*FLAGS, "ten risks"])
def test_the_estimated_cost_is_near_the_count(flag):
    cost = count(AmplitudeCircuit(flag, "flag").iterate).cx_equivalent
    assert CostModel().iterate(flag) == pytest.approx(cost, rel=0.25)
