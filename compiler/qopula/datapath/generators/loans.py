"""A loan book's loss, with every loan's default drawn in the circuit.

Each grade looks up its chance of default from its sector's factor. Each loan compares even bits of
its own with that chance. Loans of one grade and one rounded amount are counted, and the counts are
added up with their amounts as weights.

Even bits are most of the cost. A large loan has as many as its chance has. The small loans of a
grade have few, and the chance is rounded for them at random, by even bits that they share. That
adds a little noise, and leaves the mean of the loss as it was at every value of the factors.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from qopula.datapath import fixed, integers
from qopula.datapath.cost import CostModel
from qopula.datapath.evaluate import evaluate
from qopula.datapath.fixed import Fixed
from qopula.datapath.generators.generation import Accuracy, Generation, nearest_integers
from qopula.datapath.generators.grading import STRESS, Grade, Grading, grade_book, members
from qopula.datapath.nodes import Node, Source, Tally
from qopula.model.arrays import Floats, Ints
from qopula.model.generated.keys import uniforms
from qopula.model.generated.loans import LARGE_LOANS, Loans
from qopula.model.generated.pool import MOMENTS, POOL_STREAMS, draw_pool, moments

_MOST_BITS = 52
"""A chance is worked out as a float, which has no more."""
_LEAST_BITS = 4
"""With fewer, the rounding of a chance is too lumpy to be judged by its variance."""
_ROUGHEST = 0.25
"""The greatest share of a chance that it may be off by, however much error is allowed."""
_RAREST = 1 / 64
"""A chance is resolved relative to its grade's pd, down to this share of the book's mean pd."""


@dataclass(frozen=True, eq=False)
class _Chance:
    """A grade's chance: `node`, out of 2^`bits`, from `factor`. Small loans have `few_bits`."""

    factor: Node
    node: Node
    bits: int
    few_bits: int

    def at(self, factors: Ints) -> Floats:
        if self.factor.top < len(factors):
            every = {self.factor: np.arange(self.factor.top + 1)}
            found = evaluate([self.node], every)[self.node].take(factors)
        else:
            found = evaluate([self.node], {self.factor: factors})[self.node]
        return found / 2.0**self.bits


@dataclass(frozen=True, eq=False)
class _Defaults(Generation):
    grading: Grading
    chances: Sequence[_Chance]

    def follow(self, inputs: Mapping[Node, Ints], normals: Floats, keys: Ints) -> Ints:
        grading, loans = self.grading, self.grading.loans
        factors = evaluate(list({chance.factor for chance in self.chances}), inputs)
        total, pooled = np.zeros(len(keys)), np.zeros((MOMENTS, len(keys)))
        for number, chance in enumerate(self.chances):
            chances = chance.at(np.broadcast_to(factors[chance.factor], keys.shape))
            for loan in np.flatnonzero(grading.numbers[:LARGE_LOANS] == number).tolist():
                total += grading.weights[loan] * (loans.fortunes(keys, loan) < chances)
            sums = grading.pool_sums[number : number + 1]
            if sums.any():
                dither = uniforms(keys, POOL_STREAMS + LARGE_LOANS + number)
                rounded = np.floor(chances * 2.0**chance.few_bits + dither) / 2.0**chance.few_bits
                pooled += moments(rounded[None], sums)
        if loans.pool:
            total += draw_pool(pooled, keys) / grading.unit
        return nearest_integers(total, self.output.node.top)


def draw_defaults(
    name: str, loans: Loans, latents: Sequence[Fixed], accuracy: Accuracy, cost: CostModel
) -> Generation:
    """The book's loss. Grading, look-ups and the random rounding each get half of the noise."""
    # Noise moves a quantile by about its variance over the spread of the loss.
    noise = min(accuracy.noise, math.sqrt(accuracy.bias * loans.sd) or math.inf) / 2
    grading = grade_book(loans, noise, accuracy.bias / 2)
    chances = list(_look_up(name, grading, latents, noise, accuracy.bias / 2, cost))

    rows = []
    for number, (chance, own) in enumerate(zip(chances, members(grading.numbers), strict=True)):
        label = f"{name}_grade_{number + 1}"
        large, small = (
            grading.weights[own[own < LARGE_LOANS]],
            grading.weights[own[own >= LARGE_LOANS]],
        )
        rows += _tallies(f"{label}_large", chance.node, chance.bits, large)
        rows += _tallies(label, _dithered(label, chance), chance.few_bits, small)
    output = Fixed(integers.total(f"{name}_loss", rows, 0), grading.unit, loans.certain)
    return _Defaults(output, grading.unfollowed + loans.pool_error, grading, chances)


def _look_up(
    name: str,
    grading: Grading,
    latents: Sequence[Fixed],
    noise: float,
    bias: float,
    cost: CostModel,
) -> Iterator[_Chance]:
    book = grading.loans.book
    stressed = float(max(book.amounts @ book.chances(STRESS), book.amounts[0]))
    # Chances may be off by the share `fine` on average. Errors that cancel within a piece of the
    # look-up bias it by their square, so they may be as large as `coarse`.
    fine = min(bias / stressed, _ROUGHEST)
    coarse = max(fine, min(math.sqrt(fine), noise / stressed))
    mean_pd = float(book.amounts @ book.pd / book.amounts.sum())
    factors = [
        fixed.linear(f"{name}_factor_{sector + 1}", list(zip(row, latents, strict=True)), 0, fine)
        for sector, row in enumerate(grading.loans.loadings.tolist())
    ]
    counts, amounts = grading.pool_sums[:, :2].T
    for number, grade in enumerate(grading.grades):
        floor = max(fine * min(max(grade.pd, _RAREST * mean_pd), mean_pd), 2.0**-_MOST_BITS)
        bits = few_bits = math.ceil(-math.log2(floor))
        label, factor = f"{name}_grade_{number + 1}_chance", factors[grade.sector]
        error = partial(_allowed, grade, coarse, floor)
        word = fixed.apply(label, factor, grade.chance, error, 2.0**-bits, cost)
        if amounts[number]:
            # Rounding at random to a step adds (amount x step)^2 / 6 to the variance. Bits are
            # fewest when each grade's share of that is its share of the loans.
            step = noise * math.sqrt(6 * counts[number] / counts.sum()) / amounts[number]
            few_bits = min(max(math.ceil(-math.log2(step)), _LEAST_BITS), bits)
        yield _Chance(factor.node, _from_zero(label, word, bits), bits, few_bits)


def _allowed(grade: Grade, share: float, floor: float, factors: Floats) -> Floats:
    """The error of a look-up: a share of the chance of default or of survival, the lesser."""
    chances = grade.chance(factors)
    return np.maximum(share * np.minimum(chances, 1 - chances), floor)


def _from_zero(name: str, word: Fixed, bits: int) -> Node:
    """A probability as an integer from 0 to 2^bits."""
    word = fixed.clamp(name, word, 0, 1)
    rows = [integers.scaled(word.node, round(word.unit * 2**bits))]
    return integers.total(name, rows, round(word.offset * 2**bits))


def _even_bits(name: str, count: int) -> Source:
    return Source(name, (1 << count) - 1, np.ones(1))


def _dithered(name: str, chance: _Chance) -> Node:
    """The chance in `few_bits`, rounded up with the probability that leaves its mean as it is."""
    dropped = chance.bits - chance.few_bits
    if not dropped or not chance.node.top:
        return chance.node
    dither = _even_bits(f"{name}_dither", dropped)
    rows = [integers.scaled(chance.node, 1), integers.scaled(dither, 1)]
    return integers.bits(integers.total(f"{name}_chance", rows, 0), dropped)


def _tallies(name: str, chance: Node, bits: int, weights: Floats) -> list[integers.Row]:
    """For each weight, the number of its loans that default."""
    if not chance.top:
        return []
    rows = []
    distinct, counts = np.unique(weights[weights > 0], return_counts=True)
    for weight, count in zip(map(int, distinct), counts.tolist(), strict=True):
        draws = _even_bits(f"{name}_draws", count * bits)
        rows.append(integers.scaled(Tally(f"{name}_defaults", count, chance, draws), weight))
    return rows
