"""Products of two registers that leave out the partial products too small to matter."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qopula.blocks.bits import signed_digits
from qopula.datapath import integers
from qopula.datapath.nodes import Node, ParitySum, Product

_CHEAP_DIGITS = 3
"""An origin with more signed digits than this is moved, which costs less than multiplying by it."""


class Scaled(NamedTuple):
    """The number (node - origin) * 2^exponent."""

    node: Node
    origin: int = 0
    exponent: int = 0


def truncated(
    name: str, left: Scaled, right: Scaled, error: float, keeps_zero: bool
) -> tuple[Scaled, float]:
    """The product of two numbers of exponent 0 to within `error`, and the mean of what it lacks.

    With `keeps_zero` that mean is given as 0, so that an operand with origin 0 gives exactly 0.
    """
    is_square = integers.wires(left.node) == integers.wires(right.node)
    is_square &= left.origin == right.origin
    left = _with_cheap_origin(f"{name}_left", left, right.node)
    right = left if is_square else _with_cheap_origin(f"{name}_right", right, left.node)
    a, b = left.node, right.node
    cut = dropped = 0
    while cut < a.width + b.width - 2:
        column = min(cut + 1, a.width, b.width, a.width + b.width - 1 - cut) << cut
        if dropped + column > error:
            break
        cut, dropped = cut + 1, dropped + column
    if not cut and not (left.origin or right.origin):
        return Scaled(Product(name, a.top * b.top, a, b)), 0.0

    # 2 x y = x + y - (x XOR y) for bits, so the sum is in units of 2^(cut - 1).
    def row(own: Node, other: Node, origin: int) -> integers.Row:
        weights = []
        for bit in range(own.width):
            partners = max((1 << other.width) - (1 << max(cut - bit, 0)), 0)
            weights.append((partners << bit >> cut) - ((origin << bit + 2 >> cut) + 1 >> 1))
        return own, tuple(weights)

    rows = row(a, b, right.origin), row(b, a, left.origin)
    corners = [
        x * y for x in (-left.origin, a.top - left.origin)
        for y in (-right.origin, b.top - right.origin)
    ]  # fmt: skip
    least, most = min(corners), max(corners)
    if left.origin or right.origin:
        # Rounding moves each bit's weight by at most half a unit.
        slack = (a.width + b.width << cut >> 2) + 1 if cut else 0
        least, most = least - dropped - slack, most + slack
    both = left.origin * right.origin
    bottom, top = 2 * (least - both) >> cut, -(-2 * (most - both) >> cut)
    node = ParitySum(name, top - bottom, a, b, cut, -1, rows, -bottom)
    if not cut:
        return Scaled(integers.bits(node, 1), -both - bottom // 2), 0.0
    origin, rest = divmod(-2 * both, 1 << cut)
    return Scaled(node, origin - bottom, cut - 1), (0.0 if keeps_zero else dropped / 4) - rest / 2


def _with_cheap_origin(name: str, x: Scaled, other: Node) -> Scaled:
    width = x.node.width
    if len(signed_digits(x.origin, width + 1)) <= _CHEAP_DIGITS or other.width <= _CHEAP_DIGITS:
        return x
    origin = 1 << x.origin.bit_length()
    return Scaled(integers.total(name, [integers.scaled(x.node, 1)], origin - x.origin), origin)


def floating(name: str, left: Node, right: Node, relative: float) -> Scaled:
    """The product of two registers to within `relative` of itself, from their leading bits."""
    # Each mantissa loses under a quarter of `relative`, and their product under half.
    digits = math.ceil(-math.log2(relative)) + 3
    a, a_scale, a_exponent = _normalised(f"{name}_left", left, digits)
    b, b_scale, b_exponent = (
        (a, a_scale, a_exponent) if right is left else _normalised(f"{name}_right", right, digits)
    )
    error = relative * 2.0 ** (a.width + b.width - 3)
    mantissa, _ = truncated(name, Scaled(a), Scaled(b), error, keeps_zero=True)
    rows = [integers.scaled(a_scale, 1), integers.scaled(b_scale, 1)]
    scale = integers.total(f"{name}_exponent", rows, 0)
    node = integers.shifted_up(f"{name}_scaled", mantissa.node, scale, 1)
    return Scaled(node, 0, mantissa.exponent + a_exponent + b_exponent)


def _normalised(name: str, node: Node, digits: int) -> tuple[Node, Node, int]:
    """m, s and e such that the register is about m * 2^(s + e), with m's high bit set or m 0."""
    length = min(digits, node.width)
    starts = integers.narrowed([0, *(1 << bit for bit in range(1, node.width))])
    scales = np.arange(node.width)
    columns, tops = [scales, scales[::-1]], [node.width - 1] * 2
    scale, shift = integers.tables(f"{name}_exponent", node, starts, columns, tops)
    return integers.leading_bits(f"{name}_mantissa", node, shift, 1, length), scale, 1 - length
