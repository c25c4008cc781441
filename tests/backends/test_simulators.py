import math
import random
from dataclasses import replace

import numpy as np
import pytest
from qiskit import qasm3
from qiskit.quantum_info import Statevector

from qopula_runtime.backends.pieces import cut
from qopula_runtime.backends.registry import resolve
from qopula_runtime.backends.simulators.aer import Aer
from qopula_runtime.errors import InputError
from qopula_runtime.jobs import Amplified, Request
from qopula_runtime.program import CORE_GATES, ROTATIONS, Call, Definition, Program
from qopula_runtime.session import Session, submit
from support.grover import Coins, within_noise

SIMULATORS = ["aer", "braket", "qdk", "cirq", "ddsim", "pennylane"]
HEAD = 'OPENQASM 3.0;\ninclude "stdgates.inc";\n'

on_each = pytest.mark.parametrize("name", SIMULATORS)


def random_program(seed: int) -> Program:
    rng = random.Random(seed)

    def gates(width: int, rounds: int) -> tuple[Call, ...]:
        return tuple(
            Call(
                name,
                tuple(rng.sample(range(width), CORE_GATES[name])),
                rng.uniform(-3, 3) if name in ROTATIONS else None,
            )
            for name in rng.sample(list(CORE_GATES) * rounds, rounds * len(CORE_GATES))
        )

    small = Definition("small", 3, gates(3, 1))
    large = Definition("large", 4, (*gates(4, 6), Call("small", (3, 0, 2))))
    body = (*gates(4, 1), Call("large", (2, 0, 3, 1)), Call("small", (1, 3, 0)))
    return Program(4, (small, large), (*body, Call("large", (0, 1, 2, 3))), (2, 0, 3))


@on_each
def test_bit_zero_is_rightmost_whatever_is_measured(name):
    flips = (Call("x", (1,)), Call("x", (3,)))
    program = Program(6, (), flips, measured=(1, 0, 4, 3, 3, 0))
    assert resolve(name).run(Request(program, 7), seed=0).counts == {"011001": 7}


@on_each
def test_grover_iterates_rotate_the_amplitude(name):
    coins = Coins(padding=64)
    powers = [0, 1, 2, 3, 6, 5]
    sampler = Session(name, seed=1).sampler("coins")
    results = sampler([Request(Amplified(coins, power), 20_000) for power in powers])
    for power, result in zip(powers, results, strict=True):
        assert result.simulation is None
        assert sum(result.counts.values()) == 20_000
        assert within_noise(result.counts, "1", coins.probability(power))


@on_each
def test_every_core_gate_agrees_with_qiskit_reading_the_text(name):
    program = random_program(3)
    circuit = qasm3.loads(program.text).remove_final_measurements(inplace=False)
    expected = Statevector(circuit).probabilities(list(program.measured))
    counts = resolve(name).run(Request(program, 200_000), seed=2).counts
    for outcome, probability in enumerate(expected):
        assert within_noise(counts, f"{outcome:03b}", probability)


@on_each
def test_the_seed_fixes_the_counts(name):
    request = Request(Coins().amplified(1), 100_000)
    first, again, other = (resolve(name).run(request, seed).counts for seed in (5, 5, 2**62))
    assert first == again != other


def test_pieces_hold_the_programs_gates_in_order():
    for program in (random_program(1), Coins(padding=100).amplified(11), Coins().amplified(37)):
        assert [call for piece in cut(program) for call in piece] == list(program.expand())


class Counting(Aer):
    read = applied = 0

    def load(self, piece):
        self.read += len(piece.body)
        return super().load(piece)

    def evolve(self, state, circuits):
        self.applied += sum(map(len, circuits))
        return super().evolve(state, circuits)


def test_closing_gates_do_not_stop_a_higher_power_from_going_on():
    coins, aer = Coins(padding=100), Counting()
    for power in (20, 30, 40, 50):
        program = coins.amplified(power)
        law = aer.law(replace(program, body=(*program.body, Call("x", (2,)))))
        assert law.probabilities[0] == pytest.approx(coins.probability(power), abs=1e-10)
    assert aer.applied <= sum(coins.amplified(50 + 3 * 2).counts.values())


def test_a_higher_power_goes_on_from_the_state_of_a_lower_one():
    coins, aer = Coins(padding=100), Counting()
    for power in (0, 3, 4, 21, 21, 4):
        law = aer.law(coins.amplified(power))
        assert law.probabilities[1] == pytest.approx(coins.probability(power), abs=1e-10)
    assert aer.applied == sum(coins.amplified(21).counts.values())
    assert aer.read <= sum(coins.amplified(1).counts.values())


def test_a_state_is_not_reused_for_another_width_or_angle():
    aer = Aer()
    for width, angle in [(1, 1.0), (2, 1.0), (2, 1.0 + 1e-6)]:
        law = aer.law(Program(width, (), (Call("ry", (0,), angle),), (0,)))
        np.testing.assert_allclose(law.probabilities[1], math.sin(angle / 2) ** 2, atol=1e-12)


def test_the_qdk_runs_wide_sparse_circuits_and_refuses_dense_ones():
    copies = tuple(Call("cx", (0, qubit)) for qubit in range(1, 200))
    session = Session("qdk", seed=0)
    wide = Program(200, (), (Call("h", (0,)), *copies), tuple(range(0, 200, 2)))
    (result,) = session.sampler("wide")([Request(wide, 1000)])
    assert set(result.counts) == {"0" * 100, "1" * 100}
    with pytest.raises(InputError, match="40 qubits in superposition"):
        session.check(Program(40, (), tuple(Call("h", (q,)) for q in range(40)), (0,)), 1)


# Each of these is misread, without a warning, by at least one vendor's reader.
TRAPS = {
    "control": ("x q[2]; ctrl @ x q[2], q[0];", "0101"),
    "power": ("gate g a { ry(pi / 3) a; } pow(3) @ g q[1];", "0010"),
    "indexed": ("gate g a, b { x a; cx a, b; } g q[3], q[1];", "1010"),
    "loop": ("for int i in [0:2] { x q[i]; }", "0111"),
    "broadcast": ("h q; z q[2]; h q;", "0100"),
    "phase": ("h q[0]; ctrl @ gphase(pi) q[0]; h q[0];", "0001"),
    "parameters": ("gate g(z1, a1) w { ry(z1) w; rz(a1) w; } g(pi, 0) q[3];", "1000"),
    "division": ("ry(pi * (3 / 2)) q[0];", "0001"),
}


@on_each
def test_text_that_a_vendor_misreads_gives_the_right_counts(name):
    backend = resolve(name)
    for trap, (gates, outcome) in TRAPS.items():
        text = f"{HEAD}qubit[4] q; bit[4] c;\n{gates}\nc = measure q;"
        assert submit(text, backend, 50, seed=0) == {outcome: 50}, trap


DYNAMIC = f"""{HEAD}qubit[3] q; bit[2] a; bit b;
x q[0]; a[0] = measure q[0];
if (a[0] == 1) {{ x q[2]; }}
reset q[0]; a[1] = measure q[0]; b = measure q[2];
"""


@on_each
def test_dynamic_text_runs_or_is_refused_with_its_line(name):
    if name in ("aer", "qdk"):
        assert submit(DYNAMIC, name, 20, seed=0) == {"101": 20}
    else:
        with pytest.raises(InputError, match=r"(?s)line 5.*aer and qdk also run"):
            submit(DYNAMIC, name, 20, seed=0)


@pytest.mark.parametrize("name", ["aer", "qdk"])
def test_dynamic_text_is_seeded(name):
    text = f"{HEAD}qubit q; bit[2] c; h q; c[0] = measure q; h q; c[1] = measure q;"
    counts = submit(text, name, 400, seed=3)
    assert counts == submit(text, name, 400, seed=3)
    assert all(within_noise(counts, outcome, 0.25) for outcome in ("00", "01", "10", "11"))
