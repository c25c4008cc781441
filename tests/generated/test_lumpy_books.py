"""Books whose tails are made by the loans' own luck, against quadrature over the factor."""

import numpy as np
import pytest
from scipy import special

import qopula
from qopula.datapath.cost import CostModel
from qopula.datapath.evaluate import evaluate, sources
from qopula.datapath.generators import generate
from qopula.datapath.generators.generation import Twisting
from support.generated import book_of, exact_law, latents, sobol_normals

SMALL = (20, 1, 0.02, 0.2)
"""A number of like loans, and their amount, pd and rho."""


def columns(*rows):
    counts, *values = zip(*rows, strict=True)
    return [np.repeat(column, counts) for column in values]


def test_a_large_safe_loan_is_a_jump_where_its_own_formula_puts_it():
    book = book_of(*columns((1, 1000, 1e-7, 0.3), SMALL))
    (jump,) = book.jumps
    assert (jump.size, jump.score) == pytest.approx((1000, -special.ndtri(1e-7)))
    normals = 3 * sobol_normals(12, book.normals)
    defaulted = book.draw(normals, np.arange(len(normals))) >= 1000
    assert defaulted.any()
    assert (defaulted == (normals @ jump.direction > jump.score)).all()


def test_pooled_lumps_are_jumps_too():
    book = book_of(*columns((40, 5000, 1e-8, 0), (300, 200, 1e-6, 0), SMALL))
    chances = {}
    for jump in book.jumps:
        size = round(jump.size)
        chances[size] = chances.get(size, 0) + special.ndtr(-jump.score)
        rows = np.outer(jump.score + np.array([-0.01, 0.01]), jump.direction)
        assert np.diff(book.draw(rows, np.zeros(2, int))) == size
    assert chances == pytest.approx({5000: 4e-7, 200: 3e-4}, rel=1e-3)


def test_a_large_even_book_has_no_normal_but_its_factor():
    assert book_of(np.ones(5000), 0.002, 0.2).normals == 1


def test_the_ratio_undoes_the_twist_on_the_datapath_s_own_branches():
    """Every even bit is drawn, so nothing here goes through a pool or through `follow`."""
    loans, rows = columns((1, 30, 1e-6, 0.1), (35, 1, 0.05, 0.1)), 6000
    book, (word,), rng = book_of(*loans), latents(1, 7), np.random.default_rng(0)
    twisting = Twisting(np.array([12.5, 0.3, 0.2]), unit=0.002, noise=0.02)
    made = generate("book", book, [word], 0.05, 0.01, 6.0, CostModel(), twisting)
    inputs = {word.node: rng.choice(2**7, rows, p=word.node.probabilities)}
    for source in set(sources(made.output.node)) - {word.node}:
        inputs[source] = np.array(
            [int.from_bytes(rng.bytes(source.width // 8 + 1)) & source.top for _ in range(rows)],
            dtype=object if source.width > 62 else np.int64,
        )
    found = evaluate([made.output.node, made.log_ratio.node], inputs)
    losses = made.output.read(found[made.output.node])
    weights = np.exp(made.log_ratio.read(found[made.log_ratio.node]))
    law = exact_law(*loans)
    assert (losses >= 30).mean() > 0.1
    assert np.mean(weights * (losses >= 30)) == pytest.approx(law[30:].sum(), rel=0.2)
    assert np.mean(weights * (losses >= 2)) == pytest.approx(law[2:].sum(), rel=0.1)


def exact(law, measure, argument):
    """A report's text, and its value under a law of whole losses."""
    losses, beyond = np.arange(len(law)), np.cumsum(law[::-1])[::-1] - law
    if measure == "prob":
        return f"prob(total > {argument})", beyond[argument]
    if measure == "below":
        return f"prob(total < {argument})", law[:argument].sum()
    if measure == "layer":
        layer = np.clip(losses - argument, 0, argument)
        return f"mean(min(max(total - {argument}, 0), {argument}))", layer @ law
    if measure == "sd":
        return "sd(total)", np.sqrt(losses**2 @ law - (losses @ law) ** 2)
    var = np.argmax(beyond <= 1 - argument)
    excess = np.maximum(losses - var, 0) @ law / (1 - argument)
    return f"{measure}({argument})", var + excess * (measure == "tvar")


def slow(*case):
    return pytest.param(*case, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("rows", "measure", "argument"),
    [
        ([(1, 1000, 1e-5, 0), SMALL], "tvar", 0.99),
        ([(1, 1000, 1e-8, 0), SMALL], "layer", 300),
        ([(3, 100, 0.02, 0), (20, 1, 0.02, 0)], "prob", 250),
        slow([(1, 1000, 1e-5, 0.5), SMALL], "var", 0.999995),
        slow([(1, 5000, 1e-8, 0.1), SMALL], "sd", None),
        slow([(1, 300, 1e-3, 0), (1, 400, 1e-4, 0), (1, 200, 1e-3, 0), SMALL], "prob", 650),
        slow([(33, 400, 1e-8, 0), (1, 100, 1e-4, 0), SMALL], "tvar", 0.99),
        slow([(300, 20, 1e-4, 0.1), (200, 1, 0.02, 0.2)], "var", 0.999),
        slow([(2, 2000, 1e-5, 0.2), (3000, 1, 0.02, 0.15)], "prob", 1900),
        slow([(80, 1, 0.04, 0)], "prob", 14),
        slow([(300, 1, 0.04, 0)], "below", 3),
        slow([(80, 1, 0.04, 0.06)], "tvar", 0.999),
    ],
)
def test_a_report_holds_what_luck_brings(tmp_path, rows, measure, argument):
    loans, path = columns(*rows), tmp_path / "book.csv"
    np.savetxt(path, np.transpose(loans), delimiter=",", header="exposure,pd,rho", comments="")
    text, truth = exact(exact_law(*loans), measure, argument)
    model = f'risk Book ~ loans("{path.as_posix()}")\nreport r = {text}\nset tolerance = 3%'
    report = qopula.run(qopula.parse(model), seed=1).reports["r"]
    assert report.status == "ok"
    assert report.interval[0] <= truth <= report.interval[1]
