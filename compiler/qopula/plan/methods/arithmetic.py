"""The arithmetic lowering: fixed-point terms, their quantity, and a comparator or a rotation."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from qopula.datapath import fixed
from qopula.datapath.cost import CostModel
from qopula.datapath.evaluate import evaluate, flag_probability
from qopula.datapath.expressions import compute
from qopula.datapath.fixed import Fixed
from qopula.datapath.generators.generation import nearest_integers
from qopula.datapath.nodes import Indicator, Node
from qopula.model.arrays import Floats, Ints
from qopula.model.expression import Expression
from qopula.plan.grids.loaders import load
from qopula.plan.grids.resolution import Allowance, Resolution
from qopula.plan.grids.tables import round_unit, word_unit
from qopula.plan.methods.angles import Shape, Turn, event_bit, turn_for
from qopula.plan.methods.discretisation import Discretisation, Encoded
from qopula.plan.methods.frame import Frame
from qopula.plan.payoffs import Amount, Event, Payoff, ties
from qopula.plan.pilot.tilt import ceiling_for, sampled_ceiling
from qopula.plan.quantity import WHOLE, Scenarios

_CAP_STEP = 1.12
"""Caps are rounded up to powers of this, which costs 3% more queries."""
_FEWEST_TIES = 3
"""A threshold that this many scenarios equal is an atom."""
_RELATIVE_SHARE = 0.05
"""Of the bias, the share of itself by which a product or a function of a wide word may err."""
_MOST_ATOMS = 4096
"""Enough of a term's atoms to show the spacing of them all."""
_TRIED_A_BIT = 2049
"""Values at each scale of a word. A piece of an angle's table usually spans several."""


@dataclass(frozen=True, eq=False)
class _Branches:
    """The integers of the words that a flag reads, and each branch's share of its scenario."""

    integers: dict[Node, Ints]
    shares: Floats


@dataclass(frozen=True, eq=False)
class _Reads:
    """What a flag reads: an event on the register and its bit, and an amount of a word."""

    event: Event | None
    bit: Node | None
    amount: Amount | None
    word: Fixed | None


@dataclass(frozen=True, eq=False)
class _Encoded(Encoded):
    reads: _Reads


class Arithmetic(Discretisation):
    def __init__(
        self, frame: Frame, resolution: Resolution, cost: CostModel, pinned: int | None
    ) -> None:
        self.frame, self.resolution, self._cost = frame, resolution, cost
        quantity, axes = frame.quantity, frame.axes
        profiles = [
            *(axis.profile for axis in axes),
            *(p for w in frame.wirings for p in w.profiles),
        ]
        units = _term_units(frame, resolution)
        allowance = Allowance(
            resolution,
            sum(profile.arc for profile in profiles) or 1.0,
            len(axes) + sum(wiring.words for wiring in frame.wirings),
            sum(tilt is not None for tilt in frame.tilts),
            units,
            cost,
            pinned,
            keeps_signs=_on_atom(frame),
        )
        loaded = {}
        for first, *others in frame.families:
            loaded[first] = load(axes[first], allowance)
            loaded |= {j: loaded[first].renamed(axes[j].name) for j in others}
        self._loaded = [loaded[j] for j in range(len(axes))]
        self.registers = {a.name: r.node.width for a, r in zip(axes, self._loaded, strict=True)}
        self._computed = [w.compute(self._loaded[span], allowance) for w, span in frame.spans()]
        self._terms = {name: word for c in self._computed for name, word in c.terms.items()}
        self._unit = round_unit(resolution.bias / frame.relevance.gain)
        if quantity.is_sum:
            self._unit = min(units.values())
        self.output = self._compute("total", quantity.expression)
        self._parts = {WHOLE: self.output}
        ratios = [(1.0, r.log_ratio) for r in self._loaded if r.log_ratio is not None]
        self._ratio = fixed.linear("ratio", ratios, 0.0, allowance.ratio_step) if ratios else None
        logs = [self._ratio, *(computed.log_density for computed in self._computed)]
        words = [word for word in logs if word is not None]
        self._weight = words[0] if words else None
        if len(words) > 1:
            unit = min(word.unit for word in words)
            self._weight = fixed.linear("weight", [(1.0, word) for word in words], 0.0, unit)
        self._turns: dict[tuple[Amount | None, Shape], Turn] = {}
        self._branches: WeakKeyDictionary[Scenarios, _Branches] = WeakKeyDictionary()

    def _compute(self, name: str, expression: Expression) -> Fixed:
        relative = self.resolution.bias * _RELATIVE_SHARE
        return compute(name, expression, self._terms, self._unit, self._cost, relative)

    def _part(self, name: str) -> Fixed:
        if name not in self._parts:
            expression = self.frame.quantity.parts[name]
            self._parts[name] = self._compute(f"part_{name}", expression)
        return self._parts[name]

    def _follow(self, scenarios: Scenarios) -> _Branches:
        """The branches that the scenarios' own normals round to."""
        if scenarios not in self._branches:
            columns = self.frame.coordinates(scenarios).T
            inputs = {r.node: r.locate(c) for r, c in zip(self._loaded, columns, strict=True)}
            logs = np.zeros(len(scenarios))
            for wiring, computed in zip(self.frame.wirings, self._computed, strict=True):
                followed = computed.follow(inputs, scenarios) if computed.follow else None
                inputs |= followed.integers if followed else {}
                logs += followed.log_ratio if followed else wiring.log_density(scenarios)
            words = [self.output, self._ratio, self._weight]
            if self.frame.quantity.parts:
                words += (
                    self._terms.values()
                    if any(p.part for p in self.frame.relevance.pilot.focus)
                    else []
                )
            integers = evaluate([word.node for word in words if word is not None], inputs)
            if self._ratio is not None:
                logs = logs + self._ratio.read(integers[self._ratio.node])
            self._branches[scenarios] = _Branches(integers, np.exp(-np.clip(logs, -690, 690)))
        return self._branches[scenarios]

    def _read(self, word: Fixed, branches: _Branches) -> Floats:
        return word.read(evaluate([word.node], branches.integers)[word.node])

    def _heights(self, reads: _Reads, branches: _Branches) -> Floats:
        heights = np.ones(branches.shares.size)
        if reads.amount and reads.word:
            heights = np.maximum(reads.amount(self._read(reads.word, branches)), 0)
        if reads.bit is not None:
            heights = heights * evaluate([reads.bit], branches.integers)[reads.bit]
        if self._weight is not None:
            heights = heights * np.exp(np.minimum(self._read(self._weight, branches), 690))
        return np.minimum(heights, 1e300)

    def _drift(self, payoff: Payoff, event: Event, scenarios: Scenarios) -> float:
        """How far rounding has moved the quantity, about the threshold. The comparison follows it.

        An atom at the threshold stays on its own side. Otherwise this is the mean of the
        roundings, as far as it stands out from its own noise.
        """
        held = self._read(self.output, self._follow(scenarios))
        gaps = held - scenarios.values
        tied = ties(scenarios.values, event.threshold)
        if tied.sum() >= _FEWEST_TIES:
            # Some scenarios have been taken off the atom, by a coarse cell or by one more default.
            # So of the deciles, the outermost that puts least probability on the wrong side serves.
            deciles = np.quantile(gaps[tied], np.arange(1, 10) / 10, method="nearest").tolist()
            sides = event(scenarios.values)
            return float(
                min(
                    sorted(set(deciles), reverse=event.strict),
                    key=lambda gap: scenarios.weights @ (event(held - gap) != sides),
                )
            )
        decay = self.frame.relevance.pilot.decay(event.threshold)
        near = np.abs(scenarios.values - event.threshold) <= decay / 2
        weights = scenarios.weights * (near if payoff.jumps else event(scenarios.values))
        if not weights.any():
            return 0.0
        weights, gaps = weights / weights.sum(), np.clip(gaps, -decay, decay) / decay
        mean = float(weights @ gaps)
        noise = float(weights**2 @ (gaps - mean) ** 2)
        return decay * mean * max(1 - noise / mean**2, 0) if abs(mean) > 1e-12 else 0.0

    def _reads(self, payoff: Payoff, scenarios: Scenarios) -> _Reads:
        if payoff.event is not None:
            drift = self._drift(payoff, payoff.event, scenarios)
            payoff = payoff.moved(payoff.event.threshold + drift)
        event, amount = payoff.event, payoff.amount
        bit = event_bit(self.output, event) if event else None
        return _Reads(event, bit, amount, self._part(payoff.part) if amount else None)

    def encode(
        self, payoff: Payoff, scenarios: Scenarios, missed: Scenarios, lost: float
    ) -> Encoded:
        reads, slack = self._reads(payoff, scenarios), self._slack(payoff, scenarios)
        if reads.bit is not None and reads.amount is None and self._weight is None:
            return _Encoded(payoff, Indicator(reads.bit), 1.0, slack, 0.0, reads)
        branches = self._follow(scenarios)
        heights, mass = self._heights(reads, branches), scenarios.weights * branches.shares
        cap = max(sampled_ceiling(heights, mass, lost), self._ceiling(reads, missed, lost))
        cap = min(cap, self._tallest(reads)) or 1.0
        chances = np.minimum(heights / cap, 1)
        angle = math.sqrt(float(mass @ chances**2 / (mass @ chances))) if mass @ chances else 1.0
        usual = 0.0
        if reads.amount and reads.word:
            paid = np.maximum(reads.amount(self._read(reads.word, branches)), 0)
            usual = float(np.average(paid, weights=scenarios.weights * (heights > 0) + 1e-308))
        # Caps and angles come in steps, so that nearby thresholds get the very same turn.
        cap = _CAP_STEP ** math.ceil(math.log(cap, _CAP_STEP) - 1e-9) if payoff.jumps else cap
        shape = Shape(cap, 2.0 ** round(math.log2(angle)), usual or 1.0, self.resolution)
        if (reads.amount, shape) not in self._turns:
            turn = turn_for(reads.amount, reads.word, self._weight, shape, self._cost)
            self._turns[reads.amount, shape] = turn
        # The comparison is made last, so that circuits for other thresholds share all before it.
        bit = event_bit(self.output, reads.event) if reads.event else None
        flag = self._turns[reads.amount, shape].flag(bit, self._cost)
        encoded = _Encoded(payoff, flag, cap, slack, 0.0, reads)
        if self.frame.quantity.is_opaque:
            return replace(encoded, rounding=self._worst_turn(encoded, float(mass @ heights)))
        return encoded

    def _worst_turn(self, encoded: _Encoded, mean: float) -> float:
        """A bound on the angle's error under any law, for each `mean` of the expectation.

        A user's circuit may put a rare loss at any value, so all are tried, or for a wide word an
        even spread at each scale. If each errs by at most b (height + mean), the whole errs by at
        most 2 b times the greater of the expectation and `mean`.
        """
        word = encoded.reads.word
        if word is None or self._weight is not None or not mean:
            return 0.0
        top = word.node.top
        offsets = np.outer(2.0 ** np.arange(word.node.width), np.linspace(0, 2, _TRIED_A_BIT))
        usual = (self.frame.relevance.pilot.quantile(0.5) - word.offset) / word.unit
        integers = nearest_integers(np.unique(np.rint(usual + np.r_[-offsets, offsets])), top)
        branches = _Branches({word.node: integers}, np.ones(integers.size))
        heights = self._heights(encoded.reads, branches)
        paid = encoded.scale * flag_probability(encoded.flag, branches.integers)
        return 2 * mean * float((np.abs(paid - heights) / (heights + mean)).max())

    def _ceiling(self, reads: _Reads, corners: Scenarios, lost: float) -> float:
        """The lowest cap that takes at most `lost` in these corners. It is 0 if all may go."""
        if not len(corners):
            return 0.0
        branches = self._follow(corners)
        heights, mass = self._heights(reads, branches), corners.weights * branches.shares
        return ceiling_for(heights, mass, lost) if mass @ heights > lost else 0.0

    def _tallest(self, reads: _Reads) -> float:
        """No branch has a greater height."""
        weight = math.exp(min(self._weight.high, 690)) if self._weight else 1.0
        if not (reads.amount and reads.word):
            return weight
        return (
            weight
            * max(float(reads.amount(np.linspace(reads.word.low, reads.word.high, 4097)).max()), 0)
            * _CAP_STEP
        )

    def _slack(self, payoff: Payoff, scenarios: Scenarios) -> float:
        """What the generators' stated errors could do to the expectation."""
        quantity, total = self.frame.quantity, 0.0
        for name, error in (item for c in self._computed for item in c.slack.items() if item[1]):
            # The move is made wide enough for many scenarios to cross a threshold, and scaled back.
            move = max(error, 0.1 / self.frame.relevance.gain)
            moved = [{name: scenarios.terms[name] + k * move} for k in (-1, 1)]
            low, high = (
                payoff(
                    quantity.moved(scenarios, terms),
                    quantity.combine({**scenarios.terms, **terms}, payoff.part),
                )
                for terms in moved
            )
            total += float(scenarios.weights @ np.abs(high - low)) / 2 * error / move
        return total

    def paid(self, encoded: Encoded, scenarios: Scenarios) -> tuple[Floats, Floats]:
        branches = self._follow(scenarios)
        assert isinstance(encoded, _Encoded)
        heights = self._heights(encoded.reads, branches)
        chances = flag_probability(encoded.flag, branches.integers)
        return heights * branches.shares, encoded.scale * chances * branches.shares


def _on_atom(frame: Frame) -> bool:
    pilot = frame.relevance.pilot
    thresholds = [payoff.event.threshold for payoff in pilot.focus if payoff.event and payoff.jumps]
    return any(ties(pilot.atoms, threshold).any() for threshold in thresholds)


def _term_units(frame: Frame, resolution: Resolution) -> dict[str, float]:
    """The terms of a sum share one unit. Rounding to it moves a threshold, which is a bias."""
    quantity, relevance = frame.quantity, frame.relevance
    atoms, discrete = {}, {}
    for term in quantity.terms:
        values, counts = np.unique(relevance.scenarios.terms[term.name], return_counts=True)
        marginal = quantity.risks[term.risk].marginal
        atoms[term.name] = values[counts >= _FEWEST_TIES]
        discrete[term.name] = marginal.is_discrete and marginal.has_cdf
        if discrete[term.name]:
            steps = marginal.steps()[:_MOST_ATOMS]
            atoms[term.name] = quantity.term_at(term, np.r_[steps - 1e-9, steps[-1:] + 1e-6, 0.0])
    if quantity.is_sum:
        unit = word_unit(atoms.values(), resolution.bias / relevance.gain, all(discrete.values()))
        return dict.fromkeys(atoms, unit)
    return {
        term.name: word_unit(
            [atoms[term.name]], resolution.bias / relevance.gain_of(term), discrete[term.name]
        )
        for term in quantity.terms
    }
