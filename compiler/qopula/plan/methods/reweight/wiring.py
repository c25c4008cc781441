"""One register a risk, prepared from its marginal or by its own circuit."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from qopula.datapath.fixed import Fixed
from qopula.datapath.nodes import Lookup, Node, Override, Source
from qopula.model.arrays import Floats
from qopula.model.copulas.base import identity
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.scores import masses
from qopula.model.model import Risk
from qopula.plan.estimated import Estimated
from qopula.plan.grids.cells import Cells
from qopula.plan.grids.loaders import Register
from qopula.plan.grids.resolution import Allowance, Axis, Resolution, TooLarge
from qopula.plan.methods.reweight.density import log_density_word
from qopula.plan.methods.reweight.weights import cell_weights
from qopula.plan.methods.wiring import Computed, Tabulated, Wiring, along, steps_of
from qopula.plan.pilot.relevance import NUDGE, Profile, Relevance
from qopula.plan.quantity import Group, Scenarios, Term
from qopula.plan.scores import FAR, bounded, mean_between

SCORE_LIMIT = 8.0
"""Densities are taken at scores within this, where they are still finite in floats."""
_MOST_POINTS = 2**21
"""Of a quadrature over the cells, to bound its time and memory."""
_POINTS_AT_UNIT_BIAS = 8.0
"""The quadrature's error goes as the square of its spacing."""
_POSITION = " position"


def log_density(group: Group, scores: Sequence[Floats]) -> Floats:
    assert group.copula is not None
    logs = group.copula.log_density([np.clip(z, -SCORE_LIMIT, SCORE_LIMIT) for z in scores])
    return np.clip(np.nan_to_num(logs, nan=-600.0), -600, 600)


def density_slope(group: Group, scenarios: Scenarios, risk: int) -> Floats:
    """Of the log density, in one risk's score."""
    scores = [scenarios.scores[each.name] for each in group.risks]
    low, high = (
        log_density(group, [*scores[:risk], scores[risk] + move, *scores[risk + 1 :]])
        for move in (-NUDGE / 10, NUDGE / 10)
    )
    return (high - low) / (NUDGE / 5)


class Reweight(Wiring):
    """A `table` holds each cell's own weight. Arithmetic takes the density at a point, so there
    cells must also follow the copula, even within an atom."""

    def __init__(self, relevance: Relevance, group: Group, table: bool) -> None:
        self._group, self._quantity = group, relevance.quantity
        self.axes = [self._axis(relevance, i, table) for i in range(len(group.risks))]
        picks = np.searchsorted(
            np.cumsum(relevance.importance)[:-1], (np.arange(1024) + 0.5) / 1024
        )
        self._decisive = np.clip(
            self.coordinates(relevance.scenarios)[picks], -SCORE_LIMIT, SCORE_LIMIT
        )
        self.words = len(group.risks)

    def _axis(self, relevance: Relevance, number: int, table: bool) -> Axis:
        risk, scenarios = self._group.risks[number], relevance.scenarios
        terms = self._quantity.terms_of[risk.name]
        score = self._quantity.score_of(risk)
        functions, steps = dict(score.functions), steps_of(terms, score)
        profile, marginal = relevance.profile(risk.name), risk.marginal
        supplied = isinstance(marginal, Estimated)
        origin = None
        if isinstance(marginal, Estimated) and isinstance(marginal.prepared_from, Marginal):
            origin = marginal.prepared_from
        if not table:
            slopes = density_slope(self._group, scenarios, number) * np.sqrt(relevance.importance)
            profile += Profile.of(scenarios.scores[risk.name], slopes, relevance.stakes)
            if not supplied:
                functions[_POSITION] = identity
        return Axis(
            risk.name,
            functions,
            {},
            profile,
            steps,
            tabular=True,
            loss_names=True,
            supply=partial(_supply, risk) if supplied else None,
            values=partial(_true_values, marginal, origin, terms, profile) if origin else None,
            tiltable=origin is not None or not supplied,
        )

    def coordinates(self, scenarios: Scenarios) -> Floats:
        return np.column_stack([scenarios.scores[risk.name] for risk in self._group.risks])

    def log_density(self, scenarios: Scenarios) -> Floats:
        return log_density(self._group, list(self.coordinates(scenarios).T))

    def tabulate(self, cells: Sequence[Cells], resolution: Resolution) -> Tabulated:
        assert self._group.copula is not None
        terms = {
            name: along(j, len(cells), values)
            for j, own in enumerate(cells)
            for name, values in own.values.items()
        }
        room = math.ceil(_POINTS_AT_UNIT_BIAS / math.sqrt(min(resolution.bias, 0.05)))
        while math.prod(room + own.count for own in cells) > _MOST_POINTS:
            room = room * 3 // 4
            if room < 4:
                raise TooLarge("the copula's weights would take too many points to integrate")
        edges = [bounded(own.cuts) for own in cells]
        fine, rough = (cell_weights(self._group.copula, edges, n) for n in (room, room // 2))
        return Tabulated(terms, (fine, rough))

    def compute(self, registers: Sequence[Register], allowance: Allowance) -> Computed:
        form = self._group.copula.density_form() if self._group.copula else None
        assert form is not None
        edges = [bounded(register.cells.cuts) for register in registers if register.cells]
        word = log_density_word(
            form,
            [risk.name for risk in self._group.risks],
            [register.node for register in registers],
            [np.clip(mean_between(e[:-1], e[1:]), -SCORE_LIMIT, SCORE_LIMIT) for e in edges],
            self._decisive,
            allowance,
        )
        return Computed({n: w for register in registers for n, w in register.words.items()}, word)


def _true_scores(estimate: Marginal, origin: Marginal, scores: Floats) -> Floats:
    """The true scores of the losses that the estimate puts at these."""
    return np.maximum.accumulate(np.clip(origin.score(estimate.quantile(scores - 1e-9)), -FAR, FAR))


def _true_values(
    estimate: Marginal,
    origin: Marginal,
    terms: Sequence[Term],
    profile: Profile,
    cuts: Floats,
    reach: tuple[float, float],
) -> Mapping[str, Floats]:
    """A register that is prepared from the true marginal has that marginal's means in its cells."""

    def term_at(term: Term, scores: Floats) -> Floats:
        return np.nan_to_num(term.of(origin.quantile(scores)))

    own, position = np.unique(_true_scores(estimate, origin, cuts), return_inverse=True)
    axis = Axis(
        "", {term.name: partial(term_at, term) for term in terms}, {}, profile, origin.steps()
    )
    ends = min(reach[0], own.min(initial=0.0) - 1), max(reach[1], own.max(initial=0.0) + 1)
    cells = Cells(axis, own, (max(ends[0], -FAR), min(ends[1], FAR)))
    return {name: values[np.r_[position, own.size]] for name, values in cells.values.items()}


def _supply(risk: Risk, cuts: Floats, log_ratios: Floats) -> Node:
    """The register of a risk whose CDF is estimated. Its law is the true one, not the estimate.

    The cells are ranges of the loss, which the estimate puts at the scores `cuts`.
    """
    marginal = risk.marginal
    assert isinstance(marginal, Estimated)
    losses, origin = marginal.quantile(cuts - 1e-9), marginal.prepared_from
    top = 2 ** max(cuts.size.bit_length(), 1) - 1
    if not isinstance(origin, Fixed):
        chances = masses(bounded(_true_scores(marginal, origin, cuts))) * np.exp(-log_ratios)
        return Source(risk.name, top, np.pad(chances / chances.sum(), (0, top - cuts.size)))
    firsts = np.floor((losses - origin.offset) / origin.unit + 1e-6) + 1
    starts = np.r_[0, np.clip(firsts, 0, origin.node.top + 1)].astype(np.int64)
    reached = starts < np.append(starts[1:], origin.node.top + 1)
    cell: Node = Lookup(
        f"cell_{risk.name}", top, origin.node, starts[reached], np.flatnonzero(reached)
    )
    if marginal.zero:
        coin = Source(f"{risk.name}_zero", 1, np.array([1 - marginal.zero, marginal.zero]))
        cell = Override(
            f"cell_{risk.name}_or_zero", top, cell, coin, 1, int(np.searchsorted(losses, 0.0))
        )
    return cell
