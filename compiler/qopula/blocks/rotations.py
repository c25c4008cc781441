"""Rotations whose angle depends on a register."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qopula.blocks.bits import set_bits
from qopula.circuit.block import Block, Op
from qopula.circuit.builder import Builder

Angles = NDArray[np.float64]

_ROUNDING = 4 * float(np.finfo(np.float64).eps)


def multiplexed_ry(angles: ArrayLike, name: str) -> Block:
    """Apply `ry(angles[index])` to the target.

    Registers: index, target. At most 2^n CX and 2^n rotations, where n counts the index bits
    that matter (Mottonen et al., 2004).
    """
    table = as_table(angles, "angles")
    builder = Builder(name)
    index = builder.register("index", len(table).bit_length() - 1)
    (target,) = builder.register("target", 1)
    walk_parities(builder, "ry", gray_terms(walsh_spectrum(table)), index, target)
    return builder.build()


def diagonal(phases: ArrayLike, name: str) -> Block:
    """Multiply |index> by `exp(i phases[index])`, up to a global phase.

    Registers: index. At most 2^n - 2 CX and 2^n - 1 rotations.
    """
    table = as_table(phases, "phases")
    builder = Builder(name)
    index = builder.register("index", len(table).bit_length() - 1)
    spectrum = -2 * walsh_spectrum(table)
    for bit, target in enumerate(index):
        walk_parities(builder, "rz", gray_terms(spectrum[1 << bit : 2 << bit]), index, target)
    return builder.build()


@lru_cache(maxsize=256)
def rotate_by_value(width: int, unit: float, controlled: bool = False) -> Block:
    """Apply `ry(2 * unit * value)` to the target.

    Registers: value, control (if `controlled`), target. width + 1 rotations and 2 width CX; a
    control adds one AND a bit and one work qubit.
    """
    builder = Builder("rotate_by_value")
    value = builder.register("value", width)
    control = builder.register("control", 1) if controlled else ()
    (target,) = builder.register("target", 1)
    if not (width and unit):
        return builder.build()
    halves = [math.ldexp(unit, bit) for bit in range(width)]
    # Whole turns go first: in a sum they would swamp the low bits' angles.
    halves = [2 * math.atan2(math.sin(half / 2), math.cos(half / 2)) for half in halves]
    both = builder.borrow(len(control))
    builder.gate("ry", target, angle=math.fsum(halves))
    for qubit, half in zip(value, halves, strict=True):
        source = both[0] if controlled else qubit
        if controlled:
            builder.gate("and", *control, qubit, source)
        builder.gate("cx", source, target)
        builder.gate("ry", target, angle=-half)
        builder.gate("cx", source, target)
        if controlled:
            builder.gate("unand", *control, qubit, source)
    return builder.build()


def as_table(values: ArrayLike, what: str) -> Angles:
    """`values` as finite numbers, padded with zeros to one for each value of a register."""
    table = np.asarray(values, dtype=np.float64)
    if table.ndim != 1 or not table.size or not np.isfinite(table).all():
        raise ValueError(f"{what} must be a non-empty list of finite numbers")
    return np.pad(table, (0, (1 << (table.size - 1).bit_length()) - table.size))


def walsh_spectrum(table: Angles) -> Angles:
    """The c with table[i] = sum of c[m] (-1)^parity(i & m); mere rounding noise becomes zero."""
    spectrum = table
    for bit in range(len(table).bit_length() - 1):
        low, high = spectrum.reshape(-1, 2, 1 << bit).swapaxes(0, 1)
        spectrum = np.stack([low + high, low - high], axis=1).ravel() / 2
    noise = _ROUNDING * float(np.abs(table).mean())
    return np.where(np.abs(spectrum) > noise, spectrum, 0.0)


def gray_terms(spectrum: Angles) -> list[tuple[int, float]]:
    """The non-zero (mask, coefficient) pairs, in an order that changes few bits at a step."""
    ranks = np.arange(len(spectrum))
    masks = ranks ^ (ranks >> 1)
    masks = masks[spectrum[masks] != 0]
    return list(zip(masks.tolist(), spectrum[masks].tolist(), strict=True))


def walk_parities(
    builder: Builder,
    gate: str,
    terms: Sequence[tuple[int, float]],
    index: Sequence[int],
    target: int,
    held: int = 0,
) -> None:
    """Rotate by each term's angle while the target holds the parity of that term's index bits.

    `held` is the mask whose parity the target holds at the start. It holds none at the end.
    """
    # A table has tens of thousands of terms, but few distinct steps from one mask to the next.
    steps: dict[int, list[Op]] = {}
    ops, qubits = builder.ops, (target,)
    for mask, angle in [*terms, (0, 0.0)]:
        if (change := held ^ mask) not in steps:
            steps[change] = [Op("cx", (index[bit], target)) for bit in set_bits(change)]
        ops += steps[change]
        held = mask
        if angle:
            ops.append(tuple.__new__(Op, (gate, qubits, angle)))  # Op(...) is slower.
