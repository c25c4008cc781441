"""Measures a workbook's sheets before they are read.

The library sets aside memory for the whole rectangle that a sheet's values span, so one stray
value in a far corner could take gigabytes. An xls sheet cannot be larger than the limit.
"""

from __future__ import annotations

import posixpath
import re
import zipfile
from xml.etree import ElementTree

from qopula.data.access import FileError
from qopula.data.table import too_large
from qopula.model import limits

_ROW = re.compile(rb"row [^>]*?\br=[\"'](\d+)")
_COLUMN = re.compile(rb" r=[\"']([A-Za-z]+)\d")
# A cell that is only formatted closes its own tag.
_FILLED = re.compile(rb" r=[\"']([A-Za-z]+)(\d+)[^>]*(?<!/)>(?!</)")
_ODS_TAG = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)(?=[\s/>])([^>]*)>")
_ODS_REPEATS = re.compile(rb"number-(?:rows|columns)-repeated=[\"'](\d+)")


def check_xlsx_sheet(archive: zipfile.ZipFile, sheet: str, what: str) -> None:
    if (part := _part(archive, sheet)) is None:
        return
    text = archive.read(part)
    rows = max(map(int, _ROW.findall(text)), default=0)
    if rows > limits.SHEET_ROWS:
        raise too_large(what, limits.SHEET_ROWS, "rows")
    columns = max(map(_column_number, set(_COLUMN.findall(text))), default=0)
    if rows * columns > limits.SHEET_CELLS:
        # Formats often reach much further than values do, so take the slower, exact measure.
        rows = max((int(cell[2]) for cell in _FILLED.finditer(text)), default=0)
        letters = {cell[1] for cell in _FILLED.finditer(text)}
        _check(rows, max(map(_column_number, letters), default=0), what)


def _part(archive: zipfile.ZipFile, sheet: str) -> str | None:
    """The member of the archive that holds a sheet, where the workbook is laid out as usual."""
    parts = archive.namelist()
    if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= set(parts):
        return None
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    for entry in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        for key, link in entry.items():
            if entry.get("name") == sheet and key.endswith("}id") and link in targets:
                part = posixpath.normpath(posixpath.join("/xl", targets[link]))[1:]
                return part if part in parts else None
    return None


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters[:8].upper():
        number = 26 * number + letter - ord("A") + 1
    return number


def check_ods(archive: zipfile.ZipFile, name: str) -> None:
    """The library reads every sheet at once, and a row or a cell may stand for many."""
    row = column = last_row = last_column = 0
    for tag in _ODS_TAG.finditer(archive.read("content.xml")):
        kind, attributes = tag.groups()
        repeats = _ODS_REPEATS.search(attributes)
        count = int(repeats[1]) if repeats else 1
        if kind == b"table":
            row = column = last_row = last_column = 0
        elif kind == b"table-row":
            row, column = row + count, 0
        else:
            column += count
            if b"value-type" in attributes and (row > last_row or column > last_column):
                last_row, last_column = row, max(last_column, column)
                _check(last_row, last_column, f"a sheet of `{name}`")


def _check(rows: int, columns: int, what: str) -> None:
    if rows > limits.SHEET_ROWS:
        raise too_large(what, limits.SHEET_ROWS, "rows")
    if rows * columns > limits.SHEET_CELLS:
        raise FileError(
            f"the values of {what} reach row {rows:,} and column {columns:,}, which is more than "
            f"{limits.SHEET_CELLS:,} cells",
            "clear any stray cells far from the table, or save the table as CSV",
            "path",
        )
