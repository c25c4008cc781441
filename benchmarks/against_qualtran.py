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

from qopula.blocks.add import add, add_constant, subtract
from qopula.blocks.compare import at_least, less_than
from qopula.blocks.lookup import dense_lookup
from qopula.blocks.multiply import product, square
from qopula.blocks.reflections import reflect_zero
from qopula.blocks.sums import weighted_sum
from qopula.circuit.block import Block
from qopula.circuit.counts import count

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

costs = [get_cost_value(eval(source), QECGatesCost()) for source in json.load(sys.stdin)]
# Its swap networks are written in T gates, four to a Toffoli.
toffolis = [int(cost.total_t_and_ccz_count()["n_ccz"] + cost.t // 4) for cost in costs]
json.dump([version("qualtran"), toffolis], sys.stdout)
"""


class Pair(NamedTuple):
    task: str
    block: Block
    bloq: str
    """Python source for Qualtran's counterpart."""


def pairs() -> Iterator[Pair]:
    rng = random.Random(0)
    for n in (16, 64):
        odd = rng.getrandbits(n - 1) | 1
        yield Pair(f"add, {n} bits", add(n), f"Add(QUInt({n}))")
        yield Pair(f"subtract, {n} bits", subtract(n), f"Subtract(QUInt({n}))")
        yield Pair(f"add a constant, {n} bits", add_constant(n, odd), f"AddK(QUInt({n}), {odd})")
        yield Pair(
            f"compare with a constant, {n} bits", at_least(n, odd), f"LessThanConstant({n}, {odd})"
        )
        yield Pair(f"compare, {n} bits", less_than(n), f"LinearDepthHalfLessThan(QUInt({n}))")
    for n in (4, 8, 16, 32):
        yield Pair(f"product, {n} x {n}", product(n, n, 2 * n), f"Product({n}, {n})")
        yield Pair(f"square, {n} bits", square(n, 2 * n), f"Square({n})")
    yield Pair("count 63 bits", weighted_sum([1] * 63, 0, 6, "ones"), "HammingWeightCompute(63)")
    yield Pair("reflection, 40 qubits", reflect_zero(40), "MultiControlZ((1,) * 39)")
    for size, width in ((64, 8), (256, 16), (1024, 16)):
        words = [rng.getrandbits(width) for _ in range(size)]
        data = f".build_from_data({words}, target_bitsizes=({width},))"
        task = f"{size} words of {width} bits"
        yield Pair(f"{task}, unary", dense_lookup(words, width, "table", work=0), "QROM" + data)
        split = dense_lookup(words, width, "table", work=128)
        yield Pair(f"{task}, split index", split, "QROAMClean" + data)
        yield Pair(f"{task}, split index", split, "SelectSwapQROM" + data)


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
        f"Toffolis where a measurement uncomputes an AND, against Qualtran {version}.",
        "",
        "| block | Qopula | Qualtran | ratio | Qualtran's bloq | text ccx | work qubits |",
        "| --- | ---: | ---: | ---: | --- | ---: | ---: |",
    ]
    for (task, block, bloq), theirs in zip(rows, toffolis, strict=True):
        ours, name = count(block), bloq.partition("(")[0].partition(".")[0]
        lines.append(
            f"| {task} | {ours.toffoli} | {theirs} | {ours.toffoli / theirs:.2f} | `{name}` "
            f"| {ours.ccx} | {block.work} |"
        )
    lines += [
        "",
        "The last two columns are Qopula's. Four of Qualtran's T gates count as one Toffoli.",
        "`QROAMClean` and `HammingWeightCompute` leave garbage qubits; Qopula's blocks leave none.",
    ]
    return "\n".join(lines)


def _not_compared(reason: str) -> str:
    return (
        f"Not compared: Qualtran did not run ({reason}). Install it with `pip install qualtran`, "
        "here or in another environment, and set QUALTRAN_PYTHON to that environment's python."
    )


if __name__ == "__main__":
    print(tables())
