"""Finds the rows of a table that sum up the others."""

from __future__ import annotations

import re
from collections import Counter

import numpy as np

from qopula.data.table import Table
from qopula.model.arrays import Floats, Ints
from qopula.model.spelling import shorten

_TOTAL = (
    r"(?:grand |sub[- ]?|sous-)?tota(?:ls?|le|al|ux|lt)|(?:zwischen|gesamt)?summe|sum|summa|somme|"
    r"suma|soma|(?:ins)?gesamt(?:ergebnis|betrag)?|i alt|razem|celkem|yhteensä|итого|всего|"
    r"合計|合计|总计|σ|∑"  # noqa: RUF001
)
_SUMMARY = r"average|mean|median|mittelwert|durchschnitt|moyenne"
# The first look-ahead lets the search pass quickly over cells that start with a digit.
_LABEL = re.compile(
    rf"\x00(?![-\d\x00\x01])(?:[^\x00]{{0,40}}? )??[*# ]*(?:{_TOTAL}|{_SUMMARY})(?!\w)",
    re.IGNORECASE,
)
_YEAR_LABEL = re.compile(r"\x00\d[-\dQq/ ]{0,9} (?i:total|summe|ergebnis)(?=\x00)")
_PLAIN_LABEL = re.compile(
    rf"[*# ]*(?:{_TOTAL}|{_SUMMARY})[-\dq/ :.*]*|.* total|sub-?total .*", re.IGNORECASE
)
_LEADING_LABEL = re.compile(rf"[*# ]*(?:{_TOTAL})(?!\w).*", re.IGNORECASE | re.DOTALL)


def labelled_totals(table: Table, start: int) -> dict[int, str]:
    """The rows from `start` on whose label marks a total, each with the reason."""
    found = [
        hit for pattern in (_LABEL, _YEAR_LABEL) for hit in table.search(pattern) if hit[0] >= start
    ]
    counts = Counter((column, cell) for _, column, cell in found)
    rows = {}
    for row, column, cell in found:
        count = counts[column, cell]
        # `Total loss` is a kind of claim, so a longer label counts only at an end of the table.
        at_end = row == start or row >= len(table) - 3
        if (_PLAIN_LABEL.fullmatch(cell) and (count == 1 or 2 * count <= len(table) - start)) or (
            at_end and count == 1 and _LEADING_LABEL.fullmatch(cell)
        ):
            rows[row] = f"it is labelled `{shorten(cell)}`"
    return rows


def summed_total(table: Table, rows: Ints, values: Floats) -> dict[int, str]:
    """The last or the first of `rows`, if its value is the sum of the others, to rounding."""
    for index in (-1, 0):
        others = values[:-1] if index else values[1:]
        terms = np.count_nonzero(others)
        if terms < 2:
            continue
        with np.errstate(over="ignore", invalid="ignore"):
            gap = abs(others.sum() - values[index])
        size = abs(values[index])
        # Among three small numbers a sum is often chance, unless the row is also set apart.
        if _stands_apart(table, int(rows[index]), int(rows[-2 if index else 1])):
            matches = gap <= 1e-3 * size
        else:
            matches = terms > 2 and gap <= 1e-4 * size
        if size and matches:
            return {int(rows[index]): "its value is the sum of the others"}
    return {}


def _stands_apart(table: Table, row: int, neighbour: int) -> bool:
    def pattern(index: int) -> list[tuple[bool, bool]]:
        return [(bool(cell), any(map(str.isdigit, cell))) for cell in table.row(index)]

    return abs(table.lines[row] - table.lines[neighbour]) > 1 or pattern(row) != pattern(neighbour)
