import numpy as np
import pytest
from scipy import stats

from qopula.circuit.builder import Builder
from qopula.circuit.counts import count
from qopula.datapath.euler import noise
from qopula.datapath.evaluate import evaluate, source_probabilities, sources
from qopula.datapath.generators import generate
from qopula.datapath.nodes import Rotation
from qopula.lower.amplitude import AmplitudeCircuit
from qopula.model.expression import Apply, Number, Variable
from qopula.model.marginals.sde import Sde
from qopula.model.marginals.user_circuit import UserCircuit
from qopula.model.marginals.zero import ZeroInflated
from qopula_runtime.errors import InputError
from support.datapaths import grid

LEVELS = np.array([0.001, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999])


def times_x(factor):
    return Apply("*", (Number(factor), Variable("x")))


def equity(steps):
    return Sde(100.0, times_x(0.05), times_x(0.2), 1.0, steps)


def quantiles(generator):
    ranks = np.searchsorted(np.cumsum(generator.probabilities), LEVELS)
    return generator.output.read(generator.values[ranks])


def assert_law_is_that_of_the_datapath(generator, law_of=source_probabilities):
    node = generator.output.node
    inputs = grid(*sources(node))
    masses = 1.0
    for source, ints in inputs.items():
        masses = masses * law_of(source)[ints]
    found = np.bincount(evaluate([node], inputs)[node].ravel(), masses.ravel())
    assert np.flatnonzero(found).tolist() == generator.values.tolist()
    assert np.allclose(found[generator.values], generator.probabilities, rtol=1e-9, atol=0)
    assert len(found) <= node.top + 1


@pytest.mark.parametrize("qubits", [1, 2, 3, 5, 12])
def test_noise_has_mean_zero_and_variance_one(qubits):
    for turn in range(40):
        draw = noise("z", qubits, turn)
        points, masses = draw.read(np.arange(2**qubits)), source_probabilities(draw.node)
        assert [masses @ points, masses @ points**2] == pytest.approx([0, 1], abs=1e-12)


@pytest.mark.parametrize(("steps", "accuracy"), [(1, 0.002), (4, 0.05), (4, 0.002), (30, 0.01)])
def test_a_mean_reverting_scheme_is_normal(steps, accuracy):
    # The drift is 2 (t - x), so the mean and the variance follow linear recurrences.
    drift = Apply("*", (Number(2.0), Apply("-", (Variable("t"), Variable("x")))))
    mean, variance, interval = 3.0, 0.0, 1 / steps
    for step in range(steps):
        mean += 2 * (step * interval - mean) * interval
        variance = variance * (1 - 2 * interval) ** 2 + 0.25 * interval
    generator = generate("rate", Sde(3.0, drift, Number(0.5), 1.0, steps), accuracy)
    scores = (quantiles(generator) - mean) / np.sqrt(variance)
    assert np.abs(scores - stats.norm.ppf(LEVELS)).max() <= 1.2 * accuracy


def test_equity_against_sobol_paths():
    draws = stats.norm.ppf(stats.qmc.Sobol(4, seed=1).random(2**20))
    ends = 100 * (1.0125 + 0.1 * draws).prod(axis=1)
    generator = generate("equity", equity(4), 0.01)
    assert np.abs(quantiles(generator) - np.quantile(ends, LEVELS)).max() <= 0.015 * ends.std()
    assert generator.error <= 0.01
    assert sum(source.width for source in sources(generator.output.node)) <= 20


def test_the_law_is_that_of_the_datapath():
    root = Apply("sqrt", (Apply("max", (Variable("x"), Number(0.0))),))
    generator = generate("rate", Sde(1.0, times_x(-0.5), root, 1.0, 3), 0.05, qubits=4)
    assert_law_is_that_of_the_datapath(generator)
    assert [source.width for source in sources(generator.output.node)] == [4, 4, 4]


def test_doubling_the_steps_doubles_the_toffolis():
    costs = []
    for steps in (16, 32, 64):
        output = generate("equity", equity(steps), 0.05, qubits=3, state_bits=9).output
        assert output.node.width <= 9
        costs.append(count(AmplitudeCircuit(Rotation(output.node, 1e-3), "flag").state).toffoli)
    assert 1.5 < costs[1] / costs[0] < 2.25
    assert 1.5 < costs[2] / costs[1] < 2.25


def test_a_scheme_without_noise_is_a_constant():
    generator = generate("bond", Sde(1.0, times_x(1.0), Number(0.0), 1.0, 4), 0.01)
    assert generator.output.read(generator.values) == pytest.approx([1.25**4])
    assert generator.error <= 0.01


def test_too_wide_a_noise_is_refused():
    with pytest.raises(InputError, match="qubits a step, not 40"):
        generate("equity", equity(4), 0.01, qubits=40)


def test_an_sde_that_may_be_zero():
    base = generate("equity", equity(2), 0.05, qubits=4)
    generator = generate("equity", ZeroInflated(equity(2), 0.3), 0.05, qubits=4)
    assert_law_is_that_of_the_datapath(generator)
    losses = generator.output.read(generator.values)
    assert generator.probabilities[losses == 0] == pytest.approx([0.3])
    assert np.allclose(losses[losses != 0], base.output.read(base.values), atol=0.1)


@pytest.mark.parametrize(("low", "high"), [(0.0, 150.0), (-10.0, 35.0), (7.0, 16.0), (-9.0, -3.0)])
def test_a_user_circuit_that_may_be_zero(low, high):
    builder = Builder("mine")
    for qubit in builder.register("loss", 2):
        builder.gate("h", qubit)
    marginal = UserCircuit(builder.build(), (0, 1), low, high, np.full(4, 0.25))
    plain = generate("custom", marginal, 0.01)
    assert np.allclose(plain.output.read(plain.values), np.linspace(low, high, 4))
    generator = generate("custom", ZeroInflated(marginal, 0.2), 0.01)
    assert_law_is_that_of_the_datapath(
        generator, lambda source: np.full(4, 0.25) if source.top == 3 else np.array([0.8, 0.2])
    )
    expected = np.union1d(np.linspace(low, high, 4), [0.0])
    assert np.allclose(generator.output.read(generator.values), expected)
