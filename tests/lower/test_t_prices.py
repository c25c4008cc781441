"""The cost model prices an iterate as the `clifford_t` text has it, on planned circuits."""

import re

import numpy as np
import pytest
from benchmarks.ordinary_models import MODELS

import qopula
from qopula.datapath.cost import CostModel

QUICK = ("foreign_claims", "reserve_risk")
IN_LOGIC = 0.15
"""The model's formulas for look-ups and sums are fitted, and may be off by this share."""
IN_ROTATIONS = 0.25
"""The model prices a rotation at 50 T gates. It takes 40 at an error of 6e-5, and 58 at 1e-6."""


def t_gates(circuit):
    """Those of the logic, four for each `ccx`, and those of the rotations."""
    gates = re.findall(r"^\s*(t|tdg|ccx) ", circuit.text, re.MULTILINE)
    return np.array([4 * gates.count("ccx"), len(gates) - gates.count("ccx")])


@pytest.mark.parametrize(
    "path",
    [pytest.param(p, id=p.stem, marks=[pytest.mark.slow] * (p.stem not in QUICK)) for p in MODELS],
)
def test_an_iterates_price_is_close_to_the_t_gates_in_its_text(path):
    model = qopula.with_settings(qopula.load(path), {"objective": "t"})
    bare, once = (qopula.compile(model, target="clifford_t", power=k).circuits for k in (0, 1))
    assert bare
    for state, amplified in zip(bare, once, strict=True):
        price = CostModel("t").iterate(amplified._circuit.flag)
        logic, rotations = t_gates(amplified) - t_gates(state)
        assert abs(price - logic - rotations) <= IN_LOGIC * logic + IN_ROTATIONS * rotations
