"""What stage 1 must achieve for one marginal, and what either of its methods gives back."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from qopula.model.arrays import Floats
from qopula.model.generated.user_circuit import UserCircuit
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.scores import masses
from qopula.plan.errors.influence import Influence
from qopula.plan.estimated import SCORES, Stretch, Unknowns
from qopula.plan.estimator import Estimator, Need
from qopula.plan.scores import bounded, score_within

_MOST_LATTICE_VALUES = 256
"""Each value costs a coefficient, so a finer lattice is treated as a curve."""
_LATTICE_REACH = 7.0
"""A known marginal's atoms beyond this score are too rare to list."""
_TIGHTEST = 1e-9
"""No number is asked for more closely, however great its influence seems."""


@dataclass(frozen=True, eq=False)
class Stake:
    """Each of `influences` is scaled so that an effect of 1 uses up the marginal's share.

    `guide` places knots and coordinates: the marginal itself, or a sample of a generated risk.
    `order` is set where the model pins it.
    """

    guide: Marginal
    influences: Sequence[Influence]
    failure: float
    order: int | None = None

    def strain(self, unknowns: Unknowns) -> tuple[float, float]:
        """The greatest effects of the measured intervals, and of the method's own error."""
        effects = np.array([influence.effects(unknowns) for influence in self.influences])
        return float(effects[:, 0].max()), float(effects[:, 1].max())

    def load(self, unknowns: Unknowns) -> float:
        """The greatest effect of both together."""
        return max(sum(influence.effects(unknowns)) for influence in self.influences)

    def effect(self, stretch: Stretch) -> float:
        """The most that the doubt in this stretch does to any report."""
        return max(influence.of_stretch(stretch) for influence in self.influences)

    @cached_property
    def weights(self) -> Floats:
        """The most that a unit shift at each of `SCORES` does to any report."""
        return np.asarray(
            np.max([influence.unsigned.binned for influence in self.influences], axis=0)
        )

    def pulls(self, rows: Sequence[Floats], at: Floats) -> Floats:
        """The effects of each set of shifts on each report, a row for each pair."""
        return np.array([influence.of(own, at) for influence in self.influences for own in rows])

    def accuracies(
        self, rows: Sequence[Floats], costs: Floats, budget: float, at: Floats = SCORES
    ) -> Floats:
        """The errors in each expectation that keep within the budget for the fewest queries.

        `rows` has the shifts `at` some scores of a unit error in each, for every way in which they
        may be used. An error e takes costs / e queries, so it goes as the root of its cost over its
        influence.
        """
        effects = self.pulls(rows, at)
        errors = np.sqrt(costs / (effects.max(axis=0) + 1e-9 * effects.max() + 1e-300))
        return np.asarray(
            np.maximum(errors * budget / max(float((effects @ errors).max()), 1e-300), _TIGHTEST)
        )

    @cached_property
    def lattice(self) -> Floats | None:
        """The values that the risk can take, if they are few and known without running it."""
        if not self.guide.is_discrete:
            return None
        steps = self.guide.steps()
        steps = steps[np.abs(steps) < _LATTICE_REACH] if self.guide.has_cdf else steps
        if steps.size >= _MOST_LATTICE_VALUES:
            return None
        return np.unique(self.guide.quantile(score_within(bounded(steps), 0.5)))

    @cached_property
    def grain(self) -> float:
        """The least distance between two of the risk's values, or 0 if those are not known."""
        if self.lattice is not None and self.lattice.size > 1:
            return float(np.diff(self.lattice).min())
        return self.guide.spacing if isinstance(self.guide, UserCircuit) else 0.0

    def next_value(self, losses: Floats, sign: int) -> Floats:
        """The nearest that the risk can take above each, or with a `sign` of -1, at or below it.

        Where its values are not known, those are the losses themselves.
        """
        if (lattice := self.lattice) is not None:
            ranks = np.searchsorted(lattice, losses, "right") - (sign < 0)
            return np.asarray(lattice[np.clip(ranks, 0, lattice.size - 1)])
        if isinstance(circuit := self.guide, UserCircuit):
            below = circuit.integer_below(losses)
            return circuit.values(np.clip(below + (sign > 0), 0, float(circuit.top)))
        return losses


@dataclass(frozen=True, eq=False)
class Fit:
    """`measured` are coefficients or knots' tail probabilities, with radii up to `error`."""

    method: Literal["hermite", "quantiles"]
    law: Marginal
    unknowns: Unknowns
    order: int
    measured: Floats
    error: float


class Expansion(ABC):
    """One method of stage 1, for one stake."""

    stake: Stake

    @property
    @abstractmethod
    def needs(self) -> list[Need]:
        """The expectations that its fit rests on."""

    @abstractmethod
    def fit(self, estimator: Estimator) -> Fit:
        """Measures the needs."""

    def forecast(self, estimator: Estimator) -> Fit:
        """The same on guesses, whose noise would pass for roughness in the law.

        So the method's own error is taken to be within what the measurements leave for it.
        """
        fit = self._first_fit(estimator)
        measured, own = self.stake.strain(fit.unknowns)
        if measured + own <= 1 or self.knows_own_error:
            return fit
        share, known = max(1 - measured, 0) / (own or 1), fit.unknowns
        stretches = [stretch.scaled(share) for stretch in known.stretches]
        hoped = replace(known, shaped=share * known.shaped, stretches=stretches)
        return replace(fit, unknowns=hoped)

    def _first_fit(self, estimator: Estimator) -> Fit:
        return self.fit(estimator)

    @property
    def knows_own_error(self) -> bool:
        """Whether that rests on a formula, and on nothing measured."""
        return False


def lattice_masses(scores: Floats) -> Floats:
    """The probabilities of a lattice's values, from the scores between them. None is quite 0."""
    return masses(bounded(np.maximum.accumulate(scores))) + 1e-200
