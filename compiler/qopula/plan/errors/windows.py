"""Windows in a payoff that are too narrow for a sample to meet, such as 100 < A + B < 100.005.

Every such window has an edge or a peak where one of the expression's gaps changes sign. So the
payoff is looked at there, between scenarios that lie on either side.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qopula.model.arrays import Floats, Ints
from qopula.model.expression import Apply, Expression, Variable, evaluate
from qopula.plan.kinks import bisected, gaps
from qopula.plan.payoffs import Payoff
from qopula.plan.quantity import Quantity, Scenarios

_PAIRS = 16
"""Of scenarios about each edge. Their mean weight is then known to about a quarter."""
_NARROW = 0.02
"""In standard deviations. The least sample meets a window this wide several times, in the body."""
_JUST_PAST = 1e-8
"""In standard deviations, and well past the share within which a comparison sees a tie."""
_OFFSETS = np.array([-2 * _NARROW, -_NARROW, -_JUST_PAST, _JUST_PAST, _NARROW, 2 * _NARROW])


@dataclass(frozen=True, eq=False)
class Edges:
    """Scenarios at each of `_OFFSETS` across some edges, and a draw's weight beside each edge."""

    quantity: Quantity
    across: Scenarios
    weights: Floats

    def hidden(self, payoff: Payoff) -> float:
        """What one draw would bring, in all, if it fell into each of the windows at these edges."""
        paid = payoff.on(self.quantity, self.across).reshape(_OFFSETS.size, -1)
        at, near, far = paid[[2, 3]], paid[[1, 4]], paid[[0, 5]]

        def standing_out(around: Floats) -> Floats:
            peak, dip = at.max(axis=0) - around.max(axis=0), around.min(axis=0) - at.min(axis=0)
            return np.asarray(np.maximum(np.maximum(peak, dip), 0))

        # A broad ridge stands out twice as much from twice as far, and a window does not.
        return float(self.weights @ np.maximum(2 * standing_out(near) - standing_out(far), 0))


def edges_in(quantity: Quantity, sample: Scenarios) -> Edges | None:
    """None where no window can be: in an expression that only rises or falls with each term."""
    found = gaps(quantity.expression) if _can_turn_back(quantity.expression) else []
    pairs = [_nearest(evaluate(gap, sample.terms), len(sample)) for gap in found]
    if not any(below.size for below, _ in pairs):
        return None
    below, above = (sample[np.concatenate(side)] for side in zip(*pairs, strict=True))
    owners = np.repeat(np.arange(len(found)), [own.size for own, _ in pairs])
    lengths = np.linalg.norm(above.normals - below.normals, axis=1)
    headings = (above.normals - below.normals) / lengths[:, None]

    def along(distances: Floats) -> Scenarios:
        normals = (below.normals + distances[..., None] * headings).reshape(-1, quantity.size)
        keys = np.resize(below.keys, len(normals))
        return quantity.scenarios(normals, keys, np.zeros(len(normals)))

    def gap_at(distances: Floats) -> Floats:
        terms = along(distances).terms
        values = [np.broadcast_to(evaluate(gap, terms), owners.shape) for gap in found]
        return np.asarray(np.array(values)[owners, np.arange(owners.size)])

    edges = bisected(lambda at: gap_at(at) <= 0, np.zeros(lengths.size), lengths)[0]
    # A gap that jumps past zero takes no value in between, so it has no window there.
    step, rise = (np.abs(gap_at(edges + d) - gap_at(edges - d)) for d in (_JUST_PAST, _NARROW))
    weights = (below.weights + above.weights) / 2 / np.bincount(owners)[owners]
    passes = step < rise * np.sqrt(_JUST_PAST / _NARROW)
    return Edges(quantity, along(edges + _OFFSETS[:, None]), weights * passes)


def _nearest(gap: Floats, count: int) -> tuple[Ints, Ints]:
    """As many rows just below a change of sign as just above it."""
    order = np.argsort(np.broadcast_to(gap, count))
    change, defined = np.count_nonzero(gap <= 0), np.count_nonzero(~np.isnan(gap))
    steps = np.arange(min(_PAIRS, int(change), int(defined - change)))
    return order[change - 1 - steps], order[change + steps]


def _can_turn_back(expression: Expression) -> bool:
    """Whether it names a term twice, or has an operation that is not monotone."""
    counts = Counter(_marks(expression))
    return counts["^"] + counts["/"] > 0 or max(counts.values(), default=0) > 1


def _marks(node: Expression) -> Iterator[object]:
    if isinstance(node, Variable):
        yield node
    elif isinstance(node, Apply):
        if node.operation in ("^", "/"):
            yield node.operation
        for operand in node.operands:
            yield from _marks(operand)
