"""The choice between routes, where none is as fine as the planner would like."""

from pathlib import Path

import pytest

import qopula

TEN_RISKS = Path(__file__).parents[2] / "examples" / "ten_risks.risk"


@pytest.mark.slow
def test_a_huge_table_does_not_win_by_being_slightly_finer():
    def t_gates(**settings):
        model = qopula.load(TEN_RISKS, settings=settings)
        return qopula.resources(model, physical=False).total.t_count

    # The table of 18 qubits that also fits takes a thousand times the gates.
    assert t_gates(max_qubits=150) < 10 * t_gates()
