"""Qopula's blocks against Qualtran's, by each library's own counts in one run.

    QUALTRAN_PYTHON=/path/to/python python benchmarks/against_qualtran.py

Qualtran has many dependencies, so it may live in an environment of its own. QUALTRAN_PYTHON names
that environment's interpreter; the default is the one that runs this script.
"""

from __future__ import annotations

import json
import os
import random
import subprocess
import sys
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qopula.blocks.lookup import WORK
from qopula.blocks.reflections import reflect_by_ands
from qopula.blocks.style import FOR_T, KEEPING
from qopula.circuit.block import Block
from qopula.circuit.counts import count
from qopula.circuit.transform import inverse
from qopula.datapath.integers import scaled, table, total
from qopula.datapath.nodes import AtLeast, Node, Product, Source
from qopula.lower.gates import node_gates

PEER = """
import json, sys
from importlib.metadata import version
from qualtran import QUInt
from qualtran.bloqs.arithmetic import *
from qualtran.bloqs.data_loading.qroam_clean import QROAMClean
from qualtran.bloqs.data_loading.qrom import QROM
from qualtran.bloqs.data_loading.select_swap_qrom import SelectSwapQROM
from qualtran.bloqs.mcmt import MultiControlZ
from qualtran.resource_counting import QECGatesCost, get_cost_value

def toffolis(bloq):
    cost = get_cost_value(bloq, QECGatesCost())
    # Its swap networks are written in T gates, four to a Toffoli.
    return int(cost.total_t_and_ccz_count()["n_ccz"] + cost.t // 4)

bloqs = [eval(source) for source in json.load(sys.stdin)]
json.dump([version("qualtran"), [(toffolis(b), toffolis(b.adjoint())) for b in bloqs]], sys.stdout)
"""


class Pair(NamedTuple):
    task: str
    clean: Block
    keeping: Block | None
    """The block that keeps its ANDs. None for the reflection, which is applied once."""
    bloq: str
    """Python source for Qualtran's counterpart."""


def _pair(task: str, node: Node, bloq: str) -> Pair:
    """The blocks are the compiler's own for this node, where T gates are the objective."""
    recipe = node_gates(node).recipe
    return Pair(task, recipe.block(FOR_T), recipe.block(KEEPING), bloq)


def _word(bits: int) -> Node:
    return Source("word", 2**bits - 1, np.ones(1))


def pairs() -> Iterator[Pair]:
    rng = random.Random(0)
    for n in (16, 64):
        odd = rng.getrandbits(n - 1) | 1
        both = total("sum", [scaled(_word(n), 1), scaled(_word(n), 1)], 0)
        yield _pair(f"sum of two words, {n} bits", both, f"OutOfPlaceAdder({n})")
        over = AtLeast("over", 1, _word(n), odd)
        yield _pair(f"compare with a constant, {n} bits", over, f"LessThanConstant({n}, {odd})")
    for n in (4, 8, 16):
        a, b = _word(n), _word(n)
        yield _pair(f"product, {n} x {n}", Product("ab", a.top**2, a, b), f"Product({n}, {n})")
        yield _pair(f"square, {n} bits", Product("aa", a.top**2, a, a), f"Square({n})")
    ones = total("ones", [(_word(63), (1,) * 63)], 0)
    yield _pair("count 63 bits", ones, "HammingWeightCompute(63)")
    reflection = reflect_by_ands(40, False, 40)
    yield Pair("reflection, 40 qubits", reflection, None, "MultiControlZ((1,) * 39)")
    for bits, width in ((6, 8), (8, 16), (10, 16)):
        words = [rng.getrandbits(width) for _ in range(2**bits)]
        looked_up = table("table", _word(bits), np.arange(2**bits), np.array(words))
        for bloq in ("QROM", "QROAMClean", "SelectSwapQROM"):
            source = f"{bloq}.build_from_data({words}, target_bitsizes=({width},))"
            yield _pair(f"{2**bits} words of {width} bits", looked_up, source)


def tables() -> str:
    """The comparison in Markdown, or a sentence that says why it could not be made."""
    rows = list(pairs())
    python = os.environ.get("QUALTRAN_PYTHON", sys.executable)
    try:
        peer = subprocess.run(
            [python, "-c", PEER],
            input=json.dumps([row.bloq for row in rows]),
            capture_output=True,
            text=True,
            check=True,
        )
    except OSError as error:
        return _not_compared(str(error))
    except subprocess.CalledProcessError as error:
        return _not_compared(error.stderr.strip().rpartition("\n")[2])
    version, toffolis = json.loads(peer.stdout)
    lines = [
        f"Toffolis where a measurement undoes an AND, against Qualtran {version}. A Grover iterate",
        "computes each block and then uncomputes it, so both are counted.",
        "",
        "| block | Qopula | Qualtran | ratio | Qualtran's bloq | garbage | cleared | work qubits |",
        "| --- | ---: | ---: | ---: | --- | ---: | ---: | ---: |",
    ]
    for (task, clean, keeping, bloq), (there, back) in zip(rows, toffolis, strict=True):
        ours = cleared = count(clean).toffoli
        theirs, garbage, name = there, 0, bloq.partition("(")[0].partition(".")[0]
        if keeping is not None:
            ours, cleared = (count(b).toffoli + count(inverse(b)).toffoli for b in (keeping, clean))
            theirs, garbage = there + back, keeping.registers[-1].width
        lines.append(
            f"| {task} | {ours} | {theirs} | {ours / theirs:.2f} | `{name}` "
            f"| {garbage} | {cleared} | {clean.work} |"
        )
    lines += [
        "",
        "Qopula's block holds `garbage` qubits until it is uncomputed. Where qubits are short it",
        "clears them, at the cost `cleared`, on `work qubits`. A look-up splits its index on at",
        f"most {WORK} qubits, as in the compiler. Qualtran's `OutOfPlaceAdder`, `QROAMClean` and",
        "`HammingWeightCompute` also hold garbage until then; for its others, `cleared` is the",
        "like comparison. Four of its T gates count as one Toffoli.",
    ]
    return "\n".join(lines)


def _not_compared(reason: str) -> str:
    return (
        f"Not compared: Qualtran did not run ({reason}). Install it with `pip install qualtran`, "
        "here or in another environment, and set QUALTRAN_PYTHON to that environment's python."
    )


if __name__ == "__main__":
    print(tables())
