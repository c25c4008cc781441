"""Observed losses that remember their rows, so that the risks of one table can be paired up."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qopula.data.access import FileError
from qopula.model.arrays import Floats
from qopula.model.marginals.empirical import Empirical
from qopula.model.origin import LeftOut, Origin
from qopula.model.spelling import listing

# Weights that fall short of 1 by less than this leave nothing for the periods with no row.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Grouping:
    """The columns that made observations of a table's rows, and the periods in all."""

    weights: int | None = None
    by: int | None = None
    periods: int | None = None


class Observed(Empirical):
    """Observations of equal `table` and `grouping` pair up by their `keys`.

    A key is a line of the file, a period's label, or else the position. `losses`, `weights` and
    `keys` leave out the periods that have no row.
    """

    def __init__(
        self,
        values: ArrayLike,
        weights: Floats | None = None,
        *,
        table: object,
        keys: NDArray[Any] | None = None,
        grouping: Grouping | None = None,
        origin: Origin | None = None,
    ) -> None:
        self.losses: Floats = np.asarray(values, dtype=np.float64)
        self.weights, self.table, self.grouping = weights, table, grouping or Grouping()
        self.keys = np.arange(self.losses.size) if keys is None else keys
        super().__init__(*_with_empty_periods(self.losses, weights, self.grouping.periods))
        self.origin = origin


def _with_empty_periods(
    losses: Floats, weights: Floats | None, periods: int | None
) -> tuple[Floats, Floats | None]:
    """Adds a loss of 0, or a row of them, for each period that has no row."""
    if periods is None or periods == len(losses):
        return losses, weights
    absent = periods - len(losses)
    losses = np.concatenate([losses, np.zeros((absent, *losses.shape[1:]))])
    if weights is None:
        return losses, None
    if weights.min() == weights.max():
        return losses, np.full(periods, weights[0])
    if weights.sum() > 1 + _ROUNDING:
        raise FileError(
            f"the {absent:,} periods with no row have no weight, and the others' weights add up "
            f"to {weights.sum():g}",
            "give `weights` as probabilities, so that those periods share what is left of 1",
            "weights",
        )
    return losses, np.concatenate([weights, np.full(absent, max(1 - weights.sum(), 0) / absent)])


@dataclass(frozen=True, eq=False)
class Paired:
    """One row of `values` for each observation that every risk has, and one column a risk.

    `weights` add up to 1, and are None if the rows are equally likely. `complete` says that no
    risk has further observations.
    """

    values: Floats
    weights: Floats | None
    complete: bool
    origin: Origin | None


def paired(risks: Mapping[str, Observed]) -> Paired:
    """The risks' observations side by side. Periods pair up also under different filters."""
    _check_alike(risks)
    observed = list(risks.values())
    periods = observed[0].grouping.periods
    merge = partial(np.intersect1d, assume_unique=True) if periods is None else np.union1d
    keys = reduce(
        lambda a, b: a if np.array_equal(a, b) else merge(a, b), [risk.keys for risk in observed]
    )
    if periods is not None and len(keys) > periods:
        message = f"together the risks have rows in {len(keys):,} periods, not {periods:,}"
        raise FileError(message, "give `periods` as the number of periods in all")
    if (periods or len(keys)) < 2:
        raise FileError(
            "there are not two rows with a value for every risk",
            "add such rows; if each risk has rows of its own, name their period with `by`",
        )
    values, weights = np.zeros((len(keys), len(observed))), np.zeros(len(keys))
    for index, risk in enumerate(observed):
        mine: NDArray[Any] | slice = slice(None)
        shared = mine
        if not np.array_equal(risk.keys, keys):
            _, mine, shared = np.intersect1d(risk.keys, keys, True, return_indices=True)
        values[shared, index] = risk.losses[mine]
        if risk.weights is not None:
            weights[shared] = risk.weights[mine]
    is_weighted = observed[0].weights is not None
    values, shares = _with_empty_periods(values, weights if is_weighted else None, periods)
    if shares is not None:
        if np.count_nonzero(shares) < 2:
            message = "there are not two rows with a weight and a value for every risk"
            raise FileError(message, "add such rows")
        values, shares = values[shares > 0], shares[shares > 0] / shares.sum()
    unpaired = max(max(len(risk.keys) for risk in observed) - len(keys), 0)
    return Paired(values, shares, not unpaired, _origin(observed, len(keys)))


def _check_alike(risks: Mapping[str, Observed]) -> None:
    (name, first), *others = risks.items()
    for other, risk in others:
        both = listing([name, other])
        if risk.table != first.table:
            message = f"the rows must pair up, but {both} come from different tables"
            raise FileError(message, "put the risks side by side in one table")
        for key, value in vars(risk.grouping).items():
            if value != getattr(first.grouping, key):
                message = f"the rows must pair up, but {both} differ in `{key}`"
                raise FileError(message, f"give every risk the same `{key}`")


def _origin(observed: list[Observed], shared: int) -> Origin | None:
    origins = [risk.origin for risk in observed if risk.origin]
    if not origins:
        return None
    columns = tuple(dict.fromkeys(column for origin in origins for column in origin.columns))
    first = replace(origins[0], columns=columns)
    if all(replace(origin, columns=columns) == first for origin in origins) and (
        len(observed[0].keys) == shared
    ):
        return first
    if observed[0].grouping.by is not None:
        # The risks read different rows, so the periods are what they have in common.
        return replace(first, rows=shared, left_out=())
    unused = first.rows + sum(part.rows for part in first.left_out) - shared
    return replace(first, rows=shared, left_out=(LeftOut(unused, "that some risk leaves out"),))
