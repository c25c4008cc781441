"""How one group of risks gets from its registers to its terms."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from qopula.datapath.fixed import Fixed
from qopula.datapath.generators.generation import Followed
from qopula.datapath.nodes import Node
from qopula.model.arrays import Floats, Ints
from qopula.model.expression import Variable
from qopula.plan.grids.cells import Cells, flat_ends
from qopula.plan.grids.loaders import Register
from qopula.plan.grids.resolution import Allowance, Axis, Resolution
from qopula.plan.pilot.relevance import Profile, Relevance
from qopula.plan.quantity import Group, Scenarios, Score, Term
from qopula.plan.scores import distinct_scores

Follow = Callable[[Mapping[Node, Ints], Scenarios], Followed]
"""From the registers' integers, those of nodes that have randomness of their own.

Its ratio takes the place of the wiring's `log_density`, since it is exact for those branches."""


@dataclass(frozen=True, eq=False)
class Tabulated:
    """Terms over the group's joint cells, with a dimension for each axis.

    `weights` are the copula's on those cells, by a fine and by a rough quadrature.
    """

    terms: Mapping[str, Floats]
    weights: tuple[Floats, Floats] | None = None


@dataclass(frozen=True, eq=False)
class Computed:
    """Terms as words. `slack` bounds, by term, any error that `follow` does not show."""

    terms: Mapping[str, Fixed]
    log_density: Fixed | None = None
    follow: Follow | None = None
    slack: Mapping[str, float] = field(default_factory=dict)


class Wiring(ABC):
    """`profiles` are those of the tables after the axes, and `words` counts their roundings."""

    axes: Sequence[Axis]
    profiles: Sequence[Profile] = ()
    words: int = 0

    @abstractmethod
    def coordinates(self, scenarios: Scenarios) -> Floats:
        """Each axis's normal on these scenarios."""

    def log_density(self, scenarios: Scenarios) -> Floats | float:
        """Of the model's law to that of independent axes."""
        return 0.0

    def twisted(self) -> Wiring:
        """With importance sampling of any randomness that is in no axis."""
        return self

    @abstractmethod
    def tabulate(self, cells: Sequence[Cells], resolution: Resolution) -> Tabulated: ...

    @abstractmethod
    def compute(self, registers: Sequence[Register], allowance: Allowance) -> Computed: ...


def along(axis: int, count: int, values: Floats) -> Floats:
    """`values` as one dimension of `count`."""
    return values.reshape([-1 if i == axis else 1 for i in range(count)])


def steps_of(terms: Sequence[Term], score: Score) -> Floats:
    """The marginals' own steps, and those that a term's layers and comparisons add."""
    shaped = [term.name for term in terms if not isinstance(term.expression, Variable)]
    added = (flat_ends(score.functions[name], score.kinks) for name in shaped)
    return distinct_scores(np.concatenate([score.steps, *added]))


class Direct(Wiring):
    """A group of one normal: a lone risk, comonotonic risks, or the rows of a table."""

    def __init__(self, relevance: Relevance, group: Group, column: int) -> None:
        quantity, self._column = relevance.quantity, column
        names = [risk.name for risk in group.risks]
        terms = [term for name in names for term in quantity.terms_of[name]]
        (score,) = quantity.scores_of(group)
        if group.copula is None:
            profile = relevance.profile(names[0])
        else:
            slopes = sum(np.abs(relevance.on_score(name)) for name in names)
            profile = Profile.of(
                relevance.scenarios.normals[:, column], np.asarray(slopes), relevance.stakes
            )
        rough = group.rows is not None
        self.axes = [
            Axis(
                names[0] if group.copula is None else "row" if rough else f"latent_{column}",
                score.functions,
                {},
                profile,
                score.steps if rough else steps_of(terms, score),
                rough=rough,
                loss_names=True,
                tiltable=not rough,
            )
        ]

    def coordinates(self, scenarios: Scenarios) -> Floats:
        return scenarios.normals[:, [self._column]]

    def tabulate(self, cells: Sequence[Cells], resolution: Resolution) -> Tabulated:
        return Tabulated(cells[0].values)

    def compute(self, registers: Sequence[Register], allowance: Allowance) -> Computed:
        return Computed(registers[0].words)
