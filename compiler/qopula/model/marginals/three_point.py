"""Distributions from an expert's least, likeliest and greatest loss."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from qopula.model.arrays import Floats
from qopula.model.marginals.continuous import Beta, Parametric
from qopula.model.marginals.scores import beta_score, floats, score_of


@dataclass(frozen=True)
class ThreePoint(Parametric):
    low: float
    mode: float
    high: float

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    @property
    def _width(self) -> float:
        return self.high - self.low

    @property
    def _sides(self) -> tuple[float, float]:
        """The shares of the range below and above the mode."""
        return (self.mode - self.low) / self._width, (self.high - self.mode) / self._width

    def _shares(self, losses: Floats) -> tuple[Floats, Floats]:
        """The shares of the range below and above each loss, each precise where it is small."""
        losses = np.clip(losses, self.low, self.high)
        return (losses - self.low) / self._width, (self.high - losses) / self._width

    def _loss(self, below: Floats, above: Floats) -> Floats:
        """The inverse of `_shares`."""
        from_low, from_high = self.low + self._width * below, self.high - self._width * above
        return np.where(below <= above, from_low, from_high)


@dataclass(frozen=True)
class Triangular(ThreePoint):
    name = "triangular"

    def quantile(self, scores: Floats) -> Floats:
        (left, right), lower, upper = self._sides, special.ndtr(scores), special.ndtr(-scores)
        rising, falling = np.sqrt(lower * left), np.sqrt(upper * right)
        # 1 - sqrt(p) = (1 - p) / (1 + sqrt(p)) keeps its precision where the mode is at an end.
        after = (right + upper * left) / (1 + rising)
        before = (left + lower * right) / (1 + falling)
        is_left = floats(scores) <= score_of(left, right)
        return self._loss(np.where(is_left, rising, before), np.where(is_left, after, falling))

    @np.errstate(divide="ignore", invalid="ignore")
    def score(self, losses: Floats) -> Floats:
        (left, right), (below, above) = floats(self._sides), self._shares(losses)
        rising = score_of(below**2 / left, (above * (1 + below) - right) / left)
        falling = score_of((below * (1 + above) - left) / right, above**2 / right)
        return np.where((floats(losses) <= self.mode) & (left > 0) | (right == 0), rising, falling)

    @property
    def mean(self) -> float:
        return (self.low + self.mode + self.high) / 3

    @property
    def sd(self) -> float:
        return self._width * math.sqrt((1 - math.prod(self._sides)) / 18)


@dataclass(frozen=True)
class Pert(ThreePoint):
    """A beta loss on the range, with the mean (low + 4 mode + high) / 6."""

    name = "pert"

    @cached_property
    def _beta(self) -> Beta:
        left, right = self._sides
        return Beta(1 + 4 * left, 1 + 4 * right)

    def quantile(self, scores: Floats) -> Floats:
        logit = self._beta.logit_quantile(scores)
        return self._loss(special.expit(logit), special.expit(-logit))

    @np.errstate(divide="ignore")
    def score(self, losses: Floats) -> Floats:
        below, above = self._shares(losses)
        return beta_score(self._beta.a, self._beta.b, np.log(below) - np.log(above))

    @property
    def mean(self) -> float:
        return self.low + self._width * self._beta.mean

    @property
    def sd(self) -> float:
        return self._width * self._beta.sd
