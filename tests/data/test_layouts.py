"""The reader knows which rows and which column are the data, and says where it had to guess."""

import random
import re

import pytest

from qopula.data.access import FileError
from support.tables import losses, workbook

MONTHS = "Jan,92.5|Feb,104.0|Mar,88.2|Apr,121.7|May,97.3|Jun,110.9"
LOSSES = [92.5, 104.0, 88.2, 121.7, 97.3, 110.9]
TABLE = f"Month,Motor|{MONTHS}"
SECOND = "Jan,50|Feb,60|Mar,75"


def rows(pattern):
    return "|".join(pattern.format(x=x, i=i, n=i + 1, y=2019 + i) for i, x in enumerate(LOSSES))


@pytest.fixture(scope="module")
def read(read_any):
    def run(lines, column=None, **options):
        return read_any(lines.replace("|", "\n") + "\n", column, risk="Motor", **options)

    return run


CLEAN = {
    "months": TABLE,
    "years": "Year,Loss|" + rows("{y},{x}"),
    "identifiers": "ClaimID,Accident year,Amount|" + rows("70{n}3,2024,{x}"),
    "a loose heading": "Fire,MO-TOR|" + rows("{y}.5,{x}"),
    "pandas series": ",0|" + rows("{i},{x}"),
    "pandas series by year": ",0|" + rows("{y},{x}"),
    "pandas series, named index": "date,0|" + rows("{y}-12-31,{x}"),
    "pandas frame": ",Loss|" + rows("{i}7,{x}"),
    "R": '"Fire" "Motor"|' + rows('"{n}" {i}.5 {x}'),
    "R, one column": '"x"|' + rows('"{n}" {x}'),
    "R, tabs": '"Motor"\t"Line"|' + rows('"a{n}"\t{x}\t"b c"'),
    "R, decimal commas": '"Motor" "Fire"|' + rows('"{n}" {x} {i}.5').replace(".", ","),
    "R, unquoted": "Motor Fire|" + rows("{n} {x} {i}.5"),
    "aligned": "  Year    Motor|" + rows("  {y}   {x:6} "),
    "NumPy": "# Fire Motor|" + rows("{y:.18e} {x:.18e}"),
    "NumPy, commas": "# Fire,Motor|" + rows("{y:.2f},{x:.2f}"),
    "a rule": f"Month,Motor|-----,-----|{MONTHS}",
    "notes above": f"Company,Acme|Year,2024||{TABLE}",
    "a comment": TABLE.replace("Apr", "# second quarter|Apr"),
    "pages": "Claims|Page 1|" + TABLE.replace("Apr", "|Claims|Page 2|Month,Motor|Apr"),
    "double spacing": TABLE.replace("|", "||"),
    "a claimant": TABLE.replace("Jun", "Max"),
    "counts beside": "Month,Count,Motor|" + rows("{y}-01,1{i},{x}"),
    "shares beside": "Motor,Share|" + "|".join(f"{x},{x / sum(LOSSES):.4f}" for x in LOSSES),
    "equal probabilities": "Motor,Probability|" + rows("{x},0.1667"),
    "regions": "Region,Amount|" + rows("North,{x}").replace("North", "South", 3),
}


@pytest.mark.parametrize("name", CLEAN)
def test_an_ordinary_file_raises_no_warning(name, read):
    found = read(CLEAN[name])
    assert (losses(found), found.warnings) == (LOSSES, ())


LEFT_OUT = {
    "a year": (f"Month,Motor|,2024|{MONTHS}", "line 2 .*2024", {"header": 2}),
    "a labelled year": (f"Month,Motor|Year,2024|{MONTHS}", "line 2", {"header": 2}),
    "years alone": ("Motor,Fire|2024,2024|" + rows("{x},1{i}"), "line 2", {"header": 2}),
    "units": (f"Month,Motor|,£000|{MONTHS}", "£000.*as they stand", {"header": 2}),
    "units in words": (f"Month,Loss|,(EUR m)|{MONTHS}", "EUR m", {"header": 2}),
    "units, one column": ("Motor|in $'000s|" + rows("{x}"), "line 2", {"header": 2}),
    "no units": (f"Month,Loss|,-|{MONTHS}", "line 2", {"header": 2}),
    "a second heading": (f"Month,Motor|,Gross|{MONTHS}", "Gross", {"header": 2}),
    "a translation": ("Year,Motor|Jahr,Kfz|" + rows("{y},{x}"), "Kfz", {"header": 2}),
    "statistics": (f"{TABLE}||Max,121.7|Std dev,12.4", "9, 10 .*`Max`", {"totals": "skip"}),
    "a maximum": (f"{TABLE}|Max,121.7", "line 8", {"totals": "skip"}),
    "percentiles": (f"{TABLE}|99.5th percentile,n=6", "line 8", {"totals": "skip"}),
    "statistics above": (f"Month,Motor|Min,88.2|Max,121.7|{MONTHS}", "2, 3", {"totals": "skip"}),
    "a mean in Finnish": (f"{TABLE}||Keskiarvo,102.4", "Keskiarvo", {"totals": "skip"}),
    "quarters": (
        TABLE.replace("Apr", "Q1,284.7|Apr") + "|Q2,329.9|H1,614.6",
        "`Q1`, `Q2` and `H1`",
        {"totals": "skip"},
    ),
    "quarters above": (
        TABLE.replace("Jan", "Q1,284.7|Jan").replace("Apr", "Q2,329.9|Apr"),
        "lines 2, 6",
        {"totals": "skip"},
    ),
    "seasons": (
        TABLE.replace("Apr", "Winter,284.7|Apr") + "|Spring,329.9",
        "Winter",
        {"totals": "skip"},
    ),
    "bare subtotals": (
        "Motor|92.5|104.0|88.2|284.7|121.7|97.3|110.9|329.9",
        "lines 5, 9",
        {"totals": "skip"},
    ),
    "a second table": (f"Gross|{TABLE}||Net|Month,Motor|{SECOND}", "Net.*= 11", {"header": 2}),
    "another header": (f"{TABLE}||Month,Fire|{SECOND}", "line 9", {"header": 1}),
    "a wider table": (f"{TABLE}||Rates|Code,Rate,Note|A,1,x|B,2,y", "Rates", {"header": 1}),
    "a title alone": (f"{TABLE}||Net|{SECOND}", "Net", {"header": 1}),
}


@pytest.mark.parametrize("name", LEFT_OUT)
def test_other_rows_are_left_out_with_a_warning(name, read):
    lines, named, confirmation = LEFT_OUT[name]
    found = read(lines)
    assert losses(found) == LOSSES
    (warning,) = found.warnings
    assert re.search(named, warning)
    assert found.origin.left_out
    confirmed = read(lines, **confirmation)
    assert (losses(confirmed), confirmed.warnings) == (LOSSES, ())


def test_the_other_reading_can_be_asked_for(read):
    assert losses(read(LEFT_OUT["a second table"][0], header=11)) == [50, 60, 75]
    assert losses(read(LEFT_OUT["statistics"][0], totals="keep")) == [*LOSSES, 121.7, 12.4]
    assert losses(read(LEFT_OUT["a year"][0], totals="keep")) == [2024, *LOSSES]


@pytest.mark.parametrize(
    ("lines", "warning"),
    [
        ("Motor,Probability|0,0.9|100,0.09|1000,0.01", 'weights = "Probability"'),
        ("Motor,Osuus|0,90%|100,10%", 'weights = "Osuus"'),
        ("Motor,Count|0,90|100,9|1000,1", 'weights = "Count"'),
        ("Return period,Motor|10,5|100,20|250,45", "points of a curve"),
        ("EventID,Rate,Motor|1,0.3,5|2,0.1,20", "events(...)"),
        ("Period,EventId,Loss|1,7,5|1,9,20|4,2,8", 'by = "Period"'),
        ("claim,kind,amount|a,Fire,5|b,MOTOR,20", 'where = "kind = MOTOR"'),
        ("Line,Amount|Auto,5|Marine and air,20", 'where = "Line = Auto"'),
        ("SampleId,Motor|-1,5|1,20", 'where = "SampleId = -1"'),
        ("Year,Note|2019,a|2020,b|2021,c", "seems to hold years"),
        ("Vuosi,Summa2|2019,5|2020,6|2021,8", "`Vuosi` seems to hold years"),
        ("Claims,Loss|12,92k|7,104k", "`92k`"),
        ("Motor|2024|" + rows("{x}"), "2024 on line 2"),
        (f"{TABLE}||Budget,500", "Budget"),
        ("Year,Motor|" + rows("{y},{x}") + "|Plan,500", "Plan"),
        (f"Month,Motor|,1|{MONTHS}", "line 2"),
        (f"{TABLE}||{MONTHS.replace('1', '3')}", "begin again on line 9"),
        (TABLE.replace("Apr", "#Apr"), "starts with `#`"),
        (f"2023|{TABLE}||2024|{TABLE.replace('1', '3')}", "begin again on line 12"),
        ("0|" + rows("{x}"), "pandas"),
        ("100 200|300 400", 'delimiter = "space"'),
        ("Motor\tFire|" + rows("{n}\t{x}\t{i}"), "row names"),
    ],
)
def test_a_guess_is_named(lines, warning, read):
    (found,) = read(lines).warnings
    assert warning in found


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("Year,Loss|2019,92k|2020,1.2m", "`92k` on line 2 .* in full"),
        ("Year,Loss|2019,ca. 92|2020,ca. 5", "`ca. 92` on line 2"),
        ("Year,Loss|2019,|2020,", "`Loss` .* holds no numbers"),
        ("Loss,Probability|0,0.9|100,0.1", 'as `Loss`, and `weights = "Probability"`'),
        ("Month,This year,Budget|Jan,5,6|Feb,7,9", "2 columns of numbers"),
        ("1,5|2,7|3,1", "2 columns of numbers"),
        ("Month,Motor|Jan,92,5|Feb,104,0", "has 3 cells"),
        ("Motor|1,92,5|2,104,0", "line 2"),
        ("Year Motor Fire|2019 5 6|2020 7|2021 3 4|2022 9 1", "line 3 .* 2 cells"),
        (",Motor,|Month,Gross,Net|Jan,5,4|Feb,7,6", "both `Gross` and `Net`"),
        (TABLE.replace("Apr,121.7", "|Apr,tbc"), "`tbc` on line 6"),
        ("Month,Loss|Jan,|Feb,n/a|Mar,5|Apr,7", "no value on line 2 .* nor on 1 more"),
        ("Month,Loss|Jan,about 92|Feb,5", "`about 92` on line 2"),
        (TABLE.replace("92.5", "tbc"), "`tbc` on line 2"),
    ],
)
def test_refusal(lines, message, read):
    with pytest.raises(FileError, match=message):
        read(lines)


def test_a_label_with_no_value_is_no_title(read):
    found = read(f"{TABLE}|Jul,|{SECOND}|Apr,|Month,Motor|May,8", empty="zero")
    assert (losses(found), found.warnings) == ([*LOSSES, 0, 50, 60, 75, 0, 8], ())


def test_a_workbook_has_the_same_checks(read_any):
    months = [[None, month[:3], float(month[4:])] for month in MONTHS.split("|")]
    header = [None, "Month", "Motor"]
    sheet = [header, [None, None, 2024], *months, [], [None, "Net"], header, *months[:2]]
    found = read_any(workbook(Claims=sheet), risk="Motor")
    assert losses(found) == LOSSES
    assert [str(part) for part in found.origin.left_out] == [
        "1 row of the header",
        "4 rows of a further table",
    ]


def clean_table(draw):
    """A header and rows, with the losses last, and the losses."""
    scale, places = draw.choice([(4, 1), (8, 0), (8, 2), (1, 4), (13, 0)])
    sign = draw.choice([0, 0, 0.3])
    values = [
        round(draw.lognormvariate(scale, 1) * (-1 if draw.random() < sign else 1), places)
        for _ in range(3 * draw.randint(2, 12))
    ]
    columns = {
        "Month": lambda i: f"{2020 + i // 12}-{i % 12 + 1:02}",
        "Year": lambda i: str(1985 + i),
        "Claim no": lambda i: str(5000 + 7 * i),
        "Reference": lambda i: f"C{i}",
        "Insured": lambda i: draw.choice(["Acme", "Bell & Co", "3M", "Low"]),
    }
    names = draw.sample(list(columns)[:4], draw.randint(1, 2)) + ["Insured"] * draw.randint(0, 1)
    body = [
        [columns[name](i) for name in names] + [f"{x:.{places}f}"] for i, x in enumerate(values)
    ]
    return [[*names, draw.choice(["Motor", "Loss", "Betrag"])], *body], values


def line(table, label, value):
    return [label, *[""] * (len(table[0]) - 2), str(value)]


def second_header(table, values, draw):
    table.insert(1, line(table, "", draw.choice([2024, "£000", "EUR", "$m", "Gross", "000s"])))
    return [1]


def footer(table, values, draw):
    choices = {"Max": max(values), "Min": min(values), "Count": len(values), "St. dev.": 7.5}
    choices |= {"Total": sum(values), "Mean": sum(values) / len(values), "": sum(values)}
    added = [
        line(table, label, choices[label])
        for label in draw.sample(list(choices), draw.randint(1, 3))
    ]
    table += [[]] * draw.randint(0, 1) + added
    return range(len(table) - len(added), len(table))


def subtotals(table, values, draw):
    label = draw.choice(["Q{}", "", "Subtotal", "Group {}", "Sum of part {}"])
    for block in reversed(range(len(values) // 3)):
        amount = round(sum(values[3 * block : 3 * block + 3]), 4)
        table.insert(3 * block + 4, line(table, label.format(block + 1), amount))
    return range(4, len(table), 4)


def further_table(table, values, draw):
    first = len(table) + 1
    table += [[], ["Net"], table[0], *([*row[:-1], "1"] for row in table[1:4])]
    return [first]


def written(table, draw):
    delimiter = draw.choice(",;\t")
    return "".join(delimiter.join(row) + "\n" for row in table)


def test_random_clean_tables_raise_no_warning(read_any):
    for seed in range(100):
        draw = random.Random(seed)
        table, values = clean_table(draw)
        found = read_any(written([["Claims report"], []] * (seed % 2) + table, draw), risk="Motor")
        assert (losses(found), found.warnings) == (values, ()), seed


@pytest.mark.parametrize("spoil", [second_header, footer, subtotals, further_table])
def test_added_rows_give_the_clean_result_or_are_named(spoil, read_any):
    for seed in range(40):
        draw = random.Random(seed)
        table, values = clean_table(draw)
        lines = {row + 1 for row in spoil(table, values, draw)}
        text = written(table, draw)
        try:
            found = read_any(text, risk="Motor")
            messages = found.warnings
        except FileError as error:
            found, messages = read_any(text, risk="Motor", totals="skip"), [error.message]
        named = {int(number) for m in messages for number in re.findall(r"lines? (\d+)", m)}
        assert named & lines, (seed, text, messages)
        assert losses(found) == values, (seed, text, messages)
