"""The steps of a datapath's circuit, and where each node stands among its qubits."""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

from qopula.blocks.style import KEEPING, Style
from qopula.circuit.block import Block, Op, Qubits, Register
from qopula.circuit.transform import inverse
from qopula.datapath.integers import Wire
from qopula.datapath.nodes import Node, Oracle
from qopula.lower.gates import Gates, Recipe, Weights, addition, node_gates, sum_weights
from qopula.lower.segments import Segment


class Step(NamedTuple):
    """A block on its qubits. `name` is its node's: a block that nodes share has the first's."""

    name: str
    block: Block
    qubits: Qubits

    @property
    def op(self) -> Op:
        return Op(self.block, self.qubits)

    @property
    def undone(self) -> Step:
        return Step(self.name, inverse(self.block), self.qubits)


def backwards(steps: Sequence[Step]) -> list[Step]:
    return [step.undone for step in reversed(steps)]


class Layout:
    """Sources first, then each segment's nodes, each on the lowest qubits that are at zero.

    So a node's place depends on earlier nodes alone, and circuits that differ late share their
    first gates. Blocks are made to do with the work qubits left under `room`, where they can.
    """

    def __init__(
        self, sources: Sequence[Node], segments: Sequence[Segment], style: Style, room: int | None
    ) -> None:
        self.steps: list[Step] = []
        self.registers: dict[Node, Qubits] = {}
        """The qubits that each node holds at the end, garbage apart."""
        self.garbage: dict[Node, Qubits] = {}
        self.wires: dict[Wire, int] = {}
        """Where each bit stands that is held at the end."""
        self.reach = 0
        """The qubits that any step touches."""
        self._style, self._room = style, room
        self._free: list[int] = []
        self._names: dict[Recipe, str] = {}
        self._unfolded: dict[Node, Weights] = {}
        """The weights that have yet to be added to each running total."""
        self._spent: Node | None = None
        """A sum that is no longer needed, and whose register another may take over."""

        for source in sources:
            self._prepare(source)
        self.superposed = self.reach
        """The qubits that the preparations leave non-zero."""
        self.preparations = len(self.steps)
        for segment in segments:
            self._run(segment)

    def of(self, bits: Iterable[Wire]) -> Qubits:
        return tuple([self.wires[wire] for wire in bits])

    @property
    def held(self) -> int:
        return self.reach - len(self._free)

    def spare(self, count: int) -> list[int]:
        """The lowest qubits that are at zero at the end."""
        return [*sorted(self._free), *range(self.reach, self.reach + count)][:count]

    def _take(self, count: int) -> Qubits:
        reused = [heapq.heappop(self._free) for _ in range(min(count, len(self._free)))]
        self.reach += count - len(reused)
        return (*reused, *range(self.reach - count + len(reused), self.reach))

    def _release(self, qubits: Iterable[int]) -> None:
        for qubit in qubits:
            heapq.heappush(self._free, qubit)

    def _hold(self, node: Node, qubits: Qubits) -> None:
        self.registers[node] = qubits
        value = [qubits[place] for place in node.output] if isinstance(node, Oracle) else qubits
        self.wires.update(((node, bit), qubit) for bit, qubit in enumerate(value))

    def _drop(self, node: Node) -> Qubits:
        for bit in range(node.width):
            del self.wires[node, bit]
        return self.registers.pop(node)

    def _prepare(self, source: Node) -> None:
        name, recipe = f"prepare_{source.name.lower()}", node_gates(source).recipe
        block = recipe.block(name=self._names.setdefault(recipe, name))
        self._hold(source, self._take(block.width))
        self.steps.append(Step(name, block, self.registers[source]))

    def _step(self, node: Node, gates: Gates, out: Qubits, keep: bool = False) -> Step:
        """A step of `node` that writes to `out`, with the work qubits that are free now."""
        work = None if self._room is None else max(self._room - self.held, 0)
        style = KEEPING if keep else self._style._replace(work=work)
        block = gates.recipe.block(style, self._names.setdefault(gates.recipe, node.name))
        if keep:
            if node not in self.garbage:
                size = block.width - block.work - len(gates.operands) - len(out)
                self.garbage[node] = self._take(size)
            out += self.garbage[node]
        borrowed = self._take(block.work)
        self._release(borrowed)
        return Step(node.name, block, self.of(gates.operands) + out + borrowed)

    def _run(self, segment: Segment) -> None:
        if self._spent is not None:
            # While a wider sum becomes a narrower, each further bit needs a carry as well.
            wider = self._spent.width - (segment.replacing.width if segment.replacing else 0)
            if wider * (2 if segment.replacing else 1) > segment.slack:
                self._uncompute(self._spent)
                self._spent = None
        for node in segment.nodes:
            if node in self._unfolded:
                self._add(node, self._unfolded.pop(node))
            elif node is segment.replacing and self._spent is not None:
                self._replace(self._spent, node)
                self._spent = None
            else:
                self._hold(node, self._take(node.width))
                keep = node in segment.keeping
                self.steps.append(self._step(node, node_gates(node), self.registers[node], keep))
        copies = dict(zip(segment.copied, self._take(len(segment.copied)), strict=True))
        for wire, qubit in copies.items():
            self.steps.append(Step(wire[0].name, _copy(), (self.wires[wire], qubit)))
        self._fold(segment.folded)
        for node in reversed(segment.nodes):
            if node in segment.temporary:
                if node is segment.replacing:
                    self._spent = node
                else:
                    self._uncompute(node)
        self.wires.update(copies)

    def _uncompute(self, node: Node) -> None:
        step = self._step(node, node_gates(node), self.registers[node], node in self.garbage)
        self.steps.append(step.undone)
        self._release(self._drop(node) + self.garbage.pop(node, ()))

    def _fold(self, folded: Sequence[tuple[Node, Node]]) -> None:
        parts: defaultdict[Node, Weights] = defaultdict(dict)
        for total, term in folded:
            if total not in self._unfolded:
                self._unfolded[total] = sum_weights(total)
            for bit in range(term.width):
                parts[total][term, bit] = self._unfolded[total].pop((term, bit), 0)
        for total, weights in parts.items():
            self._add(total, weights)

    def _add(self, total: Node, weights: Weights) -> None:
        occupied = (1 << total.width) - 1 if total in self.registers else 0
        if not occupied:
            self._hold(total, self._take(total.width))
        gates = addition(weights, total.width, occupied)
        self.steps.append(self._step(total, gates, self.registers[total]))

    def _replace(self, old: Node, new: Node) -> None:
        """Turn one sum into another by adding their difference: one pass in place of two."""
        weights = sum_weights(new)
        for wire, weight in sum_weights(old).items():
            weights[wire] = weights.get(wire, 0) - weight
        qubits = self._drop(old) + self._take(max(new.width - old.width, 0))
        gates = addition(weights, len(qubits), (1 << old.width) - 1)
        self.steps.append(self._step(new, gates, qubits))
        self._hold(new, qubits[: new.width])
        self._release(qubits[new.width :])


@cache
def _copy() -> Block:
    return Block("copy_bit", (Register("bit", 1), Register("copy", 1)), 0, (Op("cx", (0, 1)),))
