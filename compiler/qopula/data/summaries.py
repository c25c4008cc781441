"""Decides what becomes of the rows that sum up others, as the argument `totals` says."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy

import numpy as np

from qopula.data.access import FileError
from qopula.data.body import Body
from qopula.data.cells import Mask
from qopula.data.subtotals import find_subtotals
from qopula.data.totals import (
    computed_statistics,
    labelled_statistics,
    labelled_totals,
    last_block,
    odd_rows,
    summed_total,
)
from qopula.model.arrays import Floats, Ints
from qopula.model.spelling import listing


class Summaries:
    """With no `totals`, a total is an error, and other summaries are left out with a warning."""

    def __init__(self, body: Body, choice: str | None) -> None:
        self.body, self.choice = body, choice
        self._totals = labelled_totals(body)
        self._statistics = labelled_statistics(body, self._totals)
        self._is_found = bool(self._totals or self._statistics)

    def marked(self) -> Mask:
        """The rows of the body that are labelled as summaries."""
        return self.body.among([*self._totals, *self._statistics])

    def leave_out_labelled(self, *, is_filtered: bool) -> None:
        if self.choice == "keep" or not self._is_found:
            return
        marked = self.marked()
        # A filter that keeps only totals has asked for them.
        if is_filtered and marked.all():
            return
        rows = set(self.body.rows[marked].tolist())
        self._leave_out_totals({row: why for row, why in self._totals.items() if row in rows})
        self._leave_out([row for row in self._statistics if row in rows], "statistics")
        if not len(self.body):
            help = 'give `totals = "keep"` if they are losses'
            raise FileError(f"every row of {self.body.table} is a total", help, "totals")

    def leave_out_computed(self, columns: Sequence[Floats]) -> Mask:
        """Judges by the first column, and returns which of the rows so far are kept."""
        body, before, rows = self.body, copy(self.body), self.body.rows
        if self.choice == "keep":
            return np.ones(len(rows), dtype=bool)

        def filled() -> tuple[Body, Floats]:
            values = columns[0]
            if len(body) < len(rows):
                values = values[np.searchsorted(rows, body.rows)]
            has_value = ~np.isnan(values)
            return body.only(has_value), values if has_value.all() else values[has_value]

        total = summed_total(*filled())
        if all(self._is_borne_out(row, rows, columns[1:]) for row in total):
            self._leave_out_totals(total)
        part, values = filled()
        suspects = []
        if subtotals := find_subtotals(part, values):
            suspects = part.rows[subtotals.positions].tolist()
            if subtotals.sure:
                self._leave_out(suspects, "subtotals")
                suspects, (part, values) = [], filled()
        block = last_block(part)
        if statistics := computed_statistics(part, values, block):
            self._leave_out(statistics, "statistics")
        elif block:
            self._doubt(part.rows[-block:].tolist(), "stands apart from the rows above")
        self._doubt(suspects, "is the sum of the rows next to it")
        first = part.rows[: odd_rows(part, at_end=False)].tolist()
        self._doubt(first, "is not labelled like the rows below")
        return before.among(body.rows)

    def _is_borne_out(self, row: int, rows: Ints, others: Sequence[Floats]) -> bool:
        """Beside weights or rates, a total shows in some other cell of its row as well."""
        position = int(np.searchsorted(rows, row))
        if not others or any(np.isnan(column[position]) for column in others):
            return True
        body = self.body
        is_odd = last_block(body) if position else odd_rows(body, at_end=False)
        return bool(is_odd) or any(
            np.isclose(np.nansum(column), 2 * column[position], rtol=1e-3, atol=0)
            for column in others
        )

    def warn_if_none(self) -> None:
        if self.choice == "skip" and not self._is_found:
            table = self.body.table
            self.body.warnings.append(f"no totals row was found in {table}, so none was skipped")

    def _leave_out_totals(self, totals: dict[int, str]) -> None:
        if totals and self.choice is None:
            row = min(totals)
            raise FileError(
                f"{self.body.table.place(row)} looks like a totals row: {totals[row]}",
                'give `totals = "skip"` to leave such rows out, '
                'or `totals = "keep"` if it is a loss',
            )
        self._is_found |= bool(totals)
        self.body.leave_out(totals, "of totals")

    def _leave_out(self, rows: list[int], what: str) -> None:
        if not rows:
            return
        self._is_found = True
        self.body.leave_out(rows, f"of {what}")
        if self.choice is None:
            self.body.warnings.append(
                f"rows of {what} are left out: {self._named(rows)}; "
                'give `totals = "skip"` to confirm, or `totals = "keep"` if they are losses'
            )

    def _doubt(self, rows: list[int], why: str) -> None:
        if rows:
            more = f" (and so for {len(rows) - 1:,} more)" if len(rows) > 1 else ""
            self.body.warnings.append(
                f"{self.body.describe(rows[0])} is read as data, but {why}{more}; remove it if "
                'it is not data, or give `totals = "keep"` to confirm'
            )

    def _named(self, rows: list[int]) -> str:
        body, table = self.body, self.body.table
        if len(rows) == 1:
            return body.describe(rows[0])
        shown = rows[:4]
        lines = ", ".join(str(table.lines[row]) for row in shown)
        more = f" and {len(rows) - len(shown):,} more" if len(rows) > len(shown) else ""
        labels = listing(filter(None, map(body.label, shown)))
        place = f"{'rows' if table.sheet else 'lines'} {lines}{more} of {table}"
        return f"{place} ({labels})" if labels else place
