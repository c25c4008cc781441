"""Finds the rows below a header that belong to its table, and keeps account of the others."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection
from copy import copy
from functools import cached_property

import numpy as np

from qopula.data.access import FileError
from qopula.data.cells import EXACT, Cells, Mask
from qopula.data.headers import FURTHER_ROWS, Header, is_data, is_rule, is_year
from qopula.data.roles import YEAR, are_years, words
from qopula.data.shapes import is_empty, is_number, is_unit, rough_value
from qopula.data.table import HEAD_ROWS
from qopula.model.arrays import Ints
from qopula.model.origin import LeftOut
from qopula.model.spelling import shorten

_HEADER_WORDS = re.compile(r"units?|currency|period|as (of|at)|einheit|währung|unité|devise")
# The most rows of notes that are looked for below a table.
_NOTE_ROWS = 10
# The columns that describe the rows stand among the first, and a few of them are enough.
LEADING_COLUMNS = 30
_LABEL_COLUMNS = 3
# A number that looks like a year is suspect only if no loss lies within this factor of it.
_NEAR = 2
# Fewer rows than this show no pattern that another row could break.
FEW_ROWS = 3


class Body:
    """The rows of a table that are still taken as data. `index` is the column of the losses."""

    def __init__(self, header: Header, index: int) -> None:
        self.header, self.table, self.index = header, header.table, index
        self.rows: Ints = np.arange(header.start, len(header.table))
        self.warnings: list[str] = []
        self._left_out: Counter[str] = Counter()
        self._columns: dict[int, Cells] = {}

    def __len__(self) -> int:
        return len(self.rows)

    def cells(self, index: int) -> Cells:
        if index not in self._columns:
            self._columns[index] = self.table.column(index, self.rows)
        return self._columns[index]

    def place(self, position: int) -> str:
        return self.table.place(int(self.rows[position]))

    def keep(self, kept: Mask, reason: str) -> None:
        """Leaves out the other rows. `reason` follows their count, as in "2 rows of totals"."""
        if not kept.all():
            self._left_out[reason] += len(kept) - int(np.count_nonzero(kept))
            self.rows, self._columns = self.rows[kept], {}

    def among(self, rows: Collection[int] | Ints) -> Mask:
        """Which of the body's rows are among these."""
        listed = np.zeros(len(self.table), dtype=bool)
        listed[rows if isinstance(rows, np.ndarray) else list(rows)] = True
        return listed[self.rows]

    def leave_out(self, rows: Collection[int], reason: str) -> None:
        if rows:
            self.keep(~self.among(rows), reason)

    def only(self, kept: Mask) -> Body:
        """A view of some of the rows, to look at."""
        part = copy(self)
        if not kept.all():
            part.rows, part._columns = self.rows[kept], {}
        return part

    @property
    def left_out(self) -> tuple[LeftOut, ...]:
        return tuple(LeftOut(count, reason) for reason, count in self._left_out.items())

    @cached_property
    def label_columns(self) -> list[int]:
        """The first columns that label the rows: those left of the losses, or else of text."""
        sample = self.table.rows(self.header.start, self.header.start + HEAD_ROWS)
        found: list[int] = []
        for index in range(min(self.table.width, LEADING_COLUMNS)):
            cells = [row[index] for row in sample if index < len(row) and row[index]]
            is_text = not any(map(is_number, cells))
            is_first = index < self.index and not found
            if index != self.index and 2 * len(cells) > len(sample) and (is_first or is_text):
                found.append(index)
            if len(found) == _LABEL_COLUMNS:
                break
        return found

    def label(self, row: int) -> str:
        """The first filled cell of a row that is not its loss."""
        others = (index for index in range(self.table.widths[row]) if index != self.index)
        cells = (self.table.cell(row, index) for index in others)
        return next(filter(None, cells), "").lstrip(EXACT)

    def describe(self, row: int) -> str:
        """The row's place and first cells, for a message."""
        cells = [cell.lstrip(EXACT) for cell in self.table.row(row) if cell]
        return f"{self.table.place(row)} (`{shorten(', '.join(cells[:3]), 40)}`)"


def cell_at(row: list[str], index: int) -> str:
    return row[index] if index < len(row) else ""


def leave_out_header_rows(body: Body, *, keeps_numbers: bool) -> None:
    """Leaves out the units, years and second headings directly below the headings."""
    table = body.table
    if body.header.row is None or table.is_typed:
        return
    for row in body.rows[:FURTHER_ROWS].tolist():
        cells, below = table.row(row), table.rows(row + 1, row + HEAD_ROWS)
        loss = cell_at(cells, body.index)
        if not below or not (is_rule(cells) or _continues_header(body, cells, below)):
            return
        if keeps_numbers and is_number(loss) and not is_unit(loss):
            return
        _check_not_merged(body, row)
        body.leave_out([row], "of the header")
        if not is_rule(cells):
            scale = ", and amounts are read as they stand" if is_unit(loss) else ""
            body.warnings.append(
                f"{body.describe(row)} is taken as part of the header{scale}; give "
                f"`header = {table.lines[row]}` to confirm"
            )


def _continues_header(body: Body, cells: list[str], below: list[list[str]]) -> bool:
    loss = cell_at(cells, body.index)
    if is_number(loss) and not is_unit(loss) and not are_years(np.array([rough_value(loss)])):
        return False
    label = next((cell_at(cells, index) for index in body.label_columns), None)
    numbers = [
        value for cell in cells if not is_unit(cell) and (value := rough_value(cell)) is not None
    ]
    if is_unit(loss):
        return not numbers or not is_number(loss)
    if numbers and not are_years(np.array(numbers)):
        return False
    if is_empty(loss) and loss:
        # A dash is the unit of what has none, but in a row with a label it is a missing loss.
        blanks = [index for index, cell in enumerate(cells) if not cell]
        is_bare = any(all(cell_at(row, index) for row in below) for index in blanks)
        return is_bare and all(cell in ("", "-") or is_unit(cell) for cell in cells)
    if label is not None and label not in (cell_at(row, body.label_columns[0]) for row in below):
        name = words(label)
        if not label or _HEADER_WORDS.fullmatch(name) or YEAR.fullmatch(name):
            return is_number(loss) or not any(map(str.isdigit, loss))
    if numbers:
        return label is None and len(numbers) > 1 and _far_from_losses(body, numbers[0], below)
    # Words that stand over two columns of numbers or dates are headings too.
    heads = [c for c, under in zip(cells, below[0], strict=False) if is_data(under)]
    return len(heads) > 1 and not any(is_empty(cell) or is_data(cell) for cell in heads)


def _far_from_losses(body: Body, value: float, below: list[list[str]]) -> bool:
    losses = [x for row in below if (x := rough_value(cell_at(row, body.index))) is not None]
    return len(losses) >= FEW_ROWS and not any(1 / _NEAR < x / value < _NEAR for x in losses)


def _check_not_merged(body: Body, row: int) -> None:
    """A heading that is merged over several columns does not say which of them is meant."""
    header, after = body.header, body.index + 1
    own, next_one = (cell_at(body.table.row(row), index) for index in (body.index, after))
    if own and next_one and header.heading(body.index) and not header.heading(after):
        raise FileError(
            f"the heading of {header.name(body.index)} of {body.table} stands over both "
            f"`{shorten(own)}` and `{shorten(next_one)}`",
            f"give `header = {body.table.lines[row]}`, and `column` as one of them",
        )


def warn_of_year(body: Body) -> None:
    """A first value that is a year, and nothing like the losses, may belong to the header."""
    if body.header.row is None or len(body) <= FEW_ROWS:
        return
    row = int(body.rows[0])
    loss = cell_at(body.table.row(row), body.index).lstrip(EXACT)
    if is_year(loss):
        below = body.table.rows(row + 1, row + HEAD_ROWS)
        if _far_from_losses(body, float(loss), below):
            body.warnings.append(
                f"the {loss} on {body.table.place(row)} is taken as a loss; if it belongs to the "
                f'header give `header = {body.table.lines[row]}`, or else `totals = "keep"`'
            )


def leave_out_notes(body: Body) -> None:
    """Leaves out the notes and rules below the table, and comment lines within it."""
    table, notes = body.table, []
    for row in body.rows[:0:-1][:_NOTE_ROWS].tolist():
        cells = table.row(row)
        if is_rule(cells) and not is_empty(cells[-1]):
            notes.append(row)
            continue
        first, *others = filter(None, cells)
        apart = table.lines[row] > table.lines[row - 1] + 1
        is_note = first.startswith(("#", "*", "(")) or (" " in first and (apart or ":" in first))
        # A comma in a note cuts it into several cells.
        is_prose = not others or (table.delimiter in (",", " ") and _is_prose(body, cells, apart))
        if table.delimiter == " " and others:
            first, is_note = " ".join(cells), is_note or apart or ":" in first
        if not (is_note and is_prose and re.search(r"[^\W\d]{3}", first)) or is_number(first):
            break
        if first.startswith("#") and first.endswith(("!", "?", "/A")):
            break
        notes.append(row)
        body.warnings.append(f"the note `{shorten(first)}` on {table.place(row)} is left out")
    body.leave_out(notes, "of notes")
    _leave_out_comments(body)


def _is_prose(body: Body, cells: list[str], apart: bool) -> bool:
    loss = cell_at(cells, body.index)
    return (apart or ":" in cells[0]) and not is_number(loss) and not is_empty(loss)


def _leave_out_comments(body: Body) -> None:
    firsts = body.cells(0)
    marked = np.flatnonzero((firsts.ends[0] == ord("#")) & (firsts.lengths > 0))
    # Where many rows start so, they are numbered like `#12`.
    if 2 * len(marked) > len(body):
        return
    comments = []
    for row in body.rows[marked].tolist():
        cells = body.table.row(row)
        if re.fullmatch(r"#[A-Z/0]+[!?]?", cells[0]):
            continue
        if not is_number(cell_at(cells, body.index)):
            comments.append(row)
        elif not any("starts with `#`" in warning for warning in body.warnings):
            body.warnings.append(
                f"{body.describe(row)} starts with `#`, but is read as data; remove it if it is not"
            )
    body.leave_out(comments, "of comments")


def check_widths(body: Body) -> None:
    """A row with more cells than the header may have had a number cut in two.

    Between spaces an empty cell leaves no trace, so a row may not have fewer either.
    """
    header, table, count = body.header, body.table, len(body.header.headings)
    if table.delimiter is None or not len(body):
        return
    widths = table.widths[body.rows]
    if header.row is not None:
        written = max(count, table.written_widths[header.row])
        wider = (widths > count) & (table.written_widths[body.rows] > written)
        if wider.any():
            first = int(wider.argmax())
            raise FileError(
                f"{body.place(first)} has {widths[first]} cells, but the header has {count}",
                "give every column a heading, and put quotation marks round a cell that holds "
                "the delimiter; or give the right `delimiter`",
            )
    if table.delimiter == " " and (uneven := widths != (count or widths[0])).any():
        first = int(uneven.argmax())
        raise FileError(
            f"{body.place(first)} has {widths[first]} cells between spaces, "
            f"but should have {count or widths[0]}",
            "write `NA` for a missing value, and put quotation marks round a cell with a space",
        )
