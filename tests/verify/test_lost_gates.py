"""A gate is removed from the text, and the checks that run it must notice.

The manifest's counts would give every removal away, so they are left out of it.
"""

import random
from collections import defaultdict

import pytest

from qopula.driver.compiling import drafts
from qopula.driver.verifying import check_program
from qopula.lower.amplitude import AmplitudeCircuit
from qopula.schedule.job import plan_job
from qopula_runtime.openqasm.reader import read
from qopula_runtime.simulator import amplitude
from support.models import PAIR, model_of

PER_PLACE = 10
CIRCUITS = {
    "table": ("prob(total > 32)", "table", "reweight"),
    "table, no rotated flag": ("prob(total > 32)", "table", "transport"),
    "arithmetic": ("prob(total > 32)", "arithmetic", "transport"),
    "arithmetic, rotated flag": ("mean(max(total - 30, 0))", "arithmetic", "transport"),
}


def draft_of(measure, lowering, method):
    text = f"{PAIR}report r = {measure}"
    model = model_of(text, lowering=lowering, method=method, qubits=3, tolerance="20%")
    (draft,) = drafts(plan_job(model))
    return draft


def gate_lines(lines):
    """The lines that apply a gate, by the part of the circuit that they belong to."""
    places, gate = defaultdict(list), None
    for number, line in enumerate(lines):
        if line.startswith("gate "):
            gate = line.split()[1]
        elif line == "}":
            gate = None
        elif gate or ("q[" in line and not line.startswith(("//", "c["))):
            places[place_of(gate)].append(number)
    return places


def place_of(gate):
    if gate is None:
        return "top level"
    for start in ("prepare", "payoff", "mark", "reflect", "grover"):
        if gate.startswith(start):
            return start + " inverse" * gate.endswith("_inv")
    return "logic" + " inverse" * gate.endswith("_inv")


def removals(name, per_place):
    """For each gate removed: its place, whether a check failed, and how far P(flag = 1) moved."""
    draft = draft_of(*CIRCUITS[name])
    circuit = AmplitudeCircuit(draft.flag, draft.gate)
    lines = circuit.amplified(3).text.splitlines()
    intact = amplitude(circuit.amplified(3)).value
    rng = random.Random(0)
    for place, numbers in gate_lines(lines).items():
        for number in rng.sample(numbers, min(per_place, len(numbers))):
            program = read("\n".join(lines[:number] + lines[number + 1 :]))
            checks = check_program(name, program, 3, circuit, draft.expected, seed=0)
            failure = next((check for check in checks if not check.ok), None)
            assert failure is None or failure.ran
            yield place, bool(failure), 0 if failure else abs(amplitude(program).value - intact)


@pytest.mark.parametrize("name", CIRCUITS)
@pytest.mark.slow
def test_a_lost_gate_is_caught_unless_it_did_nothing(name):
    outcomes = list(removals(name, PER_PLACE))
    caught = [place for place, failed, _ in outcomes if failed]
    wanted = {"top level", "prepare", "prepare inverse", "mark", "reflect", "grover"}
    assert set(caught) >= wanted | ({"logic", "logic inverse"} if "arith" in name else {"payoff"})
    assert max(moved for _, _, moved in outcomes) < 1e-9
    assert len(caught) >= 0.9 * len(outcomes)


def test_q_is_checked_at_a_width_that_cannot_be_run_whole():
    risks = "".join(f"risk R{i} ~ gamma(mean = {10 + i}, cv = 0.5)\n" for i in range(6))
    text = f"{risks}copula gaussian(rho = 0.3)\nreport r = prob(total > 90)"
    (draft,) = drafts(plan_job(model_of(text, qubits=3, tolerance="20%", lowering="arithmetic")))
    circuit = AmplitudeCircuit(draft.flag, draft.gate)
    lines = circuit.amplified(1).text.splitlines()

    def checks(text):
        found = check_program("r", read("\n".join(text)), 1, circuit, draft.expected, seed=0)
        return {check.name: check for check in found}

    intact = checks(lines)
    assert all(check.ok for check in intact.values())
    assert "reduced grid" in intact["Grover identity"].detail
    places = gate_lines(lines)
    for place, name in (("logic inverse", "marking"), ("reflect", "reflection")):
        number = next(n for n in places[place][::-1] if lines[n].split()[0] in ("cx", "ccx"))
        found = checks(lines[:number] + lines[number + 1 :])
        assert not found[name].ok
        assert found["amplitude"].ok
    number = next(n for n in places["mark"] if lines[n].split()[0] == "z")
    lines[number] = lines[number].replace("z ", "s ")
    assert not checks(lines)["marking"].ok
