"""Chooses how much of a datapath to uncompute, for the qubits that it may have."""

from __future__ import annotations

from qopula.blocks.style import FOR_CX, FOR_T
from qopula.datapath.cost import CostModel
from qopula.datapath.evaluate import ordered
from qopula.datapath.nodes import Flag, Oracle, Slice, Source
from qopula.lower.gates import distinct_wires
from qopula.lower.layout import Layout
from qopula.lower.segments import Cutter, Segment

USUAL_QUBITS = 6000
"""Garbage halves the T gates. Past this width it is not worth its qubits, and is cleared."""

_USUAL_BITS = 18
"""Garbage goes as the square of a word's length, and so does the usual width for longer words.
Otherwise a finer tolerance would pay twice: for its longer words, and for clearing more of them."""
_MOST_SOURCES = 0.8
"""Sources with a greater share of that width leave too little, so logic gets twice theirs."""
_NEAR_ENOUGH = 100
"""The search for the least width stops within one qubit in this many."""


def fit(flag: Flag, cost: CostModel, flag_qubits: int, flag_work: int) -> Layout:
    """The cheapest layout found within `cost.max_qubits`, or else the narrowest.

    It leaves room for `flag_qubits` throughout, and for `flag_work` more at the end.
    """
    gated = [node for node in ordered(flag) if node.top and not isinstance(node, Slice)]
    sources = [node for node in gated if isinstance(node, Source | Oracle)]
    logic = [node for node in gated if not isinstance(node, Source | Oracle)]
    style = FOR_T if cost.objective == "t" else FOR_CX
    keeping = frozenset(logic if style.for_t else ())
    whole = Layout(sources, [Segment(logic, keeping)], style, None)
    if not logic or (cost.max_qubits is None and not style.for_t):
        return whole
    taken = whole.superposed + flag_qubits
    needed = max(whole.reach, whole.held + flag_work) - whole.superposed
    if cost.max_qubits is None:
        bits = max([_USUAL_BITS, *(node.width for node in sources)])
        usual = USUAL_QUBITS * bits**2 // _USUAL_BITS**2
        room = usual - taken if taken <= _MOST_SOURCES * usual else 2 * taken
    else:
        room = max(cost.max_qubits - taken, 0)
    if needed <= room:
        return whole

    cutter = Cutter(logic, distinct_wires(flag.parents), flag_work, style)
    segments = cutter.cut(room, cheaply=True)
    if cost.max_qubits is None:
        while segments is None and (room := 2 * room) < needed:
            segments = cutter.cut(room, cheaply=True)
    elif segments is None and (segments := cutter.cut(room)) is None:
        segments, room = _narrowest(cutter, room, needed)
    return whole if segments is None else Layout(sources, segments, style, whole.superposed + room)


def _narrowest(cutter: Cutter, too_few: int, enough: int) -> tuple[list[Segment] | None, int]:
    segments = None
    while enough - too_few > max(too_few // _NEAR_ENOUGH, 1):
        room = min((too_few + enough) // 2, 2 * too_few + 8)
        if (found := cutter.cut(room)) is None:
            too_few = room
        else:
            segments, enough = found, room
    return segments, enough
