"""The transport method: mix independent latents, then map each mix through one table to a loss.

A table is fitted to the exact law of its own index register. Coarse latents and rounding can
therefore bend the copula, but never a marginal.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from qopula.datapath import fixed
from qopula.datapath.evaluate import distribution, evaluate, source_probabilities, tally
from qopula.datapath.fixed import Fixed
from qopula.datapath.nodes import Node, Source
from qopula.model.arrays import Floats, Ints
from qopula.plan.arithmetic import ArithmeticEncoding, Branches, TermTable
from qopula.plan.design import Beliefs, Design, Fineness, TooLarge
from qopula.plan.latents import Latent, Leverage
from qopula.plan.payoff import Encoding
from qopula.plan.profile import Profile
from qopula.plan.scores import bounded, edges_of, score_within
from qopula.plan.statistics import Chance, Quantile
from qopula.plan.table import TableEncoding

_MOST_INDEX_BITS = 18
_MOST_KEPT_BITS = 15
"""A latent that is pinned wider than this loses the low bits that no table could tell apart."""
_MOST_SCALED_BITS = 13
_MOST_LEAVES = 2**14
_MOST_ENUMERATED = 17


@dataclass(frozen=True, eq=False)
class Leaves:
    """Ranges of an index register, from `starts`, and the scores that bound each."""

    index: Node
    starts: Ints
    edges: Floats
    indivisible: np.ndarray


class TransportDesign(Design):
    method = "transport"
    uses_cdfs = True

    def __init__(self, fineness: Fineness, leverage: Leverage) -> None:
        self.lowering = fineness.lowering
        self._fineness, self._survey, self._leverage = fineness, fineness.survey, leverage
        self._latents = leverage.latents(fineness)
        self.registers = {latent.word.node.name: latent.word.node.width for latent in self._latents}
        profiles = self._survey.sensitivity.profiles
        # A table's cost does not depend on what it tabulates, so there the tables are made fine.
        self._noise = fineness.noise / (32 if self.lowering == "table" else 1)
        arcs = sum(profile.arc for profile in profiles) or 1.0
        leaf_loss = 2 * (0.6 * self._noise / arcs) ** 1.5
        self._scale = self._scale_word()
        self._leaves = [
            _leaves(*self._index(i), profile, leaf_loss) for i, profile in enumerate(profiles)
        ]
        self._branches: Branches | None = None

    def _scale_word(self) -> Fixed | None:
        scale = self._leverage.form.scale
        if scale is None:
            return None
        word = self._latents[-1].word
        steps = np.arange(word.node.top + 1)
        values = scale(word.read(steps))
        unit = math.sqrt(0.1 * self._noise) / (self._leverage.on_scale or 1e-300)
        return fixed.tabulate("scale", word.node, steps, values, min(unit, float(values.min()) / 4))

    def _index(self, risk: int) -> tuple[Node, Ints, Floats]:
        """The register that ranks a risk, its possible values, and their probabilities."""
        leverage, name = self._leverage, self._survey.question.risks[risk].name
        row = leverage.form.loadings[risk]
        terms = [(float(row[j]), self._latents[j].word) for j in np.flatnonzero(row)]
        share = math.sqrt(12 * 0.25 * self._noise / len(leverage.on_mix))
        steps = np.array([abs(c) * word.unit for c, word in terms])
        span = sum(abs(c) * (word.high - word.low) for c, word in terms)
        wanted = min(share / (leverage.on_mix[risk] or 1e-300), span / 24) / math.sqrt(len(terms))
        wanted = max(wanted, span / 2 ** (_MOST_SCALED_BITS if self._scale else _MOST_INDEX_BITS))
        # The largest term is a plain shift, and needs no adder of its own.
        shift = math.floor(math.log2(wanted / steps.max()) + 0.3)
        if max(word.node.width for _, word in terms) <= _MOST_KEPT_BITS:
            shift = 0 if len(terms) == 1 else min(shift, 0)
        mix = fixed.linear(f"mix_{name}", terms, 0.0, steps.max() * 2.0**shift)
        values, chances = distribution(mix.node)
        if self._scale is None:
            return mix.node, values, chances
        wanted = min(share / (leverage.on_index[risk] or 1e-300), 0.1)
        scaled = fixed.product(f"scaled_{name}", mix, self._scale, wanted / 2).node
        source = self._latents[-1].word.node
        assert isinstance(source, Source)
        inputs = {mix.node: values[:, None], source: np.arange(source.top + 1)[None, :]}
        joint = chances[:, None] * source_probabilities(source)
        products = np.broadcast_to(evaluate([scaled], inputs)[scaled], joint.shape)
        return scaled, *tally(products, joint)

    def encoding(self, beliefs: Beliefs) -> Encoding:
        survey = self._survey
        question = survey.question
        tables = {}
        for term in question.terms:
            profile, leaves = survey.sensitivity.profiles[term.risk], self._leaves[term.risk]
            cdf = beliefs.get(question.risks[term.risk].name)
            law = profile.law.believing(cdf) if cdf else profile.law
            slices = profile.terms[term.name].values
            values = profile.cell_values(term.name, leaves.edges, law if cdf else None)
            if isinstance(question.statistic, Quantile | Chance):
                # A value between two atoms would break ties; the likelier atom does less harm.
                torn = leaves.indivisible & profile.crosses_atom(
                    leaves.edges[:-1], leaves.edges[1:]
                )
                values = np.where(
                    torn, slices[law.slice_at(score_within(leaves.edges, 0.5))], values
                )
            tables[term.name] = TermTable(leaves.index, leaves.starts, values)
        branches = self._current_branches()
        if self.lowering == "arithmetic":
            return ArithmeticEncoding(survey, tables, self._fineness.unit, branches)
        shape = [2**width for width in self.registers.values()]
        terms = {
            name: table.at(branches.inputs[table.index]).reshape(shape)
            for name, table in tables.items()
        }
        indices = tuple(latent.word.node for latent in self._latents)
        return TableEncoding(question, indices, branches.mass.reshape(shape), terms)

    def _current_branches(self) -> Branches:
        """Every branch where they are few; otherwise those that the pilot's scenarios round to."""
        pilot = self._survey.pilot
        every = self.lowering == "table" or sum(self.registers.values()) <= _MOST_ENUMERATED
        held = self._branches
        if held is not None and (every or held.mass is pilot.scenarios.weights):
            return held
        if every:
            integers, mass = _every_branch(self._latents)
        else:
            integers = [each.integers(pilot.normals[:, j]) for j, each in enumerate(self._latents)]
            mass = pilot.scenarios.weights
        inputs = {each.word.node: k for each, k in zip(self._latents, integers, strict=True)}
        found = evaluate([leaves.index for leaves in self._leaves], inputs)
        indices = {
            leaves.index: np.broadcast_to(found[leaves.index], mass.shape)
            for leaves in self._leaves
        }
        self._branches = Branches(indices, mass, 1 if every else pilot.scenarios.groups)
        return self._branches


def _every_branch(latents: list[Latent]) -> tuple[list[Ints], Floats]:
    sources = [each.word.node for each in latents if isinstance(each.word.node, Source)]
    integers = [axis.ravel() for axis in np.indices([source.top + 1 for source in sources])]
    chances = (source_probabilities(s)[k] for s, k in zip(sources, integers, strict=True))
    return integers, np.asarray(math.prod(chances))


def _leaves(index: Node, values: Ints, chances: Floats, profile: Profile, loss: float) -> Leaves:
    """Halve aligned ranges of the index until none loses more than `loss`."""
    edges = edges_of(chances)
    firsts, starts = [], []
    pending = np.zeros(1, dtype=np.int64)
    for bit in range(index.width, -1, -1):
        first, last = (
            np.searchsorted(values, pending),
            np.searchsorted(values, pending + (1 << bit)),
        )
        occupied = last > first
        pending, first, last = pending[occupied], first[occupied], last[occupied]
        low, high = edges[first], edges[last]
        limit = np.where(profile.crosses_atom(low, high), loss / 64, loss)
        split = (last - first > 1) & (profile.loss(low, high) > limit)
        firsts.append(first[~split])
        starts.append(pending[~split])
        if not split.any():
            break
        pending = np.concatenate([pending[split], pending[split] + (1 << (bit - 1))])
        if pending.size > _MOST_LEAVES:
            raise TooLarge(f"the table of `{index.name}` would pass {_MOST_LEAVES:,} entries")
    first, start = np.sort(np.concatenate(firsts)), np.sort(np.concatenate(starts))
    start[0] = 0
    return Leaves(index, start, bounded(edges[first[1:]]), np.diff(first, append=values.size) == 1)
