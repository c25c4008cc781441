"""Gate counts of nested blocks, found by multiplying and never by unrolling."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

from qopula.circuit.block import Block
from qopula.circuit.gates import GATES
from qopula.circuit.walk import bottom_up

T_PER_TOFFOLI = 4

_ANGLE_SLACK = 1e-14
"""How far from a multiple of pi/4 an angle may lie, in units of pi/4, and count as one."""


@dataclass(frozen=True)
class Counts:
    """What a circuit costs. Counts add, and multiply by an integer."""

    gates: Mapping[str, int] = field(default_factory=dict)
    """Each gate of the emitted text, with every definition expanded."""
    toffoli: int = 0
    """Toffolis on a fault-tolerant machine, where a measurement uncomputes an AND."""
    rotations: int = 0
    """The `ry` and `rz` gates whose angle is not a multiple of pi/4."""
    t_gates: int = 0
    """The `t` gates, and rotations by odd multiples of pi/4. Toffolis are not included."""
    synthesised: int = 0
    """The T gates that stand for the `rotations`, where those have been synthesised."""

    @property
    def ccx(self) -> int:
        return self.gates.get("ccx", 0)

    @property
    def cx_equivalent(self) -> int:
        """CX gates, with a `cz` as one, a `swap` as three and a `ccx` as six."""
        return sum(GATES[name].cx * number for name, number in self.gates.items())

    @property
    def total(self) -> int:
        return sum(self.gates.values())

    def __add__(self, other: Counts) -> Counts:
        gates = dict(self.gates)
        for name, number in other.gates.items():
            gates[name] = gates.get(name, 0) + number
        return Counts(
            gates,
            self.toffoli + other.toffoli,
            self.rotations + other.rotations,
            self.t_gates + other.t_gates,
            self.synthesised + other.synthesised,
        )

    def __mul__(self, times: int) -> Counts:
        times = int(times)  # a NumPy integer would overflow
        gates = {name: number * times for name, number in self.gates.items() if times}
        others = self.toffoli, self.rotations, self.t_gates, self.synthesised
        return Counts(gates, *(number * times for number in others))

    __rmul__ = __mul__


_COUNTS: WeakKeyDictionary[Block, Counts] = WeakKeyDictionary()


def count(block: Block) -> Counts:
    """The cost of `block`. Each distinct block is read once, however often it is applied."""
    for inner in bottom_up(block, skip=_COUNTS.__contains__):
        _COUNTS[inner] = _count_once(inner) * inner.times
    return _COUNTS[block]


def eighths(angle: float) -> int | None:
    """The angle in eighths of a turn, if that is a whole number: it then needs no synthesis."""
    exact = float(angle) / (math.pi / 4)
    return round(exact) if abs(exact - round(exact)) <= _ANGLE_SLACK else None


def angles(block: Block) -> Counter[float]:
    """How often the block turns by each angle that needs synthesis, either way."""
    found: dict[Block, Counter[float]] = {}
    for inner in bottom_up(block, skip=lambda inner: not count(inner).rotations):
        own = found[inner] = Counter()
        for gate, _, angle in inner.ops:
            if angle is not None and eighths(angle) is None:
                own[abs(angle)] += inner.times
            elif isinstance(gate, Block) and gate in found:
                own.update({size: uses * inner.times for size, uses in found[gate].items()})
    return found.get(block, Counter())


def _count_once(block: Block) -> Counts:
    turns = [eighths(angle) for _, _, angle in block.ops if angle is not None]
    odd = sum(turn % 2 for turn in turns if turn)
    total = Counts(rotations=turns.count(None), t_gates=odd)
    for gate, uses in Counter([gate for gate, _, _ in block.ops]).items():
        if isinstance(gate, str):
            row = GATES[gate]
            total += Counts({row.emitted: 1}, row.toffoli, t_gates=row.t) * uses
        else:
            total += _COUNTS[gate] * uses
    return total
