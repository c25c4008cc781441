"""Cells as stretches of one UTF-8 text, so that NumPy can work on a million at once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from qopula.model.arrays import Ints

# Put before a number that a workbook stores as one, where no separator is in doubt.
EXACT = "\x01"
# No cell holds this character, so it can stand between them.
JOINT = "\x00"
# Cells are compared a word of eight bytes at a time, so the text runs on past the last one.
_WORD = 8
PADDING = bytes(_WORD)

WORDED_KINDS = 3

Offsets = NDArray[np.int32]
Mask = NDArray[np.bool_]

_NINES = bytes.maketrans(b"012345678", b"9" * 9)
_LOW_BYTES = np.array([2 ** (8 * count) - 1 for count in range(_WORD + 1)], dtype=np.uint64)
# The odd number nearest to 2^64 over the golden ratio, which spreads its multiples evenly.
_SPREAD = np.uint64(0x9E3779B97F4A7C15)
_IS_DIGIT = np.array([chr(byte) in f"0123456789{EXACT}" for byte in range(256)])
_IS_LETTER = np.array([byte > 127 or chr(byte).isalpha() for byte in range(256)])


@dataclass(frozen=True, eq=False)
class Cells:
    content: bytes
    starts: Offsets
    lengths: Offsets

    @classmethod
    def of(cls, texts: Sequence[str]) -> Cells:
        return cls.joined("".join(text + JOINT for text in texts).encode(errors="replace"))

    @classmethod
    def joined(cls, content: bytes) -> Cells:
        """The cells of a text in which `JOINT` follows each."""
        ends = np.flatnonzero(np.frombuffer(content, np.uint8) == 0).astype(np.int32)
        lengths = np.diff(ends, prepend=np.int32(-1)) - 1
        return cls(content + PADDING, ends - lengths, lengths)

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, index: int) -> str:
        start = self.starts[index]
        return self.content[start : start + self.lengths[index]].decode()

    def take(self, chosen: Ints | Mask | slice) -> Cells:
        return Cells(self.content, self.starts[chosen], self.lengths[chosen])

    def texts(self) -> list[str]:
        spans = zip(self.starts.tolist(), (self.starts + self.lengths).tolist(), strict=True)
        return [self.content[start:end].decode() for start, end in spans]

    def matrix(self, length: int) -> NDArray[np.uint8]:
        """The first bytes of each cell, one row a cell."""
        return sliding_window_view(np.frombuffer(self.content, np.uint8), length)[self.starts]

    def ends(self) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
        """Each cell's first and last byte, which mean nothing where it is empty."""
        content = np.frombuffer(self.content, np.uint8)
        return content.take(self.starts), content.take(self.starts + self.lengths - 1)

    def worded(self) -> Mask:
        """The cells that may hold a word: all but the empty ones, plain numbers and dates."""
        first, last = self.ends()
        numeric = _IS_DIGIT.take(first) | (first == ord("-"))
        return (self.lengths > 0) & (~numeric | _IS_LETTER.take(last))

    def kinds(self) -> Ints:
        """A code for the look of each cell, which tells `Q1` from `Jan` and `2024` from `2024-01`.

        It is 0 for an empty cell, and up to `WORDED_KINDS` unless both ends are digits.
        """
        first, last = map(_IS_DIGIT.take, self.ends())
        kinds = np.where(first & last, WORDED_KINDS + np.minimum(self.lengths, 32), 1 + first)
        kinds[last & ~first] = WORDED_KINDS
        return (kinds * (self.lengths > 0)).astype(np.int64)

    def distinct(self, *, masked: bool = False) -> tuple[Ints, Ints]:
        """Each cell's code, and the first cell with each code, in order of appearance.

        With `masked`, all digits count as one. Cells are told apart by a hash of 64 bits.
        """
        hashes = self._hashes(masked)
        ordered = np.sort(hashes)
        is_new = np.ones(len(ordered), dtype=bool)
        is_new[1:] = ordered[1:] != ordered[:-1]
        codes = np.searchsorted(ordered[is_new], hashes)
        firsts = np.full(np.count_nonzero(is_new), len(self))
        np.minimum.at(firsts, codes, np.arange(len(self)))
        order = np.argsort(firsts)
        return np.argsort(order)[codes], firsts[order]

    def _hashes(self, masked: bool) -> NDArray[np.uint64]:
        count = len(self.content) - _WORD + 1
        words = np.ndarray((count,), np.dtype("<u8"), self.content, strides=(1,))
        hashes = np.zeros(len(self), dtype=np.uint64)
        unfinished, starts, lengths = np.arange(len(self)), self.starts, self.lengths
        while len(unfinished):
            word = words[starts] & _LOW_BYTES.take(lengths, mode="clip")
            if masked:
                word = np.frombuffer(word.tobytes().translate(_NINES), np.uint64)
            # Each step can be undone, so cells that differ in one word never share a hash.
            mixed = (hashes[unfinished] ^ word) * _SPREAD
            mixed = (mixed ^ (mixed >> np.uint64(32))) * _SPREAD
            hashes[unfinished] = mixed ^ (mixed >> np.uint64(32))
            longer = np.flatnonzero(lengths > _WORD)
            unfinished = unfinished[longer]
            starts, lengths = starts[longer] + _WORD, lengths[longer] - _WORD
        return hashes


def groups(codes: Ints, count: int) -> list[Ints]:
    """For each of `count` codes, the positions that have it, ascending."""
    order = np.argsort(codes.astype(np.min_scalar_type(count)), kind="stable")
    return np.split(order, np.cumsum(np.bincount(codes, minlength=count)))[:count]
