"""Warns where the columns beside the losses show that a row is not one plain observation."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from qopula.data.access import FileError
from qopula.data.body import LEADING_COLUMNS, Body, cell_at
from qopula.data.cells import Cells
from qopula.data.columns import LOSSES, Choice, Selection
from qopula.data.numerals import NumberReader
from qopula.data.roles import PERIOD, PROBABILITY, YEAR, adds_up_to, role, words
from qopula.data.shapes import is_number, rough_value
from qopula.data.table import distinct_labels, loose_key
from qopula.model.arrays import Floats
from qopula.model.spelling import listing, shorten

_FIRST_ROWS = 30
# Among more columns of numbers than this, only a heading can point to the probabilities.
_FEW_COLUMNS = 12
_SAMPLE_ROWS = 10_000
# A column with more values than this names the rows, and does not sort them into kinds.
_KINDS = 200
_LINE = re.compile(
    r"line|lob|line of business|business( line| unit)?|class( of business)?|segment|portfolio|"
    r"peril|risk( type)?|variable|sparte|branche|ramo"
)
# The rows that differ in such a column are other views of the same losses.
_VIEW = re.compile(r"sample id|sidx|sample type|summary id|perspective|persp code|basis")
_FREQUENCY = re.compile(r"(annual )?(freq|frequency|rate)|count|counts|n|häufigkeit|anzahl")
_EXCEEDANCE = re.compile(
    r".*(return period|wiederkehr|exceed|cumul|percentile|quantile).*|rp|[ao]?ep|cdf"
)


class Neighbours:
    """The columns that no argument uses, on the rows that are kept."""

    def __init__(self, body: Body, choice: Choice, selection: Selection, losses: Floats) -> None:
        self.body, self.header, self.table = body, body.header, body.table
        self.selection, self.losses = selection, losses
        used = set(choice.positions.values())
        self.filtered = set(choice.filtered.values())
        self.columns = [i for i in range(min(self.table.width, LEADING_COLUMNS)) if i not in used]
        self.names = {index: words(self.header.heading(index)) for index in self.columns}
        self.first = self.table.row(int(body.rows[0]))
        self.sample = body.rows
        if len(body) > _SAMPLE_ROWS:
            self.sample = np.sort(np.random.default_rng(0).choice(body.rows, _SAMPLE_ROWS, False))

    def _cells(self, index: int) -> Cells:
        return self.table.column(index, self.sample)

    def _kinds(self, index: int) -> list[str]:
        """The column's values, if it has several but not many."""
        cells = self._cells(index)
        firsts = cells.distinct()[1]
        texts = cells.take(firsts).texts() if len(firsts) <= _KINDS else []
        kinds = distinct_labels(texts)
        return kinds if len(kinds) > 1 else []

    def _quoted(self, index: int) -> str:
        heading = self.header.heading(index)
        return f'"{shorten(heading)}"' if heading else str(index + 1)

    def category(self) -> str | None:
        """The heading of a column of text that sorts the rows into a few kinds."""
        for index in self.columns:
            cell, heading = cell_at(self.first, index), self.header.heading(index)
            is_text = heading and not any(map(str.isdigit, cell)) and not self._is_time(index)
            if is_text and 0 < 2 * len(self._kinds(index)) <= len(self.sample):
                return heading
        return None

    def _is_time(self, index: int) -> bool:
        return bool(YEAR.fullmatch(self.names[index]) or PERIOD.fullmatch(self.names[index]))

    def warnings(self) -> Iterator[str]:
        yield from self._listings()
        if "by" not in self.selection.texts:
            yield from self._periods()
            if "weights" not in self.selection.numbers:
                yield from self._weights()

    def _listings(self) -> Iterator[str]:
        risk, own = self.selection.risk, self.header.heading(self.body.index)
        is_guessed = self.selection.numbers[LOSSES] is None and self.selection.where is None
        for index in self.columns:
            is_view = bool(_VIEW.fullmatch(self.names[index]))
            if index in self.filtered or not self.header.heading(index):
                continue
            if not is_view and (
                loose_key(own) == loose_key(risk) or is_number(cell_at(self.first, index))
            ):
                continue
            kinds = self._kinds(index)
            named = [kind for kind in kinds if _names(risk, kind)]
            if kinds and (named or is_view or (is_guessed and _LINE.fullmatch(self.names[index]))):
                test = f"{_spelt(self.header.heading(index))} = {_spelt((named or kinds)[0])}"
                yield (
                    f"risk `{shorten(risk)}` takes the rows of {self.table} whatever their "
                    f"{self.header.name(index)} ({listing(kinds, most=4)}); to keep one kind, "
                    f'give `where = "{test}"`'
                )

    def _periods(self) -> Iterator[str]:
        """A catastrophe model's table has a row for each event of each period."""
        if not any(name.startswith(("event", "period weight")) for name in self.names.values()):
            return
        for index in filter(self._is_time, self.columns):
            if is_number(cell_at(self.first, index)):
                yield (
                    f"each row of {self.table} is taken as one observation, but the rows seem to "
                    f"be events; to add them up by period give `by = {self._quoted(index)}`, and "
                    "`periods` for how many there are in all"
                )
                return

    def _weights(self) -> Iterator[str]:
        equally = f"the rows of {self.table} are taken as equally likely, but"
        numeric = [index for index in self.columns if is_number(cell_at(self.first, index))]
        count = len(numeric)
        has_events = any(name.startswith("event") for name in self.names.values())
        for index in numeric:
            name, column = self.names[index], self.header.name(index)
            if _EXCEEDANCE.fullmatch(name):
                yield (
                    f"{equally} {column} seems to make them points of a curve; give each row's "
                    "own probability in a column, and name it with `weights`"
                )
            elif _FREQUENCY.fullmatch(name) and has_events:
                yield (
                    f"{equally} {column} seems to hold the events' rates; read a year of them "
                    f"with `events(...)`, or give `weights = {self._quoted(index)}` for one event"
                )
            elif self._are_probabilities(index, count) or self._are_counts(index, count):
                yield (
                    f"{equally} {column} seems to say how likely each is; give "
                    f"`weights = {self._quoted(index)}` to use it"
                )

    def _values(self, index: int) -> Floats | None:
        try:
            reader = NumberReader(self.table, self.body.cells(index), self.body.place)
            return np.nan_to_num(reader.read(self.selection.decimal, at_most_one=True))
        except FileError:
            return None

    def _are_probabilities(self, index: int, columns: int) -> bool:
        is_named = bool(PROBABILITY.fullmatch(self.names[index]))
        if not is_named and columns > _FEW_COLUMNS:
            return False
        head = self.table.column(index, self.body.rows[:_FIRST_ROWS]).texts()
        start = np.array([rough_value(cell) or 0 for cell in head])
        # Most columns show in their first rows that they cannot add up to 1.
        if not is_named and (start.min() < 0 or (start.sum() > 1 and not adds_up_to(start, 1))):
            return False
        values = self._values(index)
        if values is None or values.min() == values.max():
            return False
        if is_named:
            return role(self.header.heading(index), values) == "probabilities" or (
                self.names[index].startswith("weight") and bool(values.min() >= 0)
            )
        # Each loss's share of the whole adds up to 1 as well.
        whole = self.losses.sum()
        is_share = whole != 0 and np.allclose(values, self.losses / whole, rtol=0.1, atol=5e-3)
        return adds_up_to(values, 1) and not is_share

    def _are_counts(self, index: int, columns: int) -> bool:
        """Whether the table is a tally: each loss once, in order, with how often it came."""
        if columns > 1 or not _FREQUENCY.fullmatch(self.names[index]) or len(self.losses) < 2:
            return False
        steps = np.diff(self.losses)
        is_alone = self.table.width == 2
        return (is_alone or bool((steps > 0).all() or (steps < 0).all())) and bool(
            self._kinds(index)
        )


def _names(risk: str, kind: str) -> bool:
    """Whether the risk is called after this value, as `MotorClaims` is after `Motor`."""
    if loose_key(risk) == loose_key(kind):
        return True
    parts = words(kind).split()
    return len("".join(parts)) > 2 and set(parts) <= set(words(risk).split())


def _spelt(text: str) -> str:
    """A heading or a value as `where` needs it."""
    is_plain = re.fullmatch(r"[-\w. ]+", text) and not re.search(r"(?i)\b(and|or|not|in)\b", text)
    return shorten(text) if is_plain else "'" + shorten(text).replace("'", "''") + "'"
