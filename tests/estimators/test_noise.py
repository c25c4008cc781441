"""The likelihood estimator on noisy counts: it holds the noiseless value or says that it cannot."""

import math

import pytest

from qopula_runtime.backends.depth import NOISY_MAX_POWER
from qopula_runtime.estimators.base import Goal
from qopula_runtime.estimators.registry import estimate
from qopula_runtime.jobs import Result
from support.mock_sampler import runs

GOAL = Goal(1e-3, noisy=True)


def device(rate, floor=0.5):
    """Decay towards a floor, then read-out that errs by 1% on 0 and by 4% on 1."""

    def distort(chance, power):
        survival = math.exp(-rate * (2 * power + 1))
        return 0.01 + 0.95 * (survival * chance + (1 - survival) * floor)

    return distort


@pytest.mark.parametrize("amplitude", [0.03, 0.2, 0.9])
@pytest.mark.parametrize(("rate", "floor"), [(0.0, 0.5), (0.05, 0.5), (0.15, 0.4)])
def test_decay_and_read_out_error_are_corrected(amplitude, rate, floor):
    for e in runs("likelihood", amplitude, GOAL, 2, distort=device(rate, floor)):
        assert e.trouble is None
        assert e.low <= amplitude <= e.high < e.low + 0.035
        assert e.effort.deepest == NOISY_MAX_POWER


def test_a_quiet_device_gains_from_a_higher_cap():
    goal = Goal(1e-4, noisy=True, max_power=200)
    (e,) = runs("likelihood", 0.2, goal, 1, distort=device(0.002))
    assert e.effort.deepest == 200
    assert e.low <= 0.2 <= e.high < e.low + 3e-4


@pytest.mark.parametrize("floor", [0.5, 0.47, 0.35])
@pytest.mark.parametrize("max_power", [None, 0, 2])
def test_decohered_counts_give_no_confident_value(floor, max_power):
    goal = Goal(1e-3, noisy=True, max_power=max_power)
    for e in runs("likelihood", 0.1, goal, 2, distort=lambda *_: floor):
        assert e.trouble
        assert (e.low, e.high) == (0, 1)


def test_counts_that_revive_with_depth_are_trouble():
    (e,) = runs("likelihood", 0.1, GOAL, 1, distort=lambda p, power: p if power > 4 else 0.5)
    assert "do not follow" in e.trouble


@pytest.mark.slow
def test_interval_holds_the_noiseless_value_on_a_fake_device():
    from qiskit import QuantumCircuit, transpile
    from qiskit_aer import AerSimulator
    from qiskit_ibm_runtime.fake_provider import FakeTorino

    prepare = QuantumCircuit(3)
    prepare.h([0, 1])
    prepare.cry(0.5, 0, 2)
    prepare.cry(0.9, 1, 2)
    amplitude = sum(math.sin(angle / 2) ** 2 for angle in (0, 0.5, 0.9, 1.4)) / 4
    iterate = QuantumCircuit(3)
    iterate.z(2)
    iterate.compose(prepare.inverse(), inplace=True)
    iterate.x(range(3))
    iterate.ccz(0, 1, 2)
    iterate.x(range(3))
    iterate.compose(prepare, inplace=True)
    torino = FakeTorino()
    simulator = AerSimulator.from_backend(torino, method="density_matrix", max_parallel_threads=1)

    def amplified(power):
        circuit = QuantumCircuit(3, 1).compose(prepare)
        for _ in range(power):
            circuit.compose(iterate, inplace=True)
        circuit.measure(2, 0)
        return circuit

    def sampler(requests):
        circuits = [amplified(request.circuit.power) for request in requests]
        circuits = transpile(circuits, torino, optimization_level=1, seed_transpiler=1)
        job = simulator.run(circuits, shots=requests[0].shots, seed_simulator=1)
        return [Result(counts) for counts in job.result().get_counts()]

    e = estimate("likelihood", None, GOAL, sampler)
    assert e.trouble is None
    assert e.low <= amplitude <= e.high < e.low + 0.02
