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

import numpy as np

from qopula.datapath import fixed, integers
from qopula.datapath.cost import CostModel
from qopula.datapath.evaluate import evaluate
from qopula.datapath.fixed import Fixed
from qopula.datapath.generators.generation import Accuracy, Generation, nearest_integers
from qopula.datapath.generators.grading import STRESS, Grading, grade
from qopula.datapath.nodes import Node, Source, Tally
from qopula.model.arrays import Floats, Ints
from qopula.model.generated.book import Book
from qopula.model.generated.keys import uniforms
from qopula.model.generated.loans import LARGE_LOANS, Loans
from qopula.model.generated.pool import MOMENTS, POOL_STREAMS, draw_pool, moments

_MOST_BITS = 52
"""A chance is worked out as a float, which has no more."""
_LEAST_BITS = 4
_RAREST = 1 / 64
"""A chance is resolved relative to its grade's pd, down to this share of the book's mean pd."""


@dataclass(frozen=True, eq=False)
class _Grade:
    """`chance`, out of 2^`bits`, is a function of `factor`. Small loans have `few_bits` each."""

    factor: Node
    chance: Node
    bits: int
    few_bits: int

    def chances(self, factors: Ints) -> Ints:
        if self.factor.top < len(factors):
            every = {self.factor: np.arange(self.factor.top + 1)}
            return evaluate([self.chance], every)[self.chance].take(factors)
        return evaluate([self.chance], {self.factor: factors})[self.chance]


@dataclass(frozen=True, eq=False)
class _Defaults(Generation):
    grading: Grading
    grades: Sequence[_Grade]

    def follow(self, inputs: Mapping[Node, Ints], normals: Floats, keys: Ints) -> Ints:
        grading, loans = self.grading, self.grading.loans
        factors = evaluate(list({own.factor for own in self.grades}), inputs)
        total, pooled = np.zeros(len(keys)), np.zeros((MOMENTS, len(keys)))
        for number, own in enumerate(self.grades):
            chances = own.chances(np.broadcast_to(factors[own.factor], keys.shape)) / 2.0**own.bits
            for loan in np.flatnonzero(grading.grades[:LARGE_LOANS] == number).tolist():
                total += grading.weights[loan] * (loans.fortunes(keys, loan) < chances)
            sums = grading.pool_sums[number : number + 1]
            if sums.any():
                dither = uniforms(keys, POOL_STREAMS + LARGE_LOANS + number)
                rounded = np.floor(chances * 2.0**own.few_bits + dither) / 2.0**own.few_bits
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
    grading = grade(loans, noise, accuracy.bias / 2)
    grades = list(_look_up(name, grading, latents, noise, accuracy.bias / 2, cost))

    weights, rows = grading.weights, []
    is_large = np.arange(len(weights)) < LARGE_LOANS
    by_grade = np.argsort(grading.grades, kind="stable")
    members = np.split(by_grade, np.cumsum(np.bincount(grading.grades))[:-1])
    for number, (own, loan) in enumerate(zip(grades, members, strict=True)):
        label, large, small = (
            f"{name}_grade_{number + 1}",
            loan[is_large[loan]],
            loan[~is_large[loan]],
        )
        rows += _tallies(f"{label}_large", own.chance, own.bits, weights[large])
        if len(small):
            rows += _tallies(label, _dithered(label, own), own.few_bits, weights[small])
    output = Fixed(integers.total(name, rows, 0), grading.unit, loans.certain)
    return _Defaults(output, grading.unfollowed + loans.pool_error, grading, grades)


def _look_up(
    name: str,
    grading: Grading,
    latents: Sequence[Fixed],
    noise: float,
    bias: float,
    cost: CostModel,
) -> Iterator[_Grade]:
    loans, merged = grading.loans, grading.merged
    exposed = float(merged.amounts.sum())
    stressed = max(float(merged.amounts @ merged.chances(STRESS)), loans.book.amounts[0])
    # Chances may be off by the share `fine` on average. Errors that cancel within a piece of the
    # look-up bias it by their square, so they may be as large as `coarse`.
    fine = min(bias / stressed, 0.25)
    coarse = max(fine, min(math.sqrt(fine), noise / stressed))
    mean_pd = float(merged.amounts @ merged.pd) / exposed
    factors = [
        _factor(f"{name}_factor_{sector + 1}", row, latents, fine)
        for sector, row in enumerate(loans.loadings)
    ]
    counts, amounts = grading.pool_sums[:, :2].T
    for number in range(len(merged)):
        own, factor = merged[number : number + 1], factors[merged.sectors[number]]
        floor = fine * float(np.clip(own.pd[0], _RAREST * mean_pd, mean_pd))
        bits = min(math.ceil(-math.log2(floor or 2.0**-_MOST_BITS)), _MOST_BITS)

        def error(values: Floats, own: Book = own, floor: float = floor) -> Floats:
            chances = own.chances(values)
            return np.maximum(coarse * np.minimum(chances, 1 - chances), floor)

        label = f"{name}_chance_{number + 1}"
        word = fixed.apply(label, factor, own.chances, error, 2.0**-bits, cost)
        word = fixed.clamp(f"{label}_held", word, 0, 1)
        rows = [integers.scaled(word.node, round(word.unit * 2**bits))]
        chance = integers.total(f"{label}_whole", rows, round(word.offset * 2**bits))

        few_bits = bits
        if amounts[number]:
            # Rounding at random to a step adds (amount x step)^2 / 6 to the variance. Bits are
            # fewest when each grade's share of that is its share of the loans.
            step = noise * math.sqrt(6 * counts[number] / counts.sum()) / amounts[number]
            few_bits = min(max(math.ceil(-math.log2(step)), _LEAST_BITS), bits)
        yield _Grade(factor.node, chance, bits, few_bits)


def _factor(name: str, loadings: Floats, latents: Sequence[Fixed], unit: float) -> Fixed:
    return fixed.linear(name, list(zip(loadings.tolist(), latents, strict=True)), 0.0, unit)


def _even_bits(name: str, count: int) -> Source:
    return Source(name, (1 << count) - 1, np.ones(1))


def _dithered(name: str, own: _Grade) -> Node:
    """The chance in `few_bits`, rounded up with the probability that leaves its mean as it is."""
    dropped = own.bits - own.few_bits
    if not dropped or not own.chance.top:
        return own.chance
    rows = [
        integers.scaled(node, 1) for node in (own.chance, _even_bits(f"{name}_dither", dropped))
    ]
    return integers.bits(integers.total(f"{name}_dithered", rows, 0), dropped)


def _tallies(name: str, chance: Node, bits: int, weights: Floats) -> list[integers.Row]:
    """For each weight, the number of its loans that default."""
    if not chance.top:
        return []
    rows = []
    distinct, counts = np.unique(weights[weights > 0], return_counts=True)
    for weight, count in zip(map(int, distinct), counts.tolist(), strict=True):
        draws = _even_bits(f"{name}_draws_{weight}", count * bits)
        rows.append(integers.scaled(Tally(f"{name}_defaults", count, chance, draws), weight))
    return rows
