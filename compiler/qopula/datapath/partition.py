"""Cuts a register's range into aligned pieces, on each of which a polynomial fits a function.

One pass halves the ranges for every degree at once, so each point is evaluated only once. Fits
are by least squares, which leaves each piece's error with a mean of zero.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qopula.datapath.nodes import word_type
from qopula.model.arrays import Floats, Ints

MOST_PIECES = 2**17
FIT_SHARE = 0.5
"""The share of a polynomial's error that goes to its fit. Word lengths take the rest."""

_MOST_DEGREE = 6
"""Even at the precision of floats, a further multiplier costs more than the pieces it saves."""
_SPARE_PIECES = 512
"""No multiplier costs more than this many pieces, so a degree this far behind is given up."""
_GRID_BITS = 12
"""A register this narrow is checked at every point. A wider one is searched for atoms on a grid
this fine."""
_GRID_STRIDE = 32
"""One grid point in so many is checked besides, for bumps between a long range's samples."""
_FOCUS_STRIDE = 6
"""A pole stands out for more octaves than this, even where it is cut off."""
_GAUSS_POINTS = 24
_UP_TO = np.tri(_MOST_DEGREE + 1)
"""Row d picks the terms up to degree d."""
_SAMPLED_SHARE = 0.9
"""The share of the error that samples may show, as points between them may err a little more."""
_LEAST_ERROR = 2.0**-12
"""Where less error than this is allowed, only a constant will do."""
_FLOAT_ERROR = 2.0**-44
"""The relative error below which a fit would chase the rounding of floats."""


class Target(NamedTuple):
    """A function of a register's integers, with the error allowed at each, in the result's units.

    `focus` is where, besides the two ends, the function may have a pole.
    """

    at: Callable[[Ints], tuple[Floats, Floats]]
    focus: int


class Pieces(NamedTuple):
    """Ascending pieces, each of 2^bits integers from its start, with a row of coefficients.

    The polynomial's variable runs over the midpoints of 2^bits equal parts of [-1, 1]. `errors`
    is the least error allowed on a piece, and `lows` the function's least value there.
    """

    starts: Ints
    bits: Ints
    coefficients: Floats
    errors: Floats
    lows: Floats


class _Rule(NamedTuple):
    """Where a range is sampled, and the polynomials that are orthonormal on it, one a row."""

    offsets: Ints
    weights: Floats
    basis: Floats
    monomials: Floats
    is_whole: bool


class _Witnesses(NamedTuple):
    """Ascending points that every piece around them must fit, wherever its own samples fall."""

    points: Ints
    values: Floats
    errors: Floats

    def within(self, starts: Ints, bits: int) -> _Witnesses | None:
        """Those that lie in one of the ranges of 2^bits integers, if any do."""
        firsts = self.points >> bits << bits
        inside = starts.take(np.searchsorted(starts, firsts), mode="clip") == firsts
        return _Witnesses(*(column[inside] for column in self)) if inside.any() else None


class _Fits(NamedTuple):
    """Ranges of one size. `accepted` and the middle axis of `coefficients` run over degrees."""

    pieces: Pieces
    accepted: NDArray[np.bool_]


def partitions(top: int, target: Target) -> dict[int, Pieces]:
    """The pieces from 0 to `top` for each degree that might be the cheapest."""
    width = top.bit_length()
    kind = word_type(width + 1)
    is_narrow = width <= _GRID_BITS
    whole = _sample(target, np.arange(top + 1)) if is_narrow else None
    witnesses = None if is_narrow else _witnesses(top, target)

    found: list[_Fits] = []
    starts = np.zeros(1, dtype=kind)
    active = np.ones((1, _MOST_DEGREE + 1), dtype=bool)
    is_wanted, counts = active[0].copy(), active.sum(axis=0)
    for bits in range(width, -1, -1):
        size = 1 << bits
        rest = min(int(top + 1 - starts[-1]), size)
        full = len(starts) - (rest < size)
        # A last range that is no more than half full is left to its lower half.
        groups = [(slice(0, full), size), (slice(full, len(starts) * (2 * rest > size)), rest)]
        for rows, length in groups:
            if len(first := starts[rows]):
                rule = _rule(length, bits, is_narrow or length <= 2 * _GAUSS_POINTS)
                points = first[:, None] + rule.offsets
                values, errors = (
                    (row[points] for row in whole) if whole else _sample(target, points)
                )
                inside = witnesses and witnesses.within(first, bits)
                fits = _fit(first, bits, rule, values, errors, inside)
                found.append(fits._replace(accepted=fits.accepted & active[rows]))
                active[rows] &= ~fits.accepted
        counts += active.sum(axis=0)
        fewest_above = np.minimum.accumulate(np.where(is_wanted, counts, MOST_PIECES)[::-1])[::-1]
        is_wanted &= counts <= np.minimum(2 * fewest_above + _SPARE_PIECES, MOST_PIECES)
        active &= is_wanted
        kept = active.any(axis=1)
        if not kept.any():
            break
        witnesses = witnesses and witnesses.within(starts[kept], bits)
        starts = (starts[kept, None] + np.array([0, size // 2], dtype=kind)).ravel()
        starts, active = starts[starts <= top], active[kept].repeat(2, axis=0)[starts <= top]
    return _by_degree(found, np.flatnonzero(is_wanted).tolist())


def _witnesses(top: int, target: Target) -> _Witnesses:
    """Evenly spaced points, more that close in on the focus, and the ends of atoms."""
    width = top.bit_length()
    kind, spacing = word_type(width + 1), width - _GRID_BITS
    grid = np.arange((top >> spacing) + 1).astype(kind) << spacing
    gaps = np.array([1 << bit for bit in range(0, spacing, _FOCUS_STRIDE)], dtype=kind)
    near = np.concatenate([target.focus - gaps, target.focus + gaps])
    points = np.concatenate([grid, near[(near >= 0) & (near <= top)]])
    values, errors = _sample(target, points)
    is_kept = np.arange(len(points)) >= len(grid)
    is_kept[::_GRID_STRIDE] = True
    is_exact = errors < _LEAST_ERROR
    is_kept |= is_exact & ~(np.roll(is_exact, 1) & np.roll(is_exact, -1))
    kept = np.flatnonzero(is_kept)[np.argsort(points[is_kept])]
    return _Witnesses(points[kept], values[kept], errors[kept])


def _sample(target: Target, points: Ints) -> tuple[Floats, Floats]:
    values, errors = target.at(points.ravel())
    errors = np.where(errors > 0, np.maximum(errors, _FLOAT_ERROR * np.abs(values)), 0.0)
    return values.reshape(points.shape), errors.reshape(points.shape)


def _variable(offsets: Ints, bits: int, terms: int) -> Floats:
    """The powers of a piece's variable, at offsets from its start."""
    return np.vander((2 * offsets.astype(float) + 1) / 2.0**bits - 1, terms, increasing=True)


@lru_cache(maxsize=1024)
def _rule(length: int, bits: int, is_whole: bool) -> _Rule:
    """The rule for the first `length` of 2^bits integers: all of them, or else Gauss points.

    In that case the two ends are checked, but have no weight in the fit.
    """
    if is_whole:
        offsets, weights = list(range(length)), np.full(length, 1 / length)
    else:
        nodes, weights = _gauss(_GAUSS_POINTS)
        offsets = [int((node + 1) / 2 * length) for node in nodes.tolist()]
        offsets += [0, length - 1]
        weights = np.append(weights / 2, [0.0, 0.0])
    places = np.array(offsets, dtype=word_type(bits + 1))
    terms = min(_MOST_DEGREE + 1, length)
    powers = _variable(places, bits, terms)
    monomials = np.zeros((_MOST_DEGREE + 1, _MOST_DEGREE + 1))
    triangle = np.linalg.qr(np.sqrt(weights)[:, None] * powers, mode="r")
    monomials[:terms, :terms] = np.linalg.inv(triangle).T
    return _Rule(places, weights, monomials[:, :terms] @ powers.T, monomials, is_whole)


_gauss = lru_cache(np.polynomial.legendre.leggauss)


def _fit(
    starts: Ints,
    bits: int,
    rule: _Rule,
    values: Floats,
    errors: Floats,
    witnesses: _Witnesses | None,
) -> _Fits:
    """Fit each row of samples at every degree."""
    lows, highs, least = values.min(axis=1), values.max(axis=1), errors.min(axis=1)
    residuals = values - lows[:, None]
    terms = (residuals @ (rule.basis * rule.weights).T)[:, None, :] * _UP_TO
    terms = terms.reshape(-1, len(_UP_TO))
    coefficients = (terms @ rule.monomials).reshape(len(starts), len(_UP_TO), -1)
    coefficients[:, :, 0] += lows[:, None]
    misses = (terms @ rule.basis).reshape(len(starts), len(_UP_TO), -1)
    misses -= residuals[:, None]
    np.abs(misses, out=misses)
    share = 1.0 if rule.is_whole else _SAMPLED_SHARE
    accepted = (misses <= FIT_SHARE * errors[:, None]).all(axis=2)
    is_constant = (misses[:, 0] <= share * errors).all(axis=1)
    if witnesses:
        owners = np.searchsorted(starts, witnesses.points, side="right") - 1
        powers = _variable(witnesses.points - starts[owners], bits, len(_UP_TO))
        fitted = np.einsum("wdk,wk->wd", coefficients[owners], powers)
        misses = np.abs(fitted - witnesses.values[:, None])
        rows, degrees = np.nonzero(misses > FIT_SHARE * witnesses.errors[:, None])
        accepted[owners[rows], degrees] = False
        is_constant[owners[misses[:, 0] > share * witnesses.errors]] = False
        np.minimum.at(lows, owners, witnesses.values)
        np.maximum.at(highs, owners, witnesses.values)
        np.minimum.at(least, owners, witnesses.errors)
    accepted[least < _LEAST_ERROR] = False

    # Where a constant fits, every degree takes it. One that is merely rounded has no error to
    # spare for arithmetic.
    is_rounded = np.rint(lows) == np.rint(highs)
    is_flat = accepted[:, 0] | is_rounded
    coefficients[is_flat] = coefficients[is_flat, :1]
    least[is_rounded & ~accepted[:, 0]] = 0.0
    accepted[:, 0] = is_constant
    accepted[is_flat] = True
    return _Fits(Pieces(starts, np.full(len(starts), bits), coefficients, least, lows), accepted)


def _by_degree(found: list[_Fits], degrees: list[int]) -> dict[int, Pieces]:
    columns = zip(*(fits.pieces for fits in found), strict=True)
    starts, bits, coefficients, errors, lows = map(np.concatenate, columns)
    accepted = np.concatenate([fits.accepted for fits in found])
    chosen = {}
    for degree in degrees:
        rows = np.flatnonzero(accepted[:, degree])
        rows = rows[np.argsort(starts[rows])]
        own = coefficients[rows, degree, : degree + 1]
        chosen[degree] = Pieces(starts[rows], bits[rows], own, errors[rows], lows[rows])
    return chosen


def substituted(coefficients: Floats, shift: Floats, scale: Floats | float) -> Floats:
    """Each row's polynomial p, as the coefficients in t of p(shift + scale * t)."""
    columns = coefficients.T.copy()
    degree = len(columns) - 1
    for first in range(degree):
        for power in range(degree - 1, first - 1, -1):
            columns[power] += shift * columns[power + 1]
    for power in range(1, degree + 1):
        columns[power:] *= scale
    return columns.T


def halved(pieces: Pieces, chosen: NDArray[np.bool_], top: int) -> Pieces:
    """The same function, with each chosen piece cut in two."""
    rows = np.repeat(np.arange(len(chosen)), 1 + chosen)
    is_half, is_upper = chosen[rows], np.append(False, rows[1:] == rows[:-1])
    bits = pieces.bits[rows] - is_half
    starts = pieces.starts[rows] + (is_upper.astype(pieces.starts.dtype) << bits)
    coefficients = substituted(pieces.coefficients[rows], is_upper - is_half / 2, 1 - is_half / 2)
    kept = starts <= top
    errors, lows = pieces.errors[rows[kept]], pieces.lows[rows[kept]]
    return Pieces(starts[kept], bits[kept], coefficients[kept], errors, lows)
