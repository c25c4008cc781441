"""Reads xlsx workbooks."""

from __future__ import annotations

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

from qopula.data.access import FileError
from qopula.data.table import EXACT, JOINT, Record, Table, label_key, too_large
from qopula.model import limits
from qopula.model.spelling import choices, shorten

_SMALL = 8 * 2**20


class Workbook:
    """Reads each sheet when it is first asked for. Formulas give their saved values."""

    def __init__(self, content: bytes, name: str) -> None:
        import openpyxl

        self.name = name
        self._tables: dict[str, Table] = {}
        with self._reading():
            self._check_packing(content)
            book = openpyxl.load_workbook(
                io.BytesIO(content), read_only=True, data_only=True, keep_links=False
            )
            self._sheets: dict[str, Any] = {sheet.title: sheet for sheet in book.worksheets}

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            # The library warns of features that it skips, and prints some of its complaints.
            with warnings.catch_warnings(), redirect_stdout(io.StringIO()):
                warnings.simplefilter("ignore")
                yield
        except FileError:
            raise
        # A damaged workbook makes the library raise nearly any kind of exception.
        except Exception as error:
            raise FileError(
                f"`{self.name}` is not an xlsx workbook, or is damaged",
                "save it again as xlsx or CSV",
                "path",
            ) from error

    def _check_packing(self, content: bytes) -> None:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = archive.infolist()
        if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members):
            raise zipfile.BadZipFile("not a compression that workbooks use")
        size = sum(member.file_size for member in members)
        if size > min(limits.DATA_BYTES, max(_SMALL, limits.PACKING_RATIO * len(content))):
            raise FileError(
                f"`{self.name}` unpacks to {size // 2**20:,} MB; the limit is "
                f"{limits.DATA_BYTES // 2**20} MB, and {limits.PACKING_RATIO} times its own size",
                "save the columns that the model needs as CSV",
                "path",
            )

    def tables(self, sheet: str | int | None) -> list[Table]:
        """The sheet with this name or number; without one, every visible sheet."""
        titles = list(self._sheets)
        if sheet is None:
            return [self._table(t) for t in titles if self._sheets[t].sheet_state == "visible"]
        for title in titles:
            if label_key(title) == label_key(str(sheet)):
                return [self._table(title)]
        if isinstance(sheet, int) and 1 <= sheet <= len(titles):
            return [self._table(titles[sheet - 1])]
        message = f"`{self.name}` has no sheet `{shorten(str(sheet))}`"
        raise FileError(message, choices(str(sheet), titles), "sheet")

    def _table(self, title: str) -> Table:
        if title not in self._tables:
            with self._reading():
                self._tables[title] = Table(self.name, self._records(title), sheet=shorten(title))
        return self._tables[title]

    def _records(self, title: str) -> Iterator[Record]:
        sheet = self._sheets[title]
        # Some writers state a size that is too small, which would cut the data short.
        sheet.reset_dimensions()
        for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
            if number > limits.SHEET_ROWS:
                raise too_large(f"a sheet of `{self.name}`", limits.SHEET_ROWS, "rows")
            yield number, [_cell(value) for value in row]


def _cell(value: object) -> str:
    if type(value) in (int, float):
        return f"{EXACT}{value!r}"
    return "" if value is None else str(value).replace(EXACT, " ").replace(JOINT, " ")
