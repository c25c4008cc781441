"""Constructors of integer nodes that size each register and skip gates where none are needed."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from itertools import accumulate, product

import numpy as np

from qopula.datapath.nodes import (
    MACHINE_WIDTH,
    AtLeast,
    Lookup,
    Node,
    Override,
    ParitySum,
    Slice,
    WeightedSum,
    Window,
    check_width,
    word_type,
)
from qopula.model.arrays import Floats, Ints

Row = tuple[Node, tuple[int, ...]]
"""A node and the weight of each of its bits."""

Wire = tuple[Node, int]
"""One bit of a node that has qubits of its own."""


def literal(name: str, value: int) -> Node:
    return WeightedSum(name, value, (), value)


def bits(node: Node, shift: int, width: int | None = None) -> Node:
    """The bits of `node` from `shift` up: all of them, or the lowest `width`."""
    top = node.top >> shift if width is None else min(node.top >> shift, (1 << width) - 1)
    if top == node.top:
        return node
    return Slice(node.name, top, node, shift) if top else literal(node.name, 0)


def wires(node: Node) -> list[Wire]:
    """Where each bit of `node` lives, seen through slices."""
    owner, shift = node, 0
    while isinstance(owner, Slice):
        shift += owner.shift
        owner = owner.operand
    return [(owner, shift + bit) for bit in range(node.width)]


def parities(node: ParitySum) -> dict[tuple[Wire, ...], int]:
    """The weight of each wire, and of the parity of each two, in the node's sum."""
    weights: Counter[tuple[Wire, ...]] = Counter()
    for term, row in node.terms:
        for wire, weight in zip(wires(term), row, strict=False):
            weights[wire,] += weight
    for (i, left), (j, right) in product(enumerate(wires(node.left)), enumerate(wires(node.right))):
        if i + j >= node.cut and left != right:
            pair = (right, left) if (right, left) in weights else (left, right)
            weights[pair] += node.sign << i + j - node.cut
    return {read: weight for read, weight in weights.items() if weight}


def table(name: str, index: Node, starts: Ints, words: Ints) -> Node:
    """A look-up with equal neighbours merged."""
    changes = np.append(True, words[1:] != words[:-1])
    if not changes[1:].any():
        return literal(name, int(words[0]))
    starts = starts[changes].astype(word_type(index.width))
    return Lookup(name, int(words.max()), index, starts, narrowed(words[changes]))


def narrowed(words: Sequence[int] | Ints) -> Ints:
    """The integers as an array, of int64 if they all fit."""
    array = words if isinstance(words, np.ndarray) else np.array(words, dtype=object)
    return array.astype(word_type(max(int(array.max()), -int(array.min())).bit_length()))


def as_words(values: Floats) -> Ints:
    """Whole floats of any size as integers."""
    if np.abs(values).max() < 2.0 ** (MACHINE_WIDTH - 1):
        return values.astype(np.int64)
    return np.array([int(value) for value in values.tolist()], dtype=object)


def rounded_table(name: str, index: Node, starts: Ints, values: Floats) -> tuple[Node, int]:
    """A look-up of the rounded values less the least of them, and that least."""
    check_width(name, np.abs(values).max())
    words = as_words(np.rint(values))
    least = int(words.min())
    return table(name, index, starts, words - least), least


def tables(
    name: str, index: Node, starts: Ints, columns: Sequence[Ints], tops: Sequence[int]
) -> list[Node]:
    """Several columns of words, each up to its top, from one look-up."""
    shifts = [0, *accumulate(top.bit_length() for top in tops)]
    width = shifts.pop()
    kind = word_type(width)
    words = np.zeros(len(starts), dtype=kind)
    for column, shift in zip(columns, shifts, strict=True):
        words |= narrowed(column).astype(kind) << shift
    whole = Lookup(name, (1 << width) - 1, index, starts.astype(word_type(index.width)), words)
    return [
        Slice(name, top, whole, shift) if top else literal(name, 0)
        for top, shift in zip(tops, shifts, strict=True)
    ]


def shifted_up(name: str, node: Node, amount: Node, step: int) -> Node:
    """node * 2^(step * amount)."""
    greatest = node.top << step * amount.top
    for bit in range(amount.width):
        top = min(node.top << (step << bit), greatest)
        node = Window(name, top, node, bits(amount, bit, 1), (0, -step << bit))
    return node


def leading_bits(name: str, node: Node, amount: Node, step: int, length: int) -> Node:
    """The highest `length` bits of a register, once step * amount bits have been shifted out."""
    for bit in reversed(range(amount.width)):
        # The longest shift goes first, and only the bits that later stages can reach are kept.
        width = min(node.width, length + step * ((1 << bit) - 1))
        shifts = node.width - width, node.width - width - (step << bit)
        node = Window(name, (1 << width) - 1, node, bits(amount, bit, 1), shifts)
    return bits(node, node.width - length)


def scaled(node: Node, factor: int) -> Row:
    return node, tuple(factor << bit for bit in range(node.width))


def times(rows: Sequence[Row], factor: int) -> list[Row]:
    return [(node, tuple(factor * weight for weight in weights)) for node, weights in rows]


def without_common_factor(rows: Sequence[Row], constant: int = 0) -> tuple[list[Row], int]:
    """The rows divided by the greatest divisor of their weights and `constant`, and that."""
    factor = math.gcd(constant, *(weight for _, weights in rows for weight in weights)) or 1
    return [(node, tuple(w // factor for w in weights)) for node, weights in rows], factor


def extremes(rows: Sequence[Row]) -> tuple[int, int]:
    """The least and the greatest sum, as each node runs from 0 to its top."""
    least = -sum(_greatest(node.top, [-w for w in weights]) for node, weights in rows)
    return least, sum(_greatest(node.top, weights) for node, weights in rows)


def _greatest(top: int, weights: Sequence[int]) -> int:
    # Over the bits so far: the best sum of any pattern, and of those not above top's own.
    free = bounded = 0
    for bit, weight in enumerate(weights):
        if top >> bit & 1:
            bounded = max(free, bounded + weight)
        free += max(weight, 0)
    return bounded


def total(name: str, rows: Sequence[Row], constant: int, top: int | None = None) -> Node:
    """A sum that is never negative. `top` is given where more is known than the terms' ranges."""
    terms = tuple((node, weights) for node, weights in rows if any(weights))
    least, greatest = extremes(terms)
    check_width(name, max(greatest - least, abs(constant)))
    top = greatest + constant if top is None else top
    if len(terms) == 1 and not constant and terms[0] == scaled(terms[0][0], 1):
        return terms[0][0]
    return WeightedSum(name, top, terms, constant)


def positive_part(
    name: str, rows: Sequence[Row], constant: int, bounds: tuple[int, int] | None = None
) -> Node:
    """max(constant + the sum of the rows, 0). `bounds`, if known, hold the unclipped value."""
    least, greatest = bounds or (bound + constant for bound in extremes(rows))
    if greatest <= 0:
        return literal(name, 0)
    if least >= 0:
        return total(name, rows, constant, greatest)
    # With zero moved to a power of two, the high bit is the sign and the rest is the answer.
    sign = max(greatest, -least - 1).bit_length()
    signed = total(f"{name}_signed", rows, constant + (1 << sign), greatest + (1 << sign))
    return Override(name, greatest, signed, bits(signed, sign), 0, 0)


def at_least(name: str, node: Node, bound: int) -> Node:
    if not 0 < bound <= node.top:
        return literal(name, int(bound <= 0))
    if bound == 1 << (node.width - 1):
        return bits(node, node.width - 1)
    return AtLeast(name, 1, node, bound)
