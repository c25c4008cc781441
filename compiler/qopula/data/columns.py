"""Takes one column of losses from a file."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from qopula.data.access import FileError
from qopula.data.numerals import Decimal, NumberReader, is_empty, is_number
from qopula.data.table import EXACT, Table, label_key
from qopula.data.totals import labelled_totals, summed_total
from qopula.model.arrays import Floats, Ints
from qopula.model.spelling import choices, listing, shorten

_HEAD_ROWS = 100
_SPOILT = re.compile(r"#[A-Z/0]+[!?]$|[-+]?(?i:inf|infinity)$")


@dataclass(frozen=True)
class ColumnOptions:
    """`column` is a heading or a position from 1. `header` is a line number, 0 for none."""

    column: str | int | None = None
    header: int | None = None
    empty: Literal["skip", "zero"] | None = None
    totals: Literal["skip", "keep"] | None = None


@dataclass(frozen=True, eq=False)
class Column:
    """`lines` holds each value's line in the file, by which two columns pair up."""

    values: Floats
    lines: Ints
    sheet: str | None
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class _Place:
    table: Table
    start: int
    index: int
    headings: list[str]

    @property
    def name(self) -> str:
        heading = self.headings[self.index] if self.index < len(self.headings) else ""
        return f"column `{shorten(heading)}`" if heading else f"column {self.index + 1}"


def read_column(
    tables: Sequence[Table], options: ColumnOptions, decimal: Decimal | None, risk: str
) -> Column:
    """Without `options.column`, the one headed like the risk, or else the only one of numbers."""
    place = _choose(tables, options, risk)
    table, start = place.table, place.start
    _check_widths(place)
    cells = table.column(place.index, start)
    rows = np.arange(start, len(table))
    warnings = _header_doubts(place, options)

    totals = {} if options.totals == "keep" else labelled_totals(table, start)
    _refuse_totals(table, totals, options)
    dropped = set(totals) | _remarks(place, cells, warnings)
    if dropped:
        rows = rows[~np.isin(rows, list(dropped))]
        cells = [cells[row - start] for row in rows.tolist()]

    reader = NumberReader(table, cells, lambda index: table.place(int(rows[index])))
    values = reader.read(decimal)
    warnings += reader.warnings
    filled = ~np.isnan(values)
    if not filled.any():
        message = f"{place.name} of {table} holds no numbers"
        help = "choose another column"
        if table.sheet:
            help += "; if it holds formulas, open and save the workbook so that they have values"
        raise FileError(message, help, "column")

    if options.totals != "keep":
        summed = summed_total(table, rows[filled], values[filled])
        _refuse_totals(table, summed, options)
        kept = ~np.isin(rows, list(summed))
        rows, values, filled = rows[kept], values[kept], filled[kept]
        if options.totals == "skip" and not totals and not summed:
            warnings.append(f"no totals row was found in {table}, so none was skipped")

    if not filled.all() and options.empty is None:
        count = int((~filled).sum())
        raise FileError(
            f"{place.name} has no value on {table.place(int(rows[filled.argmin()]))}"
            + (f", nor on {count - 1:,} more" if count > 1 else ""),
            'give `empty = "skip"` to leave such rows out, or `empty = "zero"` to count them as 0',
        )
    lines = table.lines[rows]
    if options.empty == "zero":
        values = np.where(filled, values, 0.0)
    else:
        values, lines = values[filled], lines[filled]
    if table.width == 1:
        values, lines = _blank_lines(place, values, lines, options, warnings)
    return Column(values, lines, table.sheet, tuple(warnings))


def _header_doubts(place: _Place, options: ColumnOptions) -> list[str]:
    """Where no heading is named, the header is a guess; this says so if it could be wrong."""
    table, start = place.table, place.start
    if options.header is not None or isinstance(options.column, str):
        return []
    if start > 1 and table.widths[start - 2] == table.widths[start - 1]:
        if table.lines[start - 2] + 1 == table.lines[start - 1]:
            return [f"{table.place(start - 1)} is taken as the header; give `header` to be sure"]
    elif start < len(table) and (not start or table.widths[start - 1] < table.widths[start]):
        numbers = [cell.lstrip(EXACT) for cell in table.row(start) if is_number(cell)]
        if all(re.fullmatch(r"(19|20)\d\d", cell) for cell in numbers):
            return [f"{table.place(start)} is taken as data; if it is the header, give `header`"]
    return []


def _refuse_totals(table: Table, totals: dict[int, str], options: ColumnOptions) -> None:
    if totals and options.totals is None:
        row = min(totals)
        raise FileError(
            f"{table.place(row)} looks like a totals row: {totals[row]}",
            'give `totals = "skip"` to leave such rows out, or `totals = "keep"` if it is a loss',
        )


def _remarks(place: _Place, cells: list[str], warnings: list[str]) -> set[int]:
    """The rows that hold no observation: repeated headers, and notes below the table."""
    table, rows = place.table, set()
    heading = place.headings[place.index] if place.index < len(place.headings) else ""
    if heading and not is_number(heading) and heading in cells:
        rows = {row for row, cell in enumerate(cells, place.start) if cell == heading}
    if len(place.headings) > 1:
        for row in range(len(table) - 1, max(place.start, len(table) - 10), -1):
            first = table.row(row)[0]
            apart = table.lines[row] > table.lines[row - 1] + 1
            is_note = first.startswith(("#", "*", "(")) or (
                " " in first and (apart or ":" in first)
            )
            if table.widths[row] > 1 or not is_note or not re.search(r"[^\W\d]{3}", first):
                break
            rows.add(row)
            warnings.append(f"the note `{shorten(first)}` on {table.place(row)} is left out")
    return rows


def _blank_lines(
    place: _Place, values: Floats, lines: Ints, options: ColumnOptions, warnings: list[str]
) -> tuple[Floats, Ints]:
    """In a file of one column, an empty line among the values may be an empty cell."""
    first = place.table.lines[place.start - 1] if place.start else lines[0]
    blank = np.setdiff1d(np.arange(first, lines[-1]), place.table.lines, assume_unique=True)
    if len(blank) and options.empty == "zero":
        merged = np.concatenate([lines, blank])
        order = np.argsort(merged)
        return np.concatenate([values, np.zeros(len(blank))])[order], merged[order]
    if len(blank) and options.empty is None:
        warnings.append(
            f"empty lines among the values of {place.table} are left out ({len(blank):,}, from "
            f'line {blank[0]}); give `empty = "zero"` to count them as 0, or "skip" to confirm'
        )
    return values, lines


def _check_widths(place: _Place) -> None:
    """A row with more cells than the header may have had a number cut in two."""
    table = place.table
    if not place.headings or table.delimiter is None:
        return
    wider = table.widths[place.start :] > len(place.headings)
    wider &= table.written_widths[place.start :] > table.written_widths[place.start - 1]
    if wider.any():
        row = place.start + int(wider.argmax())
        raise FileError(
            f"{table.place(row)} has {table.widths[row]} cells, but the header has "
            f"{len(place.headings)}",
            "give every column a heading, and put quotation marks round a cell that holds "
            "the delimiter; or give the right `delimiter`",
        )


def _choose(tables: Sequence[Table], options: ColumnOptions, risk: str) -> _Place:
    places, errors = [], []
    for table in tables:
        try:
            places.append(_find(table, options, risk))
        except FileError as error:
            errors.append(error)
    if len(places) > 1:
        sheets = listing((place.table.sheet or "" for place in places), "or")
        message = f"several sheets of `{tables[0].name}` could hold this column"
        raise FileError(message, f"give `sheet` as {sheets}")
    if not places:
        raise max(errors, key=lambda error: "did you mean" in str(error))
    return places[0]


def _find(table: Table, options: ColumnOptions, risk: str) -> _Place:
    head = list(table.rows(0, _HEAD_ROWS))
    wanted = options.column
    if options.header is None:
        named = _named_header(head, wanted) if isinstance(wanted, str) else None
        start = _first_data_row(head) if named is None else named + 1
    else:
        start = int(np.searchsorted(table.lines, options.header, side="right"))
        if options.header and (not start or table.lines[start - 1] != options.header):
            message = f"line {options.header} of {table} is empty, so it is not the header"
            raise FileError(message, "count lines from 1, or give `header = false`", "header")
    headings = [cell.lstrip(EXACT) for cell in table.row(start - 1)] if start else []
    known = [heading for heading in headings if heading]

    if isinstance(wanted, int):
        if wanted > table.width:
            help = f'give at most {table.width}, or a heading in quotation marks, as "{wanted}"'
            raise FileError(f"{table} has no column number {wanted}", help, "column")
        return _Place(table, start, wanted - 1, headings)
    name = wanted or risk
    matches = [i for i, heading in enumerate(headings) if label_key(heading) == label_key(name)]
    matches = [i for i in matches if headings[i] == name] or matches
    if len(matches) > 1:
        help = f"give its position: `column = {matches[0] + 1}` or `column = {matches[1] + 1}`"
        raise FileError(f"{table} has {len(matches)} columns `{shorten(name)}`", help, "column")
    if matches:
        return _Place(table, start, matches[0], headings)
    if wanted is not None:
        help = (
            choices(name, known) if known else "it has no header; give a position, as `column = 1`"
        )
        if not "".join([name, *known]).isascii() and not table.sheet:
            help += " (if letters look wrong, give the file's `encoding`)"
        raise FileError(f"{table} has no column `{shorten(name)}`", help, "column")

    sample = table.rows(start, start + _HEAD_ROWS)
    numeric = sorted({i for row in sample for i, cell in enumerate(row) if is_number(cell)})
    if len(numeric) == 1:
        return _Place(table, start, numeric[0], headings)
    if not numeric:
        raise FileError(f"{table} has no column of numbers", "check the file's `delimiter`", "path")
    names = listing((headings[i] for i in numeric if i < len(headings) and headings[i]), "or")
    help = f"give `column` as {names}" if names else "give a position, as `column = 1`"
    raise FileError(f"{table} has {len(numeric)} columns of numbers", help)


def _named_header(head: list[list[str]], name: str) -> int | None:
    """The last row before the data that has this heading: a title may repeat it."""
    key, found, position = label_key(name), None, 0
    for index, row in enumerate(head):
        if found is not None and any(map(is_number, row[position : position + 1])):
            break
        if key in (keys := list(map(label_key, row))):
            found, position = index, keys.index(key)
    return found


def _first_data_row(head: list[list[str]]) -> int:
    """The first row with a number or a date. The row above it, if any, is the header."""

    def is_data(row: list[str]) -> bool:
        return any(is_number(cell) or re.fullmatch(r"[\d\W]{6,}", cell) for cell in row)

    first = next((index for index, row in enumerate(head) if is_data(row)), len(head))
    # Notes such as `Year, 2025` can stand above a wider header.
    for index in range(first + 1, min(len(head) - 1, first + 10)):
        row, below = head[index : index + 2]
        wider = min(len(row), len(below)) > max(map(len, head[:index]))
        if wider and is_data(below) and not is_data(row):
            return index + 1
    # A first observation that is missing or spoilt is not the header.
    while first and all(is_empty(cell) or _SPOILT.match(cell) for cell in head[first - 1]):
        first -= 1
    return first
