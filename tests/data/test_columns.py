"""A column reads the same in every usual form, and what is in doubt is never guessed."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qopula.data.access import FileError
from qopula.data.reader import FileOptions, FileReader
from support.tables import losses, workbook

CLEAN = "Date,Gebäude,Note\n2025-01-31,1200.5,a\n2025-02-28,-800.25,b\n2025-03-31,7,c\n"
LOSSES = [1200.5, -800.25, 7]
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)


@pytest.fixture(scope="module")
def read(read_any):
    return lambda content, column="Gebäude", **options: read_any(content, column, **options)


def cells(*texts, delimiter=";"):
    return f"Note{delimiter}Gebäude\n" + "".join(f'x{delimiter}"{text}"\n' for text in texts)


FORMS = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32")},
    **{name: CLEAN.encode(name) for name in ("cp1252", "mac_roman", "cp850")},
    "stray byte": CLEAN.encode().replace(b",b", b",\xe9"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "declared": "sep=:\n" + CLEAN.replace(",", ":"),
    "European": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "title": "Gebäude,,\nClaims, 2025\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,\n\n"),
    "heading": CLEAN.replace("Gebäude", " GEBA\u0308UDE\u00a0"),
    "quoted": CLEAN.replace(",a", ', "one; two,\nand ""three"""'),
    "unheaded notes": CLEAN.replace("Note", ""),
    "two exports": CLEAN.replace("b\n", "b\nDate,Gebäude,Note\n"),
    "kind of claim": CLEAN.replace(",b", ",Total loss").replace(",c", ",Total loss"),
    "one column": "Gebäude\n1200,5\n-800,25\n7\n",
    "accounting": cells("$1,200.50 ", "($800.25)", "$ 7.00", delimiter=","),
    "euros": cells("1\u202f200,50 €", "\u2212800,25 €", "7,- €"),
    "Swiss": cells("CHF 1\u2019200.50", "CHF 800.25-", "CHF 7.-"),
    "percent": cells("120050%", "-80025 %", "700%"),
    "exponent": cells("1,2005E+03", "-8,0025e2", "7E0"),
    "xlsx": workbook(
        Notes=[["About"]], Claims=[["2025"], [], [None, "Gebäude"], *([None, x] for x in LOSSES)]
    ),
    "xlsx text": workbook(Claims=[["Gebäude"], ["1.200,50"], [-800.25], [7]]),
}


@pytest.mark.parametrize("name", FORMS)
def test_form(name, read):
    column = read(FORMS[name])
    assert (losses(column), column.warnings) == (LOSSES, ())


@pytest.mark.parametrize(
    ("content", "options", "values"),
    [
        (cells("1,234", "5,5"), {}, [1.234, 5.5]),
        (cells("1,234", "0,500"), {}, [1.234, 0.5]),
        (cells("1,234", "1,234,567", "12,34,567"), {}, [1234, 1234567, 1234567]),
        ("Gebäude;Other\n1.234;0,5\n", {}, [1234]),
        ("Gebäude,Other\n1.234,5\n", {}, [1.234]),
        ("Год;Ущерб\n1;2\n".encode("cp1251"), {"column": "ущерб"}, [2]),
        ("3,4\n5,6\n", {"column": 2}, [4, 6]),
        ("Year,2024\n1,5\n", {"column": "2024"}, [5]),
        ("Name,Loss\nRisk,4\nOther,5\n", {"column": None}, [4, 5]),
        ("Id,risk\n1,4\n2,5\n", {"column": None}, [4, 5]),
        ("Gebäude\n4\n\n5\n", {"empty": "zero"}, [4, 0, 5]),
    ],
)
def test_the_file_settles_it(content, options, values, read):
    assert losses(read(content, **options)) == values


@pytest.mark.parametrize(
    ("content", "message", "option", "readings"),
    [
        (cells("1,234"), "ambiguous", "decimal", {".": [1234], ",": [1.234]}),
        (cells("1.234"), "ambiguous", "decimal", {".": [1.234], ",": [1234]}),
        ("Month;Gebäude\n01.2025;1,234\n", "ambiguous", "decimal", {",": [1.234]}),
        ("Gebäude\n1.200\n800\n", "ambiguous", "decimal", {",": [1200, 800]}),
        (cells(4, "", "n/a", "-"), "no value", "empty", {"skip": [4], "zero": [4, 0, 0, 0]}),
        (cells(4, 5) + "Summe;9", "`Summe`", "totals", {"skip": [4, 5], "keep": [4, 5, 9]}),
        (cells(4) + "2024 Total;4\nx;6\n", "`2024 Total`", "totals", {"skip": [4, 6]}),
        (cells(4, 5) + ";9", "sum of the others", "totals", {"skip": [4, 5]}),
        ("Gebäude\n4\n5\n8\n17\n", "sum of the others", "totals", {"skip": [4, 5, 8]}),
        (workbook(A=[["Gebäude"], [1]], B=[["Gebäude"], [2]]), "sheets", "sheet", {"b": [2]}),
    ],
    ids=range(10),
)
def test_an_argument_settles_it(content, message, option, readings, read):
    with pytest.raises(FileError, match=f"{message}.*`{option}"):
        read(content)
    for choice, values in readings.items():
        assert losses(read(content, **{option: choice})) == values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (cells("1.5", "2,5"), "has a decimal point, but"),
        (cells("$1", "€2"), "mix"),
        (cells(1, "12k"), "`12k` on line 3"),
        (cells(1, "(-2)"), "not a number"),
        (cells(1, "1,23,4"), "not a number"),
        (cells(1, "1e999"), "too large"),
        (CLEAN.replace("1200.5", "1,200.5"), "has 4 cells"),
        (CLEAN.replace(",a", ',"a'), "line 2 .* does not end"),
        (CLEAN.replace(",a", ',"a').replace(",b", ',b"'), "line 2 .* does not end"),
        (CLEAN.replace("Note", "Gebäude"), "2 columns"),
        (b"PK\x03\x04 and no more", "damaged"),
        (b"\xd0\xcf\x11\xe0", "xls or ods workbook, or is damaged"),
        ("\n ,\n", "is empty"),
    ],
)
def test_refusal(content, message, read):
    with pytest.raises(FileError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "column", "warning"),
    [
        ("Gebäude\n\n4\n5\n", "Gebäude", "empty lines"),
        ("Gebäude\n1.234\n5.678\n", "Gebäude", "decimal point"),
        (CLEAN + "\nSource: our ledger\n", "Gebäude", "note"),
        ("Gebäude;Other\n1.234;0,5\n", "Gebäude", "thousands separator"),
        (cells("5%", 1), "Gebäude", "percentage"),
        ("Loss\nunknown\n4\n5\n", None, "taken as the header"),
        ("Line,2024\nMotor,5\n", 2, "taken as data"),
    ],
)
def test_warning(content, column, warning, read):
    (found,) = read(content, column).warnings
    assert warning in found


def test_a_file_is_read_once(tmp_path):
    (path := tmp_path / "claims.csv").write_text(CLEAN, encoding="utf-8")
    files = FileReader()
    (first,) = files.open(path, "", FileOptions()).tables
    path.write_text("changed")
    assert files.open(path, "", FileOptions(decimal=".")).tables[0] is first


@seeded
@given(
    st.lists(st.integers(-(10**11), 10**11), min_size=1, max_size=8),
    st.sampled_from(["", ",", ".", " ", "'"]),
    st.sampled_from(["-{}", "({})", "{}-", "-£{}", "({} EUR)"]),
    st.sampled_from(",;\t"),
)
def test_formatted_amounts_read_back(read, cents, group, negative, delimiter):
    marks = str.maketrans({",": group, ".": "," if group in (".", " ") else "."})
    amounts = [f"{abs(c) / 100:,.2f}".translate(marks) for c in cents]
    texts = [negative.format(a) if c < 0 else a for c, a in zip(cents, amounts, strict=True)]
    column = read(cells(*texts, delimiter=delimiter), totals="keep")
    assert losses(column) == [c / 100 for c in cents]


@seeded
@given(st.integers(0, len(CLEAN)), st.text('01.,;"\n\t-(%€e ').map(str.encode) | st.binary())
def test_any_bytes_give_losses_or_a_message(read, position, noise):
    try:
        outcome = read(CLEAN.encode()[:position] + noise + CLEAN.encode()[position:])
    except FileError as error:
        outcome = error
    assert outcome.help if isinstance(outcome, FileError) else len(outcome) > 0
