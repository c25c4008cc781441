"""An expression of the risks as a function of independent standard normals."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from qopula.model.arrays import Floats, Ints
from qopula.model.copulas.base import Copula, LatentForm, Map
from qopula.model.expression import Expression, Number, evaluate
from qopula.model.generated.base import Generated
from qopula.model.marginals.base import Marginal
from qopula.model.model import Risk
from qopula.plan.kinks import crossings, gaps
from qopula.plan.scores import FAR, GRID, distinct_scores, edges_of
from qopula_runtime.errors import InputError

HUGE = 1e300
"""Values are held within this, so that a sum of them stays finite."""
WHOLE = ""
"""As the name of a part, the quantity itself."""

_ZERO = Number(0.0)
_IMPOSSIBLE = 1e-12
"""An expression may be undefined on scenarios that have no more probability than this."""


class UndefinedError(InputError):
    """An expression has no value for losses that can occur."""


@dataclass(frozen=True)
class Term:
    """A function of one risk. One table holds it whole."""

    name: str
    risk: str
    expression: Expression

    def of(self, losses: Floats) -> Floats:
        values = evaluate(self.expression, {self.risk: np.clip(losses, -HUGE, HUGE)})
        return np.clip(np.broadcast_to(values, losses.shape), -HUGE, HUGE)


@dataclass(frozen=True, eq=False)
class Score:
    """A standard normal, and the terms that are `functions` of it alone.

    The marginals' atoms begin and end at `steps`, and the terms' expressions turn at `kinks`.
    """

    functions: Mapping[str, Map]
    steps: Floats
    kinks: Floats

    @property
    def breaks(self) -> Floats:
        """Between these, ascending, each function is smooth."""
        return distinct_scores(np.r_[self.steps, self.kinks]) if self.kinks.size else self.steps


@dataclass(frozen=True, eq=False)
class Group:
    """Risks that depend on each other and on no others. A lone risk has no `copula`.

    A group that is `generating` is one risk whose own circuit gives its loss. In any other, each
    loss is its marginal's quantile of a normal score.
    """

    risks: tuple[Risk, ...]
    copula: Copula | None = None
    generating: bool = False

    @property
    def generator(self) -> Generated:
        marginal = self.risks[0].marginal
        assert isinstance(marginal, Generated)
        return marginal

    @cached_property
    def rows(self) -> Floats | None:
        return self.copula.rows() if self.copula else None

    @cached_property
    def row_edges(self) -> Floats:
        """The values of the group's one normal at which it moves from a row to the next."""
        assert self.copula is not None
        assert self.rows is not None
        weights = self.copula.row_weights()
        return edges_of(np.ones(len(self.rows)) if weights is None else weights)[1:-1]

    @cached_property
    def form(self) -> LatentForm | None:
        return self.copula.latent_form() if self.copula and self.rows is None else None

    @property
    def size(self) -> int:
        """The number of its standard normals."""
        if self.generating:
            return self.generator.normals
        return self.form.size if self.form else 1

    def scores(self, normals: Floats) -> Floats:
        """A column for each risk."""
        normals = np.clip(normals, -FAR, FAR)
        if self.rows is not None:
            return self.rows[np.searchsorted(self.row_edges, normals[:, 0])]
        return np.clip(self.form.scores(normals), -FAR, FAR) if self.form else normals

    @property
    def signs(self) -> Floats:
        """For a group of one normal and no rows, whether each risk rises or falls with it."""
        return np.asarray(np.sign(self.scores(np.ones((1, 1))))[0])

    def steps(self) -> Floats:
        """For a group of one normal, the values of it at which an atom begins or ends."""
        if self.rows is not None:
            return self.row_edges
        own = zip(self.signs, self.risks, strict=True)
        return np.unique(np.concatenate([sign * risk.marginal.steps() for sign, risk in own]))

    @property
    def is_discrete(self) -> bool:
        return not self.generating and all(risk.marginal.is_discrete for risk in self.risks)


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Weighted draws of the exact model. `keys` fix the randomness that generators keep private.

    `scores` holds the risks that have one, and `values` is the quantity.
    """

    normals: Floats
    keys: Ints
    weights: Floats
    scores: Mapping[str, Floats]
    terms: Mapping[str, Floats]
    values: Floats

    def __len__(self) -> int:
        return len(self.weights)

    def replacing(self, rows: Ints, others: Scenarios) -> Scenarios:
        def merged(own: Floats, new: Floats) -> Floats:
            own = own.copy()
            own[rows] = new
            return own

        return Scenarios(
            merged(self.normals, others.normals),
            self.keys,
            merged(self.weights, others.weights),
            {name: merged(own, others.scores[name]) for name, own in self.scores.items()},
            {name: merged(own, others.terms[name]) for name, own in self.terms.items()},
            merged(self.values, others.values),
        )

    def __getitem__(self, rows: Ints | slice) -> Scenarios:
        return Scenarios(
            self.normals[rows],
            self.keys[rows],
            self.weights[rows],
            {name: scores[rows] for name, scores in self.scores.items()},
            {name: values[rows] for name, values in self.terms.items()},
            self.values[rows],
        )

    def __add__(self, others: Scenarios) -> Scenarios:
        return Scenarios(
            np.vstack([self.normals, others.normals]),
            np.r_[self.keys, others.keys],
            np.r_[self.weights, others.weights],
            {name: np.r_[own, others.scores[name]] for name, own in self.scores.items()},
            {name: np.r_[own, others.terms[name]] for name, own in self.terms.items()},
            np.r_[self.values, others.values],
        )

    def thinned(self, count: int) -> Scenarios:
        """About `count` of them, evenly spread, with weights to match."""
        stride = max(len(self) // count, 1) | 1  # An odd stride takes all of a net's strata.
        return replace(self[::stride], weights=self.weights[::stride] * stride)


@dataclass(frozen=True, eq=False)
class Quantity:
    """`expression` and each of `parts` name terms, and `ends` bound the quantity.

    `parts` are the addends that belong to one of the model's risks each, if it is such a sum.
    `estimated` names the risks whose CDF comes from stage 1, and `label` the report to blame.
    """

    label: str
    groups: tuple[Group, ...]
    terms: tuple[Term, ...]
    expression: Expression
    is_sum: bool
    ends: tuple[float, float]
    parts: Mapping[str, Expression] = field(default_factory=dict)
    estimated: tuple[str, ...] = ()
    written: Expression = _ZERO
    """The expression as the model has it, in the model's own risks."""
    text: str = "total"

    @cached_property
    def risks(self) -> dict[str, Risk]:
        return {risk.name: risk for group in self.groups for risk in group.risks}

    @cached_property
    def size(self) -> int:
        return sum(group.size for group in self.groups)

    @property
    def is_opaque(self) -> bool:
        """Whether it holds a user's circuit, whose law the scenarios can only guess."""
        return any(group.generating and group.generator.opaque for group in self.groups)

    @property
    def is_constant(self) -> bool:
        return self.ends[0] == self.ends[1] or not self.groups

    def columns(self) -> Iterator[tuple[Group, slice]]:
        """Each group, and where its normals stand among all."""
        start = 0
        for group in self.groups:
            yield group, slice(start, start + group.size)
            start += group.size

    @cached_property
    def terms_of(self) -> dict[str, list[Term]]:
        found: dict[str, list[Term]] = {name: [] for name in self.risks}
        for term in self.terms:
            found[term.risk].append(term)
        return found

    def term_at(self, term: Term, scores: Floats) -> Floats:
        """The term where its risk has these scores. It is 0 where it is undefined."""
        marginal = self.risks[term.risk].marginal
        return np.nan_to_num(term.of(marginal.quantile(np.clip(scores, -FAR, FAR))), nan=0.0)

    def _kinks(self, risk: Risk) -> Floats:
        """A discrete risk has none but its own steps."""
        found = np.zeros(0)
        for term in [] if risk.marginal.is_discrete else self.terms_of[risk.name]:
            for gap in gaps(term.expression):
                gap_at = partial(self.term_at, replace(term, expression=gap))
                found = np.r_[found, crossings(gap_at, np.union1d(GRID, found))]
        return distinct_scores(found)

    def scores_of(self, group: Group) -> list[Score]:
        """The group's one normal, or else the score of each of its risks."""
        if group.size > 1:
            return [self.score_of(risk) for risk in group.risks]

        def at(risk: int, term: Term, normals: Floats) -> Floats:
            scores = group.scores(np.reshape(normals, (-1, 1)))[:, risk]
            return self.term_at(term, scores).reshape(np.shape(normals))

        functions: dict[str, Map] = {
            term.name: partial(at, number, term)
            for number, risk in enumerate(group.risks)
            for term in self.terms_of[risk.name]
        }
        if group.rows is not None:
            return [Score(functions, group.steps(), np.zeros(0))]
        own = zip(group.signs, group.risks, strict=True)
        kinks = np.concatenate([sign * self._kinks(risk) for sign, risk in own])
        return [Score(functions, group.steps(), distinct_scores(kinks))]

    def score_of(self, risk: Risk) -> Score:
        terms = self.terms_of[risk.name]
        functions: dict[str, Map] = {term.name: partial(self.term_at, term) for term in terms}
        return Score(functions, risk.marginal.steps(), self._kinks(risk))

    def combine(self, terms: Mapping[str, Floats], part: str = WHOLE) -> Floats:
        expression = self.expression if part == WHOLE else self.parts[part]
        return np.clip(evaluate(expression, terms), -HUGE, HUGE)

    def amount(self, scenarios: Scenarios, part: str) -> Floats:
        return scenarios.values if part == WHOLE else self.combine(scenarios.terms, part)

    def moved(self, scenarios: Scenarios, terms: Mapping[str, Floats]) -> Floats:
        """The quantity with other values of some terms."""
        if self.is_sum:
            change = sum(values - scenarios.terms[name] for name, values in terms.items())
            return np.asarray(scenarios.values + change)
        values = self.combine({**scenarios.terms, **terms})
        return np.where(np.isnan(values), scenarios.values, values)

    def scenarios(self, normals: Floats, keys: Ints, weights: Floats) -> Scenarios:
        scores: dict[str, Floats] = {}
        terms: dict[str, Floats] = {}
        for number, (group, columns) in enumerate(self.columns()):
            if group.generating:
                losses = [group.generator.draw(normals[:, columns], self.keys_of(number, keys))]
            else:
                own = np.ascontiguousarray(group.scores(normals[:, columns]).T)
                scores |= {risk.name: row for risk, row in zip(group.risks, own, strict=True)}
                losses = [risk.marginal.quantile(scores[risk.name]) for risk in group.risks]
            for risk, loss in zip(group.risks, losses, strict=True):
                terms |= {term.name: term.of(loss) for term in self.terms_of[risk.name]}
        values = np.broadcast_to(self.combine(terms), weights.shape)
        undefined = np.isnan(values)
        if undefined.any():
            if weights[undefined].sum() > _IMPOSSIBLE:
                raise UndefinedError(
                    f"report `{self.label}`: its expression is undefined for some losses that can "
                    "occur (0 / 0, or the root or logarithm of a negative number). Guard it with "
                    "`max(..., 0.001)`"
                )
            values, weights = np.where(undefined, 0.0, values), np.where(undefined, 0.0, weights)
            terms = {name: np.nan_to_num(term) for name, term in terms.items()}
        return Scenarios(normals, keys, weights, scores, terms, values)

    def keys_of(self, group: int, keys: Ints) -> Ints:
        """Keys for one group's generator, so that no two share their private randomness."""
        return keys * len(self.groups) + group

    def with_marginals(self, marginals: Mapping[str, Marginal]) -> Quantity:
        """The same quantity, with these marginals for the risks whose CDF is estimated."""

        def swapped(risk: Risk) -> Risk:
            return Risk(risk.name, marginals[risk.name]) if risk.name in self.estimated else risk

        if not self.estimated:
            return self
        groups = (replace(group, risks=tuple(map(swapped, group.risks))) for group in self.groups)
        return replace(self, groups=tuple(groups))
