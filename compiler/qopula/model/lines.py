"""Finds the parts of a sum that are straight pieces of one quantity: a loss less its layers."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from qopula.model.expression import Apply, Expression

Terms = dict[Expression, float]
"""A weighted sum."""

_ROUNDING = 1e-13


def _add(a: float, b: float) -> float:
    """What is left of an exact cancellation is zero, as it is on paper."""
    return 0.0 if abs(a + b) <= _ROUNDING * abs(a) else a + b


class Piece(NamedTuple):
    slope: float
    intercept: float

    def at(self, x: float) -> float:
        if math.isinf(x):
            return self.slope * x if self.slope else self.intercept
        return _add(self.intercept, self.slope * x)


@dataclass(frozen=True)
class Line:
    """A continuous function of straight `pieces`, which meet at the ascending `knots`.

    `cancels` says that, as it was written, large numbers are subtracted on an unbounded piece.
    """

    knots: tuple[float, ...]
    pieces: tuple[Piece, ...]
    cancels: bool = False

    @classmethod
    def straight(cls, slope: float, intercept: float = 0.0) -> Line:
        return cls((), (Piece(slope, intercept),))

    @classmethod
    def _joined(cls, parts: Iterable[tuple[float, Piece]], cancels: bool) -> Line:
        """From pieces with their upper ends."""
        ends = list(parts)
        kept = [(end, a) for (end, a), (_, b) in pairwise(ends) if a != b] + ends[-1:]
        return cls(tuple(end for end, _ in kept[:-1]), tuple(a for _, a in kept), cancels)

    def _beside(self, other: Line) -> Iterator[tuple[float, float, Piece, Piece]]:
        for low, high in pairwise([-math.inf, *sorted({*self.knots, *other.knots}), math.inf]):
            a, b = (line.pieces[bisect_right(line.knots, low)] for line in (self, other))
            yield low, high, a, b

    def times(self, factor: float) -> Line:
        pieces = tuple(Piece(factor * slope, factor * level) for slope, level in self.pieces)
        return Line(self.knots, pieces, self.cancels)

    def plus(self, other: Line) -> Line:
        opposed = any(self.pieces[end].slope * other.pieces[end].slope < 0 for end in (0, -1))
        parts = ((high, Piece(*map(_add, a, b))) for _, high, a, b in self._beside(other))
        return Line._joined(parts, self.cancels or other.cancels or opposed)

    def extreme(self, other: Line, side: int) -> Line:
        """The larger of the two if `side` is 1, and the smaller if it is -1."""
        parts = []
        for low, high, a, b in self._beside(other):
            if a.slope == b.slope:
                parts.append((high, a if side * a.intercept >= side * b.intercept else b))
                continue
            before, after = (a, b) if side * a.slope < side * b.slope else (b, a)
            crossing = (b.intercept - a.intercept) / (a.slope - b.slope) + 0.0
            if crossing > low:
                parts.append((min(crossing, high), before))
            if crossing < high:
                parts.append((high, after))
        return Line._joined(parts, self.cancels or other.cancels)

    def image(self, low: float, high: float) -> tuple[float, float]:
        points = [low, *(knot for knot in self.knots if low < knot < high), high]
        values = [self.pieces[bisect_left(self.knots, x)].at(x) for x in points]
        return min(values), max(values)


class Bend(NamedTuple):
    """A line of the weighted sum `argument`."""

    argument: Terms
    line: Line


class Sum(NamedTuple):
    constant: float
    terms: Terms
    bends: list[Bend]


def _ratio(terms: Terms, argument: Terms) -> float | None:
    """How many times `terms` hold the whole of `argument`, if they do."""
    ratios = [terms.get(term, 0.0) / weight for term, weight in argument.items()]
    is_even = all(math.isclose(ratio, ratios[0], rel_tol=_ROUNDING) for ratio in ratios)
    return ratios[0] if is_even and ratios[0] else None


def _scaled(bend: Bend, argument: Terms) -> Line | None:
    """The bend's line as one of `argument`, if the two arguments are in proportion."""
    if not bend.argument:
        return bend.line
    ratio = _ratio(bend.argument, argument) if len(argument) == len(bend.argument) else None
    if ratio is None:
        return None
    order = 1 if ratio > 0 else -1
    knots = tuple(knot / ratio for knot in bend.line.knots[::order])
    pieces = tuple(Piece(slope * ratio, level) for slope, level in bend.line.pieces[::order])
    return Line(knots, pieces, bend.line.cancels)


class Lines:
    """`collect` gives an expression as a weighted sum of nonlinear terms, and a constant."""

    def __init__(self, collect: Callable[[Expression], tuple[Terms, float]]) -> None:
        self._collect = collect
        self._known: dict[int, tuple[Expression, Bend | None]] = {}

    def __call__(self, expression: Expression) -> Sum:
        """The sum with the floors, caps and multiples of each quantity joined in one bend."""
        collected, constant = self._collect(expression)
        terms: Terms = {}
        groups: dict[frozenset[Expression], Bend] = {}
        for term, weight in collected.items():
            if bend := self._bend(term):
                key = frozenset(bend.argument)
                group = groups.setdefault(key, Bend(bend.argument, Line.straight(0)))
                if line := _scaled(bend, group.argument):
                    groups[key] = Bend(group.argument, group.line.plus(line.times(weight)))
                    continue
            terms[term] = weight
        bends = []
        for argument, line in groups.values():
            if ratio := _ratio(terms, argument):
                bends.append(Bend(argument, line.plus(Line.straight(ratio))))
                for term in argument:
                    del terms[term]
            else:
                bends.append(Bend(argument, line))
        return Sum(constant, terms, bends)

    def _whole(self, expression: Expression) -> Bend:
        """The expression as one bend. A constant has an empty argument."""
        constant, terms, bends = self(expression)
        if len(bends) == 1 and not terms:
            return Bend(bends[0].argument, bends[0].line.plus(Line.straight(0, constant)))
        terms, constant = self._collect(expression)
        lead = next(iter(terms.values()), 0.0)
        return Bend({term: w / lead for term, w in terms.items()}, Line.straight(lead, constant))

    def _bend(self, term: Expression) -> Bend | None:
        """A `min` or `max` of two lines of one quantity."""
        if not isinstance(term, Apply) or term.operation not in ("min", "max"):
            return None
        if id(term) not in self._known:
            operands = [self._whole(operand) for operand in term.operands]
            argument = operands[0].argument or operands[1].argument
            a, b = (_scaled(operand, argument) for operand in operands)
            side = 1 if term.operation == "max" else -1
            bend = Bend(argument, a.extreme(b, side)) if a and b and argument else None
            self._known[id(term)] = term, bend
        return self._known[id(term)][1]
