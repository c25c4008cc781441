"""Evaluates polynomial pieces by Horner's rule, in words as narrow as their errors allow.

One look-up gives a piece's coefficients. Where pieces differ in size, a barrel shifter brings
the position within the piece to the top of its word. Where they differ in the error allowed,
each is evaluated in a unit of its own and shifted back. So the multipliers' width is set by
each piece's rise over its own error, however the function's scale varies.

Every word in a product is centred: w bits with the integer n stand for n - (2^w - 1) / 2.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qopula.datapath import integers
from qopula.datapath.cost import CostModel
from qopula.datapath.nodes import Node, Override, ParitySum
from qopula.datapath.partition import FIT_SHARE, Pieces, halved, substituted
from qopula.model.arrays import Floats, Ints

_MOST_MAGNIFICATION = 24
"""Bits by which a coefficient may grow when its piece fills only part of the position's word."""
_RANGE_POINTS = 33
"""The points at which a piece's polynomial is evaluated to bound its range."""


class Shifter(NamedTuple):
    """A barrel shifter whose stages move by `step` bits, twice that, and so on."""

    stages: int
    step: int

    def amounts(self, wanted: Ints) -> Ints:
        """The shift that comes nearest to each one wanted without passing it."""
        return np.minimum(wanted // self.step, (1 << self.stages) - 1) * self.step

    def selections(self, width: int) -> int:
        """About how many bits its stages select, to shift a word of `width` bits."""
        return self.stages * width + self.step * ((1 << self.stages) - 1)


class Design(NamedTuple):
    """The word lengths for some pieces.

    A piece is evaluated in units of 2^(exponent + its scale), on the lowest `span` bits of the
    index moved up by its shift. `coefficients` are in those terms, `widths` are those of the
    words that are multiplied, outermost first, and the coefficients lose `coarseness` low bits.
    `noise` bounds the arithmetic's error, in the piece's units.
    """

    pieces: Pieces
    shifters: tuple[Shifter, Shifter]
    span: int
    shifts: Ints
    scales: Ints
    coefficients: Floats
    exponent: int
    widths: list[int]
    coarseness: int
    noise: float
    price: float


def design(pieces: Pieces, cost: CostModel) -> Design:
    """A first design, with full shifters, for pieces of which some are not constant."""
    positions, scales = _shifters(pieces)
    first = _sized(pieces, positions[0], scales[0], cost)
    assert first is not None, "a position that fills its word magnifies nothing"
    return first


def tuned(best: Design, top: int, cost: CostModel) -> Design:
    """The design with cheaper shifters and narrower multipliers, where they pay."""
    positions, scales = _shifters(best.pieces)
    for shifter in scales[1:]:
        best = _cheaper(best, _sized(best.pieces, positions[0], shifter, cost))
    for shifter in positions[1:]:
        best = _cheaper(best, _sized(best.pieces, shifter, best.shifters[1], cost))
    return _narrowed(best, top, cost)


def _narrowed(best: Design, top: int, cost: CostModel) -> Design:
    """Halve the pieces that set the multipliers' width, for as long as that pays."""
    while True:
        rises = np.abs(best.coefficients[:, 1:]).sum(axis=1)
        widest = (rises > 2.0 ** (best.widths[0] - 2) - best.noise) & (best.pieces.bits > 1)
        if not (widest & _is_curved(best.pieces)).any():
            return best
        pieces = halved(best.pieces, widest & _is_curved(best.pieces), top)
        trial = _sized(pieces, *best.shifters, cost)
        if trial is None or trial.price >= best.price:
            return best
        best = trial


def _cheaper(best: Design, other: Design | None) -> Design:
    return other if other is not None and other.price < best.price else best


def _is_curved(pieces: Pieces) -> NDArray[np.bool_]:
    return np.asarray(pieces.coefficients[:, 1:].any(axis=1))


def _shifters(pieces: Pieces) -> tuple[list[Shifter], list[Shifter]]:
    """The shifters worth trying on the position and on the result, each with the full one first."""
    curved = _is_curved(pieces)
    sizes, errors = pieces.bits[curved], np.log2(pieces.errors[curved])
    return _shifters_up_to(int(np.ptp(sizes))), _shifters_up_to(int(np.ptp(errors)))


def _shifters_up_to(reach: int) -> list[Shifter]:
    full = reach.bit_length()
    # Each stage saved either doubles the step or halves the reach.
    fewer = [(1, 1), (1, 2), (2, 1), (2, 2), (2, 4)]
    others = [Shifter(full - saved, step) for saved, step in fewer if saved < full]
    return [Shifter(full, 1), *others, *([Shifter(0, 1)] if full else [])]


def _sized(pieces: Pieces, position: Shifter, scale: Shifter, cost: CostModel) -> Design | None:
    curved, degree = _is_curved(pieces), pieces.coefficients.shape[1] - 1
    span, least = int(pieces.bits[curved].max()), float(pieces.errors[curved].min())
    bits = np.where(curved, pieces.bits, span)
    shifts = position.amounts(span - bits)
    spare = span - shifts - bits
    if spare.max() * degree > _MOST_MAGNIFICATION:
        return None
    scales = scale.amounts(np.log2(np.where(curved, pieces.errors / least, 1.0)).astype(np.int64))

    # The position is negated, so that each parity is added and none is subtracted.
    coefficients = pieces.coefficients * 2.0 ** -scales[:, None]
    place = ((pieces.starts >> bits) & ((1 << spare) - 1)).astype(float)
    parts = (2.0**spare).astype(np.float64)
    coefficients = substituted(coefficients, parts - 2 * place - 1, -parts)
    reaches = np.abs(coefficients[:, :0:-1]).cumsum(axis=1).max(axis=0)[::-1].tolist()

    budget = (1 - FIT_SHARE) * least
    exponent = math.floor(math.log2(budget / (2 * degree)))
    while True:
        unit = 2.0**exponent
        widths = [math.ceil(2 * (reach + budget) / unit).bit_length() for reach in reaches]
        # Each row of a product drops under half a unit, and so does each coefficient. The bits
        # cut from the position move the result by under a unit for each degree.
        noise = sum(width + 1 for width in widths) / 2 + degree + (degree + 1) / 2
        if noise * unit <= budget:
            break
        exponent -= 1
    coarseness = int(math.log2(2 * (budget / unit - noise) / degree + 1))

    length = min(span, widths[0] - 1)
    parities = sum(_pairs(width, length) + width - coarseness for width in widths)
    selections = position.selections(length) + scale.selections(widths[0])
    words = sum(widths) - degree * coarseness + widths[0]
    price = (
        cost.additions(parities + bool(scale.stages) * widths[0])
        + cost.selections(selections)
        + cost.entries(len(bits), words)
    )
    sizes = (exponent, widths, coarseness, budget / unit, price)
    return Design(pieces, (position, scale), span, shifts, scales, coefficients / unit, *sizes)


def _pairs(width: int, length: int) -> int:
    """The partial products of a word and a position of `length` bits that reach a whole unit."""
    rows = min(length, width)
    return rows * width - rows * (rows + 1) // 2


def _total_weight(plan: Design, power: int, length: int) -> int:
    """The total weight of the partial products of the word for `power` and the position.

    The highest power's word is its coefficient alone, without the low bits that those lose.
    """
    if power > len(plan.widths):
        return 0
    width = plan.widths[power - 1]
    first = plan.coarseness if power == len(plan.widths) else 0
    rows = range(1, min(length, width) + 1)
    return sum((1 << width) - (1 << max(row, first)) >> row for row in rows)


def build(name: str, index: Node, plan: Design) -> tuple[Node, int]:
    """A node and an integer whose sum is the pieces' function of the index, rounded."""
    pieces, widths = plan.pieces, plan.widths
    curved, length = _is_curved(pieces), min(plan.span, widths[0] - 1)
    # Zeros shifted in below a short position leave it off centre.
    levels = plan.span - plan.shifts
    off_centre = np.where(levels < length, 2.0**-length - 2.0**-levels, 0.0)
    coefficients = substituted(plan.coefficients, off_centre, 1.0)
    # A constant that cannot bear the arithmetic's error bypasses it.
    is_bypassed = ~curved & ((1 - FIT_SHARE) * pieces.errors < plan.noise * 2.0**plan.exponent)

    # From here on the unit is 2^-guard of the result's. Half of that makes the last cut round.
    guard, lift = max(-plan.exponent, 0), max(plan.exponent, 0)
    units = 2.0 ** (plan.scales + lift)
    words, bases, lost = _coefficient_words(coefficients, plan, length)
    intercepts = (coefficients[:, 0] + lost - _total_weight(plan, 1, length) / 2) * units
    intercepts += (2.0**guard - 1) / 2
    constants = np.rint(pieces.coefficients[:, 0]) * 2.0**guard
    intercepts, base = _rebased(np.where(is_bypassed, constants, intercepts))
    lows, highs = _ranges(pieces, np.where(is_bypassed, 0.0, plan.noise * units / 2.0**guard))
    least, most = math.floor(lows.min() + 0.5), math.floor(highs.max() + 0.5)

    steps = [shifter.step for shifter in plan.shifters]
    columns = [
        intercepts,
        plan.shifts // steps[0],
        plan.scales // steps[1],
        1 * is_bypassed,
        *words,
    ]
    # A centred word has all of its bits, even if no piece sets the highest.
    tops = [int(column.max()) for column in columns]
    tops[-1] = (1 << widths[-1] - plan.coarseness) - 1
    intercept, shift, scale, bypass, *factors = integers.tables(
        f"{name}_piece", index, pieces.starts, columns, tops
    )
    low = integers.bits(index, 0, plan.span)
    position = integers.leading_bits(f"{name}_position", low, shift, steps[0], length)

    def stage(label: str, factor: Node, rows: list[integers.Row], constant: int, top: int) -> Node:
        terms = tuple(row for row in rows if row[0].top)
        cut = length - (plan.coarseness if factor is factors[-1] else 0)
        return ParitySum(label, top, factor, position, cut, 1, terms, constant)

    word = factors[-1]
    for k in reversed(range(len(widths) - 1)):
        rows = [integers.scaled(factors[k], 1 << plan.coarseness)]
        word = stage(f"{name}_horner", word, rows, bases[k], (1 << widths[k]) - 1)

    # A polynomial can dip below a function that is never negative, such as an angle.
    is_clipped = least < 0 <= pieces.lows.min()
    bounds = least << guard, (most + 1 << guard) - 1
    constant, top = base - bounds[0], bounds[1] - bounds[0]
    last = [integers.scaled(intercept, 1)]
    if not (scale.top or bypass.top or lift or is_clipped):
        return integers.bits(stage(name, word, last, constant, top), guard), least
    rise = stage(f"{name}_rise", word, [], 0, _total_weight(plan, 1, length))
    if bypass.top:
        rise = Override(f"{name}_rise", rise.top, rise, bypass, 1, 0)
    rise = integers.shifted_up(f"{name}_scaled", rise, scale, steps[1])
    last.append(integers.scaled(rise, 1 << lift))
    if is_clipped:
        return integers.bits(integers.positive_part(name, last, base, bounds), guard), 0
    return integers.bits(integers.total(name, last, constant, top), guard), least


def _coefficient_words(
    coefficients: Floats, plan: Design, length: int
) -> tuple[list[Ints], list[int], Floats]:
    """The table's column and the adder's constant for each power from 1 up.

    The last value is the mean, over each piece, of what rounding took from its polynomial.
    """
    words, bases, lost = [], [], np.zeros(len(coefficients))
    for power, width in enumerate(plan.widths, start=1):
        is_last = power == len(plan.widths)
        middle = 2.0**width - (2.0**plan.coarseness if is_last else 1.0)
        middle = (middle - _total_weight(plan, power + 1, length)) / 2
        wanted = (coefficients[:, power] + middle) / 2.0**plan.coarseness
        column, base = (integers.as_words(np.rint(wanted)), 0) if is_last else _rebased(wanted)
        words.append(column)
        bases.append(base << plan.coarseness)
        if power % 2 == 0:
            lost += (wanted - np.rint(wanted)) * 2.0**plan.coarseness / (power + 1)
    return words, bases, lost


def _rebased(values: Floats) -> tuple[Ints, int]:
    """Rounded values as words, and a base to add to them that has few ones, and so is cheap."""
    words = integers.as_words(np.rint(values)).astype(object)
    least, most = words.min(), words.max()
    if least >= 0 and most.bit_length() == (most - least).bit_length():
        return words, 0
    dropped = max((most - least).bit_length() - 2, 0)
    base = least >> dropped << dropped
    return words - base, base


def _ranges(pieces: Pieces, noise: Floats) -> tuple[Floats, Floats]:
    """Bounds on each piece's result before its last rounding."""
    powers = np.arange(pieces.coefficients.shape[1])
    values = pieces.coefficients @ np.linspace(-1, 1, _RANGE_POINTS) ** powers[:, None]
    # Between two points a curve leaves its chord by at most its curvature times spacing^2 / 8.
    bend = np.abs(pieces.coefficients) @ (powers * (powers - 1)) / (2 * (_RANGE_POINTS - 1) ** 2)
    return values.min(axis=1) - bend - noise, values.max(axis=1) + bend + noise
