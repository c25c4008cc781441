"""Exact simulation, against Qiskit's state vector, convolution and Python integers."""

import math

import numpy as np
import pytest

from qopula_runtime.errors import InputError
from qopula_runtime.program import Call, Definition
from qopula_runtime.simulator import amplitude, general, probabilities, states, trace
from qopula_runtime.simulator.cache import CACHE
from qopula_runtime.simulator.shape import find_shape
from support.embedded_programs import (
    ARITY,
    Sum,
    add_into,
    bell,
    multiplexed_ry,
    prepare,
    program,
    qiskit_law,
    random_calls,
)

LOGIC = ["x", "cx", "ccx", "swap", "z", "cz", "t"]


@pytest.fixture(params=[states.DenseState, states.SparseState])
def either_state(request, monkeypatch):
    CACHE.clear()
    monkeypatch.setattr(general, "_state", lambda gates, width, steps: request.param(width))


@pytest.mark.usefixtures("either_state")
def test_any_circuit_matches_qiskit():
    rng = np.random.default_rng(1)
    for _ in range(40):
        inner = Definition("inner", 3, tuple(random_calls(rng, ARITY, range(3), 6)))
        body = [*random_calls(rng, ARITY, range(6), 30), Call("inner", (5, 0, 2))]
        body += [Call("inner", (1, 4, 3)), *random_calls(rng, ["ry", "cx", "x"], range(2), 12)]
        subject = program(7, body, rng.permutation(7)[:4].tolist(), [inner])
        law = probabilities(subject)
        assert [law.get(y, 0) for y in range(16)] == pytest.approx(qiskit_law(subject), abs=1e-12)


def test_short_circuits_of_every_shape_match_qiskit():
    rng = np.random.default_rng(2)
    for _ in range(600):
        names = [*ARITY, "ry", "ry", "h", "cx", "cx"]
        subject = program(4, random_calls(rng, names, range(4), rng.integers(16)), [0])
        assert amplitude(subject).value == pytest.approx(qiskit_law(subject)[1], abs=1e-12)


def test_flag_rotations_mixed_with_logic_match_qiskit():
    rng = np.random.default_rng(3)
    for _ in range(30):
        body = random_calls(rng, ARITY, range(3), 15) + random_calls(rng, LOGIC, [0, 1, 5], 4)
        body += random_calls(rng, ARITY, [3, 4], 8)
        for _ in range(14):
            controls = rng.permutation(7)[: rng.integers(3)].tolist()
            body += [Call("c" * len(controls) + "x", (*controls, 7))]
            body += [Call("ry", (7,), rng.normal())]
            body += random_calls(rng, LOGIC, range(7), rng.integers(3))
        subject = program(8, body, [7])
        assert find_shape(subject).flag.rotations
        assert amplitude(subject) == (pytest.approx(qiskit_law(subject)[1], abs=1e-12), 0, True)


def test_rotation_by_a_wide_register():
    chances, angles = np.linspace(0.1, 0.9, 22), 0.5 ** np.arange(22)
    body = [Call("ry", (q,), 2 * math.asin(chances[q] ** 0.5)) for q in range(22)]
    for qubit, angle in enumerate(angles):
        body += multiplexed_ry([0, angle], [qubit], 22)
    expected = (1 - np.prod(1 - chances + chances * np.exp(1j * angles)).real) / 2
    assert amplitude(program(23, body, [22]), 1e-9).value == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("scale", [1.0, 1e-14])
def test_large_tables_keep_relative_precision(scale):
    rng = np.random.default_rng(4)
    law, chances = rng.dirichlet(np.ones(1 << 14)), scale * rng.random(1 << 14)
    body = prepare(law, range(14)) + multiplexed_ry(2 * np.arcsin(chances**0.5), range(14), 900)
    found = amplitude(program(1000, body, [900])).value
    assert found == pytest.approx(law @ chances, rel=1e-10, abs=0)


def test_uneven_supports_over_many_blocks():
    laws = [np.pad(bell(5)[:size], (0, 32 - size)) for size in (31, 29, 27, 23, 3)]
    model = Sum([law / law.sum() for law in laws])
    subject, expected = model.above(model.quantile(0.995))
    assert amplitude(subject) == (pytest.approx(expected, rel=1e-11), 0, True)


def test_registers_that_nothing_reads_cost_nothing():
    body = [*(Call("h", (qubit,)) for qubit in range(200)), Call("ccx", (3, 4, 200))]
    assert amplitude(program(100_000, body, [200])) == (pytest.approx(0.25), 0, True)


def test_a_definition_is_run_whatever_its_name():
    false_x = Definition("x", 1, (Call("h", (0,)),))
    assert amplitude(program(1, [Call("x", (0,))], [0], [false_x])).value == pytest.approx(0.5)


def test_grover_iterate_on_a_wide_circuit():
    model = Sum([bell(4)] * 3)
    subject, chance = model.above(model.quantile(0.97))
    forward = [call for d in model.definitions for call in d.calls]
    forward += [
        Call(name, tuple((*model.total, model.flag)[q] for q in qubits), angle)
        for name, qubits, angle in subject.definitions[-1].calls
    ]
    backward = [Call(name, qubits, angle and -angle) for name, qubits, angle in reversed(forward)]
    live = [*range(12), model.flag]
    ladder = [live[0], *range(100, 112)]
    mark = [Call("x", (qubit,)) for qubit in live]
    mark += [Call("ccx", (ladder[i], live[i + 1], ladder[i + 1])) for i in range(12)]
    iterate = [Call("z", (model.flag,)), *backward, *mark, Call("z", (111,)), *mark[::-1], *forward]
    law = probabilities(program(112, forward + 2 * iterate, [model.flag]))
    assert law[1] == pytest.approx(math.sin(5 * math.asin(chance**0.5)) ** 2, abs=1e-11)


def test_trace_matches_integers_and_reaches_rare_branches():
    model = Sum([bell(5, reach=7)] * 8)
    chances = np.linspace(0, 1, len(model.law))
    found = trace(model.flagged(chances)[0], 500, seed=5)
    values = np.array([found.read(register) for register in model.registers])
    assert (found.read(model.total) == values.sum(axis=0)).all()
    assert not found.read(model.work).any()
    assert found.flag_probability == pytest.approx(chances[values.sum(axis=0)], abs=1e-12)
    assert set(values[:, 2:].ravel()) == set(range(32))


def test_trace_reads_past_64_bits_and_runs_past_the_flag():
    addend, total, work = range(70), range(70, 142), range(142, 214)
    body = [*(Call("h", (q,)) for q in addend), Call("cx", (0, 214))]
    found = trace(program(215, body + 3 * add_into(addend, total, work), [214]), 70, seed=6)
    assert found.read(total).tolist() == [3 * value for value in found.read(addend)]
    assert found.read(addend).max() == 2**70 - 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (Call("u3", (0,)), "not defined"),
        (Call("cx", (0,)), "takes 2 qubits"),
        (Call("cx", (1, 1)), "same qubit twice"),
        (Call("x", (2,)), "outside"),
        (Call("x", (-1,)), "outside"),
        (Call("ry", (0,)), "finite angle"),
        (Call("ry", (0,), math.inf), "finite angle"),
    ],
)
def test_bad_calls_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        amplitude(program(2, [call], [0]))


def test_doubling_definitions_are_refused_unexpanded():
    definitions = [Definition("d0", 1, (Call("h", (0,)),))]
    definitions += [Definition(f"d{k + 1}", 1, (Call(f"d{k}", (0,)),) * 2) for k in range(100)]
    with pytest.raises(InputError, match="expands to more than"):
        probabilities(program(1, [Call("d100", (0,))], [0], definitions))


def test_too_many_branches_or_steps_are_refused(monkeypatch):
    monkeypatch.setattr(states, "MAX_BRANCHES", 1 << 12)
    spread = [Call("h", (qubit,)) for qubit in range(40)]
    with pytest.raises(InputError, match="too many branches"):
        probabilities(program(40, spread, range(40)))
    chain = [Call("cx", (q, q + 1)) for q in range(39)]
    with pytest.raises(InputError, match="basis states"):
        probabilities(program(40, spread + chain + spread, range(40)))
    with pytest.raises(InputError, match="too many branches"):
        probabilities(program(41, spread + [Call("cx", (q, 40)) for q in range(40)], [40]))
    with pytest.raises(InputError, match="too deep"):
        probabilities(program(22, 500 * (spread[:22] + chain[:21]), range(22)))


def test_empty_circuits_read_zero():
    assert probabilities(program(3, [], [0, 2])) == {0: 1.0}
    assert amplitude(program(3, [], [1])) == (0, 0, True)


def test_a_mirrored_register_is_one_group_in_order_of_value():
    half = bell(4)[8:] * 2
    calls = [
        *prepare(half[::-1], range(3)),
        Call("h", (3,)),
        *(Call("cx", (3, q)) for q in range(3)),
    ]
    body = [Call("mirrored", (0, 1, 2, 3)), Call("ccx", (0, 3, 4))]
    subject = program(5, body, [4], [Definition("mirrored", 4, tuple(calls))])
    (group,) = find_shape(subject).groups
    assert group.probabilities == pytest.approx(bell(4), rel=1e-12)
    assert amplitude(subject).value == pytest.approx(bell(4)[9::2].sum(), rel=1e-12)
