"""Where an expression turns or jumps, read from the expression and not from its values.

A narrow window, such as `X > 100 and X < 100.005`, lies between two such places. Values taken at
fixed points, or at random, would step over it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from qopula.model.arrays import Floats
from qopula.model.expression import Apply, Expression, Number, is_event

_HALVINGS = 44
"""These leave about 1e-13 of the first distance, which a float can still tell from none."""


def gaps(expression: Expression) -> list[Expression]:
    """Expressions that change sign where this one turns, jumps or has a pole, inner first."""
    return list(dict.fromkeys(_gaps(expression)))


def _gaps(node: Expression) -> Iterator[Expression]:
    if not isinstance(node, Apply):
        return
    for operand in node.operands:
        yield from _gaps(operand)
    first, last = node.operands[0], node.operands[-1]
    joins_events = node.operation in ("min", "max") and is_event(first) and is_event(last)
    if node.operation in (">", ">=", "min", "max") and not joins_events:
        yield Apply("-", node.operands)
    elif node.operation in ("^", "normcdf") or (node.operation == "*" and first == last):
        yield first
    elif node.operation == "/" and not isinstance(last, Number):
        yield last


def bisected(
    is_like_first: Callable[[Floats], np.ndarray], first: Floats, second: Floats
) -> tuple[Floats, Floats]:
    """Pairs of points on either side of a change, moved together until they all but meet."""
    for _ in range(_HALVINGS if first.size else 0):
        middle = (first + second) / 2
        same = is_like_first(middle)
        first, second = np.where(same, middle, first), np.where(same, second, middle)
    return first, second


def crossings(gap: Callable[[Floats], Floats], points: Floats) -> Floats:
    """Where a function of one variable changes sign between these rising points."""
    above = gap(points) > 0
    changes = np.flatnonzero(above[1:] != above[:-1])
    return bisected(
        lambda middle: (gap(middle) > 0) == above[changes], points[changes], points[changes + 1]
    )[1]
