"""Reads xlsx, xls and ods workbooks."""

from __future__ import annotations

import io
import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager

from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from qopula.data.access import FileError
from qopula.data.cells import EXACT, JOINT
from qopula.data.extents import check_ods, check_xlsx_sheet
from qopula.data.packing import ZIP
from qopula.data.table import Record, Table, gather, label_key, title
from qopula.model.spelling import choices, shorten

_ERROR_CELL, _TEXT_CELL = b' t="e"', b' t="str"'
# A double holds every whole number below this.
_WHOLE = 2**53


class Workbook:
    """Reads each sheet when it is first asked for. Formulas give their saved values."""

    def __init__(self, content: bytes, name: str) -> None:
        self.name = name
        self._tables: dict[str, Table] = {}
        self._xlsx: zipfile.ZipFile | None = None
        with self._reading():
            if content.startswith(ZIP):
                archive = zipfile.ZipFile(io.BytesIO(content))
                if "content.xml" in archive.namelist():
                    check_ods(archive, name)
                else:
                    self._xlsx, content = archive, _with_errors_as_text(archive) or content
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = [s for s in self._book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        self._is_visible = {s.name: s.visible == SheetVisibleEnum.Visible for s in sheets}

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (FileError, KeyboardInterrupt, SystemExit):
            raise
        except PasswordError:
            message = f"`{self.name}` is protected by a password"
            raise FileError(message, "save it again with no password", "path") from None
        # Damage can raise nearly any exception, and the library's panics are no `Exception`.
        except BaseException as error:
            raise FileError(
                f"`{self.name}` is not an xlsx, xls or ods workbook, or is damaged",
                "save it again as xlsx or CSV",
                "path",
            ) from error

    def tables(self, sheet: str | int | None) -> list[Table]:
        """The sheet with this name or number; without one, every visible sheet."""
        names = list(self._is_visible)
        if sheet is None:
            return [self._table(name) for name in names if self._is_visible[name]]
        for name in names:
            if label_key(name) == label_key(str(sheet)):
                return [self._table(name)]
        if isinstance(sheet, int) and 1 <= sheet <= len(names):
            return [self._table(names[sheet - 1])]
        message = f"`{self.name}` has no sheet `{shorten(str(sheet))}`"
        raise FileError(message, choices(str(sheet), names), "sheet")

    def _table(self, sheet: str) -> Table:
        if sheet not in self._tables:
            what = title(self.name, shorten(sheet))
            with self._reading():
                if self._xlsx:
                    check_xlsx_sheet(self._xlsx, sheet, what)
                parts = gather(self._records(sheet), what)
            self._tables[sheet] = Table(self.name, *parts, sheet=shorten(sheet))
        return self._tables[sheet]

    def _records(self, name: str) -> Iterator[Record]:
        sheet = self._book.get_sheet_by_name(name)
        if sheet.start is None:
            return
        # The library's rows start at the top of the sheet, but at the first column in use.
        margin = [""] * sheet.start[1]
        for number, row in enumerate(sheet.iter_rows(), 1):
            if row.count("") < len(row):
                yield number, margin + list(map(_cell, row))


def _with_errors_as_text(archive: zipfile.ZipFile) -> bytes | None:
    """The workbook with cells such as `#DIV/0!` made text, if it has any.

    The library would give them as empty cells, which `empty` could then pass over.
    """
    sheets = [part for part in archive.namelist() if "worksheets/" in part]
    if not any(_ERROR_CELL in archive.read(part) for part in sheets):
        return None
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as copy:
        for part in dict.fromkeys(archive.namelist()):
            content = archive.read(part)
            copy.writestr(part, content.replace(_ERROR_CELL, _TEXT_CELL))
    return packed.getvalue()


def _cell(value: object) -> str:
    if type(value) is float and math.isfinite(value):
        is_whole = value.is_integer() and abs(value) < _WHOLE
        return f"{EXACT}{int(value) if is_whole else value}"
    if type(value) is int:
        return f"{EXACT}{value}"
    return str(value).replace(EXACT, " ").replace(JOINT, " ")
