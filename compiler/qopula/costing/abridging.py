"""Counts the trials of a large loan book by multiplying, so that they are never built."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

from qopula.blocks.reflections import reflect_by_ands, reflect_zero
from qopula.blocks.style import KEEPING, Style
from qopula.blocks.tally import batches
from qopula.circuit.block import Block
from qopula.circuit.counts import Counts, count
from qopula.circuit.depth import depth
from qopula.circuit.transform import inverse
from qopula.datapath.cost import CostModel
from qopula.datapath.evaluate import ordered
from qopula.datapath.nodes import Flag, Node, Tally, WeightedSum

BUILT_BITS = 60_000
"""A circuit whose trials have up to this many even bits is built, which takes some seconds."""

_AMPLE_QUBITS = 1_000_000
"""Room for the rest of the circuit to keep its garbage, where the trials keep theirs."""
_REFLECTED_AT_ONCE = 4096
"""A reflection's gates are in proportion to its qubits, but for a few at its centre."""


class Omitted(NamedTuple):
    """Gates by the name of their node, and the depth that they add."""

    blocks: Mapping[str, Counts]
    depth: int


@dataclass(frozen=True)
class Abridged:
    """A circuit without its trials, to be built under `cost`, and what the trials add to it.

    `preparation` is their part of P, `state` of A, and `iterate` of the Grover iterate.
    """

    flag: Flag
    cost: CostModel
    qubits: int
    preparation: Omitted
    state: Omitted
    iterate: Omitted


def abridge(flag: Flag, cost: CostModel, built_bits: int = BUILT_BITS) -> Abridged | None:
    """None where the circuit can be built as it is."""
    tallies = [node for node in ordered(flag) if isinstance(node, Tally)]
    even_bits = sum(tally.draws.width for tally in tallies)
    if even_bits <= built_bits:
        return None
    garbage = sum(
        block.registers[-1].width * times
        for tally in tallies
        for block, times in _batches(tally, KEEPING)
    )
    for_t = cost.objective == "t"
    keeps = for_t and even_bits + garbage < (cost.max_qubits or math.inf)
    style = Style(for_t, keeps)

    spreading: dict[str, Counts] = {}
    computing: dict[str, Counts] = {}
    both_ways: dict[str, Counts] = {}
    # Trials that read one chance take turns, and those of different chances run side by side.
    depths: Counter[Node] = Counter()
    work = 0
    for tally in tallies:
        _add(spreading, tally.draws.name, Counts({"h": tally.draws.width}))
        for block, times in _batches(tally, style):
            _add(computing, tally.name, count(block) * times)
            _add(both_ways, tally.name, (count(block) + count(inverse(block))) * times)
            depths[tally.chance] += depth(block) * times
            work = max(work, block.work)
    for name, counts in spreading.items():
        _add(both_ways, name, counts * 2)
    deepest = max(depths.values())
    reflecting = _reflection(even_bits, style)
    return Abridged(
        _without(flag, tallies),
        replace(cost, max_qubits=_AMPLE_QUBITS) if keeps else cost,
        even_bits + (garbage if keeps else work),
        Omitted(spreading, 0),
        Omitted({**spreading, **computing}, deepest),
        Omitted({**both_ways, **reflecting.blocks}, 2 * deepest + reflecting.depth),
    )


def _batches(tally: Tally, style: Style) -> list[tuple[Block, int]]:
    return batches(tally.top, tally.bits, tally.chance.width, style)


def _add(blocks: dict[str, Counts], name: str, counts: Counts) -> None:
    blocks[name] = blocks.get(name, Counts()) + counts


def _reflection(qubits: int, style: Style) -> Omitted:
    """What this many more qubits add. Kept garbage, once it is undone, serves as work qubits."""

    def block(width: int) -> Block:
        if style.for_t:
            return reflect_by_ands(width, False, width if style.keep else 2)
        return reflect_zero(width, False, 1)

    times, rest = divmod(qubits - 1, _REFLECTED_AT_ONCE)
    whole, last = block(_REFLECTED_AT_ONCE), block(rest + 1)
    # With work qubits the ANDs form a tree, whose depth hardly grows.
    deeper = 0 if style.keep else depth(whole) * times + depth(last)
    return Omitted({"reflection": count(whole) * times + count(last)}, deeper)


def _without(flag: Flag, tallies: Sequence[Tally]) -> Flag:
    """The same graph, with a register of the same size for each tally. It copies one bit."""
    changed: dict[Node, Node] = {
        tally: WeightedSum(tally.name, tally.top, ((tally.chance, (1,)),), 0) for tally in tallies
    }

    def renewed(value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(map(renewed, value))
        return changed.get(value, value) if isinstance(value, Node) else value

    def rebuilt(item: Any) -> Any:
        given = (field.name for field in fields(item) if field.init)
        return replace(item, **{name: renewed(getattr(item, name)) for name in given})

    for node in ordered(flag):
        if any(parent in changed for parent in node.parents):
            changed[node] = rebuilt(node)
    abridged: Flag = rebuilt(flag)
    return abridged
