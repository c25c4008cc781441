"""Registers of even bits: a Hadamard on each qubit, and nothing else."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from qopula_runtime.simulator.cache import digest
from qopula_runtime.simulator.gates import FLIP, NONE, ROTATION, Gates, Wires
from qopula_runtime.simulator.general import Law
from qopula_runtime.simulator.planes import Floats, Indices, Planes, gather, split_codes, to_planes

_LISTED_BITS = 8
"""A register is enumerated as independent parts this wide."""


@dataclass(frozen=True)
class Even:
    """Every value of `qubits`, lowest bit first, has the same chance.

    For importance sampling its outcomes are ranges of values, which shrink towards both ends,
    since that is where a register that stands for a quantile keeps its rare events.
    """

    qubits: tuple[int, ...]

    @cached_property
    def key(self) -> bytes:
        return digest(b"even", np.array(self.qubits))

    @property
    def probabilities(self) -> Floats:
        return _ranges(len(self.qubits))[1]

    def __len__(self) -> int:
        return len(self.probabilities)

    def planes(self, outcomes: Indices, places: Floats) -> Planes:
        """One branch in each of the ranges `outcomes`, at a place from 0 to 1 within it."""
        width = len(self.qubits)
        starts, chances = _ranges(width)
        sizes = gather(chances * 2.0**width, outcomes)
        offsets = np.minimum(places * sizes, sizes - 1).astype(np.int64)
        return to_planes(split_codes(gather(starts, outcomes) + offsets, width), self.qubits)

    def listed(self) -> list[Law]:
        """Laws whose product is the register's."""
        laws = []
        for start in range(0, len(self.qubits), _LISTED_BITS):
            part = Even(self.qubits[start : start + _LISTED_BITS])
            size = 1 << len(part.qubits)
            codes = np.arange(size, dtype=np.uint8)[None]
            laws.append(Law(part.qubits, codes, np.full(size, 1 / size), part.key))
        return laws


Group = Law | Even
"""Prepared qubits that are independent of all others."""


def branch_bits(group: Group) -> float:
    """The base-2 logarithm of the number of values that the group can take."""
    return len(group.qubits) if isinstance(group, Even) else math.log2(len(group))


@lru_cache
def _ranges(width: int) -> tuple[Indices, Floats]:
    """The start and the chance of each range: two an octave, from the middle to each end."""
    size = 1 << width
    lower = {size * share >> octave for octave in range(3, width + 3) for share in (2, 3, 4)}
    edges = np.array(sorted({0, size, *lower, *(size - edge for edge in lower)}))
    return edges[:-1], np.diff(edges) / size


def even_qubits(gates: Gates) -> Indices:
    """The positions of the rotations whose qubit is left even, and meets no other.

    Such a qubit has a quarter turn, perhaps an X, and no other gate: a Hadamard is that.
    """
    wires: Wires = gates.wires
    is_plain = wires[:, 1] == NONE
    is_quarter = (gates.kinds == ROTATION) & (gates.angles == math.pi / 2)
    is_other = ~is_quarter & ~(is_plain & (gates.kinds == FLIP))
    size = int(wires.max(initial=0)) + 2
    is_alone = np.bincount(wires[is_quarter, 0], minlength=size) == 1
    is_alone[wires[is_other].ravel()] = False
    return np.flatnonzero(is_quarter & is_alone[wires[:, 0]])
