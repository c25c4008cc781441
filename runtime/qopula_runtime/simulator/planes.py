"""Bit planes: one array a qubit, holding its value on 64 branches a word."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qopula_runtime.simulator.gates import NONE, Wires, renumbered, touched

Words = NDArray[np.uint64]
Bytes = NDArray[np.uint8]
Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

Planes = dict[int, Words]
"""Planes by qubit. A qubit that is left out is zero on every branch."""

_SLICE_WORDS = 1 << 12
_WORKING_WORDS = 1 << 23


def word_count(branches: int) -> int:
    return -(-branches // 64)


def gather(table: NDArray[Any], indices: NDArray[Any]) -> NDArray[Any]:
    """table[indices], for indices that are in range. Not checking that halves the time."""
    return table.take(indices, mode="clip")


def pack(bits: NDArray[Any]) -> Words:
    """The plane that is 1 where `bits` is not zero."""
    packed = np.packbits(bits, bitorder="little")
    if len(packed) % 8:
        packed = np.concatenate([packed, np.zeros(-len(packed) % 8, dtype=np.uint8)])
    return packed.view(np.uint64)


def unpack(plane: Words) -> Bytes:
    return np.unpackbits(plane.view(np.uint8), bitorder="little")


def to_planes(codes: Iterable[Bytes], qubits: Sequence[int]) -> Planes:
    """Planes from codes, whose row k holds qubits 8k to 8k + 7 of every branch."""
    return {
        qubit: pack(row & np.uint8(1 << bit))
        for index, row in enumerate(codes)
        for bit, qubit in enumerate(qubits[8 * index : 8 * index + 8])
    }


def to_codes(planes: Planes, qubits: Sequence[int], branches: int) -> Bytes:
    """The inverse of `to_planes`."""
    lanes = np.zeros((-(-len(qubits) // 8), 8 * word_count(branches)), dtype=np.uint64)
    for place, qubit in enumerate(qubits):
        if qubit in planes:
            bits = unpack(planes[qubit]).view(np.uint64)
            bits <<= np.uint64(place % 8)
            lanes[place // 8] |= bits
    return lanes.view(np.uint8)[:, :branches]


def join_codes(codes: Bytes) -> NDArray[np.int64]:
    """One integer a branch, from up to eight rows of codes."""
    joined = np.zeros((codes.shape[1], 8), dtype=np.uint8)
    for index, row in enumerate(codes):
        joined[:, index] = row
    return joined.view("<i8").ravel()


def split_codes(values: NDArray[Any], bits: int) -> Bytes:
    """The inverse of `join_codes`."""
    rows = -(-bits // 8)
    if rows == 1:
        return values.astype(np.uint8)[None]
    return values.astype("<i8").view(np.uint8).reshape(-1, 8)[:, :rows].T.copy()


def read(planes: Planes, qubits: Sequence[int], branches: int) -> NDArray[Any]:
    """Each branch's value, first qubit lowest: int64 up to 63 qubits, Python integers beyond."""
    codes = to_codes(planes, qubits, branches)
    if len(codes) == 1:
        return np.asarray(codes[0], dtype=np.int64)
    if len(codes) == 2:
        return np.asarray(codes[1].astype(np.uint16) << 8 | codes[0], dtype=np.int64)
    if len(qubits) < 64:
        return join_codes(codes)
    return np.array([int.from_bytes(code.tobytes(), "little") for code in codes.T], dtype=object)


def apply_flips(flips: Iterable[Sequence[int]], rows: Sequence[Words]) -> None:
    """Run X, CX and CCX gates in place."""
    conjoin, toggle, invert = np.bitwise_and, np.bitwise_xor, np.invert
    both = np.empty_like(rows[0]) if rows else np.empty(0, dtype=np.uint64)
    for target, first, second in flips:
        row = rows[target]
        if second >= 0:
            toggle(row, conjoin(rows[first], rows[second], both), row)
        elif first >= 0:
            toggle(row, rows[first], row)
        else:
            invert(row, row)


class Logic:
    """A stretch of flips, run one by one. A `Netlist` is faster where the branches are many."""

    def __init__(self, wires: Wires) -> None:
        qubits = touched(wires)
        self.qubits: list[int] = qubits.tolist()
        # Every gate on a qubit shares one integer object, which keeps a long list small.
        rows = np.array([*range(len(qubits)), NONE], dtype=object)
        self._columns = rows.take(renumbered(wires, qubits).T).tolist()

    def _slices(self, planes: Planes, words: int) -> Iterator[tuple[slice, Planes]]:
        """The planes after the gates, in slices of bounded size, each valid until the next."""
        step = max(1, min(words, _SLICE_WORDS, _WORKING_WORDS // (len(self.qubits) + 1)))
        matrix = aligned(len(self.qubits), step)
        for start in range(0, words, step):
            part = slice(start, min(start + step, words))
            result = {qubit: plane[part] for qubit, plane in planes.items()}
            rows = list(matrix[:, : part.stop - start])
            for qubit, row in zip(self.qubits, rows, strict=True):
                row[:] = result.get(qubit, 0)
                result[qubit] = row
            apply_flips(zip(*self._columns, strict=True), rows)
            yield part, result

    def run(self, planes: Planes, words: int) -> Planes:
        """The planes that are not zero after the gates."""
        kept: Planes = {}
        for part, result in self._slices(planes, words):
            for qubit, row in result.items():
                if row.any():
                    if qubit not in kept:
                        kept[qubit] = np.zeros(words, dtype=np.uint64)
                    kept[qubit][part] = row
        return kept


def aligned(rows: int, words: int) -> Words:
    """A matrix whose rows start on cache lines, so that no vector load straddles two."""
    stride = -(-words // 8) * 8
    memory = np.empty(rows * stride + 8, dtype=np.uint64)
    offset = -memory.ctypes.data % 64 // 8
    return memory[offset : offset + rows * stride].reshape(rows, stride)[:, :words]
