"""Tells a table that goes on under a repeated header from a further table below it."""

from __future__ import annotations

import re

import numpy as np

from qopula.data.body import Body, cell_at
from qopula.data.cells import EXACT
from qopula.data.headers import is_data, is_year
from qopula.data.shapes import is_empty, is_number
from qopula.data.table import HEAD_ROWS, label_key
from qopula.model.arrays import Ints
from qopula.model.spelling import shorten

_PAGE = re.compile(r"\b(page|seite|pagina|página)\b", re.IGNORECASE)
# The most rows of titles that are looked for above a header.
_TITLE_ROWS = 5


def leave_out_further_tables(body: Body, *, is_confirmed: bool) -> None:
    """Ends the body where another table begins. `is_confirmed` says that `header` was given."""
    if not len(body):
        return
    sections, repeats = _Sections(body), []
    for row in sections.candidates().tolist():
        titles = sections.titles_above(row)
        is_header = sections.is_header(row, titles)
        if is_header and sections.repeats_header(row, titles):
            repeats += [*titles, row]
            sections.warn_of_restart(row + 1)
        elif is_header or sections.is_retitled(row, titles):
            _cut(body, titles[0] if titles else row, row if is_header else None, is_confirmed)
            break
        elif sections.is_set_off(titles[0] if titles else row):
            sections.warn_of_title(titles)
            sections.warn_of_restart(row)
    body.leave_out(repeats, "repeating the header")


def _cut(body: Body, first: int, header: int | None, is_confirmed: bool) -> None:
    table = body.table
    body.keep(body.rows < first, "of a further table")
    if is_confirmed:
        return
    own = "false" if body.header.row is None else table.lines[body.header.start - 1]
    other = "" if header is None else f", or `header = {table.lines[header]}` to read the other"
    body.warnings.append(
        f"another table begins on {body.describe(first)}, and only the one above it is read; "
        f"give `header = {own}` to confirm{other}"
    )


class _Sections:
    def __init__(self, body: Body) -> None:
        self.body, self.table, self.header = body, body.table, body.header
        self._gaps = set(self.table.gaps.tolist())
        self._keys = {label_key(heading) for heading in self.header.headings if heading}
        self._first = self.table.row(int(body.rows[0]))
        self._margin = next(index for index, cell in enumerate(self._first) if cell)
        self._warned: set[str] = set()

    def candidates(self) -> Ints:
        """The rows at which a table could begin: after a gap or a title, or with a heading."""
        body, table = self.body, self.table
        losses = body.cells(body.index)
        heading = self.header.heading(body.index)
        worded = np.flatnonzero(losses.worded)
        codes, firsts = losses.take(worded).distinct(masked=True)
        texts = losses.take(worded[firsts]).texts()
        headed = [code for code, text in enumerate(texts) if label_key(text) in self._keys]
        found = [body.rows[worded[np.isin(codes, headed)]], self._below_titles(table.gaps)]
        if is_number(heading) and self.header.row is not None and body.label_columns:
            # A heading that is a number shows nothing, but the heading of the labels does.
            labels = body.cells(body.label_columns[0])
            own = self.header.heading(body.label_columns[0])
            alike = np.flatnonzero((labels.lengths == len(own.encode())) & labels.worded)
            found.append(
                body.rows[alike[np.array(labels.take(alike).texts(), dtype=object) == own]]
            )
        rows = np.unique(np.concatenate(found))
        within: Ints = rows[(rows > body.rows[0]) & (rows < len(table))]
        return within

    def _below_titles(self, gaps: Ints) -> Ints:
        rows: Ints = gaps[gaps > self.body.rows[0]]
        for index in np.flatnonzero(self.table.widths[rows] == self._margin + 1):
            last = min(rows[index] + _TITLE_ROWS, len(self.table))
            while rows[index] < last and self._is_title(rows[index]):
                rows[index] += 1
        return rows

    def _is_title(self, row: int) -> bool:
        if self.table.widths[row] != self._margin + 1:
            return False
        *margin, cell = self.table.row(row)
        if any(margin):
            return False
        if len(self._first) > self._margin + 1:
            return not is_number(cell) or self.body.index > self._margin
        return not is_number(cell) and not is_empty(cell) and label_key(cell) not in self._keys

    def titles_above(self, row: int) -> list[int]:
        """The rows of a single cell directly above this one, back to a gap."""
        titles: list[int] = []
        while len(titles) < _TITLE_ROWS and row > 0 and self._is_title(row - 1):
            row -= 1
            titles.insert(0, row)
        set_off = [index for index, title in enumerate(titles) if title in self._gaps]
        if set_off:
            return titles[set_off[0] :]
        # With no gap above it, a label alone may be an observation that has no value.
        is_bare = all(self.table.written_widths[title] == self._margin + 1 for title in titles)
        return titles if is_bare or self._are_known(titles) else []

    def _are_known(self, titles: list[int]) -> bool:
        """Whether these titles are those above the first header, but for a year or a page."""

        def undated(row: int) -> str:
            return re.sub(r"(19|20)\d\d", "", " ".join(self.table.row(row)))

        known = set(map(undated, range(min(self.header.row or 0, HEAD_ROWS))))
        texts = map(undated, titles)
        return all(text in known or not label_key(text) or _PAGE.search(text) for text in texts)

    def is_set_off(self, row: int) -> bool:
        return row in self._gaps

    def is_header(self, row: int, titles: list[int]) -> bool:
        cells = [cell for cell in self.table.row(row) if cell]
        keys = set(map(label_key, cells))
        if keys == self._keys:
            return not all(map(is_data, cells))
        shared = [cell for cell in cells if label_key(cell) in self._keys and not is_data(cell)]
        is_set_off = self.is_set_off(titles[0] if titles else row)
        if any(map(is_data, cells)):
            # Years can be headings, beside a first heading that is the same as before.
            years = all(map(is_year, filter(is_data, cells)))
            return years and is_set_off and shared == cells[:1]
        if shared:
            return is_set_off or bool(titles) or len(shared) > 1 or self._has_heading(row)
        if not is_set_off or len(cells) < 2 or any(map(is_empty, cells)):
            return False
        return bool(titles) or self.restarts(row + 1) or self._heads_numbers(row)

    def _has_heading(self, row: int) -> bool:
        heading = self.header.heading(self.body.index)
        return bool(heading) and cell_at(self.table.row(row), self.body.index) == heading

    def _heads_numbers(self, row: int) -> bool:
        """Whether words stand where the table so far has had two columns of numbers or dates."""
        pairs = zip(self.table.row(row), self._first, strict=False)
        return sum(bool(cell) and is_data(above) for cell, above in pairs) > 1

    def repeats_header(self, row: int, titles: list[int]) -> bool:
        """Whether the header is the first one again, under no title of its own."""
        if self.header.row is None:
            return False
        cells, first = self.table.row(row), self.table.row(self.header.row)
        return list(map(label_key, cells)) == list(map(label_key, first)) and self._are_known(
            titles
        )

    def is_retitled(self, row: int, titles: list[int]) -> bool:
        """Whether the same labels come again under a new title, with no header."""
        return bool(titles) and not self._are_known(titles) and self.restarts(row)

    def restarts(self, row: int) -> bool:
        """Whether the labels begin again here, as they do where the same months come twice."""
        body, first = self.body, int(self.body.rows[0])
        if not body.label_columns or row - first < 2 or row + 1 >= len(self.table):
            return False

        def labels(index: int) -> list[str]:
            cells = self.table.row(index)
            return [cell_at(cells, column) for column in body.label_columns]

        opening = [labels(first), labels(first + 1)]
        return opening[0] != opening[1] and [labels(row), labels(row + 1)] == opening

    def warn_of_restart(self, row: int) -> None:
        if "restart" not in self._warned and self.restarts(row):
            self._warned.add("restart")
            self.body.warnings.append(
                f"the labels begin again on {self.body.describe(row)}, but all rows are read as "
                "one table; if there are two, put each in a file or a sheet of its own"
            )

    def warn_of_title(self, titles: list[int]) -> None:
        if titles and "title" not in self._warned:
            self._warned.add("title")
            text = shorten(self.table.row(titles[0])[-1].lstrip(EXACT))
            self.body.warnings.append(
                f"`{text}` on {self.table.place(titles[0])} looks like a title, but the rows "
                "below it are read with those above; if they are another table, move them"
            )
