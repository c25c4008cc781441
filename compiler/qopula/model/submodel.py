"""A risk that is the total of another model."""

from __future__ import annotations

from copy import copy
from functools import cached_property
from pathlib import Path

import numpy as np

from qopula.model.arrays import Floats, Ints
from qopula.model.copulas.base import LatentForm
from qopula.model.expression import evaluate
from qopula.model.finiteness import bounds, tail_orders
from qopula.model.generated.base import Generated
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.scores import floats
from qopula.model.marginals.zero import ZeroInflated
from qopula.model.model import Model
from qopula.model.orders import Order
from qopula.model.spelling import shorten, string_literal

# Steps of two standard deviations see past the flat parts of layers and atoms near the median.
_PROBE = 2.0


class Submodel(Generated):
    """The total of `model`, whose reports and settings play no part. `path` is its file, if any.

    Each use stands for risks of its own: two uses of one file are joined only by the outer copula.
    """

    def __init__(self, model: Model, path: Path | None = None) -> None:
        self.model, self.path = model, path
        inner = [found for risk in model.risks if (found := as_submodel(risk.marginal))]
        # The levels of modules from this one down, and their risks with every use written out.
        self.depth: int = 1 + max((module.depth for module in inner), default=0)
        self.risk_count: int = len(model.risks) + sum(module.risk_count for module in inner)

    @cached_property
    def _form(self) -> LatentForm:
        return self.model.copula.latent_form()

    @property
    def normals(self) -> int:
        return self._form.size

    def draw(self, normals: Floats, keys: Ints) -> Floats:
        """A generated risk inside the module follows the quantiles of its own fixed sample."""
        scores = self._form.scores(normals).T
        losses = {
            risk.name: risk.marginal.quantile(column)
            for risk, column in zip(self.model.risks, scores, strict=True)
        }
        return evaluate(self.model.total, losses)

    def with_sample(self, losses: Floats, weights: Floats) -> Submodel:
        """The same module, whose first guesses come from these weighted draws of its total."""
        distinct, position, counts = np.unique(
            losses[weights > 0], return_inverse=True, return_counts=True
        )
        chances = np.bincount(position, weights[weights > 0]) / weights.sum()
        module = copy(self)
        vars(module).pop("_knots", None)
        module._sample = distinct, floats(chances), counts
        return module

    @cached_property
    def direction(self) -> Floats:
        steps, keys = _PROBE * np.eye(self.normals), np.arange(self.normals)
        with np.errstate(all="ignore"):
            rise = self.draw(steps, keys) - self.draw(-steps, keys)
            length = float(np.linalg.norm(rise))
        return rise / length if 0 < length < np.inf else super().direction

    @cached_property
    def support(self) -> tuple[float, float]:
        return bounds(self.model.total, self.model.risks)

    @cached_property
    def _orders(self) -> tuple[Order, Order]:
        return tail_orders(self.model.total, self.model.risks, self.model.copula)

    @property
    def tail_index(self) -> tuple[float, float]:
        return self._orders[0].finite, self._orders[1].finite

    @property
    def infinite_from(self) -> tuple[float, float]:
        return self._orders[0].infinite, self._orders[1].infinite

    @property
    def warnings(self) -> tuple[str, ...]:
        place = f"in `{shorten(self.path.name)}`, " if self.path else ""
        return tuple(place + warning for warning in self.model.warnings)

    def describe(self) -> str:
        count = len(self.model.risks)
        risks = f"{count:,} risks under {self.model.copula.describe()}" if count > 1 else "one risk"
        return f"submodel{f' {self.path.name}' if self.path else ''}: {risks}"

    def source(self) -> str | None:
        if self.path is None:
            return None
        return f"submodel({string_literal(str(self.path))})"


def as_submodel(marginal: Marginal) -> Submodel | None:
    """The module behind a risk, also where `zero` is set on it."""
    base = marginal.base if isinstance(marginal, ZeroInflated) else marginal
    return base if isinstance(base, Submodel) else None
