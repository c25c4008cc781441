"""Binary and signed-digit forms of integers."""

from __future__ import annotations

from collections.abc import Iterator


def set_bits(mask: int) -> Iterator[int]:
    """The positions of a non-negative integer's ones, lowest first."""
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest


def signed_digits(weight: int, width: int) -> list[tuple[int, bool]]:
    """The fewest (position, is negative) digits that add up to `weight` modulo 2^width."""
    mask = (1 << width) - 1
    weight &= mask
    # The non-adjacent form is the digit-by-digit difference of 3w/2 and w/2.
    half, three_halves = weight >> 1, weight + (weight >> 1)
    plus, minus = three_halves & ~half & mask, half & ~three_halves & mask
    if weight.bit_count() <= (plus | minus).bit_count():
        plus, minus = weight, 0
    return [(bit, bool(minus >> bit & 1)) for bit in set_bits(plus | minus)]
