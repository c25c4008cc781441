"""Addition and subtraction in place. Modulo 2^width, they serve signed and unsigned alike."""

from __future__ import annotations

from functools import lru_cache

from qopula.blocks.bits import place_values
from qopula.blocks.columns import add_parities
from qopula.circuit.block import Block, Qubits
from qopula.circuit.builder import Builder


@lru_cache(maxsize=256)
def add(width: int, target_width: int | None = None, signed: bool = False) -> Block:
    """Add value to target, modulo 2^target_width. `signed` extends a narrower value's sign.

    Registers: value, target (as wide as the value, unless given). target_width - 1 Toffolis
    and at most as many work qubits (Gidney, 2018).
    """
    return _add("add", width, target_width, signed, 1)


@lru_cache(maxsize=256)
def subtract(width: int, target_width: int | None = None, signed: bool = False) -> Block:
    """Subtract value from target, modulo 2^target_width. Registers and cost are those of `add`."""
    return _add("subtract", width, target_width, signed, -1)


@lru_cache(maxsize=256)
def add_constant(width: int, constant: int) -> Block:
    """Add a constant to target, modulo 2^width.

    Registers: target. At most width - 2 ANDs.
    """
    builder = Builder("add_constant")
    target = builder.register("target", width)
    add_parities(builder, [], constant, target, occupied=(1 << width) - 1, batch=width + 1)
    return builder.build()


def _add(name: str, width: int, target_width: int | None, signed: bool, sign: int) -> Block:
    builder = Builder(name)
    value = builder.register("value", width, signed)
    target = builder.register("target", width if target_width is None else target_width, signed)
    # t - v is NOT (NOT t + v).
    complemented = target if sign < 0 else ()
    for qubit in complemented:
        builder.gate("x", qubit)
    if width >= len(target):
        _ripple(builder, value, target)
    else:
        terms = [
            ((qubit,), place)
            for qubit, place in zip(value, place_values(width, signed), strict=True)
        ]
        add_parities(builder, terms, 0, target, (1 << len(target)) - 1, batch=2 * len(target))
    for qubit in complemented:
        builder.gate("x", qubit)
    return builder.build()


def _ripple(builder: Builder, value: Qubits, target: Qubits) -> None:
    """Ripple the carries up and clear them on the way down; the last goes straight to the top."""
    if not target:
        return
    top = len(target) - 1
    carries = (*builder.borrow(max(top - 1, 0)), target[top])
    for bit in range(top):
        if bit:
            builder.gate("cx", carries[bit - 1], value[bit])
            builder.gate("cx", carries[bit - 1], target[bit])
        builder.gate("and" if bit < top - 1 else "ccx", value[bit], target[bit], carries[bit])
        if bit:
            builder.gate("cx", carries[bit - 1], carries[bit])
    builder.gate("cx", value[top], target[top])
    for bit in reversed(range(top)):
        if bit < top - 1:
            if bit:
                builder.gate("cx", carries[bit - 1], carries[bit])
            builder.gate("unand", value[bit], target[bit], carries[bit])
        if bit:
            builder.gate("cx", carries[bit - 1], value[bit])
        builder.gate("cx", value[bit], target[bit])
