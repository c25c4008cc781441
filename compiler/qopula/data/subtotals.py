"""Finds subtotals that no word marks as such: rows that are the sum of the rows next to them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qopula.data.body import Body
from qopula.data.cells import Bytes, Mask
from qopula.model.arrays import Floats, Ints

# A subtotal of rounded numbers is off by up to this share of itself.
_ROUNDING = 5e-3
_EXACT = 1e-9
# A year's total spans at most this many subtotals.
_LEVEL_SPAN = 13
# Subtotals are looked for within this many rows of the end at which they start.
_FIRST_BLOCK_ROWS = 20_000
# Rows are left out if chance would give their sums less often than the first of these, and
# named in a warning below the second. A single sum has to be far less likely than a series.
_SURE, _SUSPECT, _SUSPECT_ALONE = 1e-3, 1e-2, 1e-5


@dataclass(frozen=True, eq=False)
class Subtotals:
    """`positions` are those in the body. Unless they are `sure`, they may be chance."""

    positions: Ints
    sure: bool


def find_subtotals(body: Body, values: Floats) -> Subtotals | None:
    """Subtotals stand below their rows, or above them as in a pivot table."""
    with np.errstate(over="ignore", invalid="ignore"):
        labelled = np.zeros(len(values), dtype=bool)
        for index in body.label_columns:
            labelled |= _oddly_labelled(body.cells(index).kinds, values)
        if labelled.any():
            return Subtotals(np.flatnonzero(labelled), sure=True)
        step = _resolution(values)
        if below := _series(values, step):
            return below
        above = _series(values[::-1], step)
    return Subtotals(len(values) - 1 - above.positions[::-1], above.sure) if above else None


def _oddly_labelled(kinds: Bytes, values: Floats) -> Mask:
    """The rows whose labels look unlike the others', where most such rows are sums."""
    found = np.zeros(len(values), dtype=bool)
    if not len(kinds) or kinds.min() == kinds.max():
        return found
    is_odd = kinds != np.bincount(kinds).argmax()
    # The odd rows are tried all together, which allows for `Q1` beside `2024`, and kind by kind.
    others = np.unique(kinds[is_odd])
    for chosen in (is_odd, *(kinds == kind for kind in others if len(others) > 1)):
        for order in (slice(None), slice(None, None, -1)):
            if (sums := _sums_of_rows_above(chosen[order], values[order])).any():
                return sums[order]
    return found


def _sums_of_rows_above(is_odd: Mask, values: Floats) -> Mask:
    odd = np.flatnonzero(is_odd)
    found = np.zeros(len(values), dtype=bool)
    # Subtotals follow blocks of rows, where labels that only grow longer follow one another.
    if 2 * np.count_nonzero(np.diff(odd, prepend=-1) > 1) < len(odd):
        return found
    ordinary = np.where(is_odd, 0.0, values)
    stated = values[odd]
    running, terms = (np.cumsum(x)[odd] for x in (ordinary, ordinary != 0))
    sizes = np.diff(odd - np.arange(len(odd)), prepend=0)

    def since(totals: Floats, back: int) -> Floats:
        earlier: Floats = np.concatenate([np.zeros(back), totals])[: len(totals)]
        return totals - earlier

    def is_near(sums: Floats) -> Mask:
        return np.abs(stated - sums) <= _ROUNDING * np.abs(stated)

    matches = is_near(since(running, 1)) & (sizes > 0)
    telling = matches & (since(terms, 1) > 1)
    for back in (*range(2, _LEVEL_SPAN + 1), len(odd)):
        matches |= is_near(since(running, back)) & (sizes == 0)
    # One sum alone is believed only if it is exact, and of more than two rows.
    exact = telling & (np.abs(stated - since(running, 1)) <= _EXACT * np.abs(stated))
    is_shown = np.count_nonzero(telling) > 1 or (exact & (since(terms, 1) > 2)).any()
    if is_shown and 2 * np.count_nonzero(matches) > len(odd):
        found[odd[matches]] = True
    return found


def _resolution(values: Floats) -> float:
    """The largest step of which the first values are all multiples, or 0."""
    head = values[:_FIRST_BLOCK_ROWS]
    for scale in 10.0 ** np.arange(7):
        scaled = head * scale
        if np.abs(scaled).max() < 2**53 and np.allclose(scaled, np.rint(scaled), 0, 1e-4):
            return float(np.gcd.reduce(np.rint(scaled).astype(np.int64)) / scale)
    return 0.0


def _series(values: Floats, step: float) -> Subtotals | None:
    """Rows that each add up all since the last one, weighed against the chance of that."""
    found: list[int] = []
    sums: list[float] = []
    chance, start, longest, telling = 1.0, 0, 0, 0
    while start < len(values):
        reach = 4 * longest + 100 if found else _FIRST_BLOCK_ROWS
        block = _first_sum(values[start : start + reach], step)
        if block is None:
            break
        size, odds = block
        chance, telling, longest = chance * odds, telling + (odds < 1), max(longest, size)
        found.append(start + size)
        sums.append(values[start + size])
        start += size + 1
        while start < len(values) and _adds_up_subtotals(values[start], sums):
            found.append(start)
            start += 1
        # Repeated values also match, and without end, but tell nothing.
        if len(found) > _LEVEL_SPAN * (telling + 1):
            return None
    is_series = telling > 1 and len(values) - start <= longest
    if chance > (_SUSPECT if is_series else _SUSPECT_ALONE):
        return None
    return Subtotals(np.array(found), sure=is_series and chance <= _SURE)


def _first_sum(values: Floats, step: float) -> tuple[int, float] | None:
    """How many rows the first sum adds up, and the chance that it is a sum by accident."""
    stated, sums = values[1:], np.cumsum(values)[:-1]
    terms, size = np.cumsum(values != 0)[:-1], np.abs(values[1:])
    gaps = np.abs(stated - sums)
    slack = np.maximum(np.minimum(step * terms / 2, _ROUNDING * size), _EXACT * size)
    matches = (gaps <= slack * (1 + _EXACT)) & (size > 0)
    # A group of one row repeats its value, which counts only if no longer sum follows.
    for fitting in (matches & (terms > 1), matches):
        if fitting.any():
            first = int(fitting.argmax())
            if terms[first] < 2:
                return first + 1, 1.0
            # The sum had this many rows that it could have met, each within this much.
            tries = np.count_nonzero(np.abs(sums[: first + 1]) <= np.abs(values).max())
            odds = max(2 * gaps[first] + step, _EXACT * size[first]) / size[first]
            return first + 1, min(float(odds * max(tries - 2, 1)), 1.0)
    return None


def _adds_up_subtotals(value: float, sums: list[float]) -> bool:
    recent = np.cumsum(sums[: -_LEVEL_SPAN - 1 : -1])[1:]
    totals = np.append(recent, sum(sums)) if len(sums) > _LEVEL_SPAN else recent
    return bool(value) and bool((np.abs(totals - value) <= _EXACT * abs(value)).any())
