"""Rewrites sums of layers so that floats do not cancel in them."""

from __future__ import annotations

import math
import operator
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

from qopula.model.expression import Apply, Expression, Number, signed_sum
from qopula.model.intervals import Intervals
from qopula.model.lines import Line, Sum

Weighted = tuple[float, Expression]


def simplified(expression: Expression) -> Expression:
    """The same function, in a form that keeps its precision however large the losses are.

    `X - layer(X, attach = 200)` becomes `min(X, 200)`, also inside other operations and with a sum
    of risks for X. An expression in which nothing unbounded cancels is returned as it is.
    """
    intervals = Intervals(defaultdict(lambda: (-math.inf, math.inf)))
    known: dict[int, tuple[Expression, Expression]] = {}

    def rewritten(node: Expression) -> Expression:
        if id(node) not in known:
            known[id(node)] = node, rewrite(node) if isinstance(node, Apply) else node
        return known[id(node)][1]

    def rewrite(node: Apply) -> Expression:
        if node.operation not in ("+", "-"):
            operands = tuple(map(rewritten, node.operands))
            is_same = all(map(operator.is_, operands, node.operands))
            return node if is_same else Apply(node.operation, operands, node.mirrored)
        joined = intervals.lines(node)
        summands = list(intervals.summands(node))
        added, taken = ({term for term, weight in summands if s * weight > 0} for s in (1, -1))
        if not (
            any(line.cancels for _, line in joined.bends)
            or any(not intervals.is_bounded(term) for term in added & taken)
            or any(rewritten(term) is not term for term, _ in summands)
        ):
            return node
        return in_layers(joined, rewritten)

    return rewritten(expression)


def in_layers(
    joined: Sum, rewritten: Callable[[Expression], Expression] = lambda term: term
) -> Expression:
    """The sum with each bend as layers that do not overlap, and each term `rewritten`."""
    parts = [(weight, rewritten(term)) for term, weight in joined.terms.items()]
    for argument, line in joined.bends:
        parts += _slices(line, _sum([(w, rewritten(term)) for term, w in argument.items()]))
    return _sum([*parts, (joined.constant, Number(1.0))])


def _slices(line: Line, argument: Expression) -> Iterator[Weighted]:
    """The line as a sum of its first piece and of layers that do not overlap."""
    (slope, intercept), ends = line.pieces[0], [*line.knots, math.inf]
    yield slope, _capped(argument, ends[0])
    yield intercept, Number(1.0)
    for (slope, _), (low, high) in zip(line.pieces[1:], pairwise(ends), strict=True):
        excess = Apply("max", (_sum([(1.0, argument), (-low, Number(1.0))]), Number(0.0)))
        yield slope, _capped(excess, high - low)


def _capped(expression: Expression, cap: float) -> Expression:
    return expression if math.isinf(cap) else Apply("min", (expression, Number(cap)))


def _sum(parts: Sequence[Weighted]) -> Expression:
    terms = [
        (1 if weight > 0 else -1, _times(abs(weight), part)) for weight, part in parts if weight
    ]
    if not terms or terms[0][0] < 0:
        terms.insert(0, (1, Number(0.0)))
    return signed_sum(terms)


def _times(factor: float, expression: Expression) -> Expression:
    if isinstance(expression, Number):
        return Number(factor * expression.value)
    return expression if factor == 1 else Apply("*", (Number(factor), expression))
