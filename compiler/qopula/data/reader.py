"""The one way in to a model's data and matrix files."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from qopula.data.access import FileError, decode, guess_encoding, marked_encoding, read_bytes
from qopula.data.delimited import read_delimited
from qopula.data.packing import ZIP, unpack
from qopula.data.parquet import read_parquet
from qopula.data.shapes import Decimal
from qopula.data.table import Table
from qopula.data.workbook import Workbook
from qopula.model import limits
from qopula.model.spelling import shorten

_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_PARQUET = b"PAR1"


@dataclass(frozen=True)
class FileOptions:
    """What a model says of a file's form. Whatever is None is worked out from the file."""

    sheet: str | int | None = None
    decimal: Decimal | None = None
    encoding: str | None = None
    delimiter: str | None = None


@dataclass(frozen=True, eq=False)
class File:
    """The tables that hold anything, of the file that a model calls `name`."""

    name: str
    sha256: str
    tables: list[Table]


class FileReader:
    """Reads each file once, however many risks it serves."""

    def __init__(self) -> None:
        self._contents: dict[Path, _Content] = {}

    def open(
        self, path: Path, name: str, options: FileOptions, headings: tuple[str, ...] = ()
    ) -> File:
        """`headings` are those that the file should have, which can tell its code page."""
        key = path.resolve()
        if key not in self._contents:
            self._contents[key] = _Content(read_bytes(path, limits.DATA_BYTES), shorten(path.name))
        content = self._contents[key]
        tables = [table for table in content.tables(options, headings) if table]
        if not tables:
            message = f"`{content.name}` is empty"
            raise FileError(message, "check that it is the file you mean", "path")
        return File(name, content.sha256, tables)


class _Content:
    """A file's bytes, whose format they show themselves, and the tables made of them so far."""

    def __init__(self, stored: bytes, name: str) -> None:
        self.name, self.sha256 = name, hashlib.sha256(stored).hexdigest()
        self._bytes = unpack(stored, name)
        self._tables: dict[object, Table | FileError] = {}

    @cached_property
    def _workbook(self) -> Workbook:
        return Workbook(self._bytes, self.name)

    @cached_property
    def _marked_encoding(self) -> str | None:
        return marked_encoding(self._bytes)

    def tables(self, options: FileOptions, headings: tuple[str, ...]) -> list[Table]:
        content, name = self._bytes, self.name
        if content.startswith((ZIP, _OLD_OFFICE)):
            return self._workbook.tables(options.sheet)
        is_parquet = content.startswith(_PARQUET + b"\x15") or (
            content.startswith(_PARQUET) and content.endswith(_PARQUET)
        )
        if options.sheet is not None:
            message = f"`{name}` is {'Parquet' if is_parquet else 'text'}, and has no sheets"
            raise FileError(message, "remove `sheet`", "sheet")
        if is_parquet:
            return [self._once(_PARQUET, lambda: read_parquet(content, name))]
        known = options.encoding or self._marked_encoding
        encoding = known or guess_encoding(content, headings)

        def read_text() -> Table:
            text = decode(content, encoding, name, guessed=not known)
            return read_delimited(text, name, options.delimiter)

        return [self._once((encoding, options.delimiter), read_text)]

    def _once(self, key: object, read: Callable[[], Table]) -> Table:
        if key not in self._tables:
            try:
                self._tables[key] = read()
            except FileError as error:
                self._tables[key] = error
        if isinstance(result := self._tables[key], FileError):
            raise result
        return result
