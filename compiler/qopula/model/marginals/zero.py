"""A loss that is zero with some probability."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from qopula.model.arrays import Floats
from qopula.model.family import check_probability, is_call, literal
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.discrete import constant
from qopula.model.marginals.scores import LIMIT, floats, past_ties, score_of

AROUND_ZERO = np.array([-1e-300, 0.0])
"""Losses whose scores are those of P(X < 0) and P(X <= 0)."""


def with_zero(marginal: Marginal, probability: float) -> Marginal:
    """The loss that is 0 with this probability, and otherwise follows `marginal`."""
    check_probability("zero", probability)
    if probability == 0:
        return marginal
    if probability == 1:
        return constant(0.0)
    if isinstance(marginal, ZeroInflated):
        return with_zero(marginal.base, 1 - (1 - probability) * (1 - marginal.probability))
    return ZeroInflated(marginal, probability)


@dataclass(frozen=True)
class ZeroInflated(Marginal):
    base: Marginal
    probability: float

    @property
    def has_cdf(self) -> bool:
        return self.base.has_cdf

    def probability_error(self, scores: Floats) -> Floats:
        scores = floats(scores)
        begin, end = past_ties(self._atom)
        at_zero = self.base.score(AROUND_ZERO[1:])
        inner = np.where(scores > end, self._inner(scores, 1), at_zero)
        inner = np.where(scores <= begin, self._inner(scores, -1), inner)
        errors = self.base.probability_error(np.clip(inner, -LIMIT, LIMIT))
        return (1 - self.probability) * np.where(np.isfinite(inner), errors, 0)

    def refined(self, accuracy: float) -> Marginal:
        base = self.base.refined(accuracy)
        return self if base is self.base else ZeroInflated(base, self.probability)

    @property
    def parts(self) -> tuple[Marginal, ...]:
        return (self.base,)

    @cached_property
    def _atom(self) -> Floats:
        """The scores at which the atom at zero begins and ends."""
        return self.score(AROUND_ZERO)

    def _mixed(self, base_scores: Floats, past_zero: object) -> Floats:
        rest = 1 - self.probability
        atom = self.probability * np.asarray(past_zero)
        return score_of(
            rest * special.ndtr(base_scores) + atom,
            rest * special.ndtr(-base_scores) + (self.probability - atom),
        )

    def _inner(self, scores: Floats, sign: int) -> Floats:
        """The base's scores, for scores on one side of the atom."""
        tail = special.ndtr(-sign * scores) / (1 - self.probability)
        return floats(-sign * special.ndtri(np.minimum(tail, 1 - 1e-16)))

    def quantile(self, scores: Floats) -> Floats:
        scores = floats(scores)
        begin, end = past_ties(self._atom)
        losses = np.zeros(scores.shape)
        for sign, side in (-1, (scores <= begin) & (begin > -np.inf)), (1, scores > end):
            inner = self._inner(scores[side], sign)
            losses[side] = sign * np.maximum(sign * self.base.quantile(inner), 0)
        return losses

    def score(self, losses: Floats) -> Floats:
        return self._mixed(self.base.score(losses), floats(losses) >= 0)

    def steps(self) -> Floats:
        inner = self.base.steps()
        begin, end = self.base.score(AROUND_ZERO)
        gains = self._mixed(inner[inner < begin - 1e-12], False)
        losses = self._mixed(inner[inner > end + 1e-12], True)
        edges = np.concatenate([gains, self._atom, losses])
        return np.unique(edges[np.isfinite(edges)])

    @property
    def is_discrete(self) -> bool:
        return self.base.is_discrete

    @property
    def support(self) -> tuple[float, float]:
        low, high = self.base.support
        return min(low, 0.0), max(high, 0.0)

    @property
    def tail_index(self) -> tuple[float, float]:
        return self.base.tail_index

    @property
    def infinite_from(self) -> tuple[float, float]:
        return self.base.infinite_from

    @property
    def mean(self) -> float:
        return (1 - self.probability) * self.base.mean

    @property
    def sd(self) -> float:
        if math.isinf(self.base.sd):
            return math.inf
        spread = math.hypot(self.base.sd, math.sqrt(self.probability) * self.base.mean)
        return math.sqrt(1 - self.probability) * spread

    def describe(self) -> str:
        return f"{self.base.describe()}, zero with probability {self.probability:.6g}"

    def source(self) -> str | None:
        inner = self.base.source()
        if inner is None:
            return None
        call = inner if is_call(inner) else f"mixture([{inner}])"
        return f"{call.removesuffix(')')}, zero = {literal(self.probability)})"
