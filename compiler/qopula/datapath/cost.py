"""What a datapath's gates cost, in T gates or in CX, without building them.

Each formula follows the construction in `blocks`, with constants fitted to its counts.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import Literal

import numpy as np

from qopula.blocks.bits import signed_digits
from qopula.circuit.counts import count
from qopula.datapath.evaluate import ordered
from qopula.datapath.nodes import (
    AtLeast,
    Flag,
    Indicator,
    Lookup,
    Multiplexer,
    Node,
    Oracle,
    Override,
    Product,
    Source,
    WeightedSum,
)

_MOST_LEAF_BITS = 6
_T_A_ROTATION = 20
_T_A_TOFFOLI = 4


@dataclass(frozen=True)
class CostModel:
    """What to minimise: T gates, or CX with a Toffoli as 6. `max_qubits` caps the width."""

    objective: Literal["t", "cx"] = "cx"
    max_qubits: int | None = None

    def node(self, node: Node) -> float:
        """A node's share of one Grover iterate, which computes and uncomputes it."""
        if self.objective == "cx":
            return 2 * node_cx(node)
        if isinstance(node, Source):
            return 2 * _T_A_ROTATION * (node_cx(node) + (len(node.probabilities) > 1))
        return 2 * _T_A_TOFFOLI * node_cx(node) / 20

    def iterate(self, flag: Flag) -> float:
        """One Grover iterate: the nodes, the flag and the reflection."""
        nodes = ordered(flag)
        live = sum(node.width for node in nodes if isinstance(node, Source))
        live += sum(node.block.width for node in nodes if isinstance(node, Oracle))
        if isinstance(flag, Indicator):
            turns = 0
        elif isinstance(flag, Multiplexer):
            turns = flag.probabilities.size
        else:
            turns = 2 * flag.angle.width
        if self.objective == "cx":
            return sum(map(self.node, nodes)) + turns + 12 * live
        return sum(map(self.node, nodes)) + _T_A_ROTATION * turns + _T_A_TOFFOLI * live


def node_cx(node: Node) -> float:
    """The cost of computing a node once."""
    if not node.top:
        return 0.0
    match node:
        case Source():
            law, size = node.probabilities, len(node.probabilities)
            is_mirrored = size > 1 and np.allclose(law, law[::-1], rtol=1e-12, atol=0)
            return size // 2 - 1 if is_mirrored else size - size.bit_length()
        case Oracle():
            return count(node.block).cx_equivalent
        case Lookup():
            return _lookup_cx(node)
        case WeightedSum():
            return _sum_cx(node)
        case Product():
            bits = node.left.width * node.right.width
            narrower = min(node.left.width, node.right.width)
            each = 13 if node.left is node.right else {1: 6, 2: 19, 3: 24}.get(narrower, 32)
            return bits * each
        case AtLeast():
            compared = node.operand.width - (node.bound & -node.bound).bit_length() + 1
            return max(12 * compared - 18, 1)
        case Override():
            return 6 * node.width + node.value.bit_count()
    return 0.0


def _lookup_cx(node: Lookup) -> float:
    edges = node.starts[1:]
    if not len(edges):
        return 0.0
    # The tree's branchings at each height: the aligned ranges that an edge falls within.
    levels = [
        len(np.unique(edges[edges % (1 << height) != 0] >> height))
        for height in range(1, node.index.width + 1)
    ]
    levels = [level for level in levels if level]
    branchings = sum(levels)
    ccx = max(0.0, branchings * (1.6 - 0.45 * len(edges) / max(branchings, 1)) - 3)
    for leaf in range(2, min(_MOST_LEAF_BITS, len(levels)) + 1):
        writes = levels[leaf - 1] * min(node.width, 1 << leaf, len(edges) / levels[leaf - 1])
        ccx = min(ccx, 2 * (2**leaf - leaf - 1) + writes + 2.5 * sum(levels[leaf:]))
    changed = float(np.bitwise_count(node.words[1:] ^ node.words[:-1]).mean())
    return 6 * ccx + 1.1 * changed * branchings


def _sum_cx(node: WeightedSum) -> float:
    columns: Counter[int] = Counter()
    constant = node.constant
    for _, weights in node.terms:
        for weight in weights:
            for column, negative in signed_digits(weight, node.width):
                columns[column] += 1
                constant -= negative << column
    cx, carries = float(columns.total()), 0
    for column in range(node.width - 1):
        carries = (columns[column] + carries + (constant >> column & 1)) // 2
        # A column's first carry is written into the result; the others have to be cleared.
        cx += 22 * carries - 14 if carries else 0
    return cx
