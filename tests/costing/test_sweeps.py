"""Sweeps and comparisons."""

import json

import pytest

from qopula import InputError, parse
from qopula.costing.sweeps import compare, sweep
from support.costed import NORMALS, ONE_NORMAL, UNTIMED

TAIL = ONE_NORMAL + "let limit = 12\nreport p = prob(A > limit)"


def test_queries_grow_in_proportion_to_the_accuracy():
    table = sweep(parse(TAIL), "tolerance", ["2%", "0.2%"], **UNTIMED)
    loose, tight = table.rows()
    assert (loose["tolerance"], tight["tolerance"]) == ("2%", "0.2%")
    assert 6 < tight["queries"] / loose["queries"] < 16
    assert tight["classical_samples"] / loose["classical_samples"] == pytest.approx(100, rel=0.01)


def test_a_constant_is_swept_by_reading_the_model_again():
    table = sweep(
        parse(TAIL), "limit", [11, 13], reload=lambda s: parse(TAIL, settings=s), physical=False
    )
    near, far = table.rows()
    # A probability p takes plain samples in proportion to (1 - p) / p.
    assert far["classical_samples"] / near["classical_samples"] == pytest.approx(139.5, rel=0.05)
    assert len(table.variants[0].report.break_even.curve) == 1


def test_a_combination_that_cannot_be_compiled_is_a_row_with_its_reason():
    text = NORMALS.replace("gaussian(rho = 0.5)", "comonotonic") + "report p = prob(total > 23)"
    table = compare(parse(text), **UNTIMED)
    rows = table.rows()
    assert [row["plan"] for row in rows] == ["transport/arithmetic", "transport/table", None, None]
    assert all("density" in row["note"] and row["status"] == "not_compiled" for row in rows[2:])
    assert len({tuple(row) for row in rows}) == 1
    assert json.loads(json.dumps(table.to_dict(), allow_nan=False))["rows"] == rows


@pytest.mark.parametrize(
    ("key", "values", "options", "message"),
    [
        ("tolerence", ["1%"], {}, "no setting"),
        ("tolerance", ["1%", "soon"], {}, "soon"),
        ("tolerance", [], {}, "no values"),
        ("tolerance", ["1%"], {"hardware": ["abacus"]}, "no hardware profile"),
    ],
)
def test_a_mistake_in_the_request_is_an_error_and_not_a_row(key, values, options, message):
    with pytest.raises(InputError, match=message):
        sweep(parse(TAIL), key, values, **options)
