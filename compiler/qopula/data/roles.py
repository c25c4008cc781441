"""Tells columns that label the rows, or weigh them, from columns that can be losses."""

from __future__ import annotations

import datetime
import re

import numpy as np
from numpy.typing import ArrayLike

from qopula.model.arrays import Floats

# Each pattern is matched against the whole of a heading, as `words` spells it.
YEAR = re.compile(
    r"(?!.*\b(per|pro|par) )(.* )?(years?|yr|\w*jahr|ann[ée]e|a[ñn]n?o|jaar|år|rok|год|年度?)"
    r"( (of \w+|no|nr|number))?|[acfpu]y|uwy|yoa"
)
PERIOD = re.compile(
    r"(?!.*\b(per|pro|par) )(.* )?(p[ée]riode?|month|monat|mois|mes|quarter|quartal|qtr|week|day|"
    r"hour|minute|trial|sim|simulation|iteration)( (id|no|nr|number))?"
)
# `Last year` and `Current month` head amounts.
_RELATIVE = re.compile(
    r"(this|last|next|prior|previous|current|first|second|full|half|one|\d+) |(vor|folge)jahr"
)
_DATE = re.compile(r"(?!.*\bto )(.* )?(date|\w*datum|fecha|time ?stamp)( of \w+)?")
_IDENTIFIER = re.compile(
    r"(.* )?(id|no|nr|\w*nummer|code|key|ref|reference)|(id|unnamed)( .*)?|"
    r"(claim|policy|loan|event|account|contract|case|row|scenario) (number|num)"
)
# These head amounts as well, so the values must count the rows too.
_COUNTER = re.compile(r"|index|number|n|row|obs|claim|policy|loan|event|scenario|sample|case")
PROBABILITY = re.compile(
    r"(.* )?(probs?|probabilit\w+|likelihood|weights?|\w*wahrscheinlichkeit|gewicht)( .*)?|p|pmf"
)
_AMOUNT = re.compile(r"\b(loss|losses|amount|cost|paid|incurred|schaden|betrag|montant)\b")
_CALENDAR = (1800, 2200)
# Fewer values than this fall into a pattern by chance.
_PATTERN_ROWS = 3
# Probabilities are often typed to three places.
_ROUNDING = 2e-3


def words(heading: str) -> str:
    """A heading as lower-case words: `EventID` and `event_id` both give `event id`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", heading[:200])
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def role(heading: str, values: ArrayLike) -> str | None:
    """None if the column can be losses, or else what it seems to hold.

    That is "years", "dates", "periods", "identifiers", "probabilities" or "text".
    """
    array = np.asarray(values)
    if array.dtype.kind in "Mm" or isinstance(next(array.flat, None), datetime.date):
        return "dates"
    if array.dtype.kind not in "iufO":
        return "text"
    try:
        numbers = array.astype(np.float64).ravel()
    except (TypeError, ValueError):
        # A missing value among numbers leaves the column one of numbers.
        return "text" if any(isinstance(value, str) for value in array.flat) else None
    numbers = numbers[np.isfinite(numbers)]
    if not len(numbers):
        return None
    name = words(heading)
    if (numbers == np.rint(numbers)).all() and (found := _label_role(name, numbers)):
        return found
    if _DATE.fullmatch(name):
        return "dates"
    return "probabilities" if _are_probabilities(name, numbers) else None


def names_labels(heading: str) -> bool:
    """Whether the heading alone says that its column labels the rows."""
    name = words(heading)
    patterns = (YEAR, PERIOD, _DATE, _IDENTIFIER, _COUNTER)
    return any(pattern.fullmatch(name) for pattern in patterns) and not _RELATIVE.match(name)


def names_amounts(heading: str) -> bool:
    return bool(_AMOUNT.search(words(heading))) and not names_labels(heading)


def are_years(numbers: Floats) -> bool:
    low, high = _CALENDAR
    return bool(((numbers >= low) & (numbers <= high) & (numbers == np.rint(numbers))).all())


def adds_up_to(numbers: Floats, whole: float) -> bool:
    return bool(0 <= numbers.min() <= numbers.max() <= whole) and bool(
        abs(numbers.sum() / whole - 1) <= _ROUNDING
    )


def _label_role(name: str, numbers: Floats) -> str | None:
    """The role of a column of whole numbers, if it labels the rows."""
    is_amount = bool(_AMOUNT.search(name))
    if YEAR.fullmatch(name) and are_years(numbers):
        return "years"
    if _IDENTIFIER.fullmatch(name):
        return "identifiers"
    if is_amount:
        return None
    if (YEAR.fullmatch(name) or PERIOD.fullmatch(name)) and not _RELATIVE.match(name):
        return "years" if YEAR.fullmatch(name) else "periods"
    distinct = np.unique(numbers)
    unbroken = bool((np.diff(distinct) == 1).all())
    if _COUNTER.fullmatch(name) and len(numbers) > 1:
        counts = unbroken and len(distinct) == len(numbers) and bool((np.diff(numbers) > 0).all())
        if counts and not are_years(numbers):
            return "identifiers"
    if len(distinct) < _PATTERN_ROWS:
        return None
    if unbroken and are_years(distinct):
        return "years"
    return "dates" if _are_dates(distinct) else None


def _are_dates(numbers: Floats) -> bool:
    """Whether all are written like 202501, or all like 20250131."""
    if numbers.min() > 1e7:
        numbers, days = np.divmod(numbers, 100)
        if not ((days >= 1) & (days <= 31)).all():
            return False
    years, months = np.divmod(numbers, 100)
    return are_years(years) and bool(((months >= 1) & (months <= 12)).all())


def _are_probabilities(name: str, numbers: Floats) -> bool:
    if _AMOUNT.search(name) and not PROBABILITY.fullmatch(name.rpartition(" ")[2]):
        return False
    if PROBABILITY.fullmatch(name):
        return bool(0 <= numbers.min() <= numbers.max() <= 1) or adds_up_to(numbers, 100)
    return int(np.count_nonzero(numbers)) >= _PATTERN_ROWS and adds_up_to(numbers, 1)
