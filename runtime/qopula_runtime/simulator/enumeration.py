"""Every branch of a program, in blocks: the exact amplitude."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from qopula_runtime.simulator.cache import digest
from qopula_runtime.simulator.engine import Branches, Engine
from qopula_runtime.simulator.even import Even, Group, branch_bits
from qopula_runtime.simulator.general import Law
from qopula_runtime.simulator.planes import Floats, Indices, Planes, unpack, word_count

MAX_BRANCH_BITS = 24
MAX_WORK = 2e12
_BLOCK = 1 << 17


def exact_work(engine: Engine) -> float:
    """The work of following every branch, or infinity if they are too many."""
    bits = sum(map(branch_bits, engine.shape.groups))
    return 2**bits * engine.work() if bits <= MAX_BRANCH_BITS + 1e-9 else math.inf


def enumerable(engine: Engine) -> bool:
    return exact_work(engine) <= max(MAX_WORK, _BLOCK * engine.work())


def listed(groups: Sequence[Group]) -> list[Law]:
    """The groups as laws that list their outcomes."""
    return [
        law for group in groups for law in (group.listed() if isinstance(group, Even) else [group])
    ]


def exact_amplitude(engine: Engine) -> float:
    source = _Enumeration(listed(engine.shape.groups), digest(b"every branch", engine.groups_key))
    total = math.fsum(float(part[0]) for part in engine.run(source, range(source.blocks)))
    return min(total, 1.0)


def product_branches(groups: Sequence[Law], indices: Indices) -> tuple[Planes, Floats]:
    """The branches with these indices in the groups' product, and their probabilities."""
    planes: Planes = {}
    weights = np.ones(len(indices))
    for group in groups:
        indices, outcomes = np.divmod(indices, len(group))
        planes.update(group.planes(outcomes))
        weights *= group.probabilities.take(outcomes)
    return planes, weights


class _Enumeration:
    """A block is the whole product of the inner groups, for a few values of the outer ones."""

    work = 60.0

    def __init__(self, groups: Sequence[Law], key: bytes) -> None:
        self.key = key
        self.qubits = frozenset(qubit for group in groups for qubit in group.qubits)
        inner: list[Law] = []
        self._outer: list[Law] = []
        size = 1
        for group in sorted(groups, key=len, reverse=True):
            if size < _BLOCK >> 6 and (size < 64 or size * len(group) <= _BLOCK):
                inner.append(group)
                size *= len(group)
            else:
                self._outer.append(group)
        self._planes, weights = product_branches(inner, np.arange(size))
        self._words = word_count(size)
        self._weights = np.pad(weights, (0, 64 * self._words - size))
        self._rows = math.prod(len(group) for group in self._outer)
        self._step = max(1, _BLOCK // len(self._weights))
        self.blocks = -(-self._rows // self._step)

    def size(self, block: int) -> int:
        return len(self._indices(block)) * len(self._weights)

    def draw(self, block: int) -> Branches:
        rows = self._indices(block)
        planes = {qubit: np.tile(plane, len(rows)) for qubit, plane in self._planes.items()}
        for qubit, plane in product_branches(self._outer, rows)[0].items():
            planes[qubit] = np.repeat(-unpack(plane)[: len(rows)].astype(np.uint64), self._words)
        return Branches(planes)

    def summarise(self, block: int, probabilities: Floats, weights: Floats | None) -> Floats:
        rows = probabilities.reshape(-1, len(self._weights))
        rows *= self._weights
        outer = product_branches(self._outer, self._indices(block))[1]
        return np.array([(rows.sum(axis=1) * outer).sum()])

    def _indices(self, block: int) -> Indices:
        return np.arange(block * self._step, min((block + 1) * self._step, self._rows))
