"""Holds the rows of a table against `where`."""

from __future__ import annotations

import operator
import re
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from qopula.data.access import FileError
from qopula.data.body import Body
from qopula.data.cells import EXACT, Mask
from qopula.data.dates import date_span, read_dates
from qopula.data.filters import Comparison, Filter
from qopula.data.numerals import NumberReader
from qopula.data.shapes import Decimal, is_empty, is_number
from qopula.data.table import bare_key, distinct_labels, label_key
from qopula.model.arrays import Floats
from qopula.model.spelling import listing, shorten, suggestion

_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_NUMBER = re.compile(r"([-+]?(?:\d+(?:_\d+)*\.?\d*|\.\d+))(?:[eE]([-+]?\d{1,3}))? ?(%?)", re.ASCII)
# A message lists at most this many of a column's values, and looks for a likeness among more.
_LISTED, _COMPARED = 8, 2_000


def keep_matching(
    body: Body, where: Filter, columns: Mapping[str, int], decimal: Decimal | None, summaries: Mask
) -> None:
    """Leaves out the rows that do not match. Those marked in `summaries` may hold anything."""
    tested = {name: _Column(body, index, decimal, summaries) for name, index in columns.items()}
    unmatched: list[Comparison] = []

    def compare(comparison: Comparison) -> Mask:
        column = tested[comparison.column]
        if comparison.operator in _ORDERS:
            matches = column.ordered(comparison)
        else:
            matches = column.equal(comparison.value)
        if not matches.any():
            unmatched.append(comparison)
        return ~matches if comparison.operator == "!=" else matches

    kept = where.keeps(compare)
    if not kept.any():
        help = "each part of it matches some rows, but none matches them all; check `and` and `or`"
        if unmatched:
            help = tested[unmatched[0].column].explain(unmatched[0])
        raise FileError(f"`where` keeps no rows of {body.table}", help, "where")
    for comparison in unmatched:
        if comparison.operator not in _ORDERS:
            explained = tested[comparison.column].explain(comparison)
            body.warnings.append(f"in `where` for {body.table}, {explained}")
    for column in tested.values():
        column.warn_of_blanks(kept)
    body.keep(kept, f"not matching `{where.text}`")


def _number(text: str) -> float | None:
    if not (match := _NUMBER.fullmatch(text.strip())):
        return None
    return float(f"{match[1]}e{int(match[2] or 0) - 2 * len(match[3])}")


class _Column:
    """Works on the distinct cells of a column, which are few unless they are numbers."""

    def __init__(self, body: Body, index: int, decimal: Decimal | None, summaries: Mask) -> None:
        self.body, self.decimal, self.summaries = body, decimal, summaries
        self.name = body.header.name(index)
        self.all = body.cells(index)
        self.codes, self.firsts = self.all.distinct()
        self.cells = self.all.take(self.firsts)
        self.asks_for_blanks = False

    def place(self, code: int) -> str:
        return self.body.place(int(self.firsts[code]))

    @cached_property
    def texts(self) -> list[str]:
        return [text.lstrip(EXACT) for text in self.cells.texts()]

    @cached_property
    def keys(self) -> list[str]:
        return list(map(label_key, self.texts))

    @cached_property
    def numbers(self) -> Floats:
        reader = NumberReader(self.body.table, self.cells, self.place, lenient=True)
        values = reader.read(self.decimal)
        self.body.warnings += reader.warnings
        return values

    @cached_property
    def dates(self) -> Floats:
        return read_dates(self.texts, self.place)

    def equal(self, value: str) -> Mask:
        number, key = _number(value), label_key(value)
        self.asks_for_blanks |= not key
        matches = np.zeros(len(self.cells), dtype=bool)
        if number is not None:
            matches = self.numbers == number
        if number is None or np.isnan(self.numbers).any():
            matches |= np.array([cell == key for cell in self.keys], dtype=bool)
            self._warn_of_twins(value)
            if not matches.any() and (span := date_span(value)):
                matches = (self.dates >= span[0]) & (self.dates <= span[1])
        return matches[self.codes]

    def _warn_of_twins(self, value: str) -> None:
        sought = label_key(value)
        for code, key in enumerate(self.keys[:_COMPARED]):
            if sought and sought in key and key != sought and bare_key(key) == sought:
                self.body.warnings.append(
                    f"in `where`, `{shorten(self.texts[code])}` on {self.place(code)} does not "
                    f"match `{shorten(value)}`; spell them alike if they are the same"
                )
                return

    def ordered(self, comparison: Comparison) -> Mask:
        number, span = _number(comparison.value), date_span(comparison.value)
        if number is not None and not (span and np.isnan(self.numbers).all()):
            values, bound, kind = self.numbers, number, "a number"
        elif span:
            # A year or a month stands for all its days.
            values, bound, kind = self.dates, span[comparison.operator in ("<=", ">")], "a date"
        else:
            raise FileError(
                f"{comparison} compares with neither a number nor a date",
                "write a number as 1500.5 and a date as 2020-12-31; compare text with `=` or `!=`",
                "where",
            )
        for code in np.unique(self.codes[np.isnan(values)[self.codes] & ~self.summaries]).tolist():
            if not is_empty(text := self.cells[code].lstrip(EXACT)):
                message = f"`{shorten(text)}` on {self.place(code)} is not {kind}"
                help = "correct the cell, or compare with `=` or `!=`"
                raise FileError(f"{message}, so {comparison} cannot be tested", help, "where")
        matches: Mask = _ORDERS[comparison.operator](values, bound)
        return matches[self.codes]

    def explain(self, comparison: Comparison) -> str:
        """Why a comparison matches nothing."""
        texts = distinct_labels(self.texts[:_COMPARED])
        if comparison.operator in _ORDERS or (len(texts) > _LISTED and all(map(is_number, texts))):
            values = self.dates if np.isnan(self.numbers).all() else self.numbers
            if not np.isnan(values).all():
                low, high = (self.texts[int(f(values))] for f in (np.nanargmin, np.nanargmax))
                return f"no row has {comparison}: {self.name} runs from {low} to {high}"
        held = f"{self.name} holds {listing(texts, most=_LISTED) or 'nothing'}"
        near = (
            None if _number(comparison.value) is not None else suggestion(comparison.value, texts)
        )
        sought = Comparison(comparison.column, "=", comparison.value)
        return f"no row has {sought}; {near or held}"

    def warn_of_blanks(self, kept: Mask) -> None:
        """A label that stands only on the first row of its group would lose the others."""
        blank = self.all.lengths == 0
        if "numbers" in vars(self) or "dates" in vars(self):
            codes, examples = self.cells.distinct(masked=True)
            missing = np.array([is_empty(self.cells[first]) for first in examples], dtype=bool)
            blank = missing[codes][self.codes]
        blank &= ~self.summaries
        if blank.any() and not self.asks_for_blanks:
            first = int(blank.argmax())
            fate = "keeps" if kept[first] else "leaves out"
            count = np.count_nonzero(blank & (kept == kept[first]))
            self.body.warnings.append(
                f"`where` {fate} {self.body.place(first)}"
                + (f" and {count - 1:,} more" if count > 1 else "")
                + f", on which {self.name} is empty; fill it in, or test it with `!= ''` to confirm"
            )
