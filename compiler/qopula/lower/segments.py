"""Cuts a datapath into segments, so that its circuit fits a number of qubits.

A segment computes its nodes, holds on to those that later segments read, and uncomputes the rest
(Bennett, 1989). The last segment holds everything, since only its inverse follows it. In one
Grover iterate, a node of n ANDs then costs:

                            held to the end    uncomputed
    keeping its garbage           n               2 n
    clearing its garbage         2 n              4 n

A long sum is not made to wait for all its terms: each segment adds its own to a running total.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qopula.blocks.style import FOR_CX, KEEPING, Style
from qopula.circuit.counts import count
from qopula.datapath.integers import Wire
from qopula.datapath.nodes import Node, WeightedSum
from qopula.lower.gates import node_gates

Mask = NDArray[np.bool_]
Sizes = NDArray[np.int64]

_CUTS_IN_ROOM = 8
"""The places to cut that are tried in each stretch of nodes that would fill the free qubits."""
_FEW_CUTS = 100
"""Of more places than this, only those are tried that no more wires cross than their neighbours."""
_RIVALS = 6
"""The ways of reaching each cut that are carried on, from the narrowest to the cheapest."""
_HOPELESS = 1.5
"""A longer segment may need fewer qubits, but not once it needs this many times the free ones."""
_EASY_WORK = 2.5
"""With this many work qubits for each bit of its result, a sum wastes about a fifth of its ANDs."""
_CRAMPED = 1.7
"""About how much dearer blocks are with the fewest work qubits than with easy ones."""
_REPLACED = 2.6
"""The cost, for n, of a sum that is turned into the next segment's and so is never uncomputed."""


class Segment(NamedTuple):
    """`nodes`, in order. The other fields but `slack` name some of them."""

    nodes: Sequence[Node]
    keeping: frozenset[Node] = frozenset()
    """They keep their garbage."""
    temporary: frozenset[Node] = frozenset()
    """They are uncomputed when the segment ends."""
    copied: Sequence[Wire] = ()
    """The wires of temporary nodes that are read later, and so are copied first."""
    folded: Sequence[tuple[Node, Node]] = ()
    """Each later sum, and a term that is added to its running total."""
    replacing: Node | None = None
    """A sum that may take over the register of an earlier segment's, and leave it to a later."""
    slack: int = 0
    """Qubits that the segment can do without."""


@dataclass(frozen=True, eq=False)
class _Policy:
    """Which nodes may keep their garbage, the work qubits of each that does not, and the markup.

    With `trims`, even a node that clears its garbage is uncomputed to drop its unread bits.
    """

    keeps: Mask
    work: Sizes
    trims: bool = False
    markup: float = 1.0


class _Option(NamedTuple):
    """One way to run the nodes from `start` up to `end`. The masks are over those nodes."""

    start: int
    end: int
    keeping: Mask
    temporary: Mask
    copied: Mask
    replacing: int | None
    peak: int
    held: int
    cost: float


class _Route(NamedTuple):
    held: int
    cost: float
    last: _Option | None = None
    before: _Route | None = None


class Cutter:
    """Finds segments for `nodes`, which have gates and operands. `read` are the flag's wires.

    `flag_work` qubits must be free at the end.
    """

    def __init__(
        self, nodes: Sequence[Node], read: Sequence[Wire], flag_work: int, style: Style
    ) -> None:
        self._style, self._flag_work = style, flag_work
        self._option = cache(self._weigh)
        self._nodes = nodes = _with_bits_last(_depth_first(nodes, read))
        self._position = position = {node: index for index, node in enumerate(nodes)}
        readers: defaultdict[Node, set[int]] = defaultdict(set)
        self._bits_read: defaultdict[Node, set[int]] = defaultdict(set)
        self._operands: list[list[int]] = []
        for index, operands in enumerate([*(node_gates(node).operands for node in nodes), read]):
            for owner, bit in operands:
                readers[owner].add(index)
                self._bits_read[owner].add(bit)
            self._operands.append([position[o] for o in {o for o, _ in operands} if o in position])
        self._width = np.array([node.width for node in nodes], dtype=np.int64)
        self._width_read = np.array([len(self._bits_read[node]) for node in nodes], dtype=np.int64)
        self._last_reader = np.array([max(readers[node]) for node in nodes], dtype=np.int64)
        self._is_sum = np.array([isinstance(node, WeightedSum) for node in nodes], dtype=np.bool_)
        # A sum has a running total if that is much narrower than the terms that only it reads.
        self._is_term = np.zeros(len(nodes), dtype=np.bool_)
        self._first_term = np.arange(len(nodes))
        for index in np.flatnonzero(self._is_sum).tolist():
            terms = [term for term in self._operands[index] if len(readers[nodes[term]]) == 1]
            if self._width_read[terms].sum() > 2 * self._width[index]:
                self._is_term[terms], self._first_term[index] = True, min(terms)
        blocks = [
            node_gates(node).recipe.block(KEEPING if style.for_t else FOR_CX) for node in nodes
        ]
        self._kept_work = np.array([block.work for block in blocks], dtype=np.int64)
        taken = np.array([len(node_gates(node).operands) for node in nodes], dtype=np.int64)
        self._kept_size = np.array([block.width - block.work for block in blocks]) - taken
        counts = [count(block) for block in blocks]
        self._gates = np.array([c.toffoli if style.for_t else c.cx_equivalent for c in counts])

    def cut(self, room: int, cheaply: bool = False) -> list[Segment] | None:
        """The cheapest segments found that need at most `room` qubits, or None.

        With `cheaply`, a node that is uncomputed must keep its garbage until then.
        """
        policies = [self._ample] if cheaply else [self._ample, *self._sparing]
        cuts = self._cuts(room)
        routes: dict[int, list[_Route]] = {0: [_Route(0, 0.0)]}
        for number, start in enumerate(cuts[:-1]):
            rivals = _front(routes.pop(start, []))
            hopeful = policies if rivals else []
            for end in cuts[number + 1 :]:
                options = [self._option(start, end, policy) for policy in hopeful]
                routes.setdefault(end, []).extend(
                    _Route(route.held + option.held, route.cost + option.cost, option, route)
                    for option in options
                    for route in rivals
                    if route.held + option.peak <= room
                )
                hopeful = [
                    policy
                    for policy, option in zip(hopeful, options, strict=True)
                    if option.peak <= _HOPELESS * (room - rivals[0].held)
                ]
                if not hopeful:
                    break
        finished = routes.get(cuts[-1])
        return self._segments(min(finished, key=lambda r: r.cost), room) if finished else None

    @cached_property
    def _ample(self) -> _Policy:
        """Clearing its garbage takes a block at most one more qubit than keeping it."""
        keeps = np.full(len(self._nodes), self._style.for_t)
        return _Policy(keeps, self._kept_size - self._width + self._kept_work + self._style.for_t)

    @cached_property
    def _sparing(self) -> list[_Policy]:
        cramped = self._style._replace(work=0)
        least = np.array([node_gates(node).recipe.block(cramped).work for node in self._nodes])
        easy = np.minimum(self._ample.work, np.ceil(_EASY_WORK * self._width).astype(np.int64))
        easy, none = np.maximum(easy, least), np.zeros_like(self._is_sum)
        policies = [_Policy(none, easy, trims) for trims in (False, True)]
        policies += [_Policy(none, least, trims, _CRAMPED) for trims in (False, True)]
        return [_Policy(~self._is_sum, easy), *policies] if self._style.for_t else policies

    def _cuts(self, room: int) -> list[int]:
        """Places to cut: in each short stretch of nodes, where the fewest wires cross."""
        size = len(self._nodes)
        waiting = np.where(self._is_term, 0, self._width_read)
        change = np.bincount(np.arange(size) + 1, waiting, size + 2)
        change -= np.bincount(self._last_reader + 1, waiting, size + 2)
        crossing = np.cumsum(change)
        stretch = (np.cumsum(self._kept_size) * _CUTS_IN_ROOM // max(room, 1)).tolist()
        best: dict[int, int] = {}
        for place in range(1, size):
            if crossing[place] <= crossing[best.setdefault(stretch[place - 1], place)]:
                best[stretch[place - 1]] = place
        places = np.array(list(best.values()), dtype=np.int64)
        if len(places) > _FEW_CUTS:
            around = np.pad(crossing[places], 1, constant_values=np.inf)
            places = places[around[1:-1] <= np.minimum(around[:-2], around[2:])]
        return [0, *places.tolist(), size]

    def _weigh(self, start: int, end: int, policy: _Policy) -> _Option:
        part, is_last = slice(start, end), end == len(self._nodes)
        width, gates = self._width[part], self._gates[part]
        is_running = self._first_term[part] < start
        is_read_later = self._last_reader[part] >= end
        is_folded = is_read_later & self._is_term[part]
        stays = (is_read_later & ~is_folded) | is_running | is_last
        may_keep = policy.keeps[part] & ~is_running
        # Keeping garbage and copying the wires that matter costs no more than clearing it.
        may_copy = (may_keep | policy.trims) & ~is_running
        copied = stays & may_copy & (self._width_read[part] < width) & (not is_last)
        temporary = ~stays | copied
        keeping = may_keep & (temporary | is_last)
        sizes = np.where(keeping, self._kept_size[part], width * ~is_running)
        work = np.where(keeping, self._kept_work[part], policy.work[part])
        work = np.where(is_running, np.minimum(work, 2 * width), work)
        passes = np.where(keeping, 1, 2 * policy.markup) * (1 + temporary)
        taken = np.cumsum(sizes)

        # A copy takes over its node's wires, so that node cannot wait to be replaced.
        replacing = self._replacing(start, ~keeping & ~is_running & ~copied, temporary, is_last)
        if replacing is not None:
            taken[:replacing] += width[replacing]
            passes[replacing] = _REPLACED * policy.markup
        totals = np.array(list(set(self._last_reader[part][is_folded].tolist())), dtype=np.int64)
        opened = int(self._width[totals[self._first_term[totals] >= start]].sum())
        added = opened + int(self._width_read[part][copied].sum())
        closing = self._flag_work if is_last else int(self._width[totals].max(initial=1)) - 1
        # A node is uncomputed while all that the segment hands on is held.
        staying = np.cumsum(sizes * ~temporary)
        peaks = taken + work + temporary * (staying[-1] - staying + added)
        peak = max(int(peaks.max()), int(taken[-1]) + added + closing)
        # Each addition to a running total carries through all its bits, there and back.
        cost = float(passes @ gates) + 2 * int(self._width[totals].sum())
        held = int(staying[-1]) + added
        return _Option(start, end, keeping, temporary, copied, replacing, peak, held, cost)

    def _replacing(self, start: int, clearing: Mask, temporary: Mask, is_last: bool) -> int | None:
        """The first sum that clears its garbage, if it need not stay and its terms do."""
        sums = np.flatnonzero(clearing & self._is_sum[start : start + len(clearing)])
        if not len(sums) or not (is_last or temporary[sums[0]]):
            return None
        own = [operand - start for operand in self._operands[start + sums[0]] if operand >= start]
        return None if temporary[own].any() else int(sums[0])

    def _segments(self, route: _Route, room: int) -> list[Segment]:
        segments = []
        while route.last is not None and route.before is not None:
            segments.append(self._segment(route.last, room - route.before.held))
            route = route.before
        return segments[::-1]

    def _segment(self, option: _Option, room: int) -> Segment:
        nodes = self._nodes[option.start : option.end]

        def chosen(mask: Mask) -> list[Node]:
            return [nodes[index] for index in np.flatnonzero(mask)]

        part = slice(option.start, option.end)
        terms = chosen(self._is_term[part] & (self._last_reader[part] >= option.end))
        totals = [self._nodes[self._last_reader[self._position[term]]] for term in terms]
        return Segment(
            nodes,
            frozenset(chosen(option.keeping)),
            frozenset(chosen(option.temporary)),
            [
                (node, bit)
                for node in chosen(option.copied)
                for bit in sorted(self._bits_read[node])
            ],
            list(zip(totals, terms, strict=True)),
            None if option.replacing is None else nodes[option.replacing],
            room - option.peak,
        )


def _front(routes: list[_Route]) -> list[_Route]:
    """A few of the routes that no other beats in both qubits and cost, the narrowest first."""
    front: list[_Route] = []
    for route in sorted(routes, key=lambda route: (route.held, route.cost)):
        if not front or route.cost < front[-1].cost:
            front.append(route)
    if len(front) <= _RIVALS:
        return front
    return [front[k * (len(front) - 1) // (_RIVALS - 1)] for k in range(_RIVALS)]


def _depth_first(nodes: Sequence[Node], read: Sequence[Wire]) -> list[Node]:
    """Each node just before it is first needed. The deepest operand is made first."""
    waiting = set(nodes)

    def owners(operands: Sequence[Wire]) -> Iterator[Node]:
        return iter(sorted({owner for owner, _ in operands}, key=lambda n: (-n.depth, n.serial)))

    order: list[Node] = []
    stack: list[tuple[Node | None, Iterator[Node]]] = [(None, owners(read))]
    while stack:
        operand = next((owner for owner in stack[-1][1] if owner in waiting), None)
        if operand is not None:
            waiting.remove(operand)
            stack.append((operand, owners(node_gates(operand).operands)))
        elif (node := stack.pop()[0]) is not None:
            order.append(node)
    return order


def _with_bits_last(order: list[Node]) -> list[Node]:
    """Bits that lead only to the flag, such as a comparison, wait until the end.

    Circuits for other thresholds then share all before them, which a simulator need not run again.
    """
    needed: set[Node] = set()
    early, late = list[Node](), list[Node]()
    for node in reversed(order):
        if node.width == 1 and node not in needed:
            late.append(node)
        else:
            early.append(node)
            needed.update(owner for owner, _ in node_gates(node).operands)
    return [*reversed(early), *reversed(late)]
