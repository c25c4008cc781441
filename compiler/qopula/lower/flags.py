"""The gates that end a datapath: W, which sets the flag, and W^-1 Z W, which marks it.

Each block acts on the flag's `distinct_wires`, then on the flag's qubit if it takes it, then on
work qubits.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qopula.blocks.rotations import (
    diagonal,
    gray_terms,
    multiplexed_ry,
    rotate_by_value,
    walsh_spectrum,
)
from qopula.circuit.block import Block, Op, Register
from qopula.datapath.nodes import Flag, Indicator, Multiplexer, Rotation
from qopula.lower.gates import on_distinct_wires
from qopula.model.arrays import Floats

_LARGEST_ANALYSED = 2**14


def is_rotated(flag: Flag) -> bool:
    """Whether the flag's qubit is in superposition while the Grover iterates run."""
    if isinstance(flag, Multiplexer):
        return not np.isin(flag.probabilities, (0.0, 1.0)).all()
    return isinstance(flag, Rotation) and all(node.top for node in flag.parents)


def is_never_set(flag: Flag) -> bool:
    if isinstance(flag, Multiplexer):
        return not flag.probabilities.any()
    return not all(node.top for node in flag.parents)


def _by_index(flag: Multiplexer) -> Floats:
    """The probabilities in one row, with the first index on the lowest bits."""
    if flag.probabilities.shape != tuple(1 << index.width for index in flag.indices):
        raise ValueError("a multiplexer has an axis of 2^width for each index")
    return np.clip(flag.probabilities.ravel(order="F"), 0.0, 1.0)


def rotation(flag: Rotation | Multiplexer, name: str, multiple: int = 1) -> Block:
    """W, with every angle `multiple` times as large."""
    if isinstance(flag, Rotation):
        block = rotate_by_value(flag.angle.width, multiple * flag.unit, flag.control is not None)
    else:
        block = multiplexed_ry(2 * multiple * np.arcsin(np.sqrt(_by_index(flag))), name)
    return on_distinct_wires(name, block, flag.parents)


def mark_cx(flag: Flag) -> float:
    """About the CX of `mark`."""
    if isinstance(flag, Indicator):
        return 0.0
    if isinstance(flag, Rotation):
        return flag.angle.width * (2.0 if flag.control is None else 14.0)
    if flag.probabilities.size > _LARGEST_ANALYSED:
        return float(flag.probabilities.size)
    # Each parity whose angle is not zero is reached from the last by a CX for each bit changed.
    terms = gray_terms(walsh_spectrum(np.arcsin(np.sqrt(_by_index(flag)))))
    masks = np.array([0, *(mask for mask, _ in terms), 0])
    return float(np.bitwise_count(masks[1:] ^ masks[:-1]).sum())


def mark(flag: Flag, name: str) -> Block:
    """W^-1 Z W, up to a global phase. It takes the flag's qubit only if that is rotated."""
    if isinstance(flag, Multiplexer) and not is_rotated(flag):
        return on_distinct_wires(name, diagonal(np.pi * _by_index(flag), name), flag.parents)
    if isinstance(flag, Indicator):
        return Block(name, (Register("flag", 1),), 0, (Op("z", (0,)),))
    # Z reverses a turn about Y, so W^-1 Z W = Z W W.
    twice = rotation(flag, name, multiple=2)
    return replace(twice, ops=(*twice.ops, Op("z", (twice.width - twice.work - 1,))))
