"""The depth of nested blocks, without unrolling them."""

from __future__ import annotations

from weakref import WeakKeyDictionary

from qopula.circuit.block import Block
from qopula.circuit.walk import bottom_up

_Outline = tuple[tuple[int, int, int], ...]
"""For each qubit that a block uses: its index, and the layers where its use starts and ends."""

_OUTLINES: WeakKeyDictionary[Block, _Outline] = WeakKeyDictionary()


def depth(block: Block) -> int:
    """The layers of a valid schedule in which every gate takes one layer.

    Exact for a block of gates alone, and otherwise an upper bound: each nested block is
    scheduled once, and then slid as a rigid piece as early as its qubits allow.
    """
    for inner in bottom_up(block, skip=_OUTLINES.__contains__):
        _OUTLINES[inner] = _outline(inner)
    return max((end for _, _, end in _OUTLINES[block]), default=0)


def _outline(block: Block) -> _Outline:
    starts: dict[int, int] = {}
    ends = [0] * block.width
    for gate, qubits, _ in block.ops:
        if isinstance(gate, str):
            layer = 0
            for qubit in qubits:
                if ends[qubit] > layer:
                    layer = ends[qubit]
            for qubit in qubits:
                if not ends[qubit]:
                    starts[qubit] = layer
                ends[qubit] = layer + 1
        else:
            outline = _OUTLINES[gate]
            layer = max([ends[qubits[index]] - start for index, start, _ in outline], default=0)
            for index, start, end in outline:
                starts.setdefault(qubits[index], layer + start)
                ends[qubits[index]] = layer + end
    if not starts or not block.times:
        return ()
    period = max(ends[qubit] - start for qubit, start in starts.items())
    delay = (block.times - 1) * period
    return tuple((qubit, start, ends[qubit] + delay) for qubit, start in starts.items())
