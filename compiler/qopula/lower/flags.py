"""The gates that end a datapath: W, which sets the flag, and W^-1 Z W, which marks it.

Each block acts on the flag's `distinct_wires`, then on the flag's qubit if it takes it, then on
work qubits.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qopula.blocks.lookup import lookup
from qopula.blocks.rotations import diagonal, multiplexed_ry, rotate_by_value
from qopula.blocks.style import Style
from qopula.circuit.block import Block, Op, Register
from qopula.circuit.transform import inverse
from qopula.datapath.nodes import Flag, Indicator, Multiplexer, Rotation, is_rotated
from qopula.lower.gates import distinct_wires, places, reading
from qopula.model.arrays import Floats


def is_never_set(flag: Flag) -> bool:
    if isinstance(flag, Multiplexer):
        return not flag.probabilities.any()
    return not all(node.top for node in flag.parents)


def _by_index(flag: Multiplexer) -> Floats:
    """The probabilities in one row, with the first index on the lowest bits."""
    if flag.probabilities.shape != tuple(1 << index.width for index in flag.indices):
        raise ValueError("a multiplexer has an axis of 2^width for each index")
    return np.clip(flag.probabilities.ravel(order="F"), 0.0, 1.0)


def setting(flag: Rotation | Multiplexer, name: str, style: Style) -> Block:
    """W. Where T gates count, a table of zeros and ones is a look-up, and needs no rotation."""
    if isinstance(flag, Multiplexer) and style.for_t and not is_rotated(flag):
        bits = _by_index(flag).astype(np.int64)
        starts = np.flatnonzero(np.diff(bits, prepend=-1))
        width = len(bits).bit_length() - 1
        style = style.less(width - len(distinct_wires(flag.parents)))
        table = lookup(width, starts.tolist(), bits[starts].tolist(), 1, None, style)
        return _on_wires(table, flag, name)
    return _rotation(flag, name, 1)


def mark(flag: Flag, name: str, setting: Block | None) -> Block:
    """W^-1 Z W, up to a global phase.

    Given W as `setting`, it is made of that, takes the flag's qubit, and stays a reflection
    however roughly W's rotations are synthesised. Otherwise it has half the rotations, and takes
    the flag's qubit only if that is rotated.
    """
    if isinstance(flag, Indicator):
        return Block(name, (Register("flag", 1),), 0, (Op("z", (0,)),))
    if setting is not None:
        everything, qubit = tuple(range(setting.width)), (setting.width - setting.work - 1,)
        ops = [Op(setting, everything), Op("z", qubit), Op(inverse(setting), everything)]
        if not is_rotated(flag):
            # Flipping a qubit in the state |-> negates it, so one look-up does for two.
            x, h = Op("x", qubit), Op("h", qubit)
            ops = [x, h, ops[0], h, x]
        return replace(setting, name=name, ops=tuple(ops))
    if isinstance(flag, Multiplexer) and not is_rotated(flag):
        return _on_wires(diagonal(np.pi * _by_index(flag), name), flag, name)
    # Z reverses a turn about Y, so W^-1 Z W = Z W W.
    twice = _rotation(flag, name, 2)
    return replace(twice, ops=(*twice.ops, Op("z", (twice.width - twice.work - 1,))))


def _rotation(flag: Rotation | Multiplexer, name: str, multiple: int) -> Block:
    """W as rotations, with every angle `multiple` times as large."""
    if isinstance(flag, Rotation):
        block = rotate_by_value(flag.angle.width, multiple * flag.unit, flag.control is not None)
    else:
        block = multiplexed_ry(2 * multiple * np.arcsin(np.sqrt(_by_index(flag))), name)
    return _on_wires(block, flag, name)


def _on_wires(block: Block, flag: Flag, name: str) -> Block:
    return replace(reading(block, places(flag.parents, distinct_wires(flag.parents))), name=name)
