"""Choices between two words by one bit. They cost an AND a bit, and leave no garbage."""

from __future__ import annotations

from qopula.blocks.style import FOR_CX, Style
from qopula.circuit.block import Block, Op, Qubits
from qopula.circuit.builder import Builder


def override(
    inputs: int,
    operand: Qubits,
    condition: Qubits,
    when: int,
    value: int,
    out_width: int,
    style: Style = FOR_CX,
) -> Block:
    """Set out to `value` where the condition equals `when`, and elsewhere to the operand.

    Registers: bits, out (zero at the start). `operand` and `condition` name some of the bits, and
    a condition of none is zero.
    """
    builder = Builder("override")
    builder.register("bits", inputs)
    out = builder.register("out", out_width)
    (kept,) = condition or builder.borrow(1)
    if when:
        builder.gate("x", kept)
    for qubit, target in zip(operand, out, strict=False):
        if qubit != kept:
            builder.gate("and", kept, qubit, target)
        elif not when:
            builder.gate("cx", kept, target)
    for bit, target in enumerate(out):
        if value >> bit & 1:
            builder.gate("cx", kept, target)
            builder.gate("x", target)
    if when:
        builder.gate("x", kept)
    return builder.build(style.keep)


def window(
    inputs: int,
    operand: Qubits,
    condition: int,
    shifts: tuple[int, int],
    out_width: int,
    style: Style = FOR_CX,
) -> Block:
    """Set out to the operand's bits from shifts[condition] up. Those beyond its ends are zero.

    Registers: bits, out (zero at the start). `operand` and `condition` name distinct bits.
    """
    builder = Builder("window")
    builder.register("bits", inputs)
    places = dict(enumerate(operand))
    for bit, target in enumerate(builder.register("out", out_width)):
        # The result is first XOR (condition AND (first XOR second)).
        first, second = (places.get(bit + shift) for shift in shifts)
        present = [qubit for qubit in (first, second) if qubit is not None]
        if first != second:
            link = [Op("cx", tuple(present))] if len(present) == 2 else []
            builder.ops += [*link, Op("and", (condition, present[-1], target)), *link]
        if first is not None:
            builder.gate("cx", first, target)
    return builder.build(style.keep)
