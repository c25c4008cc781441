"""The backend's shots, against closed forms and the circuits that they stand for."""

import math
import pickle
from dataclasses import dataclass, field

import numpy as np
import pytest
from scipy.stats import binomtest, chisquare

from qopula.datapath.nodes import Multiplexer, Source
from qopula.lower.amplitude import AmplitudeCircuit
from qopula_runtime.backends.simulators.embedded import Embedded
from qopula_runtime.errors import InputError
from qopula_runtime.jobs import Amplified, PhaseEstimation, Request
from qopula_runtime.program import Call, Program
from qopula_runtime.simulator import amplitude, probabilities
from support.embedded_programs import Sum, bell, program, qiskit_law

SHOTS = 200_000


@dataclass
class Problem:
    subject: Program
    emitted: list = field(default_factory=list)

    def amplified(self, power):
        self.emitted.append(power)
        return self.subject


def coin(chance):
    return Problem(program(1, [Call("ry", (0,), 2 * math.asin(chance**0.5))], [0]))


@pytest.fixture(scope="module")
def circuit():
    source = Source("loss", 7, bell(3, reach=2))
    return AmplitudeCircuit(Multiplexer((source,), np.linspace(0, 0.6, 8) ** 2), "turn")


@pytest.mark.parametrize("power", range(4))
def test_amplified_shots_follow_the_real_circuit(circuit, power):
    chance = qiskit_law(circuit.amplified(power))[1]
    assert amplitude(circuit.amplified(power)).value == pytest.approx(chance, abs=1e-12)
    result = Embedded().run(Request(Amplified(circuit, power), SHOTS), seed=power)
    assert (result.simulation, result.simulation_error) == ("exact", 0)
    assert binomtest(result.counts["1"], SHOTS, chance).pvalue > 1e-3


def test_phase_shots_follow_the_real_circuit(circuit):
    law = qiskit_law(circuit.phase_estimation(4))
    whole = probabilities(circuit.phase_estimation(4))
    assert [whole[y] for y in range(16)] == pytest.approx(law, abs=1e-12)
    counts = Embedded().run(Request(PhaseEstimation(circuit, 4), SHOTS), seed=1).counts
    assert chisquare([counts[f"{y:04b}"] for y in range(16)], SHOTS * law).pvalue > 1e-3


def test_phase_estimation_with_many_bits():
    counts = Embedded().run(Request(PhaseEstimation(coin(0.3), 45), 101), seed=2).counts
    values = [math.sin(math.pi * int(y, 2) / 2**45) ** 2 for y in counts]
    assert np.median(np.repeat(values, list(counts.values()))) == pytest.approx(0.3, abs=1e-12)


@pytest.mark.parametrize(("chance", "flag", "phase"), [(0, "0", "000"), (1, "1", "100")])
def test_certain_flags(chance, flag, phase):
    assert Embedded().run(Request(Amplified(coin(chance), 999), 50), 0).counts == {flag: 50}
    assert Embedded().run(Request(PhaseEstimation(coin(chance), 3), 50), 0).counts == {phase: 50}


def test_a_sampled_problem_is_simulated_once_and_says_so():
    subject, truth = Sum([bell(4)] * 8).above(66)
    problem, backend = Problem(subject), pickle.loads(pickle.dumps(Embedded(seed=4)))
    results = [backend.run(Request(Amplified(problem, m), 10**12), seed=m) for m in range(3)]
    assert problem.emitted == [0]
    assert {result.simulation for result in results} == {"sampled"}
    assert abs(results[0].counts["1"] / 10**12 - truth) <= results[0].simulation_error <= 1e-3


def test_text_is_run_whole_with_bit_zero_rightmost():
    text = """OPENQASM 3.0; include "stdgates.inc"; qubit[3] q; bit[3] c;
    x q[0]; h q[1]; s q[1]; s q[1]; h q[1]; h q[2]; c = measure q;"""
    result = Embedded().run(Request(text, 1000), seed=5)
    assert result == Embedded().run(Request(text, 1000), seed=5)
    assert (set(result.counts), result.simulation) == ({"011", "111"}, None)


def test_a_circuit_must_measure_what_is_asked():
    with pytest.raises(InputError, match="measures nothing"):
        Embedded().run(Request(program(1, [], []), 1), 0)
    with pytest.raises(InputError, match="flag alone"):
        amplitude(program(2, [], [0, 1]))
