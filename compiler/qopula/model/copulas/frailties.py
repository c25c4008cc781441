"""The latents of Archimedean copulas, in logarithms and as functions of a normal score."""

from __future__ import annotations

import math
from functools import cache

import numpy as np
import scipy
from scipy import special

from qopula.model.arrays import Floats
from qopula.model.marginals.curves import Curve, Staircase, invert, tabulate
from qopula.model.marginals.scores import LIMIT, floats, score_of

_REACH = 9.5
_EXACT_TERMS = 4096


@cache
def minus_log_exponential() -> Curve:
    """-log E for a unit exponential E: the standard Gumbel quantile."""
    return tabulate(lambda scores: -np.log(-special.log_ndtr(scores)), -LIMIT, LIMIT, 4800)


def log_positive_stable(alpha: float) -> Curve:
    """log V, where E exp(-tV) = exp(-t^alpha).

    By Kanter's representation, log V = (1 - alpha)/alpha (a(U) + G), for U uniform, G standard
    Gumbel and an increasing a. The distribution function of the sum is one smooth integral.
    """
    odds = alpha / (1 - alpha)
    least = odds * math.log(alpha) + math.log1p(-alpha)
    logits = np.arange(-6, 70, 0.02)
    angle = np.pi * special.expit(logits)
    sine = np.sin(np.pi * special.expit(-np.abs(logits)))
    rise = odds * np.log(np.sin(alpha * angle) / sine) + np.log(np.sin((1 - alpha) * angle) / sine)
    log_rise = np.log(rise - least)
    logit_at = scipy.interpolate.CubicSpline(log_rise, logits)
    nodes, weights = np.polynomial.legendre.leggauss(160)
    nodes = (nodes + 1) / 2

    def score(log_v: Floats) -> Floats:
        level = np.maximum(odds * log_v - least, -8)[:, None]
        start = np.maximum(level - 90, 0)
        width = np.logaddexp(0, level + math.log(45)) - start
        # Squared nodes absorb the square-root behaviour of U near the least value of a.
        points = start + width * nodes**2
        gap = points - level
        density = np.exp(gap - np.exp(gap)) * width * nodes * weights
        known = np.clip(np.log(points), log_rise[0], log_rise[-1])
        logit = logit_at(known)
        shrink = np.sqrt(np.minimum(points / math.exp(log_rise[0]), 1))
        below = special.expit(logit) * shrink
        above = np.where(shrink < 1, 1 - below, special.expit(-logit))
        alone = -np.expm1(-np.exp(-level[:, 0]))
        return score_of((below * density).sum(axis=1), alone + (above * density).sum(axis=1))

    return invert(score, -_REACH, _REACH, reach=100 / alpha)


def log_decay(theta: float) -> float:
    """log c, where exp(-c) = 1 - exp(-theta) is the ratio of the logarithmic series."""
    return -theta if theta > 36 else math.log(-math.log1p(-math.exp(-theta)))


class LogLogarithmic:
    """log V, where P(V = k) = (1 - exp(-theta))^k / (k theta).

    The first terms are exact steps. Past them V is taken as continuous, with an exponential
    integral for its tail.
    """

    def __init__(self, theta: float) -> None:
        self._theta = theta
        counts = np.arange(1.0, _EXACT_TERMS + 2)
        mass = np.exp(-math.exp(log_decay(theta)) * counts[:-1]) / (counts[:-1] * theta)
        rest = self._survival(np.log([_EXACT_TERMS + 0.5]))
        edges = score_of(np.cumsum(mass), np.cumsum(np.append(mass[1:], rest)[::-1])[::-1])
        self.steps: Floats = edges[edges < _REACH]
        self._head = Staircase(np.log(counts[: len(self.steps) + 1]), self.steps)
        self._tail = None
        if len(self.steps) == _EXACT_TERMS:
            self._tail = invert(self._tail_score, self.steps[-1], _REACH + 1)

    def _survival(self, log_v: Floats) -> Floats:
        log_x = np.minimum(log_v + log_decay(self._theta), 10)
        integral = np.where(log_x < -40, -np.euler_gamma - log_x, special.exp1(np.exp(log_x)))
        return floats(integral / self._theta)

    def _tail_score(self, log_v: Floats) -> Floats:
        return floats(-special.ndtri(np.minimum(self._survival(log_v), 1)))

    def __call__(self, scores: Floats) -> Floats:
        head = self._head(scores)
        if self._tail is None:
            return head
        return np.where(scores > self.steps[-1], np.maximum(self._tail(scores), head), head)
