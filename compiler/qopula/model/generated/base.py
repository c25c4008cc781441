"""What the compiler may know of a risk that only a circuit gives."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from qopula.model.arrays import Floats, Ints
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.scores import LIMIT, floats, score_of

SAMPLES = 4096
"""The draws behind a generated risk's law, whatever the tolerance."""

_STRETCH = 2.0
"""The sample's spread along `direction`, so that it reaches some seven standard deviations."""
_SEED = 0


@dataclass(frozen=True, eq=False)
class Jump:
    """The loss rises by `size` where `direction @ normals` passes `score`.

    `direction` is a unit vector over the generator's normals, so the chance of that is the
    standard normal's beyond `score`. Where one jump stands for several alike, such as the first
    default in a pool of loans, these are their averages.
    """

    direction: Floats
    score: float
    size: float


@dataclass(frozen=True, eq=False)
class Twist:
    """Importance sampling of the randomness that a generator's circuit draws for itself.

    `thetas` are for the generator to read. `log_ratio(normals, keys)` is about the logarithm of
    the model's law over the twisted one, on the draws of those rows.
    """

    thetas: Floats
    log_ratio: Callable[[Floats, Ints], Floats]


class Generated(Marginal):
    """A loss that is a function of standard normals, and perhaps of randomness of its own.

    `support` and `tail_index` are true bounds. The other methods of a marginal come from what
    `basis` names, and serve only `check` and first guesses.
    """

    @property
    def has_cdf(self) -> bool:
        return False

    @property
    def opaque(self) -> bool:
        """Whether the circuit takes no normals, so that `draw` only stands in for it."""
        return False

    @property
    def basis(self) -> str:
        """What the quantiles and moments rest on."""
        return f"{SAMPLES:,} samples"

    @property
    @abstractmethod
    def normals(self) -> int:
        """The number of independent standard normals that a sample draws, and may aim."""

    @property
    def loaded(self) -> int:
        """How many of the normals, from the first, the planner loads as words and may tilt.

        The others stand for randomness that the circuit draws for itself.
        """
        return self.normals

    @abstractmethod
    def draw(self, normals: Floats, keys: Ints) -> Floats:
        """The loss for each row of `normals`. Its own randomness is a function of the row's key."""

    @property
    def direction(self) -> Floats:
        """A unit vector of normals along which the loss rises fast. It is only a hint."""
        return np.full(self.normals, 1 / math.sqrt(max(self.normals, 1)))

    @property
    def is_keyed(self) -> bool:
        """Whether its own randomness is left to the keys, which a sample does not spread evenly."""
        return False

    @property
    def jumps(self) -> tuple[Jump, ...]:
        """The rises of the loss that are too rare for a sample to meet unless it looks there."""
        return ()

    def twist(self, normals: Floats, keys: Ints, log_squares: Floats) -> Twist | None:
        """One that lowers a payoff's second moment, to which the rows bring exp(`log_squares`)."""
        return None

    def possible_losses(self, most: int) -> Floats:
        """Values among which are all that it can take, or none if there are more than `most`."""
        return np.zeros(0)

    def sample_normals(self) -> tuple[Floats, Floats]:
        """The fixed sample's rows and their probabilities. The tails have more than their share."""
        rows = np.random.default_rng(_SEED).standard_normal((SAMPLES, self.normals))
        if not self.normals:
            return rows, np.full(SAMPLES, 1 / SAMPLES)
        direction = self.direction
        along = _STRETCH * special.ndtri((np.arange(SAMPLES) + 0.5) / SAMPLES)
        rows += np.outer(along - rows @ direction, direction)
        weights = np.exp(((along / _STRETCH) ** 2 - along**2) / 2)
        return rows, weights / weights.sum()

    @cached_property
    def _sample(self) -> tuple[Floats, Floats, Ints]:
        """The distinct losses drawn, ascending, their probabilities, and how often each came."""
        rows, weights = self.sample_normals()
        drawn = self.draw(rows, np.arange(SAMPLES))
        losses, position, counts = np.unique(drawn, return_inverse=True, return_counts=True)
        return losses, floats(np.bincount(position, weights)), counts

    @property
    def sampled_range(self) -> tuple[float, float]:
        losses = self._sample[0]
        return float(losses[0]), float(losses[-1])

    @cached_property
    def _knots(self) -> tuple[Floats, Floats]:
        """Scores and losses, to be joined by lines. A loss that came more than once is an atom."""
        losses, masses, counts = self._sample
        # How far into its own mass each loss begins and ends: a single draw stands at its middle.
        inset = np.where(counts[:, None] > 1, [0.0, 1.0], 0.5) * masses[:, None]
        below = (np.cumsum(masses) - masses)[:, None] + inset
        above = np.cumsum(masses[::-1])[::-1, None] - inset
        scores = np.maximum.accumulate(np.clip(score_of(below, above).ravel(), -LIMIT, LIMIT))
        values = np.repeat(losses, 2)
        # Beyond the sample, each tail goes on at the slope of its last unit of score.
        inner = np.interp([scores[0] + 1, scores[-1] - 1], scores, values)
        low = values[0] - (inner[0] - values[0]) * (LIMIT + scores[0])
        high = values[-1] + (values[-1] - inner[1]) * (LIMIT - scores[-1])
        return np.r_[-LIMIT, scores, LIMIT], np.clip(np.r_[low, values, high], *self.support)

    def quantile(self, scores: Floats) -> Floats:
        return floats(np.interp(scores, *self._knots))

    def score(self, losses: Floats) -> Floats:
        scores, values = self._knots
        inside = np.interp(losses, values, scores, left=-np.inf)
        return np.where(floats(losses) >= values[-1], np.inf, inside)

    def steps(self) -> Floats:
        ends = self._knots[0][1:-1].reshape(-1, 2)[self._sample[2] > 1]
        return np.unique(ends[np.abs(ends) < LIMIT])

    @property
    def is_discrete(self) -> bool:
        return False

    @property
    def mean(self) -> float:
        losses, masses, _ = self._sample
        return float(masses @ losses)

    @property
    def sd(self) -> float:
        losses, masses, _ = self._sample
        return float(np.linalg.norm(np.sqrt(masses) * (losses - self.mean)))
