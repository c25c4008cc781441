"""Tells what one cell holds: a number as a spreadsheet shows it, a unit, or nothing.

A cell's *shape* is its text with the digits masked. A column has few shapes however long it is,
so each is analysed once.
"""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from qopula.data.cells import EXACT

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
_UNIT_LENGTH = 24
_SCALE = (
    r"k|m|mm|mn|b|bn|mio|mrd|mln|mld|tsd|mill?|thousands?|tausend|milliers|million(?:s|en)?|"
    r"billions?|lakhs?|crores?"
)
_UNIT = re.compile(rf"(?:in|en|of|amounts?|units?|x|t|{_SCALE}|1?0{{3}}(?:000)?s?|%|¤)+")
_ABBREVIATED = re.compile(rf"[-+(¤ ]*\d[\d.,' ]*(?:{_SCALE})\.?[)¤ ]*")


def _form(decimal: str, separators: str) -> re.Pattern[str]:
    grouped = "|".join(f"9{{1,3}}(?:[{s}]999)+|99?(?:[{s}]99)+[{s}]999" for s in separators)
    return re.compile(rf"(?:[9\x03]*|{grouped})(?:[{decimal}]9*)?")


FORMS: dict[Decimal, re.Pattern[str]] = {".": _form(".", ",' _"), ",": _form(",", ".' _")}


@dataclass(frozen=True)
class Shape:
    """`body` is the masked number without its exponent, and `decimals` the marks it allows."""

    body: str
    exponent: str
    sign: int
    percent: bool
    currency: str
    decimals: frozenset[Decimal]
    is_exact: bool = False

    @property
    def has_mark(self) -> bool:
        return not self.is_exact and ("." in self.body or "," in self.body)

    def places(self, decimal: Decimal) -> int:
        """The power of ten by which the digits, read as a whole number, are divided."""
        fraction = self.body.partition("." if self.is_exact else decimal)[2]
        return len(fraction) + 2 * self.percent

    def value(self, cell: str, decimal: Decimal) -> float:
        digits = re.sub("[^0-9]", "", plain(cell))
        split = len(digits) - self.exponent.count("9")
        power = int(digits[split:] or 0) * (-1 if "-" in self.exponent else 1)
        return self.sign * float(f"{digits[:split]}e{power - self.places(decimal)}")

    @property
    def is_ambiguous(self) -> bool:
        return self.has_mark and len(self.decimals) == 2


def plain(cell: str) -> str:
    """The cell with ASCII for the typographic forms of digits, signs and spaces."""
    return cell if cell.isascii() else unicodedata.normalize("NFC", cell).translate(_PLAIN)


def _masked(text: str) -> str:
    return _LEADING_ZERO.sub(_ZERO, text.replace(_ZERO, "?")).translate(_MASK)


@lru_cache(maxsize=4096)
def _analyse(shape: str) -> Shape | None:
    if shape.startswith(EXACT):
        body, mark, power = shape[1:].partition("e")
        sign = -1 if body.startswith("-") else 1
        return Shape(body, mark + power, sign, False, "", frozenset(FORMS), is_exact=True)
    lower = shape.lower()
    parts = len(lower) == len(shape) <= _LONGEST and _PARTS.fullmatch(lower)
    if not parts:
        return None
    before, body, exponent, after = parts.groups("")
    if body[0] == "." and before[-1:].isalpha():
        before, body = before + ".", body[1:]
    # Spreadsheets mark a number kept as text as '12 or ="12"; 12,- is a whole amount.
    around = before.lstrip("'=").replace('"', "") + " " + after.replace('"', "")
    if (body[-1] == "." and after.startswith("-")) or after.startswith(",-"):
        around = before + " " + after.lstrip(",-")
    currencies = _CURRENCY.findall(around)
    affixes = _CURRENCY.sub("", around).replace(" ", "")
    decimals = frozenset(mark for mark, form in FORMS.items() if form.fullmatch(body))
    if exponent and len(decimals) == 2:
        decimals = frozenset(mark for mark in decimals if mark in body) or decimals
    bracketed = ("(" in before) == (")" in after) == ("(" in affixes)
    if not (decimals and bracketed and _AFFIXES.fullmatch(affixes)) or len(currencies) > 1:
        return None
    return Shape(
        body,
        exponent,
        -1 if "-" in affixes or "(" in affixes else 1,
        "%" in affixes,
        "".join(currencies),
        decimals,
    )


@lru_cache(maxsize=4096)
def shape_of(cell: str) -> Shape | None:
    return _analyse(_masked(plain(cell))) if len(cell) <= _LONGEST else None


def is_number(cell: str) -> bool:
    return shape_of(cell) is not None


def is_empty(cell: str) -> bool:
    """Whether the cell is blank, or holds a usual sign for a missing value."""
    bare = plain(cell).lower()
    return bare.strip() in EMPTY or _CURRENCY.sub("", bare).strip() == "-"


def rough_value(cell: str) -> float | None:
    """One cell's number, taken with a decimal point where it could go either way."""
    shape = shape_of(cell)
    return shape.value(cell, "." if "." in shape.decimals else ",") if shape else None


def is_unit(cell: str) -> bool:
    """Whether the cell says what amounts are in, as `£000` and `(EUR m)` do."""
    text = plain(cell[: _UNIT_LENGTH + 1]).lower()
    if len(text) > _UNIT_LENGTH or re.search(r"\d[.,' ]\d|^[^a-z]*1000", text):
        return False
    text = re.sub(r"[^\w%¤]", "", _CURRENCY.sub("¤", text))
    return bool(_UNIT.fullmatch(text)) and not re.fullmatch(r"x|t|b|in|en|of|¤?1000+¤?", text)


def is_abbreviated(cell: str) -> bool:
    """Whether the cell is an amount such as `92k` or `$1.2m`."""
    return bool(_ABBREVIATED.fullmatch(_CURRENCY.sub("¤", plain(cell[:_LONGEST]).lower())))
