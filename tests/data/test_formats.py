"""Every format gives the same losses, and the fast path the same cells as the slow one."""

import bz2
import datetime
import decimal
import gzip
import hashlib
import io
import lzma
import random
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qopula.data import delimited, plain
from qopula.data.access import FileError
from qopula.data.cells import Cells
from support.tables import losses, workbook

CSV = b"Month,Motor\nJan,92.5\nFeb,104\nMar,-0.001\n"
LOSSES = [92.5, 104, -0.001]


def zipped(**members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def ods(rows):
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    content = (
        f"<office:document-content {spaces}><office:body><office:spreadsheet>"
        f'<table:table table:name="Claims">{rows}</table:table>'
        "</office:spreadsheet></office:body></office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped(mimetype=kind, **{"content.xml": content, "META-INF/manifest.xml": "<m/>"})


def ods_row(value, rows=1, columns=1):
    return (
        f'<table:table-row table:number-rows-repeated="{rows}"><table:table-cell '
        f'table:number-columns-repeated="{columns}" '
        + ("" if value is None else f'office:value-type="float" office:value="{value}"')
        + "/></table:table-row>"
    )


FORMATS = {
    "gzip": gzip.compress(CSV),
    "bzip2": bz2.compress(CSV),
    "xz": lzma.compress(CSV),
    "zip": zipped(**{"claims.csv": CSV}),
    "ods": ods("".join(map(ods_row, LOSSES)) + ods_row(None, 10**6, 1024)),
    "xls": Path(__file__).with_name("claims.xls").read_bytes(),
}


@pytest.mark.parametrize("name", FORMATS)
def test_format(name, read_any):
    rows = read_any(FORMATS[name])
    assert (losses(rows), rows.warnings) == (LOSSES, ())
    assert rows.origin.sha256 == hashlib.sha256(FORMATS[name]).hexdigest()


@pytest.mark.parametrize("name", FORMATS)
def test_a_file_cut_short_is_refused(name, read_any):
    with pytest.raises(FileError, match="damaged"):
        read_any(FORMATS[name][: len(FORMATS[name]) // 3])


def far_corner(value):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"], book.active["ZZ100000"] = 5, value
    book.active["ZZ100000"].number_format = "0.00"
    book.save(saved)
    return saved.getvalue()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gzip.compress(b"1\n" * 2**23, 6), "unpacks to more than 8 MB"),
        (lambda: zipped(a=CSV, b=CSV), "holds `a` and `b`"),
        (lambda: zipped(a=workbook(A=[[1]])), "packed once more"),
        (lambda: far_corner(1), "row 100,000 and column 702"),
        (lambda: ods(ods_row(1, 10**5, 1000)), "row 100,000 and column 1,000"),
    ],
)
def test_guard(make, message, read_any):
    with pytest.raises(FileError, match=message):
        read_any(make())


def test_a_format_in_a_far_corner_is_harmless(read_any):
    assert losses(read_any(far_corner(None))) == [5]


def test_an_error_in_a_workbook_is_not_an_empty_cell(read_any):
    with pytest.raises(FileError, match="`#DIV/0!` on row 3"):
        read_any(workbook(Claims=[["Motor"], [1], ["#DIV/0!"], [5]]), empty="zero")


def parquet(**columns):
    pyarrow = pytest.importorskip("pyarrow")
    saved = io.BytesIO()
    pytest.importorskip("pyarrow.parquet").write_table(pyarrow.table(columns), saved)
    return saved.getvalue()


def test_parquet(read_any):
    content = parquet(
        Date=[datetime.date(2024, month, 1) for month in (1, 2, 3, 4)],
        Line=["Motor", " motor", "Fire", "Motor"],
        Loss=[1.234, 1e-7, float("nan"), None],
        Paid=[decimal.Decimal(text) for text in ("1.250", "-3.000", "0.000", "9.125")],
        Tags=[[1], [], [2], None],
        **{"2024": [7, -2, 5, 3]},
    )
    assert losses(read_any(content, "Loss", empty="zero")) == [1.234, 1e-7, 0, 0]
    assert losses(read_any(content, "Paid", where="line = motor")) == [1.25, -3, 9.125]
    assert losses(read_any(content, "2024", where="date > 2024-02")) == [5, 3]
    with pytest.raises(FileError, match="damaged"):
        read_any(content[:-20])


def test_parquet_names_its_extra(read_any, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(FileError, match=r"qopula\[parquet\]"):
        read_any(b"PAR1 and so on PAR1")


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(
    st.lists(st.sampled_from([*'1aé,,;  \n\n"', '"a,b"', '" 1"', '""', "\u00a0"])).map("".join),
    st.sampled_from(",; "),
)
def test_the_fast_path_gives_the_cells_of_the_slow_one(text, delimiter):
    def cells():
        try:
            table = delimited.read_delimited(text, "claims", delimiter)
        except FileError as error:
            return error.message
        return table.rows(), table.lines.tolist()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plain, "_BATCH_BYTES", 5)
        fast = cells()
        patch.setattr(delimited, "split_plain", lambda *_: None)
        assert fast == cells()


def test_usual_files_take_the_fast_path():
    assert plain.split_plain('"Gebäude", Loss\n"a, b","1,200.50"\n', ",") is not None


def test_numbers_are_read_as_python_reads_them(read_any):
    draw = random.Random(0)
    values = [draw.uniform(-1, 1) * 10 ** draw.randint(-9, 19) for _ in range(4000)]
    texts = [format(x, draw.choice(["", ".2f", ".17g", ".18e", ".25f"])) for x in values]
    # Each lies so near to halfway between two doubles that rounding twice goes wrong.
    texts += [f"{decimal.Decimal(x) + decimal.Decimal(np.spacing(x)) / 2:.19g}" for x in values]
    found = read_any("\n".join(["Loss", *texts]), decimal=".", totals="keep")
    assert losses(found) == list(map(float, texts))


def test_distinct_cells():
    draw = random.Random(0)
    texts = ["".join(draw.choices("aé12", k=draw.choice([0, 1, 2, 9, 30]))) for _ in range(3000)]
    for masked, keys in ((False, texts), (True, [text.replace("1", "2") for text in texts])):
        numbers = {key: code for code, key in enumerate(dict.fromkeys(keys))}
        codes, firsts = Cells.of(texts).distinct(masked=masked)
        assert codes.tolist() == [numbers[key] for key in keys]
        assert [keys[first] for first in firsts] == list(numbers)
