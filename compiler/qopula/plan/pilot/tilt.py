"""Importance sampling: a law for each register that makes the payoff likelier.

The flag then carries the likelihood ratio, scaled by a cap. Queries go as the root of that cap, so
a tilt should make the payoff times the ratio as even as it can. A tilt is only a hint: the ratio
in a circuit is exact for the law that its registers really have.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import expit

from qopula.model.arrays import Floats, Ints
from qopula.plan.scores import GRID, STEP, blurred, histogram

_LOG_NORMAL = -(GRID**2) / 2 - math.log(np.exp(-(GRID**2) / 2).sum())
_DEFENCE = 0.1
"""The share of its own law that a freely tilted register keeps. It bounds that ratio by 10."""
_SMOOTHING = 0.3
"""In score. A sharper tilt would serve one threshold only, and need more pieces in its table."""
_LEAST_SHIFT = 0.12
"""Shifts that come to less than this in all save under 1% of the queries."""
_LEAST_GAIN = 0.06
"""In nats: what a free tilt must gain over a shift, for each register, to be worth its table."""
_ROUNDS = 30
"""The best round is kept, so too few cost only queries."""
_FIRST_SHARPNESS, _SHARPNESS = 1.5, 1.6
"""How fast a scenario stops counting as its log height falls below the cap: in the first round,
and in the last for each nat of the share that the cap may cut off."""
_PACE = 1.0
"""A step is this over the sharpness, since sharper weights overshoot more."""
_RECRUITING, _RECRUITING_GAIN = 3, 0.15
"""A further register may be freed once in so many rounds, if it would gain so many nats."""
_PRIOR_DRAWS = 3.0
"""An update treats each point of the grid as if it had had this many scenarios more."""
_TAIL_DRAWS = 24
"""With so many scenarios above a cap, what it cuts off is known to about a quarter."""
_MOST_EXTRAPOLATED = 30.0
"""A cap lies at most this far above the heights seen. What it cuts off is measured later."""
_KEPT_HIGHEST = 2**14
"""A refit turns on the scenarios near the cap. Of those below so many, a few stand for all."""
_MOST_FREE = 256
"""With more registers, a sample is too thin to fit a shape to each."""


@dataclass(frozen=True, eq=False)
class Tilt:
    """A register's law is the standard normal's times exp(`logs`), given on `GRID`.

    It `is_shift` if that only moves the mean.
    """

    logs: Floats
    is_shift: bool

    @classmethod
    def of(cls, logs: Floats, is_shift: bool) -> Tilt:
        top = float((logs + _LOG_NORMAL).max())
        return cls(logs - top - math.log(np.exp(logs + _LOG_NORMAL - top).sum()), is_shift)

    def at(self, scores: Floats) -> Floats:
        if self.is_shift:
            return np.asarray(self.logs[GRID.size // 2] + self.shift * scores)
        position = (np.clip(scores, GRID[0], GRID[-1] - 1e-9) - GRID[0]) / STEP
        below = position.astype(np.intp)
        return np.asarray(self.logs[below] + np.diff(self.logs)[below] * (position - below))

    @property
    def shift(self) -> float:
        """The slope of the logarithm about the middle."""
        return float(self.logs[GRID.size // 2 + 1] - self.logs[GRID.size // 2]) / STEP

    def tempered(self, strength: float) -> Tilt:
        return Tilt.of(strength * self.logs, self.is_shift)

    @property
    def masses(self) -> Floats:
        return np.exp(self.logs + _LOG_NORMAL)


Freedom = Literal["none", "shift", "free"]
"""How a register may be tilted."""
Tilts = tuple[Tilt | None, ...]


def log_ratio(tilts: Tilts, coordinates: Floats) -> Floats:
    """Of the model's law to the tilted one."""
    total = np.zeros(len(coordinates))
    for tilt, column in zip(tilts, coordinates.T, strict=True):
        if tilt is not None:
            total -= tilt.at(column)
    return total


def _free(masses: Floats) -> Tilt:
    kept = np.logaddexp(np.log((1 - _DEFENCE) * masses + 1e-308), math.log(_DEFENCE) + _LOG_NORMAL)
    return Tilt.of(kept - _LOG_NORMAL, is_shift=False)


def _first_tilts(
    coordinates: Floats, shares: Floats, freedoms: Sequence[Freedom]
) -> list[Tilt | None]:
    """Each register's law under the payoff, where the pilot can tell it from the model's."""
    draws = 1 / float(shares @ shares)
    means = shares @ coordinates
    wanted = (np.abs(means) > 3 / math.sqrt(draws)) & [own != "none" for own in freedoms]
    # The least shifts go first, for as long as they add up to next to nothing.
    order = np.argsort(np.abs(means))
    slight = np.sqrt(np.cumsum((means * wanted)[order] ** 2)) < _LEAST_SHIFT * 3
    wanted[order[slight]] = False
    tilts: list[Tilt | None] = []
    for column, mean, shifted, freedom in zip(coordinates.T, means, wanted, freedoms, strict=True):
        tilt = Tilt.of(mean * GRID, is_shift=True) if shifted else None
        if freedom == "free" and len(means) <= _MOST_FREE:
            free = _free(blurred(histogram(column, shares), _SMOOTHING))
            gain = float(shares @ free.at(column)) - (
                float(shares @ tilt.at(column)) if tilt else 0
            )
            if gain > _LEAST_GAIN + 10 / draws:
                tilt = free
        tilts.append(tilt)
    return tilts


def ceiling_for(heights: Floats, mass: Floats, loss: float) -> float:
    """The lowest cap on `heights` that takes at most `loss` from their expectation.

    Queries grow with the root of the cap, and the greatest heights are very unlikely.
    """
    live = (heights > 0) & (mass > 0)
    if not live.any():
        return 1.0
    order = np.argsort(-heights[live])
    heights, mass = heights[live][order], mass[live][order]
    lost = np.concatenate([[0], np.cumsum(np.cumsum(mass)[:-1] * -np.diff(heights))])
    return float(heights[np.searchsorted(lost, loss, "right") - 1])


def sampled_ceiling(heights: Floats, mass: Floats, loss: float) -> float:
    """`ceiling_for` on a sample. Where few scenarios lie above it, their tail is carried on.

    That takes the log height's tail as exponential, which is heavier than it is in truth.
    """
    cap, live = ceiling_for(heights, mass, loss), (heights > 0) & (mass > 0)
    heights, mass = heights[live], mass[live]
    if heights.size <= _TAIL_DRAWS or np.count_nonzero(heights >= cap) >= _TAIL_DRAWS:
        return cap
    if not loss:
        return math.inf
    top = np.argpartition(-heights, _TAIL_DRAWS)[: _TAIL_DRAWS + 1]
    least, parts = float(heights[top].min()), mass[top] * heights[top]
    scale = float(parts @ np.log(heights[top] / least) / parts.sum())
    beyond = float(parts.sum()) * scale / (1 + scale)
    factor = math.pow(max(beyond / loss, 1.0), min(scale, 1.0))
    return max(cap, least * min(factor, _MOST_EXTRAPOLATED))


def fit_tilts(
    coordinates: Floats,
    shares: Floats,
    log_heights: Floats,
    freedoms: Sequence[Freedom],
    lost: float,
    start: Tilts | None = None,
) -> Tilts:
    """Tilts that lower the cap on height x ratio, over scenarios with these shares of the whole.

    The cap may cut off the share `lost`. At the optimum, each register's law is its law among the
    scenarios that press against the cap. Each round moves towards that, and the best is kept.
    """
    live = shares > 1e-4 * lost / len(shares)
    if live.sum() < 2:
        return (None,) * len(freedoms)
    coordinates, log_heights = np.asfortranarray(coordinates[live]), log_heights[live]
    shares = shares[live] / shares[live].sum()
    if start and len(shares) > 2 * _KEPT_HIGHEST:
        kept, factors = _thinned(log_heights + log_ratio(start, coordinates))
        coordinates, log_heights = np.asfortranarray(coordinates[kept]), log_heights[kept]
        shares = shares[kept] * factors
    tilts = list(start) if start else _first_tilts(coordinates, shares, freedoms)
    best, least = tuple(tilts), math.inf
    # Scenarios well below the cap must count for less than those that it cuts off.
    schedule = np.geomspace(_FIRST_SHARPNESS, -_SHARPNESS * math.log(min(lost, 0.05)), _ROUNDS)
    for number, sharpness in enumerate(schedule if any(tilts) else ()):
        logs = log_heights + log_ratio(tuple(tilts), coordinates)
        heights = np.exp(np.maximum(logs - logs.max(), -600))
        cap = math.log(sampled_ceiling(heights, shares / heights, lost)) + logs.max()
        if cap < least:
            best, least = tuple(tilts), cap
        weights = shares * expit(sharpness * (logs - cap))
        weights /= weights.sum()
        if start and number % _RECRUITING == _RECRUITING - 1:
            _recruit(tilts, coordinates, weights, freedoms)
        for j, tilt in enumerate(tilts):
            if tilt is not None:
                tilts[j] = _towards(tilt, coordinates[:, j], weights, _PACE / (sharpness + 1))
    return best


def _thinned(logs: Floats) -> tuple[Ints, Floats]:
    """The highest scenarios and as many of the rest, each with the number that it stands for."""
    order = np.argsort(-logs)
    stride = math.ceil((order.size - _KEPT_HIGHEST) / _KEPT_HIGHEST)
    kept = np.r_[order[:_KEPT_HIGHEST], order[_KEPT_HIGHEST::stride]]
    return kept, np.where(np.arange(kept.size) < _KEPT_HIGHEST, 1.0, stride)


def _recruit(
    tilts: list[Tilt | None], coordinates: Floats, weights: Floats, freedoms: Sequence[Freedom]
) -> None:
    """Frees the register whose law is least like that of the scenarios at the cap, if any is."""
    candidates = [
        j
        for j, tilt in enumerate(tilts)
        if freedoms[j] == "free" and (tilt is None or tilt.is_shift)
    ]
    if not candidates or len(tilts) > _MOST_FREE:
        return
    gains = []
    for j in candidates:
        column, own = coordinates[:, j], tilts[j]
        free = _free(blurred(histogram(column, weights), _SMOOTHING))
        gains.append(float(weights @ (free.at(column) - (own.at(column) if own else 0.0))))
    if max(gains) > _RECRUITING_GAIN + 10 * float(weights @ weights):
        j = candidates[int(np.argmax(gains))]
        own = tilts[j]
        tilts[j] = Tilt(own.logs if own else np.zeros(GRID.size), is_shift=False)


def _towards(tilt: Tilt, scores: Floats, weights: Floats, step: float) -> Tilt:
    if tilt.is_shift:
        gap = float(weights @ scores) - float(tilt.masses @ GRID)
        return Tilt.of(tilt.logs + step * gap * GRID, is_shift=True)
    prior = _PRIOR_DRAWS * float(weights @ weights) * STEP
    wanted = blurred(histogram(scores, weights), _SMOOTHING)
    held = tilt.masses * ((wanted + prior) / (blurred(tilt.masses, _SMOOTHING) + prior)) ** step
    held = np.maximum(held / held.sum(), _DEFENCE * np.exp(_LOG_NORMAL))
    return Tilt.of(np.log(held + 1e-308) - _LOG_NORMAL, is_shift=False)
