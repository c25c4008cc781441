"""Physical costs against QDK's estimator called directly, and the hardware options."""

import sys

import pytest

from qopula import InputError
from qopula.costing.hardware import PROFILES, select
from support.costed import ONE_NORMAL, costed

TAIL = ONE_NORMAL + "report p = prob(A > 12)\nset lowering = arithmetic\nset objective = t"


def machines(hardware="superconducting", settings=None, **options):
    return costed(TAIL, settings, physical=True, hardware=[hardware], **options)


@pytest.fixture(scope="module")
def report():
    return machines()


def test_the_fastest_shot_is_qdks_own_for_the_same_counts(report):
    from qdk import qre
    from qdk.estimator import LogicalCounts
    from qdk.qre import models
    from qdk.qre.application import QSharpApplication

    shot = report.deepest.cost
    assert report.synthesis.in_text
    counts = {
        "numQubits": shot.qubits,
        "cczCount": shot.toffoli,
        "tCount": shot.t_count - 4 * shot.toffoli,
        "measurementCount": shot.ccx - shot.toffoli + 1,
    }
    theirs = qre.estimate(
        QSharpApplication(LogicalCounts(counts)),
        models.GateBased(error_rate=1e-3, gate_time=50, measurement_time=100),
        models.SurfaceCode.q() * models.RoundBasedFactory.q(use_cache=False),
        qre.PSSPC.q() * qre.LatticeSurgery.q(),
        max_error=0.01,
    )
    fastest = min(theirs, key=lambda entry: entry.runtime)
    ours = report.physical["superconducting"].frontier[-1]
    assert ours.shot_seconds == pytest.approx(fastest.runtime * 1e-9)
    assert ours.physical_qubits == pytest.approx(fastest.qubits, rel=0.1)
    assert ours.seconds / ours.shot_seconds == pytest.approx(
        report.total.t_count / shot.t_count, rel=0.02
    )


def test_the_frontier_trades_qubits_for_time_within_the_error(report):
    frontier = report.physical["superconducting"].frontier
    assert len(frontier) > 1
    assert [m.physical_qubits for m in frontier] == sorted({m.physical_qubits for m in frontier})
    assert [m.seconds for m in frontier] == sorted({m.seconds for m in frontier}, reverse=True)
    assert all(m.error <= 0.01 for m in frontier)
    assert report.break_even.quantum_seconds == pytest.approx(frontier[-1].seconds)


def test_slower_gates_take_longer_in_proportion_even_past_qdks_clock():
    settings = {"epsilon": 1e-7}
    fast = machines(settings=settings).physical["superconducting"].frontier
    slow = machines(settings=settings, overrides={"gate_time": "0.5s", "measurement_time": "1s"})
    for before, after in zip(fast, slow.physical["superconducting"].frontier, strict=True):
        assert after.physical_qubits == before.physical_qubits
        assert after.seconds == pytest.approx(1e7 * before.seconds)
    assert slow.physical["superconducting"].frontier[0].shot_seconds > 2**64 * 1e-9


def test_hardware_too_noisy_for_any_code_gives_a_reason_and_prints_nothing(capsys):
    cost = machines(overrides={"error_rate": "0.95%"}).physical["superconducting"]
    assert not cost.frontier
    assert "lower `error_rate`" in cost.note
    assert capsys.readouterr().out == ""


def test_majorana_qubits_are_costed():
    assert machines("majorana").physical["majorana"].frontier[0].code_distance >= 3


def test_without_qdk_the_rest_is_given(monkeypatch):
    monkeypatch.setitem(sys.modules, "qdk.qre", None)
    report = machines()
    assert not report.physical
    assert 'pip install ".[qdk]"' in report.physical_note
    assert report.break_even.clock_source.startswith("assumed")


def test_an_override_for_one_profile_beats_one_for_all():
    chosen = select(None, {"trapped-ion.gate_time": "10us", "gate_time": 20, "error_rate": 5e-4})
    assert {name: profile.gate_time for name, profile in chosen.items()} == {
        "superconducting": 20,
        "superconducting_low_error": 20,
        "trapped_ion": 10_000,
    }
    assert select(None, {}) == PROFILES


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hardware": ["superconductng"]}, "did you mean `superconducting`"),
        ({"overrides": {"gate_tim": 5}}, "did you mean `gate_time`"),
        ({"overrides": {"gate_time": "soon"}}, "such as `50ns`"),
        ({"overrides": {"gate_time": 5e-8}}, "nanoseconds"),
        ({"overrides": {"error_rate": "2%"}}, "below 0.01"),
        ({"hardware": ["majorana"], "overrides": {"error_rate": 1e-3}}, "only at"),
        ({"hardware": ["majorana"], "overrides": {"gate_time": 5}}, "no gates"),
        ({"max_error": 1}, "below 0.5"),
        ({"clock_rate": float("nan")}, "above 0"),
        ({"smoothness": 0.5}, "at least 1"),
        ({"gamma": 2}, "give `smoothness`"),
    ],
)
def test_bad_options_name_the_fix(options, message):
    with pytest.raises(InputError, match=message):
        costed(TAIL, **options)
