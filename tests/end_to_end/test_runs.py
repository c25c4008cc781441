"""`qopula.run` on each simulator and with each estimator, against the normal formulas."""

import math
from dataclasses import astuple, replace

import pytest
from scipy.stats import multivariate_normal, norm

import qopula
from qopula.driver.stages import run_job
from qopula.schedule.job import plan_job
from qopula_runtime.backends.simulators.embedded import Embedded
from qopula_runtime.jobs import Amplified
from qopula_runtime.session import Session
from support.models import PAIR, PAPER, example, model_of

TOTAL = norm(30, math.sqrt(7))


def holds(report, truth):
    low, high = report.interval
    return low <= truth <= high


@pytest.mark.parametrize("backend", ["aer", "braket", "qdk", "cirq", "ddsim", "pennylane"])
def test_the_benchmark_on_each_simulator(backend):
    result = qopula.run(example("two_normals", epsilon=0.01), backend, seed=1)
    report = result.reports["tail"]
    assert (result.backend, result.simulation) == (backend, None)
    assert report.queries > 0
    assert report.error.estimation <= 0.01
    assert holds(report, norm.sf(2.93 / math.sqrt(3)))


@pytest.mark.parametrize("backend", ["aer", "braket"])
@pytest.mark.slow
def test_both_stages_on_a_vendors_simulator(backend):
    model = model_of(f"{PAPER}report r = prob(total > 31)", tolerance="30%")
    result = qopula.run(model, backend, seed=1)
    assert [marginal.queries > 0 for marginal in result.marginals.values()] == [True, True]
    assert result.reports["r"].status == "ok"
    assert holds(result.reports["r"], TOTAL.sf(31))


def test_a_noisy_device_holds_the_noiseless_value():
    model = example("small_device", confidence="99.9%")
    report = qopula.run(model, "ibm:fake_torino", seed=1).reports["both"]
    truth = multivariate_normal(cov=[[1, 0.4], [0.4, 1]]).cdf(norm.ppf([0.3, 0.4]))
    assert holds(report, truth)


@pytest.mark.parametrize("estimator", ["adaptive", "canonical", "likelihood", "sampling"])
def test_each_estimator_through_both_stages(estimator):
    text = f"{PAPER}report v = var(95%)\nreport t = tvar(95%)"
    result = qopula.run(model_of(text, estimator=estimator, tolerance="2%"), seed=1)
    shortfall = 30 + math.sqrt(7) * norm.pdf(norm.ppf(0.95)) / 0.05
    for report, truth in zip(result.reports.values(), (TOTAL.ppf(0.95), shortfall), strict=True):
        assert report.status == "ok"
        assert holds(report, truth)
    assert (result.queries == 0) == (estimator == "sampling")


def test_phase_estimation_runs_as_a_circuit():
    model = example("two_normals", epsilon=0.02, estimator="canonical", qubits=3)
    report = qopula.run(model, "aer", seed=1).reports["tail"]
    assert report.value == pytest.approx(qopula.run(model, seed=2).reports["tail"].value, abs=0.04)
    assert holds(report, norm.sf(2.93 / math.sqrt(3)))


class Inverting(Embedded):
    """Swaps 0 and 1 in the counts of the circuits whose flag's gate starts with `gate`."""

    def __init__(self, gate):
        super().__init__()
        self.gate = gate

    def run(self, request, seed):
        result = super().run(request, seed)
        assert isinstance(request.circuit, Amplified)
        if not request.circuit.problem.name.startswith(self.gate):
            return result
        return replace(result, counts={str(1 - int(k)): n for k, n in result.counts.items()})


@pytest.mark.parametrize(
    ("measure", "tilt"),
    [("prob(total > 33)", "off"), pytest.param("tvar(95%)", "auto", marks=pytest.mark.slow)],
)
@pytest.mark.parametrize("gate", ["hermite_0", "payoff"])
def test_false_counts_change_the_answer_and_its_status(gate, measure, tilt):
    text = PAPER.replace("normal(mean = 20, sd = 2)", "gamma(mean = 20, cv = 0.3)")
    # This probability's tilted amplitude is near 1/2, where swapped counts are hardly false.
    job = plan_job(model_of(f"{text}report r = {measure}", tolerance="2%", tilt=tilt))
    honest, misled = (
        run_job(job, Session(backend, seed=1)).reports["r"]
        for backend in ("embedded", Inverting(gate))
    )
    assert honest.status == "ok"
    assert misled.value != honest.value
    assert misled.status != "ok"


@pytest.mark.parametrize(
    ("text", "measure", "truth"),
    [(PAIR, "prob(total > 34)", TOTAL.sf(34)), (PAIR, "var(99%)", TOTAL.ppf(0.99))],
    ids=["probability", "var"],
)
def test_the_interval_holds_the_truth_over_200_seeds(text, measure, truth):
    job = plan_job(model_of(f"{text}report r = {measure}", tolerance="3%"))
    reports = [run_job(job, Session("embedded", seed=seed)).reports["r"] for seed in range(200)]
    assert sum(holds(report, truth) for report in reports) >= 0.92 * 200
    assert len({report.queries for report in reports}) > 1


UNEVEN = "risk A ~ discrete([0, 1.3, 2.9, 7.7], [0.4, 0.3, 0.2, 0.1])\n"


@pytest.mark.parametrize(
    ("source", "text", "lowering", "truth"),
    [
        ("grid", PAIR + "report r = prob(total > 34)", "table", TOTAL.sf(34)),
        ("grid", PAIR + "report r = prob(total > 34)", "arithmetic", TOTAL.sf(34)),
        ("rounding", UNEVEN + "report r = mean(A)", "arithmetic", 0.39 + 0.58 + 0.77),
    ],
    ids=["a table's grid", "the grid of arithmetic", "rounding"],
)
def test_the_interval_holds_the_truth_where_the_circuits_own_error_is_the_largest(
    source, text, lowering, truth
):
    """Coarse circuits are measured very finely, so shots no longer hide what the circuits miss.

    Each tolerance gives another plan, since any one may happen to have next to no error.
    """
    settings = {"epsilon": 1e-5, "lowering": lowering, "objective": "cx"}
    reports = [
        qopula.run(model_of(text, tolerance=f"{percent}%", **settings), seed=percent).reports["r"]
        for percent in (3, 5, 8, 12)
    ]
    assert sum(not holds(report, truth) for report in reports) <= 1
    needed = [
        abs(report.value - truth) > sum(astuple(report.error)) - getattr(report.error, source)
        for report in reports
    ]
    assert sum(needed) > 1, "the intervals would hold without this source of error"


def test_the_seed_decides_the_output():
    text = f"{PAPER}report r = tvar(95%)"
    first, again, other = (
        qopula.run(model_of(text, tolerance="3%"), seed=seed).to_dict() for seed in (5, 5, 6)
    )
    assert first == again
    assert first["reports"] != other["reports"]
