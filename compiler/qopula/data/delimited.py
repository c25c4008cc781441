"""Reads CSV and its relatives."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, pairwise

from qopula.data.access import FileError
from qopula.data.cells import JOINT
from qopula.data.plain import split_plain
from qopula.data.shapes import is_abbreviated, is_number
from qopula.data.table import Record, Table, gather, too_large
from qopula.model import limits
from qopula.model.spelling import shorten

_DELIMITERS = "\t;|,"
# No decoded text holds this character, so it leaves each line whole.
_SINGLE_COLUMN = "\x01"
_DECLARATION = re.compile(r'"?sep=(.)"?[;,\t ]*(?=\n)', re.IGNORECASE)
_SAMPLE_CHARACTERS = 2**16
_SAMPLE_ROWS = 200
_NAMED = {"tab": "\t", "\\t": "\t", "space": " "}
_QUOTED = "\x02"
# This share of the lines decides a question; the rest may be notes, totals or mistakes.
_MOST = 0.6


def read_delimited(text: str, name: str, delimiter: str | None) -> Table:
    if declared := _DECLARATION.match(text):
        text, delimiter = text[declared.end() :], delimiter or declared.group(1)
    sample = _sample(text)
    doubts: tuple[str, ...] = ()
    if delimiter is None:
        delimiter = " " if _is_spaced(sample) else _detect(sample)
        doubts = _spacing_doubts(sample, name) if delimiter == _SINGLE_COLUMN else ()
    delimiter = _NAMED.get(delimiter.lower(), delimiter)
    if len(delimiter) != 1 or delimiter in '"\n\r\x00':
        help = 'give one character, such as ";", or "tab" or "space"'
        raise FileError("this cannot be a delimiter", help, "delimiter")
    if len(text) > limits.DATA_CELLS and text.count(delimiter) > limits.DATA_CELLS:
        raise too_large(f"`{name}`", limits.DATA_CELLS, "cells")
    # NumPy writes its header as a comment.
    if text.startswith("# ") and _is_commented_header(text, delimiter):
        text = text[2:]
    parts = split_plain(text, delimiter) or gather(_records(text, name, delimiter), f"`{name}`")
    return Table(
        name,
        *parts,
        delimiter=None if delimiter == _SINGLE_COLUMN else delimiter,
        quotes_names=all(line.lstrip().startswith(_QUOTED) for line in sample),
        doubts=doubts,
    )


def _sample(text: str) -> list[str]:
    """The first whole lines that hold anything but a comment, with each quoted cell masked."""
    lines = text[: 2 * _SAMPLE_CHARACTERS].lstrip()[:_SAMPLE_CHARACTERS].split("\n")
    if len(text) > _SAMPLE_CHARACTERS and len(lines) > 2:
        lines.pop()
    lines = [line for line in lines if line.strip() and not line.startswith("#")]
    # A quoted cell is whole whatever it holds, but its quotes must touch the delimiter.
    return re.sub(r'"[^"\n]*"', _QUOTED, "\n".join(lines[:_SAMPLE_ROWS])).split("\n")


def _is_commented_header(text: str, delimiter: str) -> bool:
    header, first, *_ = [*text[2:_SAMPLE_CHARACTERS].split("\n", 2), ""]
    headings, cells = (line.split(delimiter.strip(" ") or None) for line in (header, first))
    return (
        len(headings) == len(cells)
        and all(is_number(cell.strip()) for cell in cells)
        and not any(is_number(heading.strip()) for heading in headings)
    )


def _spaced_rows(sample: list[str]) -> tuple[list[str], list[str]]:
    """The lines above the data, and those of the data, if spaces cut these into even columns."""
    rows = [line.split() for line in sample]
    words = [word for row in rows for word in row]
    if any(mark in line for line in sample for mark in "\t;|"):
        return [], []
    if _is_triangle(rows):
        return [], [line.strip() for line in sample]
    width = Counter(map(len, rows[len(rows) // 2 :])).most_common(1)[0][0]
    fits = [len(row) == width and any(map(is_number, row)) for row in rows]
    if width < 2 or not any(fits):
        return [], []
    first = fits.index(True)
    is_headed = first > 0 and width - len(rows[first - 1]) in (0, 1)
    body = [word for row in rows[first - is_headed :] for word in row]
    has_commas = any("," in word for word in words)
    if has_commas and (not is_headed or any("," in w and not is_number(w) for w in body)):
        return [], []
    if has_commas and len(rows[first - 1]) < 2:
        return [], []
    lines = [line.strip() for line, fit in zip(sample, fits, strict=True) if fit]
    return (sample[:first], lines) if len(lines) > _MOST * (len(rows) - first) else ([], [])


def _is_triangle(rows: list[list[str]]) -> bool:
    numbers = [[word for word in row if is_number(word)] for row in rows]
    lengths = [len(row) for row in numbers if row]
    steps = {below - above for above, below in pairwise(lengths)}
    has_commas = any("," in word for row in rows for word in row)
    return steps in ({1}, {-1}) and min(lengths) == 1 and len(lengths) > 2 and not has_commas


def _is_spaced(sample: list[str]) -> bool:
    """Whether spaces are the delimiter, and do not just stand within amounts such as `1 200 €`."""
    above, lines = _spaced_rows(sample)
    if not lines:
        return False
    if above and above[-1].split() == [_QUOTED] * len(lines[0].split()):
        return True
    amounts = sum(is_number(line) or is_abbreviated(line) for line in lines)
    return amounts <= _MOST * len(lines)


def _spacing_doubts(sample: list[str], name: str) -> tuple[str, ...]:
    above, lines = _spaced_rows(sample)
    if not lines or (above and len(above[-1].split()) == 1):
        return ()
    if len(above) + len(lines) < len(sample) or not all(map(is_number, lines[0].split())):
        return ()
    return (
        f"`{shorten(lines[0])}` in `{name}` is read as one number; give "
        '`delimiter = "space"` if these are columns, or `delimiter = ";"` to confirm',
    )


def _detect(sample: list[str]) -> str:
    """The delimiter that leaves the fewest cells with another delimiter inside them."""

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
    return _SINGLE_COLUMN if headed and numbers > _MOST * len(sample[first:]) else best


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
    if text.count("\n") > limits.DATA_ROWS:
        raise too_large(f"`{name}`", limits.DATA_ROWS, "rows")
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
