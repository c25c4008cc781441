"""The one way in to a model's data and matrix files."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from pathlib import Path

from qopula.data.access import FileError, decode, guess_encoding, marked_encoding, read_bytes
from qopula.data.delimited import read_delimited
from qopula.data.numerals import Decimal
from qopula.data.table import Table
from qopula.data.workbook import Workbook
from qopula.model import limits
from qopula.model.spelling import shorten

_ZIP = b"PK\x03\x04"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class FileOptions:
    """What a model says of a file's form. Whatever is None is worked out from the file."""

    sheet: str | int | None = None
    decimal: Decimal | None = None
    encoding: str | None = None
    delimiter: str | None = None


@dataclass(frozen=True, eq=False)
class File:
    name: str
    sha256: str
    tables: list[Table]


class FileReader:
    """Reads each file once, however many risks it serves."""

    def __init__(self) -> None:
        self._contents: dict[Path, bytes] = {}
        self._marks: dict[Path, str | None] = {}
        self._workbooks: dict[Path, Workbook] = {}
        self._texts: dict[tuple[Path, str, str | None], Table | FileError] = {}

    def open(self, path: Path, name: str, options: FileOptions, names: tuple[str, ...]) -> File:
        tables = self.tables(path, options, names)
        return File(name, hashlib.sha256(self._contents[path.resolve()]).hexdigest(), tables)

    def tables(self, path: Path, options: FileOptions, names: tuple[str, ...] = ()) -> list[Table]:
        """The file's tables that hold anything. `names` are headings that it should have."""
        name, key = shorten(path.name), path.resolve()
        if key not in self._contents:
            self._contents[key] = read_bytes(path, limits.DATA_BYTES)
        content = self._contents[key]
        if content.startswith(_OLD_OFFICE):
            message = f"`{name}` is an xls workbook, or is protected by a password"
            raise FileError(message, "save it as xlsx or CSV, with no password", "path")
        if content.startswith(_ZIP):
            if key not in self._workbooks:
                self._workbooks[key] = Workbook(content, name)
            tables = self._workbooks[key].tables(options.sheet)
        elif options.sheet is not None:
            raise FileError(f"`{name}` is text, and has no sheets", "remove `sheet`", "sheet")
        else:
            tables = [self._text_table(key, name, options, names)]
        if not any(tables):
            raise FileError(f"`{name}` is empty", "check that it is the file you mean", "path")
        return [table for table in tables if table]

    def _text_table(
        self, path: Path, name: str, options: FileOptions, names: tuple[str, ...]
    ) -> Table:
        content = self._contents[path]
        if path not in self._marks:
            self._marks[path] = marked_encoding(content)
        known = options.encoding or self._marks[path]
        encoding = known or guess_encoding(content, names)
        key = (path, encoding, options.delimiter)
        if key not in self._texts:
            try:
                text = decode(content, encoding, name, guessed=not known)
                self._texts[key] = read_delimited(text, name, options.delimiter)
            except FileError as error:
                self._texts[key] = error
        if isinstance(result := self._texts[key], FileError):
            raise result
        return result
