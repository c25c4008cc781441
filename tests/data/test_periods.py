"""`weights`, `by`, `periods` and `take`, the pairing of risks, and their origin."""

import datetime
import hashlib

import numpy as np
import pytest

from qopula.data.access import FileError
from qopula.data.observed import Observed, paired
from qopula.data.roles import role
from qopula.language.reading import ModelError, parse

EVENTS = """Year,Peril,Chance,Loss,Net
4,Wind,0.1,10,8
4,wind ,0.1,30,20
4.0,Flood,0.1,7,7
2,Flood,0.3,5,4
7,Wind,0.2,-4,
"""


@pytest.fixture
def model(tmp_path):
    def run(table=EVENTS, **risks):
        (tmp_path / "t.csv").write_text(table)
        lines = [f'risk {name} ~ data("t.csv", {given})' for name, given in risks.items()]
        lines += ["copula independent"] * (len(risks) > 1) + ["report r = mean(total)"]
        return parse("\n".join(lines), directory=tmp_path)

    return run


def pairs(model):
    return paired({risk.name: risk.marginal for risk in model.risks})


@pytest.mark.parametrize(
    ("arguments", "law"),
    [
        ('weights = "Chance"', {-4: 2 / 8, 5: 3 / 8, 7: 1 / 8, 10: 1 / 8, 30: 1 / 8}),
        ('by = "Year", periods = 10', {-4: 0.1, 0: 0.7, 5: 0.1, 47: 0.1}),
        ('by = 1, periods = 10, take = "max"', {-4: 0.1, 0: 0.7, 5: 0.1, 30: 0.1}),
        ('by = "Year", periods = 3', {-4: 1 / 3, 5: 1 / 3, 47: 1 / 3}),
        ('by = "Peril"', {12: 0.5, 36: 0.5}),
        ('by = "Year", periods = 10, where = "peril = Wind"', {-4: 0.1, 0: 0.8, 40: 0.1}),
        ('by = "Year", periods = 10, weights = "Chance"', {-4: 0.2, 0: 0.4, 5: 0.3, 47: 0.1}),
    ],
)
def test_law(arguments, law, model):
    found = model(A=f'"Loss", {arguments}')
    marginal = found.risks[0].marginal
    assert dict(zip(marginal.values, marginal.probs, strict=True)) == pytest.approx(law)
    assert found.warnings == ()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ('by = "Year", periods = 2', "has 3 periods, but `periods` is 2"),
        ("periods = 10", "`periods` needs `by`"),
        ('take = "max"', "`take` needs `by`"),
        ('by = "Year", take = "mean"', "`sum` or `max`"),
        ('by = "Year", periods = 2.5', "whole"),
        ('by = "Yaer"', "did you mean `Year`"),
        ('by = "Net"', "no value on line 6"),
        ('weights = "Loss"', "cannot be negative, but `Loss` is -4 on line 6"),
        ('by = "Peril", weights = "Chance"', "same weight, but `Chance` is 0.3 on line 5"),
        ('by = "Year", periods = 9, weights = "Year"', "6 periods with no row have no weight"),
        ('where = "peril = Hail"', "keeps no rows"),
    ],
)
def test_mistake(arguments, message, model):
    with pytest.raises(ModelError, match=message) as caught:
        model(A=f'"Loss", {arguments}')
    assert caught.value.diagnostics[0].help


@pytest.mark.parametrize(
    ("arguments", "warning"),
    [('by = "Year"', "give `periods`"), ('by = "Year", periods = 4', "more than the 4")],
)
def test_numbered_periods_are_held_against_periods(arguments, warning, model):
    (found,) = model(A=f'"Loss", {arguments}').warnings
    assert warning in found


def test_labels_that_differ_by_a_slip_are_named(model):
    (warning,) = model(EVENTS.replace("wind ", "Wind."), A='"Loss", by = "Peril"').warnings
    assert "`Wind` and `Wind.`" in warning


def test_risks_that_share_a_listing_are_told_of_where(model):
    (warning,) = model(A='"Loss"', B='"Loss"').warnings
    assert "`Peril` tells them apart, give each a `where`" in warning


def test_periods_pair_up_under_different_filters(model):
    given = '"Loss", by = "Year", periods = 6, where = "peril = {}"'
    found = pairs(model(A=given.format("Wind"), B=given.format("Flood")))
    assert sorted(found.values.tolist()) == [[-4, 0], *[[0, 0]] * 3, [0, 5], [40, 7]]
    assert found.complete


def test_rows_pair_up_with_their_weights(model):
    given = 'weights = "Chance", where = "peril = Wind", empty = "skip"'
    found = pairs(model(A=f'"Loss", {given}', B=f'"Net", {given}'))
    assert found.values.tolist() == [[10, 8], [30, 20]]
    assert (found.weights.tolist(), found.complete) == ([0.5, 0.5], False)
    assert (found.origin.rows, found.origin.left_out[0].rows) == (2, 3)


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ('where = "peril = Wind"', 'where = "peril = Flood"', "name their period with `by`"),
        ('by = "Year", periods = 9', 'by = "Year", periods = 8', "differ in `periods`"),
        ('weights = "Chance"', 'empty = "skip"', "differ in `weights`"),
        (*(f'by = "Year", periods = 2, where = "peril = {p}"' for p in ("Wind", "Flood")), "in 3"),
    ],
)
def test_rows_that_do_not_pair_up(first, second, message, model):
    with pytest.raises(FileError, match=message):
        pairs(model(A=f'"Loss", {first}', B=f'"Loss", {second}'))


def test_rows_of_which_each_risk_lacks_one_are_incomplete():
    risks = {
        name: Observed([1, 2, 3], table=0, keys=np.array(keys))
        for name, keys in {"A": [1, 2, 3], "B": [2, 3, 4]}.items()
    }
    found = paired(risks)
    assert (found.values.tolist(), found.complete) == ([[2, 1], [3, 2]], False)


def test_origin(model):
    origin = model(A='"Net", where = "peril = Wind", empty = "skip"').risks[0].marginal.origin
    assert origin.describe() == (
        "`t.csv`, column `Net`, 2 rows used; "
        "left out: 2 rows not matching `peril = Wind`, 1 row with no value"
    )
    assert origin.to_dict()["sha256"] == hashlib.sha256(EVENTS.encode()).hexdigest()


@pytest.mark.parametrize(
    ("heading", "values", "expected"),
    [
        ("Year", [1, 2, 2], "years"),
        ("Accident_Year", [2020.0, np.nan], "years"),
        ("Vuosi", [2019, 2020, 2021], "years"),
        ("When", [202411, 202412, 202501], "dates"),
        ("When", [datetime.date(2025, 1, 31)], "dates"),
        ("Month", [1, 2, 3], "periods"),
        ("PolicyID", [907, 15], "identifiers"),
        ("Unnamed: 0", [0, 1], "identifiers"),
        ("Scenario", [1, 2, 3], "identifiers"),
        ("Probability", [0.9, 0.1], "probabilities"),
        ("Line", ["Motor"], "text"),
        ("Motor", [1, 2, 3], None),
        ("Motor", [1950, 2100, 2020], None),
        ("Loss per year", [2019, 2020, 2021], None),
        ("Last year", [120, 80], None),
        ("Claim", [120, 80], None),
        ("Paid to date", [120, 80], None),
        ("Year", [1.5, 2.5], None),
    ],
)
def test_role(heading, values, expected):
    assert role(heading, values) == expected
