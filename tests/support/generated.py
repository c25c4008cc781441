"""Latents for generated risks, and a loan book's law by quadrature and convolution."""

import numpy as np
from scipy import special, stats

from qopula.datapath.cost import CostModel
from qopula.datapath.fixed import Fixed
from qopula.datapath.generators import generate
from qopula.datapath.nodes import Source
from qopula.model.generated.book import Book
from qopula.model.generated.loans import loan_book


def latents(count, bits, reach=6.0):
    """Words on an even grid, with a normal's mass in each cell."""
    unit = 2 * reach / 2**bits
    edges = np.r_[-np.inf, np.arange(1, 2**bits) * unit - reach, np.inf]
    masses = np.diff(special.ndtr(edges))
    sources = [Source(f"z{k}", 2**bits - 1, masses) for k in range(count)]
    return [Fixed(source, unit, unit / 2 - reach) for source in sources]


def generated(marginal, words, noise, bias, **cost):
    return generate("risk", marginal, words, noise, bias, 6.0, CostModel(**cost))


def followed(generation, words, normals):
    """The circuit's losses, and the normals as its words have them."""
    inputs, held = {}, normals.copy()
    for column, word in enumerate(words):
        steps = np.rint((normals[:, column] - word.offset) / word.unit)
        inputs[word.node] = np.clip(steps, 0, word.node.top).astype(np.int64)
        held[:, column] = word.read(inputs[word.node])
    integers = generation.follow(inputs, held, np.arange(len(normals)))
    return generation.output.read(integers), held


def sobol_normals(power, dimension):
    return special.ndtri(stats.qmc.Sobol(dimension, seed=1).random_base2(power))


def book_of(amounts, pd, rho, sectors=0, correlation=((1.0,),)):
    amounts, pd, rho, sectors = np.broadcast_arrays(amounts, pd, rho, sectors)
    columns = (np.array(column, dtype=float) for column in (amounts, pd, rho))
    return loan_book(Book(*columns, sectors.astype(np.int64)), np.array(correlation))


def exact_law(amounts, pd, rho, factors=None, weights=None):
    """The probability of each whole loss of a book with whole amounts and one factor."""
    amounts, pd, rho = np.broadcast_arrays(amounts, pd, rho)
    if factors is None:
        factors = np.linspace(-7, 7, 141)
        weights = stats.norm.pdf(factors) * 0.1
    laws = np.zeros((len(factors), amounts.sum() + 1))
    laws[:, 0] = 1
    for amount, p, r in zip(amounts, pd, rho, strict=True):
        chance = special.ndtr((special.ndtri(p) + np.sqrt(r) * factors) / np.sqrt(1 - r))[:, None]
        laws = laws * (1 - chance) + np.roll(laws, amount, axis=1) * chance
    return weights @ laws
