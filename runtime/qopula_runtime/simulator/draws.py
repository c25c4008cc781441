"""Sampled branches: quasi-random draws from the prepared groups, or from tilted laws."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache

import numpy as np

from qopula_runtime.simulator.engine import Branches
from qopula_runtime.simulator.even import Even, Group
from qopula_runtime.simulator.planes import Floats, Indices, Planes, Words, gather, word_count
from qopula_runtime.simulator.sobol import BITS, Integers, Nets, invert

REPLICATES = 32
MAX_POINTS = 1 << 26
"""The most points in one replicate."""

DEFENCE = 1 / 8
"""The share of tilted draws that follow the true laws. It keeps every weight below its inverse."""

# The work of drawing one branch, in the engine's units, as timed against a netlist's gates.
_LAW_WORK = 400
_TILTED_EVEN_WORK = 3500
_BIT_WORK = 10

_FIRST_POINTS = 1 << 11
_BLOCK_POINTS = 1 << 12
"""Larger blocks would push a netlist's rows out of the processor's cache."""


def extent(block: int) -> tuple[int, int]:
    """A block's first point and its number of points, in each replicate."""
    if block < 2:
        return block * _FIRST_POINTS, _FIRST_POINTS
    return (block - 1) * _BLOCK_POINTS, _BLOCK_POINTS


@lru_cache(maxsize=4)
def _nets(dimensions: int, stream: tuple[int, ...]) -> Nets:
    rng = np.random.default_rng([*stream, 0, 0])
    return Nets(dimensions, REPLICATES, MAX_POINTS.bit_length() - 1, rng)


class Draws:
    """Blocks of independent replicates. With `tilts`, one law a group, branches carry weights.

    Each group is one coordinate of the Sobol sequence. The qubits of `noise` are plain random bits.
    A summary holds each replicate's sum of weighted flag probabilities, then the least and the
    greatest term. With `complement`, the flag's chance of 0 stands in for its chance of 1.
    """

    def __init__(
        self,
        groups: Sequence[Group],
        noise: frozenset[int],
        stream: tuple[int, ...],
        tilts: Sequence[Floats] | None = None,
        key: bytes | None = None,
        complement: bool = False,
    ) -> None:
        self.groups, self.key, self.stream = groups, key, stream
        self.qubits = noise.union(*(group.qubits for group in groups))
        self.is_weighted = tilts is not None
        self._tilts = {
            index: tilt
            for index, (group, tilt) in enumerate(zip(groups, tilts or (), strict=False))
            if tilt is not group.probabilities
        }
        self._complement = complement
        self.digits = {
            qubit: (index, digit)
            for index, group in enumerate(groups)
            if isinstance(group, Even) and index not in self._tilts
            for digit, qubit in enumerate(reversed(group.qubits))
        }
        """The coordinate and the digit of each qubit that is read straight from the points."""
        self.work = float(_BIT_WORK * len(self.qubits))
        for index, group in enumerate(groups):
            if isinstance(group, Even):
                self.work += _TILTED_EVEN_WORK * (index in self._tilts)
            else:
                self.work += _LAW_WORK * (1 + (index in self._tilts))

    @property
    def nets(self) -> Nets:
        return _nets(len(self.groups), self.stream)

    def size(self, block: int) -> int:
        return REPLICATES * extent(block)[1]

    def draw(self, block: int) -> Branches:
        planes: Planes = {}
        ratios = np.ones(self.size(block) if self.is_weighted else 0)
        for index, group in enumerate(self.groups):
            if group.qubits[0] in self.digits:
                continue
            outcomes = self.outcomes(block, index)
            if index in self._tilts:
                outcomes = outcomes.astype(np.intp)  # It indexes several tables.
            if isinstance(group, Even):
                planes.update(group.planes(outcomes, self._places(block, index, outcomes)))
            else:
                planes.update(group.planes(outcomes))
            if index in self._tilts:
                with np.errstate(over="ignore"):
                    ratios *= gather(self._tilts[index] / group.probabilities, outcomes)
        weights = 1 / (DEFENCE + (1 - DEFENCE) * ratios) if self.is_weighted else None
        return Branches(_Planes(self, block, planes), weights)

    def summarise(self, block: int, probabilities: Floats, weights: Floats | None) -> Floats:
        terms = 1 - probabilities if self._complement else probabilities
        if weights is not None:
            terms = terms * weights
        return np.append(terms.reshape(REPLICATES, -1).sum(axis=1), [terms.min(), terms.max()])

    def outcomes(self, block: int, index: int) -> Indices:
        """A group's outcome on every branch of the block."""
        high, low = self.nets.points(index, *extent(block))
        parts = [invert(law, high[:, rows], low) for law, rows in self._laws(index, high)]
        return (parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)).ravel()

    def _laws(self, index: int, high: Integers) -> list[tuple[Floats, slice]]:
        """The laws that a group is drawn from, each with its columns of `high`."""
        own = self.groups[index].probabilities
        if index not in self._tilts:
            return [(own, slice(None))]
        defended = round(DEFENCE * high.shape[1])
        return [(own, slice(defended)), (self._tilts[index], slice(defended, None))]

    def _places(self, block: int, index: int, outcomes: Indices) -> Floats:
        """How far each point lies through its outcome's share of the coordinate, from 0 to 1."""
        high, low = self.nets.points(index, *extent(block))
        places = (high[:, :, None] ^ low[:, None, :]).astype(np.float64) * 2.0**-BITS
        for law, rows in self._laws(index, high):
            own, chances = outcomes.reshape(places.shape)[:, rows], law / law.sum()
            places[:, rows] -= gather(np.cumsum(chances) - chances, own)
            places[:, rows] *= gather(1 / chances, own)
        return places.ravel()


class _Planes(Mapping[int, Words]):
    """A block's planes. Those of even bits are made when they are read, so none is held."""

    def __init__(self, draws: Draws, block: int, made: Planes) -> None:
        self._draws, self._block, self._made = draws, block, made
        self._leaders: dict[int, Integers] = {}
        self._noise = np.random.PCG64([*draws.stream, 1, block])
        self._position = 0

    def __getitem__(self, qubit: int) -> Words:
        draws = self._draws
        if qubit in self._made:
            return self._made[qubit]
        if qubit in draws.digits:
            index, digit = draws.digits[qubit]
            if index not in self._leaders:
                self._leaders[index] = draws.nets.leaders(index, *extent(self._block))
            return draws.nets.plane(index, digit, self._leaders[index])
        if qubit not in draws.qubits:
            raise KeyError(qubit)
        # Each qubit has its own stretch of the stream, in whatever order they are read.
        words = word_count(draws.size(self._block))
        self._noise.advance((qubit * words - self._position) % 2**128)
        self._position = (qubit + 1) * words
        return self._noise.random_raw(words)

    def __iter__(self) -> Iterator[int]:
        return iter(self._draws.qubits)

    def __len__(self) -> int:
        return len(self._draws.qubits)
