"""One register a risk, prepared from its marginal: the paper's second stage.

The copula enters as a weight on each cell of the joint grid. Independent risks need none, and
the two methods then differ only in whether an estimated CDF sets the cells' losses.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from qopula.datapath.generators import generate
from qopula.datapath.nodes import Lookup, Node, Source
from qopula.model.arrays import Floats, Ints
from qopula.model.marginals.scores import masses
from qopula.plan.arithmetic import ArithmeticEncoding, Branches, TermTable
from qopula.plan.density import cell_weights, log_density_word
from qopula.plan.design import Beliefs, Design, Fineness, Method
from qopula.plan.law import Law
from qopula.plan.payoff import Encoding
from qopula.plan.profile import Profile, TermProfile
from qopula.plan.scores import edges_of, mean_scores
from qopula.plan.survey import Survey
from qopula.plan.table import TableEncoding

_MOST_QUBITS = 14
_MOST_ENUMERATED = 2**18
_POSITION = " position"


@dataclass(frozen=True, eq=False)
class Origin:
    """Where a risk's register comes from: its marginal, or a circuit's output and its values."""

    profile: Profile
    output: Node | None = None
    integers: Ints | None = None


@dataclass(frozen=True, eq=False)
class Grid:
    """A risk's register, whose value k stands for the slices cuts[k] to cuts[k + 1]."""

    index: Node
    profile: Profile
    cuts: Ints

    @cached_property
    def edges(self) -> Floats:
        return self.profile.law.edges[self.cuts]

    def padded(self, values: Floats, mode: Literal["edge", "constant"] = "edge") -> Floats:
        return np.pad(values, (0, 2**self.index.width - values.size), mode)


def generator_accuracy(survey: Survey, risk: int) -> float:
    """How closely a circuit must follow this risk's quantiles, as a share of its sd."""
    gain = max(survey.sensitivity.gain(name) for name in survey.sensitivity.profiles[risk].terms)
    effect = gain * survey.question.risks[risk].marginal.sd
    return float(np.clip(0.15 * survey.shift_allowed / (effect or 1), 1e-3, 0.05))


def origins(survey: Survey, method: Method, point_density: bool) -> list[Origin]:
    """With a `point_density`, cells must also follow the copula, even within an atom."""
    found = []
    for i, risk in enumerate(survey.question.risks):
        origin = Origin(survey.sensitivity.profiles[i])
        if method == "reweight" and not risk.marginal.has_cdf:
            made = generate(risk.name, risk.marginal, generator_accuracy(survey, i))
            live = made.probabilities > 0
            law = Law(edges_of(made.probabilities[live]), made.output.read(made.values[live]))
            origin = Origin(survey.sensitivity.profile(i, law), made.output.node, made.values[live])
        if point_density:
            law = origin.profile.law
            position = TermProfile(
                survey.decay * np.clip(mean_scores(law.edges), -6, 6),
                survey.sensitivity.slice_relevance(i, law),
                0.0,
                10 * survey.decay,
            )
            profile = Profile(law, {**origin.profile.terms, _POSITION: position})
            origin = Origin(profile, origin.output, origin.integers)
        found.append(origin)
    return found


def allot_qubits(profiles: list[Profile], fineness: Fineness) -> list[int]:
    """Add qubits where they remove most loss for their cost, until the loss is within bounds."""
    enough = np.array([max((profile.distinct - 1).bit_length(), 1) for profile in profiles])
    if fineness.qubits is not None:
        return [int(n) for n in np.minimum(enough, fineness.qubits)]
    qubits = np.where(enough <= 3, enough, 2)
    cubes = np.array([profile.arc**3 for profile in profiles])
    while True:
        losses = np.where(qubits < np.minimum(enough, _MOST_QUBITS), cubes / 4.0**qubits, 0)
        if losses.sum() <= fineness.noise:
            return [int(n) for n in qubits]
        qubits[np.argmax(losses if fineness.lowering == "table" else losses / 2.0**qubits)] += 1


class CellDesign(Design):
    def __init__(self, fineness: Fineness, method: Method, sources: list[Origin]) -> None:
        self.method, self.lowering = method, fineness.lowering
        self._fineness, self._survey = fineness, fineness.survey
        question = self._survey.question
        self.uses_cdfs = question.copula is not None or method == "transport"
        qubits = allot_qubits([origin.profile for origin in sources], fineness)
        fineness.check_table(sum(qubits))
        self._grids = [
            _grid(risk.name, origin, n)
            for risk, origin, n in zip(question.risks, sources, qubits, strict=True)
        ]
        self.registers = {risk.name: n for risk, n in zip(question.risks, qubits, strict=True)}

    def encoding(self, beliefs: Beliefs) -> Encoding:
        question = self._survey.question
        believed, values = [], {}
        for risk, grid in zip(question.risks, self._grids, strict=True):
            law = grid.profile.law
            believed.append(law.believing(beliefs[risk.name]) if risk.name in beliefs else law)
        for term in question.terms:
            grid = self._grids[term.risk]
            own = believed[term.risk]
            estimated = own if self.method == "transport" and own is not grid.profile.law else None
            values[term.name] = grid.profile.cell_values(term.name, grid.edges, estimated)
        edges = [law.edges[grid.cuts] for law, grid in zip(believed, self._grids, strict=True)]
        if self.lowering == "table":
            return self._table(values, edges)
        return self._arithmetic(values, edges)

    def _along(self, axis: int, values: Floats) -> Floats:
        return values.reshape([-1 if i == axis else 1 for i in range(len(self._grids))])

    def _joint_mass(self) -> Floats:
        return np.asarray(
            math.prod(
                self._along(i, grid.padded(masses(grid.edges), "constant"))
                for i, grid in enumerate(self._grids)
            )
        )

    def _table(self, values: dict[str, Floats], edges: list[Floats]) -> Encoding:
        question, grids = self._survey.question, self._grids
        terms = {
            term.name: self._along(term.risk, grids[term.risk].padded(values[term.name]))
            for term in question.terms
        }
        weight = None
        if question.copula is not None:
            spare = [(0, 2**grid.index.width + 1 - grid.cuts.size) for grid in grids]
            weight = np.pad(cell_weights(question.copula, edges), spare)
        indices = tuple(grid.index for grid in grids)
        return TableEncoding(question, indices, self._joint_mass(), terms, weight)

    def _arithmetic(self, values: dict[str, Floats], edges: list[Floats]) -> Encoding:
        survey, grids = self._survey, self._grids
        question = survey.question
        tables = {
            term.name: TermTable(
                grids[term.risk].index, np.arange(values[term.name].size), values[term.name]
            )
            for term in question.terms
        }
        log_weight = None
        if question.copula is not None:
            scores = [np.clip(mean_scores(cells), -8, 8) for cells in edges]
            log_weight = log_density_word(self._fineness, [grid.index for grid in grids], scores)
        return ArithmeticEncoding(survey, tables, self._fineness.unit, self._branches(), log_weight)

    def _branches(self) -> Branches:
        """Every cell where they are few; otherwise the cells that the pilot's scenarios fall in."""
        grids, pilot = self._grids, self._survey.pilot
        if sum(self.registers.values()) <= math.log2(_MOST_ENUMERATED):
            mass = self._joint_mass()
            cells = np.nonzero(mass)
            return Branches({g.index: c for g, c in zip(grids, cells, strict=True)}, mass[cells], 1)
        inputs = {
            grid.index: np.searchsorted(grid.edges[1:-1], pilot.scores[:, i])
            for i, grid in enumerate(grids)
        }
        mass = pilot.scenarios.weights
        if copula := self._survey.question.copula:
            log_density = copula.log_density(list(np.clip(pilot.scores, -8, 8).T))
            mass = mass * np.exp(-np.maximum(log_density, -600))
        return Branches(inputs, mass, pilot.scenarios.groups)


def _grid(name: str, origin: Origin, qubits: int) -> Grid:
    cuts = origin.profile.cuts(2**qubits)
    top = 2**qubits - 1
    index: Node
    if origin.output is None or origin.integers is None:
        chances = masses(origin.profile.law.edges[cuts])
        index = Source(name, top, np.pad(chances, (0, top + 1 - chances.size)))
    else:
        starts = np.concatenate([[0], origin.integers[cuts[1:-1]]])
        index = Lookup(f"cell_{name}", top, origin.output, starts, np.arange(starts.size))
    return Grid(index, origin.profile, cuts)
