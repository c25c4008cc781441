import itertools
import pickle

import numpy as np
import pytest

from qopula.datapath import integers
from qopula.datapath.evaluate import (
    evaluate,
    flag_probability,
    ordered,
    source_probabilities,
    sources,
)
from qopula.datapath.nodes import (
    AtLeast,
    Indicator,
    Lookup,
    Multiplexer,
    Override,
    ParitySum,
    Product,
    Rotation,
    Source,
    Tally,
    WeightedSum,
    Window,
)
from qopula_runtime.errors import InputError
from support.datapaths import even, grid, source, spread


def test_wide_nodes_agree_with_python_integers():
    rng = np.random.default_rng(1)
    a, b = even("a", 30).node, even("b", 25).node
    weights = tuple(rng.integers(-(2**50), 2**50, 30).tolist())
    least, _ = integers.extremes([(a, weights), integers.scaled(b, 3)])
    total = integers.total("sum", [(a, weights), integers.scaled(b, 3)], -least)
    starts = np.array([0, 7, 2**20 + 1, 2**29])
    table = Lookup("table", 9, a, starts, np.array([4, 9, 0, 2]))
    product, high = Product("product", a.top * b.top, a, b), AtLeast("high", 1, b, 2**24 + 5)
    held = Override("held", 255, a, high, 1, 77)
    middle = integers.bits(a, 4, 9)
    inputs = {
        a: rng.integers(0, 2**30, 200) >> rng.integers(0, 30, 200),
        b: rng.integers(0, 2**25, 200),
    }
    found = evaluate([total, table, product, held, middle], inputs)
    for k, (i, j) in enumerate(zip(inputs[a].tolist(), inputs[b].tolist(), strict=True)):
        assert (
            found[total][k] == sum(w * (i >> n & 1) for n, w in enumerate(weights)) + 3 * j - least
        )
        assert found[table][k] == [4, 9, 0, 2][sum(i >= start for start in starts[1:])]
        assert found[product][k] == i * j
        assert found[held][k] == (77 if j >= 2**24 + 5 else i % 256)
        assert found[middle][k] == i // 16 % 512


def test_an_inner_node_as_input_stands_in_for_its_ancestors():
    inner = integers.total("inner", [integers.scaled(source("a", 3), 5)], 0)
    outer = AtLeast("outer", 1, inner, 11)
    assert evaluate([outer], {inner: np.array([10, 11])})[outer].tolist() == [0, 1]
    with pytest.raises(ValueError, match="no input was given for a"):
        evaluate([outer], {})


def test_flag_probabilities():
    a, b = source("a", 2), source("b", 1)
    inputs, table = grid(a, b), np.arange(8).reshape(4, 2) / 8
    assert np.array_equal(flag_probability(Multiplexer((a, b), table), inputs), table)
    assert flag_probability(Indicator(b), inputs).tolist() == [[0, 1]] * 4
    expected = np.outer(np.sin(0.3 * np.arange(4)) ** 2, [0, 1])
    assert np.allclose(flag_probability(Rotation(a, 0.3, b), inputs), expected)


def test_low_bits_of_a_source_are_even():
    law = source_probabilities(Source("s", 7, np.array([0.2, 0.8])))
    assert np.allclose(law, [0.05] * 4 + [0.2] * 4)


def test_extremes_are_attained():
    rng = np.random.default_rng(2)
    for top in range(1, 70):
        node = Source("s", top, np.ones(1))
        weights = tuple(rng.integers(-9, 10, node.width).tolist())
        sums = [sum(w * (i >> n & 1) for n, w in enumerate(weights)) for i in range(top + 1)]
        assert integers.extremes([(node, weights)]) == (min(sums), max(sums))


def test_a_deep_graph_evaluates_and_pickles():
    start = node = source("start", 1)
    for _ in range(2500):
        side = WeightedSum("side", 1, ((node, (-1,)),), 1)
        node = WeightedSum("next", 1, ((node, (1,)), (side, (2,))), -1)
    flag, copy = pickle.loads(pickle.dumps((Indicator(node), start)))
    assert sources(flag) == [copy]
    assert [n.name for n in ordered(flag)] == [n.name for n in ordered(node)]
    # Each round takes x to 1 - x.
    assert flag_probability(flag, {copy: np.array([0, 1])}).tolist() == [0, 1]


@pytest.mark.parametrize("shape", [(), (40,)])
@pytest.mark.parametrize("widths", [(9, 7), (61, 5), (40, 40), (63, 70), (200, 30)], ids=str)
def test_words_of_any_width(widths, shape):
    a, b = (even("x", width).node for width in widths)
    side = integers.bits(b, 1, 1)
    weights = tuple(3**bit % (4 << bit) for bit in range(a.width))
    starts = integers.narrowed([0, 5, a.top // 3, a.top // 2 + 1])
    columns = [integers.narrowed([1, b.top, 0, 7]), np.array([5, 0, 2**50, 3])]
    first, second = integers.tables("t", a, starts, columns, [b.top, 2**50])
    product = Product("product", a.top * b.top, a, b)

    def parities(i, j, cut):
        pairs = itertools.product(range(a.width), range(b.width))
        return sum(((i >> m ^ j >> n) & 1) << m + n - cut for m, n in pairs if m + n >= cut)

    expected = {
        product: lambda i, j: i * j,
        first: lambda i, j: [1, b.top, 0, 7][sum(i >= start for start in starts[1:])],
        second: lambda i, j: [5, 0, 2**50, 3][sum(i >= start for start in starts[1:])],
        integers.total("sum", [(a, weights), integers.scaled(b, -7)], 7 * b.top): lambda i, j: (
            sum(w * (i >> n & 1) for n, w in enumerate(weights)) + 7 * (b.top - j)
        ),
        WeightedSum("cancelled", 9, (integers.scaled(a, 5), integers.scaled(a, -5)), 9): (
            lambda i, j: 9
        ),
        AtLeast("high", 1, product, product.top // 5): lambda i, j: i * j >= product.top // 5,
        Override("held", a.top, product, side, 1, a.top): lambda i, j: (
            a.top if j & 2 else i * j & a.top
        ),
        Window("window", 8 * a.top, a, side, (2, -3)): lambda i, j: 8 * i if j & 2 else i // 4,
        Tally("tally", 2, side, integers.bits(a, 0, 4)): lambda i, j: (
            (i & 3 == 3) + (i & 12 == 12) if j & 2 else 0
        ),
    }
    for cut in (3, a.width + b.width - 12):
        node = ParitySum("parities", 1 << a.width + b.width - cut, a, b, cut, 1, (), 0)
        expected[node] = lambda i, j, cut=cut: parities(i, j, cut)
    inputs = {
        node: spread(node, 40, seed)[: shape[0] if shape else 1] for seed, node in [(0, a), (1, b)]
    }
    found = evaluate(list(expected), {node: ints.reshape(shape) for node, ints in inputs.items()})
    for node, rule in expected.items():
        assert found[node].dtype == (np.int64 if node.width <= 62 else object)
        wanted = map(rule, inputs[a].tolist(), inputs[b].tolist())
        assert found[node].ravel().tolist() == list(wanted), node.name


def test_a_register_past_the_range_of_floats_is_refused():
    a = even("a", 500).node
    with pytest.raises(InputError, match="more than 960 bits"):
        Product("square", a.top**2, a, a)
