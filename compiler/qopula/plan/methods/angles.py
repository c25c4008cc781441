"""The end of an arithmetic datapath: the event's bit, and the angle that turns the flag."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qopula.datapath import fixed
from qopula.datapath.cost import CostModel
from qopula.datapath.fixed import Fixed
from qopula.datapath.nodes import Flag, Multiplexer, Node, Rotation, WeightedSum
from qopula.model.arrays import Floats
from qopula.plan.grids.resolution import Resolution
from qopula.plan.payoffs import Amount, Event

_NOISE_SHARE = 0.35
"""The relative error of a height, as a share of the resolution's noise."""
_MOST_MULTIPLEXED = 10
"""A word this narrow may turn the flag directly, if that is cheaper than an angle's register."""


@dataclass(frozen=True)
class Shape:
    """The `cap` on a height, the `angle` and the `amount` that are usual, and how fine to be."""

    cap: float
    angle: float
    amount: float
    resolution: Resolution


def event_bit(quantity: Fixed, event: Event) -> Node:
    over = fixed.exceeds("over", quantity, event.threshold, event.strict)
    return over if event.upper else WeightedSum("within", 1, ((over, (-1,) * over.width),), 1)


@dataclass(frozen=True, eq=False)
class Turn:
    """The angle as a function of `operand`, and as a word. Flags for any event may share it."""

    operand: Fixed
    angle: Callable[[Floats], Floats]
    word: Node
    unit: float

    def flag(self, bit: Node | None, cost: CostModel) -> Flag:
        """Turned where `bit` is set."""
        operand = self.operand
        flags: list[Flag] = [Rotation(self.word, self.unit, bit)]
        if 0 < operand.node.width <= _MOST_MULTIPLEXED and (bit is None or bit.top):
            chances = np.sin(self.angle(operand.read(np.arange(2**operand.node.width)))) ** 2
            if bit is None:
                flags.append(Multiplexer((operand.node,), chances))
            else:
                flags.append(
                    Multiplexer((operand.node, bit), np.column_stack([0 * chances, chances]))
                )
        return min(flags, key=cost.iterate) if len(flags) > 1 else flags[0]


def turn_for(
    amount: Amount | None,
    word: Fixed | None,
    log_weight: Fixed | None,
    shape: Shape,
    cost: CostModel,
) -> Turn:
    """The turn that gives the flag the probability amount(word) exp(log_weight) over the cap."""
    step = min(_NOISE_SHARE * shape.resolution.noise, 0.2)
    bias = min(shape.resolution.bias, step)
    height: Callable[[Floats], Floats] = _exp
    operand = log_weight or fixed.constant(0.0)
    if amount is not None and word is not None:
        if log_weight is None:
            operand, height = word, amount
        else:
            # A product is a sum of logarithms, which needs no multiplier and has any range.
            # Weights average 1, so the floor adds itself to an expectation that is below the cap.
            floor = bias * min(shape.amount, shape.cap) / 10
            logarithm = fixed.apply(
                "log_amount",
                word,
                lambda x: np.log(np.maximum(amount(x), floor)),
                lambda x: (
                    step
                    * np.sqrt(
                        np.maximum(1, shape.amount / np.maximum(amount(x), step * shape.amount))
                    )
                ),
                fixed.aligned(log_weight.unit, 2 * bias),
                cost,
            )
            both = [(1.0, logarithm), (1.0, log_weight)]
            operand = fixed.linear("log_payoff", both, 0.0, min(logarithm.unit, log_weight.unit))

    def angle(values: Floats) -> Floats:
        return np.arcsin(np.sqrt(np.clip(height(values) / shape.cap, 0, 1)))

    def error(values: Floats) -> Floats:
        return step / 2 * np.maximum(angle(values), shape.angle / 2)

    angles = fixed.apply("angle", operand, angle, error, shape.angle * bias / 2, cost)
    return Turn(operand, angle, _from_zero(angles), angles.unit)


def _exp(values: Floats) -> Floats:
    return np.exp(np.minimum(values, 690))


def _from_zero(word: Fixed) -> Node:
    """The word as a multiple of its unit, counted from zero."""
    start = round(word.offset / word.unit)
    if start <= 0:
        return word.node
    weights = tuple(1 << bit for bit in range(word.node.width))
    return WeightedSum(word.node.name, word.node.top + start, ((word.node, weights),), start)
