"""Table look-up.

Unary iteration (Babbush et al., 2018) walks a pruned tree of the high index bits, and each step
writes only what differs from the step above it. Large tables split the index, as select-swap
does, for a cost near the square root of their size. Here the low bits are expanded into all
their products, of which any word is a parity, so that a leaf takes at most one Toffoli for each
bit of the word. Unlike a swap network, that leaves no garbage to clear.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from qopula.blocks.bits import set_bits
from qopula.blocks.decision_tree import Polynomial, Tree, decision_tree, difference, factorise
from qopula.circuit.block import Block, Op, Qubits
from qopula.circuit.builder import Builder

WORK = 64
"""The work qubits that a look-up may spend on splitting its index, unless told otherwise."""


def lookup(
    index_width: int,
    starts: Sequence[int],
    words: Sequence[int],
    word_width: int,
    name: str,
    index_top: int | None = None,
    work: int = WORK,
) -> Block:
    """XOR words[k] into out, where starts[k] <= index < starts[k + 1].

    Registers: index, out. Words are taken modulo 2^word_width, and an index above `index_top`
    gives an unspecified one. A table of N aligned constant ranges takes at most N - 2 Toffolis
    (1.25 N ccx in the text, if dense) and fewer work qubits than the index has bits. Up to `work`
    more are used where they save ccx: 256 words of 16 bits then take 106 Toffolis.
    """
    top = (1 << index_width) - 1
    if index_top is not None:
        top = max(0, min(top, int(index_top)))
    starts, words = _runs(starts, words, word_width, top)
    unread = min((next(set_bits(start)) for start in starts[1:]), default=0)
    starts, top = [start >> unread for start in starts], top >> unread
    walks = []
    for leaf_width in (0, *range(2, top.bit_length() + 1)):
        if leaf_width and (1 << leaf_width) - leaf_width > work:
            break
        builder = Builder(name)
        index = builder.register("index", index_width)[unread:]
        out = builder.register("out", word_width)
        walks.append(_Walk(builder, index, out, decision_tree(starts, words, top, leaf_width)))
    return min(walks, key=_Walk.ccx).build()


def dense_lookup(words: Sequence[int], word_width: int, name: str, work: int = WORK) -> Block:
    """XOR words[index] into out. Registers and cost are those of `lookup`."""
    top = len(words) - 1
    return lookup(top.bit_length(), range(len(words)), words, word_width, name, top, work)


def _runs(
    starts: Sequence[int], words: Sequence[int], word_width: int, top: int
) -> tuple[list[int], list[int]]:
    """The runs that an index can reach, with equal neighbours joined."""
    if len(starts) != len(words) or not len(starts) or starts[0] != 0:
        raise ValueError("a table has one start for each word, and the first start is 0")
    if any(first > second for first, second in pairwise(starts)):
        raise ValueError("a table's starts must not decrease")
    reachable = {
        int(start): int(word) % (1 << word_width)
        for start, word in zip(starts, words, strict=True)
        if start <= top
    }
    changes = [
        start for before, start in pairwise(reachable) if reachable[before] != reachable[start]
    ]
    return [0, *changes], [reachable[start] for start in (0, *changes)]


class _Write(NamedTuple):
    """XOR `word` into out where the controls are set and the masks' products have odd parity."""

    controls: Qubits
    masks: frozenset[int]
    word: int


_ALWAYS = frozenset({0})


class _Walk:
    """The steps of one way to read a table, cheap to count before they are expanded to gates."""

    def __init__(self, builder: Builder, index: Qubits, out: Qubits, tree: Tree) -> None:
        self._builder = builder
        self._index = index
        self._out = out
        self._steps: list[Op | _Write] = []
        self._selectors: dict[int, int] = {}
        self._write((), tree.value, frozenset())
        self._visit(tree, (), 0)
        read = {mask for step in self._steps if isinstance(step, _Write) for mask in step.masks}
        # Each product of low bits is built from the one that lacks its highest bit.
        prefixes = {mask & (2 << bit) - 1 for mask in read for bit in set_bits(mask)}
        self._products = sorted(mask for mask in prefixes if mask.bit_count() > 1)

    def ccx(self) -> int:
        return 2 * len(self._products) + sum(
            len(step.qubits) == 3
            if isinstance(step, Op)
            else len(step.controls) + (step.masks != _ALWAYS) == 2
            for step in self._steps
        )

    def _write(self, controls: Qubits, value: Polynomial, written: Polynomial) -> None:
        words = difference(value, written)
        if 0 in words:
            self._steps.append(_Write(controls, _ALWAYS, words.pop(0)))
        if controls:
            self._steps += [_Write(controls, *factor) for factor in factorise(words)]
        else:
            self._steps += [_Write((), frozenset({mask}), word) for mask, word in words.items()]

    def _visit(
        self, node: Tree, control: Qubits, depth: int, opens: bool = True, closes: bool = True
    ) -> None:
        """Correct `node.value` to the node's own function, where the control is set."""
        if not node.children:
            return
        low, high = node.children
        bit = self._index[node.bit]
        if control and not _needs_selector(node):
            # Of two equally simple leaves the node's value is the low one's.
            self._write((*control, bit), high.value, low.value)
            return
        selector = self._selector(depth) if control else bit
        switch = Op("cx" if control else "x", (*control, selector))
        # Siblings that test the same bit hand their selector on: one gate for two.
        handed = low.bit == high.bit and _needs_selector(low) and _needs_selector(high)
        if control and opens:
            self._steps.append(Op("and", (*control, bit, selector)))
        self._write((selector,), high.value, node.value)
        self._visit(high, (selector,), depth + 1, closes=not handed)
        if handed:
            qubits = (*control, self._index[low.bit], self._selector(depth + 1))
            self._steps.append(Op("ccx" if control else "cx", qubits))
        if low.children or low.value != node.value:
            self._steps.append(switch)
            self._write((selector,), low.value, node.value)
            self._visit(low, (selector,), depth + 1, opens=not handed)
            self._steps.append(switch)
        if control and closes:
            self._steps.append(Op("unand", (*control, bit, selector)))

    def _selector(self, depth: int) -> int:
        if depth not in self._selectors:
            (self._selectors[depth],) = self._builder.borrow(1)
        return self._selectors[depth]

    def build(self) -> Block:
        builder = self._builder
        qubits = {1 << bit: qubit for bit, qubit in enumerate(self._index)}
        qubits.update(zip(self._products, builder.borrow(len(self._products)), strict=True))
        ands = []
        for mask in self._products:
            highest = 1 << mask.bit_length() - 1
            ands.append((qubits[mask ^ highest], qubits[highest], qubits[mask]))
        builder.ops += [Op("and", triple) for triple in ands]
        writes = [step for step in self._steps if isinstance(step, _Write)]
        parity = builder.borrow(any(len(write.masks) > 1 for write in writes))
        held: frozenset[int] = frozenset()
        for step in self._steps:
            if isinstance(step, Op):
                builder.ops.append(step)
            elif len(step.masks) > 1:
                builder.ops += [Op("cx", (qubits[m], *parity)) for m in sorted(held ^ step.masks)]
                held = step.masks
                self._fan_out((*step.controls, *parity), step.word)
            else:
                self._fan_out((*step.controls, *(qubits[m] for m in step.masks if m)), step.word)
        builder.ops += [Op("cx", (qubits[mask], *parity)) for mask in sorted(held)]
        builder.ops += [Op("unand", triple) for triple in reversed(ands)]
        return builder.build()

    def _fan_out(self, controls: Qubits, word: int) -> None:
        targets = [self._out[bit] for bit in set_bits(word)]
        if len(controls) < 2:
            gate = "cx" if controls else "x"
            self._builder.ops += [Op(gate, (*controls, target)) for target in targets]
        else:
            # A flip of the first target, between two copies of it, reaches them all.
            copies = [Op("cx", (targets[0], target)) for target in targets[1:]]
            self._builder.ops += [*copies, Op("ccx", (*controls, targets[0])), *copies]


def _needs_selector(node: Tree) -> bool:
    """False for a leaf, and for two leaves whose constant difference one Toffoli can write."""
    if not node.children:
        return False
    low, high = node.children
    return bool(low.children or high.children or any(difference(low.value, high.value)))
