"""The end value of an Euler scheme."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator

from qopula.model.arrays import Floats
from qopula.model.expression import Apply, Expression, evaluate, format_expression
from qopula.model.family import ArgumentError, literal
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.scores import LIMIT, floats, masses, score_of
from qopula.model.marginals.tabulated import Computed, Polyline

MOST_STEPS = 1000

_REACH = 8.0
_CELL = 0.04
_NEGLIGIBLE = 1e-6
_LARGEST = 1e90


def _divides(expression: Expression) -> bool:
    return isinstance(expression, Apply) and (
        expression.operation in ("/", "log") or any(map(_divides, expression.operands))
    )


def _cells(points: Floats, mass: Floats) -> tuple[Floats, Floats, Floats]:
    """Groups weighted points into thin slices of normal score.

    Returns the scores between the slices, and for each slice the two points and masses that keep
    its first three moments. Those points stay within the slice's range.
    """
    order = np.argsort(points)
    points, mass = points[order], mass[order] / mass.sum()
    below, above = np.cumsum(mass), np.cumsum(mass[::-1])[::-1]
    tails = np.cumsum(masses(np.append(-np.inf, np.arange(-_REACH, _CELL / 2, _CELL))))
    cuts = np.append(np.searchsorted(below, tails), np.searchsorted(-above, -tails[:-1]))
    starts = np.unique(np.append(0, cuts[cuts < len(points)]))
    sizes = np.diff(starts, append=len(points))
    least, most = points[starts], points[starts + sizes - 1]
    total = np.add.reduceat(mass, starts)
    mean = least + np.add.reduceat(mass * (points - np.repeat(least, sizes)), starts) / total
    gap = points - np.repeat(mean, sizes)
    squares = mass * gap * gap
    second, third = np.add.reduceat(squares, starts), np.add.reduceat(squares * gap, starts)
    lean = third / np.maximum(2 * second, 1e-300)
    radius = np.sqrt(lean**2 + second / total)
    pair = np.clip(mean + lean + np.outer([-1, 1], radius), least, most)
    tip = np.clip(lean / np.maximum(radius, 1e-300), -1, 1)
    edges = score_of(below[starts[1:] - 1], above[starts[1:]])
    return edges, pair, total * (1 - np.outer([-1, 1], tip)) / 2


@dataclass(frozen=True)
class Sde(Computed):
    """x after `step_count` steps of x += drift dt + volatility sqrt(dt) Z, from t = 0.

    The distribution is for planning and error bounds: that of the scheme with Gaussian Z, found
    by carrying weighted points through each step.
    """

    start: float
    drift: Expression
    volatility: Expression
    horizon: float
    step_count: int

    @property
    def has_cdf(self) -> bool:
        return False

    def _advance(self, points: Floats, mass: Floats, step: int) -> tuple[Floats, Floats, Floats]:
        """Each point's next mean and sd, and its mass, without those where a term is undefined."""
        dt = self.horizon / self.step_count
        state = {"x": points, "t": floats(step * dt)}
        terms = []
        defined = np.ones(len(points), dtype=bool)
        for name, expression in ("drift", self.drift), ("volatility", self.volatility):
            terms.append(np.broadcast_to(evaluate(expression, state), points.shape))
            bad = ~(np.abs(terms[-1]) < _LARGEST / max(dt, 1))
            if mass[bad].sum() > _NEGLIGIBLE:
                worst = int(np.argmax(mass * bad))
                undefined = np.isnan(terms[-1][worst]) or _divides(expression)
                raise ArgumentError(
                    f"the {name} {'is undefined' if undefined else 'overflows'} at step {step + 1} "
                    f"with probability {mass[bad].sum():.2g}, as at x = {points[worst]:.4g}, "
                    f"t = {step * dt:.4g}",
                    name,
                    "an Euler step can take x to zero or below: write max(x, 0) under a root, or "
                    "max(x, 1e-6) in a logarithm or a divisor"
                    if undefined
                    else "the scheme explodes: take more steps, or cap x with min",
                )
            defined &= ~bad
        drift, volatility = (term[defined] for term in terms)
        return points[defined] + drift * dt, volatility * math.sqrt(dt), mass[defined]

    def _compute(self) -> Marginal:
        points, mass = floats([self.start]), floats([1])
        for step in range(self.step_count):
            centre, spread, mass = self._advance(points, mass, step)
            # Many small steps smooth each other's noise; a few large ones each need fine noise.
            budget = 3e5 if step == self.step_count - 1 else min(3e6 / self.step_count, 2e5)
            half = int(np.clip(budget / len(mass) / 2, 8, 2000))
            noise = np.linspace(-_REACH, _REACH, 2 * half + 1)
            moved = centre + np.outer(noise, spread)
            weights = np.outer(np.exp(-(noise**2) / 2), mass)
            edges, pair, shares = _cells(moved.ravel(), weights.ravel())
            points, mass = pair[shares > 1e-40], shares[shares > 1e-40]
        return _through_cells(edges, (pair * shares).sum(axis=0) / shares.sum(axis=0))

    @property
    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    @property
    def tail_index(self) -> tuple[float, float]:
        return math.inf, math.inf

    @property
    def mean(self) -> float:
        return self.law.mean

    @property
    def sd(self) -> float:
        return self.law.sd

    def describe(self) -> str:
        return self.source()

    def source(self) -> str:
        return (
            f"sde(start = {literal(self.start)}, drift = {format_expression(self.drift)}, "
            f"volatility = {format_expression(self.volatility)}, "
            f"horizon = {literal(self.horizon)}, steps = {self.step_count})"
        )


def _through_cells(edges: Floats, means: Floats) -> Polyline:
    """The quantile function through each slice's mean, placed at the slice's mean score."""
    ends = np.concatenate([[-np.inf], edges, [np.inf]])
    centres = -np.diff(np.exp(-(ends**2) / 2)) / math.sqrt(2 * math.pi) / masses(ends)
    inner = np.abs(centres) < _REACH - 0.5
    centres, means = centres[inner], np.maximum.accumulate(means[inner])
    scores = np.linspace(centres[0], centres[-1], 4096)
    values = np.maximum.accumulate(PchipInterpolator(centres, means)(scores))
    pace = 64 * (scores[1] - scores[0])
    low = values[0] - (values[64] - values[0]) / pace * (LIMIT + scores[0])
    high = values[-1] + (values[-1] - values[-65]) / pace * (LIMIT - scores[-1])
    return Polyline(np.r_[-LIMIT, scores, LIMIT], np.r_[low, values, high])
