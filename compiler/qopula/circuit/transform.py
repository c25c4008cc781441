"""Blocks made from blocks: the inverse and the repeat."""

from __future__ import annotations

from weakref import WeakKeyDictionary, ref

from qopula.circuit.block import Block, Op
from qopula.circuit.gates import GATES
from qopula.circuit.walk import bottom_up

# A block keeps its inverse alive. The way back is weak, or neither would ever be freed.
_INVERSES: WeakKeyDictionary[Block, Block] = WeakKeyDictionary()
_ORIGINALS: WeakKeyDictionary[Block, ref[Block]] = WeakKeyDictionary()


def inverse(block: Block) -> Block:
    """The block that undoes `block`, phase included. `inverse(inverse(block))` is `block`."""
    found: dict[Block, Block] = {}

    def recall(inner: Block) -> bool:
        original = _ORIGINALS.get(inner)
        known = (original() if original else None) or _INVERSES.get(inner)
        if known is not None:
            found[inner] = known
        return known is not None

    for inner in bottom_up(block, skip=recall):
        found[inner] = _INVERSES.setdefault(inner, _invert(inner, found))
        _ORIGINALS[found[inner]] = ref(inner)
    return found[block]


def repeat(block: Block, times: int) -> Block:
    """`block` applied `times` times, at no cost in memory."""
    if times < 0:
        raise ValueError(f"{block.name} cannot be repeated {times} times")
    if times == 1:
        return block
    call = Op(block, tuple(range(block.width)))
    return Block(block.name, block.registers, block.work, (call,), int(times))


def _invert(block: Block, inverses: dict[Block, Block]) -> Block:
    ops: list[Op] = []
    for op in reversed(block.ops):
        gate, qubits, angle = op
        if not isinstance(gate, str):
            ops.append(Op(inverses[gate], qubits))
        elif angle is not None:
            ops.append(Op(gate, qubits, -angle))
        else:
            for name in GATES[gate].inverse:
                ops.append(op if name == gate else Op(name, qubits))
    name = block.name[:-4] if block.name.endswith("_inv") else f"{block.name}_inv"
    return Block(name, block.registers, block.work, tuple(ops), block.times)
