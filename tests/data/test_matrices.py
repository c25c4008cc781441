"""A matrix reads the same however it is laid out."""

import openpyxl
import pytest

from qopula.data.access import FileError
from qopula.data.matrices import Subjects, read_matrix
from qopula.data.reader import FileOptions, FileReader

NAMES = ["A", "NonLife", "C"]
MATRIX = [[1, 0.25, -0.5], [0.25, 1, 0.125], [-0.5, 0.125, 1]]
LAYOUTS = {
    "bare": "1,.25,-.5|.25,1,.125|-.5,.125,1",
    "title": "Correlations||1,.25,-.5|.25,1,.125|-.5,.125,1|Source: us",
    "lower": "1|.25,1|-.5,.125,1",
    "upper": "1,.25,-.5|,1,.125|,,1",
    "upper, no gaps": "1,.25,-.5|1,.125|1",
    "lower, no diagonal": ".25|-.5,.125",
    "upper, no diagonal": ",.25,-.5|,,.125",
    "reordered": ",c,Non-life,a|c,1,.125,-.5|Non-life,.125,1,.25|a,-.5,.25,1",
    "header only": "C,NonLife,A|1,.125,-.5|.125,1,.25|-.5,.25,1",
    "labels only": "C,1|NonLife,.125,1|A,-.5,.25,1",
    "no corner": "C,NonLife,A|A,-.5,.25,1|NonLife,.125,1,.25|C,1,.125,-.5",
    "labels last": "C,NonLife,A,,Note|-.5,.25,1,A,ok|.125,1,.25,NonLife,ok|1,.125,-.5,C,ok",
    "offset": "Year,2025|,Risk,A,NonLife,C|,A,1|,NonLife,.25,1|,C,-.5,.125,1",
    "labelled, no diagonal": ",A,NonLife,C|A|NonLife,.25|C,-.5,.125",
    "dashes": ",A,NonLife,C|A,-,.25,-.5|NonLife,-,-,.125|C,-,-,-",
    "header only, no diagonal": "A,NonLife,C|,.25,-.5|,,.125",
    "each side leaves one out": ",A,NonLife|NonLife,.25|C,-.5,.125",
    "further risks": ",A,D,NonLife,C|A,1|D,0,1|NonLife,.25,0,1|C,-.5,0,.125,1",
    "pandas, no names": ",0,1,2|0,1.0,.25,-.5|1,.25,1.0,.125|2,-.5,.125,1.0",
    "pandas, no names or index": "0,1,2|1.0,.25,-.5|.25,1.0,.125|-.5,.125,1.0",
    "pandas, counting index": ",C,NonLife,A|0,1,.125,-.5|1,.125,1,.25|2,-.5,.25,1",
    "pandas, counting header": ",0,1,2|C,1,.125,-.5|NonLife,.125,1,.25|A,-.5,.25,1",
    "R, no names": '"V1" "V2" "V3"|"1" 1 .25 -.5|"2" .25 1 .125|"3" -.5 .125 1',
    "R, as CSV": '"","V1","V2","V3"|"1",1,.25,-.5|"2",.25,1,.125|"3",-.5,.125,1',
    "R, named": '"C" "NonLife" "A"|"C" 1 .125 -.5|"NonLife" .125 1 .25|"A" -.5 .25 1',
    "NumPy": "1.0e+00 2.5e-01 -5.0e-01|2.5e-01 1.0e+00 1.25e-01|-5.0e-01 1.25e-01 1.0e+00",
    "NumPy, header": "# C NonLife A|1 .125 -.5|.125 1 .25|-.5 .25 1",
    "spaces, lower": "1|.25 1|-.5 .125 1",
    "European": "1,000;0,250;-0,500|0,250;1,000;0,125|-0,500;0,125;1,000",
    "percent": "100%\t25%\t(50%)|25%\t100%\t12.5%|(50%)\t12.5%\t100%",
}


def read(path, names=NAMES):
    file = FileReader().open(path, path.name, FileOptions())
    return read_matrix(file, Subjects(names), None)[0].tolist()


@pytest.mark.parametrize("name", LAYOUTS)
def test_layout(name, tmp_path):
    (tmp_path / "matrix.csv").write_text(LAYOUTS[name].replace("|", "\n"))
    assert read(tmp_path / "matrix.csv") == MATRIX


@pytest.mark.parametrize(
    "layout",
    [
        ",1,2,3|1,1,.125,.25|2,.125,1,-.5|3,.25,-.5,1",
        "Sector,1,2,3|1,1|2,.125,1|3,.25,-.5,1",
        "1,2,3|1,.125,.25|.125,1,-.5|.25,-.5,1",
        "1,1,.125,.25|2,.125,1,-.5|3,.25,-.5,1",
    ],
)
def test_labels_may_be_numbers(layout, tmp_path):
    (tmp_path / "matrix.csv").write_text(layout.replace("|", "\n"))
    assert read(tmp_path / "matrix.csv", ["3", "1", "2"]) == MATRIX


def test_the_sheet_with_the_matrix_is_found(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Claims", 120])
    sheet = book.create_sheet("Dependence")
    for row in [[None, *NAMES], *([name, *row] for name, row in zip(NAMES, MATRIX, strict=True))]:
        sheet.append(row)
    book.save(tmp_path / "model.xlsx")
    assert read(tmp_path / "model.xlsx") == MATRIX


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ("1,.5|.5,1", "2 rows, but there are 3"),
        ("1|.5,1", "2 rows, but there are 3"),
        ("1,0,0|.5,1,0|0,0,1", "not symmetric"),
        ("1|.5,1|,.5,1", "no entry for `A` and `C`"),
        ("A,Life,C|1|0,1|0,0,1", "no label `NonLife`"),
        ("A,1|A,0,1|C,0,0,1", "not unique"),
        ("1|x,1|0,0,1", "`x` on line 2"),
    ],
)
def test_refusal(layout, message, tmp_path):
    (tmp_path / "matrix.csv").write_text(layout.replace("|", "\n"))
    with pytest.raises(FileError, match=message):
        read(tmp_path / "matrix.csv")
