"""Cells as stretches of one UTF-8 text, so that NumPy can work on a million at once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qopula.model.arrays import Ints

# Put before a number that a workbook stores as one, where no separator is in doubt.
EXACT = "\x01"
# No cell holds this character, so it can stand between them.
JOINT = "\x00"
# Cells are compared a word of eight bytes at a time, so the text runs on past the last one.
_WORD = 8
PADDING = bytes(_WORD)

ENDS_IN_DIGIT = 3
# Cells are worked on in batches that fit the processor's cache.
BATCH_CELLS = 2**16

Bytes = NDArray[np.uint8]
Offsets = NDArray[np.int32]
Mask = NDArray[np.bool_]

_LOW_BYTES = np.array([2 ** (8 * count) - 1 for count in range(_WORD + 1)], dtype=np.uint64)
# The odd number nearest to 2^64 over the golden ratio, which spreads its multiples evenly.
_SPREAD = np.uint64(0x9E3779B97F4A7C15)
_LONGEST_KIND = 32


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

    def matrix(self, length: int) -> Bytes:
        """The first bytes of each cell, one row a cell."""
        return self._stretches(np.dtype(f"V{length}")).view(np.uint8).reshape(len(self), length)

    def _stretches(self, kind: np.dtype[Any]) -> NDArray[Any]:
        """The bytes from the start of each cell, as one item of this type."""
        count = len(self.content) - kind.itemsize + 1
        items: NDArray[Any] = np.ndarray((count,), kind, self.content, strides=(1,))
        return items[self.starts.astype(np.intp)]

    @cached_property
    def ends(self) -> tuple[Bytes, Bytes]:
        """Each cell's first and last byte, which mean nothing where it is empty."""
        content = np.frombuffer(self.content, np.uint8)
        return content.take(self.starts), content.take(self.starts + self.lengths - 1)

    @property
    def worded(self) -> Mask:
        """The cells that may hold a word: all but the empty ones, plain numbers and dates."""
        first, last = self.ends
        numeric = _is_digit(first) | (first == ord("-"))
        worded: Mask = (self.lengths > 0) & (~numeric | _is_letter(last))
        return worded

    @cached_property
    def kinds(self) -> Bytes:
        """A code for the look of each cell, which tells `Q1` from `Jan` and `2024` from `2024-01`.

        It is 0 for an empty cell, and `ENDS_IN_DIGIT` or more for one that does.
        """
        first, last = (_is_digit(end).view(np.uint8) for end in self.ends)
        length = np.minimum(self.lengths, _LONGEST_KIND).astype(np.uint8)
        kinds: Bytes = (1 + first + last * (ENDS_IN_DIGIT - 1 + first * length)) * (length > 0)
        return kinds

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
        hashes = np.empty(len(self), dtype=np.uint64)
        for first in range(0, len(self), BATCH_CELLS):
            batch = slice(first, first + BATCH_CELLS)
            rest, own = self.take(batch), hashes[batch]
            own[:] = _mixed(rest._first_words(masked))
            unfinished = np.arange(len(rest))
            while (longer := rest.lengths > _WORD).any():
                rest, unfinished = rest.take(longer), unfinished[longer]
                rest = Cells(self.content, rest.starts + _WORD, rest.lengths - _WORD)
                own[unfinished] = _mixed(own[unfinished] ^ rest._first_words(masked))
        return hashes

    def _first_words(self, masked: bool) -> NDArray[np.uint64]:
        words = self._stretches(np.dtype("<u8")) & _LOW_BYTES.take(self.lengths, mode="clip")
        if masked:
            codes = words.view(np.uint8)
            digits = codes - np.uint8(ord("0"))
            codes -= digits * (digits < 10)
        return words


def _mixed(words: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Each step can be undone, so cells that differ in only one word never share a hash."""
    for _ in range(2):
        words *= _SPREAD
        words ^= words >> np.uint64(32)
    return words


def _is_digit(codes: Bytes) -> Mask:
    digits: Mask = ((codes >= ord("0")) & (codes <= ord("9"))) | (codes == ord(EXACT))
    return digits


def _is_letter(codes: Bytes) -> Mask:
    """Bytes beyond ASCII count as letters, and so do the few signs among the ASCII ones."""
    return codes >= ord("A")


def groups(codes: Ints, count: int) -> list[Ints]:
    """For each of `count` codes, the positions that have it, ascending."""
    order = np.argsort(codes.astype(np.min_scalar_type(count)), kind="stable")
    return np.split(order, np.cumsum(np.bincount(codes, minlength=count)))[:count]
