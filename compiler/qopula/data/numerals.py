"""Reads numbers as spreadsheets show them.

A cell's *shape* is its text with the digits masked. A column has few shapes however long it is,
so each is analysed once, and the decimal mark is settled for the column as a whole.
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from qopula.data.access import FileError
from qopula.data.table import EXACT, JOINT, Table
from qopula.model.arrays import Floats
from qopula.model.spelling import listing, shorten

Decimal = Literal[".", ","]

EMPTY = frozenset(
    ("", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "\\n", ".", "-", "--")
)
_CURRENCY_WORDS = (
    "aed|ars|aud|bgn|brl|cad|chf|clp|cny|cop|czk|dkk|eur|euros?|gbp|hkd|huf|idr|ils|inr|isk|jpy|"
    "krw|mxn|myr|ngn|nok|nzd|php|pln|rmb|ron|rub|sar|sek|sgd|thb|try|twd|uah|usd|zar|"
    r"kr\.?|s?fr\.?|rs\.?|zł|kč|ft|lei|руб\.?|円|元"  # noqa: RUF001
)
_CURRENCY = re.compile(rf"[a-z]{{0,3}}[$¢-¥\u0e3f\u20a0-\u20c0\uffe0-\uffe6]|{_CURRENCY_WORDS}")
_PLAIN = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-")
    | dict.fromkeys("\u00a0\u2007\u2009\u202f\u200b\u200e\u200f\ufeff", " ")
    | dict.fromkeys("\u2019\u02bc", "'")
    | {chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF3B)}
)
_MASK = str.maketrans("012345678", "9" * 9)
# A leading zero rules out a thousands separator, so the shape keeps it.
_LEADING_ZERO = re.compile(r"0(?<![\d.,' _]0)(?=[.,])|0(?<=[^\d] 0)(?=[.,])")
_ZERO = "\x03"
_PARTS = re.compile(r"([^9\x03]*?)([.,]?[9\x03](?:[9\x03.,' _]*[9\x03])?\.?)(e[-+]?9+)?([^9\x03]*)")
_AFFIXES = re.compile(r"[-+]?%?|%?-|\(%?\)|\(\)%|-?%")
_LONGEST = 100
# A month such as 01.2025 says nothing of the decimal mark.
_DATE = re.compile(r"\d\d?\.(19|20)\d\d|(19|20)\d\d\.(0?\d|1[012])|[0-3]\d\.(0\d|1[012])")
_DIGITS_ONLY = {
    ".": str.maketrans("", "", ",' _"),
    ",": str.maketrans(",", ".", ".' _"),
}


def _form(decimal: str, separators: str) -> re.Pattern[str]:
    grouped = "|".join(f"9{{1,3}}(?:[{s}]999)+|99?(?:[{s}]99)+[{s}]999" for s in separators)
    return re.compile(rf"(?:[9\x03]*|{grouped})(?:[{decimal}]9*)?")


_FORMS: dict[Decimal, re.Pattern[str]] = {".": _form(".", ",' _"), ",": _form(",", ".' _")}


@dataclass(frozen=True)
class _Shape:
    digits: slice
    sign: int
    percent: bool
    currency: str
    decimals: frozenset[Decimal]
    has_mark: bool

    @property
    def is_ambiguous(self) -> bool:
        return self.has_mark and len(self.decimals) == 2


def _masked(text: str) -> str:
    return _LEADING_ZERO.sub(_ZERO, text.replace(_ZERO, "?")).translate(_MASK)


@lru_cache(maxsize=4096)
def _analyse(shape: str) -> _Shape | None:
    if shape.startswith(EXACT):
        return _Shape(slice(1, None), 1, False, "", frozenset(_FORMS), False)
    lower = shape.lower()
    parts = len(lower) == len(shape) <= _LONGEST and _PARTS.fullmatch(lower)
    if not parts:
        return None
    before, body, exponent, after = parts.groups("")
    start = len(before)
    if body[0] == "." and before[-1:].isalpha():
        before, body, start = before + ".", body[1:], start + 1
    # Spreadsheets mark a number kept as text as '12 or ="12"; 12,- is a whole amount.
    around = before.lstrip("'=").replace('"', "") + " " + after.replace('"', "")
    if (body[-1] == "." and after.startswith("-")) or after.startswith(",-"):
        around = before + " " + after.lstrip(",-")
    currencies = _CURRENCY.findall(around)
    affixes = _CURRENCY.sub("", around).replace(" ", "")
    decimals = frozenset(mark for mark, form in _FORMS.items() if form.fullmatch(body))
    if exponent and len(decimals) == 2:
        decimals = frozenset(mark for mark in decimals if mark in body) or decimals
    bracketed = ("(" in before) == (")" in after) == ("(" in affixes)
    if not (decimals and bracketed and _AFFIXES.fullmatch(affixes)) or len(currencies) > 1:
        return None
    return _Shape(
        slice(start, start + len(body) + len(exponent)),
        -1 if "-" in affixes or "(" in affixes else 1,
        "%" in affixes,
        "".join(currencies),
        decimals,
        "." in body or "," in body,
    )


def _shape_of(cell: str) -> _Shape | None:
    return _analyse(_masked(cell.translate(_PLAIN))) if len(cell) <= _LONGEST else None


def is_number(cell: str) -> bool:
    return _shape_of(cell) is not None


def is_empty(cell: str) -> bool:
    """Whether the cell is blank, or holds a usual sign for a missing value."""
    bare = cell.translate(_PLAIN).lower()
    return bare.strip() in EMPTY or _CURRENCY.sub("", bare).strip() == "-"


def _evidence(shapes: Iterable[_Shape | None]) -> set[Decimal]:
    return {mark for s in shapes if s and len(s.decimals) == 1 for mark in s.decimals}


class NumberReader:
    """Reads cells of one table. `place` says where the cell with a given index is."""

    def __init__(self, table: Table, cells: Sequence[str], place: Callable[[int], str]) -> None:
        self.table, self.place = table, place
        self.warnings: list[str] = []
        joined = JOINT.join(cells)
        if not joined.isascii():
            joined = unicodedata.normalize("NFC", joined).translate(_PLAIN)
            cells = joined.split(JOINT)
        self.cells = cells
        codes: dict[str, int] = {}
        masks = _masked(joined).split(JOINT) if cells else []
        self.codes = [codes.setdefault(mask, len(codes)) for mask in masks]
        self.masks = list(codes)
        self.shapes: list[_Shape | None] = []
        for code, mask in enumerate(self.masks):
            self.shapes.append(_analyse(mask))
            if self.shapes[-1] is None and not is_empty(mask):
                message = f"{self._quote(self.codes.index(code))} is not a number"
                raise FileError(message, "correct the cell, or remove its row")

    def _first(self, test: Callable[[_Shape], bool]) -> int | None:
        found = (code for code, shape in enumerate(self.shapes) if shape and test(shape))
        return None if (code := next(found, None)) is None else self.codes.index(code)

    def _quote(self, index: int) -> str:
        return f"`{shorten(self.cells[index].lstrip(EXACT))}` on {self.place(index)}"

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
        readers = [_converter(s, m, decimal) for s, m in zip(self.shapes, self.masks, strict=True)]
        pairs = zip(self.codes, self.cells, strict=True)
        values = np.fromiter((readers[code](cell) for code, cell in pairs), np.float64)
        if np.isinf(values).any():
            message = f"{self._quote(int(np.isinf(values).argmax()))} is too large"
            raise FileError(message, "correct the cell, or remove its row")
        return values

    def _check_units(self, at_most_one: bool) -> None:
        shapes = [shape for shape in self.shapes if shape]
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

        pairs = zip(self.shapes, self.masks, strict=True)
        written = {mask[s.digits].rstrip("9")[-1] for s, mask in pairs if s and s.is_ambiguous}
        if at_most_one:
            return "," if written == {","} else "."
        others = (cell for row in self.table.rows(0, 500) for cell in row[:100])
        elsewhere = _evidence(_shape_of(cell) for cell in others if not _DATE.fullmatch(cell))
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
        cell, code = self.cells[doubtful], self.codes[doubtful]
        readings = (
            f'`decimal = "{mark}"` to read '
            f"{_converter(self.shapes[code], self.masks[code], mark)(cell):g}"
            for mark in _FORMS
        )
        raise FileError(
            f"{self._quote(doubtful)} is ambiguous: its separator may mark thousands or decimals",
            f"give {', or '.join(readings)}",
        )

    def _looks_grouped(self) -> bool:
        """Whether `1.200` stands beside `800`, which no format with a decimal point writes."""
        whole = any(shape and not shape.has_mark for shape in self.shapes)
        return whole and any(re.search(r"\.\d\d0", cell) for cell in self.cells)


def _converter(shape: _Shape | None, mask: str, decimal: Decimal) -> Callable[[str], float]:
    if shape is None:
        return lambda _: math.nan
    if mask.startswith(EXACT):
        return lambda cell: float(cell[1:])
    if decimal == "." and re.fullmatch(r"[-+]?[9\x03.]+([eE][-+]?9+)?", mask):
        return float
    digits, sign, cleaned = shape.digits, shape.sign, _DIGITS_ONLY[decimal]
    if not shape.percent:
        return lambda cell: sign * float(cell[digits].translate(cleaned))
    # Moving the point in the text keeps 12.3% the same number as 0.123.
    if "e" not in mask[digits].lower():
        return lambda cell: sign * float(cell[digits].translate(cleaned) + "e-2")
    return lambda cell: sign * float(cell[digits].translate(cleaned)) / 100
