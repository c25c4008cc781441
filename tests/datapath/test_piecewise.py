"""Functions at any precision: their errors, their cost, and their gates."""

import itertools

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from qopula.datapath import fixed
from qopula.datapath.cost import CostModel
from qopula.datapath.evaluate import evaluate, ordered
from qopula.datapath.nodes import Lookup, Rotation
from qopula.lower.amplitude import AmplitudeCircuit
from qopula_runtime.simulator import trace
from support.datapaths import even, grid, read, spread

T_GATES = CostModel("t")
UNIFORM = even("u", 50, 2.0**-50, 2.0**-51)
SCORE = even("z", 28, 12 * 2.0**-28, -6.0)


def one(x):
    return np.ones_like(x)


def pareto(z):
    return ndtr(-z) ** -0.9


def with_atoms(z):
    """Zero below a jump, and capped above a kink."""
    return np.where(z < -0.37, 0.0, np.minimum(np.exp(z), 40.0))


# Each is an argument, a function, and the shape of the error allowed.
CASES = {
    "normal": (UNIFORM, ndtri, one),
    "normal, one tail": (UNIFORM, ndtri, lambda u: u**-0.5),
    "gumbel": (UNIFORM, lambda u: -np.log(-np.log(u)), one),
    "pareto": (SCORE, lambda z: pareto(z) - 1, pareto),
    "atoms": (SCORE, with_atoms, lambda z: with_atoms(z) * (with_atoms(z) < 40)),
    "log": (even("x", 250, 2.0**-100, 2.0**-100), np.log, one),
    "angle": (SCORE, lambda x: np.arcsin(np.sqrt(np.exp(np.minimum(2 * x - 10, 0)))), one),
}


def approximation(case, error):
    x, function, shape = CASES[case]
    return fixed.apply("f", x, function, lambda points: error * shape(points), error / 2, T_GATES)


@pytest.mark.parametrize("case", CASES)
def test_each_decade_is_met_for_little_more(case):
    x, function, shape = CASES[case]
    ints = spread(x.node, 2000)
    points, costs = x.read(ints), []
    for error in (1e-2, 1e-4, 1e-6, 1e-8):
        y = approximation(case, error)
        allowed = np.maximum(error * shape(points), error / 4) + 1e-13 * np.abs(function(points))
        errors = (read(y, {x.node: ints}) - function(points)) / allowed
        assert np.abs(errors).max() <= 1
        assert abs(errors[::4].mean()) < 0.06
        assert y.low >= 0 or function(points).min() < 0
        costs.append(T_GATES.since(x.node, y.node))
    assert all(fine < 1.85**2 * coarse for coarse, fine in itertools.pairwise(costs))


def test_atoms_are_exact_among_polynomials():
    ints = spread(SCORE.node, 4000)
    exact = with_atoms(SCORE.read(ints))
    found = read(approximation("atoms", 1e-5), {SCORE.node: ints})
    on_atom = np.isin(exact, (0, 40))
    assert np.abs(found - exact)[on_atom].max() < 1e-12


def test_an_atom_between_the_samples_is_exact():
    def function(z):
        return np.where(np.abs(z - 1.2345) < 0.004, 1.234, z)

    y = fixed.apply("f", SCORE, function, lambda z: 0.01 * (function(z) != 1.234), 0.001)
    ints = np.rint((np.linspace(1.231, 1.238, 50) + 6) / SCORE.unit).astype(np.int64)
    assert np.abs(read(y, {SCORE.node: ints}) - 1.234).max() < 1e-12


def test_a_constant_piece_takes_its_mean_at_the_resolution_of_the_unit():
    x = even("x", 20, 2.0**-20, 2.0**-21)
    y = fixed.apply("f", x, np.exp, 0.3, 1e-7)
    assert isinstance(y.node, Lookup)
    edges = np.append(y.node.starts, 2**20) * x.unit
    assert y.read(y.node.words) == pytest.approx(np.diff(np.exp(edges)) / np.diff(edges), abs=1e-7)


def test_a_symmetric_quantile_tabulates_half_of_its_range():
    y = approximation("normal", 1e-4)
    assert [node.index.width for node in ordered(y.node) if isinstance(node, Lookup)] == [49]


@pytest.mark.parametrize("seed", range(24))
def test_random_functions_at_every_point(seed):
    rng = np.random.default_rng(seed)
    width = int(rng.integers(6, 16))
    x = even("x", width, 2.0**-width, 2.0 ** -(width + 1))
    x = fixed.clamp("x", x, 0.0, rng.choice([1.0, rng.uniform(0.3, 1)]))
    a, b, tilt = rng.normal(size=3)
    error = 10 ** rng.uniform(-7, -2)

    def function(u):
        return a * ndtri(u) + seed % 3 * np.exp(b * ndtri(u))

    def allowed(u):
        return error * np.exp(tilt * ndtri(u))

    unit, inputs = error * 10 ** rng.uniform(-3, 0), grid(x.node)
    y = fixed.apply("f", x, function, allowed, unit, CostModel(["t", "cx"][seed % 2]))
    points = read(x, inputs)
    bound = np.maximum(allowed(points), (allowed(points) + unit) / 2)
    assert (np.abs(read(y, inputs) - function(points)) <= bound * (1 + 1e-6)).all()


@pytest.mark.parametrize("cost", [CostModel("t"), CostModel("cx")], ids=["t", "cx"])
@pytest.mark.parametrize("case", ["normal", "atoms", "pareto"])
def test_the_gates_compute_what_the_nodes_do(case, cost):
    x, y = CASES[case][0], approximation(case, 1e-4)
    circuit = AmplitudeCircuit(Rotation(y.node, 1.0 / y.node.top), "turn", cost=cost)
    followed = trace(circuit.amplified(0), 1000, seed=1)
    inputs = {x.node: followed.read(circuit.layout[x.node])}
    expected = evaluate([y.node], inputs)[y.node]
    assert followed.read(circuit.layout[y.node]).tolist() == expected.tolist()
