import functools

import numpy as np
import pytest

from qopula.datapath import fixed
from qopula.datapath.evaluate import ordered
from qopula.datapath.expressions import compute
from qopula.datapath.nodes import WeightedSum
from qopula.model.expression import Apply, Number, Variable, evaluate
from qopula_runtime.errors import InputError
from support.datapaths import even, grid, read


def tree(form):
    """An expression from nested (operation, operands...) tuples."""
    if isinstance(form, tuple):
        return Apply(form[0], tuple(map(tree, form[1:])))
    return Variable(form) if isinstance(form, str) else Number(float(form))


def layer(x, attach, limit):
    return ("min", ("max", ("-", x, attach), 0), limit)


def errors(form, unit, **inputs):
    branches = grid(*(x.node for x in inputs.values()))
    expected = evaluate(tree(form), {name: read(x, branches) for name, x in inputs.items()})
    return read(compute("f", tree(form), inputs, unit), branches) - expected


@pytest.mark.parametrize("unit", [0.03, 1e-4])
@pytest.mark.parametrize(
    "form",
    [
        ("-", ("+", "a", "b"), layer("b", 2.2, 3.1)),
        ("*", 40, ("max", ("*", "a", 0.377), ("-", "b", 5))),
        ("*", ("+", "a", "b"), ("-", "a", ("/", "b", 7))),
        ("/", "a", "b"),
        ("/", "a", ("+", ("+", "a", 4), "b")),
        ("/", 1, ("min", "b", ("+", "a", 5))),
        ("^", "a", 3),
        ("^", "b", -1.5),
        ("^", "b", ("/", "a", 3)),
        ("^", 2, "a"),
        ("sqrt", ("+", ("^", "a", 2), ("^", "b", 2))),
        ("log", ("+", ("exp", "a"), "b")),
        ("-", ("+", "a", 3), "a"),
        ("min", 100, ("max", "a", -100)),
    ],
    ids=str,
)
def test_against_floats(form, unit):
    found = errors(form, unit, a=even("a", 6, 0.0937, -3.01), b=even("b", 9, 0.0171, 0.53))
    assert np.abs(found).max() <= 4 * unit


@pytest.mark.parametrize(
    "form",
    [
        ("-", ("+", "a", "b"), ("*", 0.7, layer("b", 1.2, 2.3))),
        ("max", ("*", 0.3, "a"), ("/", "b", 4)),
        ("min", ("*", "a", "b"), 1.7),
        ("+", ("^", "a", 2), "b"),
    ],
    ids=str,
)
def test_multiples_of_the_unit_stay_exact(form):
    found = errors(form, 0.1, a=even("a", 5, 0.1, -1.1), b=even("b", 4, 0.3, 0.2))
    assert np.abs(found).max() < 1e-12


def test_a_long_sum_is_one_adder():
    inputs = {f"r{k}": even("r", 2) for k in range(3000)}
    total = functools.reduce(lambda a, b: Apply("+", (a, b)), map(Variable, inputs))
    x = compute("total", Apply("*", (Number(2.0), total)), inputs, 1.0)
    assert sum(isinstance(node, WeightedSum) for node in ordered(x.node)) == 1
    assert (x.low, x.high) == (0, 18_000)


@pytest.mark.parametrize(("width", "step"), [(6, 0.25), (20, 2.0**-17), (30, 2.0**-26)])
def test_a_divisor_that_reaches_zero(width, step):
    a, b = even("a", 4, 1.0, -5.0), even("b", width, step, -4.0)
    x = compute("ratio", tree(("/", "a", "b")), {"a": a, "b": b}, 1e-2)
    assert x.node.width <= 36
    inputs = {a.node: np.arange(16)[:, None], b.node: np.arange(64) << (width - 6)}
    divisor = read(b, inputs)
    expected = read(a, inputs) / np.where(divisor == 0, np.inf, divisor)
    assert np.abs(read(x, inputs) - expected)[divisor != 0].max() <= 4e-2


def test_a_small_divisor_in_a_wide_range():
    a, b = even("a", 3), even("b", 19)
    x = compute("ratio", tree(("/", "a", "b")), {"a": a, "b": b}, 1e-3)
    found = read(x, {a.node: np.array(6), b.node: np.array([0, 1, 2, 3, 1000])})
    assert np.allclose(found, [0, 6, 3, 2, 0.006], atol=2e-3)


def test_undefined_constants_are_refused():
    inputs = {"a": even("a", 3), "t": fixed.constant(0.0)}
    for form in [("/", "a", "t"), ("+", "a", ("log", "t")), ("exp", ("*", 1000, "a"))]:
        with pytest.raises(InputError, match=r"undefined|overflow"):
            compute("f", tree(form), inputs, 0.1)
