import numpy as np
import pytest
from scipy.special import ndtr

from qopula.datapath import fixed, partition
from qopula.datapath.evaluate import evaluate, ordered
from qopula.datapath.nodes import Lookup, ParitySum
from qopula_runtime.errors import InputError
from support.datapaths import even, grid, read


def pair(seed):
    rng = np.random.default_rng(seed)
    a, b = (
        even(name, int(rng.integers(1, 8)), rng.uniform(0.01, 0.3), rng.uniform(-6, 2))
        for name in "ab"
    )
    inputs = grid(a.node, b.node)
    return a, b, inputs, read(a, inputs), read(b, inputs), 10 ** rng.uniform(-3, -1)


def test_tabulate_rounds_and_merges():
    index = even("i", 3).node
    x = fixed.tabulate("t", index, np.array([0, 2, 3, 6]), np.array([1.26, 1.24, -0.6, 3.0]), 0.25)
    assert read(x, grid(index)).tolist() == [1.25] * 3 + [-0.5] * 3 + [3.0] * 2
    assert x.node.starts.tolist() == [0, 3, 6]
    with pytest.raises(InputError, match="undefined"):
        fixed.tabulate("t", index, np.array([0, 2]), np.array([1.0, np.nan]), 0.25)


@pytest.mark.parametrize("seed", range(20))
def test_linear_is_close_and_unbiased(seed):
    a, b, inputs, x, y, unit = pair(seed)
    error = read(fixed.linear("s", [(0.7, a), (-1.9, b)], 4.0, unit), inputs) - (
        0.7 * x - 1.9 * y + 4
    )
    assert np.abs(error).max() <= unit * (a.node.width + b.node.width) / 4
    assert abs(error.mean()) < 1e-12


@pytest.mark.parametrize("coefficient", [2.5, 0.01, -2.5, -0.01])
def test_linear_of_one_term(coefficient):
    a = even("a", 8, 0.1, -3.0)
    inputs = grid(a.node)
    x = fixed.linear("s", [(coefficient, a)], 1.0, 0.01)
    error = read(x, inputs) - (coefficient * read(a, inputs) + 1)
    assert np.abs(error).max() <= 0.005
    assert abs(error.mean()) < 1e-12
    assert (x.node is a.node) == (coefficient == 2.5)


@pytest.mark.parametrize("seed", range(30))
def test_products_and_extremes(seed):
    a, b, inputs, x, y, unit = pair(seed)
    for result, expected in [
        (fixed.product("p", a, b, unit), x * y),
        (fixed.product("p", a, a, unit), x * x),
        (fixed.product("p", fixed.constant(-2.0), b, unit), -2 * y),
        (fixed.minimum("m", a, b, unit), np.minimum(x, y)),
        (fixed.maximum("m", a, b, unit), np.maximum(x, y)),
        (fixed.minimum("m", fixed.constant(-1.0), a, unit), np.minimum(x, -1)),
        (fixed.maximum("m", a, fixed.constant(-1.0), unit), np.maximum(x, -1)),
    ]:
        assert np.abs(read(result, inputs) - expected).max() <= 3 * unit


def test_clamp_at_every_pair_of_bounds():
    a = even("a", 4, 0.1, -0.7)
    inputs = grid(a.node)
    for low in range(-9, 11):
        for high in range(low, 11):
            expected = np.clip(read(a, inputs), low / 10, high / 10)
            assert np.allclose(read(fixed.clamp("c", a, low / 10, high / 10), inputs), expected)
    assert fixed.clamp("c", a, -np.inf, np.inf).node is a.node


@pytest.mark.parametrize("strict", [False, True])
def test_ties_survive_decimal_units(strict):
    a, b = even("a", 4, 0.1, -0.3), even("b", 3, 0.3, 0.7)
    inputs = grid(a.node, b.node)
    total = fixed.linear("s", [(1.0, a), (-1.0, b)], 0.0, 0.1)
    tenths = inputs[a.node] - 3 * inputs[b.node] - 10
    for threshold in [-np.inf, *np.arange(-33, 8, 0.5), np.inf]:
        bit = fixed.exceeds("e", total, threshold / 10, strict)
        expected = tenths > threshold if strict else tenths >= threshold
        assert np.array_equal(evaluate([bit], inputs)[bit], expected)


FUNCTIONS = {
    "exp": np.exp,
    "falling": lambda x: np.exp(-x),
    "cdf": ndtr,
    "wave": lambda x: np.sin(5 * x) * np.exp(-(x**2) / 4),
    "root": lambda x: np.sqrt(x + 4),
    "kink": lambda x: np.abs(x - 0.123),
    "jump": lambda x: np.where(x > 0.777, 2.0, 0.3 * x),
    "line": lambda x: 1.7 * x,
    "flat": lambda x: 0 * x + 2.0,
}


@pytest.mark.parametrize("function", FUNCTIONS.values(), ids=FUNCTIONS)
@pytest.mark.parametrize(
    ("width", "error"), [(5, 1e-3), (12, 0.05), (13, 1e-3), (20, 1e-4), (50, 1e-5)]
)
def test_apply_keeps_its_error_and_is_unbiased(function, width, error):
    x = even("x", width, 8 / 2**width, -4.0)
    ints = np.append(np.random.default_rng(3).integers(0, 2**width, 20_000), [0, x.node.top])
    y = fixed.apply("f", x, function, error, error / 2)
    errors = read(y, {x.node: ints}) - function(x.read(ints))
    assert np.abs(errors).max() <= error
    assert abs(errors.mean()) <= error / 4
    assert y.offset / y.unit == pytest.approx(round(y.offset / y.unit))
    assert y.low >= 0 or function(x.read(ints)).min() < 0


def test_apply_takes_polynomials_only_where_they_pay():
    x = even("x", 24, 2.0**-22)
    coarse, fine = (fixed.apply("f", x, np.sin, error, error) for error in (0.05, 1e-5))
    assert isinstance(coarse.node, Lookup)
    assert any(isinstance(node, ParitySum) for node in ordered(fine.node))
    assert sum(len(node.starts) for node in ordered(fine.node) if isinstance(node, Lookup)) < 1000


def test_apply_with_an_error_that_varies():
    x = fixed.clamp("x", even("x", 16, 2.0**-12), 0.0, 11.3)
    inputs = grid(x.node)
    y = fixed.apply("f", x, np.exp, lambda points: 1e-3 * np.exp(points), 1e-3)
    assert np.abs(read(y, inputs) / np.exp(read(x, inputs)) - 1).max() <= 1e-3


def test_apply_refuses_what_it_cannot_hold(monkeypatch):
    monkeypatch.setattr(partition, "MOST_PIECES", 2000)
    with pytest.raises(InputError, match="undefined at -"):
        fixed.apply("f", even("x", 6, 1.0, -3.0), np.sqrt, 0.1, 0.1)
    with pytest.raises(InputError, match="960 bits"):
        fixed.apply("f", even("x", 7, 5.4), np.exp, 0.1, 0.1)
    with pytest.raises(InputError, match="varies too fast"):
        fixed.apply("f", even("x", 30), np.sin, 1e-3, 1e-3)
