"""Each limit, met in a process of its own under caps on memory and CPU time."""

import subprocess
import sys

import pytest

from qopula_runtime.errors import InputError
from qopula_runtime.openqasm.reader import read

pytest.importorskip("resource")

CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30))
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
from qopula_runtime.errors import InputError
from qopula_runtime.openqasm.reader import read
try:
    read(sys.stdin.read())
except InputError as error:
    print(error)
"""


def chain(levels, calls):
    """In the layout that Qopula writes, so that both paths of the reader meet it."""
    gates = "".join(
        f"gate g{level + 1} q0 {{\n" + f"g{level} q0;\n" * calls + "}\n" for level in range(levels)
    )
    return f"OPENQASM 3.0;\ngate g0 q0 {{\nx q0;\n}}\n{gates}qubit[1] q;\ng{levels} q[0];\n"


BRANCHING = "gate g0(t) a { rx(t) a; }" + "".join(
    f"gate g{i + 1}(t) a {{ g{i}(t/2) a; g{i}(t/2 + 1) a; }}" for i in range(40)
)
CASES = {
    "doubling 100 times": (chain(100, 2), "nest more than"),
    "doubling 70 times": (chain(70, 2), "expands to more than"),
    "distinct parameters": (BRANCHING + "qubit q; g40(1) q;", "steps"),
    "loop": ("qubit q; for int i in [0:1000000000000] rx(i) q;", "steps"),
    "nested loops": (
        "qubit q;" + "for int i in [0:9] for int j in [0:999999 * i] rx(j) q;",
        "steps",
    ),
    "repeats": ("qubit q;" + "for int i in [0:999] " * 7 + "x q;", "expands to more than"),
    "cases": ("qubit q; bit[40] c; if (c > 5) x q;", "steps"),
    "plain calls": ("qubit q;" + "x q;" * 500_001, "over 500,000 gate calls"),
    "registers": ("qubit[50000] a; qubit[50000] b; qubit one;", "more than 100,000 qubits"),
    "bits": ("qubit q; bit[50000] a; bit[50000] b; bit one;", "more than 100,000 bits"),
    "power": ("qubit q; pow(100000) @ pow(100000) @ t q;", "power is above"),
    "brackets": (f"qubit q; ry({'(' * 10_000}1{')' * 10_000}) q;", "brackets nest"),
    "signs": (f"qubit q; ry({'-' * 10_000}1) q;", "operators"),
    "statements in statements": ("qubit q;" + "if (true) " * 3000 + "x q;", "nests too deeply"),
    "tower": ("qubit q; ry(9**9**9) q;", "does not fit"),
    "digits": (f"qubit q; ry({'9' * 10_000}) q;", "1,000 characters"),
    "qubits": ("OPENQASM 3.0;\nqubit[999999999] q;", "size must be"),
    "controls": ("qubit q; ctrl(999999999) @ x q;", "controls"),
    "blank lines": ("qubit q;" + "\n" * 3_000_000, "characters outside"),
    "tokens": ("qubit q;" + "barrier;" * 100_000, "tokens"),
}


@pytest.mark.parametrize("case", CASES)
def test_text_past_a_limit_is_refused(case):
    text, cause = CASES[case]
    command = [sys.executable, "-c", CAPPED]
    done = subprocess.run(command, input=text, capture_output=True, text=True, check=True)
    assert cause in done.stdout
    assert done.stderr == ""


def test_the_most_qubits_are_read():
    assert read("qubit[50000] a; qubit[50000] b; bit c = measure b[-1];").measured == (99_999,)


def test_text_that_is_too_long_is_refused_unread():
    with pytest.raises(InputError, match="the limit is 64,000,000"):
        read(" " * 64_000_001)
