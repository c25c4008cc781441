"""Reads dates as numbers such as 20250131, which is enough to put them in order."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

import numpy as np

from qopula.data.access import FileError
from qopula.model.arrays import Floats
from qopula.model.spelling import shorten

_TIME = r"(?:[ T]\d\d?:\d\d.*)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})(?:[-/.](\d\d?)(?:[-/.](\d\d?){_TIME})?)?")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)?")
_YEAR_LAST = re.compile(rf"(?:(\d\d?)([-/. ]))?(\d\d?|[a-z]{{3,9}})[-/. ](\d{{4}}){_TIME}")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def _date(year: str, month: str | int | None, day: str | int | None) -> float:
    numbers = int(month or 1), int(day or 1)
    is_valid = 1 <= numbers[0] <= 12 and 1 <= numbers[1] <= 31
    return int(year) * 10_000 + numbers[0] * 100 + numbers[1] if is_valid else np.nan


def date_span(text: str) -> tuple[float, float] | None:
    """The first and the last day of a year, a month or a day that is written as 2025-01-31."""
    match = re.fullmatch(r"(\d{4})(?:-(\d\d?)(?:-(\d\d?))?)?", text.strip())
    if not match or np.isnan(first := _date(*match.groups())):
        return None
    return first, _date(match[1], match[2] or 12, match[3] or 31)


def read_dates(texts: Sequence[str], place: Callable[[int], str]) -> Floats:
    """Nan for what is no date. Whether days or months come first is one for the whole column."""
    day_first, month_first = np.full((2, len(texts)), np.nan)
    for index, text in enumerate(texts):
        if match := _YEAR_FIRST.fullmatch(text) or _COMPACT.fullmatch(text):
            day_first[index] = month_first[index] = _date(*match.groups())
        elif match := _YEAR_LAST.fullmatch(text.lower()):
            day, mark, month, year = match.groups()
            if month.isalpha() and month[:3] not in _MONTHS:
                continue
            number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else month
            day_first[index] = _date(year, number, day)
            # Only slashes and hyphens are written in either order.
            is_settled = day is None or month.isalpha() or mark == "."
            month_first[index] = day_first[index] if is_settled else _date(year, day, month)
    missing = np.isnan(day_first).sum(), np.isnan(month_first).sum()
    if missing[0] != missing[1]:
        return day_first if missing[0] < missing[1] else month_first
    differ = np.nan_to_num(day_first) != np.nan_to_num(month_first)
    if differ.any():
        index = int(differ.argmax())
        raise FileError(
            f"`{shorten(texts[index])}` on {place(index)} could have its day or its month first",
            "write the dates as 2025-01-31, or test a column of years",
            "where",
        )
    return day_first
