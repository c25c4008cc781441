"""Reads data frames and arrays that Python code supplies, without importing pandas."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Sequence
from typing import Any, Protocol

import numpy as np

from qopula.data.matrices import complete_matrix
from qopula.data.roles import role
from qopula.language.diagnostics import Findings, Span, mistake
from qopula.language.sources import file_errors
from qopula.model.arrays import Floats
from qopula.model.spelling import listing, shorten

# A column of totals may have been summed before its parts were rounded.
_ROUNDED_SUM = 0.005


class Frame(Protocol):
    """A data frame, of pandas or a library like it."""

    @property
    def columns(self) -> Iterable[Any]: ...

    def __getitem__(self, column: Any, /) -> Any: ...


def risk_name(label: Hashable) -> str:
    """A column's label as a name of the language: `Motor claims` is `Motor_claims`."""
    parts = label if isinstance(label, tuple) else (label,)
    text = unicodedata.normalize("NFC", " ".join(map(str, parts)))
    if text.isidentifier():
        return text
    name = "_".join("".join(c if f"_{c}".isidentifier() else " " for c in text).split())
    return name if name.isidentifier() or not name else f"risk_{name}"


def loss_columns(
    columns: Sequence[tuple[Hashable, object]],
    named: Collection[str],
    findings: Findings,
    *,
    may_drop: bool,
    is_summed: bool,
) -> list[tuple[Hashable, object]]:
    """The columns that are to be risks. Those `named` in the total or a report always are.

    Other columns that are no losses are dropped with a warning. Where that may not be done, as for
    a mapping that lists its risks on purpose, there is a warning only if they are summed.
    """
    roles = {
        position: found
        for position, (label, values) in enumerate(columns)
        if risk_name(label) not in named and (found := _role(label, values))
    }
    kept = [column for position, column in enumerate(columns) if position not in roles]
    if may_drop and (position := _sum_column(columns, roles.keys())) is not None:
        label = columns[position][0]
        if risk_name(label) not in set(named) - {"total"}:
            roles[position] = "the sum of the others"
            kept = [column for column in kept if column[0] != label]
    drops = may_drop and bool(kept)
    for position, found in roles.items():
        seems = f"`{shorten(str(columns[position][0]))}` seems to hold {found}"
        if drops:
            equally = ", and every row is equally likely" if found == "probabilities" else ""
            findings.warn(
                f"the column {seems}, so it is left out{equally}; "
                "if it is a risk, name it in `total`"
            )
        elif is_summed:
            findings.warn(f"{seems}, but is added to the total; remove it, or give `total`")
    return kept if drops else list(columns)


def _role(label: Hashable, values: object) -> str | None:
    if isinstance(values, str) or not hasattr(values, "__len__"):
        return None
    try:
        array = np.asarray(values)
    except ValueError:
        return None
    return role(str(label), array) if array.ndim == 1 else None


def _sum_column(columns: Sequence[tuple[Hashable, object]], skipped: Collection[int]) -> int | None:
    """The position of a column that is the sum of the others in every row, if there is one."""
    positions = [position for position in range(len(columns)) if position not in skipped]
    try:
        table = np.array([columns[position][1] for position in positions], dtype=np.float64)
    except (TypeError, ValueError):
        return None
    if table.ndim != 2 or np.count_nonzero(table.any(axis=1)) < 3:
        return None
    half = table.sum(axis=0) / 2
    for position, column in zip(positions, table, strict=True):
        is_headed = re.search(r"\b(totals?|sum)\b", str(columns[position][0]), re.IGNORECASE)
        gap = np.abs(column - half).sum()
        if is_headed and gap <= _ROUNDED_SUM * np.abs(half).sum():
            return position
    return None


def matrix_labels(value: Any, axis: str = "columns") -> list[str] | None:
    """The risks that label a frame's columns or its index. None where it has only positions."""
    labels = list(getattr(value, axis, ())) if hasattr(value, "columns") else []
    return None if labels == list(range(len(labels))) else [risk_name(label) for label in labels]


def matrix_for(value: Any, names: Sequence[str], span: Span) -> Floats:
    """An array as it stands, or the rows and columns of a labelled frame that these risks name."""
    help = "give a square array of numbers, or a frame such as `losses.corr()`"
    try:
        listed = value if isinstance(value, list | tuple) else np.asanyarray(value)
        rows = [np.ma.filled(np.ma.array(row, dtype=np.float64), np.nan) for row in listed]
        if not rows or any(row.ndim != 1 for row in rows):
            raise ValueError
    except (TypeError, ValueError):
        raise mistake(span, "this is not a matrix of numbers", help) from None
    across, down = matrix_labels(value), matrix_labels(value, "index")
    if labels := across or down:
        if len(rows) != len(rows[0]):
            message = f"this frame has {len(rows):,} rows and {len(rows[0]):,} columns"
            raise mistake(span, message, help)
        chosen = np.ix_(*(_positions(side or labels, names, span) for side in (down, across)))
        rows = list(np.array(rows)[chosen])
    for index, row in enumerate(rows):
        if not np.isfinite(row).all():
            message = f"row {index + 1} of this matrix has a missing value"
            raise mistake(span, message, "fill it in; a constant column has no correlation")
    with file_errors(span):
        return complete_matrix(rows, names)


def _positions(labels: Sequence[str], names: Sequence[str], span: Span) -> list[int]:
    """Where each risk stands among the labels: as it is spelt, or else in any case and spacing."""
    exact: dict[str, list[int]] = defaultdict(list)
    loose: dict[str, list[int]] = defaultdict(list)
    for position, label in enumerate(labels):
        exact[label].append(position)
        loose[_folded(label)].append(position)
    positions = []
    for name in names:
        found = exact[name] or loose[_folded(name)]
        if len(found) != 1:
            message = f"the matrix has {len(found) or 'no'} labels for `{shorten(name)}`"
            raise mistake(span, message, f"label it with the risks; it has {listing(labels)}")
        positions += found
    return positions


def _folded(name: str) -> str:
    return name.replace("_", "").casefold()
