"""The empirical distribution of observed losses."""

import numpy as np
from numpy.typing import ArrayLike

from qopula.model.family import ArgumentError
from qopula.model.marginals.discrete import Discrete
from qopula.model.marginals.scores import floats


class Empirical(Discrete):
    """`size` observations, equally likely unless they are `weighted`."""

    def __init__(self, values: ArrayLike, weights: ArrayLike | None = None) -> None:
        try:
            losses = floats(values)
        except (TypeError, ValueError):
            raise ArgumentError("the observed losses must all be numbers") from None
        if losses.ndim != 1 or not losses.size:
            raise ArgumentError("the observed losses must be one column with at least one row")
        bad = np.flatnonzero(~np.isfinite(losses))
        if bad.size:
            raise ArgumentError(
                f"observation {bad[0] + 1:,} is {losses[bad[0]]}, which is not a loss",
                help="fill in or remove missing and infinite values",
            )
        super().__init__(losses, weights)
        self.size = losses.size
        self.weighted = weights is not None

    def describe(self) -> str:
        low, high = self.support
        kind = "weighted observations" if self.weighted else "observations"
        return f"data, {self.size:,} {kind} from {low:.6g} to {high:.6g}"
