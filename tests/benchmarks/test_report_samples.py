"""A sample of the hard and of the rare reports, run against their true values."""

import pytest
from benchmarks.hard_cases import HardCase, hard_case
from benchmarks.rare_cases import rare_case

from benchmarks import scoring

SAMPLE = 24
MISSES = 3
"""Of 24 intervals that each hold with a chance of 95%, more than this miss once in 33 samples."""


@pytest.mark.slow
@pytest.mark.parametrize("cases", [hard_case, rare_case], ids=["hard", "rare"])
def test_no_report_misleads_and_nearly_all_intervals_hold(cases):
    outcomes = list(scoring.outcomes(cases, range(SAMPLE)))
    assert not [each.note for each in outcomes if each.misleads]
    missed = [each.note for each in outcomes if not each.holds]
    assert len(missed) <= MISSES, missed


def test_the_circuit_makes_room_where_stage_1_took_more_than_its_share():
    """A user's circuit with a rough law, under a copula. Stage 1 takes 64% of the error."""
    outcome = scoring.outcome(rare_case, 298)
    assert (outcome.ok, outcome.holds) == (True, True), outcome.note


def test_the_summary_counts_every_interval_and_every_misleading_report():
    uniform = "risk A ~ uniform(0, 100)\nreport r = mean(A)"
    cases = [
        HardCase("right", uniform, 50, 0.5),
        HardCase("wrong", uniform, 55, 0.55),
        HardCase("flagged", f"{uniform}\nset epsilon = 5", 50, 0.5),
        HardCase("refused", "risk A ~ nothing(1)", 50, 0.5),
    ]
    table = scoring.summary(list(scoring.outcomes(cases.__getitem__, range(len(cases)))))
    counts = {row.split(" | ")[0][2:]: row.split(" | ")[1:5] for row in table.splitlines()[2:]}
    assert {kind: "".join(own) for kind, own in counts.items()} == {
        "right": "1110",
        "wrong": "1011",
        "flagged": "1100",
        "refused": "1000",
        "all": "4221",
    }
