"""Sampled branches: quasi-random draws from the prepared groups, or from tilted laws."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from qopula_runtime.simulator.engine import Branches
from qopula_runtime.simulator.general import Law
from qopula_runtime.simulator.planes import Floats, Indices, Planes
from qopula_runtime.simulator.sobol import Nets, invert

REPLICATES = 32
MAX_POINTS = 1 << 21
"""The most points in one replicate."""

DEFENCE = 1 / 8
"""The share of tilted draws that follow the true laws. It keeps every weight below its inverse."""

GROUP_WORK = 150
_FIRST_POINTS = 1 << 11
_BLOCK_POINTS = 1 << 13


def extent(block: int) -> tuple[int, int]:
    """A block's first point and its number of points, in each replicate."""
    if block < 3:
        return (0, _FIRST_POINTS) if block == 0 else (_FIRST_POINTS << block - 1,) * 2
    return (block - 2) * _BLOCK_POINTS, _BLOCK_POINTS


class Draws:
    """Blocks of independent replicates. With `tilts`, one law a group, branches carry weights.

    A summary holds each replicate's sum of weighted flag probabilities, then the least and the
    greatest term. With `complement`, the flag's chance of 0 stands in for its chance of 1.
    """

    def __init__(
        self,
        groups: Sequence[Law],
        stream: tuple[int, ...],
        tilts: Sequence[Floats] | None = None,
        key: bytes | None = None,
        complement: bool = False,
    ) -> None:
        self.groups, self.tilts, self.key = groups, tilts, key
        self.work = float(GROUP_WORK * len(groups) * (1 if tilts is None else 2))
        self._stream, self._complement = stream, complement
        rng = np.random.default_rng([*stream, 0, 0])
        self._nets = Nets(len(groups), REPLICATES, MAX_POINTS.bit_length() - 1, rng)

    def size(self, block: int) -> int:
        return REPLICATES * extent(block)[1]

    def draw(self, block: int) -> Branches:
        planes: Planes = {}
        ratios = np.ones(self.size(block))
        for index, outcomes in enumerate(self.outcomes(block)):
            group = self.groups[index]
            planes.update(group.planes(outcomes))
            if self.tilts is not None and self.tilts[index] is not group.probabilities:
                with np.errstate(over="ignore"):
                    ratios *= (self.tilts[index] / group.probabilities).take(outcomes)
        if self.tilts is None:
            return Branches(planes)
        return Branches(planes, 1 / (DEFENCE + (1 - DEFENCE) * ratios))

    def summarise(self, block: int, probabilities: Floats, weights: Floats | None) -> Floats:
        terms = 1 - probabilities if self._complement else probabilities
        if weights is not None:
            terms = terms * weights
        return np.append(terms.reshape(REPLICATES, -1).sum(axis=1), [terms.min(), terms.max()])

    def outcomes(self, block: int) -> Iterator[Indices]:
        """Each group's outcome on every branch of the block."""
        rng = np.random.default_rng([*self._stream, 1, block])
        for index, group in enumerate(self.groups):
            high, low = self._nets.points(index, *extent(block))
            if self.tilts is None or self.tilts[index] is group.probabilities:
                yield invert(group.probabilities, high, low, rng).ravel()
            else:
                outcomes = invert(self.tilts[index], high, low, rng)
                rows = round(DEFENCE * high.shape[1])
                outcomes[:, :rows] = invert(group.probabilities, high[:, :rows], low, rng)
                yield outcomes.ravel()
