"""Sums of bits with constant weights."""

from __future__ import annotations

from collections.abc import Sequence

from qopula.blocks.columns import add_parities
from qopula.circuit.block import Block
from qopula.circuit.builder import Builder


def weighted_sum(weights: Sequence[int], constant: int, out_width: int, name: str) -> Block:
    """Set out to (constant + the sum of bits[i] * weights[i]) modulo 2^out_width.

    Registers: bits, out (zero at the start). About one AND for each signed digit of a weight,
    less one a column; twice as many ccx in the text. At most about 120 work qubits.
    """
    builder = Builder(name)
    bits = builder.register("bits", len(weights))
    out = builder.register("out", out_width)
    terms = [((qubit,), int(weight)) for qubit, weight in zip(bits, weights, strict=True)]
    add_parities(builder, terms, int(constant), out)
    return builder.build()
