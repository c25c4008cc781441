"""Reads CSV and its relatives."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain

from qopula.data.access import FileError
from qopula.data.numerals import is_number
from qopula.data.table import JOINT, Record, Table, too_large
from qopula.model import limits

_DELIMITERS = "\t;|,"
# No decoded text holds this character, so it leaves each line whole.
_SINGLE_COLUMN = "\x01"
_DECLARATION = re.compile(r'"?sep=(.)"?[;,\t ]*(?=\n)', re.IGNORECASE)
_SAMPLE_CHARACTERS = 2**16
_SAMPLE_ROWS = 200


def read_delimited(text: str, name: str, delimiter: str | None) -> Table:
    if text.count("\n") > limits.DATA_ROWS:
        raise too_large(f"`{name}`", limits.DATA_ROWS, "rows")
    if declared := _DECLARATION.match(text):
        text, delimiter = text[declared.end() :], delimiter or declared.group(1)
    if delimiter is None:
        delimiter = _detect(text)
    elif delimiter.lower() in ("tab", "\\t"):
        delimiter = "\t"
    if len(delimiter) != 1 or delimiter in '"\n\r\x00':
        help = 'give one character, such as ";", or "tab"'
        raise FileError("this cannot be a delimiter", help, "delimiter")
    if text.count(delimiter) > limits.DATA_CELLS:
        raise too_large(f"`{name}`", limits.DATA_CELLS, "cells")
    shown = None if delimiter == _SINGLE_COLUMN else delimiter
    return Table(name, _records(text, name, delimiter), delimiter=shown)


def _detect(text: str) -> str:
    """The delimiter that leaves the fewest cells with another delimiter inside them."""
    head = text.lstrip()[:_SAMPLE_CHARACTERS]
    lines = [line for line in head.split("\n") if line.strip() and not line.startswith("#")]
    # A quoted cell is whole whatever it holds, but its quotes must touch the delimiter.
    sample = re.sub(r'"[^"\n]*"', "\x02", "\n".join(lines[:_SAMPLE_ROWS])).split("\n")

    def tidiness(delimiter: str) -> float:
        rows = [[c for cell in line.split(delimiter) if (c := cell.strip())] for line in sample]
        shares = [
            sum(is_number(cell) or not re.search(f"[{_DELIMITERS}]", cell) for cell in row[:50])
            / len(row[:50])
            for row in rows
            if row
        ]
        return sum(shares) / max(len(shares), 1)

    present = [d for d in _DELIMITERS if any(d in line for line in sample)]
    if not present:
        return _SINGLE_COLUMN
    best = max(present, key=tidiness)
    if best != "," and any(best in line.strip() for line in sample):
        return best
    # Under a lone heading, `1,5` is one number; under two headings or none, it is two.
    first = next((i for i, line in enumerate(sample) if is_number(line.strip())), 0)
    headed = first > 0 and "," not in sample[first - 1]
    numbers = sum(is_number(line.strip()) for line in sample[first:])
    return _SINGLE_COLUMN if headed and numbers > 0.6 * len(sample[first:]) else best


def _lines(text: str, name: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        end = text.find("\n", start + _SAMPLE_CHARACTERS) + 1 or len(text)
        if end - start > limits.LINE_CHARACTERS + _SAMPLE_CHARACTERS:
            message = f"`{name}` has a line of more than {limits.LINE_CHARACTERS:,} characters"
            raise FileError(message, "put each observation on a line of its own", "path")
        for line in text[start:end].removesuffix("\n").split("\n"):
            yield line + "\n"
        start = end


def _records(text: str, name: str, delimiter: str) -> Iterator[Record]:
    # An open quotation mark swallows the lines after it; the last line shows whether one did.
    lines = chain(_lines(text, name), [JOINT])
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 0
    with suppress(csv.Error):
        for row in reader:
            if reader.line_num > line + 1 and _swallowed_rows(row, delimiter):
                break
            if row and row[0] == JOINT:
                return
            yield line + 1, row
            line = reader.line_num
    raise FileError(
        f"a cell on line {line + 1} of `{name}` does not end",
        'close its quotation mark; inside quotation marks, write one as ""',
        "path",
    )


def _swallowed_rows(row: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines is the end of one row and the start of a later one."""
    for index, cell in enumerate(row):
        if JOINT in cell:
            return True
        first, *rest = (line.split(delimiter) for line in cell.split("\n"))
        fits = rest and (len(first), len(rest[-1])) == (len(row) - index, index + 1)
        if fits and len(row) > 1 and any(is_number(part.strip()) for part in first + rest[-1]):
            return True
    return False
