"""A function of one register, as constants or lines on aligned power-of-two ranges."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qopula.datapath import integers
from qopula.datapath.cost import CostModel
from qopula.datapath.evaluate import ordered
from qopula.datapath.nodes import MAX_WIDTH, Node, Product, check_width
from qopula.model.arrays import Floats, Ints
from qopula_runtime.errors import InputError

Curve = Callable[[Ints], Floats]

MOST_PIECES = 2**17
_PROBES = 2**14
"""Points that each level of the partition is checked on, at the least."""
_SAMPLES = 32
"""Points that each piece is checked on, at the least."""
_FEW_PIECES = 24
"""No multiplier is cheaper than a table this short."""
_LEAST_CX_A_PIECE = 3
_EXACT_FLOATS = 2.0**50
_FIT_SHARE = 0.55
"""The share of a line's error that goes to its fit. Word lengths take the rest."""


class _Pieces(NamedTuple):
    """Each piece's start and size, its fit's mean and slope, and its least value and error."""

    starts: Ints
    sizes: Ints
    means: Floats
    slopes: Floats
    lows: Floats
    errors: Floats


def approximate(
    name: str, index: Node, function: Curve, allowed: Curve, cost: CostModel
) -> tuple[Node, int]:
    """A node and an integer, whose sum is within allowed + 1/2 of `function` of the index."""
    flat = _partition(index, function, allowed, 0.0, _FEW_PIECES)
    if flat is not None:
        return _constants(name, index, flat)
    candidates: list[tuple[Node, int]] = []
    most, steepest = MOST_PIECES, math.inf
    # A few steep pieces widen the whole multiplier, so try again with the slope capped.
    while steepest and (pieces := _partition(index, function, allowed, steepest, most)):
        if lines := _lines(name, index, pieces):
            if candidates and _cost(lines[0], index, cost) >= _cost(candidates[-1][0], index, cost):
                break
            candidates.append(lines)
            most = min(MOST_PIECES, int(_cost(lines[0], index, cost) / _LEAST_CX_A_PIECE))
        slopes = np.abs(pieces.slopes)
        steepest = min(float(np.quantile(slopes, 0.97, method="lower")), slopes.max() / 4)
    flat = _partition(index, function, allowed, 0.0, most)
    if flat is not None:
        candidates.append(_constants(name, index, flat))
    if not candidates:
        raise InputError(
            f"{name} would need a table of more than {MOST_PIECES:,} pieces: it varies too fast "
            "for the precision asked. Raise `tolerance`, or bound it with `min` and `max`."
        )
    return min(candidates, key=lambda candidate: _cost(candidate[0], index, cost))


def _cost(node: Node, index: Node, cost: CostModel) -> float:
    return sum(cost.node(part) for part in ordered(node) if part.serial > index.serial)


def _partition(
    index: Node, function: Curve, allowed: Curve, steepest: float, most: int
) -> _Pieces | None:
    """Halve ranges until a line no steeper than `steepest` fits each, in at most `most` pieces."""
    found: list[_Pieces] = []
    starts = np.zeros(1, dtype=np.int64)
    for level in range(index.width + 1):
        size = 1 << (index.width - level)
        if len(starts) + sum(len(pieces.starts) for pieces in found) > most:
            return None
        sizes = np.minimum(size, index.top + 1 - starts)
        count = min(size, max(_SAMPLES, _PROBES >> level))
        inner = (np.outer(sizes, np.arange(count) + 0.5) / count).astype(np.int64)
        offsets = np.column_stack([inner, np.zeros_like(sizes), sizes - 1])
        points = (starts[:, None] + offsets).ravel()
        values, errors = (curve(points).reshape(offsets.shape) for curve in (function, allowed))

        # The two ends are checked, but stay out of the fit, which they would bias.
        means, slopes = values[:, :count].mean(axis=1), np.zeros(len(starts))
        middles = inner.mean(axis=1)
        centred = offsets - middles[:, None]
        residuals = values - means[:, None]
        if steepest:
            spread = (centred[:, :count] ** 2).sum(axis=1)
            slopes = (centred * residuals)[:, :count].sum(axis=1) / np.maximum(spread, 0.25)
            slopes = np.clip(slopes, -steepest, steepest)
            residuals -= slopes[:, None] * centred
            means += slopes * ((sizes - 1) / 2 - middles)
        share = (_FIT_SHARE if steepest else 1.0) * (1.0 if count == size else 0.9)
        fits = (np.abs(residuals) <= share * errors).all(axis=1) | (sizes == 1)
        if not steepest:
            fits |= np.rint(values.min(axis=1)) == np.rint(values.max(axis=1))
        columns = [starts, sizes, means, slopes, values.min(axis=1), errors.min(axis=1)]
        found.append(_Pieces(*(column[fits] for column in columns)))
        starts = np.concatenate([starts[~fits], starts[~fits] + size // 2])
        starts = starts[starts <= index.top]
        if not len(starts):
            break
    columns = [np.concatenate(column) for column in zip(*found, strict=True)]
    order = np.argsort(columns[0])
    return _Pieces(*(column[order] for column in columns))


def _constants(name: str, index: Node, pieces: _Pieces) -> tuple[Node, int]:
    steps = np.rint(pieces.means)
    check_width(name, np.ptp(steps))
    words = (steps - steps.min()).astype(np.int64)
    return integers.table(name, index, pieces.starts, words), int(steps.min())


def _floor_log2(value: float) -> int:
    return math.frexp(value)[1] - 1


def _lines(name: str, index: Node, pieces: _Pieces) -> tuple[Node, int] | None:
    """intercept + slope * position, with position the bits that vary within the longest piece.

    None where the words would be too wide, or there is no slope to speak of.
    """
    starts, sizes, means, slopes, lows, errors = pieces
    steep = slopes != 0
    if not steep.any() or errors.min() < 2.0**-12:
        return None
    # Of the error left by the fit: 1/8 to the position, 1/8 to the slope, and 3/16 to the sum.
    span = int(sizes[steep].max() - 1).bit_length()
    dropped = -math.ceil(math.log2(4 * (np.abs(slopes[steep]) / errors[steep]).max() + 1e-300))
    dropped = min(max(dropped, 0), span - 1)
    guard = max(0, -_floor_log2(errors.min() / 8))
    fraction = max(0, -_floor_log2((errors / sizes)[steep].min() / 2) - dropped - guard)
    scale = 2.0 ** (dropped + guard + fraction)
    sign = -1 if slopes.max() <= 0 else 1
    gradients = np.rint(sign * slopes * scale)
    # A power of two makes the slopes unsigned, and takes one shifted subtraction to undo.
    bias = 1 << int(-gradients.min() - 1).bit_length() if gradients.min() < 0 else 0
    position = integers.bits(index, dropped, span - dropped)
    greatest = gradients.max() + bias + 1
    if greatest >= _EXACT_FLOATS or greatest * (position.top + 1) >= 2.0 ** (MAX_WIDTH - 1):
        return None

    # All below is in units of 2^-guard. The last half unit makes the final cut a rounding.
    rates = sign * gradients / 2.0**fraction
    first = (starts % (1 << span)) >> dropped
    last = ((starts + sizes - 1) % (1 << span)) >> dropped
    middle = (starts % (1 << span) + (sizes - 1) / 2 - (2.0**dropped - 1) / 2) / 2.0**dropped
    intercepts = means * 2.0**guard - rates * np.clip(middle, first, last) + (2.0**guard - 1) / 2
    cut = (1 - 2.0**-fraction) / 2
    cut_bias = (1 - min(bias / 2.0**fraction, 1.0)) / 2 if bias else 0.0
    intercepts = np.rint(intercepts + sign * (cut - cut_bias))
    ends = np.concatenate([intercepts + rates * first, intercepts + rates * last])
    if max(np.abs(intercepts).max(), np.abs(ends).max()) >= _EXACT_FLOATS:
        return None
    least, most = math.floor(ends.min() - 1) >> guard, math.ceil(ends.max() + 1)

    base = int(intercepts.min())
    intercept, slope = _tables(name, index, starts, intercepts - base, gradients + bias)
    rise = Product(f"{name}_rise", slope.top * position.top, slope, position)
    rows = [
        integers.scaled(intercept, 1),
        integers.scaled(integers.bits(rise, fraction), sign),
        (position, tuple(-sign * (bias << bit >> fraction) for bit in range(position.width))),
    ]
    if least < 0 <= lows.min():
        # A line can dip below a function that is never negative, such as an angle.
        node = integers.positive_part(name, rows, base, (least << guard, most))
        return integers.bits(node, guard), 0
    node = integers.total(name, rows, base - (least << guard), most - (least << guard))
    return integers.bits(node, guard), least


def _tables(name: str, index: Node, starts: Ints, low: Floats, high: Floats) -> tuple[Node, Node]:
    """Two columns of words, from one look-up where they fit one register."""
    lows, highs = low.astype(np.int64), high.astype(np.int64)
    split = int(lows.max()).bit_length()
    if split + int(highs.max()).bit_length() > MAX_WIDTH:
        return (
            integers.table(f"{name}_intercept", index, starts, lows),
            integers.table(f"{name}_slope", index, starts, highs),
        )
    both = integers.table(f"{name}_line", index, starts, lows | highs << split)
    return integers.bits(both, 0, split), integers.bits(both, split)
