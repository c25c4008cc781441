"""Resets, conditions, loops, variables and subroutines, which no vendor's reader gets to see."""

import math
import random
import re

import openqasm3
import pytest
from qiskit_aer import AerSimulator

from qopula_runtime.errors import InputError
from qopula_runtime.openqasm.dynamic import DynamicProgram
from qopula_runtime.openqasm.dynamic_text import print_dynamic
from qopula_runtime.openqasm.plain_calls import match_plain, plain_statement
from qopula_runtime.openqasm.reader import read, read_any
from qopula_runtime.session import submit
from support.grover import within_noise

HEAD = 'OPENQASM 3.1;\ninclude "stdgates.inc";\nqubit[3] q; bit[3] c;\n'
# It leaves 1 in c[0] and q[0], and makes the rest of the text dynamic.
ONE = "h q[0]; reset q[0]; x q[0]; c[0] = measure q[0];"
END = "c[1] = measure q[1]; c[2] = measure q[2];"
TOSS = "reset q[1]; h q[1]; c[1] = measure q[1];"

on_both = pytest.mark.parametrize("backend", ["aer", "qdk"])

# Each of these flips q[1] and leaves q[2] alone.
FLIPS = {
    "negative angle": "h q[1]; cry(0.5) q[1], q[2]; cry(-0.5) q[1], q[2]; z q[1]; h q[1];",
    "loop division": "for int i in [0:2] { ry(pi * (i / 2)) q[1]; }",
    "parameter order": "gate g(z1, a1) w { ry(z1) w; rz(a1) w; } g(pi, 0) q[1];",
    "phase of U": "h q[1]; ctrl @ U(2 * pi, 0, 0) q[1], q[2]; h q[1];",
    "angles wrap": "angle a = 3 * pi / 2; ry((a + a) / 2) q[1]; ry(-a) q[1];",
    "register": "if (c == 1) x q[1]; if (c == 4) x q[2];",
    "else": "if (c != 1) x q[2]; else if (c[0] == 1) x q[1]; else x q[2];",
    "operators": "if ((~c & 3) == 2 && (c[0] ^ c[2] || c > 5)) x q[1]; if (c << 3) x q[2];",
    "switch": "int k = c; switch (k) { case 0, 2 { x q[2]; } case 1 { x q[1]; } default { } }",
    "measured angle": "ry(pi * uint[3](c)) q[1];",
    "measured index": "x q[int(c[0])];",
    "assignment": "bit[2] d = c[0:1]; d <<= 1; if (d == 2) x q[1]; d = 0;",
    "array": "array[float, 2] t = {1, 2}; t[1] = pi - 1; for float a in t { ry(a) q[1]; }",
    "subroutine": """def seen(qubit a) -> bit { return measure a; }
        def twice(int n) -> int { if (n == 0) return 0; return 2 + twice(n - 1); }
        if (seen(q[0])) ry(pi * twice(2) / 4) q[1];""",
    "break": "for int i in [1:2] { x q[i]; if (c[0]) break; }",
    "continue": "for int i in [1:2] { if (c[0] && i == 2) continue; x q[i]; }",
    "repeat": "for int i in [1:5] { x q[2]; c[2] = measure q[2]; if (c[2]) x q[1]; reset q[2]; }",
    "until": f"while (!c[1]) {{ {TOSS} }}",
    "until a register": f"while (c != 3) {{ {TOSS} }}",
    "until a flag": f"bool done = false; while (!done) {{ {TOSS} if (c[1]) done = true; }}",
    "until a break": f"while (true) {{ bit b; if (b) x q[2]; b = 1; {TOSS} if (c[1]) break; }}",
    "until a call": """def toss(qubit a) -> bit { reset a; h a; return measure a; }
        while (!toss(q[1])) { }""",
}


@on_both
@pytest.mark.parametrize("case", FLIPS)
def test_the_outcome_is_what_the_specification_says(case, backend):
    counts = submit(f"{HEAD}{ONE}\n{FLIPS[case]}\n{END}", backend, 30, seed=0)
    assert {outcome.lstrip("0"): count for outcome, count in counts.items()} == {"11": 30}


@pytest.mark.parametrize("case", FLIPS)
def test_a_reader_sees_only_what_all_agree_on(case):
    program = read_any(f"{HEAD}{ONE}\n{FLIPS[case]}\n{END}")
    text = print_dynamic(program) if isinstance(program, DynamicProgram) else program.text
    text = text.split("\n", 2)[2]
    own = set(re.findall(r"gate (\w+)", text))
    words = set(re.findall(r"\b[a-zA-Z_]\w*", text)) - own - {"q0", "q1", "q", "c", "scratch", "i"}
    agreed = "x h z s t ry rz cx cz swap ccx gate qubit bit measure reset if else while for int in"
    assert words <= set(agreed.split())
    assert not set(text) & set("@*/+^|~")


@on_both
def test_a_loop_that_counts_its_tries(backend):
    loop = f"uint[2] n = 0; while (!c[1] && n < 3) {{ {TOSS} n += 1; }} c[0] = n[0]; c[2] = n[1];"
    counts = submit(HEAD + loop, backend, 600, seed=0)
    law = {"011": 1 / 2, "110": 1 / 4, "111": 1 / 8, "101": 1 / 8}
    assert set(counts) == set(law)
    assert all(within_noise(counts, outcome, chance) for outcome, chance in law.items())


@pytest.mark.parametrize("backend", ["ibm:fake_torino", AerSimulator()], ids=str)
def test_a_device_reports_no_scratch_bits(backend):
    text = f"{HEAD}x q[0]; bool b = measure q[0]; if (b) x q[1]; {END}"
    counts = submit(text, backend, 100, seed=0)
    assert max(counts, key=counts.get) == "010"


def random_flow(rng, depth=0, in_loop=False):
    """Statements that keep every qubit in a basis state, in OpenQASM and in Python."""
    qasm, python = [], []
    for _ in range(rng.randint(2, 3) if depth else 7):
        a, b, k = rng.randrange(3), rng.randrange(3), rng.randrange(4)
        test, holds = rng.choice(
            [
                (f"c[{a}]", f"c[{a}]"),
                (f"c[{a}] != c[{b}]", f"c[{a}] != c[{b}]"),
                (f"c > {k}", f"c[0] + 2 * c[1] + 4 * c[2] > {k}"),
                (f"n == {k} || !c[{a}]", f"n == {k} or not c[{a}]"),
            ]
        )
        plain = [
            (f"x q[{a}]; c[{b}] = measure q[{a}];", f"q[{a}] ^= 1; c[{b}] = q[{a}]"),
            (f"x q[{a}]; c[{b}] = measure q[{a}];", f"q[{a}] ^= 1; c[{b}] = q[{a}]"),
            (f"reset q[{a}];", f"q[{a}] = 0"),
            ("x q[n % 3];", "q[n % 3] ^= 1"),
            (f"n = (n + {k} + c[{a}]) % 4;", f"n = (n + {k} + c[{a}]) % 4"),
            (f"c[{b}] = {test};", f"c[{b}] = int({holds})"),
        ]
        for word in ("break", "continue") if in_loop else ():
            plain.append((f"if ({test}) {word};", f"if {holds}: {word}"))
        if depth == 2 or rng.random() < 0.55:
            ours, theirs = rng.choice(plain)
            qasm, python = [*qasm, ours], [*python, theirs]
            continue
        kind, tries = rng.choice(["if", "if", "for", "while"]), f"t{rng.randrange(10**9)}"
        openings = {
            "if": [(f"if ({test}) {{", [f"if {holds}:"]), ("else {", ["else:"])],
            "for": [(f"for int i in [0:{a}] {{", [f"for _ in range({a + 1}):"])],
            "while": [
                (
                    f"int {tries} = 0; while (({test}) && {tries} < 2) {{ {tries} += 1;",
                    [f"{tries} = 0", f"while ({holds}) and {tries} < 2:", f" {tries} += 1"],
                )
            ],
        }
        for ours, theirs in openings[kind]:
            inner_qasm, inner_python = random_flow(rng, depth + 1, in_loop or kind != "if")
            qasm += [ours, *inner_qasm, "}"]
            python += [*theirs, *(f" {line}" for line in inner_python)]
    return qasm, python


def flow_and_outcome(seed):
    qasm, python = random_flow(random.Random(seed))
    state = {"q": [0] * 3, "c": [0] * 3, "n": 0}
    exec("\n".join(python), state)
    bits = [*state["c"], *state["q"], state["n"] % 2, state["n"] // 2]
    text = "\n".join([HEAD, "int n = 0;", *qasm, "bit[3] d = measure q; bit[2] e = n;"])
    return text, "".join(map(str, reversed(bits)))


@on_both
@pytest.mark.parametrize("seed", [1, 2, 4, 5])
def test_random_control_flow_does_what_python_does(seed, backend):
    text, outcome = flow_and_outcome(seed)
    assert submit(text, backend, 2, seed=0) == {outcome: 2}


@on_both
def test_ands_undone_by_measurement_in_a_loop(backend):
    """A Grover iterate on two coins, whose oracle computes an AND and measures it away."""
    turn = 2 * math.asin(math.sqrt(0.2))
    coins = f"ry({turn}) q[0]; ry({turn}) q[1];"
    phase = """ccx q[0], q[1], q[2]; z q[2];
        h q[2]; c[1] = measure q[2]; if (c[1]) { cz q[0], q[1]; } reset q[2];"""
    flips = "x q[0]; x q[1];"
    iterate = f"{phase} {coins.replace('(', '(-')} {flips} {phase} {flips} {coins}"
    ending = "ccx q[0], q[1], q[2]; c[0] = measure q[2];"
    text = f"{HEAD}{coins} for int i in [1:2] {{ {iterate} }} {ending}"
    counts = submit(text, backend, 600, seed=0)
    flags = {bit: sum(n for key, n in counts.items() if key[-1] == bit) for bit in "01"}
    assert within_noise(flags, "1", math.sin(5 * math.asin(0.2)) ** 2)


def test_long_loops_and_long_texts_are_not_written_out():
    undo = "h q[2]; c[1] = measure q[2]; if (c[1]) { cz q[0], q[1]; } reset q[2];\n"
    program = read_any(f"{HEAD}for int i in [1:1000000000] {{ {undo * 2000} }}")
    assert isinstance(program, DynamicProgram)
    assert program.gates == 4 * 2000 * 10**9
    assert read("qubit q; for int i in [1:1000000000] { h q; t q; }").counts["t"] == 10**9


@on_both
def test_a_wide_register_is_compared_bit_by_bit(backend):
    text = f"""OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; creg c[40];
        x q[0]; measure q[0] -> c[35]; if (c == {2**35}) x q[1]; measure q[1] -> c[0];"""
    assert submit(text, backend, 3) == {f"{2**35 + 1:040b}": 3}


@pytest.mark.parametrize(
    ("text", "outcome"),
    [
        ("reset q; x q[1]; c[1] = measure q[1];", "010"),
        ("x q[0]; c = measure q; x q[0]; reset q[1];", "001"),
        ("x q[0]; c[0] = measure q[0]; c[2] = measure q[0];", "11"),
        ('const bit[2] s = "10"; for int i in [0:1] { if (s[i]) x q[i]; } c = measure q;', "010"),
        ("def flip(qubit[2] a) { x a; } flip(q[1:2]); c = measure q;", "110"),
        ("int n = 0; while (n < 2) { x q[n]; n += 1; } c = measure q; end; reset q;", "011"),
    ],
)
@pytest.mark.parametrize("backend", ["embedded", "ddsim"])
def test_text_that_only_looks_dynamic_runs_anywhere(text, outcome, backend):
    assert submit(HEAD + text, backend, 4) == {outcome: 4}


@pytest.mark.parametrize(
    ("text", "angle"),
    [
        ("angle a = 3 * pi / 2; ry(a * 2) q;", math.pi),
        ("angle a = pi / 2; ry(-a / 2) q;", 3 * math.pi / 4),
        ("angle a = 2 * pi / 3; ry(a * 3 / 2) q;", 0),
        ("angle[2] a = 3 * pi / 2; ry(a / 2) q;", math.pi / 2),
        ("angle[4] a = 3 * pi / 2; angle[4] b = pi; ry(a / b) q;", 1),
        ("angle[3] a = 0; a[0] = 1; a <<= 1; ry(a) q;", math.pi / 2),
    ],
)
def test_angles_wrap_and_keep_their_width(text, angle):
    assert read(f"qubit q; {text}").body[0].angle == pytest.approx(angle)


@pytest.mark.parametrize(
    ("opening", "angle"),
    [
        ('include "qelib1.inc"; qreg q[1];', 0.5),
        ("qreg q[1];", 0.5),
        ('include "stdgates.inc"; qreg q[1];', 0),
        ("qubit q;", 0),
    ],
)
def test_the_version_of_a_text_that_states_none(opening, angle):
    assert read(f"{opening} ry(1/2) q;").body[0].angle == angle


@pytest.mark.parametrize(
    "text",
    [
        "c[0] = measure q[1];",
        "measure $1 -> c;",
        "reset q[2];",
        "if (c[1]) { cz q[0], q[1]; rz(-pi/2) q; }",
        "if(c==12) ctrl @ x a, b;",
    ],
)
def test_plain_statements_are_what_the_parser_gives(text):
    assert plain_statement(match_plain(text, 0)) == openqasm3.parse(text).statements[0]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("while (c[0]) { x q[1]; }", "may never end"),
        (f"int n = 0; while (!c[1]) {{ {TOSS} n += 1; }}", "bound its counter"),
        ("def f(int n) { f(n); } f(1);", "nest too deeply"),
        ("def f() -> bool { return true; } if (c[0] && f()) x q;", "may not run"),
        ("float t = 1; gate g a { ry(t) a; } g q; t = 2;", "taken it for one"),
        ("float t = 1; t = 2; gate g a { ry(t) a; } g q;", "from outside"),
        ("gate g a { reset a; } inv @ g q;", "takes no modifier"),
        ("if (int[3](c) == 1) x q;", "an unsigned one"),
        ("float t; ry(t) q;", "no value"),
        ("input float t;", "`input`"),
        ("const int k = c;", "depends on a measurement"),
        ("if (c[0]) { nonsense q; }", "`nonsense` is not known; define it"),
    ],
)
def test_a_refusal_shows_its_line(line, cause):
    with pytest.raises(InputError, match=f"line 5: .*{re.escape(cause)}"):
        read_any(f"{HEAD}{ONE}\n{line}\n{END}")


@pytest.mark.parametrize(
    ("backend", "line", "cause"),
    [
        ("aer", "qubit[40] more; h more;", "43 qubits"),
        ("qdk", "qubit[40] more; h more;", "40 qubits in superposition"),
        ("qdk", "for int i in [0:1000000000000] { reset q; }", "gates, and qdk takes at most"),
        ("aer", "qubit[23] more; for int i in [0:9999] { h more; }", "would take hours"),
        ("qdk", "for int i in [0:1000000] { reset q; }", "ask for at most 1,666 shots"),
        ("aer", "for int i in [0:1000000] { reset q; }", "Qiskit is given at most"),
    ],
)
def test_what_is_too_large_is_refused_at_once(backend, line, cause):
    with pytest.raises(InputError, match=cause):
        submit(f"{HEAD}{ONE}\n{line}\n{END}", backend, 2000)
