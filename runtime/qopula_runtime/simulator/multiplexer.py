"""Fuses a run of RY, X and CX gates on one target into tables over its controls.

X RY(a) = RY(-a) X, so on each value of the controls the run is one RY followed by X or by nothing.
Each angle enters with the sign of a parity of the controls, and the sum over all parities is a
Walsh-Hadamard transform.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qopula_runtime.simulator.gates import FLIP, NONE, Gates, renumbered, touched
from qopula_runtime.simulator.planes import (
    Floats,
    Planes,
    Words,
    gather,
    read,
    unpack,
    word_count,
)

ROUNDING = 1e-14
"""A sine or a relative amplitude below this is what rounding left of an exact zero."""

_FEW_CONTROLS = 14
_MOST_CONTROLS = 22


@dataclass(frozen=True)
class Multiplexer:
    """RY(2 half_angles[controls]); then X if `inverted` differs from the parity of `flipping`."""

    controls: tuple[int, ...]
    half_angles: Floats
    flipping: tuple[int, ...]
    inverted: bool


def fuse(run: Gates) -> tuple[Multiplexer, ...]:
    """The run as a few multiplexers, none with a table far larger than its share of the gates."""
    return tuple(_tabulate(run[part]) for part in _parts(run))


def compose(
    multiplexers: Sequence[Multiplexer], planes: Planes, branches: int, flipped: Words | None = None
) -> tuple[Floats, Words]:
    """Each branch's half angle, and the plane of the X that follows it.

    `flipped` is the plane of an X before the first multiplexer.
    """
    flips = np.zeros(word_count(branches), np.uint64) if flipped is None else flipped.copy()
    total = np.zeros(branches)
    for multiplexer in multiplexers:
        angles = gather(multiplexer.half_angles, read(planes, multiplexer.controls, branches))
        if flips.any():
            angles *= 1 - 2 * unpack(flips)[:branches].view(np.int8)
        total += angles
        for control in multiplexer.flipping:
            if control in planes:
                flips ^= planes[control]
        if multiplexer.inverted:
            np.invert(flips, flips)
    return total, flips


def _fits(controls: int, gates: int) -> bool:
    return controls <= _FEW_CONTROLS or (controls <= _MOST_CONTROLS and 1 << controls <= 8 * gates)


def _parts(run: Gates) -> Iterator[slice]:
    controls = run.wires[:, 1]
    start = 0
    if not _fits(len(touched(controls)), len(run)):
        seen = {NONE}
        for position, control in enumerate(controls.tolist()):
            if control not in seen:
                if not _fits(len(seen), position - start):
                    yield slice(start, position)
                    start, seen = position, {NONE}
                seen.add(control)
    yield slice(start, len(run))


def _tabulate(run: Gates) -> Multiplexer:
    controls = touched(run.wires[:, 1])
    size = 1 << len(controls)
    # The bit above the controls' bits stands for an X without a control.
    places = renumbered(run.wires[:, 1], controls) % (len(controls) + 1)
    parities = np.bitwise_xor.accumulate(np.where(run.kinds == FLIP, 1 << places, 0))
    signed = np.where(parities & size, -0.5, 0.5) * run.angles
    spectrum = np.bincount(parities & (size - 1), signed, size).astype(np.float64, copy=False)
    last = int(parities[-1])
    qubits = tuple(controls.tolist())
    flipping = tuple(qubit for place, qubit in enumerate(qubits) if last >> place & 1)
    return Multiplexer(qubits, _walsh_hadamard(spectrum), flipping, bool(last & size))


def _walsh_hadamard(values: Floats) -> Floats:
    """Each pass transforms the lowest bit and moves it to the top, so every loop is long."""
    half = len(values) // 2
    spare = np.empty_like(values)
    for _ in range(half.bit_length()):
        np.add(values[0::2], values[1::2], spare[:half])
        np.subtract(values[0::2], values[1::2], spare[half:])
        values, spare = spare, values
    return values
