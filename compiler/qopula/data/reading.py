"""Takes aligned columns from a file's tables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Literal

import numpy as np

from qopula.data.columns import ColumnOptions, _choose, read_column
from qopula.data.numerals import Decimal
from qopula.data.reader import File
from qopula.data.rows import Labels, Rows
from qopula.data.table import EXACT, label_key
from qopula.model.origin import Origin


@dataclass(frozen=True)
class Selection:
    """What a model asks of a table."""

    risk: str
    numbers: Mapping[str, str | int | None]
    texts: Mapping[str, str | int] = field(default_factory=dict)
    header: int | None = None
    empty: Literal["skip", "zero"] | None = None
    totals: Literal["skip", "keep"] | None = None
    decimal: Decimal | None = None
    where: str | None = None


def read_rows(file: File, selection: Selection) -> Rows:
    from qopula.data.access import FileError

    if selection.where is not None:
        raise FileError("`where` cannot be read yet", "remove it", "where")
    options = {
        key: ColumnOptions(
            name or (None if key == "column" else key),
            selection.header,
            selection.empty,
            selection.totals,
        )
        for key, name in {**selection.numbers, **selection.texts}.items()
    }
    places = {key: _choose(file.tables, option, selection.risk) for key, option in options.items()}
    columns = {
        key: read_column(file.tables, options[key], selection.decimal, selection.risk)
        for key in selection.numbers
    }
    lines = reduce(np.intersect1d, [column.lines for column in columns.values()])
    texts = {}
    for key in selection.texts:
        table = places[key].table
        cells = table.column(places[key].index)
        chosen = [cells[row].lstrip(EXACT) for row in np.searchsorted(table.lines, lines)]
        seen: dict[str, tuple[int, str]] = {}
        codes = [seen.setdefault(label_key(cell), (len(seen), cell))[0] for cell in chosen]
        texts[key] = Labels(np.array(codes), tuple(name for _, name in seen.values()), tuple(seen))
    sheet = next(iter(columns.values())).sheet
    headings = {key: p.name.removeprefix("column ").strip("`") for key, p in places.items()}
    return Rows(
        {key: c.values[np.searchsorted(c.lines, lines)] for key, c in columns.items()},
        texts,
        lines,
        headings,
        {key: place.index for key, place in places.items()},
        Origin(file.name, file.sha256, sheet, tuple(headings.values()), len(lines)),
        (file.sha256, sheet),
        tuple(warning for column in columns.values() for warning in column.warnings),
    )
