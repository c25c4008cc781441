"""A sheet of cells, held compactly and by column."""

from __future__ import annotations

import re
import unicodedata
from array import array
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import islice, zip_longest

import numpy as np

from qopula.data.access import FileError
from qopula.model import limits

# Put before a number that a workbook stores as one, where no separator is in doubt.
EXACT = "\x01"
# Between the cells of a stored column.
JOINT = "\x00"
_BATCH_CELLS = 2**16

Record = tuple[int, list[str]]


@lru_cache(maxsize=2**15)
def label_key(label: str) -> str:
    """A heading without what typing varies: letter case, spacing and Unicode form."""
    label = re.sub("[\x01\ufeff\u200b-\u200f\u2060]", "", label)
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split())


def too_large(what: str, limit: int, unit: str) -> FileError:
    message = f"{what} has more than {limit:,} {unit}"
    return FileError(message, "keep only what the model needs in it", "path")


class Table:
    """The rows that are not empty, with their cells stripped.

    A million cells as Python strings take some 60 MB, so each batch of rows keeps one joined
    string a column. `widths` count up to a row's last filled cell, `written_widths` all of them.
    """

    def __init__(
        self,
        name: str,
        records: Iterable[Record],
        *,
        delimiter: str | None = None,
        sheet: str | None = None,
    ) -> None:
        self.name, self.delimiter, self.sheet = name, delimiter, sheet
        self._batches: list[tuple[int, list[str]]] = []
        self._cells = 0
        self._found: dict[re.Pattern[str], list[tuple[int, int, str]]] = {}
        lines, widths, written = array("i"), array("i"), array("i")
        batch: list[list[str]] = []
        widest = 0
        for line, raw in records:
            if len(raw) > limits.DATA_COLUMNS:
                raise too_large(str(self), limits.DATA_COLUMNS, "columns")
            row = list(map(str.strip, raw))
            while row and not row[-1]:
                row.pop()
            if not row:
                self._count(len(raw))
                continue
            if len(row) > widest:
                widest = len(row)
            if widest * len(batch) > _BATCH_CELLS:
                self._store(batch)
                batch, widest = [], len(row)
            batch.append(row)
            lines.append(line)
            widths.append(len(row))
            written.append(len(raw))
        self._store(batch)
        self.lines = np.array(lines, dtype=np.int64)
        self.widths = np.array(widths, dtype=np.int64)
        self.written_widths = np.array(written, dtype=np.int64)
        self.width = int(self.widths.max(initial=0))

    def _store(self, batch: list[list[str]]) -> None:
        if batch:
            columns = [JOINT.join(cells) for cells in zip_longest(*batch, fillvalue="")]
            self._batches.append((len(batch), columns))
            self._count(len(batch) * len(columns))

    def _count(self, cells: int) -> None:
        self._cells += cells
        if self._cells > limits.DATA_CELLS:
            raise too_large(str(self), limits.DATA_CELLS, "cells")

    def __len__(self) -> int:
        return len(self.lines)

    def __str__(self) -> str:
        return f"`{self.name}`" + (f" (sheet `{self.sheet}`)" if self.sheet else "")

    def place(self, row: int) -> str:
        return f"{'row' if self.sheet else 'line'} {self.lines[row]} of {self}"

    def column(self, index: int, start: int = 0, stop: int | None = None) -> list[str]:
        cells: list[str] = []
        for count, columns in self._batches:
            cells += columns[index].split(JOINT) if index < len(columns) else [""] * count
            if stop is not None and len(cells) >= stop:
                break
        return cells[start:stop]

    def rows(self, start: int = 0, stop: int | None = None) -> Iterator[list[str]]:
        first = 0
        for count, columns in self._batches:
            if stop is not None and first >= stop:
                return
            if first + count > start:
                rows = zip(*(column.split(JOINT) for column in columns), strict=True)
                skipped = max(start - first, 0)
                wanted = islice(rows, skipped, None if stop is None else stop - first)
                for index, row in enumerate(wanted, first + skipped):
                    yield list(row[: self.widths[index]])
            first += count

    def row(self, index: int) -> list[str]:
        return next(self.rows(index, index + 1))

    def search(self, pattern: re.Pattern[str]) -> list[tuple[int, int, str]]:
        """The row, column and text of each cell that matches. Patterns start with `JOINT`."""
        if pattern not in self._found:
            self._found[pattern] = list(self._matches(pattern))
        return self._found[pattern]

    def _matches(self, pattern: re.Pattern[str]) -> Iterator[tuple[int, int, str]]:
        first = 0
        for count, columns in self._batches:
            for index, joined in enumerate(columns):
                text, row, seen = JOINT + joined + JOINT, first, 0
                for match in pattern.finditer(text):
                    row, seen = row + text.count(JOINT, seen, match.start()), match.start()
                    yield row, index, text[seen + 1 : text.index(JOINT, seen + 1)]
            first += count
