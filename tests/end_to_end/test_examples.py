import math

import numpy as np
import pytest

import qopula
from support.models import EXAMPLES

SCRS = np.array([400, 60, 150, 80, 250])
CROSS_TERMS = 0.25 * (400 * 540 + 60 * 230 + 150 * 80) + 0.5 * 60 * 250
BSCR = math.sqrt(SCRS @ SCRS + 2 * CROSS_TERMS)

CLOSED_FORMS = {
    "motor_property": {"average": 160},
    "credit": {"expected_loss": 0.45 * (24 + 24 + 10 + 10)},
    "solvency2": {"scr": BSCR, "benefit": SCRS.sum() - BSCR},
    "reinsurance": {
        "exhaustion": 6**-3.5,
        "lower_layer": 32 * ((130 / 80) ** -2.5 - (230 / 80) ** -2.5),
    },
    "two_normals": {"tail": math.erfc(2.93 / math.sqrt(6)) / 2},
}


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(path.stem, marks=[pytest.mark.slow] * (path.stem in ("bank", "group")))
        for path in sorted(EXAMPLES.glob("*.risk"))
    ],
)
def test_an_example_meets_its_tolerance(name):
    result = qopula.run(qopula.load(EXAMPLES / f"{name}.risk"), seed=1)
    assert {report.status for report in result.reports.values()} == {"ok"}
    assert not result.warnings
    for key, wanted in CLOSED_FORMS.get(name, {}).items():
        report = result.reports[key]
        assert abs(report.value - wanted) <= report.allowed
