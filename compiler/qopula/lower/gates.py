"""The block of each node. Nodes that are alike share one, in every circuit that holds them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary, WeakValueDictionary

import numpy as np

from qopula.blocks.compare import at_least
from qopula.blocks.lookup import lookup
from qopula.blocks.multiply import product, square
from qopula.blocks.preparation import prepare
from qopula.blocks.selection import override, window
from qopula.blocks.style import FOR_CX, Style
from qopula.blocks.sums import weighted_sum
from qopula.blocks.tally import tally
from qopula.circuit.block import Block, Op, Qubits
from qopula.circuit.builder import Builder
from qopula.datapath.integers import Wire, parities, wires
from qopula.datapath.nodes import (
    AtLeast,
    Lookup,
    Node,
    Oracle,
    Override,
    ParitySum,
    Product,
    Source,
    Tally,
    WeightedSum,
    Window,
)

Weights = dict[Wire | None, int]
"""A sum: the weight of each wire, and its constant under None."""


class Recipe:
    """A block in any style, built when it is first asked for."""

    def __init__(self, build: Callable[..., Block], arguments: tuple[Hashable, ...]) -> None:
        self._build, self._arguments = build, arguments
        self._blocks: dict[tuple[Style, str | None], Block] = {}

    def block(self, style: Style = FOR_CX, name: str | None = None) -> Block:
        if (style, name) not in self._blocks:
            self._blocks[style, name] = self._make(style, name)
        return self._blocks[style, name]

    def _make(self, style: Style, name: str | None) -> Block:
        if name is not None:
            return replace(self.block(style), name=name)
        if style.work is not None:
            ample = self.block(style._replace(work=None))
            if ample.work <= style.work:
                return ample
        return self._build(*self._arguments, style)


class Gates(NamedTuple):
    """The recipe's blocks act on `operands`, then on the node's qubits, its garbage and work."""

    operands: list[Wire]
    recipe: Recipe


_recipes: WeakValueDictionary[Hashable, Recipe] = WeakValueDictionary()
_gates: WeakKeyDictionary[Node, Gates] = WeakKeyDictionary()


def node_gates(node: Node) -> Gates:
    if node not in _gates:
        _gates[node] = _describe(node)
    return _gates[node]


def distinct_wires(nodes: Sequence[Node]) -> list[Wire]:
    """The bits of `nodes` in order, each once even where slices overlap."""
    return list(dict.fromkeys(wire for node in nodes for wire in wires(node)))


def places(nodes: Sequence[Node], operands: Sequence[Wire]) -> Qubits:
    """Where each bit of `nodes` stands among `operands`."""
    place = {wire: position for position, wire in enumerate(operands)}
    return tuple(place[wire] for node in nodes for wire in wires(node))


def sum_weights(node: Node) -> Weights:
    if not isinstance(node, WeightedSum):
        raise TypeError(f"{node.name} is not a sum")
    weights: Weights = {None: int(node.constant)}
    for term, row in node.terms:
        for wire, weight in zip(wires(term), row, strict=False):
            weights[wire] = weights.get(wire, 0) + int(weight)
    return weights


def addition(weights: Weights, width: int, occupied: int = 0) -> Gates:
    """Add a sum to a register, of which only the mask `occupied` may be set."""
    read = [wire for wire, weight in weights.items() if wire and weight]
    terms = tuple(((position,), weights[wire]) for position, wire in enumerate(read))
    return _gates_of(read, weighted_sum, len(read), terms, weights.get(None, 0), width, occupied)


def _gates_of(operands: Iterable[Wire], build: Callable[..., Block], *arguments: Hashable) -> Gates:
    return Gates(list(operands), _recipes.setdefault((build, arguments), Recipe(build, arguments)))


def _describe(node: Node) -> Gates:
    if isinstance(node, WeightedSum):
        return addition(sum_weights(node), node.width)
    read, width = distinct_wires(node.parents), node.width
    match node:
        case Source():
            law = np.asarray(node.probabilities, dtype=np.float64)
            return _gates_of(read, _source, width, law.tobytes())
        case Oracle():
            return _gates_of(read, _oracle, node.block)
        case Lookup():
            starts, words = tuple(node.starts.tolist()), tuple(node.words.tolist())
            return _gates_of(read, lookup, len(read), starts, words, width, node.index.top)
        case ParitySum():
            place = {wire: position for position, wire in enumerate(read)}
            terms = tuple(
                (tuple(place[wire] for wire in pair), int(weight))
                for pair, weight in parities(node).items()
            )
            return _gates_of(read, weighted_sum, len(read), terms, int(node.constant), width, 0)
        case Tally():
            return _gates_of(read, tally, node.top, node.bits, node.chance.width)
        case AtLeast():
            return _gates_of(read, at_least, len(read), int(node.bound))
        case Product() if wires(node.left) == wires(node.right):
            return _gates_of(read, square, len(read), width)
        case Product():
            return _gates_of(read, _product, node.left.width, places(node.parents, read), width)
        case Override():
            operand, condition = (places([parent], read) for parent in node.parents)
            choice = operand, condition, int(node.when), int(node.value)
            return _gates_of(read, override, len(read), *choice, width)
        case Window():
            operand, (bit,) = (places([parent], read) for parent in node.parents)
            return _gates_of(read, window, len(read), operand, bit, node.shifts, width)
    raise TypeError(f"{node.name} has no gates of its own")


def _source(width: int, law: bytes, _: Style) -> Block:
    probabilities = np.frombuffer(law)
    shaped = len(probabilities).bit_length() - 1
    if shaped == width:
        return prepare(probabilities, "prepare")
    builder = Builder("prepare")
    value = builder.register("value", width)
    for qubit in value[: width - shaped]:
        builder.gate("h", qubit)
    if shaped:
        builder.call(prepare(probabilities, "prepare_high_bits"), value[-shaped:])
    return builder.build()


def _oracle(block: Block, _: Style) -> Block:
    return Block("prepare", block.registers, block.work, (Op(block, tuple(range(block.width))),))


def _product(left_width: int, read: Qubits, out_width: int, style: Style) -> Block:
    copies = len(read) - len(set(read))
    block = product(left_width, len(read) - left_width, out_width, style.less(copies))
    return reading(block, read)


def reading(block: Block, read: Qubits) -> Block:
    """`block`, whose first qubits only read the bits at the places `read`, taking each bit once.

    A bit that is read twice is copied to a work qubit for the second reading.
    """
    if len(set(read)) == len(read):
        return block
    builder = Builder(block.name)
    builder.register("operands", len(set(read)))
    rest = builder.register("out", block.width - block.work - len(read))
    qubits: list[int] = []
    copies: list[Op] = []
    for qubit in read:
        if qubit in qubits:
            copies.append(Op("cx", (qubit, *builder.borrow(1))))
        qubits.append(copies[-1].qubits[1] if qubit in qubits else qubit)
    builder.ops += [*copies, Op(block, (*qubits, *rest, *builder.borrow(block.work))), *copies]
    return builder.build()
