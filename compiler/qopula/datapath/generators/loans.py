"""A loan book's loss, with every loan's default drawn in the circuit.

Each grade looks up its chance of default from its sector's factor. Each loan compares even bits of
its own with that chance. Loans of one grade and one rounded amount are counted, and the counts are
added up with their amounts as weights.

Even bits are most of the cost. A large loan has as many as its chance has. The small loans of a
grade have few, and the chance is rounded for them at random, by even bits that they share. That
adds a little noise, and leaves the mean of the loss as it was at every value of the factors.

Under a twist (`model/generated/twisting.py`) the look-ups give raised chances. The log likelihood
ratio is one more look-up for each sector, less theta times the number of defaults.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from qopula.datapath import fixed, integers
from qopula.datapath.cost import CostModel
from qopula.datapath.evaluate import evaluate
from qopula.datapath.fixed import Fixed
from qopula.datapath.generators.generation import (
    Accuracy,
    Followed,
    Generation,
    Twisting,
    nearest_integers,
)
from qopula.datapath.generators.grading import STRESS, Grade, Grading, grade_book, members
from qopula.datapath.nodes import Node, Source, Tally
from qopula.model.arrays import Floats, Ints
from qopula.model.generated.book import Book
from qopula.model.generated.keys import uniforms
from qopula.model.generated.loans import LARGE_LOANS, Loans
from qopula.model.generated.pool import MOMENTS, moments
from qopula.model.generated.twisting import log_normaliser, twisted
from qopula.model.marginals.scores import floats

_MOST_BITS = 52
"""A chance is worked out as a float, which has no more."""
_LEAST_BITS = 4
"""With fewer, the rounding of a chance is too lumpy to be judged by its variance."""
_ROUGHEST = 0.25
"""The greatest share of a chance that it may be off by, however much error is allowed."""


@dataclass(frozen=True, eq=False)
class _Chance:
    """A grade's chance: `node`, out of 2^`bits`, from `factor`. Small loans have `few_bits`.

    Its odds are raised by exp(`theta`).
    """

    factor: Node
    node: Node
    bits: int
    few_bits: int
    theta: float

    def at(self, factors: Ints) -> Floats:
        if self.factor.top < len(factors):
            every = {self.factor: np.arange(self.factor.top + 1)}
            found = evaluate([self.node], every)[self.node].take(factors)
        else:
            found = evaluate([self.node], {self.factor: factors})[self.node]
        return found / 2.0**self.bits


@dataclass(frozen=True, eq=False)
class _Defaults(Generation):
    """`thetas` has each class's, and `counts` the number of defaults for each theta but zero."""

    grading: Grading
    chances: Sequence[_Chance]
    thetas: Floats
    counts: Mapping[float, Node]
    ratio: Fixed | None

    @property
    def log_ratio(self) -> Fixed | None:
        return self.ratio

    def follow(self, inputs: Mapping[Node, Ints], normals: Floats, keys: Ints) -> Ints:
        return self.branches(inputs, normals, keys).integers[self.output.node]

    def branches(self, inputs: Mapping[Node, Ints], normals: Floats, keys: Ints) -> Followed:
        """Loans default at the circuit's chances with the twist undone, as near the model's."""
        grading, loans = self.grading, self.grading.loans
        factors = evaluate(list({chance.factor for chance in self.chances}), inputs)
        large, pooled = {}, np.zeros((len(loans.pools), MOMENTS, len(keys)))
        log_ratio = np.zeros(len(keys))
        for number, chance in enumerate(self.chances):
            raised = chance.at(np.broadcast_to(factors[chance.factor], keys.shape))
            if count := np.count_nonzero(grading.numbers[:LARGE_LOANS] == number):
                large[number] = twisted(raised, -chance.theta)
                log_ratio += count * log_normaliser(large[number], chance.theta)
            sums = grading.pool_sums[:, number]
            if sums.any():
                dither = uniforms(keys, loans.streams + number)
                rounded = np.floor(raised * 2.0**chance.few_bits + dither) / 2.0**chance.few_bits
                plain = twisted(rounded, -chance.theta)
                log_ratio += sums[:, 0].sum() * log_normaliser(plain, chance.theta)
                for pool in np.flatnonzero(sums[:, 0]):
                    pooled[pool] += moments(plain[None], sums[pool, None])

        amounts = grading.unit * grading.weights[:LARGE_LOANS]
        chances = [large[number] for number in grading.numbers[:LARGE_LOANS]]
        total = np.zeros(len(keys))
        counts = {theta: np.zeros(len(keys)) for theta in self.thetas}
        for owner, defaults, loss in loans.defaults(amounts, chances, list(pooled), normals, keys):
            total += loss
            counts[self.thetas[owner]] += defaults
        found = {self.output.node: nearest_integers(total / grading.unit, self.output.node.top)}
        for theta, node in self.counts.items():
            log_ratio -= theta * found.setdefault(node, nearest_integers(counts[theta], node.top))
        return Followed(found, log_ratio)


def draw_defaults(
    name: str, loans: Loans, latents: Sequence[Fixed], accuracy: Accuracy, cost: CostModel
) -> Generation:
    """The book's loss. Grading, look-ups and the random rounding each get half of the noise."""
    # Noise moves a quantile by about its variance over the spread of the loss.
    noise = min(accuracy.noise, math.sqrt(accuracy.bias * loans.sd) or math.inf) / 2
    bias, twisting, thetas = accuracy.bias / 2, accuracy.twisting, np.zeros(loans.classes.max() + 1)
    if twisting:
        # With thetas that its word holds exactly, the ratio errs only in its look-ups.
        thetas = twisting.unit * np.rint(twisting.thetas / twisting.unit)
    by_loan = thetas[loans.classes[loans.part_numbers]]
    grading = grade_book(loans, by_loan, noise, bias)
    unit = min(bias / _stressed(loans.book), _ROUGHEST)
    factors = [
        fixed.linear(f"{name}_factor_{sector + 1}", list(zip(row, latents, strict=True)), 0, unit)
        for sector, row in enumerate(loans.loadings.tolist())
    ]
    chances = list(_look_up(name, grading, by_loan, factors, noise, bias, cost))

    rows, twisted_tallies = [], defaultdict(list)
    for number, (chance, own) in enumerate(zip(chances, members(grading.numbers), strict=True)):
        label = f"{name}_grade_{number + 1}"
        large, small = (
            grading.weights[own[own < LARGE_LOANS]],
            grading.weights[own[own >= LARGE_LOANS]],
        )
        for weight, tally in (
            *_tallies(f"{label}_large", chance.node, chance.bits, large),
            *_tallies(label, _dithered(label, chance), chance.few_bits, small),
        ):
            rows.append(integers.scaled(tally, weight))
            if chance.theta:
                twisted_tallies[chance.theta].append(integers.scaled(tally, 1))
    output = Fixed(integers.total(f"{name}_loss", rows, 0), grading.unit, loans.certain)
    counts = {t: integers.total(f"{name}_count", own, 0) for t, own in twisted_tallies.items()}
    ratio = None
    if twisting:
        terms = [(1.0, w) for w in _normalisers(name, grading, chances, factors, twisting, cost)]
        terms += [(-theta, Fixed(node, 1.0, 0.0)) for theta, node in counts.items()]
        ratio = fixed.linear(f"{name}_ratio", terms, 0.0, twisting.unit)
    error = grading.unfollowed + loans.pool_error
    return _Defaults(output, error, grading, chances, thetas, counts, ratio)


def _stressed(book: Book) -> float:
    """The loss under stress, or one default if that is more. Chances err by a share of it."""
    return float(max(book.amounts @ book.chances(STRESS), book.amounts[0]))


def _look_up(
    name: str,
    grading: Grading,
    thetas: Floats,
    factors: Sequence[Fixed],
    noise: float,
    bias: float,
    cost: CostModel,
) -> Iterator[_Chance]:
    loans = grading.loans
    expected = float(loans.book.amounts @ loans.book.chances(STRESS))
    counts, amounts = grading.pool_sums.sum(axis=0)[:, :2].T
    for number, own in enumerate(members(grading.numbers)):
        grade, largest = grading.grades[number], own[0]
        # Chances may be off by the share `fine` on average. Errors that cancel within a piece of
        # the look-up bias it by their square, so they may be as large as `coarse`.
        stressed = max(expected, float(loans.book.amounts[largest]))
        fine = min(bias / stressed, _ROUGHEST)
        coarse = max(fine, min(math.sqrt(fine), noise / stressed))
        # The lowest bit is that share of the grade's own pd, so no pd is too small to count.
        theta = float(thetas[largest])
        floor = max(fine * grade.pd * math.exp(min(theta, 0)), 2.0**-_MOST_BITS)
        bits = few_bits = math.ceil(-math.log2(floor))
        label, factor = f"{name}_grade_{number + 1}_chance", factors[grade.sector]
        raised = partial(_raised, grade, theta)
        error = partial(_allowed, raised, coarse, floor)
        word = fixed.apply(label, factor, raised, error, 2.0**-bits, cost)
        if amounts[number]:
            # Rounding at random to a step adds (amount x step)^2 / 6 to the variance. Bits are
            # fewest when each grade's share of that is its share of the loans.
            step = noise * math.sqrt(6 * counts[number] / counts.sum()) / amounts[number]
            if loans.in_lump[largest]:
                # It also makes two defaults likelier, by (step / chance)^2 / 6 of their chance.
                step = min(step, math.sqrt(fine) * float(twisted(np.array(grade.pd), theta)))
            few_bits = min(max(math.ceil(-math.log2(step)), _LEAST_BITS), bits)
        yield _Chance(factor.node, _from_zero(label, word, bits), bits, few_bits, theta)


def _raised(grade: Grade, theta: float, factors: Floats) -> Floats:
    return twisted(grade.chance(factors), theta)


def _allowed(
    chance: Callable[[Floats], Floats], share: float, floor: float, factors: Floats
) -> Floats:
    """The error of a look-up: a share of the chance of default or of survival, the lesser."""
    chances = chance(factors)
    return np.maximum(share * np.minimum(chances, 1 - chances), floor)


def _normalisers(
    name: str,
    grading: Grading,
    chances: Sequence[_Chance],
    factors: Sequence[Fixed],
    twisting: Twisting,
    cost: CostModel,
) -> Iterator[Fixed]:
    """For each sector, its loans' log likelihood ratio where none of them defaults."""
    sectors = defaultdict(list)
    for grade, chance, count in zip(
        grading.grades, chances, np.bincount(grading.numbers), strict=True
    ):
        if chance.theta:
            sectors[grade.sector].append((grade, chance.theta, count))

    def total(sector: int, points: Floats) -> Floats:
        terms = (n * log_normaliser(g.chance(points), theta) for g, theta, n in sectors[sector])
        return floats(sum(terms))

    for sector in sectors:
        label, error = f"{name}_ratio_{sector + 1}", twisting.noise / math.sqrt(len(sectors))
        error = max(error, twisting.unit)
        yield fixed.apply(
            label, factors[sector], partial(total, sector), error, twisting.unit, cost
        )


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


def _tallies(name: str, chance: Node, bits: int, weights: Floats) -> Iterator[tuple[int, Node]]:
    """Each weight, and the number of its loans that default."""
    if not chance.top:
        return
    distinct, counts = np.unique(weights, return_counts=True)
    for weight, count in zip(map(int, distinct), counts.tolist(), strict=True):
        draws = _even_bits(f"{name}_draws", count * bits)
        yield weight, Tally(f"{name}_defaults", count, chance, draws)
