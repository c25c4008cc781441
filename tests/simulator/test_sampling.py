"""Sampled amplitudes, against laws known by convolution."""

import numpy as np
import pytest

from qopula_runtime.errors import InputError
from qopula_runtime.program import Call
from qopula_runtime.simulator import amplitude, enumeration, sampling
from qopula_runtime.simulator.sobol import Nets, invert
from support.embedded_programs import Sum, bell, multiplexed_ry, program


def power_law(qubits, decay):
    law = (1.0 + np.arange(1 << qubits)) ** -decay
    return law / law.sum()


def excess(model, threshold):
    totals = np.arange(len(model.law))
    return model.flagged(np.maximum(totals - threshold, 0) / len(totals))


def light_tail(level):
    model = Sum([bell(4)] * 10)
    return model.above(model.quantile(level))


def body():
    model = Sum([bell(4)] * 8)
    return model.flagged(0.5 + 0.5 * np.sin(np.arange(len(model.law)) / 30))


def nearly_certain():
    model = Sum([bell(4)] * 8)
    return model.flagged(1.0 * (np.arange(len(model.law)) <= model.quantile(0.9999)))


CASES = {
    "light tail": (lambda: light_tail(0.995), 0.01),
    "far light tail": (lambda: light_tail(1 - 1e-7), 0.03),
    "two heavy tails": (lambda: excess(Sum([power_law(9, 4)] * 2 + [bell(4)] * 4), 70), 0.01),
    "one of eight": (lambda: excess(Sum([power_law(7, 4)] * 8), 30), 0.02),
    "tail in the middle": (lambda: excess(Sum([np.roll(bell(5, 7), 16)[::-1]] * 6), 170), 0.01),
    "near a half": (body, 2e-4),
    "nearly certain": (nearly_certain, 0.02),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_the_error_covers_the_truth_and_meets_the_accuracy(case):
    build, relative = CASES[case]
    subject, truth = build()
    accuracy = relative * min(truth, 1 - truth)
    found = [amplitude(subject, accuracy, 0.1, seed) for seed in range(20)]
    assert not any(each.exact for each in found)
    assert all(0 < each.error <= accuracy for each in found)
    misses = np.array([abs(each.value - truth) / each.error for each in found])
    assert (misses > 1).sum() <= 2
    assert 0.1 < misses.max() < 2


def test_a_loose_accuracy_still_covers_a_heavy_tail():
    subject, truth = excess(Sum([power_law(8, 4)] * 6), 100)
    for seed in range(10):
        found = amplitude(subject, 1e-3, 0.1, seed)
        assert abs(found.value - truth) <= found.error


def test_a_long_circuit_is_sampled_and_agrees_with_its_enumeration(monkeypatch):
    subject, _ = excess(Sum([power_law(7, 3)] * 3), 40)
    exact = amplitude(subject)
    monkeypatch.setattr(enumeration, "MAX_WORK", 1e6)
    found = amplitude(subject, 0.01 * exact.value)
    assert exact.exact
    assert not found.exact
    assert abs(found.value - exact.value) <= found.error <= 0.01 * exact.value


@pytest.mark.parametrize("inverted", [False, True])
def test_an_unseen_branch_is_inside_the_error(monkeypatch, inverted):
    monkeypatch.setattr(sampling, "MAX_WORK", 2e9)
    ladder = [0, *range(40, 79)]
    calls = [Call("h", (qubit,)) for qubit in range(40)]
    calls += [Call("ccx", (ladder[i], i + 1, ladder[i + 1])) for i in range(39)]
    found = amplitude(program(79, calls + [Call("x", (78,))] * inverted, [78]), accuracy=1e-13)
    assert found.value == inverted
    assert 2.0**-40 < found.error < 1e-3


@pytest.mark.parametrize("seed", range(3))
def test_a_rare_branch_with_a_far_higher_flag_is_inside_the_error(monkeypatch, seed):
    """The flag has a chance of 1e-8 or 2e-8, but of 1 on one pattern of 26 bits."""
    monkeypatch.setattr(sampling, "MAX_WORK", 2e9)
    ladder = [0, *range(27, 52)]
    calls = [Call("h", (qubit,)) for qubit in range(27)]
    calls += [Call("x", (qubit,)) for qubit in range(0, 26, 2)]
    calls += [Call("ccx", (ladder[i], i + 1, ladder[i + 1])) for i in range(25)]
    calls += multiplexed_ry(2 * np.arcsin(np.sqrt([1e-8, 2e-8, 1, 1])), [26, 51], 52)
    found = amplitude(program(53, calls, [52]), accuracy=1e-10, seed=seed)
    assert not found.exact
    assert abs(found.value - (1.5e-8 + 2.0**-26)) <= found.error < 1e-5


def test_a_sample_ends_once_it_is_clear_of_a_test_s_boundary():
    subject, truth = light_tail(0.9)
    clear = amplitude(subject, 1e-6, boundary=(1.1 * truth, 1.2 * truth))
    assert abs(clear.value - truth) <= clear.error
    assert 1e-5 < clear.error < 0.05 * truth
    near = amplitude(subject, 3e-4, boundary=(0.999 * truth, 1.2 * truth))
    assert abs(near.value - truth) <= near.error <= 3e-4


def test_draws_are_stratified():
    rng = np.random.default_rng(0)
    law = np.append(rng.dirichlet(np.ones(300)), [1e-30, 1e-12])
    nets = Nets(3, copies=2, levels=21, rng=rng)
    halves = [invert(law, *nets.points(2, start, 1 << 13))[1] for start in (0, 1 << 13)]
    counts = np.bincount(np.ravel(halves), minlength=len(law))
    assert np.abs(np.cumsum(counts - law * (1 << 14))).max() <= 1


@pytest.mark.parametrize(
    ("accuracy", "failure"), [(0, 0.1), (float("nan"), 0.1), (0.1, 0), (0.1, 1)]
)
def test_a_meaningless_target_is_refused(accuracy, failure):
    with pytest.raises(InputError, match="accuracy must be positive"):
        amplitude(program(1, [], [0]), accuracy, failure)


def test_too_many_rotated_registers_are_refused(monkeypatch):
    monkeypatch.setattr(sampling, "MAX_GROUPS", 9)
    with pytest.raises(InputError, match="prepares 10 registers"):
        amplitude(light_tail(0.9)[0])
