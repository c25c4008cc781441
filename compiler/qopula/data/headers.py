"""Finds a table's header."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from qopula.data.access import FileError
from qopula.data.cells import EXACT
from qopula.data.roles import names_amounts, names_labels
from qopula.data.shapes import is_empty, is_number, is_unit
from qopula.data.table import HEAD_ROWS, Table, label_key
from qopula.model.spelling import shorten

# A header has at most this many rows below its headings, such as units and a year.
FURTHER_ROWS = 3
_SPOILT = re.compile(
    r"#[A-Z/0]+[!?]$|[-+]?(?i:inf|infinity)$|(?i:about|approx|circa|ca?|est)\.? ?\d|[~<>≈] ?\d"
)
_CUT_NUMBER = re.compile(r"(^|,)\D?\d+,(\d+|\d{3}\.\d+)(,|$)")
# Notes that hold a number stand within this many rows above a header.
_NOTE_ROWS = 10


@dataclass(frozen=True, eq=False)
class Header:
    """`row` holds the headings, and is None if there are none. The data begin at row `start`.

    `has_row_names` says that the first column has no heading, and names the rows.
    """

    table: Table
    row: int | None
    start: int
    headings: tuple[str, ...]
    has_row_names: bool = False
    doubts: tuple[str, ...] = ()

    def heading(self, index: int) -> str:
        return self.headings[index] if index < len(self.headings) else ""

    def name(self, index: int) -> str:
        heading = self.heading(index)
        return f"column `{shorten(heading)}`" if heading else f"column {index + 1}"


def is_data(cell: str) -> bool:
    """Whether the cell is a number or a date."""
    return is_number(cell) or bool(re.fullmatch(r"(?=.*\d)[\d\W]{6,}", cell))


def find_header(table: Table, line: int | None, heading: str | None, likely: str) -> Header:
    """The header that ends on `line` (0 for none), or else has `heading`, or tops the numbers.

    `likely` is a heading that it may have, as the risk's name is.
    """
    doubts: list[str] = []
    if line is not None:
        start = _row_after(table, line)
    elif table.is_typed:
        start = 1
    elif heading is not None and (named := _named_row(table, heading)) is not None:
        start = named + 1
    else:
        start = _first_data_row(table, likely, doubts)
        if start < len(table) and _has_default_labels(table, start, doubts):
            start += 1
        elif (row := _row_with(table, start, likely)) is not None and row < start - 1:
            start = row + 1
        elif heading is None:
            doubts += _doubts(table, start)
    if not start:
        return Header(table, None, 0, (), doubts=tuple(doubts))
    row = _row_with(table, start, heading or likely) if line else None
    row = start - 1 if row is None else row
    headings = tuple(cell.lstrip(EXACT) for cell in table.row(row))
    if _lacks_first_heading(table, row, start, doubts):
        headings = ("", *headings)
    has_row_names = len(headings) > 1 and not headings[0]
    return Header(table, row, start, headings, has_row_names, tuple(doubts))


def _row_after(table: Table, line: int) -> int:
    start = int(np.searchsorted(table.lines, line, side="right"))
    if line and (not start or table.lines[start - 1] != line):
        message = f"line {line} of {table} is empty, so it is not the header"
        raise FileError(message, "count lines from 1, or give `header = false`", "header")
    return start


def _named_row(table: Table, name: str) -> int | None:
    """The last row before the data that has this heading: a title may repeat it."""
    key, found, position = label_key(name), None, 0
    for index, row in enumerate(table.rows(0, HEAD_ROWS)):
        if found is not None and any(map(is_number, row[position : position + 1])):
            break
        if key in (keys := list(map(label_key, row))):
            found, position = index, keys.index(key)
    return found


def _row_with(table: Table, start: int, name: str) -> int | None:
    """Among the rows of a header that ends above `start`, the last with this heading."""
    key = label_key(name)
    for row in range(start - 1, max(start - 2 - FURTHER_ROWS, -1), -1):
        is_title = table.widths[row] == 1 and table.widths[start - 1] > 1
        if is_title or table.lines[start - 1] - table.lines[row] > start - 1 - row:
            break
        if key in map(label_key, table.row(row)):
            return row
    return None


def _has_data(row: list[str]) -> bool:
    return any(is_data(cell) and not is_unit(cell) for cell in row)


def _first_data_row(table: Table, likely: str, doubts: list[str]) -> int:
    """The first row with a number or a date. The row above it, if any, is the header."""
    head = table.rows(0, HEAD_ROWS)
    first = next((index for index, row in enumerate(head) if _has_data(row)), len(head))
    if _row_with(table, first, likely) is None:
        first = _past_notes(table, first, likely, doubts)
    # First observations that are missing or spoilt are not the header, and nor are units.
    columns = [i for i, cell in enumerate(head[first]) if is_number(cell)] if head[first:] else []
    for row in reversed(range(first)):
        if _can_head(head[row], columns):
            return row + 1
        if not row or table.lines[row - 1] + 1 != table.lines[row]:
            break
    while first and all(is_empty(cell) or _SPOILT.match(cell) for cell in head[first - 1]):
        first -= 1
    return first


def _can_head(row: list[str], columns: list[int]) -> bool:
    """Whether the row has a heading over any of these columns of numbers."""
    cells = [row[index] for index in columns if index < len(row)]
    return not is_rule(row) and not all(
        is_empty(cell) or is_unit(cell) or _SPOILT.match(cell) for cell in cells
    )


def _past_notes(table: Table, first: int, likely: str, doubts: list[str]) -> int:
    """Notes such as `Year, 2025` can stand above a header that is wider, or set off from them."""
    head = table.rows(0, HEAD_ROWS)
    for index in range(first + 1, min(len(head) - 1, first + _NOTE_ROWS)):
        row, below = head[index : index + 2]
        if _has_data(row) or not _has_data(below):
            continue
        is_wider = min(len(row), len(below)) > max(map(len, head[:index]))
        is_named = len(row) > 1 and label_key(likely) in map(label_key, row)
        amounts = [cells for cells in head[first:index] if any(map(_is_amount, cells[1:] or cells))]
        is_set_off = len(row) > 1 and index in table.gaps and len(amounts) < 2
        if is_wider or is_named or (is_set_off and not (first and amounts)):
            if len(amounts) > 1 and not is_named:
                doubts.append(
                    f"{table.place(index)} is taken as the header, and the numbers above it as "
                    "notes; give `header` to be sure"
                )
            return index + 1
    return first


def _is_amount(cell: str) -> bool:
    return is_number(cell) and not is_year(cell)


def is_year(cell: str) -> bool:
    return bool(re.fullmatch(r"(19|20)\d\d", cell.lstrip(EXACT)))


def is_rule(row: list[str]) -> bool:
    return all(re.fullmatch(r"[-=_:+ ]{3,}|", cell) for cell in row)


def _has_default_labels(table: Table, row: int, doubts: list[str]) -> bool:
    """Whether the row is `0, 1, 2`, the headings that pandas gives to columns with no name."""
    cells = [cell.lstrip(EXACT) for cell in table.row(row)]
    below = table.rows(row + 1, row + HEAD_ROWS)
    if not below or (row and table.widths[row - 1] >= table.widths[row]):
        return False
    skipped = int(not is_number(cells[0]))
    if not cells[skipped:] or cells[skipped:] != [str(i) for i in range(len(cells) - skipped)]:
        return False
    if skipped:
        # The index has no heading, or a word that stands over numbers or dates.
        return all(other[0] and (not cells[0] or is_data(other[0])) for other in below)
    # Without an index, the sign is that pandas writes every float with a point, even 0.0.
    values = [cell for other in below for cell in other]
    if table.sheet or not all("." in cell for cell in values):
        return False
    is_header = len(cells) > 1 or any(cell.endswith(".0") for cell in values)
    doubts.append(
        f"{table.place(row)} is taken as the header that pandas writes; give "
        f"`header = {table.lines[row]}` to confirm, or `header = false` if it is data"
        if is_header
        else f"the 0 on {table.place(row)} is taken as a loss; give `header = false` to confirm, "
        f"or `header = {table.lines[row]}` if pandas wrote it as a heading"
    )
    return is_header


def _doubts(table: Table, start: int) -> list[str]:
    """Where no heading is named, the header is a guess; this says so if it could be wrong."""
    if start > 1 and table.widths[start - 2] == table.widths[start - 1]:
        is_plain = any(names_labels(c) or names_amounts(c) for c in table.row(start - 1) if c)
        if table.lines[start - 2] + 1 == table.lines[start - 1] and not is_plain:
            return [f"{table.place(start - 1)} is taken as the header; give `header` to be sure"]
    elif start < len(table) and (not start or table.widths[start - 1] < table.widths[start]):
        numbers = list(filter(is_number, table.row(start)))
        if numbers and all(map(is_year, numbers)):
            return [f"{table.place(start)} is taken as data; if it is the header, give `header`"]
        if start and table.written_widths[start - 1] == table.widths[start] > 1:
            return [f"{table.place(start - 1)} is taken as a title; give `header` to be sure"]
    return []


def _lacks_first_heading(table: Table, row: int, start: int, doubts: list[str]) -> bool:
    """Whether each row starts with a name of its own that has no heading, as R writes tables."""
    headings, below = table.row(row), table.rows(start, start + HEAD_ROWS)
    count = len(headings)
    if table.delimiter is None or not below or table.written_widths[row] != count:
        return False
    if (table.written_widths[start : start + HEAD_ROWS] != count + 1).any():
        return False
    names = [cells[0] for cells in below]
    if not headings[0] or len(set(names)) < len(names) or max(map(len, below)) <= count:
        return False
    counts_rows = any(names == [str(i + one) for i in range(len(names))] for one in (0, 1))
    if table.quotes_names and (counts_rows or not names_labels(headings[0])):
        return True
    # Else the extra cell could be a remark, or the end of a number that a comma has cut in two.
    values = (",".join(cells[int(counts_rows) :]) for cells in below)
    is_cut = table.delimiter == "," and any(map(_CUT_NUMBER.search, values))
    if is_cut or names_labels(headings[0]) or not (counts_rows or table.delimiter == " "):
        return False
    if table.delimiter != " " or not counts_rows:
        doubts.append(
            f"the rows of {table} have one cell more than its header, so their first cells are "
            "taken as row names; give that column a heading to confirm"
        )
    return True
