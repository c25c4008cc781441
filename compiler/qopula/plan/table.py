"""The table lowering: one rotation of the flag for each cell of the joint grid."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from qopula.datapath.nodes import Multiplexer, Node
from qopula.model.arrays import Floats
from qopula.plan.payoff import QUANTITY, Encoded, Encoding, Payoff, ceiling_for
from qopula.plan.question import Question
from qopula.plan.statistics import TIE, Scenarios


class TableEncoding(Encoding):
    """`mass`, `weight` (the copula's) and `terms` broadcast to one axis an index register."""

    def __init__(
        self,
        question: Question,
        indices: tuple[Node, ...],
        mass: Floats,
        terms: Mapping[str, Floats],
        weight: Floats | None = None,
    ) -> None:
        self._indices = indices
        self._shape = tuple(2**index.width for index in indices)
        self._mass = self._flat(mass)
        self._weight = None if weight is None else self._flat(weight)
        terms = {name: self._flat(values) for name, values in terms.items()}
        weights = self._mass if self._weight is None else self._mass * self._weight
        self.scenarios = Scenarios(weights, question.combine(terms), terms)

    def _flat(self, values: Floats) -> Floats:
        return np.broadcast_to(values, self._shape).ravel()

    def encode(self, payoff: Payoff, accuracy: float) -> Encoded:
        heights = payoff.values(self.scenarios)
        if self._weight is not None:
            heights = heights * self._weight
        cap = ceiling_for(heights, self._mass, accuracy / 2)
        chances = np.minimum(heights / cap, 1)
        lost = float(self._mass @ np.maximum(heights - cap, 0))
        flag = Multiplexer(self._indices, chances.reshape(self._shape))
        return Encoded(flag, cap, lost, float(self._mass @ chances))

    @cached_property
    def _support(self) -> Floats:
        return np.unique(self.scenarios.quantity[self._mass > 0])

    def limits(self, amount: str = QUANTITY) -> tuple[float, float]:
        values = self._support if amount == QUANTITY else self.scenarios.terms[amount]
        return float(values.min()), float(values.max())

    def _rank(self, value: float) -> int:
        return int(np.searchsorted(self._support, value + TIE * abs(value), "right"))

    def at_or_below(self, value: float) -> float:
        return float(self._support[max(self._rank(value) - 1, 0)])

    def next_above(self, value: float) -> float:
        return float(self._support[min(self._rank(value), self._support.size - 1)])
