"""Comparison with a constant."""

from __future__ import annotations

from qopula.blocks.bits import set_bits
from qopula.blocks.style import FOR_CX, Style
from qopula.circuit.block import Block, Op
from qopula.circuit.builder import Builder


def at_least(width: int, bound: int, style: Style = FOR_CX) -> Block:
    """Set out to whether value >= bound.

    Registers: value, out (zero at the start). At most width - 1 ANDs; the bound's trailing zeros
    cost nothing.
    """
    builder = Builder("at_least")
    value = builder.register("value", width)
    (out,) = builder.register("out", 1)
    if bound <= 0:
        builder.gate("x", out)
    if not 0 < bound < 1 << width:
        return builder.build(style.keep)
    # Going up, the verdict so far is ANDed with a bit where the bound has a one, and ORed where
    # it has a zero. An OR is an AND of complements, so `negated` tracks how the verdict is held.
    lowest = next(set_bits(bound))
    verdict, negated = value[lowest], False
    steps = []
    for bit in range(lowest + 1, width):
        either = not bound >> bit & 1
        if negated != either:
            steps.append(Op("x", (verdict,)))
        if either:
            steps.append(Op("x", (value[bit],)))
        negated = either
        if bit < width - 1:
            steps.append(Op("and", (verdict, value[bit], *builder.borrow(1))))
            verdict = steps[-1].qubits[-1]
    last = Op("cx", (verdict, out)) if lowest == width - 1 else Op("and", (verdict, value[-1], out))
    builder.ops += [*steps, last]
    if style.keep:
        builder.ops += [op for op in steps if op.gate == "x" and op.qubits[0] < width]
    else:
        builder.ops += [Op("unand", op.qubits) if op.gate == "and" else op for op in steps[::-1]]
    if negated:
        builder.gate("x", out)
    return builder.build(style.keep)
