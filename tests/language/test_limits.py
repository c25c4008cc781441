"""Input past a limit is refused by name, within caps on memory and CPU time."""

import io
import os
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pytest

from qopula.language.reading import load, parse
from qopula.model import limits
from qopula.model.expression import evaluate
from support.capped import load_capped

RISK = "risk A ~ normal(0, 1)\n"
REPORT = "report r = mean(total)\n"
DATA = 'risk A ~ data("losses", column = 1)\n' + REPORT


def lines(pattern, count):
    return "".join(pattern.format(i=i, next=i + 1) + "\n" for i in range(count))


def doubling(count):
    return "let d0 = A\n" + lines("let d{next} = d{i} * d{i}", count)


MODELS = {
    "qubits": ("set qubits = 40", "from 1 to 20"),
    "hermite order": ("set hermite_order = 1e6", "from 1 to 256"),
    "power": ("set max_power = 1e30", "from 0 to 1,000,000,000,000"),
    "tower": ("let a = 9^9^9", "too large"),
    "digits": ("let a = " + "9" * 100_000, "too large"),
    "brackets": ("let a = " + "(" * 10_000 + "1" + ")" * 10_000, "nested more than 50"),
    "signs": ("total = " + "-" * 10_000 + "A", "100 operations deep"),
    "signs, unfinished": ("total = " + "-" * 10_000 + "A * )", "expected a value"),
    "powers": ("total = " + "A^" * 10_000 + "A", "100 operations deep"),
    "products": ("total = " + "A*" * 10_000 + "A", "100 operations deep"),
    "doubling": (doubling(100), "more than 100,000 parts"),
    "repeats": (doubling(15) + lines("report s{i} = mean(d15)", 200), "5,000,000 parts"),
    "tokens": ("let a = " + "1+" * limits.TOKENS + "1", "100,000 words"),
    "comments": ("#\n" * limits.TOKENS, "100,000 words"),
    "statements": (lines("let a{i} = 1", limits.STATEMENTS), "5,000 statements"),
    "risks": (lines("risk B{i} ~ normal(0, 1)", limits.RISKS), "1,001 risks"),
    "reports": (lines("report s{i} = var(0.5)", limits.REPORTS), "1,001 reports"),
    "errors": ("?\n" * 1000, "stopped after 50 errors"),
    "marginals": ("risk B ~ " + "compound(poisson(1), " * 9 + "poisson(1)" + ")" * 9, "8 deep"),
}
TABLES = {
    "rows": (lambda: "1\n" * (limits.DATA_ROWS + 1), "10,000,000 rows"),
    "columns": (lambda: "1," * (limits.DATA_COLUMNS + 1), "16,384 columns"),
    "cells": (lambda: ("1" + "," * 10_000 + "1\n") * 10_001, "100,000,000 cells"),
    "line": (lambda: "1" * 2 * limits.LINE_CHARACTERS, "1,048,576 characters"),
}


@pytest.fixture
def outcome(tmp_path):
    def run(text):
        (tmp_path / "model.risk").write_text(text)
        return load_capped(tmp_path / "model.risk")

    return run


@pytest.mark.parametrize("name", MODELS)
def test_model_limit(name, outcome):
    text, expected = MODELS[name]
    message = outcome(RISK + REPORT + text)
    assert expected in message
    assert len(message) < 30_000


@pytest.mark.parametrize("name", TABLES)
def test_table_limit(name, outcome, tmp_path):
    make, expected = TABLES[name]
    (tmp_path / "losses").write_text(make())
    assert expected in outcome(DATA)
    (tmp_path / "losses").unlink()


def test_matrix_limit(outcome, tmp_path):
    (tmp_path / "matrix").write_text("1\n" * (limits.MATRIX_ROWS + 1))
    assert "2,000 rows" in outcome(RISK + REPORT + 'copula gaussian(corr = "matrix")')


def test_file_sizes(outcome, tmp_path):
    with (tmp_path / "losses").open("wb") as file:
        file.truncate(limits.DATA_BYTES + 1)
    assert "limit of 512 MB" in outcome(DATA)
    assert "limit of 32 MB" in load_capped(tmp_path / "losses")


def test_a_pipe_is_not_opened(outcome, tmp_path):
    os.mkfifo(tmp_path / "losses")
    assert "a device or a pipe" in outcome(DATA)
    assert "a device or a pipe" in load_capped(tmp_path / "losses")


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        (b"<sheetData>", lambda: b"<sheetData>" + b" " * 2**24, "unpacks to 16 MB"),
        (b'<row r="1"', lambda: b'<row r="2000000000"', "1,048,576 rows"),
    ],
    ids=["packing", "rows"],
)
def test_workbook_limit(old, new, expected, outcome, tmp_path):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active.append([1])
    book.save(saved)
    with (
        zipfile.ZipFile(saved) as source,
        zipfile.ZipFile(tmp_path / "losses", "w", zipfile.ZIP_DEFLATED) as target,
    ):
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new()))
    assert expected in outcome(DATA)


def test_a_million_rows_load_within_the_caps(outcome, tmp_path):
    (tmp_path / "losses").write_text("loss;note\n" + lines("{next},5;x", 10**6))
    assert outcome(DATA).startswith("data, 1,000,000 observations from 1.5 ")


def test_memory_grows_with_the_rows(tmp_path):
    (tmp_path / "model.risk").write_text(DATA)
    peaks = []
    for rows in (1, 2_000, 20_000):
        (tmp_path / "losses").write_text("loss,note\n" + lines("{next}.5,x", rows))
        tracemalloc.start()
        load(tmp_path / "model.risk")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 11 * peaks[1]


def test_the_most_risks_make_a_shallow_total():
    signs = np.random.default_rng(0).choice([-1, 1], limits.RISKS)
    total = "".join(f"{'+' if sign > 0 else '-'} R{i}" for i, sign in enumerate(signs))
    risks = lines("risk R{i} ~ normal(0, 1)", limits.RISKS) + "copula independent\n" + REPORT
    values = {f"R{i}": np.float64(i) for i in range(limits.RISKS)}
    assert evaluate(parse(risks).total, values) == sum(range(limits.RISKS))
    assert evaluate(parse(f"{risks}total = {total}").total, values) == signs @ np.arange(len(signs))
