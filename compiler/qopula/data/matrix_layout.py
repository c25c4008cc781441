"""Tells the entries of a matrix from its labels, titles and notes."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from qopula.data.access import FileError
from qopula.data.cells import EXACT
from qopula.data.shapes import is_empty, is_number
from qopula.data.table import Table, loose_key
from qopula.model import limits


@dataclass(frozen=True)
class Layout:
    """A matrix's cells apart from its labels. `rows` holds each one's row in the table."""

    rows: list[int]
    cells: list[list[str]]
    row_labels: list[str]
    column_labels: list[str]


def _is_label(cell: str) -> bool:
    return not is_empty(cell) and not is_number(cell)


def _is_header(row: list[str], keys: set[str]) -> bool:
    return not any(map(is_number, row)) and sum(loose_key(cell) in keys for cell in row) > 1


def _labels_first(grid: list[list[str]], numeric: list[int], keys: set[str]) -> list[list[str]]:
    """The grid with its column of labels at the left, and no other column of text."""
    width = max(map(len, grid))
    padded = [row + [""] * (width - len(row)) for row in grid]
    filled = [i for i in range(width) if any(padded[row][i] for row in numeric)]
    worded = [i for i in filled if not any(is_number(padded[row][i]) for row in numeric)]
    worded = [i for i in worded if any(_is_label(padded[row][i]) for row in numeric)]
    if worded in ([], filled[:1]):
        return grid
    matches = {i: sum(loose_key(padded[row][i]) in keys for row in numeric) for i in worded}
    labels = [max(worded, key=matches.__getitem__)] if any(matches.values()) else []
    order = labels + [i for i in range(filled[0], width) if i not in worded]
    grid = [[row[i] for i in order] for row in padded]
    for row in grid:
        while row and not row[-1]:
            row.pop()
    return grid


def _with_numbered_labels_settled(grid: list[list[str]], keys: set[str]) -> list[list[str]]:
    """The grid with labels that are numbers made text, or removed if they only count.

    pandas labels a bare matrix `0, 1, 2`, and R `1, 2, 3` or `V1, V2, V3`. Numbers are real
    labels where the names are those numbers, as sectors may be.
    """

    def settled(cells: list[str]) -> list[str] | None:
        cells = [cell.lstrip(EXACT) for cell in cells]
        if keys <= set(map(loose_key, cells)):
            return [f"_{cell}" for cell in cells] if any(map(str.isdecimal, cells)) else None
        bare = [re.sub(r"^[VX]|[\[\],]", "", cell) for cell in cells]
        series = ([str(index + first) for index in range(len(cells))] for first in (0, 1))
        return [] if len(cells) > 1 and bare in series else None

    grid = [list(row) for row in grid]
    wide = [row for row in grid if len(row) > 1]
    if not wide:
        return grid
    header, body = wide[0], wide[1:]
    corner = int(not is_number(header[0]) and len(header) > len(body))
    across = settled(header[corner:]) if len(header) - corner <= len(grid) - 1 else None
    if across is None and any(map(is_number, header)):
        header, body = [], wide
    size = max(map(len, body), default=0)
    down = settled([row[0] for row in body]) if size == len(body) + 1 else None
    if across is not None:
        header[:] = header[:corner] + across if across else []
    if down is not None:
        for index, row in enumerate(body):
            row[:1] = down[index : index + 1]
        if not down and len(header) == size:
            del header[0]
    return grid


def find_layout(table: Table, names: Sequence[str]) -> Layout:
    if max(len(table), table.width) > limits.MATRIX_ROWS:
        message = f"{table} has more than {limits.MATRIX_ROWS:,} rows or columns"
        raise FileError(message, "name a file that holds only the matrix")
    keys = set(map(loose_key, names))
    grid = _with_numbered_labels_settled(table.rows(), keys)
    numeric = [index for index, row in enumerate(grid) if any(map(is_number, row))]
    if not numeric:
        raise FileError(f"{table} holds no numbers", "check the file, and its `delimiter`")
    # A title with a year in a cell of its own may stand above the header.
    headers = [i for i, row in enumerate(grid[: numeric[-1]][:50]) if _is_header(row, keys)]
    numeric = [index for index in numeric if not headers or index > headers[0]]
    grid = _labels_first(grid, numeric, keys)
    first, last = numeric[0], numeric[-1]
    margin = min(next(i for i, cell in enumerate(grid[row]) if cell) for row in numeric)
    labelled = 2 * sum(_is_label(grid[row][margin]) for row in numeric) > len(numeric)
    if labelled:
        # A triangle without its diagonal has a row with a label alone, at one end.
        def is_bare(row: int) -> bool:
            cells = grid[row][margin:] if 0 <= row < len(grid) else []
            return bool(cells) and loose_key(cells[0]) in keys and all(map(is_empty, cells[1:]))

        first, last = first - is_bare(first - 1), last + is_bare(last + 1)
    body = [row[margin:] for row in grid[first : last + 1]]
    cells = [row[labelled:] for row in body]
    above = grid[headers[0] if headers else first - 1] if first else []
    if labelled:
        # Some programs leave out the corner cell, which makes the header one cell short.
        has_corner = len(above) > margin + max(map(len, cells))
        across = above[margin + has_corner :]
    else:
        left = next((i for i, cell in enumerate(above) if cell), 0)
        across = above[left:]
        if left < margin and headers:
            # The first column of an upper triangle without its diagonal is empty.
            cells = [row[left:] for row in grid[first : last + 1]]
    if len(across) < 2 or not all(across):
        across = []
    down = [row[0] if row else "" for row in body] if labelled else []
    down, across = ([label.removeprefix("_") for label in side] for side in (down, across))
    return Layout(list(range(first, last + 1)), cells, down, across)
