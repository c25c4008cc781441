"""Comparisons, and the least and greatest of two registers."""

from __future__ import annotations

from functools import lru_cache

from qopula.blocks.bits import set_bits
from qopula.circuit.block import Block, Op, Qubits
from qopula.circuit.builder import Builder


@lru_cache(maxsize=1024)
def at_least(width: int, bound: int, signed: bool = False) -> Block:
    """Flip out if value >= bound.

    Registers: value, out. At most width - 1 Toffolis (2 width - 3 ccx in the text); the bound's
    trailing zeros cost nothing.
    """
    builder = Builder("at_least")
    value = builder.register("value", width, signed)
    (out,) = builder.register("out", 1)
    sign = 1 << width >> 1 if signed else 0
    bound = int(bound) + sign
    if bound <= 0:
        builder.gate("x", out)
    if not 0 < bound < 1 << width:
        return builder.build()
    # Going up, the verdict so far is ANDed with a bit where the bound has a one, and ORed where
    # it has a zero. An OR is an AND of complements, so `negated` tracks how the verdict is held.
    lowest = next(set_bits(bound))
    verdict, negated = value[lowest], bool(sign >> lowest & 1)
    steps = []
    for bit in range(lowest + 1, width):
        either = not bound >> bit & 1
        if negated != either:
            steps.append(Op("x", (verdict,)))
        if either != bool(sign >> bit & 1):
            steps.append(Op("x", (value[bit],)))
        negated = either
        if bit < width - 1:
            steps.append(Op("and", (verdict, value[bit], *builder.borrow(1))))
            verdict = steps[-1].qubits[-1]
    last = Op("cx", (verdict, out)) if lowest == width - 1 else Op("ccx", (verdict, value[-1], out))
    builder.ops += [*steps, last, *_undone(steps)]
    if negated:
        builder.gate("x", out)
    return builder.build()


@lru_cache(maxsize=256)
def less_than(width: int, signed: bool = False) -> Block:
    """Flip out if left < right.

    Registers: left, right, out. width Toffolis (2 width - 1 ccx in the text).
    """
    builder = Builder("less_than")
    left = builder.register("left", width, signed)
    right = builder.register("right", width, signed)
    (out,) = builder.register("out", 1)
    if not width:
        return builder.build()
    # The verdict is the carry out of (NOT left) + right. Signed order is unsigned order with
    # both top bits complemented.
    steps = [Op("x", (qubit,)) for qubit in (*left[:-1], right[-1] if signed else left[-1])]
    carry: Qubits = ()
    for bit, pair in enumerate(zip(left, right, strict=True)):
        steps += [Op("cx", (source, qubit)) for source in carry for qubit in pair]
        if bit < width - 1:
            (target,) = builder.borrow(1)
            steps.append(Op("and", (*pair, target)))
            steps += [Op("cx", (source, target)) for source in carry]
            carry = (target,)
    last = [Op("ccx", (left[-1], right[-1], out)), *(Op("cx", (source, out)) for source in carry)]
    builder.ops += [*steps, *last, *_undone(steps)]
    return builder.build()


@lru_cache(maxsize=256)
def minimum(width: int, signed: bool = False) -> Block:
    """Set out to min(left, right).

    Registers: left, right, out (zero at the start). 2 width ANDs (3 width ccx in the text).
    """
    return _extreme("minimum", width, signed, greatest=False)


@lru_cache(maxsize=256)
def maximum(width: int, signed: bool = False) -> Block:
    """Set out to max(left, right). Registers and cost are those of `minimum`."""
    return _extreme("maximum", width, signed, greatest=True)


def _extreme(name: str, width: int, signed: bool, greatest: bool) -> Block:
    builder = Builder(name)
    left = builder.register("left", width, signed)
    right = builder.register("right", width, signed)
    out = builder.register("out", width, signed)
    if not width:
        return builder.build()
    # The comparison's carries stay in place while its verdict picks the result.
    verdict = builder.borrow(width)
    steps = []
    for bit in range(width):
        # Where the two bits differ, the verdict left < right becomes the deciding bit.
        deciding = left[bit] if signed and bit == width - 1 else right[bit]
        other = left[bit] + right[bit] - deciding
        keep = [Op("cx", (source, deciding)) for source in verdict[bit - 1 : bit] if bit]
        differ = Op("cx", (deciding, other))
        steps += [differ, *keep, Op("and", (other, deciding, verdict[bit])), *keep, differ]
        if bit:
            steps.append(Op("cx", (verdict[bit - 1], verdict[bit])))
    builder.ops += steps
    for first, second, target in zip(left, right, out, strict=True):
        builder.gate("cx", first, second)
        builder.gate("and", verdict[-1], second, target)
        builder.gate("cx", first, second)
        builder.gate("cx", first if greatest else second, target)
    builder.ops += _undone(steps)
    return builder.build()


def _undone(steps: list[Op]) -> list[Op]:
    return [Op("unand", op.qubits) if op.gate == "and" else op for op in reversed(steps)]
