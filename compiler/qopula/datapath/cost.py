"""What a datapath's gates cost, in T gates or in CX, without building them.

Each formula follows the construction in `blocks`, with constants fitted to its counts. T gates
are those of a circuit that keeps its ANDs until measurements undo them. Uncomputing early to fit
`max_qubits` costs more, by a factor that is much the same for every choice.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from qopula.blocks.bits import signed_digits
from qopula.blocks.rotations import gray_terms, walsh_spectrum
from qopula.circuit.counts import count
from qopula.datapath.evaluate import ordered
from qopula.datapath.nodes import (
    AtLeast,
    Flag,
    Indicator,
    Lookup,
    Node,
    Oracle,
    Override,
    ParitySum,
    Product,
    Rotation,
    Source,
    Tally,
    WeightedSum,
    Window,
    is_rotated,
)
from qopula.model.arrays import Ints

_T_A_TOFFOLI = 4
_T_A_ROTATION = 50
"""About what the `clifford_t` text takes, at the precision that a typical job needs."""
_MOST_LEAF_BITS = 6
"""The low index bits that a look-up's work qubits let it read at once."""
_SHARED_WRITES = 0.8
"""The share of a leaf's bits that need a Toffoli of their own."""
_FOLDED_SAVING = 0.45
"""The share of a walk that folding saves: a half, but for the levels above the fold."""
_LARGEST_ANALYSED = 2**14
"""A larger multiplexer is taken to need every one of its rotations."""
_TREE_WIDTH = 16
"""A reflection of this many qubits is a tree of ANDs, where there are work qubits for one."""


class _Gates(NamedTuple):
    """Gates in one Grover iterate: CX with a Toffoli as 6, and T gates."""

    cx: float
    t: float


_FREE = _Gates(0.0, 0.0)
_ADDITION = _Gates(52.0, _T_A_TOFFOLI)
"""One bit added to a sum, whose carry is one AND."""
_SELECTION = _Gates(17.0, _T_A_TOFFOLI)
"""One bit chosen from two."""

_known: WeakKeyDictionary[Node, _Gates] = WeakKeyDictionary()


@dataclass(frozen=True)
class CostModel:
    """What to minimise: T gates, or CX with a Toffoli as 6. `max_qubits` caps the width."""

    objective: Literal["t", "cx"] = "cx"
    max_qubits: int | None = None

    def node(self, node: Node) -> float:
        """A node's share of one Grover iterate, which computes and uncomputes it."""
        if node not in _known:
            _known[node] = _node(node) if node.top else _FREE
        return self._price(_known[node])

    def iterate(self, flag: Flag) -> float:
        """One Grover iterate: the nodes, the flag and the reflection."""
        nodes = ordered(flag)
        ends = self._price(_mark(flag)) + self._price(_reflection(flag, nodes))
        return sum(map(self.node, nodes)) + ends

    def since(self, start: Node, end: Node) -> float:
        """The cost of `end` and of those of its ancestors that are newer than `start`."""
        seen, pending = set(), [end]
        while pending:
            node = pending.pop()
            if node.serial > start.serial and node not in seen:
                seen.add(node)
                pending += node.parents
        return sum(map(self.node, seen))

    def additions(self, bits: float) -> float:
        """About the cost of adding up so many bits or partial products."""
        return bits * self._price(_ADDITION)

    def selections(self, bits: float) -> float:
        """About the cost of shifting so many bits by one stage."""
        return bits * self._price(_SELECTION)

    def entries(self, pieces: int, width: int) -> float:
        """About the cost of looking up one of so many unrelated words."""
        return self._price(_walk(pieces, pieces, width / 2))

    def _price(self, gates: _Gates) -> float:
        return gates.t if self.objective == "t" else gates.cx


def _twice(cx: float, ands: float = 0.0, rotations: float = 0.0) -> _Gates:
    """A block with these gates, and its inverse, in which the ANDs cost no T gates."""
    return _Gates(2 * cx, _T_A_TOFFOLI * ands + 2 * _T_A_ROTATION * rotations)


def _node(node: Node) -> _Gates:
    match node:
        case Source():
            law, size = node.probabilities, len(node.probabilities)
            if size == 1:
                return _FREE
            if np.allclose(law, law[::-1], rtol=1e-12, atol=0):
                return _twice(size // 2 - 1, rotations=size // 2 - 1)
            return _twice(size - size.bit_length(), rotations=size - 1)
        case Oracle():
            gates = count(node.block)
            toffolis = 2 * (gates.toffoli + gates.t_gates / _T_A_TOFFOLI)
            return _twice(gates.cx_equivalent, toffolis, gates.rotations)
        case Lookup():
            return _lookup(node)
        case WeightedSum() | ParitySum():
            return _sum(node)
        case Product():
            left, right = node.left.width, node.right.width
            if node.left is node.right:
                return _twice(13 * left * right, left * (left + 1) / 2 - 1)
            each = {1: 6, 2: 19, 3: 24}.get(min(left, right), 32)
            return _twice(left * right * each, left * right * each / 23)
        case AtLeast():
            compared = node.operand.width - (node.bound & -node.bound).bit_length() + 1
            return _twice(max(12 * compared - 18, 1), compared - 1)
        case Override():
            return _twice(6 * node.width + node.value.bit_count(), node.width)
        case Window():
            return _Gates(node.width * _SELECTION.cx, node.width * _SELECTION.t)
        case Tally():
            return _twice(node.top * (22 * node.bits + 12), node.top * (node.bits + 1))
    return _FREE


def _lengths(words: Ints) -> Ints:
    return np.asarray(np.frexp(words.astype(np.float64))[1], dtype=np.int64)


def _branchings(node: Lookup) -> list[int]:
    """The branchings at each height of a look-up's tree: aligned ranges with an edge inside."""
    edges, width = node.starts[1:], node.index.width
    # An edge lies inside each range above its lowest one. It is the first to do so up to where
    # it parts from the edge before it, or for as long as that edge starts the range.
    lowest = _lengths(edges & -edges)
    last = np.maximum(_lengths(edges ^ node.starts[:-1]), np.append(width + 1, lowest[:-1]))
    ends = np.clip(last, lowest, width + 1)
    changes = np.bincount(lowest, minlength=width + 2) - np.bincount(ends, minlength=width + 2)
    return [int(level) for level in changes.cumsum() if level]


def _walk(branchings: float, edges: float, changed: float) -> _Gates:
    """Unary iteration, in which each branching flips `changed` bits of the word."""
    ccx = max(0.0, 1.6 * branchings - 0.45 * edges - 3)
    return _twice(6 * ccx + 1.7 * changed * branchings, max(branchings - 1, 0))


def _lookup(node: Lookup) -> _Gates:
    edges = len(node.starts) - 1
    if not edges:
        return _FREE
    levels = _branchings(node)
    changed = float(np.bitwise_count(node.words[1:] ^ node.words[:-1]).mean())
    ways = [_walk(sum(levels), edges, changed)]
    for leaf in range(2, min(_MOST_LEAF_BITS, len(levels)) + 1):
        products, above = 2**leaf - leaf - 1, sum(levels[leaf:])
        writes = levels[leaf - 1] * min(node.width, 1 << leaf, edges / levels[leaf - 1])
        flips = changed * (1.1 * sum(levels) + 0.6 * above)
        cx = 6 * (2 * products + writes + 2.5 * above) + flips
        ways.append(_twice(cx, products + _SHARED_WRITES * writes + above))
    best = min(ways, key=lambda way: way.t)
    # A plain walk of mirrored edges is folded, at one AND for each bit of the word.
    starts, size = set(node.starts.tolist()), 1 << node.index.width
    mirrored = sum(size - start in starts for start in starts) / edges
    folded = ways[0].t * (1 - mirrored * _FOLDED_SAVING) + _T_A_TOFFOLI * node.width
    return _Gates(best.cx, min(best.t, folded))


def _sum(node: WeightedSum | ParitySum) -> _Gates:
    columns: Counter[int] = Counter()
    constant, width = node.constant, node.width
    for _, weights in node.terms:
        for weight in weights:
            for column, negative in signed_digits(weight, width):
                columns[column] += 1
                constant -= negative << column
    parities = 0
    if isinstance(node, ParitySum):
        for column, pairs in _partial_products(node):
            if column < width:
                columns[column] += pairs
                parities += pairs
                constant -= (node.sign < 0) * pairs << column
    cx, toffolis, carries = float(columns.total() + 6 * parities), 0.0, 0
    for column in range(width - 1):
        carries = (columns[column] + carries + (constant >> column & 1)) // 2
        if carries:
            # A column's first carry is written into the result; the others have to be cleared.
            cx += 22 * carries - 14
            toffolis += carries
    return _twice(cx, toffolis)


def _partial_products(node: ParitySum) -> Iterable[tuple[int, int]]:
    """Each column of a truncated multiplier, with the number of parities in it."""
    left, right = node.left.width, node.right.width
    for place in range(max(node.cut, 0), left + right - 1):
        pairs = min(place + 1, left, right, left + right - 1 - place)
        # A square has each pair twice, and a bit's parity with itself is zero.
        is_square = node.left is node.right
        yield place - node.cut + is_square, pairs // 2 if is_square else pairs


def _mark(flag: Flag) -> _Gates:
    """For CX, the flag's turn and its inverse merge into one. Synthesised, they stay apart."""
    if isinstance(flag, Indicator):
        return _FREE
    if isinstance(flag, Rotation):
        width = flag.angle.width
        if flag.control is None:
            return _twice(width, rotations=width + 1)
        return _twice(7 * width, width, width + 1)
    size = flag.probabilities.size
    if size > _LARGEST_ANALYSED:
        return _twice(size / 2, rotations=size)
    # Each parity whose angle is not zero is reached from the last by a CX for each bit changed.
    angles = np.arcsin(np.sqrt(np.clip(flag.probabilities.ravel(order="F"), 0.0, 1.0)))
    masks = np.array([0, *(mask for mask, _ in gray_terms(walsh_spectrum(angles))), 0])
    cx = float(np.bitwise_count(masks[1:] ^ masks[:-1]).sum())
    return _twice(cx / 2, rotations=len(masks) - 2)


def _reflection(flag: Flag, nodes: list[Node]) -> _Gates:
    live = sum(node.width for node in nodes if isinstance(node, Source))
    live += sum(node.block.width for node in nodes if isinstance(node, Oracle))
    live += is_rotated(flag)
    logic = sum(node.width for node in nodes if node.parents)
    cx = 12 * live - 30 if _TREE_WIDTH <= live <= logic else max(6 * live - 12, 0)
    return _Gates(cx, _T_A_TOFFOLI * max(live - 2, 0))
