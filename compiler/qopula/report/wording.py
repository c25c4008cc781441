"""Numbers and users' text, as every view writes them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

_BIDI_CONTROLS = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}
_SUBJECT = re.compile(r"(report|risk) (`[^`]*`): (.*)", re.DOTALL)
YEAR = 365.25 * 86400
_UNITS_OF_TIME = (
    (YEAR, "years"),
    (86400, "days"),
    (3600, "h"),
    (60, "min"),
    (1, "s"),
    (1e-3, "ms"),
    (1e-6, "us"),
    (1e-9, "ns"),
)


def printable(text: str) -> str:
    """The text with a space for each character that would steer a terminal or a browser."""
    if text.isprintable():
        return text
    return "".join(
        " "
        if unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp")
        or unicodedata.bidirectional(c) in _BIDI_CONTROLS
        else c
        for c in text
    )


def sentence(clause: str) -> str:
    """With a capital, unless it begins with a symbol, and a full stop, unless it ends in code."""
    word = clause.partition(" ")[0].rstrip(",:;")
    opening = word.capitalize() if word.isalpha() and word.islower() else word
    return opening + clause[len(word) :] + "." * (not clause.endswith((".", '"')))


def some(names: Sequence[str], most: int = 4) -> str:
    """The names, or the first few and a count of the rest."""
    if len(names) <= most + 1:
        return ", ".join(names)
    return f"{', '.join(names[:most])} and {len(names) - most:,} more"


def once_each(warnings: Iterable[str]) -> list[str]:
    """What is said of several reports, or of several risks, is said once of them all."""
    subjects: dict[tuple[str, str], list[str]] = {}
    for warning in dict.fromkeys(warnings):
        found = _SUBJECT.fullmatch(warning)
        kind, name, text = found.groups() if found else ("", "", warning)
        subjects.setdefault((kind, text), []).append(name)
    return [
        f"{kind}{'s' if len(names) > 1 else ''} {some(names, 12)}: {text}" if kind else text
        for (kind, text), names in subjects.items()
    ]


def number(value: float, digits: int = 4) -> str:
    """To `digits` significant digits, though below a million with every digit of its whole part."""
    if math.isnan(value):
        return "undefined"
    if math.isinf(value):
        return "infinite" if value > 0 else "-infinite"
    if value == 0:
        return "0"
    if not 1e-4 <= abs(value) < 10.0 ** max(digits + 2, 6):
        return scientific(value, digits)
    return _trimmed(f"{value:,.{max(digits - 1 - _exponent(value), 0)}f}")


def count(value: float) -> str:
    """In full below a billion."""
    return f"{value:,.0f}" if value < 1e9 else scientific(value, 3)


def optional(value: float | None, write: Callable[[float], str] = count) -> str:
    return "" if value is None else write(value)


def rounded(value: float) -> str:
    """A count in at most seven characters."""
    return f"{value:,.0f}" if value < 999_999.5 else scientific(value, 3)


def counted(amount: float, noun: str) -> str:
    return f"{count(amount)} {noun}{'' if amount == 1 else 's'}"


def percent(share: float, digits: int = 10) -> str:
    # Rounding comes first, as 100 * 1e-6 falls just short of where exponents end.
    return f"{number(float(f'{100 * share:.14g}'), digits)}%"


def duration(seconds: float) -> str:
    size, unit = next((u for u in _UNITS_OF_TIME if seconds >= u[0]), _UNITS_OF_TIME[-1])
    amount = float(f"{seconds / size:.2g}")
    written = rounded(amount) if amount >= 1e3 else number(amount, 3)
    return f"{written} {unit.removesuffix('s') if written == '1' and size >= 86400 else unit}"


def estimate(value: float, interval: tuple[float, float]) -> tuple[str, str]:
    """A value and its interval, to the second digit of the interval's radius.

    The ends are rounded outward, so that the printed interval holds the computed one.
    """
    low, high = interval
    size, radius = max(abs(low), abs(high)), (high - low) / 2
    if not math.isfinite(radius):
        return number(value), _unbounded(low, high)
    if not radius > 1e-9 * size:
        return number(value, 10), f"{number(low, 10)} to {number(high, 10)}"
    place = _exponent(radius) - 1
    power = _exponent(size) if size < 1e-4 else 0 if size < 1e8 else _exponent(size) // 3 * 3

    def written(steps: int) -> str:
        if power == 0:
            return f"{steps * 10.0**place:,.{max(-place, 0)}f}"
        return f"{steps * 10.0 ** (place - power):.{max(power - place, 0)}f}e{power}"

    middle, least, most = (round(x / 10.0**place, 6) for x in (value, low, high))
    return written(round(middle)), f"{written(math.floor(least))} to {written(math.ceil(most))}"


def _unbounded(low: float, high: float) -> str:
    """An interval with an end that is not finite. The other is rounded outward."""
    if math.isfinite(low):
        return f"{number(float(Context(4, ROUND_FLOOR).create_decimal(str(low))))} or more"
    if math.isfinite(high):
        return f"{number(float(Context(4, ROUND_CEILING).create_decimal(str(high))))} or less"
    return "no bound"


def _exponent(value: float) -> int:
    return max(math.floor(math.log10(abs(value))), -300)


def scientific(value: float, digits: int) -> str:
    exact = Decimal(value) if isinstance(value, int) else value
    mantissa, _, exponent = f"{exact:.{digits - 1}e}".partition("e")
    return f"{_trimmed(mantissa)}e{int(exponent)}" if exponent else "infinite"


def _trimmed(numeral: str) -> str:
    return numeral.rstrip("0").rstrip(".") if "." in numeral else numeral
