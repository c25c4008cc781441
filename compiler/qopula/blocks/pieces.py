"""Fits a function of an integer by polynomials on aligned ranges, in fixed point.

On a piece of 2^w integers, t in [0, 1) is the offset from its start over 2^w. Horner's rule runs
on integers: coefficients carry `guard_bits` below the result's unit, t is cut to `fraction_bits`,
and each product is rounded down.
"""

from __future__ import annotations

import math
import sys
from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from numpy.typing import NDArray

from qopula_runtime.errors import InputError

Reals = NDArray[np.float64]
Function = Callable[[Reals], Reals]
DerivativeBound = Callable[[int, int], float]

WIDEST_MEASURED = 20
MOST_PIECES = 4096
_NOISE = 64 * float(np.finfo(np.float64).eps)
"""The allowance, relative to a polynomial's size, for evaluating and fitting it in floats."""


class Piece(NamedTuple):
    start: int
    width: int
    coefficients: tuple[int, ...]
    """Lowest power first, in units of 2^-guard_bits."""


@dataclass(frozen=True)
class PiecewiseFit:
    """Polynomials whose integer values lie in [least, greatest], within `error` of a function."""

    pieces: tuple[Piece, ...]
    guard_bits: int
    fraction_bits: int
    error: float
    least: int
    greatest: int

    def __call__(self, value: int) -> int:
        """Exactly what the circuit computes."""
        piece = self.pieces[bisect_right(self.pieces, value, key=lambda piece: piece.start) - 1]
        return int(_horner(piece, value - piece.start, self.guard_bits, self.fraction_bits))


def fit_pieces(
    function: Function,
    width: int,
    degree: int = 2,
    tolerance: float = 1.0,
    signed: bool = False,
    derivative_bound: DerivativeBound | None = None,
) -> PiecewiseFit:
    """Approximate `function` on all integers of `width` bits by integers, within `tolerance`.

    The error is measured at every integer, unless `derivative_bound(low, high)` bounds the size
    of derivative degree + 1 on a range. Then it is proven by the remainder of Chebyshev
    interpolation, at any width.
    """
    if degree < 0 or not 0.5 < tolerance < math.inf:
        raise InputError(
            "a fit needs a degree of at least 0 and a tolerance above 1/2, the error of rounding "
            "alone; scale the function up for a finer result"
        )
    if derivative_bound is None and width > WIDEST_MEASURED:
        raise InputError(
            f"the error of a fit cannot be measured on {width} bits; use at most "
            f"{WIDEST_MEASURED}, or give a derivative_bound to prove it"
        )
    if width * (degree + 1) >= sys.float_info.max_exp:
        raise InputError(
            f"derivatives of order {degree + 1} on {width} bits are too small for floats; "
            "lower the degree, or drop the value's low bits"
        )
    # Past the final rounding, fitting gets 3/4 of the tolerance, Horner's rule and t 1/8 each.
    slack = tolerance - 0.5
    first = -(1 << width >> 1) if signed else 0
    fits = []
    for fit in _split(function, first, width, degree, 0.75 * slack, derivative_bound):
        fits.append(fit)
        if len(fits) > MOST_PIECES:
            raise InputError(
                f"the function needs over {MOST_PIECES} pieces; raise the degree or the tolerance"
            )
    roundings = 1.5 * degree + 0.5
    guard = max(1, math.ceil(math.log2(8 * roundings / slack)))
    slope = max(float(np.abs(fit.coefficients) @ np.arange(degree + 1)) for fit in fits)
    widest = max(fit.width for fit in fits)
    fraction = min(widest, math.ceil(math.log2(max(1.0, 8 * slope / slack))))
    pieces = []
    for fit in fits:
        scaled = [round(math.ldexp(coefficient, guard)) for coefficient in fit.coefficients]
        scaled[0] += 1 << guard - 1  # so that dropping the guard bits rounds to nearest
        pieces.append(Piece(fit.start, fit.width, tuple(scaled)))
    if derivative_bound is None:
        offsets = [np.arange(1 << piece.width).astype(object) for piece in pieces]
        values = np.concatenate(
            [_horner(*pair, guard, fraction) for pair in zip(pieces, offsets, strict=True)]
        )
        exact = _sample(function, first + np.arange(1 << width, dtype=np.float64))
        error, least, greatest = float(np.abs(values - exact).max()), values.min(), values.max()
    else:
        error = 0.5 + max(fit.error for fit in fits) + math.ldexp(roundings, -guard)
        error += math.ldexp(slope, -fraction) if fraction < widest else 0
        sums = [piece.coefficients for piece in pieces]
        least = min(c[0] + sum(min(0, term) for term in c[1:]) for c in sums) >> guard
        greatest = max(c[0] + sum(max(0, term) for term in c[1:]) for c in sums) >> guard
    return PiecewiseFit(tuple(pieces), guard, fraction, error, least, greatest)


class _Fit(NamedTuple):
    start: int
    width: int
    coefficients: Reals
    error: float


def _split(
    function: Function,
    start: int,
    width: int,
    degree: int,
    allowed: float,
    derivative_bound: DerivativeBound | None,
) -> Iterator[_Fit]:
    """Halve a range until each part's polynomial is close enough."""
    size = 1 << width
    if derivative_bound is None or size <= degree + 1:
        t = np.arange(size) / size
        values = _sample(function, start + t * size)
        # With Chebyshev's weight, least squares comes close to the least greatest error.
        weights = ((t + 0.5 / size) * (1 - t - 0.5 / size)) ** -0.25
        series = Chebyshev.fit(t, values, min(degree, size - 1), domain=[0, 1], w=weights)
        error = float(np.abs(series(t) - values).max())
    else:
        series = Chebyshev.interpolate(
            lambda t: _sample(function, start + t * float(size)), degree, domain=[0, 1]
        )
        error = 2 * derivative_bound(start, start + size) * (size / 4) ** (degree + 1)
        error /= math.factorial(degree + 1)
    coefficients = series.convert(kind=Polynomial).coef.astype(np.float64)
    coefficients = np.pad(coefficients, (0, degree + 1 - len(coefficients)))
    error += _NOISE * float(np.abs(coefficients).sum())
    if derivative_bound is not None:
        # The points themselves are rounded, each by a share of its distance from zero.
        error += _NOISE * abs(start) / size * float(np.abs(coefficients[1:]).sum())
    if error <= allowed:
        yield _Fit(start, width, coefficients, error)
    elif not width:
        raise InputError("the function is too large to fit so closely in floats; scale it down")
    else:
        for half in (start, start + size // 2):
            yield from _split(function, half, width - 1, degree, allowed, derivative_bound)


def _sample(function: Function, points: Reals) -> Reals:
    values = np.broadcast_to(np.asarray(function(points), dtype=np.float64), points.shape)
    if not np.isfinite(values).all():
        point = points[~np.isfinite(values)][0]
        raise InputError(f"the function is not finite at {point:g}; clip it there")
    return values


def _horner(piece: Piece, offset: Any, guard_bits: int, fraction_bits: int) -> Any:
    """The piece's value at an offset: a Python integer, or an array of them."""
    t = offset << fraction_bits >> piece.width
    total = 0
    for coefficient in reversed(piece.coefficients):
        total = coefficient + (total * t >> fraction_bits)
    return total >> guard_bits
