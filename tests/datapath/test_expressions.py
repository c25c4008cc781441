import functools

import numpy as np
import pytest

from qopula.datapath import fixed
from qopula.datapath.cost import CostModel
from qopula.datapath.evaluate import ordered
from qopula.datapath.expressions import compute
from qopula.datapath.nodes import WeightedSum
from qopula.model.expression import Apply, Number, Variable, evaluate
from qopula_runtime.errors import InputError
from support.datapaths import even, grid, read, spread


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
    assert x.node.width <= width + 14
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


def huge_errors(form, unit, seed=0, **inputs):
    """The word, and its errors against a few units or 1e-8 of the value, at every scale."""
    x = compute("f", tree(form), inputs, unit, CostModel("t"))
    branches = {
        word.node: np.random.default_rng(seed + k).permutation(
            spread(word.node, 2000, seed + k, word.anchor[0])
        )
        for k, word in enumerate(inputs.values())
    }
    values = {name: word.read(branches[word.node]) for name, word in inputs.items()}
    expected = evaluate(tree(form), values)
    known = np.isfinite(expected)
    assert known.mean() > 0.7
    found = read(x, branches)[known]
    return x, np.abs(found - expected[known]) / (4 * unit + 1e-8 * np.abs(expected[known]))


@pytest.mark.parametrize(
    "form",
    [
        ("*", "a", "b"),
        ("*", "a", "s"),
        ("*", "s", "s"),
        ("^", "a", 3),
        ("/", "a", "b"),
        ("/", "s", ("+", "a", "b")),
        ("/", 1, ("*", "a", "b")),
        ("^", "a", 1.7),
        ("sqrt", ("*", "a", "b")),
        ("log", ("min", "a", "b")),
        ("min", ("*", 0.3, "a"), ("*", 1.7, "b")),
        ("max", ("*", 0.3, "s"), ("-", 5, "b")),
        ("+", ("*", -0.37, "s"), 2),
        ("min", ("exp", "a"), 1000),
        ("normcdf", ("*", 0.7, "s")),
        ("norminv", ("/", 1, ("+", "b", 1.5))),
    ],
    ids=str,
)
def test_words_of_a_huge_range(form):
    a, b = even("a", 90, 1.1e-7), even("b", 70, 3e-7, 3e-7)
    s = fixed.anchored(even("s", 80).node, 1.3e-7, 3**50, 1e-8)
    if form[0] == "norminv":
        b = even("b", 28, 3e-7)
    assert huge_errors(form, 1e-6, a=a, b=b, s=s)[1].max() <= 1


def test_a_minimum_is_no_wider_than_its_narrower_operand():
    a, b = even("a", 200, 1e-6), even("b", 30, 1e-6)
    x, found = huge_errors(("min", "a", "b"), 1e-6, a=a, b=b)
    assert (x.low, x.node.width) == (0, 30)
    assert found.max() < 1e-6


def test_a_product_of_wide_words_costs_far_less_than_their_partial_products():
    a, b = even("a", 200, 1e-6), even("b", 200, 1e-6)
    x, found = huge_errors(("*", "a", "b"), 1e-6, a=a, b=b)
    assert found.max() <= 1
    assert CostModel("t").since(b.node, x.node) < CostModel("t").additions(200 * 200) / 10


@pytest.mark.parametrize("width", [12, 70])
def test_a_product_with_zero_is_zero(width):
    a, b = even("a", width, 0.0013), even("b", width, 0.0007, 0.4)
    x = compute("f", tree(("*", "a", "b")), {"a": a, "b": b}, 0.05)
    assert not read(x, {a.node: np.array(0), b.node: spread(b.node, 100)}).any()


@pytest.mark.parametrize("unit", [0.1, 0.01])
@pytest.mark.parametrize(
    "form",
    [
        (">", ("+", "a", "b"), 1.3),
        (">=", ("+", "a", "b"), 1.3),
        (">", 0.5, "b"),
        (">=", ("*", "a", "b"), "a"),
        ("min", (">", "a", 0), ("max", (">=", "b", 2), (">", "a", "b"))),
        ("max", (">", "a", 100), ("min", (">", 2, 1), (">", "b", 1.1))),
        (">", ("min", (">", "a", 0), (">", "b", 2)), 0.5),
        ("*", "b", (">", "a", 0.3)),
    ],
    ids=str,
)
def test_comparisons_are_exact_on_ties(form, unit):
    a, b = even("a", 5, 0.1, -1.1), even("b", 4, 0.3, 0.2)
    branches = grid(a.node, b.node)
    values = {"a": read(a, branches).round(9), "b": read(b, branches).round(9)}
    found = read(compute("f", tree(form), {"a": a, "b": b}, unit), branches)
    assert np.abs(found - evaluate(tree(form), values)).max() < 1e-12


def test_an_event_survives_a_unit_far_above_one():
    a, b = even("a", 4, 5e4), even("b", 4, 5e4)
    form = ("min", (">", "a", 2e5), (">=", "b", "a"))
    assert not errors(form, 5e4, a=a, b=b).any()
