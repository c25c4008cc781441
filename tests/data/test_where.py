"""`where` keeps the rows that it describes, and is never evaluated."""

import random

import pytest

from qopula.data.access import FileError
from support.tables import losses, workbook

CLAIMS = """Line of business;Year;Date;Share;Loss in EUR
Motor;2019;31.12.2019;5,5%;1
 MOTOR ;2020;01.02.2020;10%;2
Marine and air;2020;15.06.2020;12,5%;5
O'Neil & Co;2021;03.01.2021;50%;9
Motor;2021;30.11.2021;7%;30
"""


@pytest.fixture(scope="module")
def kept(read_any):
    return lambda where, table=CLAIMS, **options: read_any(
        table, "Loss in EUR", where=where, **options
    )


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ("line of business = motor", [1, 2, 30]),
        ("Line of business = Motor and year >= 2020", [2, 30]),
        ("year=2019 OR year==2021 AND share<10%", [1, 30]),
        ("(year = 2019 or year = 2021) and share > 0.06", [9, 30]),
        ("`Line of business` <> 'Motor'", [5, 9]),
        ('Line of business = "Marine and air"', [5]),
        ("Line of business = 'O''Neil & Co'", [9]),
        ("year in (2019, 2021.0)", [1, 9, 30]),
        ("year not in [2019, 2021]", [2, 5]),
        ("not (year > 2019 & year != 2021)", [1, 9, 30]),
        ("Loss in EUR > 4.5", [5, 9, 30]),
        ("share = 12.5%", [5]),
        ("date >= 2020-06-15", [5, 9, 30]),
        ("date <= 2020-06", [1, 2, 5]),
        ("date > 2020", [9, 30]),
        ("date = 2020-02-01", [2]),
    ],
)
def test_filter(where, expected, kept):
    rows = kept(where)
    assert (losses(rows), rows.warnings) == (expected, ())
    assert str(*rows.origin.left_out).startswith(f"{5 - len(expected)} row")


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("line of business = Moter", "keeps no rows.*did you mean `Motor`"),
        ("line of business = Life", "holds `Motor`, `Marine"),
        ("year > 2030", "runs from 2019 to 2021"),
        ("year = 2019 and year = 2020", "none matches them all"),
        ("yaer = 2019", "no column `yaer`; did you mean `Year`"),
        ("line of business > 3", "`Motor` on line 2 .* not a number"),
        ("year > soon", "neither a number nor a date"),
        ("year", "expected a comparison"),
        ("", "expected a column"),
        ("year = ", "expected a value"),
        ("year = 2019 or 2020", "expected a comparison"),
        ("2019 < year < 2021", "expected `and`"),
        ("line of business = Marine and air", "single quotation marks"),
        ("(year = 2019", r"expected `\)`"),
        ("year = '2019", "does not end"),
        ("len(year) = 4", "expected a comparison"),
        ("(" * 60 + "year = 1", "nested more than 50"),
        (" or ".join(["year = 1"] * 1001), "1,000 comparisons"),
    ],
    ids=lambda value: value[:30],
)
def test_mistake(where, message, kept):
    with pytest.raises(FileError, match=message):
        kept(where or " ")


def test_a_value_that_matches_nothing_is_named(kept):
    (warning,) = kept("line of business != Moter").warnings
    assert "did you mean `Motor`" in warning


def test_labels_that_differ_by_a_slip(kept):
    table = "Line,Loss in EUR\nGebäude,1\nGebäude.,2\nGebäude,7\n".encode()
    rows = kept("line = Gebäude", table + "Gebäude,5\n".encode("cp1252"))
    assert losses(rows) == [1, 7, 5]
    assert "`Gebäude.` on line 3" in rows.warnings[0]


def test_labels_that_are_not_filled_down_are_named(kept):
    table = "Line,Loss in EUR\nMotor,1\n,2\nFire,7\n,9\n"
    assert "leaves out line 3" in kept("line = Motor", table).warnings[0]
    assert kept("line = Motor and line != ''", table).warnings == ()


def test_rows_that_do_not_match_may_hold_anything(kept):
    table = "Year,Loss in EUR\n2019,tbc\n2020,4\n2021,6\nTotal,10\n"
    assert losses(kept("year >= 2020", table)) == [4, 6]
    assert losses(kept("year = Total", table)) == [10]


def test_dates_that_could_go_either_way_are_refused(kept):
    table = "Date,Loss in EUR\n01/02/2020,4\n03/01/2020,6\n"
    with pytest.raises(FileError, match=r"01/02/2020.*day or its month"):
        kept("date >= 2020-02", table)
    assert losses(kept("date >= 2020-02", table + "13/01/2020,9\n")) == [4]
    assert losses(kept("date >= 2020-02", table + "01/13/2020,9\n")) == [6]


def test_a_workbook_is_filtered_alike(kept):
    book = workbook(Claims=[["Year", "Loss in EUR"], [2019, 4], ["2020", 6], [2020.0, 9]])
    assert losses(kept("year = 2020", book)) == [6, 9]


def test_random_filters_agree_with_pandas(kept):
    pandas = pytest.importorskip("pandas")
    draw = random.Random(0)
    frame = pandas.DataFrame({name: draw.choices(range(-2, 3), k=40) for name in "ab"})
    frame["Loss in EUR"] = [draw.random() for _ in range(40)]

    def condition(depth):
        if not depth or draw.random() < 0.3:
            comparison = draw.choice(["==", "!=", "<", "<=", ">", ">="])
            return f"{draw.choice('ab')} {comparison} {draw.randint(-2, 2)}"
        form = draw.choice(["{} and {}", "{} or {}", "({} or {})", "not ({}) and {}"])
        return form.format(condition(depth - 1), condition(depth - 1))

    for where in (condition(3) for _ in range(40)):
        if expected := frame.query(where)["Loss in EUR"].tolist():
            assert losses(kept(where, frame.to_csv(index=False))) == expected, where
