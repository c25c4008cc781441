"""Table look-up.

Unary iteration (Babbush et al., 2018) walks a pruned tree of the high index bits, and each step
writes only what differs from the step above it. Large tables split the index, as select-swap
does, for a cost near the square root of their size. Here the low bits are expanded into all
their products, of which any word is a parity, so that a leaf takes at most one Toffoli for each
bit of the word. Unlike a swap network, that leaves no garbage to clear.

Where Toffolis count, a table may also be folded about its middle. The quantiles of a symmetric
law change at mirrored places, and then one walk serves both halves.
"""

from __future__ import annotations

from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from qopula.blocks.bits import set_bits
from qopula.blocks.decision_tree import (
    Polynomial,
    Tree,
    branchings,
    decision_tree,
    difference,
    factorise,
)
from qopula.blocks.style import FOR_CX, KEEPING, Style
from qopula.circuit.block import Block, Op, Qubits
from qopula.circuit.builder import Builder
from qopula.circuit.counts import count
from qopula.circuit.transform import inverse

WORK = 64
"""The most work qubits that a look-up spends on splitting its index."""

_TRIED = 2
"""The guess of a split's cost ignores the words, so its runner-up is counted as well."""
_CCX_A_TEST = 1.25
_MIRRORED = 0.75
"""Folding is tried where it leaves at most this share of the runs. Symmetry leaves a half."""


class _Table(NamedTuple):
    """Runs over the index bits that are read, which lie above `unread` others."""

    index_width: int
    unread: int
    top: int
    starts: list[int]
    words: list[int]
    word_width: int


def lookup(
    index_width: int,
    starts: Sequence[int],
    words: Sequence[int],
    word_width: int,
    index_top: int | None = None,
    style: Style = FOR_CX,
) -> Block:
    """XOR words[k] into out, where starts[k] <= index < starts[k + 1].

    Registers: index, out. Words are taken modulo 2^word_width, and an index above `index_top`
    gives an unspecified one. A table of N aligned constant ranges takes at most N - 2 Toffolis
    (1.25 N ccx in the text, if dense) and fewer work qubits than the index has bits. Up to `WORK`
    more are used where they save gates: 256 words of 16 bits then take 106 Toffolis.
    """
    top = (1 << index_width) - 1
    if index_top is not None:
        top = max(0, min(top, int(index_top)))
    table = _table(index_width, starts, words, word_width, top)
    block = _walked(table, style)
    folded = _folded(table, count(block).toffoli) if style.for_t else None
    if folded is not None and not style.keep:
        folded = _cleared(folded)
    if folded is None or style.excess(folded.work):
        return block
    return min(block, folded, key=lambda candidate: count(candidate).toffoli)


def _table(
    index_width: int, starts: Sequence[int], words: Sequence[int], word_width: int, top: int
) -> _Table:
    starts, words = _runs(starts, words, word_width, top)
    unread = min((next(set_bits(start)) for start in starts[1:]), default=0)
    starts = [start >> unread for start in starts]
    return _Table(index_width, unread, top >> unread, starts, words, word_width)


def _walked(table: _Table, style: Style) -> Block:
    walks = []
    for leaf_width in _leaf_widths(table, style):
        builder = Builder("table")
        index = builder.register("index", table.index_width)[table.unread :]
        out = builder.register("out", table.word_width)
        tree = decision_tree(table.starts, table.words, table.top, leaf_width)
        walks.append(_Walk(builder, index, out, tree, style))
    return min(walks, key=lambda walk: (style.excess(walk.work()), walk.cost())).build()


def _leaf_widths(table: _Table, style: Style) -> list[int]:
    """The numbers of low bits to expand that promise the fewest gates, and so are tried."""
    tests = branchings(table.starts, table.top.bit_length())
    each = 1 if style.for_t else 2  # where the text's ccx count, an AND is undone by another
    guesses: dict[int, float] = {0: sum(tests) * (1 if style.for_t else _CCX_A_TEST)}
    for width in range(2, min(len(tests), WORK.bit_length() - 1) + 1):
        products = (1 << width) - width - 1
        if products < sum(tests[:width]) and not style.excess(products):
            edges = Counter(start >> width for start in table.starts if start % (1 << width))
            writes = sum(min(number, table.word_width) for number in edges.values())
            guesses[width] = each * (products + sum(tests[width:])) + writes * (width < len(tests))
    best = sorted(guesses, key=guesses.__getitem__)[:_TRIED]
    return sorted({*best, *[0] * (style.work is not None)})


def _folded(table: _Table, to_beat: int) -> Block | None:
    """With s the index's top bit and y the rest XOR s, the word is g(y) XOR (s AND h(y)).

    One walk finds g and h. The block keeps its ANDs. It is None where it is unlikely to pay.
    """
    width, bits = table.top.bit_length(), table.word_width
    size = 1 << width
    starts = sorted({min(start, size - start) for start in table.starts} - {size // 2})
    if width < 3 or len(starts) > _MIRRORED * len(table.starts):
        return None
    lows, highs = (
        [table.words[bisect_right(table.starts, index) - 1] for index in indices]
        for indices in (starts, [size - 1 - start for start in starts])
    )
    gaps = [low ^ high for low, high in zip(lows, highs, strict=True)]
    varying = [bit for bit in range(bits) if any((gap ^ gaps[0]) >> bit & 1 for gap in gaps)]
    # Any dense table changes at mirrored places, and splitting its index serves it as well.
    if varying and (4 * len(starts) > size or len(varying) + len(starts) // 2 >= to_beat):
        return None
    words = [
        low | sum((gap >> bit & 1) << place for place, bit in enumerate(varying, start=bits))
        for low, gap in zip(lows, gaps, strict=True)
    ]
    half = _walked(_table(width - 1, starts, words, bits + len(varying), size // 2 - 1), KEEPING)
    builder = Builder("table")
    *rest, sign = builder.register("index", table.index_width)[table.unread :][:width]
    out, gap = builder.register("out", bits), builder.borrow(len(varying))
    mirror = [Op("cx", (sign, qubit)) for qubit in rest]
    builder.ops += mirror
    builder.call(half, rest, out + gap, builder.borrow(half.registers[-1].width))
    builder.ops += mirror
    for bit, qubit in zip(varying, gap, strict=True):
        (both,) = builder.borrow(1)
        builder.ops += [Op("and", (sign, qubit, both)), Op("cx", (both, out[bit]))]
    builder.ops += [Op("cx", (sign, out[bit])) for bit in set_bits(gaps[0]) if bit not in varying]
    return builder.build(keep=True)


def _cleared(kept: Block) -> Block:
    """A look-up that keeps its ANDs, made to copy its word and then undo itself."""
    builder = Builder(kept.name)
    index, out = (builder.register(*register) for register in kept.registers[:2])
    word, garbage = (builder.borrow(register.width) for register in kept.registers[1:])
    builder.call(kept, index, word, garbage)
    builder.ops += [Op("cx", pair) for pair in zip(word, out, strict=True)]
    builder.call(inverse(kept), index, word, garbage)
    return builder.build()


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

    def __init__(
        self, builder: Builder, index: Qubits, out: Qubits, tree: Tree, style: Style
    ) -> None:
        self._style = style
        self._builder = builder
        self._index = index
        self._out = out
        self._steps: list[Op | _Write] = []
        self._selectors: dict[int, int] = {}
        self._write((), tree.value, frozenset())
        self._visit(tree, (), 0)
        self._writes = [step for step in self._steps if isinstance(step, _Write)]
        read = {mask for write in self._writes for mask in write.masks}
        # Each product of low bits is built from the one that lacks its highest bit.
        prefixes = {mask & (2 << bit) - 1 for mask in read for bit in set_bits(mask)}
        self._products = sorted(mask for mask in prefixes if mask.bit_count() > 1)

    def cost(self) -> int:
        """Toffolis, or where CX gates count, the ccx of the text."""
        undoing = not self._style.for_t
        gates = ("and", "ccx", "unand") if undoing else ("and",)
        walking = sum(isinstance(step, Op) and step.gate in gates for step in self._steps)
        return (1 + undoing) * len(self._products) + walking + self._controlled_writes()

    def work(self) -> int:
        writing = self._style.for_t and self._controlled_writes() > 0
        return len(self._selectors) + len(self._products) + self._needs_parity() + writing

    def _controlled_writes(self) -> int:
        return sum(len(write.controls) + (write.masks != _ALWAYS) == 2 for write in self._writes)

    def _needs_parity(self) -> bool:
        return any(len(write.masks) > 1 for write in self._writes)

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
        handed = not self._style.for_t and low.bit == high.bit
        handed = handed and _needs_selector(low) and _needs_selector(high)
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
        if control and closes and not self._style.keep:
            self._steps.append(Op("unand", (*control, bit, selector)))

    def _selector(self, depth: int) -> int:
        if self._style.keep or depth not in self._selectors:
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
        parity = builder.borrow(self._needs_parity())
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
        if not self._style.keep:
            builder.ops += [Op("unand", triple) for triple in reversed(ands)]
        return builder.build(self._style.keep)

    def _fan_out(self, controls: Qubits, word: int) -> None:
        targets = [self._out[bit] for bit in set_bits(word)]
        if len(controls) < 2:
            gate = "cx" if controls else "x"
            self._builder.ops += [Op(gate, (*controls, target)) for target in targets]
        elif self._style.for_t:
            both = self._builder.borrow(1)
            self._builder.gate("and", *controls, *both)
            self._fan_out(both, word)
            if not self._style.keep:
                self._builder.gate("unand", *controls, *both)
                self._builder.release(both)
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
