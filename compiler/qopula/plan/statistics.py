"""Risk measures of weighted scenarios. They size grids and bound errors; no report shows one."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from qopula.model.arrays import Floats, Ints

TIE = 1e-11
"""Numbers this close, relatively, are equal: 0.1 + 0.2 does not exceed 0.3."""


def above(values: Floats, threshold: float, strict: bool = True) -> NDArray[np.bool_]:
    margin = TIE * abs(threshold) if np.isfinite(threshold) else 0.0
    return values > threshold + margin if strict else values >= threshold - margin


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Weighted values of a quantity and its terms, in `groups` independent runs of equal length.

    `base` is set where the weights need not add up to 1: a mean is then measured from it.
    """

    weights: Floats
    quantity: Floats
    terms: Mapping[str, Floats] = field(default_factory=dict)
    groups: int = 1
    base: float | None = None

    def replicates(self) -> Iterator[Scenarios]:
        size = self.weights.size // self.groups
        for start in range(0, self.weights.size, size):
            part = slice(start, start + size)
            terms = {name: values[part] for name, values in self.terms.items()}
            yield Scenarios(
                self.weights[part] * self.groups, self.quantity[part], terms, base=self.base
            )

    @cached_property
    def order(self) -> Ints:
        return np.argsort(self.quantity)

    @cached_property
    def ascending(self) -> Floats:
        return self.quantity[self.order]

    @cached_property
    def below(self) -> Floats:
        """The weight of the k lowest scenarios, for k from 0."""
        return np.concatenate([[0.0], np.cumsum(self.weights[self.order])])

    @cached_property
    def beyond(self) -> Floats:
        """The weight of all but the k lowest scenarios."""
        return np.concatenate([np.cumsum(self.weights[self.order][::-1])[::-1], [0.0]])

    def quantile(self, level: float) -> float:
        if level < 0.5:
            rank = np.searchsorted(self.below[1:], level * (1 - 1e-9))
        else:
            rank = np.searchsorted(-self.beyond[1:], -(1 - level) * (1 + 1e-9))
        return float(self.ascending[min(int(rank), self.ascending.size - 1)])

    def spread(self) -> float:
        """A standard deviation that heavy tails do not blow up."""
        for tail in (0.16, 0.02, 1e-3, 1e-5, 1e-8):
            low, high = self.quantile(tail), self.quantile(1 - tail)
            if above(np.array(high), low):
                return (high - low) / 2
        return 0.0


@dataclass(frozen=True)
class Quantile:
    level: float

    def of(self, scenarios: Scenarios) -> Floats:
        return np.array([scenarios.quantile(self.level)])


@dataclass(frozen=True)
class TailMean:
    """TVaR, followed by the Euler share of each of the terms `shares`."""

    level: float
    shares: tuple[str, ...] = ()

    def of(self, scenarios: Scenarios) -> Floats:
        tail = 1 - self.level
        var = scenarios.quantile(self.level)
        weights, quantity = scenarios.weights, scenarios.quantity
        whole = var + float(weights @ np.maximum(quantity - var, 0)) / tail
        if not self.shares:
            return np.array([whole])
        over = above(quantity, var)
        at = above(quantity, var, strict=False) & ~over
        filled = (tail - weights[over].sum()) / max(weights[at].sum(), 1e-300)
        in_tail = weights * (over + filled * at) / tail
        return np.array([whole, *(in_tail @ scenarios.terms[name] for name in self.shares)])


@dataclass(frozen=True)
class Chance:
    """P(Y > threshold), or >= where not `strict`; of the opposite event where not `upper`."""

    threshold: float
    strict: bool
    upper: bool

    def of(self, scenarios: Scenarios) -> Floats:
        event = above(scenarios.quantity, self.threshold, self.strict) == self.upper
        return np.array([scenarios.weights[event].sum()])


@dataclass(frozen=True)
class Expectation:
    def of(self, scenarios: Scenarios) -> Floats:
        weights, base = scenarios.weights, scenarios.base
        if base is None:
            return np.array([weights @ scenarios.quantity / weights.sum()])
        return np.array([base + weights @ (scenarios.quantity - base)])


Statistic = Quantile | TailMean | Chance | Expectation
