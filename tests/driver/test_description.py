import hashlib
import math
import re

import pytest

import qopula
from qopula.driver.description import describe
from qopula.report.model import audit, check_view
from qopula.report.terminal import render

PAIR = "risk A ~ lognormal(0, 1)\nrisk B ~ lognormal(0, 1)\ncopula independent\n"
TABLE = b"line,paid\nMotor,10\nFire,99\nMotor,20\nMotor,\nMotor,60\n"


def shown(view):
    return " ".join(render(view).split())


@pytest.mark.parametrize(
    ("measure", "is_amount"),
    [
        ("var(99%) - mean(total)", True),
        ("1.06 * sd(A)", True),
        ("mean(layer(A, 1, 2))", True),
        ("var(99%, of = sqrt(A * B))", True),
        ("diversification(var(99%))", True),
        ("mean(A) * prob(B > 1)", True),
        ("var(99%) / mean(total)", False),
        ("mean(A / B)", False),
        ("mean(A ^ 2)", False),
        ("mean(log(A))", False),
        ("prob(A > 1)", False),
    ],
)
def test_only_amounts_have_the_unit(measure, is_amount):
    model = qopula.parse(f'{PAIR}report r = {measure}\nset unit = "EUR"')
    assert describe(model)["measures"]["r"]["unit"] == ("EUR" if is_amount else None)


@pytest.mark.parametrize(
    ("event", "point"),
    [
        ("total > 3", ("total", 3)),
        ("3 < A", ("A", 3)),
        ("A < 3", (None, None)),
        ("A >= 3", (None, None)),
        ("A > B", (None, None)),
        ("A > 1 and B > 1", (None, None)),
    ],
)
def test_only_the_chance_of_exceeding_a_number_lies_on_the_exceedance_curve(event, point):
    found = describe(qopula.parse(f"{PAIR}report r = prob({event})"))["measures"]["r"]
    assert (found["of"], found["threshold"]) == point


def test_a_file_is_named_with_its_rows_and_hash_also_within_a_module(tmp_path):
    (tmp_path / "c.csv").write_bytes(TABLE)
    marginal = 'data("c.csv", "paid", where = "line = Motor", empty = "skip")'
    (tmp_path / "m.risk").write_text(f"risk Motor ~ {marginal}")
    source = 'risk Life ~ submodel("m.risk")\nreport r = mean(total)'
    found = describe(qopula.parse(source, directory=tmp_path))
    (file,) = found["risks"]["Life"]["module"]["risks"]["Motor"]["data"]
    digest = hashlib.sha256(TABLE).hexdigest()
    assert (file["file"], file["rows_used"], file["sha256"]) == ("c.csv", 3, digest)
    assert sum(part["rows"] for part in file["rows_left_out"]) == 2
    for text in (shown(check_view(found)), shown(audit(found))):
        assert re.search(r"Life.Motor c.csv paid 3 1 row", text)
        assert "not matching `line = Motor`" in text
        assert f"c.csv: {digest}" in text
        assert "The figures of Life rest on 4,096 samples" in text


def test_a_short_list_of_values_is_stated_in_full():
    found = describe(qopula.parse("risk A ~ discrete([0, 7, 50])\nreport r = mean(A)"))
    assert "values = [0, 7, 50]" in shown(audit(found))


def test_check_shows_the_whole_matrix_by_name():
    risks = "".join(f"risk {name} ~ normal(0, 1)\n" for name in "ABC")
    matrix = "[[1, 0.2, -0.125], [0.2, 1, 0], [-0.125, 0, 1]]"
    found = describe(qopula.parse(f"{risks}copula gaussian(corr = {matrix})\nreport r = var(90%)"))
    assert found["correlations"]["labels"] == ["A", "B", "C"]
    rows = "correlation A B C A 1.000 0.200 -0.125 B 0.200 1.000 0.000 C -0.125 0.000 1.000"
    assert rows in shown(check_view(found))


def test_a_huge_matrix_is_summed_up():
    risks = "".join(f"risk R{k} ~ normal(0, 1)\n" for k in range(60))
    found = describe(qopula.parse(f"{risks}copula gaussian(rho = 0.3)\nreport r = var(90%)"))
    assert len(found["correlations"]["matrix"]) == 60
    assert "first 6 of 60 risks" in shown(check_view(found))


def test_a_numerical_failure_loses_one_figure_and_no_result(monkeypatch):
    model = qopula.parse(f"{PAIR}report r = var(90%)")
    monkeypatch.setattr(type(model.risks[0].marginal), "sd", property(lambda _: math.exp(1e9)))
    risk = describe(model)["risks"]["A"]
    assert math.isnan(risk["sd"])
    assert risk["quantiles"]["0.5"] == pytest.approx(1)
