"""Takes a correlation matrix from a file: labelled or not, in any order, whole or a triangle."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from qopula.data.access import FileError
from qopula.data.cells import Cells
from qopula.data.matrix_layout import Layout, find_layout
from qopula.data.numerals import NumberReader
from qopula.data.reader import File
from qopula.data.shapes import Decimal
from qopula.data.table import Table, loose_key
from qopula.model.arrays import Floats
from qopula.model.origin import LeftOut, Origin
from qopula.model.spelling import listing, shorten, suggestion

_ASYMMETRY = 1e-9


def complete_matrix(rows: Sequence[Floats], names: Sequence[str], noun: str = "risk") -> Floats:
    """The symmetric matrix from whole rows or a triangle, where nan is an entry left out."""
    size = len(names)
    if len(rows) == size - 1 and all(np.isnan(row[:i]).all() for i, row in enumerate(rows)):
        rows = [row[~np.isnan(row)] for row in rows]
    lengths = [len(row) for row in rows]
    rising = list(range(1, len(rows) + 1))
    strict = len(rows) == size - 1 and not _has_diagonal(rows)
    if len(rows) != size and not (strict and lengths in (rising, rising[::-1])):
        raise FileError(
            f"the matrix has {len(rows)} rows, but there are {size} {noun}s",
            f"give one row for each {noun}, in the order of the {noun}s",
        )
    if (longest := max(lengths)) > size:
        message = f"row {lengths.index(longest) + 1} of the matrix has {longest} entries"
        raise FileError(message, f"give one entry for each of the {size} {noun}s")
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
class Subjects:
    """What a matrix correlates: `names` of a kind that `noun` gives.

    `place` says where a name was met, if that was in a file.
    """

    names: Sequence[str]
    noun: str = "risk"
    place: Callable[[str], str] | None = None


def read_matrix(file: File, subjects: Subjects, decimal: Decimal | None) -> tuple[Floats, Origin]:
    """The matrix in the order of the names. A labelled one may cover others as well."""
    tables, matrices, errors = file.tables, {}, []
    for table in tables:
        try:
            layout = find_layout(table, subjects.names)
            matrices[table.sheet or ""] = layout, _read(table, layout, subjects, decimal)
        except FileError as error:
            errors.append(error)
    if len(matrices) == 1:
        sheet, (layout, matrix) = matrices.popitem()
        return matrix, _origin(file, sheet, layout, subjects)
    if len(tables) == 1:
        raise errors[0]
    sheets = listing(matrices or [table.sheet or "" for table in tables], "or")
    count = "several sheets hold" if matrices else "no sheet holds"
    message = f"in `{tables[0].name}`, {count} a matrix for these {subjects.noun}s"
    raise FileError(message, f"give `sheet` as {sheets}")


def _origin(file: File, sheet: str, layout: Layout, subjects: Subjects) -> Origin:
    labels = layout.row_labels or layout.column_labels
    keys = set(map(loose_key, subjects.names))
    others = sum(loose_key(label) not in keys for label in labels)
    left_out = (LeftOut(others, f"for other {subjects.noun}s"),) if others else ()
    columns = tuple(label for label in layout.column_labels if loose_key(label) in keys)
    return Origin(
        file.name, file.sha256, sheet or None, columns, len(layout.rows) - others, left_out
    )


def _read(table: Table, layout: Layout, subjects: Subjects, decimal: Decimal | None) -> Floats:
    names, noun = subjects.names, subjects.noun
    lengths = [len(row) for row in layout.cells]
    owners = np.repeat(layout.rows, lengths)
    cells = Cells.of([cell for row in layout.cells for cell in row])
    reader = NumberReader(table, cells, lambda index: table.place(int(owners[index])))
    rows = np.split(reader.read(decimal, at_most_one=True), np.cumsum(lengths)[:-1])

    down, across = layout.row_labels, layout.column_labels
    if not down and not across:
        return complete_matrix(rows, names, noun)
    if not down or not across or list(map(loose_key, down)) == list(map(loose_key, across)):
        labels = down or across
        order = _positions(table, labels, subjects)
        return complete_matrix(rows, labels, noun)[np.ix_(order, order)]

    # Rows and columns differ in order, or each leaves out a risk, as a bare triangle does.
    labels = list({loose_key(label): label for label in [*across, *down]}.values())
    order = _positions(table, labels, subjects)
    columns, matrix = (
        _positions(table, labels, Subjects(across, noun)),
        np.full((len(labels),) * 2, np.nan),
    )
    for index, row in zip(_positions(table, labels, Subjects(down, noun)), rows, strict=True):
        if len(row) > len(columns):
            message = f"the row `{shorten(labels[index])}` of {table} is longer than the header"
            raise FileError(message, "give every column a label")
        matrix[index, columns[: len(row)]] = row
    return _symmetric(matrix[np.ix_(order, order)], names)


def _positions(table: Table, labels: Sequence[str], subjects: Subjects) -> list[int]:
    places: dict[str, list[int]] = {}
    for index, label in enumerate(labels):
        places.setdefault(loose_key(label), []).append(index)
    order: list[int] = []
    for name in subjects.names:
        found = places.get(loose_key(name), [])
        found = [index for index in found if labels[index] == name] or found
        if not found:
            near = suggestion(name, labels) or f"its labels are {listing(labels)}"
            help = f"labels must be the names of the {subjects.noun}s; {near}"
            met = f", which is on {subjects.place(name)}" if subjects.place else ""
            raise FileError(f"{table} has no label `{shorten(name)}`{met}", help)
        if len(found) > 1 or found[0] in order:
            message = f"the label `{shorten(name)}` is not unique in {table}"
            raise FileError(message, f"give each {subjects.noun} one row and one column")
        order.append(found[0])
    return order
