"""The block of each node, built once and shared by every circuit that holds the node."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from weakref import WeakKeyDictionary

from qopula.blocks.compare import at_least
from qopula.blocks.lookup import lookup
from qopula.blocks.multiply import product, square
from qopula.blocks.preparation import prepare
from qopula.blocks.sums import weighted_sum
from qopula.circuit.block import Block, Op
from qopula.circuit.builder import Builder
from qopula.datapath.integers import Wire, wires
from qopula.datapath.nodes import (
    AtLeast,
    Lookup,
    Node,
    Oracle,
    Override,
    Product,
    Source,
    WeightedSum,
)

_blocks: WeakKeyDictionary[Node, Block] = WeakKeyDictionary()


def node_block(node: Node) -> Block:
    """A node's gates, on its `operand_wires`, then its own qubits, then work qubits."""
    if node not in _blocks:
        _blocks[node] = _block(node)
    return _blocks[node]


def distinct_wires(nodes: Sequence[Node]) -> list[Wire]:
    """The bits of `nodes` in order, each once even where slices overlap."""
    return list(dict.fromkeys(wire for node in nodes for wire in wires(node)))


def operand_wires(node: Node) -> list[Wire]:
    """The bits that a node's block reads."""
    return list(_weights(node)) if isinstance(node, WeightedSum) else distinct_wires(node.parents)


def _weights(node: WeightedSum) -> dict[Wire, int]:
    weights: dict[Wire, int] = {}
    for term, row in node.terms:
        for wire, weight in zip(wires(term), row, strict=False):
            weights[wire] = weights.get(wire, 0) + weight
    return {wire: weight for wire, weight in weights.items() if weight}


def _block(node: Node) -> Block:
    match node:
        case Source():
            return _source(node)
        case Oracle():
            return _named(f"prepare_{node.name.lower()}", node.block)
        case Lookup():
            index, starts, words = node.index, node.starts.tolist(), node.words.tolist()
            return lookup(index.width, starts, words, node.width, node.name, index.top)
        case WeightedSum():
            weights = tuple(_weights(node).values())
            return weighted_sum(weights, node.constant, node.width, node.name)
        case AtLeast():
            return replace(at_least(node.operand.width, node.bound), name=node.name)
        case Product() if wires(node.left) == wires(node.right):
            return _named(node.name, square(node.left.width, node.width))
        case Product():
            multiplier = product(node.left.width, node.right.width, node.width)
            return on_distinct_wires(node.name, multiplier, node.parents)
        case Override():
            return _override(node)
    raise TypeError(f"{node.name} has no gates of its own")


def _named(name: str, block: Block) -> Block:
    """A gate that only calls `block`, so that blocks used under many names are written once."""
    return Block(name, block.registers, block.work, (Op(block, tuple(range(block.width))),))


def _source(node: Source) -> Block:
    name = f"prepare_{node.name.lower()}"
    shaped = len(node.probabilities).bit_length() - 1
    if shaped == node.width:
        return prepare(node.probabilities, name)
    builder = Builder(name)
    value = builder.register("value", node.width)
    for qubit in value[: node.width - shaped]:
        builder.gate("h", qubit)
    if shaped:
        builder.call(prepare(node.probabilities, f"{name}_high"), value[-shaped:])
    return builder.build()


def _override(node: Override) -> Block:
    builder = Builder(node.name)
    inputs = operand_wires(node)
    place = dict(zip(inputs, builder.register("operands", len(inputs)), strict=True))
    out = builder.register("out", node.width)
    operand = [place[wire] for wire in wires(node.operand)[: node.width]]
    with _condition(builder, [place[wire] for wire in wires(node.condition)]) as kept:
        if node.when:
            builder.gate("x", kept)
        for qubit, target in zip(operand, out, strict=False):
            if qubit != kept:
                builder.gate("and", kept, qubit, target)
            elif not node.when:
                builder.gate("cx", kept, target)
        for bit, target in enumerate(out):
            if node.value >> bit & 1:
                builder.gate("cx", kept, target)
                builder.gate("x", target)
        if node.when:
            builder.gate("x", kept)
    return builder.build()


@contextmanager
def _condition(builder: Builder, qubits: Sequence[int]) -> Iterator[int]:
    """A one-bit node's qubit, or a work qubit where the node is always zero."""
    with builder.scratch(1 - len(qubits)) as spare:
        yield (*qubits, *spare)[0]


def on_distinct_wires(name: str, block: Block, operands: Sequence[Node]) -> Block:
    """`block`, whose first qubits only read `operands`, taking each of their bits once.

    A bit that is read twice is copied to a work qubit for the second reading.
    """
    read = [wire for operand in operands for wire in wires(operand)]
    distinct = distinct_wires(operands)
    if len(distinct) == len(read):
        return block if block.name == name else _named(name, block)
    builder = Builder(name)
    place = dict(zip(distinct, builder.register("operands", len(distinct)), strict=True))
    rest = builder.register("out", block.width - block.work - len(read))
    qubits: list[int] = []
    copies: list[Op] = []
    for wire in read:
        if place[wire] in qubits:
            copies.append(Op("cx", (place[wire], *builder.borrow(1))))
        qubits.append(copies[-1].qubits[1] if place[wire] in qubits else place[wire])
    builder.ops += [*copies, Op(block, (*qubits, *rest, *builder.borrow(block.work))), *copies]
    return builder.build()
