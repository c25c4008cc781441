"""What the compiler needs to know of a loss distribution."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from qopula.model.arrays import Floats
from qopula.model.origin import Origin


class Marginal(ABC):
    """A loss distribution. Probabilities are normal scores, so both tails keep their precision."""

    @property
    def parts(self) -> tuple[Marginal, ...]:
        """The marginals that this one is made from."""
        return ()

    @cached_property
    def origin(self) -> Origin | None:
        """The file that this marginal was read from, or else the first that a part was."""
        return next((part.origin for part in self.parts if part.origin), None)

    @property
    def origins(self) -> tuple[Origin, ...]:
        """Every file behind this marginal, once each."""
        found = [self.origin, *(origin for part in self.parts for origin in part.origins)]
        return tuple(dict.fromkeys(filter(None, found)))

    @property
    def has_cdf(self) -> bool:
        """False where only a circuit defines the loss. The methods then serve planning alone."""
        return True

    def probability_error(self, scores: Floats) -> Floats:
        """A bound on the error of P(X <= x) at x = quantile(score), where it is computed."""
        return np.zeros(np.shape(scores))

    def refined(self, accuracy: float) -> Marginal:
        """The same loss, with tail probabilities good to this share of themselves if it can be."""
        return self

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(warning for part in self.parts for warning in part.warnings)

    def source(self) -> str | None:
        """The distribution in the model language, where it has such a form."""
        return None

    @abstractmethod
    def quantile(self, scores: Floats) -> Floats:
        """The least x with P(X <= x) >= Phi(score). Never nan for scores within +-37."""

    @abstractmethod
    def score(self, losses: Floats) -> Floats:
        """The normal score of P(X <= loss); infinite where that is 0 or 1."""

    @abstractmethod
    def steps(self) -> Floats:
        """The finite scores, ascending, at which an atom begins or ends."""

    @property
    @abstractmethod
    def is_discrete(self) -> bool:
        """Whether `quantile` is constant between consecutive `steps`."""

    @property
    @abstractmethod
    def support(self) -> tuple[float, float]: ...

    @property
    @abstractmethod
    def tail_index(self) -> tuple[float, float]:
        """For the lower and the upper tail, the least order of an infinite moment (or inf)."""

    @property
    def infinite_from(self) -> tuple[float, float]:
        """The orders from which moments are known to be infinite.

        Where only a circuit defines the loss, `tail_index` may be no more than a lower bound.
        """
        return self.tail_index if self.has_cdf else (math.inf, math.inf)

    @property
    @abstractmethod
    def mean(self) -> float: ...

    @property
    @abstractmethod
    def sd(self) -> float: ...

    @abstractmethod
    def describe(self) -> str:
        """The distribution in one line, as `qopula check` shows it."""


class Atomless(Marginal):
    """A loss with no atoms, unless a subclass says otherwise."""

    def steps(self) -> Floats:
        return np.empty(0)

    @property
    def is_discrete(self) -> bool:
        return False
