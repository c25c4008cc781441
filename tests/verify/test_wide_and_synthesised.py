"""`verify` on circuits made of bare nodes: wide ones, narrow ones and fault-tolerant text."""

import random
import re
from types import SimpleNamespace

import numpy as np
import pytest

from qopula.circuit.builder import Builder
from qopula.datapath import integers
from qopula.datapath.cost import CostModel
from qopula.datapath.evaluate import flag_probability, sources
from qopula.datapath.nodes import AtLeast, Indicator, Lookup, Multiplexer, Oracle, Product, Source
from qopula.driver.checks.anatomy import Mismatch
from qopula.driver.checks.branches import draw
from qopula.driver.checks.manifest import Entry
from qopula.driver.verifying import check_file, check_program
from qopula.lower.amplitude import AmplitudeCircuit
from qopula.lower.clifford_t import clifford_t
from qopula_runtime.openqasm.reader import read
from support.datapaths import source
from support.wide_datapaths import portfolio

FOR_T = CostModel("t")


def roughly(flag):
    rng = np.random.default_rng(1)
    return flag_probability(flag, {node: draw(node, 2**15, rng) for node in sources(flag)}).mean()


def checks_of(flag, cost=FOR_T, edit=str):
    circuit = AmplitudeCircuit(flag, "flag", cost=cost)
    program = read(edit(circuit.amplified(1).text))
    return {c.name: c for c in check_program("r", program, 1, circuit, roughly(flag), 0)}


def long_words(last_word=3):
    """A table whose pieces halve towards one end of 48 even bits, times 70 more."""
    even, wide = Source("even", 2**48 - 1, np.ones(1)), Source("wide", 2**70 - 1, np.ones(1))
    words = np.array([last_word, *(k % 7 + 1 for k in range(40))])
    table = Lookup("table", 7, even, np.array([0, *(1 << bit for bit in range(8, 48))]), words)
    product = Product("product", 7 * wide.top, table, wide)
    return Indicator(AtLeast("over", 1, product, 3 * wide.top))


def test_words_past_62_bits():
    assert all(check.ok and check.ran for check in checks_of(long_words()).values())


def test_a_word_that_one_branch_in_a_trillion_reads_is_checked():
    other = AmplitudeCircuit(long_words(last_word=2), "flag", cost=FOR_T).amplified(1).text
    found = checks_of(long_words(), edit=lambda _: other)
    assert [name for name, check in found.items() if not check.ok] == ["registers"]


def test_a_circuit_that_uncomputes_to_fit():
    assert all(check.ok for check in checks_of(portfolio(3), CostModel("t", 70)).values())


def opaque(width):
    builder = Builder("mine")
    q = builder.register("q", width)
    for qubit in q:
        builder.gate("ry", qubit, angle=1 + qubit / 50)
    for qubit in q[2:]:
        builder.gate("ccx", qubit - 2, qubit - 1, qubit)
        builder.gate("t", qubit)
        builder.gate("h", qubit - 2)
    builder.gate("swap", q[0], q[1])
    user = Oracle("user", 7, builder.build(), q[-3:])
    total = integers.total(
        "total", [integers.scaled(user, 1), integers.scaled(source("a", 2), 1)], 0
    )
    return Indicator(AtLeast("over", 1, total, 7))


def test_a_users_circuit_too_wide_to_run_is_compared_gate_by_gate():
    found = checks_of(opaque(60))
    assert all(check.ok for check in found.values())
    assert [name for name, check in found.items() if not check.ran] == ["planning value"]
    assert "Even bits stood in for user" in found["amplitude"].detail
    altered = checks_of(opaque(60), edit=lambda text: text.replace("ry(1.5)", "ry(1.51)"))
    assert not altered["preparations"].ok


SMALL = {
    "rotation": (portfolio(2), FOR_T),
    "narrow": (portfolio(2), CostModel("t", 45)),
    "oracle": (opaque(3), CostModel()),
    "table": (Multiplexer((source("a", 3),), 1.0 * (np.arange(8) % 3 == 0)), CostModel()),
}


def failures(folder, name, power, edit=str, **claims):
    flag, cost = SMALL[name]
    written = clifford_t(AmplitudeCircuit(flag, "flag", cost=cost), power, 2**-12)
    (folder / "r.qasm").write_text(edit(written.text))
    meaning = {"report": "r", "encodes": "it", "scale": 1.0, "offset": 0.0}
    stated = {key: getattr(written, key) for key in ("flag", "qubits", "counts", "t_count")}
    stated |= {"angle_error": written.angle_error, "power": power, **claims}
    draft = SimpleNamespace(
        flag=flag, gate="flag", cost=cost, expected=np.nan, error=0.0, **meaning
    )
    checks = check_file(folder, Entry("r.qasm", **meaning, **stated), "clifford_t", draft, 0)
    try:
        return {check.name for check in checks if not check.ok}
    except Mismatch:
        return {"structure"}


@pytest.mark.parametrize(("name", "power"), list(zip(SMALL, (0, 1, 2, 10**9), strict=True)))
def test_fault_tolerant_text_passes(tmp_path, name, power):
    assert not failures(tmp_path, name, power)


def test_fault_tolerant_text_must_be_as_the_manifest_says(tmp_path):
    assert failures(tmp_path, "table", 2, t_count=1) == {"rotations"}
    assert failures(tmp_path, "table", 2, angle_error=1e-6) == {"rotations"}
    assert failures(tmp_path, "table", 2, lambda t: t.replace("[1:2]", "[1:3]")) == {"structure"}


def test_a_measurement_that_comes_too_late(tmp_path):
    def edit(text):
        # Each undoing changes places with the `x` that follows it.
        return re.sub(r"(h .*\n.*measure.*\n.*\n.*\n)(x .*\n)", r"\2\1", text)

    assert "ANDs" in failures(tmp_path, "table", 1, edit)


@pytest.mark.parametrize("statement", ["t ", "tdg ", "ccx ", "cx ", "reset ", "if ", "x ", "h "])
def test_a_lost_statement_is_caught_without_the_manifests_counts(tmp_path, statement):
    def edit(text):
        lines = text.splitlines()
        places = [at for at, line in enumerate(lines) if line.strip().startswith(statement)]
        del lines[random.Random(0).choice(places)]
        return "\n".join(lines)

    assert failures(tmp_path, "table", 2, edit) - {"manifest"}
