"""Sums of bits with constant weights."""

from __future__ import annotations

from collections.abc import Iterable

from qopula.blocks.columns import add_parities
from qopula.blocks.style import FOR_CX, Style
from qopula.circuit.block import Block, Qubits
from qopula.circuit.builder import Builder


def weighted_sum(
    inputs: int,
    terms: Iterable[tuple[Qubits, int]],
    constant: int,
    out_width: int,
    occupied: int = 0,
    style: Style = FOR_CX,
) -> Block:
    """Add to out, modulo 2^out_width, a constant and each term's weight times its bits' parity.

    Registers: bits, out (zero at the start but for the mask `occupied`). A term names one or two
    of the bits. About one AND for each signed digit of a weight, less one a column.
    """
    builder = Builder("sum")
    builder.register("bits", inputs)
    out = builder.register("out", out_width)
    add_parities(builder, terms, constant, out, occupied, style)
    return builder.build(style.keep)
