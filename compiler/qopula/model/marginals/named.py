"""A distribution under the name that the model gave it."""

from __future__ import annotations

from qopula.model.arrays import Floats
from qopula.model.marginals.base import Marginal
from qopula.model.origin import Origin


class Named(Marginal):
    """`base` in all but its description, its source and, if one is given, its origin."""

    def __init__(
        self, base: Marginal, description: str, source: str | None, origin: Origin | None = None
    ) -> None:
        self.base, self._description, self._source = base, description, source
        self.origin = origin or base.origin

    @property
    def parts(self) -> tuple[Marginal, ...]:
        return (self.base,)

    def describe(self) -> str:
        return self._description

    def source(self) -> str | None:
        return self._source

    def refined(self, accuracy: float) -> Marginal:
        base = self.base.refined(accuracy)
        if base is self.base:
            return self
        return Named(base, self._description, self._source, self.origin)

    def probability_error(self, scores: Floats) -> Floats:
        return self.base.probability_error(scores)

    def quantile(self, scores: Floats) -> Floats:
        return self.base.quantile(scores)

    def score(self, losses: Floats) -> Floats:
        return self.base.score(losses)

    def steps(self) -> Floats:
        return self.base.steps()

    @property
    def is_discrete(self) -> bool:
        return self.base.is_discrete

    @property
    def support(self) -> tuple[float, float]:
        return self.base.support

    @property
    def tail_index(self) -> tuple[float, float]:
        return self.base.tail_index

    @property
    def mean(self) -> float:
        return self.base.mean

    @property
    def sd(self) -> float:
        return self.base.sd
