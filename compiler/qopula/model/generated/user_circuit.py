"""A loss prepared by the user's own circuit, which the compiler never simulates."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from pathlib import Path

import numpy as np
from scipy import special

from qopula.circuit.block import Block, Qubits
from qopula.model.arrays import Floats, Ints
from qopula.model.family import literal
from qopula.model.generated.base import Generated
from qopula.model.marginals.scores import floats, past_ties, score_of
from qopula.model.origin import Origin

MOST_OUTPUT_QUBITS = 256
"""The squares of wider integers would come near the largest float."""

SAMPLE_SHOTS = 1000
"""Of each `circuit` risk, whatever the tolerance. They place its knots and scales."""

_LISTED_QUBITS = 16
"""Up to this width, the law lists every integer as an atom."""
_TAIL_DECAY = 8.0
"""Beyond the shots, mass falls by this factor as distance doubles, so the variance stays near."""


@dataclass(frozen=True, eq=False)
class UserCircuit(Generated):
    """The integer in the `output` qubits of `block`, spread evenly from `low` to `high`.

    Its law is that of the shots in `counts`, or even if there are none. `path` and `register` say
    where it was read from.
    """

    block: Block
    output: Qubits
    low: float
    high: float
    path: Path | None = None
    register: str | None = None
    counts: Mapping[int, int] | None = None
    origin: Origin | None = None

    @property
    def opaque(self) -> bool:
        return True

    @property
    def basis(self) -> str:
        return f"{sum(self.counts.values()):,} shots" if self.counts else "an assumed even law"

    @property
    def normals(self) -> int:
        return 1

    @property
    def top(self) -> int:
        """The output register's greatest integer."""
        return (1 << len(self.output)) - 1

    @property
    def spacing(self) -> float:
        """The loss between one integer and the next."""
        return (self.high - self.low) / self.top

    def with_samples(self, counts: Mapping[int, int]) -> UserCircuit:
        """The same circuit, with the law of these shots of its output register."""
        return replace(self, counts={int(k): int(n) for k, n in counts.items() if n})

    def values(self, integers: Ints | Floats) -> Floats:
        return np.minimum(self.low + self.spacing * floats(integers), self.high)

    def possible_losses(self, most: int) -> Floats:
        return self.values(np.arange(self.top + 1 if self.top < most else 0))

    def draw(self, normals: Floats, keys: Ints) -> Floats:
        return self.quantile(normals[:, 0])

    @cached_property
    def _runs(self) -> tuple[Floats, Floats]:
        """The edges of runs of integers, and each run's probability, which is even within it."""
        edges, masses = (
            _smoothed(self.counts, self.top) if self.counts else ([0, self.top + 1], [1])
        )
        ends, mass = floats(edges), floats(masses) / sum(masses)
        if not self.is_discrete:
            return ends, mass
        sizes = np.diff(edges)
        return np.arange(self.top + 2.0), np.repeat(mass / sizes, sizes)

    @cached_property
    def _tails(self) -> tuple[Floats, Floats]:
        """The probability below each edge, and from it up."""
        mass = self._runs[1]
        return np.append(0, np.cumsum(mass)), np.append(np.cumsum(mass[::-1])[::-1], 0)

    def integers(self, scores: Floats) -> Floats:
        """The output register's quantiles."""
        if self.is_discrete:
            return floats(np.searchsorted(self._past_steps, scores))
        edges, (below, above) = self._runs[0], self._tails
        lower = np.interp(special.ndtr(scores), below, edges)
        upper = np.interp(-special.ndtr(-scores), -above, edges)
        return floats(np.clip(np.ceil(np.where(scores < 0, lower, upper)) - 1, 0, float(self.top)))

    def quantile(self, scores: Floats) -> Floats:
        return self.values(self.integers(floats(scores)))

    def integer_below(self, losses: Floats) -> Floats:
        """The greatest whose value is at most the loss. It may lie outside the register's range."""
        # A loss that was worked out from an integer may fall a rounding short of it.
        return floats(np.floor((floats(losses) - self.low) / self.spacing + 1e-9))

    def score(self, losses: Floats) -> Floats:
        beyond = self.integer_below(losses) + 1
        below, above = (np.interp(beyond, self._runs[0], tail) for tail in self._tails)
        return score_of(below, above)

    def steps(self) -> Floats:
        return self._steps

    @cached_property
    def _past_steps(self) -> Floats:
        return past_ties(self._steps)

    @cached_property
    def _steps(self) -> Floats:
        atoms = np.flatnonzero(np.diff(self._runs[0]) == 1)
        scores = score_of(*self._tails)[np.union1d(atoms, atoms + 1)]
        return scores[np.isfinite(scores)]

    @property
    def is_discrete(self) -> bool:
        return len(self.output) <= _LISTED_QUBITS

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    @property
    def tail_index(self) -> tuple[float, float]:
        return math.inf, math.inf

    @property
    def _middles(self) -> Floats:
        edges = self._runs[0]
        return self.values((edges[:-1] + edges[1:] - 1) / 2)

    @property
    def mean(self) -> float:
        return float(self._runs[1] @ self._middles)

    @property
    def sd(self) -> float:
        edges, mass = self._runs
        within = self.spacing**2 * np.maximum(np.diff(edges) ** 2 - 1, 0) / 12
        return math.sqrt(mass @ ((self._middles - self.mean) ** 2 + within))

    def describe(self) -> str:
        name = f" {self.path.name}" if self.path else ""
        return (
            f"circuit{name}, {len(self.output)} of its {self.block.width} qubits read "
            f"from {self.low:.6g} to {self.high:.6g}"
        )

    def source(self) -> str | None:
        if self.path is None or '"' in str(self.path):
            return None
        return (
            f'circuit("{self.path.as_posix()}", register = "{self.register}", '
            f"low = {literal(self.low)}, high = {literal(self.high)})"
        )


def _smoothed(counts: Mapping[int, int], top: int) -> tuple[list[int], list[float]]:
    """The edges of runs of integers and their weights, none of which is zero.

    An integer that was measured once spreads its shot over the gap above it. One that was measured
    more often gives that gap half a shot, and keeps the rest.
    """
    seen = sorted(counts)
    typical_gap = max(1, (seen[-1] - seen[0]) // len(seen))
    end = min(seen[-1] + typical_gap, top + 1)
    lower_sizes, lower_weights = _tail(seen[0], typical_gap)
    sizes, weights = lower_sizes[::-1], lower_weights[::-1]
    for value, following in zip(seen, [*seen[1:], end], strict=True):
        gap = following - value - 1
        if counts[value] > 1 and gap:
            sizes += [1, gap]
            weights += [counts[value] - 0.5, 0.5]
        else:
            sizes.append(1 + gap)
            weights.append(counts[value])
    upper_sizes, upper_weights = _tail(top + 1 - end, typical_gap)
    return [0, *accumulate(sizes + upper_sizes)], weights + upper_weights


def _tail(length: int, first: int) -> tuple[list[int], list[float]]:
    """Runs of doubling size that cover `length` integers, with about half a shot in all."""
    sizes: list[int] = []
    while length:
        sizes.append(min(first << len(sizes), length))
        length -= sizes[-1]
    return sizes, [0.5 / _TAIL_DECAY**run for run in range(len(sizes))]
