"""Interval arithmetic on expressions, with like terms of a sum collected first."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import numpy as np

from qopula.model.expression import OPERATIONS, Apply, Expression, Number, Variable
from qopula.model.lines import Lines, Terms

Interval = tuple[float, float]

_ANY = -math.inf, math.inf


def _product(a: float, b: float) -> float:
    return a * b if a and b else 0.0


def _times(a: Interval, b: Interval) -> Interval:
    corners = [_product(x, y) for x in a for y in b]
    return min(corners), max(corners)


def _sum(*ranges: Interval) -> Interval:
    low, high = (sum(ends[side] for ends in ranges) for side in (0, 1))
    return -math.inf if math.isnan(low) else low, math.inf if math.isnan(high) else high


def _image(operation: str, ends: Interval, *rest: float) -> Interval:
    """The image under an operation that is monotone on the interval."""
    with np.errstate(all="ignore"):
        low, high = np.sort(OPERATIONS[operation](np.array(ends), *rest))
    return float(low), float(high)


def _reciprocal(a: Interval) -> Interval:
    low, high = a
    if low < 0 < high or low == high == 0:
        return _ANY
    return 1 / high if high else -math.inf, 1 / low if low else math.inf


def _non_negative(a: Interval) -> Interval:
    return max(0.0, a[0]), max(0.0, a[1])


def _power(base: Interval, exponent: Interval) -> Interval:
    if exponent[0] != exponent[1]:
        if base[0] < 0:
            return _ANY
        return _image("exp", _times(exponent, _image("log", base)))
    power = exponent[0]
    if power < 0:
        return _reciprocal(_power(base, (-power, -power)))
    if power % 2 == 0:
        base = max(base[0], -base[1], 0.0), max(-base[0], base[1])
    return _image("^", _non_negative(base) if power % 1 else base, power)


class Intervals:
    """The ranges of expressions over given ranges of their variables."""

    def __init__(self, supports: Mapping[str, Interval]) -> None:
        self._supports = supports
        self._known: dict[int, tuple[Expression, Interval]] = {}
        self._shares: dict[tuple[Expression, Expression], float] = {}
        self.lines = Lines(self.terms)

    def __call__(self, expression: Expression) -> Interval:
        if id(expression) not in self._known:
            low, high = _sum(*self._ranges(*self.terms(expression)))
            # Layers of one quantity move together, so their sum may have a narrower range.
            constant, terms, bends = self.lines(expression)
            if bends:
                images = (line.image(*_sum(*self._ranges(inner, 0))) for inner, line in bends)
                joined = _sum(*self._ranges(terms, constant), *images)
                low, high = sorted(min(max(end, low), high) for end in joined)
            self._known[id(expression)] = expression, (low, high)
        return self._known[id(expression)][1]

    def _ranges(self, terms: Terms, constant: float) -> Iterator[Interval]:
        yield constant, constant
        for term, weight in terms.items():
            yield _times((weight, weight), self._nonlinear(term))

    def constant(self, expression: Expression) -> float | None:
        low, high = self(expression)
        return low if low == high else None

    def is_bounded(self, expression: Expression) -> bool:
        return all(map(math.isfinite, self(expression)))

    def terms(self, expression: Expression, *, up_to_bounded: bool = False) -> tuple[Terms, float]:
        """The expression as a weighted sum of nonlinear terms, plus a constant.

        With `up_to_bounded`, a floor or cap that moves its operand by a bounded amount is ignored.
        """
        terms: Terms = {}
        constant = 0.0
        for node, weight in self.summands(expression, up_to_bounded):
            if isinstance(node, Number):
                constant += weight * node.value
            else:
                before = terms.get(node, 0.0)
                cancels = abs(before + weight) <= 1e-12 * abs(weight)
                terms[node] = 0.0 if cancels else before + weight
        return {term: weight for term, weight in terms.items() if weight}, constant

    def summands(
        self, expression: Expression, up_to_bounded: bool = False
    ) -> Iterator[tuple[Expression, float]]:
        """The numbers and nonlinear terms from left to right, with their weights, uncollected."""
        waiting = [(expression, 1.0)]
        while waiting:
            node, weight = waiting.pop()
            if isinstance(node, Apply) and (parts := self._parts(node, up_to_bounded)):
                waiting += [(part, weight * factor) for part, factor in reversed(parts)]
            else:
                yield node, weight

    def _parts(self, node: Apply, up_to_bounded: bool) -> list[tuple[Expression, float]]:
        operation, first, last = node.operation, node.operands[0], node.operands[-1]
        if operation in ("+", "-"):
            return [(first, 1.0), (last, 1.0 if operation == "+" else -1.0)]
        if operation == "/" and (divisor := self.constant(last)):
            return [(first, 1 / divisor)]
        for one, other in (first, last), (last, first):
            if operation == "*" and (factor := self.constant(other)) is not None:
                return [(one, factor)]
            if up_to_bounded and operation in ("min", "max") and self.is_bounded(other):
                moved = self(one)[operation == "min"]
                if math.isfinite(moved):
                    return [(one, 1.0)]
        return []

    def _nonlinear(self, node: Expression) -> Interval:
        if isinstance(node, Variable):
            return self._supports[node.name]
        assert isinstance(node, Apply)
        first, last = node.operands[0], node.operands[-1]
        a, b = self(first), self(last)
        match node.operation:
            case "min":
                return min(a[0], b[0]), min(a[1], b[1])
            case "max":
                return max(a[0], b[0]), max(a[1], b[1])
            case "*":
                return _power(a, (2, 2)) if first == last else _times(a, b)
            case "/":
                low, high = _times(a, _reciprocal(b))
                if b[0] < 0:
                    return low, high
                if low < 0:
                    low = max(low, -self._share(Apply("-", (Number(0.0), first)), last))
                return low, min(high, self._share(first, last))
            case "^":
                return _power(a, b)
            case "exp" | "normcdf":
                return _image(node.operation, a)
            case "norminv":
                return _image("norminv", (min(max(a[0], 0.0), 1.0), min(max(a[1], 0.0), 1.0)))
            case ">" | ">=":
                return 0.0, 1.0
            case _:
                return _image(node.operation, _non_negative(a))

    def _share(self, part: Expression, whole: Expression) -> float:
        """A factor c >= 0 such that part <= c * whole, for a whole that is never negative."""
        if (part, whole) not in self._shares:
            found = filter(math.isfinite, self._share_bounds(part, whole))
            self._shares[part, whole] = next(found, math.inf)
        return self._shares[part, whole]

    def _share_bounds(self, part: Expression, whole: Expression) -> Iterator[float]:
        """Compares the two as they stand, and then takes either apart. The sharpest come first."""
        most, least = self(part)[1], self(whole)[0]
        if most <= 0:
            yield 0.0
        top, bottom = self._with_constant(part), self._with_constant(whole)
        factor = max((top[term] / bottom[term] for term in top if term in bottom), default=1.0)
        if factor > 0 and self(Apply("-", (part, Apply("*", (Number(factor), whole)))))[1] <= 0:
            yield factor
        if least > 0:
            yield most / least
        match part:
            case Apply("min", operands):
                yield from (self._share(operand, whole) for operand in operands)
            case Apply("max", operands):
                yield max(self._share(operand, whole) for operand in operands)
            case Apply("*", (a, b)) if min(self(a)[0], self(b)[0]) >= 0:
                yield _product(self(a)[1], self._share(b, whole))
                yield _product(self(b)[1], self._share(a, whole))
            case Apply() if part not in top and all(self(term)[0] >= 0 for term in top):
                yield sum(w * self._share(term, whole) for term, w in top.items() if w > 0)
        match whole:
            case Apply("min", operands):
                yield max(self._share(part, operand) for operand in operands)
            case Apply("max", operands):
                yield from (self._share(part, each) for each in operands if self(each)[0] >= 0)
            case Apply() if whole not in bottom and all(
                w > 0 and self(term)[0] >= 0 for term, w in bottom.items()
            ):
                yield from (self._share(part, term) / w for term, w in bottom.items())

    def _with_constant(self, expression: Expression) -> Terms:
        terms, constant = self.terms(expression)
        return terms | {Number(1.0): constant} if constant else terms
