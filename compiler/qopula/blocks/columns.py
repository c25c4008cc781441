"""Adds many bits to a register at once, by compressing each column with full adders.

The register's own qubit is each column's running sum, and an adder leaves its other two inputs
as they were, so no input is copied. Carries ripple upward, one AND each; on the way back down
they are cleared, and each column takes the parity of its bits. The first carry into a column
that is still zero is written straight into it, and never has to be cleared. Where the carries are
kept, there is no way back down.
"""

from __future__ import annotations

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

from qopula.blocks.bits import set_bits, signed_digits
from qopula.blocks.style import FOR_CX, Style
from qopula.circuit.block import Block, Op, Qubits
from qopula.circuit.builder import Builder
from qopula.circuit.transform import inverse

BATCH = 108
"""The most bits compressed at once where CX gates count. Each takes about one work qubit."""


class _Bit(NamedTuple):
    """The parity of at most two qubits, perhaps complemented."""

    qubits: Qubits
    negated: bool = False


_ONE = _Bit((), negated=True)

_Placed = Sequence[tuple[int, _Bit]]
"""Bits with their columns, lowest first."""


class _Adder(NamedTuple):
    bits: Sequence[_Bit]
    carry: int


def add_parities(
    builder: Builder,
    terms: Iterable[tuple[Qubits, int]],
    constant: int,
    out: Qubits,
    occupied: int = 0,
    style: Style = FOR_CX,
) -> None:
    """Add to `out` a constant and, for each (qubits, weight), weight times those qubits' parity.

    Terms have one or two qubits, and no two have the same ones. `occupied` masks the bits of
    `out` that may be set beforehand. The sum is modulo 2^len(out). It can do with fewer work
    qubits than `out` has bits. With `style.keep`, the carries stay borrowed.
    """
    placed = []
    for qubits, weight in terms:
        for column, negative in signed_digits(weight, len(out)):
            # -b is (1 - b) - 1.
            placed.append((column, _Bit(qubits, negative)))
            constant -= negative << column
    placed += [(column, _ONE) for column in set_bits(constant % (1 << len(out)))]
    # Low columns go first, so that a batch's carries die out soon after its last column.
    placed.sort(key=lambda entry: entry[0])
    accumulator = _Accumulator(builder, out, occupied, style.keep)
    for batch in _batches(placed, len(out), style):
        accumulator.add(batch)


def _batches(placed: _Placed, width: int, style: Style) -> Iterator[_Placed]:
    if style.work is None or style.keep:
        number = min(len(placed), 1) if style.for_t else -(-len(placed) // BATCH)
        for k in range(number):
            yield placed[k * len(placed) // number : (k + 1) * len(placed) // number]
        return

    def carries(end: int) -> int:
        heights = Counter(column for column, _ in placed[start:end])
        total = carried = 0
        for column in range(placed[start][0], width - 1):
            carried = (heights[column] + carried + 1) // 2
            total += carried
        return total

    start = 0
    while start < len(placed):
        ends = range(start + 1, len(placed) + 1)
        end = start + max(bisect_right(ends, style.work, key=carries), 1)
        yield placed[start:end]
        start = end


class _Accumulator:
    def __init__(self, builder: Builder, out: Qubits, occupied: int, keep: bool) -> None:
        self.builder = builder
        self.keep = keep
        self.out = out
        self.occupied = occupied
        self.greatest = occupied

    def add(self, placed: _Placed) -> None:
        columns: defaultdict[int, list[_Bit]] = defaultdict(list)
        for column, bit in placed:
            columns[column].append(bit)
            self.greatest += 1 << column
        top = min(len(self.out), self.greatest.bit_length()) - 1
        pending = [
            (column, self._compress(column, columns[column], columns[column + 1]))
            for column in range(placed[0][0], top)
        ]
        if columns[top]:
            self._toggle(columns[top], top)
        if self.keep:
            return
        for column, adders in reversed(pending):
            for adder in reversed(adders):
                self._apply(adder, column, undo=True)
            self.builder.release([adder.carry for adder in adders])
            if adders:
                self._toggle([bit for adder in adders for bit in adder.bits], column)

    def _compress(self, column: int, bits: list[_Bit], carries: list[_Bit]) -> list[_Adder]:
        """Sum a column into its qubit, and return the adders whose carries must be cleared."""
        # A constant one comes last, where it can fill a half adder's empty input.
        bits.sort(key=lambda bit: bit == _ONE)
        if bits and not self.occupied >> column & 1:
            self._toggle([bits.pop(0)], column)
        adders = []
        for start in range(0, len(bits), 2):
            pair = bits[start : start + 2]
            if self.occupied >> column + 1 & 1:
                adder = _Adder(pair, *self.builder.borrow(1))
                adders.append(adder)
                carries.append(_Bit((adder.carry,)))
            else:
                adder = _Adder(pair, self.out[column + 1])
                self.occupied |= 2 << column
            self._apply(adder, column, undo=False)
        return adders

    def _toggle(self, bits: Sequence[_Bit], column: int) -> None:
        self.occupied |= 1 << column
        for bit in bits:
            for qubit in bit.qubits:
                self.builder.gate("cx", qubit, self.out[column])
        if sum(bit.negated for bit in bits) % 2:
            self.builder.gate("x", self.out[column])

    def _apply(self, adder: _Adder, column: int, undo: bool) -> None:
        bits = [bit for bit in adder.bits if bit.qubits]
        if len(bits) == 2 and bits[0].negated > bits[1].negated:
            bits.reverse()
        gate = _adder(tuple([bit.negated for bit in bits]), len(bits) < len(adder.bits), undo)
        # Each parity is held, for a while, on one of its qubits that the other does not read.
        hosts, links = [], []
        for bit, other in zip(bits, bits[::-1], strict=True):
            host, *rest = bit.qubits
            if rest:
                if other is not bit and host in other.qubits:
                    host, rest[0] = rest[0], host
                links.append(Op("cx", (rest[0], host)))
            hosts.append(host)
        self.builder.ops += [*links, Op(gate, (*hosts, self.out[column], adder.carry)), *links]


@cache
def _adder(negated: tuple[bool, ...], plus_one: bool, undo: bool) -> Block:
    """Add up to two bits, each perhaps complemented, to `total`, with the carry to a zero."""
    if undo:
        return inverse(_adder(negated, plus_one, False))
    kind = ("carry", "half_adder", "full_adder")[len(negated)]
    builder = Builder(kind + "_not" * sum(negated) + "_plus_one" * plus_one)
    bits = builder.register("bits", len(negated))
    (total,) = builder.register("total", 1)
    (carry,) = builder.register("carry", 1)
    flips = [Op("x", (qubit,)) for qubit, flip in zip(bits, negated, strict=True) if flip]
    builder.ops += flips
    if len(bits) == 2:
        first, second = bits
        builder.gate("cx", first, second)
        builder.gate("cx", first, total)
        builder.gate("and", second, total, carry)
        builder.gate("cx", first, carry)
        builder.gate("cx", first, second)
        builder.gate("cx", second, total)
    elif bits and plus_one:
        # The carry is a OR t, which is (a AND NOT t) XOR t.
        builder.gate("x", total)
        builder.gate("and", *bits, total, carry)
        builder.gate("cx", total, carry)
        builder.gate("x", carry)
        builder.gate("cx", *bits, total)
    elif bits:
        builder.gate("and", *bits, total, carry)
        builder.gate("cx", *bits, total)
    else:
        builder.gate("cx", total, carry)
        builder.gate("x", total)
    builder.ops += flips
    return builder.build()
