"""Chooses values of the sources, and follows each through the text's logic."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from qopula.circuit.block import Qubits
from qopula.datapath.nodes import Oracle, Source, word_type
from qopula.driver.checks.anatomy import Anatomy, Mismatch
from qopula.model.arrays import Ints
from qopula_runtime.simulator import evolve

_MOST_BRANCHES, _FEWEST_BRANCHES, _TRACED_BITS = 1 << 14, 1 << 8, 1 << 24


class Branches:
    """What V makes of each distinct basis state of the sources in `starts`."""

    def __init__(self, anatomy: Anatomy, starts: Sequence[int]) -> None:
        self.starts = list(dict.fromkeys(starts))
        sources, flag = (1 << anatomy.superposed) - 1, 1 << anatomy.flag
        ends: dict[int, int] = {}
        chances = dict.fromkeys(self.starts, 0.0)
        state = evolve(anatomy.part(anatomy.rest), dict.fromkeys(self.starts, 1.0))
        for basis, value in state.items():
            start = basis & sources
            if start not in chances or (ends.setdefault(start, basis) ^ basis) & ~flag:
                raise Mismatch("the logic changes its sources, or superposes more than the flag")
            chances[start] += abs(value) ** 2 * bool(basis & flag)
        if len(ends) < len(chances):
            raise Mismatch("the logic changes its sources")
        self.flag_probability = np.array(list(chances.values()))
        size = anatomy.program.width // 8 + 1
        rows = b"".join(ends[start].to_bytes(size, "little") for start in self.starts)
        self._bytes = np.frombuffer(rows, np.uint8).reshape(-1, size).T.copy()

    def __len__(self) -> int:
        return len(self.starts)

    def read(self, qubits: Sequence[int]) -> Ints:
        """The value on each branch, first qubit lowest."""
        if word_type(len(qubits)) is object:
            half = len(qubits) // 2
            low, high = (self.read(part).astype(object) for part in (qubits[:half], qubits[half:]))
            return np.asarray(low | high << half)
        values = np.zeros(len(self), dtype=np.int64)
        for bit, qubit in enumerate(qubits):
            values |= (self._bytes[qubit // 8] >> qubit % 8 & 1).astype(np.int64) << bit
        return values


def check_zero(read: Callable[[Sequence[int]], Ints], qubits: Sequence[int]) -> str:
    for qubit in qubits:
        if read([qubit]).any():
            raise Mismatch(f"q[{qubit}] is not back at zero")
    return f"{len(qubits):,} back at zero on sampled branches" if qubits else "there are none"


def affordable_branches(width: int) -> int:
    return min(_MOST_BRANCHES, max(_FEWEST_BRANCHES, _TRACED_BITS // width))


def varied_starts(
    places: Mapping[Source | Oracle, Qubits], count: int, rng: np.random.Generator
) -> list[int]:
    """Basis states that can occur. A third follow the sources' laws, and the rest are rare."""
    starts = np.zeros(count, dtype=object)
    for node, qubits in places.items():
        values = np.concatenate([draw(node, count // 3, rng), _rare(node, count - count // 3, rng)])
        values = values.astype(object)
        if isinstance(node, Source):
            starts |= values << qubits[0]
        else:
            for bit, qubit in enumerate(qubits):
                starts |= (values >> bit & 1) << qubit
    return list(starts)


def draw(node: Source | Oracle, count: int, rng: np.random.Generator) -> Ints:
    """Values by the source's law. A user's circuit is taken as even."""
    law = node.probabilities if isinstance(node, Source) else np.ones(1)
    return _with_even_bits(node, rng.choice(len(law), count, p=law / law.sum()), rng)


def even_bits(node: Source | Oracle) -> int:
    shaped = len(node.probabilities).bit_length() - 1 if isinstance(node, Source) else 0
    return node.width - shaped


def _rare(node: Source | Oracle, count: int, rng: np.random.Generator) -> Ints:
    """Every shaped value alike. Half the even parts lie towards an end, at every scale."""
    law = node.probabilities if isinstance(node, Source) else np.ones(1)
    values = _with_even_bits(node, rng.choice(np.flatnonzero(law), count), rng)
    bits, half = even_bits(node), count // 2
    mask = (1 << bits) - 1
    shifts, sides = (rng.integers(0, n, half).astype(values.dtype) for n in (bits + 1, 2))
    values[:half] = (values[:half] & ~mask) | ((values[:half] & mask) >> shifts) ^ (sides * mask)
    return np.minimum(values, node.top)


def _with_even_bits(node: Source | Oracle, high: Ints, rng: np.random.Generator) -> Ints:
    bits, kind = even_bits(node), word_type(node.width)
    if word_type(bits) is not object:
        low = rng.integers(0, 1 << bits, len(high)).astype(kind)
    else:
        size = bits // 8 + 1
        noise = rng.bytes(size * len(high))
        words = (int.from_bytes(noise[at : at + size]) for at in range(0, len(noise), size))
        low = np.fromiter(words, object, len(high)) & (1 << bits) - 1
    return np.asarray(high.astype(kind) << bits | low)
