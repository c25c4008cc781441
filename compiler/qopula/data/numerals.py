"""Reads a column of numbers, shape by shape, with one decimal mark for all of it."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from qopula.data.access import FileError
from qopula.data.cells import EXACT, Cells, groups
from qopula.data.digits import to_floats
from qopula.data.shapes import FORMS, Decimal, Shape, is_abbreviated, is_empty, plain, shape_of
from qopula.data.table import Table
from qopula.model.arrays import Floats, Ints
from qopula.model.spelling import listing, shorten

# A month such as 01.2025 says nothing of the decimal mark.
_DATE = re.compile(r"\d\d?\.(19|20)\d\d|(19|20)\d\d\.(0?\d|1[012])|[0-3]\d\.(0\d|1[012])")
_ONE_DIGIT_FIRST = re.compile(rb"\D*\d(?=[.,])")
_WIDE_DIGIT = re.compile("[\uff10-\uff19]")


@dataclass(frozen=True, eq=False)
class _Group:
    """The positions of the cells that have one shape."""

    shape: Shape
    members: Ints


def _evidence(shapes: Iterable[Shape | None]) -> set[Decimal]:
    return {mark for s in shapes if s and len(s.decimals) == 1 for mark in s.decimals}


def _by_leading_zero(cells: Cells, members: Ints) -> Iterator[Ints]:
    """Sets `0,250` apart from `1,250`, since only the second can have a thousands separator."""
    lead = _ONE_DIGIT_FIRST.match(cells[members[0]].encode())
    if not lead:
        yield members
        return
    is_zero = cells.take(members).matrix(lead.end())[:, -1] == ord("0")
    yield from (part for part in (members[is_zero], members[~is_zero]) if len(part))


class NumberReader:
    """Reads cells of one table. `place` says where the cell with a given index is.

    A cell that holds text is refused, unless `lenient` lets it count as empty.
    """

    def __init__(
        self, table: Table, cells: Cells, place: Callable[[int], str], *, lenient: bool = False
    ) -> None:
        self.table, self.cells, self.place = table, cells, place
        self.warnings: list[str] = []
        codes, firsts = cells.distinct(masked=True)
        if any(_WIDE_DIGIT.search(cells[first]) for first in firsts):
            self.cells = cells = Cells.of([plain(cell) for cell in cells.texts()])
            codes, firsts = cells.distinct(masked=True)
        self.groups: list[_Group] = []
        for alike in groups(codes, len(firsts)):
            for members in _by_leading_zero(cells, alike):
                first = int(members[0])
                if shape := shape_of(cells[first]):
                    self.groups.append(_Group(shape, members))
                elif not lenient and not is_empty(cells[first]):
                    raise self._not_a_number(first)
        self.shapes = [group.shape for group in self.groups]

    def _not_a_number(self, index: int) -> FileError:
        help = "correct the cell, or remove its row"
        if is_abbreviated(self.cells[index]):
            help = "write every amount in full, as 92000 for 92k"
        return FileError(f"{self._quote(index)} is not a number", help)

    def _first(self, test: Callable[[Shape], bool]) -> int | None:
        return min((int(g.members[0]) for g in self.groups if test(g.shape)), default=None)

    def _quote(self, index: int) -> str:
        return f"`{shorten(self.cells[index].lstrip(EXACT))}` on {self.place(index)}"

    def _values(self, group: _Group, decimal: Decimal) -> Floats:
        shape, cells = group.shape, self.cells.take(group.members)
        example = cells[0].encode()
        columns = [match.start() for match in re.finditer(rb"\d", example)]
        split = len(columns) - shape.exponent.count("9")
        text = cells.matrix(len(example))
        exponents = None
        if shape.exponent:
            sign = np.full((len(text), 1), ord("-" if "-" in shape.exponent else "+"), np.uint8)
            exponents = np.hstack([sign, text[:, columns[split:]]])
        return shape.sign * to_floats(text[:, columns[:split]], shape.places(decimal), exponents)

    def read(self, decimal: Decimal | None, *, at_most_one: bool = False) -> Floats:
        """The values, nan for an empty cell. `at_most_one` rules out thousands."""
        self._check_units(at_most_one)
        decimal = decimal or self._decimal(at_most_one)
        if (index := self._first(lambda shape: decimal not in shape.decimals)) is not None:
            raise FileError(
                f"{self._quote(index)} is not a number with `{decimal}` as its decimal mark",
                "write every number with the same decimal mark, and give it as `decimal`",
                "decimal",
            )
        values = np.full(len(self.cells), np.nan)
        for group in self.groups:
            values[group.members] = self._values(group, decimal)
        if np.isinf(values).any():
            message = f"{self._quote(int(np.isinf(values).argmax()))} is too large"
            raise FileError(message, "correct the cell, or remove its row")
        return values

    def _check_units(self, at_most_one: bool) -> None:
        shapes = self.shapes
        currencies = sorted({shape.currency for shape in shapes} - {""})
        same = ({"€", "eur", "euro", "euros"}, {"$", "us$", "usd"}, {"£", "gbp"}, {"kr", "kr."})
        if len(currencies) > 1 and not any(group >= set(currencies) for group in same):
            message = f"amounts in {self.table} mix {listing(c.upper() for c in currencies)}"
            raise FileError(message, "convert them to one currency")
        percent = self._first(lambda shape: shape.percent)
        if percent is not None and not at_most_one and not all(s.percent for s in shapes):
            self.warnings.append(
                f"{self._quote(percent)} is a percentage, but others in its column are not; "
                "only percentages are divided by 100"
            )

    def _decimal(self, at_most_one: bool) -> Decimal:
        marks = _evidence(self.shapes)
        doubtful = self._first(lambda shape: shape.is_ambiguous)
        if len(marks) == 2:
            point = self._first(lambda shape: shape.decimals == {"."}) or 0
            comma = self._first(lambda shape: shape.decimals == {","}) or 0
            raise FileError(
                f"{self._quote(point)} has a decimal point, but {self._quote(comma)} has a comma",
                "write every number with the same decimal mark",
            )
        if marks or doubtful is None:
            return marks.pop() if marks else "."

        written = {shape.body.rstrip("9")[-1] for shape in self.shapes if shape.is_ambiguous}
        if at_most_one:
            return "," if written == {","} else "."
        others = (cell for row in self.table.rows(0, 500) for cell in row[:100])
        elsewhere = _evidence(shape_of(cell) for cell in others if not _DATE.fullmatch(cell))
        if len(elsewhere) == 1:
            mark = elsewhere.pop()
            if written != {mark}:
                self.warnings.append(
                    f"{self._quote(doubtful)} is read with a thousands separator, as other "
                    f'columns have the decimal mark `{mark}`; give `decimal = "{mark}"` to confirm'
                )
            return mark
        if written == {"."} and self.table.delimiter != ";" and not self._looks_grouped():
            if self.table.delimiter != ",":
                self.warnings.append(
                    f"{self._quote(doubtful)} is read with a decimal point; give "
                    '`decimal = ","` if points mark thousands, or `decimal = "."` to confirm'
                )
            return "."
        shape = next(group.shape for group in self.groups if group.members[0] == doubtful)
        cell = self.cells[doubtful]
        readings = (f'`decimal = "{mark}"` to read {shape.value(cell, mark):g}' for mark in FORMS)
        raise FileError(
            f"{self._quote(doubtful)} is ambiguous: its separator may mark thousands or decimals",
            f"give {', or '.join(readings)}",
        )

    def _looks_grouped(self) -> bool:
        """Whether `1.200` stands beside `800`, which no format with a decimal point writes."""
        whole = any(not shape.has_mark for shape in self.shapes)
        return whole and any(re.search(r"\.\d\d0", cell) for cell in self.cells.texts())
