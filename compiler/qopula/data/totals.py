"""Finds the rows of a table that sum up the others: totals and statistics."""

from __future__ import annotations

import re
from collections import Counter
from itertools import takewhile

import numpy as np

from qopula.data.body import FEW_ROWS, Body
from qopula.data.cells import ENDS_IN_DIGIT
from qopula.data.table import Table, label_key
from qopula.model.arrays import Floats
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
_LEVEL = r"[ (]*(?:[\d.,]+ ?(?:%|th|st|nd|rd)?\)?)?"
# Nothing but a statistic has such a label.
_STATISTIC = re.compile(
    r"(?:sample |population )?(?:st(?:d|andard)?[. _]*(?:dev(?:iation)?|err(?:or)?)"
    r"(?:\.[sp]|p)?|std|standardabweichung|[ée]cart[- ]type|variance|varianz|skew(?:ness)?|"
    r"(?:excess )?kurt(?:osis)?|"
    r"coef\w*\.? of variation|maximum|minimum|avg|tvar|cvar|expected shortfall|value at risk|"
    r"(?:number|no\.?|count) of \w+|observations|"
    rf"{_LEVEL} ?(?:percentile|quantile|quartile|qu\.))\.?{_LEVEL}:?"
)
# These could be a name, a grade or a code as well.
_PERHAPS_STATISTIC = re.compile(
    r"(?:max|min|s\.?d|cv|cov|var|es|n|count|anzahl|range|mode|high(?:est)?|low(?:est)?|largest|"
    rf"smallest|worst|best|volatility|iqr|check)\.?{_LEVEL}:?|p\d\d(?:[.,]\d+)?|[\d.,]+ ?%|1.in.\d+"
)
# The most rows that a block of statistics has.
_BLOCK_ROWS = 20
# A statistic is shown to about three digits, and a sum to about four.
_STATISTIC_ROUNDING, _SUM_ROUNDING = 5e-3, 1e-3


def labelled_totals(body: Body) -> dict[int, str]:
    """The rows whose label marks a total, each with the reason."""
    table, start, last = body.table, body.rows[0], body.rows[-1]
    hits = [hit for pattern in (_LABEL, _YEAR_LABEL) for hit in table.search(pattern)]
    listed = set(body.rows[body.among([hit[0] for hit in hits])].tolist()) if hits else set()
    found = [hit for hit in hits if hit[0] in listed]
    counts = Counter((column, cell) for _, column, cell in found)
    rows = {}
    for row, column, cell in found:
        count = counts[column, cell]
        # `Total loss` is a kind of claim, so a longer label counts only at an end of the table.
        at_end = row == start or row >= last - 2
        if (_PLAIN_LABEL.fullmatch(cell) and (count == 1 or 2 * count <= len(body))) or (
            at_end and count == 1 and _LEADING_LABEL.fullmatch(cell)
        ):
            rows[row] = f"it is labelled `{shorten(cell)}`"
    return rows


def labelled_statistics(body: Body, totals: dict[int, str]) -> list[int]:
    """The rows at either end of the table that are labelled `Max`, `Std dev` and the like."""
    found: list[int] = []
    for end in (body.rows[::-1], body.rows):
        labels = {row: label_key(body.label(row)) for row in end[: 2 * _BLOCK_ROWS].tolist()}
        block = list(takewhile(lambda row: row in totals or _may_be_summary(body, row), labels))
        while block and not labels[block[-1]]:
            block.pop()
        names = [labels[row] for row in block if row not in totals and labels[row]]
        # Grades such as `High` come again, and codes such as `P10` have no end.
        is_unique = all(list(labels.values()).count(name) == 1 for name in names)
        if not names or not is_unique or len(block) > min(_BLOCK_ROWS, len(body) - 1):
            continue
        inner = block[-1] if end[0] > end[-1] else block[-1] + 1
        is_several = len({re.sub(r"[\d.,]", "", labels[row]) for row in block}) > 1
        if is_several or inner in body.table.gaps or any(map(_STATISTIC.fullmatch, names)):
            found += [row for row in block if row not in totals]
    return sorted(set(found))


def _may_be_summary(body: Body, row: int) -> bool:
    label = label_key(body.label(row))
    return not label or bool(_STATISTIC.fullmatch(label) or _PERHAPS_STATISTIC.fullmatch(label))


def last_block(body: Body) -> int:
    """How many rows at the end are set off from all the others, by a gap or by their labels."""
    gaps = body.table.gaps
    gaps = gaps[(gaps > body.rows[0]) & (gaps <= body.rows[-1])]
    if len(gaps) == 1 and body.label_columns:
        count = len(body) - int(np.searchsorted(body.rows, gaps[0]))
        if count <= min(_BLOCK_ROWS, len(body) // FEW_ROWS):
            return count
    return odd_rows(body, at_end=True)


def odd_rows(body: Body, *, at_end: bool) -> int:
    """How many rows at one end have no label or a word, where all others have numbers or dates."""
    if not body.label_columns:
        return 0
    kinds = body.cells(body.label_columns[0]).kinds[:: -1 if at_end else 1]
    first = kinds[: _BLOCK_ROWS + 1]
    # An empty label stands out among any others, and a word among labels that end in a digit.
    for usual in (ENDS_IN_DIGIT, 1):
        count = int(np.argmax(first >= usual))
        if 0 < count <= len(body) // (FEW_ROWS + 1) and (kinds[count:] >= usual).all():
            return count
    return 0


def computed_statistics(body: Body, values: Floats, count: int) -> list[int]:
    """The last `count` rows, if one of them is a statistic of the rows above.

    With no such rows, the last one may still be a `Max` or a `Count` that its value bears out.
    """
    is_named = bool(_PERHAPS_STATISTIC.fullmatch(label_key(body.label(int(body.rows[-1])))))
    count = count or int(is_named)
    others, stated = values[: len(values) - count], values[len(values) - count :]
    if not count or len(others) < FEW_ROWS or others.min() == others.max():
        return []
    with np.errstate(over="ignore", invalid="ignore"):
        rounded = np.array([others.mean(), others.std(), others.std(ddof=1), others.sum()])
        is_near = np.abs(stated[:, None] - rounded) <= _STATISTIC_ROUNDING * np.abs(rounded)
        exact = [others.max(), others.min(), len(others)] if is_named else []
    matches = (is_near.any(axis=1) | np.isin(stated, exact)) & (stated != 0)
    # Where the losses vary little, any of them is near their mean.
    is_telling = rounded[1] > _STATISTIC_ROUNDING * abs(rounded[0])
    rows: list[int] = body.rows[len(body) - count :].tolist()
    return rows if is_telling and matches.any() else []


def summed_total(body: Body, values: Floats) -> dict[int, str]:
    """The last or the first row, if its value is the sum of the others, to rounding."""
    table, rows = body.table, body.rows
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
            matches = gap <= _SUM_ROUNDING * size
        else:
            matches = terms > 2 and gap <= _SUM_ROUNDING / 10 * size
        if size and matches:
            return {int(rows[index]): "its value is the sum of the others"}
    return {}


def _stands_apart(table: Table, row: int, neighbour: int) -> bool:
    def pattern(index: int) -> list[tuple[bool, bool]]:
        return [(bool(cell), any(map(str.isdigit, cell))) for cell in table.row(index)]

    return abs(table.lines[row] - table.lines[neighbour]) > 1 or pattern(row) != pattern(neighbour)
