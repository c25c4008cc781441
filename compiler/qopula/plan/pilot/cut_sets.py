"""The sets of basic events that make a quantity extreme together, read from its expression.

A product, a `min` or an `and` is extreme only where both operands are, and a sum passes a high
level where several addends do. So the sets are built from the leaves up, as a fault tree's cut
sets are. Each node keeps those of its operands, and adds the most extreme of their unions. No
sample is drawn, so a set is found however unlikely it is.

A set is a row with the number of one event for each driver, and 0 where that driver is left alone.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from qopula.model.arrays import Floats
from qopula.model.expression import (
    Apply,
    Expression,
    Number,
    Variable,
    additive_terms,
    evaluate,
    variables,
)
from qopula.plan.pilot.drivers import RINGS, Driver
from qopula.plan.quantity import HUGE, Quantity

Sets = NDArray[np.int16]

_MOST_KEPT = 2048
"""The sets that a node takes over from its operands. Each is evaluated at every node above."""
_MOST_JOINED = 64
"""The sets on each side of a round of unions, whose work is the square of this."""
_MOST_ADDED = 256
"""The unions that one round keeps: some ten at each distance, in each direction."""
_MOST_DOUBLINGS = 5
"""A sum joins up to 2^5 addends. More go bad together by a shift of all, which a ray finds."""


def cut_sets(quantity: Quantity, drivers: Sequence[Driver]) -> Sets:
    sets = _Search(quantity, drivers).sets(quantity.expression)
    return sets[sets.any(axis=1)]


class _Search:
    def __init__(self, quantity: Quantity, drivers: Sequence[Driver]) -> None:
        self._drivers = drivers
        self._moving: dict[str, list[int]] = defaultdict(list)
        for column, driver in enumerate(drivers):
            for name in driver.changes:
                self._moving[name].append(column)
        origin = np.zeros((1, quantity.size))
        self._medians = quantity.scenarios(origin, np.zeros(1, np.int64), np.zeros(1)).terms
        # Sets are told apart, and ties broken, by a random linear hash.
        self._hashes = np.random.default_rng(0).integers(2**62, size=len(drivers))
        self._known: dict[Expression, Sets] = {}

    def sets(self, node: Expression) -> Sets:
        if node not in self._known:
            self._known[node] = self._search(node)
        return self._known[node]

    def _search(self, node: Expression) -> Sets:
        if isinstance(node, Number):
            return np.zeros((1, len(self._drivers)), np.int16)
        if isinstance(node, Variable):
            # A generated loss is a sum of jumps, each with a driver of its own.
            return self._of_sum(node, [self._events(j) for j in self._moving[node.name]])
        addends = [term for _, term in additive_terms(node)[1]]
        if len(addends) > 1:
            share = max(_MOST_KEPT // len(addends), 2 * RINGS.size)
            return self._of_sum(node, [self._extreme(x, self.sets(x), share) for x in addends])
        return self._of_operation(node)

    def _events(self, column: int) -> Sets:
        sets = np.zeros((self._drivers[column].starts.size, len(self._drivers)), np.int16)
        sets[:, column] = np.arange(len(sets))
        return sets

    def _of_sum(self, node: Expression, addends: Sequence[Sets]) -> Sets:
        """Each round doubles the number of addends that may go bad together."""
        sets = self._extreme(node, np.vstack(addends), _MOST_KEPT)
        for _ in range(min(math.ceil(math.log2(len(addends))), _MOST_DOUBLINGS)):
            best = self._extreme(node, sets, _MOST_JOINED)
            sets = self._with_unions(node, sets, best, best)
        return sets

    def _of_operation(self, node: Apply) -> Sets:
        operands = [operand for operand in node.operands if variables(operand)]
        if len(operands) < 2:
            return self.sets(operands[0] if operands else Number(0.0))
        kept = [self._extreme(x, self.sets(x), _MOST_KEPT // 2) for x in operands]
        first, second = (self._extreme(x, self.sets(x), _MOST_JOINED) for x in operands)
        return self._with_unions(node, np.vstack(kept), first, second)

    def _with_unions(self, node: Expression, sets: Sets, first: Sets, second: Sets) -> Sets:
        """Where two sets name the same driver, their union takes the rarer event."""
        unions = np.maximum(first[:, None], second[None]).reshape(-1, len(self._drivers))
        fresh = unions[~np.isin(unions @ self._hashes, sets @ self._hashes)]
        return np.vstack([sets, self._extreme(node, fresh, _MOST_ADDED)])

    def _extreme(self, node: Expression, sets: Sets, most: int) -> Sets:
        """At most so many distinct sets: in each ring, those with the highest and lowest values."""
        sets = sets[np.unique(sets @ self._hashes, return_index=True)[1]]
        if len(sets) <= most:
            return sets
        distances, values = self._distances(sets), self._values(node, sets)
        rings = np.searchsorted(RINGS, distances)
        ranks = np.minimum(*(_ranks(rings, side * values, distances) for side in (1, -1)))
        return sets[np.lexsort((distances, ranks))[:most]]

    def _distances(self, sets: Sets) -> Floats:
        """From the origin, as if the drivers were independent. That serves only to sort them."""
        squares = np.zeros(len(sets))
        for column in np.flatnonzero(sets.any(axis=0)).tolist():
            squares += self._drivers[column].starts[sets[:, column]] ** 2
        return np.sqrt(squares)

    def _values(self, node: Expression, sets: Sets) -> Floats:
        terms = {
            name: self._medians[name]
            + sum(self._drivers[j].changes[name][sets[:, j]] for j in self._moving[name])
            for name in variables(node)
        }
        return np.clip(np.nan_to_num(evaluate(node, terms)), -HUGE, HUGE)


def _ranks(rings: NDArray[np.intp], values: Floats, distances: Floats) -> NDArray[np.intp]:
    """Each set's place in its ring, by rising value. Of equal values the nearer comes first."""
    order = np.lexsort((distances, values, rings))
    ranks = np.empty(order.size, np.intp)
    ranks[order] = np.arange(order.size) - np.searchsorted(rings[order], rings[order])
    return ranks
