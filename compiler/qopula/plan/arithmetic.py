"""The arithmetic lowering: fixed-point terms, their quantity, and a comparator or a rotation."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from qopula.datapath import fixed
from qopula.datapath.evaluate import evaluate, flag_probability
from qopula.datapath.expressions import compute
from qopula.datapath.fixed import Fixed
from qopula.datapath.nodes import Flag, Indicator, Node, Rotation, WeightedSum
from qopula.model.arrays import Floats, Ints
from qopula.plan.payoff import QUANTITY, Encoded, Encoding, Payoff, ceiling_for
from qopula.plan.statistics import Chance, Scenarios
from qopula.plan.survey import Survey


@dataclass(frozen=True, eq=False)
class TermTable:
    """A term as a step function of one register."""

    index: Node
    starts: Ints
    values: Floats

    def at(self, integers: Ints) -> Floats:
        return self.values[np.searchsorted(self.starts, integers, "right") - 1]


@dataclass(frozen=True, eq=False)
class Branches:
    """Values of the index registers, and the probability of each in the circuit."""

    inputs: Mapping[Node, Ints]
    mass: Floats
    groups: int


def round_unit(wanted: float) -> float:
    """1, 2 or 5 times a power of ten, so that the constants people write are whole multiples."""
    decade = 10.0 ** math.floor(math.log10(wanted))
    return decade * max(m for m in (1, 2, 5) if m * decade <= wanted * (1 + 1e-9))


def word_unit(tables: Iterable[Floats], wanted: float) -> float:
    """A unit that keeps ties: the values' own lattice, where they have one."""
    decade = 10.0 ** math.floor(math.log10(wanted))
    multiples = np.concatenate(list(tables)) / (decade / 100)
    if np.abs(multiples).max() < 1e11 and np.abs(multiples - np.rint(multiples)).max() < 1e-5:
        lattice = float(np.gcd.reduce(np.rint(multiples).astype(np.int64))) * decade / 100
        if lattice >= wanted / 16:
            return lattice
    return round_unit(wanted)


class ArithmeticEncoding(Encoding):
    """`log_weight` is the copula's log density, where the registers are independent."""

    def __init__(
        self,
        survey: Survey,
        tables: Mapping[str, TermTable],
        unit: float,
        branches: Branches,
        log_weight: Fixed | None = None,
    ) -> None:
        self._question = question = survey.question
        self._tables, self._branches, self._log_weight = tables, branches, log_weight
        if question.is_sum:
            unit = word_unit((table.values for table in tables.values()), unit)
        terms = {}
        for name, table in tables.items():
            own = (
                unit
                if question.is_sum
                else word_unit([table.values], unit / survey.sensitivity.gain(name))
            )
            values = table.values
            if survey.on_atom and isinstance(question.statistic, Chance):
                # A small loss must not round to none where the question is whether there is any.
                values = np.sign(values) * np.maximum(np.abs(values), own)
            terms[name] = fixed.tabulate(f"loss_{name}", table.index, table.starts, values, own)
        unit = unit if question.is_sum else round_unit(unit)
        self._quantity = compute("total", question.quantity, terms, unit)
        self._words = {**terms, QUANTITY: self._quantity}
        held = [*self._words.values(), *([log_weight] if log_weight else [])]
        self._ints = evaluate([word.node for word in held], branches.inputs)
        weights = branches.mass
        if log_weight is not None:
            weights = weights * np.exp(np.minimum(self._read(log_weight), 600))
        self.scenarios = Scenarios(
            weights,
            self._read(self._quantity),
            {name: self._read(word) for name, word in terms.items()},
            branches.groups,
            self._quantity.low if log_weight else None,
        )

    def _read(self, word: Fixed) -> Floats:
        return np.broadcast_to(word.read(self._ints[word.node]), self._branches.mass.shape)

    @property
    def unrounded(self) -> Scenarios:
        inputs = self._branches.inputs
        terms = {name: table.at(inputs[table.index]) for name, table in self._tables.items()}
        rounded = self.scenarios
        quantity = self._question.combine(terms)
        return Scenarios(rounded.weights, quantity, terms, rounded.groups, rounded.base)

    def limits(self, amount: str = QUANTITY) -> tuple[float, float]:
        return self._words[amount].low, self._words[amount].high

    def _step(self, value: float, move: int) -> float:
        word = self._quantity
        steps = math.floor(min(max((value - word.offset) / word.unit, -1), 2.0**62) + 1e-6) + move
        return word.offset + word.unit * min(max(steps, 0), word.node.top)

    def at_or_below(self, value: float) -> float:
        return self._step(value, 0)

    def next_above(self, value: float) -> float:
        return self._step(value, 1)

    def encode(self, payoff: Payoff, accuracy: float) -> Encoded:
        values = payoff.values(self.scenarios)
        wanted = self.scenarios.weights * values
        window = self._window(payoff)
        if payoff.amount is None and self._log_weight is None and window is not None:
            return Encoded(Indicator(window), 1.0, 0.0, float(wanted.sum()))
        mass = self._branches.mass
        heights = wanted / np.maximum(mass, 1e-300)
        cap = ceiling_for(heights, mass, accuracy / 4)
        if self._branches.groups > 1:
            cap *= 1.25  # Sampled scenarios understate what lies above the cap.
        expectation = float(wanted.sum())
        active = min(max(float(mass[values > 0].sum()), 1e-300), 1.0)
        usual = math.sqrt(min(expectation / cap / active, 1.0)) or 1.0
        share = min(accuracy / expectation, 0.01) if expectation else 0.01
        best: Encoded | None = None
        for attempt in range(6):
            step = math.sqrt(share) * 2.0**-attempt
            unit = usual * max(share, 1e-9) * 2.0**-attempt
            flag = self._rotation(payoff, window, cap, usual, step, unit)
            chances = mass * flag_probability(flag, self._ints)
            gaps = (cap * chances - wanted).reshape(self._branches.groups, -1).sum(axis=1)
            error = abs(float(gaps.sum())) + 3 * float(gaps.std()) * math.sqrt(gaps.size)
            if best is None or error < 0.8 * best.error:
                best = Encoded(flag, cap, error, float(chances.sum()))
            if error <= accuracy:
                break
        assert best is not None
        return best

    def _window(self, payoff: Payoff) -> Node | None:
        """One bit for low < Y <= high. The second comparison implies the first."""
        ends = [(payoff.low, 1, "over"), (payoff.high, -1, "beyond")]
        bits = [
            (fixed.exceeds(name, self._quantity, end, payoff.strict), sign)
            for end, sign, name in ends
            if math.isfinite(end)
        ]
        if not bits:
            return None
        if len(bits) == 1 and bits[0][1] > 0:
            return bits[0][0]
        terms = tuple((bit, (sign,) * bit.width) for bit, sign in bits)
        return WeightedSum("within", 1, terms, int(math.isinf(payoff.low)))

    def _rotation(
        self,
        payoff: Payoff,
        window: Node | None,
        cap: float,
        usual: float,
        step: float,
        unit: float,
    ) -> Flag:
        """Angles are good to `step`, relative to themselves or to the `usual` angle."""
        amount = None if payoff.amount is None else self._words[payoff.amount]
        if amount is self._quantity and window is None:
            window = fixed.exceeds("over", self._quantity, payoff.base, True)

        def excess(values: Floats) -> Floats:
            return np.maximum(values - payoff.base, 0)

        height: Callable[[Floats], Floats] = excess
        operand = amount or fixed.constant(payoff.base + 1)
        if self._log_weight is not None:
            operand, height = self._log_weight, lambda x: np.exp(np.minimum(x, 600))
            if amount is not None:
                active = self.scenarios.weights * (payoff.values(self.scenarios) > 0)
                mean = float(active @ payoff.values(self.scenarios)) / (active.sum() or 1.0) or 1.0
                logarithm = fixed.apply(
                    "log_amount",
                    amount,
                    lambda x: np.log(np.maximum(excess(x), step**2 * mean)),
                    lambda x: step * np.sqrt(np.maximum(1, mean / (excess(x) + step * mean))),
                    step**2 * 2,
                )
                both = [(1.0, logarithm), (1.0, operand)]
                operand = fixed.linear("log_payoff", both, 0.0, min(logarithm.unit, operand.unit))

        def angle(values: Floats) -> Floats:
            return np.arcsin(np.sqrt(np.minimum(height(values) / cap, 1)))

        word = fixed.apply(
            "angle", operand, angle, lambda x: step / 2 * np.maximum(angle(x), usual / 2), unit
        )
        return Rotation(anchored(word), word.unit, window)


def anchored(word: Fixed) -> Node:
    """The word as a multiple of its unit, counted from zero."""
    start = round(word.offset / word.unit)
    if start <= 0:
        return word.node
    weights = tuple(1 << bit for bit in range(word.node.width))
    return WeightedSum(word.node.name, word.node.top + start, ((word.node, weights),), start)
