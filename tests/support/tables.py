"""Reads tables as a model does, and writes workbooks to read."""

import io

import openpyxl

from qopula.data.columns import Selection
from qopula.data.filters import parse_filter
from qopula.data.reader import FileOptions, FileReader
from qopula.data.reading import read_rows


def read_table(path, content, column=None, *, risk="Risk", where=None, **options):
    """The rows that `data` takes from a file with this content."""
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    form = FileOptions(**{key: options.pop(key) for key in vars(FileOptions()) if key in options})
    where = where and parse_filter(where)
    selection = Selection(risk, {"column": column}, decimal=form.decimal, where=where, **options)
    file = FileReader().open(path, path.name, form, (*selection.headings, risk))
    return read_rows(file, selection)


def losses(rows):
    return rows.numbers["column"].tolist()


def workbook(**sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()
