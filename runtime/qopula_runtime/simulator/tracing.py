"""Follows sampled branches to the end of a program, so that every register can be checked."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qopula_runtime.errors import InputError
from qopula_runtime.program import Program
from qopula_runtime.simulator.even import Even, Group
from qopula_runtime.simulator.importance import tempered
from qopula_runtime.simulator.planes import Floats, Logic, Planes, pack, read, word_count
from qopula_runtime.simulator.shape import find_shape
from qopula_runtime.simulator.sobol import BITS
from qopula_runtime.simulator.states import MAX_BITS, MAX_BRANCHES


@dataclass(frozen=True, eq=False)
class Trace:
    """Final values on sampled branches, and P(flag = 1) on each.

    A rotated flag has no value to read. Where the flag interferes with other qubits, as in Q A,
    it is sampled with them, and its probability on a branch is 0 or 1.
    """

    _planes: Planes
    flag_probability: Floats

    def read(self, qubits: Sequence[int]) -> NDArray[Any]:
        """Unsigned values, first qubit lowest: int64 up to 63 qubits, Python integers beyond."""
        return read(self._planes, qubits, len(self.flag_probability))


def trace(program: Program, branches: int, seed: int) -> Trace:
    """Run the whole program on branches that can occur, however unlikely.

    The first two take every group's least and greatest outcome. Of the rest, a third follow the
    prepared laws, a third flatter ones, and a third give every outcome the same chance. An
    even register's outcomes are ranges that shrink towards its ends.
    """
    shape = find_shape(program, whole=True)
    logic = Logic(shape.logic)
    most = min(MAX_BRANCHES, 2 * MAX_BITS // (len(logic.qubits) + 1))
    if not 0 < branches <= most:
        raise InputError(f"a trace of this circuit takes 1 to {most:,} branches, not {branches:,}")
    rng = np.random.default_rng(seed % 2**64)
    planes: Planes = {}
    for group in shape.groups:
        planes.update(_planes(group, branches, rng))
    planes = logic.run(planes, word_count(branches))
    return Trace(planes, shape.flag.probability(planes, branches))


def _planes(group: Group, branches: int, rng: np.random.Generator) -> Planes:
    if isinstance(group, Even) and len(group.qubits) > BITS:
        ends = np.arange(2, dtype=np.uint8)[:branches]
        return {
            qubit: pack(np.append(ends, rng.integers(2, size=branches - len(ends), dtype=np.uint8)))
            for qubit in group.qubits
        }
    outcomes = np.empty(branches, dtype=np.intp)
    for start, power in enumerate((1.0, 0.3, 0.0)):
        part = outcomes[start::3]
        part[:] = rng.choice(len(group), len(part), p=tempered(group.probabilities, power))
    outcomes[:2] = (0, len(group) - 1)[:branches]
    if isinstance(group, Even):
        return group.planes(outcomes, rng.random(branches))
    return group.planes(outcomes)
