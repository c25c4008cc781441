"""A loan book's samples and its datapath, against quadrature over the factor and convolution."""

import random

import numpy as np
import pytest
from scipy import special, stats

from qopula.blocks.style import FOR_CX, KEEPING, Style
from qopula.blocks.tally import tally
from qopula.datapath import fixed
from qopula.datapath.evaluate import evaluate, ordered, sources
from qopula.datapath.nodes import Indicator, Lookup, Tally
from qopula.lower.amplitude import AmplitudeCircuit
from qopula.model.generated.keys import uniforms, uniforms_given
from qopula_runtime.simulator import probabilities
from support.generated import book_of, exact_law, followed, generated, latents, sobol_normals
from support.reversible import run_block

GRADES = [0.0005, 0.001, 0.003, 0.008, 0.02, 0.05, 0.12]


def rated(count, seed=0):
    rng = np.random.default_rng(seed)
    return np.ceil(rng.lognormal(1.5, 1, count)).astype(int), rng.choice(GRADES, count), 0.2


def tails(losses, thresholds):
    return [(losses > threshold).mean() for threshold in thresholds]


def exact_tails(law, levels=(0.5, 0.9, 0.99)):
    """Thresholds halfway between whole losses, and the probability beyond each."""
    places = np.searchsorted(np.cumsum(law), levels)
    return places + 0.5, 1 - np.cumsum(law)[places]


def test_keys_give_even_and_independent_numbers():
    streams = np.array([uniforms(np.arange(20_000), stream) for stream in range(6)])
    assert min(stats.kstest(stream, "uniform").pvalue for stream in streams) > 0.001
    shifted = np.vstack([streams[:, 1:], streams[:1, :-1]])
    assert np.abs(np.corrcoef(shifted) - np.eye(7)).max() < 0.03


def test_numbers_that_share_a_level_are_still_even_and_independent():
    keys, limits = np.arange(40_000), np.array([0.3, 0.02, 0.1, 0.0, 0.6])
    levels, *fresh = (uniforms(keys, stream) for stream in range(6))
    numbers = np.array(list(uniforms_given(levels, limits, fresh)))
    assert min(stats.kstest(row, "uniform").pvalue for row in numbers) > 0.001
    assert np.abs(np.corrcoef(numbers) - np.eye(5)).max() < 0.02
    below = (numbers < limits[:, None]).sum(axis=0)
    assert below[levels < 0.005].min() >= 3
    assert below[levels > 0.8].max() == 0


@pytest.mark.parametrize(
    ("amounts", "step"), [([101, 37], 1), ([0.45 * 7, 0.45 * 12, 0.45 * 30], 0.45), ([6, 6], 6)]
)
def test_the_common_unit_of_amounts_is_found(amounts, step):
    assert book_of(amounts, 0.1, 0.2).book.lattice == pytest.approx(step)


@pytest.mark.parametrize(
    "loans",
    [
        rated(8),
        rated(300),
        (np.ones(500, int), 0.002, 0.1),
        (np.ones(200, int), 0.9, 0.05),
        (np.repeat([50, 40, 3], [20, 40, 30]), np.repeat([0.004, 0.002, 0.05], [20, 40, 30]), 0.1),
    ],
    ids=["all large", "pooled", "few defaults", "few survivors", "lumps"],
)
def test_draws_have_the_book_s_law(loans):
    book = book_of(*loans)
    normals = sobol_normals(17, book.normals)
    losses = book.draw(normals, np.arange(len(normals)))
    thresholds, expected = exact_tails(exact_law(*loans))
    sampling = np.sqrt(expected / len(losses))
    assert (np.abs(tails(losses, thresholds) - expected) < 3 * sampling + 0.01 * expected).all()
    assert losses.mean() == pytest.approx(np.sum(loans[0] * loans[1]), rel=0.02)
    assert (losses == np.rint(losses)).all()


def test_a_key_gives_the_same_draw_in_any_batch():
    book, keys = book_of(*rated(300)), 7 * np.arange(256)
    normals = sobol_normals(8, book.normals)
    assert book.draw(normals[::-3], keys[::-3]) == pytest.approx(book.draw(normals, keys)[::-3])


def test_the_sample_finds_a_large_pool_s_closed_form():
    book = book_of(np.ones(100_000), 0.01, 0.2)
    limit = special.ndtr((special.ndtri(0.01) + 0.2**0.5 * np.array([0, 3.09])) / 0.8**0.5)
    assert book.quantile(np.array([0, 3.09])) == pytest.approx(1e5 * limit, rel=0.01)
    assert (book.mean, book.support) == (pytest.approx(1000), (0, 1e5))


def test_defaults_that_no_sample_sees_still_give_a_spread():
    assert book_of(np.ones(4), 1e-10, 0.0).sd == pytest.approx(2e-5)


@pytest.mark.parametrize("between", [-0.5, 0, 0.6, 1])
def test_sectors_are_as_correlated_as_asked(between):
    sectors = np.arange(400) % 2
    book = book_of(1.0, 0.1, 0.3, sectors, [[1, between], [between, 1]])
    both = [
        stats.multivariate_normal(cov=[[1, r], [r, 1]]).cdf([special.ndtri(0.1)] * 2) - 0.01
        for r in (0.3, 0.3 * between)
    ]
    variance = 400 * 0.09 + 400 * 199 * both[0] + 400 * 200 * both[1]
    normals, words = sobol_normals(15, book.normals), latents(book.normals, 10)
    assert book.draw(normals, np.arange(2**15)).var() == pytest.approx(variance, rel=0.03)
    losses, _ = followed(generated(book, words, 1, 0.2), words, normals)
    assert losses.var() == pytest.approx(variance, rel=0.03)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"pd": np.geomspace(1e-4, 0.3, 600)},
        {"rho": np.linspace(0.1, 0.25, 600)},
        {"rho": 0.0},
        {"rho": 1.0},
        {"amounts": np.geomspace(1e-3, 1e6, 600)},
    ],
    ids=["grades", "own pd", "own rho", "rho 0", "rho 1", "any size"],
)
def test_the_circuit_keeps_to_the_noise_and_the_bias(changes):
    amounts, pd, rho = rated(600)
    book = book_of(**{"amounts": amounts * 1.37, "pd": pd, "rho": rho, **changes})
    noise, bias, words = book.sd / 30, book.sd / 300, latents(1, 12)
    generation = generated(book, words, noise, bias)
    normals = sobol_normals(13, book.normals)
    for push in 0, 2.5:
        losses, held = followed(generation, words, normals + push * book.direction)
        errors = losses - book.draw(held, np.arange(len(held)))
        # A path on which a default comes out otherwise errs by a whole loan.
        assert np.quantile(np.abs(errors), 0.68) < noise
        assert abs(errors.mean()) < bias + 3 * errors.std() / len(errors) ** 0.5
    assert generation.error <= bias


def sampled_branches(generation, word, rows):
    """The output on random branches, with every loan's even bits drawn, and the factor's word."""
    rng, inputs = np.random.default_rng(2), {}
    for source in sources(generation.output.node):
        size = -(-source.width // 8)
        values = [int.from_bytes(rng.bytes(size)) & source.top for _ in range(rows)]
        inputs[source] = np.array(values, dtype=object if source.width > 62 else np.int64)
    inputs[word.node] = np.full(rows, round((2 - word.offset) / word.unit))
    integers = evaluate([generation.output.node], inputs)[generation.output.node]
    return generation.output.read(integers), word.read(inputs[word.node])


def test_follow_has_the_law_of_the_datapath_even_where_that_is_coarse():
    book, (word,) = book_of(*rated(120)), latents(1, 8)
    generation = generated(book, [word], book.sd, book.sd)
    drawn, normals = sampled_branches(generation, word, 1500)
    normals = np.column_stack([normals, sobol_normals(11, book.normals)[:1500, 1:]])
    losses, _ = followed(generation, [word], normals)
    assert stats.ks_2samp(drawn, losses).statistic < 0.06
    exact = book.draw(normals, np.arange(1500))
    assert drawn.mean() == pytest.approx(exact.mean(), rel=0.05)
    assert drawn.std() == pytest.approx(losses.std(), rel=0.05)


def test_the_emitted_gates_give_the_book_s_tail():
    loans, (word,) = (np.array([1, 2]), np.array([0.15, 0.25]), np.array([0.1, 0.3])), latents(1, 4)
    output = generated(book_of(*loans), [word], 0.2, 0.1).output
    law = exact_law(*loans, word.read(np.arange(16)), word.node.probabilities)
    for loss in 0, 1, 2:
        flag = Indicator(fixed.exceeds("above", output, loss, strict=True))
        found = probabilities(AmplitudeCircuit(flag, "flag").amplified(0))[1]
        assert found == pytest.approx(law[loss + 1 :].sum(), rel=0.04)


def tallies(generation):
    return [node for node in ordered(generation.output.node) if isinstance(node, Tally)]


def test_no_circuit_holds_a_computed_distribution_of_a_book():
    rng, words = np.random.default_rng(0), latents(1, 10)
    pd = np.repeat([0.01, 0.05], 200)
    even, uneven = np.full(400, 4.0), np.tile([2.0, 6.0], 200)
    made = [generated(book_of(amounts, pd, 0.2), words, 5, 1) for amounts in (even, uneven)]
    for generation in made:
        nodes = ordered(generation.output.node)
        # Every loan has even bits of its own, and nothing else is prepared but the factor.
        assert sum(node.top for node in tallies(generation)) == 400
        assert len({node.draws for node in tallies(generation)}) == len(tallies(generation))
        others = [node for node in sources(generation.output.node) if node is not words[0].node]
        assert {len(source.probabilities) for source in others} == {1}
        # Tables are read by the factor alone.
        tables = [node for node in nodes if isinstance(node, Lookup)]
        assert tables
        assert all(sources(table) == [words[0].node] for table in tables)
        # What they give is one loan's chance of default, from its formula.
        points = rng.integers(300, 800, 50)
        factor = words[0].read(points)
        for own, p in zip(generation.chances, (0.01, 0.05), strict=True):
            chances = evaluate([own.node], {words[0].node: points})[own.node] / 2**own.bits
            formula = special.ndtr((special.ndtri(p) + 0.2**0.5 * factor) / 0.8**0.5)
            assert chances == pytest.approx(formula, rel=0.05, abs=2e-4)


@pytest.mark.parametrize("style", [FOR_CX, KEEPING, Style(for_t=True, work=0)])
@pytest.mark.parametrize(
    ("trials", "bits", "width"), [(1, 1, 1), (3, 4, 5), (5, 6, 2), (131, 3, 4)]
)
def test_a_tally_counts_its_trials(trials, bits, width, style):
    rng, block = random.Random(0), tally(trials, bits, width, style)
    chances = [*range(min(2**bits + 1, 2**width))] * 4
    cases = [(chance, rng.getrandbits(trials * bits), 0, 0) for chance in chances]
    for (chance, draws, *_), after in zip(cases, run_block(block, cases), strict=True):
        fields = [draws >> bits * trial & 2**bits - 1 for trial in range(trials)]
        assert after[:3] == (chance, draws, sum(field + chance >= 2**bits for field in fields))
