"""A loss that is spread evenly within each of some bins."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from qopula.model.arrays import Floats
from qopula.model.marginals.base import Atomless
from qopula.model.marginals.combining import MOST_COMPONENTS
from qopula.model.marginals.continuous import Uniform
from qopula.model.marginals.mixture import Mixture
from qopula.model.marginals.scores import floats, score_of


class Histogram(Atomless):
    """Ascending `edges`, and for each bin a weight in proportion to its probability."""

    def __init__(self, edges: Floats, weights: Floats) -> None:
        used = weights > 0
        self._lows, self._highs = edges[:-1][used], edges[1:][used]
        self._masses = weights[used] / weights.sum()
        self._before = np.append(0, np.cumsum(self._masses)[:-1])
        self._after = np.append(np.cumsum(self._masses[::-1])[::-1][1:], 0)

    def quantile(self, scores: Floats) -> Floats:
        place = np.searchsorted(score_of(self._before[1:], self._after[:-1]), scores)
        low, high = self._lows[place], self._highs[place]
        spread = (high - low) / self._masses[place]
        from_low = low + spread * (special.ndtr(scores) - self._before[place])
        from_high = high - spread * (special.ndtr(-floats(scores)) - self._after[place])
        return floats(np.clip(np.where(floats(scores) <= 0, from_low, from_high), low, high))

    def score(self, losses: Floats) -> Floats:
        place = np.searchsorted(self._lows[1:], losses, side="right")
        low, high = self._lows[place], self._highs[place]
        inside, density = np.clip(losses, low, high), self._masses[place] / (high - low)
        return score_of(
            self._before[place] + density * (inside - low),
            self._after[place] + density * (high - inside),
        )

    @property
    def support(self) -> tuple[float, float]:
        return float(self._lows[0]), float(self._highs[-1])

    @property
    def tail_index(self) -> tuple[float, float]:
        return math.inf, math.inf

    @property
    def mean(self) -> float:
        return float(self._masses @ (self._lows + self._highs)) / 2

    @property
    def sd(self) -> float:
        between = ((self._lows + self._highs) / 2 - self.mean) ** 2
        return math.sqrt(self._masses @ (between + (self._highs - self._lows) ** 2 / 12))

    def describe(self) -> str:
        low, high = self.support
        return f"histogram, {len(self._masses):,} bins from {low:.6g} to {high:.6g}"

    def source(self) -> str | None:
        if len(self._masses) > MOST_COMPONENTS:
            return None
        bins = tuple(map(Uniform, self._lows.tolist(), self._highs.tolist()))
        return Mixture(bins, tuple(self._masses.tolist())).source()
