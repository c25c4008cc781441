"""Splits plain delimited text into cells with NumPy, many times faster than `csv` does.

Text is plain if quotation marks stand only round whole cells of one line. The cells are then the
same as `csv` gives, and get the same checks.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from qopula.data.cells import PADDING, Cells
from qopula.model import limits
from qopula.model.arrays import Ints

# Lines are split in batches that fit the processor's cache.
_BATCH_BYTES = 2**19
_NEWLINE, _QUOTE = ord("\n"), ord('"')
_IS_SPACE = np.array([byte < 128 and chr(byte).isspace() for byte in range(256)])
_WIDE_SPACES = [chr(code) for code in range(128, 0x3001) if chr(code).isspace()]


def split_plain(text: str, delimiter: str) -> tuple[Cells, Ints, Ints] | None:
    """The stripped cells, how many each line has, and the lines; or None.

    Text that is not plain, or is past a limit, is left to the slow path and its messages.
    """
    if not delimiter.isascii() or not (text.isascii() or _has_plain_spaces(text)):
        return None
    content = text.encode(errors="replace") + (b"\n" + PADDING)
    size = len(content) - len(PADDING) - text.endswith("\n")
    starts, lengths, counts = [], [], []
    first = lines = 0
    while first < size:
        last = content.find(b"\n", min(first + _BATCH_BYTES, size - 1)) + 1
        if last - first > limits.LINE_CHARACTERS:
            return None
        batch = _split(np.frombuffer(content, np.uint8, last - first, first), ord(delimiter))
        if batch is None or (lines := lines + len(batch[2])) > limits.DATA_ROWS:
            return None
        starts.append(batch[0].astype(np.int32) + first)
        lengths.append((batch[1] - batch[0]).astype(np.int32))
        counts.append(batch[2])
        first = last
    per_line = np.concatenate(counts)
    cells = Cells(content, np.concatenate(starts), np.concatenate(lengths))
    return cells, per_line, np.arange(1, len(per_line) + 1)


def _has_plain_spaces(text: str) -> bool:
    return not any(space in text for space in _WIDE_SPACES)


def _split(text: NDArray[np.uint8], delimiter: int) -> tuple[Ints, Ints, Ints] | None:
    """Where each cell of some whole lines starts and ends, and how many cells each line has."""
    is_newline = text == _NEWLINE
    ends = np.flatnonzero((text == delimiter) | is_newline)
    # Spaces and quotation marks come first in ASCII, and many files have neither.
    is_bare = np.count_nonzero(text <= _QUOTE) == np.count_nonzero(is_newline)
    quotes = ends[:0] if is_bare else np.flatnonzero(text == _QUOTE)
    if len(quotes):
        inside = np.searchsorted(quotes, ends) % 2 == 1
        if (text[ends[inside]] == _NEWLINE).any():
            return None
        ends = ends[~inside]
    starts = np.concatenate([[0], ends[:-1] + 1])
    ends_line = is_newline.take(ends)
    if delimiter == ord(" "):
        # A run of spaces is one delimiter.
        kept = (ends > starts) | ends_line
        starts, ends, ends_line = starts[kept], ends[kept], ends_line[kept]
    if not is_bare:
        _strip(text, starts, ends)
    if len(quotes):
        quoted = (ends - starts > 1) & (text[starts] == _QUOTE) & (text[ends - 1] == _QUOTE)
        if 2 * np.count_nonzero(quoted) != len(quotes):
            return None
        starts += quoted
        ends -= quoted
        _strip(text, starts, ends)
    return starts, ends, np.diff(np.flatnonzero(ends_line), prepend=-1)


def _strip(text: NDArray[np.uint8], starts: Ints, ends: Ints) -> None:
    """Moves each cell's edges past the spaces at its ends."""
    for edges, step, inward in ((starts, 1, 0), (ends, -1, -1)):
        padded = np.flatnonzero(text.take(edges + inward) <= ord(" "))
        while len(padded):
            is_space = _IS_SPACE[text[edges[padded] + inward]]
            padded = padded[is_space & (starts[padded] < ends[padded])]
            edges[padded] += step
