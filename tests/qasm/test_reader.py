import math
import random
import re

import numpy as np
import openqasm3
import pytest
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator, Statevector

from qopula.qasm.emit import emit
from qopula.qasm.oracle import read_oracle
from qopula_runtime.errors import InputError
from qopula_runtime.openqasm.library import BUILT_IN
from qopula_runtime.openqasm.plain_calls import PLAIN_CALL, plain_call
from qopula_runtime.openqasm.reader import read
from support.random_blocks import qiskit_circuit, random_block, unrolled

HEAD = 'OPENQASM 3.0;\ninclude "stdgates.inc";\n'
ALIASES = {"U": "u", "CX": "cx", "cnot": "cx", "ccnot": "ccx", "phase": "p", "cphase": "cp"}
QISKIT = get_standard_gate_name_mapping()
NAMES = [name for name in BUILT_IN if ALIASES.get(name, name) in QISKIT]

VARIED = f"""{HEAD}/* a comment; x a; */
const int n = 3;
const float turn = pi / n;
qubit[n] a;
qubit b;
bit[4] c;
let ends = a[{{0, 2}}] ++ b;
gate tilt(t) p, r {{ ry(t / 2) p; gphase(t); ctrl @ rz(-t) p, r; }}
h a;
for int i in [0:n - 2] {{ tilt(turn * (i + 1)) a[i], a[i + 1]; }}
negctrl @ inv @ pow(2) @ tilt(0.3) b, a[0], a[-1];
pow(0.5) @ x ends[1:2];
barrier a;
c[0:2] = measure a;
measure b -> c[3];
"""


def operator(text):
    program = read(text)
    return Operator(qiskit_circuit(program.width, program.expand()))


def assert_equal_but_for_phase(ours, theirs):
    overlap = np.vdot(ours.data, theirs.data)
    np.testing.assert_allclose(ours.data * overlap / abs(overlap), theirs.data, atol=1e-9)


def random_call(rng, name, width, user=None, fractional=False):
    """A statement with modifiers, and its matrix on the qubits that it names."""
    model = user or QISKIT[ALIASES.get(name, name)]
    angles = [] if user else [rng.uniform(-7, 7) for _ in model.params]
    matrix = Operator(user or model.base_class(*angles))
    text = name + (f"({', '.join(map(repr, angles))})" if angles else "")
    for _ in range(rng.randrange(5)):
        kind = rng.choice(["inv", "pow", "ctrl", "ctrl", "negctrl"])
        if kind == "inv":
            text, matrix = f"inv @ {text}", matrix.adjoint()
        elif kind == "pow":
            power = rng.choice([-3, 0, 2, 5, *[0.5, -1.3] * fractional])
            text, matrix = f"pow({power}) @ {text}", matrix.power(power)
        elif matrix.num_qubits < width:
            on = np.diag([0, 1] if kind == "ctrl" else [1, 0])
            idle = np.kron(np.eye(len(matrix.data)), np.eye(2) - on)
            text, matrix = f"{kind} @ {text}", Operator(np.kron(matrix.data, on) + idle)
    return text, matrix, rng.sample(range(width), matrix.num_qubits)


def random_body(rng, names, width, operand, user=None):
    lines, total = [], Operator(np.eye(2**width))
    for name in names:
        mine = user if name == "mine" else None
        one_qubit = (mine or QISKIT[ALIASES.get(name, name)]).num_qubits == 1
        text, matrix, qubits = random_call(rng, name, width, mine, fractional=one_qubit)
        lines.append(f"{text} {', '.join(map(operand.format, qubits))};")
        total = total.compose(matrix, qubits)
    return "\n".join(lines), total


@pytest.mark.parametrize("name", NAMES)
def test_each_built_in_gate_under_modifiers(name):
    body, expected = random_body(random.Random(name), [name] * 6, 5, "q[{}]")
    assert_equal_but_for_phase(operator(f"{HEAD}qubit[5] q;\n{body}"), expected)


@pytest.mark.parametrize("seed", range(24))
def test_user_gates_under_modifiers(seed):
    rng, width = random.Random(seed), 1 + seed % 3
    fitting = [name for name in NAMES if QISKIT[ALIASES.get(name, name)].num_qubits <= width]
    inner, matrix = random_body(rng, rng.sample(fitting, 3), width, "a{}")
    body, expected = random_body(rng, ["mine"] * 3, 4, "q[{}]", matrix * np.exp(0.7j))
    arguments = ", ".join(f"a{index}" for index in range(width))
    text = f"{HEAD}gate mine {arguments} {{ gphase(0.7); {inner} }}\nqubit[4] q;\n{body}"
    assert_equal_but_for_phase(operator(text), expected)


@pytest.mark.parametrize(("controls", "idle"), [(3, 0), (3, 1), (5, 0), (5, 1), (5, 3), (7, 1)])
@pytest.mark.parametrize("gate", ["x", "U(0.3, 0.5, 0.9)"])
def test_many_controls_restore_what_they_borrow(gate, controls, idle):
    width = controls + 1 + idle
    operands = ", ".join(f"q[{index}]" for index in range(controls + 1))
    program = read(f"{HEAD}qubit[{width}] q; ctrl({controls}) @ {gate} {operands};")
    amplitudes = np.random.default_rng(0).normal(size=(2**width, 2)) @ [1, 1j]
    expected = amplitudes.reshape(-1, 2, 2**controls).copy()
    matrix = Operator(qasm3.loads(f"{HEAD}qubit q; {gate} q;")).data
    expected[:, :, -1] = expected[:, :, -1] @ matrix.T
    ours = Statevector(amplitudes).evolve(qiskit_circuit(width, program.expand()))
    assert_equal_but_for_phase(ours, Statevector(expected.ravel()))


def test_a_fractional_power_of_a_wider_gate():
    gate = (
        "gate g a, b, d { ry(0.7) a; ctrl @ gphase(0.3) b; cswap d, a, b; negctrl @ rx(2) a, d; }"
    )
    whole = operator(f"{gate} qubit[4] q; ctrl @ inv @ g q[3], q[0], q[2], q[1];")
    root = operator(f"{gate} qubit[4] q; ctrl @ pow(0.25) @ inv @ g q[3], q[0], q[2], q[1];")
    assert_equal_but_for_phase(root, Operator(whole.data / whole.data[0, 0]).power(0.25))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("exporter", [qasm2, qasm3])
def test_what_qiskit_exports(exporter, seed):
    circuit = random_circuit(4, 6, max_operands=3, seed=seed)
    assert_equal_but_for_phase(operator(exporter.dumps(circuit)), Operator(circuit))


def test_registers_aliases_loops_and_broadcast():
    def tilt(angle):
        gate = QuantumCircuit(2, global_phase=angle)
        gate.ry(angle / 2, 0)
        gate.crz(-angle, 0, 1)
        return gate.to_gate()

    expected = QuantumCircuit(4)
    expected.h([0, 1, 2])
    expected.append(tilt(math.pi / 3), [0, 1])
    expected.append(tilt(2 * math.pi / 3), [1, 2])
    for _ in range(2):
        expected.append(tilt(0.3).inverse().control(1, ctrl_state=0, annotated=True), [3, 0, 2])
    expected.sx([2, 3])
    assert_equal_but_for_phase(operator(VARIED), Operator(expected))


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("3/2", 1),
        ("3.0/2", 1.5),
        ("1/2*pi", 0),
        ("-π/2", -math.pi / 2),
        ("-2**2 + 2**-1", -3.5),
        ("2*arcsin(sqrt(0.25))", math.pi / 3),
        ("float(7 % 4) / 2", 1.5),
        ("1_000 + 0x10 + (1 << 3)", 1024),
    ],
)
def test_angle_expressions(expression, value):
    assert read(f"qubit q; ry({expression}) q;").body[0].angle == pytest.approx(value)


def test_parameters_and_openqasm_2_divide_as_reals():
    assert next(read("gate g(t) a { ry(t/2) a; } qubit q; g(3) q;").expand()).angle == 1.5
    assert read("OPENQASM 2.0; qreg q[1]; ry(3/2*2^2) q[0];").body[0].angle == 6


@pytest.mark.parametrize(
    ("ending", "measured"),
    [
        ("", (0, 1, 2)),
        ("bit[3] c = measure q[2:-1:0];", (2, 1, 0)),
        ("bit a; bit[2] b; b[1] = measure q[0]; h q[1]; measure q[1] -> a;", (1, 0)),
        ("measure q[2]; measure q[0];", (2, 0)),
        ("output bit[2] c; for int i in {0, 1} c[1 - i] = measure q[i];", (1, 0)),
    ],
)
def test_the_order_of_bits(ending, measured):
    assert read(f"qubit[3] q; {ending}").measured == measured


def test_a_loop_over_a_set_repeats_only_its_own_statement():
    assert read("qubit q; for int i in {0, 1} t q; h q;").counts == {"t": 2, "h": 1}


def test_physical_qubits():
    program = read("bit c; x $2; cx $2, $0; c = measure $0;")
    assert (program.width, program.body[1].qubits, program.measured) == (3, (2, 0), (0,))


@pytest.mark.parametrize(
    "call",
    ["ctrl(2) @ inv @ u3(-3*pi/4, 1e-3, .5/-x) a[0],b , $3;", "pow(2) @ negctrl @ h\n q, r[10];"],
)
def test_plain_calls_are_what_the_parser_gives(call):
    assert plain_call(PLAIN_CALL.fullmatch(call)) == openqasm3.parse(call).statements[0]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('include "mine.inc";', "only stdgates.inc"),
        ("#pragma braket noise bit_flip(0.1) q[0]", "pragma"),
        ("cxx q[0], q[1];", "define it"),
        ("CZ q[0], q[1];", "did you mean `cz`"),
        ("#pragma braket unitary([[1, 1], [0, 1]]) q[0]", "not unitary"),
        ("ry(2^3) q;", "not a power"),
        ("uint k = 3; ry(pi / (2^k)) q;", "not a power"),
        ("cx q[0], q[0];", "same qubit twice"),
        ("cx q[0];", "acts on 2"),
        ("x q[2];", "outside a register of 2"),
        ("x c;", "qubits are needed"),
        ("ry q;", "takes 1 angle"),
        ("ry(1/0) q;", "divides by zero"),
        ("ry(-3/2) q;", "integer division"),
        ("ry(1e999) q;", "does not fit"),
        ("ry(sqrt(-1)) q;", "not defined"),
        ("gate g a, b, d, e, f {} pow(0.5) @ g q;", "fractional power"),
        ("gate g a { g a; } g q;", "cannot call itself"),
        ("gate g a { x q; } g q;", "from outside"),
        ("qubit[3] r; cx q, r;", "cannot be paired"),
        ("h q x q;", "syntax"),
        ("h q; ? x q;", "character"),
        ("/* open", "comment"),
    ],
)
def test_a_refusal_shows_its_line(line, cause, capfd):
    with pytest.raises(InputError, match=re.escape(cause)) as caught:
        read(f"{HEAD}qubit[2] q; bit[2] c;\r\nh\nq; /*\n*/\n{line}\nbarrier q;", "mine.qasm")
    assert str(caught.value).startswith("mine.qasm, line 7: ")
    assert str(caught.value).endswith(f"7 | {line}")
    assert capfd.readouterr() == ("", "")


def test_an_oracle_keeps_its_registers_and_its_action():
    unitary = VARIED.partition("c[0:2]")[0]
    block, registers = read_oracle(unitary)
    assert registers == {"a": (0, 1, 2), "b": (3,), "ends": (0, 2, 3)}
    assert_equal_but_for_phase(Operator(qiskit_circuit(4, unrolled(block))), operator(unitary))
    assert list(unrolled(read_oracle(VARIED).block)) == list(unrolled(block))
    with pytest.raises(InputError, match="more than 1,000,000 gates"):
        read_oracle("gate g a { h a; t a; } qubit q; pow(600000) @ g q;")


WORDS = '; , { } ( ) [ ] @ - ** : ++ $0 0 -1 1e999 99999999999 measure gate inv pow if let " \0 π\n'


def mutated(rng, text):
    tokens = re.findall(r"\w+|\s+|.", text)
    for _ in range(rng.randrange(1, 3)):
        place = rng.randrange(len(tokens))
        new = rng.choice(rng.choice([tokens, WORDS.split(" "), [""]]))
        tokens[place : place + rng.randrange(2)] = [new]
    return "".join(tokens)


@pytest.mark.parametrize("text", [VARIED, emit(random_block(0), [1]).text], ids=["any", "ours"])
def test_mutated_text_gives_a_valid_program_or_an_input_error(text, capfd):
    rng, programs = random.Random(1), []
    for _ in range(150):
        try:
            programs.append(read(mutated(rng, text)))
        except InputError:
            continue
    assert 0 < len(programs) < 150
    for program in programs:
        assert read(program.text).counts == program.counts
    assert capfd.readouterr() == ("", "")
