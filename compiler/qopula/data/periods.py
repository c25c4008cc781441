"""Makes observations of a table's rows: one a row, or one a period."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from qopula.data.access import FileError
from qopula.data.observed import Grouping, Observed
from qopula.data.roles import role
from qopula.data.rows import Rows
from qopula.model.arrays import Floats
from qopula.model.spelling import shorten

# A label with more digits than this is a code, and does not number the periods.
_LONGEST_NUMBER = 9


def observe(rows: Rows, periods: int | None, take: str, warn: Callable[[str], None]) -> Observed:
    """`rows` has the numbers `column` and perhaps `weights`, and perhaps the text `by`."""
    losses, keys = rows.numbers["column"], rows.lines
    weights = _weights(rows) if "weights" in rows.numbers else None
    if "by" in rows.texts:
        labels = rows.texts["by"]
        _check_periods(rows, periods, warn)
        keys = np.array(labels.keys, dtype=np.dtypes.StringDType())
        losses = _period_losses(rows, take)
        if weights is not None:
            weights = _period_weights(rows, weights)
    grouping = Grouping(rows.positions.get("weights"), rows.positions.get("by"), periods)
    return Observed(
        losses, weights, table=rows.table, keys=keys, grouping=grouping, origin=rows.origin
    )


def _weights(rows: Rows) -> Floats:
    weights = rows.numbers["weights"]
    help = "name a column of probabilities, counts or rates"
    rows.require("weights", weights >= 0, "a weight cannot be negative", help)
    with np.errstate(over="ignore"):
        total = weights.sum()
    if not 0 < total < np.inf:
        raise FileError(f"the weights add up to {total:g}", help, "weights")
    return weights


def _period_losses(rows: Rows, take: str) -> Floats:
    labels, losses = rows.texts["by"], rows.numbers["column"]
    if take == "sum":
        return np.bincount(labels.codes, losses).astype(np.float64)
    largest = np.full(len(labels.names), -np.inf)
    np.maximum.at(largest, labels.codes, losses)
    return largest


def _period_weights(rows: Rows, weights: Floats) -> Floats:
    codes = rows.texts["by"].codes
    _, firsts = np.unique(codes, return_index=True)
    rows.require(
        "weights",
        weights == weights[firsts][codes],
        "with `by`, the rows of one period must have the same weight",
        "name the column of the periods' weights, or remove `weights`",
    )
    return weights[firsts]


def _check_periods(rows: Rows, periods: int | None, warn: Callable[[str], None]) -> None:
    """Holds `periods` against the labels, which often number the periods."""
    labels = rows.texts["by"]
    count = len(labels.names)
    column = f"`{shorten(rows.headings['by'])}` of `{shorten(rows.origin.file)}`"
    if periods is not None and count > periods:
        raise FileError(
            f"{column} has {count:,} periods, but `periods` is {periods:,}",
            "give `periods` as the number of periods in all, with those that have no row; "
            "or keep fewer with `where`",
            "periods",
        )
    if not all(key.isdecimal() and len(key) <= _LONGEST_NUMBER for key in labels.keys):
        return
    numbers = np.array([int(key) for key in labels.keys], dtype=np.float64)
    if role("", numbers) == "dates":
        return
    low, high = int(numbers.min()), int(numbers.max())
    if high - low + 1 <= (periods or count):
        return
    span = f"{column} runs from {low} to {high}"
    if periods is None:
        warn(
            f"{span}, but only {count:,} periods have a row, and only those are counted; give "
            "`periods` as the number in all, so that the others lose 0"
        )
    elif periods > count:
        warn(f"{span}, which is more than the {periods:,} of `periods`; check that number")
