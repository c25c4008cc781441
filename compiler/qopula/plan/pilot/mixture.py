"""The law that importance sampling draws scenarios from, so that rare ones are seen."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import ndtri

from qopula.model.arrays import Floats, Ints
from qopula.plan.pilot.components import TEMPER, Component, Normals
from qopula.plan.quantity import Quantity, Scenarios
from qopula_runtime.simulator import sobol

_BITS = 52
"""Of a direction number."""
_SOBOL_DIMENSIONS = 1024
"""Later dimensions of the sequence are no better than random numbers, which they get."""
_SAME_CENTRE = 0.6
"""Unit normals this close overlap so much that one serves for both."""
_DEFENCE = (0.12, 0.06, 0.08)
"""The shares of the model's own law, of a wider one, and of a wide copy of the main component."""
_ROWS_AT_ONCE = 2**13
"""To bound the memory of rows times components."""


@lru_cache(maxsize=4)
def _net(dimensions: int, count: int) -> Ints:
    """For each of the first Sobol points, which of `count` even strata it lies in."""
    levels = count.bit_length() - 1
    numbers = sobol.directions(dimensions, levels) >> _BITS - levels
    points = np.zeros((1, dimensions), dtype=np.int64)
    for level in range(levels):
        points = np.vstack([points, points ^ numbers[:, level]])
    return points


def sobol_normals(dimensions: int, count: int, rng: np.random.Generator) -> Floats:
    """`count` rows, a power of two, from a Sobol net with a random digital shift and jitter."""
    even = min(dimensions, _SOBOL_DIMENSIONS)
    strata = _net(even, count)
    uniform = ((strata ^ rng.integers(count, size=even)) + rng.random((count, even))) / count
    normals = ndtri(np.clip(uniform, 1e-17, 1 - 2e-16))
    return np.hstack([normals, rng.standard_normal((count, dimensions - even))])


@dataclass(frozen=True, eq=False)
class Mixture:
    """Unit normals about `centres`, which divide their draws by these `shares`, and are fitted.

    Three defensive normals beside them keep every weight moderate (Hesterberg, 1995). Each of
    `added` takes its share of all the draws, and no fit moves it.
    """

    centres: Floats
    shares: Floats
    added: tuple[tuple[float, Component], ...] = ()

    @classmethod
    def plain(cls, dimensions: int) -> Mixture:
        return cls(np.zeros((1, dimensions)), np.ones(1))

    @classmethod
    def of(cls, centres: Floats, contributions: Floats) -> Mixture:
        """For components that bring these contributions to what is estimated."""
        merged = cls(centres, contributions / contributions.max())._merged()
        shares = merged.shares**TEMPER
        return cls(merged.centres, shares / shares.sum())

    def adding(self, component: Component, share: float) -> Mixture:
        """With this share of the draws going to the component."""
        return replace(self, added=(*_scaled(self.added, 1 - share), (share, component)))

    def blended(self, other: Mixture, share: float) -> Mixture:
        """With this share of the draws going to the other."""
        shares = np.r_[
            (1 - share) * self._fitted_share * self.shares,
            share * other._fitted_share * other.shares,
        ]
        added = *_scaled(self.added, 1 - share), *_scaled(other.added, share)
        centres = np.vstack([self.centres, other.centres])
        return Mixture(centres, shares / shares.sum(), added)._merged()

    @property
    def _fitted_share(self) -> float:
        return 1 - sum(share for share, _ in self.added)

    @cached_property
    def _normals(self) -> Normals:
        # In many dimensions a slightly wider law is already far from the model's.
        wide = 1 + min(1.0, 1.5 / math.sqrt(self.centres.shape[1]))
        main = self.centres[np.argmax(self.shares)]
        centres = np.vstack([self.centres, 0 * main, 0 * main, main])
        widths = np.r_[np.ones(len(self.shares)), 1.0, wide, wide]
        shares = np.r_[(1 - sum(_DEFENCE)) * self.shares, _DEFENCE]
        return Normals(centres, np.broadcast_to(widths[:, None], centres.shape), shares)

    @property
    def _parts(self) -> list[tuple[float, Component]]:
        return [(self._fitted_share, self._normals), *self.added]

    def log_ratio(self, normals: Floats) -> Floats:
        """The logarithm of its density over the model's, at each row."""
        found = np.full(len(normals), -np.inf)
        for start in range(0, len(normals), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            for share, component in self._parts:
                own = math.log(share) + component.log_ratio(normals[rows])
                found[rows] = np.logaddexp(found[rows], own)
        return found

    def draw(self, quantity: Quantity, count: int, seed: int, replicates: int = 1) -> Scenarios:
        """`replicates` independent runs, end to end, of `count` scenarios in all."""
        rng, each = np.random.default_rng(seed), count // replicates
        starts = np.cumsum([0.0, *(share for share, _ in self._parts)])[:-1]
        runs = []
        for _ in range(replicates):
            levels = (np.arange(each) + rng.random()) / each
            points = sobol_normals(quantity.size, each, rng)
            stretches = np.split(np.arange(each), np.searchsorted(levels, starts[1:]))
            for (share, part), start, rows in zip(self._parts, starts, stretches, strict=True):
                runs.append(part.placed(points[rows], (levels[rows] - start) / share))
        normals = np.concatenate(runs)
        weights = np.exp(-self.log_ratio(normals)) / count
        return quantity.scenarios(normals, (seed << 24) + np.arange(count), weights)

    def fitted(self, scenarios: Scenarios, heights: Floats) -> Mixture:
        """One step of expectation-maximisation towards the model's law times `heights`."""
        parts = scenarios.weights * heights
        live = parts > 0
        if not live.any():
            return self
        normals = scenarios.normals[live]
        logs = self._normals.log_ratios(normals)[: len(self.centres)].T
        belongs = np.exp(logs - logs.max(axis=1, keepdims=True))
        belongs *= (parts[live] / parts.sum() / belongs.sum(axis=1))[:, None]
        masses = belongs.sum(axis=0)
        kept = masses > 1e-30
        belongs, centres = belongs[:, kept] / masses[kept], self.centres[kept]
        moves = belongs.T @ normals - centres
        # A move is trusted for the part of its square that the noise of a mean does not explain.
        noise = normals.shape[1] * (belongs**2).sum(axis=0)
        trust = np.clip(1 - noise / ((moves**2).sum(axis=1) + 1e-300), 0, 1)
        return replace(Mixture.of(centres + trust[:, None] * moves, masses[kept]), added=self.added)

    def _merged(self) -> Mixture:
        order = np.argsort(-self.shares, kind="stable")
        centres, shares = self.centres[order], self.shares[order]
        squares = (centres**2).sum(axis=1)
        near = squares[:, None] + squares - 2 * centres @ centres.T < _SAME_CENTRE**2
        owner = np.full(len(centres), -1)
        for k in range(len(centres)):
            if owner[k] < 0:
                owner[near[k] & (owner < 0)] = k
        kept = np.unique(owner)
        return Mixture(centres[kept], np.bincount(owner, shares)[kept], self.added)


def _scaled(
    parts: tuple[tuple[float, Component], ...], factor: float
) -> tuple[tuple[float, Component], ...]:
    return tuple((factor * share, component) for share, component in parts)
