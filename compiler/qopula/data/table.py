"""A sheet of cells, held compactly."""

from __future__ import annotations

import re
import unicodedata
from array import array
from collections.abc import Iterable
from functools import cached_property, lru_cache

import numpy as np

from qopula.data.access import FileError
from qopula.data.cells import BATCH_CELLS, EXACT, JOINT, Cells
from qopula.model import limits
from qopula.model.arrays import Ints

# Titles and the header lie within this many rows of the top.
HEAD_ROWS = 100

Record = tuple[int, list[str]]
Hit = tuple[int, int, str]


def label_key(label: str) -> str:
    """A heading without what typing varies: letter case, spacing and Unicode form."""
    if not label.isascii():
        label = unicodedata.normalize("NFKC", re.sub("[\ufeff\u200b-\u200f\u2060]", "", label))
    return " ".join(label.lstrip(EXACT).casefold().split())


@lru_cache(maxsize=2**15)
def loose_key(label: str) -> str:
    """A label without its punctuation as well, which lets `Non-life` stand for `NonLife`."""
    return re.sub(r"[\W_]", "", label_key(label))


def bare_key(label: str) -> str:
    """A label without stray marks at its ends as well. Signs stay, as `A+` is not `A`."""
    return re.sub(r"</?\w+>|\x1b\[[\d;]*m", "", label_key(label)).strip(" .,;:*_'\"`")


def distinct_labels(cells: Iterable[str]) -> list[str]:
    """The first spelling of each label."""
    labels: dict[str, str] = {}
    for cell in filter(None, cells):
        labels.setdefault(label_key(cell), cell.lstrip(EXACT))
    return list(labels.values())


def too_large(what: str, limit: int, unit: str) -> FileError:
    message = f"{what} has more than {limit:,} {unit}"
    return FileError(message, "keep only what the model needs in it", "path")


def title(name: str, sheet: str | None) -> str:
    return f"`{name}`" + (f" (sheet `{sheet}`)" if sheet else "")


def gather(records: Iterable[Record], what: str) -> tuple[Cells, Ints, Ints]:
    """The stripped cells of these rows, how many each row has, and each row's line."""
    content, counts, lines = bytearray(), array("q"), array("q")
    cells = 0
    for line, row in records:
        if not row:
            continue
        content += (JOINT.join(map(str.strip, row)) + JOINT).encode(errors="replace")
        counts.append(len(row))
        lines.append(line)
        cells += len(row)
        if cells > limits.DATA_CELLS:
            raise too_large(what, limits.DATA_CELLS, "cells")
        if len(content) > 2 * limits.DATA_BYTES:
            raise too_large(what, limits.DATA_BYTES // 2**20, "MB of text")
    return Cells.joined(bytes(content)), np.array(counts), np.array(lines)


def _filled_widths(cells: Cells, firsts: Ints, counts: Ints) -> Ints:
    widths = counts.copy()
    short = np.flatnonzero(cells.lengths[firsts + counts - 1] == 0)
    while len(short):
        widths[short] -= 1
        last = firsts[short] + widths[short] - 1
        short = short[(widths[short] > 0) & (cells.lengths[last] == 0)]
    return widths


class Table:
    """The rows that are not empty. `cells` runs row by row, with `counts` of them in each.

    `widths` count up to a row's last filled cell, `written_widths` all of them. `quotes_names`
    says that every line starts with a quoted cell, and `is_typed` that the format itself makes
    the first row the header. `doubts` are warnings about the file's form.
    """

    def __init__(
        self,
        name: str,
        cells: Cells,
        counts: Ints,
        lines: Ints,
        *,
        delimiter: str | None = None,
        sheet: str | None = None,
        quotes_names: bool = False,
        is_typed: bool = False,
        doubts: tuple[str, ...] = (),
    ) -> None:
        self.name, self.delimiter, self.sheet = name, delimiter, sheet
        self.quotes_names, self.is_typed, self.doubts = quotes_names, is_typed, doubts
        if counts.max(initial=0) > limits.DATA_COLUMNS:
            raise too_large(str(self), limits.DATA_COLUMNS, "columns")
        firsts = np.cumsum(counts)
        firsts -= counts
        widths = counts if cells.lengths.all() else _filled_widths(cells, firsts, counts)
        filled = slice(None) if widths.all() else widths > 0
        self._cells, self._firsts = cells, firsts[filled]
        self.lines: Ints = lines[filled]
        self.widths: Ints = widths[filled]
        self.written_widths: Ints = counts[filled]
        self.width = int(widths.max(initial=0))
        self._found: dict[re.Pattern[str], list[Hit]] = {}

    def __len__(self) -> int:
        return len(self.lines)

    def __str__(self) -> str:
        return title(self.name, self.sheet)

    def place(self, row: int) -> str:
        return f"{'row' if self.sheet else 'line'} {self.lines[row]} of {self}"

    def column(self, index: int, rows: Ints) -> Cells:
        """The cells of one column on these rows, which ascend."""
        run = slice(rows[0], rows[-1] + 1) if len(rows) else slice(0)
        if len(rows) > 1 and run.stop - run.start == len(rows):
            # Where no row is skipped and all are alike, the column is an even stride of the cells.
            step, first, last = self.written_widths[rows[0]], *self._firsts[rows[[0, -1]]]
            is_even = index < step and last - first == step * (len(rows) - 1)
            if is_even and (self.written_widths[run] == step).all():
                return self._cells.take(slice(first + index, last + index + 1, step))
        cells = self._firsts[rows] + index
        lengths = self._cells.lengths.take(cells, mode="clip") * (self.widths[rows] > index)
        return Cells(self._cells.content, self._cells.starts.take(cells, mode="clip"), lengths)

    def cell(self, row: int, index: int) -> str:
        return self._cells[self._firsts[row] + index] if index < self.widths[row] else ""

    def row(self, index: int) -> list[str]:
        first = self._firsts[index]
        return self._cells.take(slice(first, first + self.widths[index])).texts()

    def rows(self, start: int = 0, stop: int | None = None) -> list[list[str]]:
        known = self._head[start:stop]
        return known + [self.row(index) for index in range(len(self))[start:stop][len(known) :]]

    @cached_property
    def _head(self) -> list[list[str]]:
        """Every risk that the table serves looks at these rows."""
        return [self.row(index) for index in range(min(len(self), 2 * HEAD_ROWS))]

    @cached_property
    def gaps(self) -> Ints:
        """The rows with more empty lines above them than most rows have."""
        if not len(self) or self.lines[-1] - self.lines[0] < len(self):
            return self.lines[:0]
        steps = np.diff(self.lines)
        usual = 1 if 3 * np.count_nonzero(steps == 1) > len(steps) else steps.min(initial=2)
        return np.flatnonzero(steps > usual) + 1

    def search(self, pattern: re.Pattern[str]) -> list[Hit]:
        """The row, column and text of each worded cell that matches.

        A pattern starts with `JOINT`, and must treat all digits alike.
        """
        if pattern not in self._found:
            self._found[pattern] = [
                hit for part in self._words for hit in self._hits(pattern, *part)
            ]
        return self._found[pattern]

    @cached_property
    def _words(self) -> list[tuple[str, Ints, Ints]]:
        """For each batch: one worded cell of each shape, joined; those cells; and their shapes."""
        batches = []
        for first in range(0, len(self._cells), BATCH_CELLS):
            batch = self._cells.take(slice(first, first + BATCH_CELLS))
            worded = np.flatnonzero(batch.worded)
            codes, examples = batch.take(worded).distinct(masked=True)
            text = JOINT.join(["", *batch.take(worded[examples]).texts(), ""])
            batches.append((text, first + worded, codes))
        return batches

    def _hits(self, pattern: re.Pattern[str], text: str, cells: Ints, codes: Ints) -> list[Hit]:
        matched, code, seen = [], 0, 0
        for match in pattern.finditer(text):
            code, seen = code + text.count(JOINT, seen, match.start()), match.start()
            matched.append(code)
        cells = cells[np.isin(codes, matched)] if matched else cells[:0]
        rows = np.searchsorted(self._firsts, cells, side="right") - 1
        columns = cells - self._firsts[rows]
        texts = self._cells.take(cells).texts()
        return list(zip(rows.tolist(), columns.tolist(), texts, strict=True))
