"""Puts every example of a classical block through the same checks."""

import itertools
import random
import re
from collections import Counter

import pytest

from qopula.circuit.counts import count
from qopula.circuit.transform import inverse
from qopula.circuit.walk import bottom_up
from qopula.qasm.emit import emit
from support.block_examples import FAMILIES, STYLES, Example
from support.reversible import run_block


@pytest.fixture(scope="module", params=itertools.product(FAMILIES, STYLES), ids=" ".join)
def examples(request) -> list[Example]:
    name, style = request.param[0], STYLES[request.param[1]]
    found = list(FAMILIES[name](random.Random(1), style))
    for block in (example.block for example in found):
        assert style.keep == (block.registers[-1].name == "garbage")
        assert not (style.keep and count(inverse(block)).toffoli)
        assert not (style.for_t and any(op.gate == "ccx" for b in bottom_up(block) for op in b.ops))
    return found


def registers(block):
    return [register for register in block.registers if register.name != "garbage"]


def inputs(example: Example) -> list[tuple[int, ...]]:
    """Every input when there are few; otherwise the extremes, near ties and seeded draws."""
    sizes = [1 << register.width for register in registers(example.block)]
    if example.from_zero:
        sizes[-1] = 1
    if example.top is not None:
        sizes[0] = example.top + 1
    if sum((size - 1).bit_length() for size in sizes) <= 9:
        return list(itertools.product(*map(range, sizes)))
    rng = random.Random(2)
    cases = list(itertools.product(*({0, (size - 1) // 2, size // 2, size - 1} for size in sizes)))
    firsts = range(sizes[0]) if sizes[0] <= 1024 else [rng.randrange(sizes[0]) for _ in range(100)]
    for first in (*firsts, *example.edges):
        cases.append((first % sizes[0], *map(rng.randrange, sizes[1:])))
    for first in firsts[:50]:
        cases.append((first, *((first ^ 1 << rng.randrange(70)) % size for size in sizes[1:])))
    return cases


def gates_in_text(text: str) -> Counter[str]:
    """Counts a program's classical gates from its statements, expanding each definition."""
    known = {name: Counter([name]) for name in ("x", "cx", "ccx")}

    def tally(statements: str) -> Counter[str]:
        names = Counter(re.findall(r"(\w+)[^;]*;", statements))
        total = Counter()
        for name in names.keys() & known.keys():
            total.update({gate: names[name] * uses for gate, uses in known[name].items()})
        return total

    text = re.sub(r"//.*", "", text)
    definition = re.compile(r"\bgate (\w+)[^{]*\{([^}]*)\}")
    for name, body in definition.findall(text):
        known[name] = tally(body)
    return tally(definition.sub("", text))


def test_action_inverse_and_work_qubits(examples):
    for example in examples:
        block, before = example.block, inputs(example)
        size = 1 << registers(block)[-1].width
        expected = [(*case[:-1], example.last(*case) % size) for case in before]
        before = [case + (0,) * (len(block.registers) - len(case)) for case in before]
        after = run_block(block, before)
        assert [case[: len(expected[0])] for case in after] == expected, block.registers
        assert run_block(inverse(block), after) == before, block.registers


def test_counts_are_those_of_the_text(examples):
    for block in (example.block for example in examples if example.block.width):
        assert gates_in_text(emit(block, (0,)).text) == count(block).gates
