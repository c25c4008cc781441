"""Takes a correlation matrix from a file: labelled or not, in any order, whole or a triangle."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qopula.data.access import FileError
from qopula.data.numerals import Decimal, NumberReader, is_empty, is_number
from qopula.data.table import Table, label_key
from qopula.model import limits
from qopula.model.arrays import Floats
from qopula.model.spelling import listing, shorten, suggestion

_ASYMMETRY = 1e-9


def complete_matrix(rows: Sequence[Floats], names: Sequence[str]) -> Floats:
    """The symmetric matrix from whole rows or a triangle, where nan is an entry left out."""
    size = len(names)
    if len(rows) == size - 1 and all(np.isnan(row[:i]).all() for i, row in enumerate(rows)):
        rows = [row[~np.isnan(row)] for row in rows]
    lengths = [len(row) for row in rows]
    rising = list(range(1, len(rows) + 1))
    strict = len(rows) == size - 1 and not _has_diagonal(rows)
    if len(rows) != size and not (strict and lengths in (rising, rising[::-1])):
        raise FileError(
            f"the matrix has {len(rows)} rows, but there are {size} risks",
            "give one row for each risk, in the order of the risks",
        )
    if (longest := max(lengths)) > size:
        message = f"row {lengths.index(longest) + 1} of the matrix has {longest} entries"
        raise FileError(message, f"give one entry for each of the {size} risks")
    # An upper triangle may be typed without the gaps to its left.
    flush_right = lengths == rising[::-1] and len(rows) > 1
    matrix = np.full((size, size), np.nan)
    for index, row in enumerate(rows):
        if flush_right:
            matrix[index, size - len(row) :] = row
        else:
            matrix[index + strict, : len(row)] = row
    return _symmetric(matrix, names)


def _has_diagonal(rows: Sequence[Floats]) -> bool:
    """Whether the rows of a triangle all end, or all start, with 1."""
    if len(rows) < 2 or not all(map(len, rows)):
        return False
    return all(row[-1] == 1 for row in rows) or all(row[0] == 1 for row in rows)


def _symmetric(matrix: Floats, names: Sequence[str]) -> Floats:
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    np.fill_diagonal(matrix, np.nan_to_num(matrix.diagonal(), nan=1.0))
    if np.isnan(matrix).any():
        i, j = np.argwhere(np.isnan(matrix))[0]
        message = f"the matrix has no entry for {listing([names[i], names[j]])}"
        raise FileError(message, "fill it in, with 0 if they are uncorrelated")
    halves = matrix / 2
    if (uneven := np.abs(halves - halves.T) > _ASYMMETRY).any():
        i, j = np.argwhere(uneven)[0]
        raise FileError(
            f"the matrix is not symmetric: it has {matrix[i, j]:g} for "
            f"{listing([names[i], names[j]])}, and {matrix[j, i]:g} the other way round",
            "make them equal, or leave one triangle empty",
        )
    return halves + halves.T


@dataclass(frozen=True)
class _Layout:
    """A matrix's cells apart from its labels. `rows` holds each one's row in the table."""

    rows: list[int]
    cells: list[list[str]]
    row_labels: list[str]
    column_labels: list[str]


def read_matrix(tables: Sequence[Table], names: Sequence[str], decimal: Decimal | None) -> Floats:
    """The matrix in the order of `names`. A labelled one may cover other risks as well."""
    matrices, errors = {}, []
    for table in tables:
        try:
            matrices[table.sheet or ""] = _read(table, names, decimal)
        except FileError as error:
            errors.append(error)
    if len(matrices) == 1:
        return matrices.popitem()[1]
    if len(tables) == 1:
        raise errors[0]
    sheets = listing(matrices or [table.sheet or "" for table in tables], "or")
    count = "several sheets hold" if matrices else "no sheet holds"
    message = f"in `{tables[0].name}`, {count} a matrix for these risks"
    raise FileError(message, f"give `sheet` as {sheets}")


def _key(label: str) -> str:
    """Lets the label `Non-life` stand for the risk `NonLife`."""
    return re.sub(r"[\W_]", "", label_key(label))


def _read(table: Table, names: Sequence[str], decimal: Decimal | None) -> Floats:
    if max(len(table), table.width) > limits.MATRIX_ROWS:
        message = f"{table} has more than {limits.MATRIX_ROWS:,} rows or columns"
        raise FileError(message, "name a file that holds only the matrix")
    layout = _layout(table, names)
    lengths = [len(row) for row in layout.cells]
    owners = np.repeat(layout.rows, lengths)
    cells = [cell for row in layout.cells for cell in row]
    reader = NumberReader(table, cells, lambda index: table.place(int(owners[index])))
    rows = np.split(reader.read(decimal, at_most_one=True), np.cumsum(lengths)[:-1])

    down, across = layout.row_labels, layout.column_labels
    if not down and not across:
        return complete_matrix(rows, names)
    if not down or not across or list(map(_key, down)) == list(map(_key, across)):
        labels = down or across
        order = _positions(table, labels, names)
        return complete_matrix(rows, labels)[np.ix_(order, order)]

    # Rows and columns differ in order, or each leaves out a risk, as a bare triangle does.
    labels = list({_key(label): label for label in [*across, *down]}.values())
    order = _positions(table, labels, names)
    columns, matrix = _positions(table, labels, across), np.full((len(labels),) * 2, np.nan)
    for index, row in zip(_positions(table, labels, down), rows, strict=True):
        if len(row) > len(columns):
            message = f"the row `{shorten(labels[index])}` of {table} is longer than the header"
            raise FileError(message, "give every column a label")
        matrix[index, columns[: len(row)]] = row
    return _symmetric(matrix[np.ix_(order, order)], names)


def _is_label(cell: str) -> bool:
    return not is_empty(cell) and not is_number(cell)


def _is_header(row: list[str], keys: set[str]) -> bool:
    return not any(map(is_number, row)) and sum(_key(cell) in keys for cell in row) > 1


def _labels_first(grid: list[list[str]], numeric: list[int], keys: set[str]) -> list[list[str]]:
    """The grid with its column of labels at the left, and no other column of text."""
    width = max(map(len, grid))
    padded = [row + [""] * (width - len(row)) for row in grid]
    filled = [i for i in range(width) if any(padded[row][i] for row in numeric)]
    worded = [i for i in filled if not any(is_number(padded[row][i]) for row in numeric)]
    worded = [i for i in worded if any(_is_label(padded[row][i]) for row in numeric)]
    if worded in ([], filled[:1]):
        return grid
    matches = {i: sum(_key(padded[row][i]) in keys for row in numeric) for i in worded}
    labels = [max(worded, key=matches.__getitem__)] if any(matches.values()) else []
    order = labels + [i for i in range(filled[0], width) if i not in worded]
    grid = [[row[i] for i in order] for row in padded]
    for row in grid:
        while row and not row[-1]:
            row.pop()
    return grid


def _layout(table: Table, names: Sequence[str]) -> _Layout:
    keys = set(map(_key, names))
    grid = list(table.rows())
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
            return bool(cells) and _key(cells[0]) in keys and all(map(is_empty, cells[1:]))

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
    return _Layout(list(range(first, last + 1)), cells, down, across)


def _positions(table: Table, labels: Sequence[str], names: Sequence[str]) -> list[int]:
    places: dict[str, list[int]] = {}
    for index, label in enumerate(labels):
        places.setdefault(_key(label), []).append(index)
    order: list[int] = []
    for name in names:
        found = places.get(_key(name), [])
        found = [index for index in found if labels[index] == name] or found
        if not found:
            near = suggestion(name, labels) or f"its labels are {listing(labels)}"
            help = f"labels must be the names of the risks; {near}"
            raise FileError(f"{table} has no label `{shorten(name)}`", help)
        if len(found) > 1 or found[0] in order:
            message = f"the label `{shorten(name)}` is not unique in {table}"
            raise FileError(message, "give each risk one row and one column")
        order.append(found[0])
    return order
