"""Logical costs against other readers of the same text, and against real runs."""

import json
import math

import numpy as np
import pytest
from qiskit import qasm3

from qopula import parse, run
from qopula.costing import circuits
from qopula.costing.estimate import resources
from qopula.lower.amplitude import AmplitudeCircuit
from qopula.schedule.job import forecast, plan_job
from support.costed import NORMALS, ONE_NORMAL, UNTIMED, costed

SMALL = """
risk A ~ discrete(values = [0, 1, 2], probs = [0.6, 0.3, 0.1])
risk B ~ discrete(values = [0, 2], probs = [0.75, 0.25])
copula independent
report tail = prob(total > 2)
set tolerance = 10%
"""
CREDIT = """
risk First ~ discrete(values = [0, 1], probs = [0.85, 0.15])
risk Second ~ discrete(values = [0, 2], probs = [0.75, 0.25])
copula gaussian(rho = 0.07)
report average = mean(total)
report capital = var(95%)
report shortfall = tvar(95%)
"""
BOTH_STAGES = """
risk Motor ~ lognormal(mean = 100, cv = 0.3)
risk Property ~ gamma(mean = 60, cv = 0.5)
copula gaussian(rho = 0.4)
report capital = var(99%)
report shortfall = tvar(99%)
set method = reweight
set marginals = hermite
set lowering = table
set tolerance = 3%
"""


@pytest.fixture(scope="module")
def both_stages():
    return costed(BOTH_STAGES)


@pytest.mark.parametrize(
    "settings",
    [
        {"lowering": "table"},
        {"lowering": "arithmetic"},
        {"lowering": "table", "estimator": "canonical"},
        {"lowering": "arithmetic", "estimator": "canonical"},
    ],
    ids=lambda settings: "-".join(settings.values()),
)
@pytest.mark.slow
def test_the_deepest_circuit_has_qiskits_and_qdks_counts(settings):
    from qdk import openqasm, qsharp

    model = parse(SMALL, settings={**settings, "max_power": 3, "objective": "cx"})
    deepest = resources(model, **UNTIMED).deepest
    (step,) = forecast(plan_job(model))
    circuit, ours = AmplitudeCircuit(step.flag, "payoff"), deepest.cost
    assert deepest.power > 0
    if "estimator" in settings:
        program = circuit.phase_estimation(deepest.power.bit_length())
    else:
        program = circuit.amplified(deepest.power)

    names = [definition.name for definition in program.definitions]
    loaded = qasm3.loads(program.text).remove_final_measurements(inplace=False)
    expanded = loaded.decompose(names, reps=len(names))
    gates = expanded.count_ops()
    weights = {"cx": 1, "cz": 1, "swap": 3, "ccx": 6}
    assert ours.cx == sum(weight * gates.get(name, 0) for name, weight in weights.items())
    assert (ours.qubits, ours.ccx) == (expanded.num_qubits, gates.get("ccx", 0))
    assert expanded.depth() <= ours.depth <= 2 * expanded.depth()

    qsharp.init()
    openqasm.import_openqasm(program.text, name="Costed", program_type=openqasm.ProgramType.File)
    theirs = qsharp.logical_counts("qasm_import.Costed()")
    assert (ours.qubits, ours.ccx) == (theirs["numQubits"], theirs["cczCount"])
    assert ours.rotations == theirs["rotationCount"]
    synthesis = resources(model, **UNTIMED).synthesis.t_per_rotation * ours.rotations
    assert ours.t_count == 4 * ours.toffoli + theirs["tCount"] + synthesis


@pytest.mark.parametrize("text", [CREDIT, BOTH_STAGES], ids=["credit", "both stages"])
@pytest.mark.slow
def test_predicted_queries_are_near_those_of_real_runs(text):
    model = parse(text)
    predicted = resources(model, **UNTIMED).total.queries
    real = np.mean([run(model, seed=seed).queries for seed in range(3)])
    assert 1 / 1.5 < predicted / real < 1.5


@pytest.mark.parametrize("figure", ["cx", "ccx", "toffoli", "rotations", "t_count"])
def test_every_breakdown_adds_up_to_the_total(both_stages, figure):
    def summed(rows):
        return sum(getattr(row, figure) for row in rows)

    report = both_stages
    owners = [*report.marginals.values(), *report.reports.values()]
    whole = getattr(report.total, figure)
    assert whole > 0
    assert summed(report.stages.values()) == summed(owner.total for owner in owners) == whole
    assert summed(step.cost for owner in owners for step in owner.steps) == whole
    assert summed(report.blocks) == summed(report.kinds) == whole
    for own in report.reports.values():
        assert summed(own.blocks) == summed(own.kinds) == getattr(own.iterate, figure)


def test_the_first_stage_has_a_step_for_each_coefficient(both_stages):
    assert list(both_stages.marginals) == ["Motor", "Property"]
    for marginal in both_stages.marginals.values():
        assert len(marginal.steps) == marginal.order + 1
    assert {kind.name for kind in both_stages.kinds} >= {"prepare", "hermite", "payoff"}


def test_every_shot_pays_for_the_state():
    report = costed(SMALL, {"estimator": "sampling"}).reports["tail"]
    assert report.total.queries == 0
    assert report.total.cx == report.total.shots * report.state.cx > 0


def test_blocks_of_one_kind_are_grouped():
    report = costed(NORMALS + "report v = var(99%)", {"lowering": "arithmetic"}).reports["v"]
    blocks, kinds = ({row.name: row.cx for row in rows} for rows in (report.blocks, report.kinds))
    assert kinds["loss"] == blocks["loss_A"] + blocks["loss_B"]
    assert (report.method, report.lowering) == ("transport", "arithmetic")


def test_synthesis_errors_stay_within_their_budget(both_stages):
    synthesis = both_stages.synthesis
    assert both_stages.deepest.cost.rotations * synthesis.rotation_error <= 0.01 / 3 * (1 + 1e-9)
    assert 2 ** ((4.86 - synthesis.t_per_rotation) / 0.53) <= synthesis.rotation_error


def test_plain_sampling_budgets_synthesis_by_its_own_accuracy():
    report = costed(
        ONE_NORMAL + "report p = prob(A > 12)\nset estimator = sampling", {"objective": "cx"}
    )
    bias = report.deepest.cost.rotations * report.synthesis.rotation_error
    assert 0 < bias < 0.1 * report.reports["p"].steps[0].epsilon


def test_representatives_are_named_and_close_to_the_full_count(both_stages, monkeypatch):
    monkeypatch.setattr(circuits, "BUILT_CX", 0)
    quick = costed(BOTH_STAGES)
    steps = quick.reports["capital"].steps
    assert len({step.counted_as for step in steps}) == 1 < len(steps)
    assert "one of its kind" in quick.notes[0]
    assert "one of its kind" not in both_stages.notes[0]
    assert math.isclose(quick.total.cx, both_stages.total.cx, rel_tol=0.1)


def test_an_infinite_report_costs_nothing_and_is_flagged():
    heavy = "risk A ~ lomax(shape = 0.8, scale = 1)\nreport t = tvar(99%)\n"
    report = costed(heavy + "report v = var(90%)")
    assert report.reports["t"].status == "infinite"
    assert report.total == report.reports["v"].total
    assert "report `t`" in report.warnings[0]
    alone = costed(heavy, physical=True)
    assert (alone.total.queries, alone.deepest, alone.break_even) == (0, None, None)
    assert json.loads(json.dumps(alone.to_dict(), allow_nan=False))["format"] == 1


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"qubits": 2, "lowering": "table"}, "grid is too coarse"),
        ({"epsilon": 0.01}, "set epsilon"),
        ({"estimator": "canonical", "max_power": 3}, "max_power"),
    ],
)
def test_a_missed_tolerance_is_flagged_and_never_wins(settings, cause):
    report = costed(NORMALS + "report p = prob(total > 23)", settings, clock_rate=1e30)
    assert report.tolerance_missed
    assert any(cause in warning for warning in report.warnings)
    assert report.break_even.winner == "classical"
    assert "may miss the tolerance of `p`" in report.verdict
