"""What one circuit measures, and the interface through which a plan builds it."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qopula.datapath.nodes import Flag
from qopula.model.arrays import Floats
from qopula.plan.statistics import Scenarios, above

QUANTITY = ""
"""As an `amount`, the question's quantity Y and not one of its terms."""


@dataclass(frozen=True)
class Payoff:
    """(amount - base)+, or 1 where there is no amount, on low < Y <= high; 0 elsewhere.

    Where not `strict`, the window is low <= Y < high.
    """

    amount: str | None = None
    base: float = 0.0
    low: float = -math.inf
    high: float = math.inf
    strict: bool = True

    def window(self, quantity: Floats) -> NDArray[np.bool_]:
        return above(quantity, self.low, self.strict) & ~above(quantity, self.high, self.strict)

    def values(self, scenarios: Scenarios) -> Floats:
        inside = self.window(scenarios.quantity)
        if self.amount is None:
            return inside.astype(np.float64)
        amount = scenarios.quantity if self.amount == QUANTITY else scenarios.terms[self.amount]
        return np.maximum(amount - self.base, 0) * inside


@dataclass(frozen=True, eq=False)
class Encoded:
    """scale * P(flag = 1) is within `error` of the payoff's expectation on the grid.

    `amplitude` is the planning value of P(flag = 1).
    """

    flag: Flag
    scale: float
    error: float
    amplitude: float


class Encoding(ABC):
    """A question on a grid: its datapath up to the flag, and the scenarios that it stands for."""

    scenarios: Scenarios

    @property
    def unrounded(self) -> Scenarios:
        """The scenarios as they would be with words of any length."""
        return self.scenarios

    @abstractmethod
    def encode(self, payoff: Payoff, accuracy: float) -> Encoded:
        """A flag for the payoff, whose caps and rounding should cost at most `accuracy`."""

    @abstractmethod
    def limits(self, amount: str = QUANTITY) -> tuple[float, float]:
        """The least and greatest value that the register can hold."""

    @abstractmethod
    def at_or_below(self, value: float) -> float:
        """The greatest value of the quantity's register that is not above this, or its least."""

    @abstractmethod
    def next_above(self, value: float) -> float:
        """The least value of the quantity's register that is above this, or its greatest."""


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
