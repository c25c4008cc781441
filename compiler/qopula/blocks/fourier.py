"""The Fourier transform that ends phase estimation."""

from __future__ import annotations

import math
from functools import lru_cache

from qopula.circuit.block import Block
from qopula.circuit.builder import Builder


@lru_cache(maxsize=64)
def inverse_qft(width: int) -> Block:
    """Take the sum of exp(2 pi i j k / 2^width) |j> to |k>, up to a global phase.

    Registers: value, bit 0 lowest. width (width - 1) CX and width // 2 swaps.
    """
    builder = Builder("inverse_qft")
    value = builder.register("value", width)
    for bit in range(width // 2):
        builder.gate("swap", value[bit], value[-1 - bit])
    # A controlled phase is three rz. Those on a lone qubit commute, so each qubit's are merged:
    # its share as a target before its Hadamard, and its share as a control after.
    for bit, target in enumerate(value):
        for lower in range(bit):
            builder.gate("cx", value[lower], target)
            builder.gate("rz", target, angle=math.ldexp(math.pi, lower - bit - 1))
            builder.gate("cx", value[lower], target)
        _merged_phase(builder, target, bit)
        builder.gate("h", target)
        _merged_phase(builder, target, width - 1 - bit)
    return builder.build()


def _merged_phase(builder: Builder, qubit: int, partners: int) -> None:
    if partners:
        builder.gate("rz", qubit, angle=-math.pi / 2 * (1 - 0.5**partners))
