"""Turns columns of digits into the nearest floating-point numbers, as `float` would."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from qopula.model.arrays import Floats

Digits = NDArray[np.uint8]

# A whole number of this many digits, and a power of ten up to it, are exact in a double. Their
# quotient is then rounded once, and so correctly.
_DOUBLE_DIGITS = 15
# The same for a long double, on the processors where that has 64 bits or more of precision.
_LONG_DIGITS = 19 if np.finfo(np.longdouble).nmant in (63, 112) else 0


def to_floats(digits: Digits, places: int, exponents: Digits | None = None) -> Floats:
    """Each row of ASCII digits, over 10^places, and times ten to the row of `exponents`."""
    size = max(digits.shape[1], places)
    if exponents is not None or size > max(_DOUBLE_DIGITS, _LONG_DIGITS):
        return _parsed(digits, places, exponents)
    whole = np.zeros(len(digits), dtype=np.uint64)
    for column in digits.T:
        whole *= np.uint64(10)
        whole += column - np.uint8(ord("0"))
    if size <= _DOUBLE_DIGITS:
        return whole / float(10**places)
    precise = whole.astype(np.longdouble) / np.longdouble(np.uint64(10**places))
    values = precise.astype(np.float64)
    # Rounding twice can go wrong only where the first result lies halfway between two doubles.
    off = (precise - values).astype(np.float64)
    halfway = (off != 0) & ((values + 2 * off) - values == 2 * off)
    values[halfway] = _parsed(digits[halfway], places, None)
    return values


def _parsed(digits: Digits, places: int, exponents: Digits | None) -> Floats:
    def constant(text: bytes) -> Digits:
        return np.tile(np.frombuffer(text, np.uint8), (len(digits), 1))

    point = max(digits.shape[1] - places, 0)
    zeros = b"0" * max(places - digits.shape[1], 0)
    parts = [digits[:, :point], constant(b"." + zeros), digits[:, point:]]
    if exponents is not None:
        parts += [constant(b"e"), exponents]
    text = np.ascontiguousarray(np.hstack(parts))
    with np.errstate(over="ignore", under="ignore"):
        return text.view(f"S{text.shape[1]}").ravel().astype(np.float64)
