"""Whether an expression of the risks has a finite mean, decided without sampling."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import product
from typing import Literal, NamedTuple

from qopula.model.copulas.base import Copula
from qopula.model.copulas.elliptical import Gaussian
from qopula.model.expression import Apply, Expression, Number, Variable
from qopula.model.intervals import Interval, Intervals
from qopula.model.model import Risk
from qopula.model.orders import (
    ALL,
    UNKNOWN,
    Order,
    corner_correlation,
    exactly,
    exponential_order,
    heaviest,
    holder,
    joint_index,
    pole_order,
    power_order,
    product_index,
    sharpest,
)
from qopula.model.piecewise import in_layers, simplified

Verdict = Literal["finite", "infinite", "unknown"]

_SIDES = (1, -1)


class Tails(NamedTuple):
    """Whether E[max(Y, 0)] and E[max(-Y, 0)] are finite."""

    upper: Verdict
    lower: Verdict


def bounds(expression: Expression, risks: Sequence[Risk]) -> tuple[float, float]:
    """An interval that holds the expression wherever it is defined."""
    return Intervals({risk.name: risk.marginal.support for risk in risks})(expression)


def infinite_tails(expression: Expression, risks: Sequence[Risk], copula: Copula) -> Tails:
    lower, upper = tail_orders(expression, risks, copula)
    return Tails(_verdict(upper), _verdict(lower))


def tail_orders(
    expression: Expression, risks: Sequence[Risk], copula: Copula
) -> tuple[Order, Order]:
    """Which moments of the lower and of the upper tail are finite."""
    power = _Analysis(risks, copula).growth(simplified(expression)).power
    return power[-1], power[1]


def _verdict(order: Order) -> Verdict:
    if order.finite > 1 + 1e-9:
        return "finite"
    return "infinite" if order.infinite <= 1 + 1e-9 else "unknown"


def _both(order: Order) -> dict[int, Order]:
    return dict.fromkeys(_SIDES, order)


@dataclass(frozen=True)
class _Growth:
    """What is known of a quantity Y.

    By side, `power` is the order of max(side * Y, 0) and `rate` that of exp(side * Y). `pole` is
    the order of 1 / |Y|. `direction` is 1 or -1 where Y rises or falls with its only risk.
    """

    ends: Interval
    risks: frozenset[int]
    power: Mapping[int, Order]
    rate: Mapping[int, Order]
    pole: Order = UNKNOWN
    direction: int = 0

    def reach(self, side: int) -> float:
        """The largest value of side * Y."""
        return side * self.ends[side > 0]

    def scaled(self, factor: float) -> _Growth:
        sign = 1 if factor > 0 else -1
        return _Growth(
            (-abs(factor) * self.reach(-sign), abs(factor) * self.reach(sign)),
            self.risks,
            {side: self.power[sign * side] for side in _SIDES},
            {side: self.rate[sign * side].times(1 / abs(factor)) for side in _SIDES},
            self.pole,
            sign * self.direction,
        )


def _risks(parts: Iterable[_Growth]) -> frozenset[int]:
    return frozenset().union(*(part.risks for part in parts))


def _direction(*parts: _Growth) -> int:
    directions = {part.direction for part in parts if part.risks}
    return directions.pop() if len(directions) == 1 == len(_risks(parts)) else 0


class _Analysis:
    def __init__(self, risks: Sequence[Risk], copula: Copula) -> None:
        self._marginals = [risk.marginal for risk in risks]
        self._positions = {risk.name: position for position, risk in enumerate(risks)}
        self._copula = copula
        self._intervals = Intervals({risk.name: risk.marginal.support for risk in risks})
        self._known: dict[int, tuple[Expression, _Growth]] = {}

    def growth(self, expression: Expression) -> _Growth:
        if id(expression) not in self._known:
            ends = self._intervals(expression)
            found = replace(self._unrefined(expression), ends=ends)
            power, rate = dict(found.power), dict(found.rate)
            for side in _SIDES:
                if found.reach(side) < math.inf:
                    power[side] = rate[side] = ALL
                elif power[side].infinite < math.inf:
                    rate[side] = exactly(0)
            pole = found.pole if ends[0] <= 0 <= ends[1] else ALL
            found = replace(found, power=power, rate=rate, pole=pole)
            self._known[id(expression)] = expression, found
        return self._known[id(expression)][1]

    def _unrefined(self, node: Expression) -> _Growth:
        """The growth of a node, before its range is taken into account."""
        if not any(term is node for term in self._intervals.terms(node)[0]):
            return self._sum(node)
        if isinstance(node, Variable):
            position = self._positions[node.name]
            marginal = self._marginals[position]
            return _Growth(
                marginal.support,
                frozenset([position]),
                {side: power_order(marginal, side) for side in _SIDES},
                {side: exponential_order(marginal, side) for side in _SIDES},
                direction=1,
            )
        assert isinstance(node, Apply)
        first, last = node.operands[0], node.operands[-1]
        match node.operation:
            case "min" | "max":
                return self._extreme(self.growth(first), self.growth(last), node.operation)
            case "*" if first == last:
                return self._power(first, 2.0)
            case "*":
                return self._best_grouping(node, first, last)
            case "/":
                return self._best_grouping(node, first, _raised(last, -1.0))
            case "sqrt":
                return self._power(first, 0.5)
            case "^" if (exponent := self._intervals.constant(last)) is not None:
                return self._power(first, exponent)
            case "^" if self._intervals(first)[0] < 0:
                risks = _risks(map(self.growth, node.operands))
                return _Growth(self._intervals(node), risks, _both(UNKNOWN), _both(UNKNOWN))
            case "^":
                return self.growth(Apply("exp", (Apply("*", (last, Apply("log", (first,)))),)))
            case "exp":
                inner = self.growth(first)
                power = {1: inner.rate[1], -1: ALL}
                return replace(inner, power=power, rate=_both(UNKNOWN), pole=inner.rate[-1])
            case "normcdf":
                return replace(self.growth(first), pole=UNKNOWN)
            case "norminv":
                # It grows more slowly than the logarithm of the distance to 0 or to 1.
                poles = {-1: self._pole(first), 1: self._pole(Apply("-", (Number(1.0), first)))}
                power = {side: ALL if poles[side].finite else UNKNOWN for side in _SIDES}
                return replace(self.growth(first), power=power, rate=power, pole=UNKNOWN)
            case ">" | ">=":
                risks = _risks(map(self.growth, node.operands))
                return _Growth((0.0, 1.0), risks, _both(ALL), _both(ALL))
            case _:
                inner = self.growth(first)
                rate = {1: inner.power[1], -1: self._pole(first)}
                power = {side: ALL if rate[side].finite else UNKNOWN for side in _SIDES}
                return replace(inner, power=power, rate=rate, pole=UNKNOWN)

    def _best_grouping(self, node: Expression, first: Expression, last: Expression) -> _Growth:
        """A product as it is written, with whatever more a share among its factors shows."""
        written = self._product(self.growth(first), self.growth(last))
        if (factors := self._with_a_share(node)) is None:
            return written
        regrouped = self._product(*map(self.growth, factors))
        power = {side: sharpest(written.power[side], regrouped.power[side]) for side in _SIDES}
        return replace(written, power=power)

    def _factors(self, node: Expression) -> tuple[list[Expression], list[Expression]]:
        """A product's multipliers and its divisors. A bounded part of it is kept whole."""
        match node:
            case Apply("*" | "/", (first, last)) if not self._intervals.is_bounded(node):
                (above, below), others = self._factors(first), self._factors(last)
                more_above, more_below = others if node.operation == "*" else others[::-1]
                return above + more_above, below + more_below
        return [node], []

    def _with_a_share(self, node: Expression) -> tuple[Expression, Expression] | None:
        """A product as a bounded ratio of two of its factors, and the rest, if it has such a ratio.

        So `Costs * Ceded / Claim` is a share of the costs, however small the claim can be.
        """
        above, below = self._factors(node)
        for part, whole in product(above, below):
            share = Apply("/", (part, whole))
            if self._intervals.is_bounded(share):
                above.remove(part)
                below.remove(whole)
                return share, _chained("/", _chained("*", Number(1.0), above), below)
        return None

    def _independent(self, a: frozenset[int], b: frozenset[int]) -> bool:
        if a & b:
            return False
        copula = self._copula
        if not (a and b) or copula.is_independent:
            return True
        if isinstance(copula, Gaussian) and math.isinf(copula.df):
            return not copula.matrix[list(a)][:, list(b)].any()
        return False

    @cached_property
    def _has_density(self) -> bool:
        return self._copula.density_form() is not None

    def _sum(self, node: Expression) -> _Growth:
        terms, _ = self._intervals.terms(node, up_to_bounded=True)
        parts = [self.growth(term).scaled(weight) for term, weight in terms.items()]
        written = [self.growth(t).scaled(w) for t, w in self._intervals.terms(node)[0].items()]
        risks = _risks(written)
        apart = self._copula.is_independent and sum(len(p.risks) for p in parts) == len(risks)
        power, rate = {}, {}
        for side in _SIDES:
            rising = [part for part in parts if part.reach(side) == math.inf]
            falling = [part for part in parts if part.reach(-side) == math.inf]
            exposed = (p for p in rising if self._survives(p, falling, side))
            power[side] = Order(
                min((part.power[side].finite for part in rising), default=math.inf),
                min((part.power[side].infinite for part in exposed), default=math.inf),
            )
            rates = heaviest(*(part.rate[side] for part in rising))
            offset = any(other is not part for part in rising for other in falling)
            rate[side] = Order(
                rates.finite if apart else holder(*(part.rate[side].finite for part in rising)),
                math.inf if offset and not apart else rates.infinite,
            )
        direction = _direction(*written)
        return _Growth(self._intervals(node), risks, power, rate, direction=direction)

    def _survives(self, part: _Growth, falling: Sequence[_Growth], side: int) -> bool:
        """Whether an infinite moment of one term of a sum cannot be offset by the others."""
        order = part.power[side].infinite
        if order == math.inf:
            return False
        rivals = [p for p in falling if p is not part and p.power[-side].finite <= order]
        if self._independent(part.risks, _risks(rivals)):
            return True
        # Under a density, tails of the same weight in different risks do not cancel.
        return self._has_density and all(
            rival.power[-side].finite == order
            and rival.direction
            and part.direction
            and rival.risks != part.risks
            for rival in rivals
        )

    def _pole(self, node: Expression) -> Order:
        """The order of 1 / |node|."""
        whole = self.growth(node)
        terms, constant = self._intervals.terms(node)
        if whole.pole != UNKNOWN:
            return whole.pole
        if len(terms) > 1 and min(terms.values()) < 0:
            # A loss net of its layers is the sum of the layers that are kept.
            terms, constant = self._intervals.terms(in_layers(self._intervals.lines(node)))
        if not terms:
            return ALL if constant else exactly(0)
        if len(terms) == 1:
            ((term, weight),) = terms.items()
            if isinstance(term, Variable):
                return pole_order(self._marginals[self._positions[term.name]], -constant / weight)
            if not constant:
                return self._pole_of_term(term)
        if constant or any(weight < 0 or self._intervals(t)[0] < 0 for t, weight in terms.items()):
            return UNKNOWN
        poles = [self._pole(term) for term in terms]
        if self._copula.is_independent and all(isinstance(term, Variable) for term in terms):
            return Order(*map(sum, zip(*poles, strict=True)))
        return Order(max(pole.finite for pole in poles), math.inf)

    def _pole_of_term(self, term: Expression) -> Order:
        """An operation comes near zero only as its operands do, or as its divisor grows."""
        assert isinstance(term, Apply)
        own = self.growth(term).pole
        if own != UNKNOWN or term.operation not in ("min", "max", "*", "/"):
            return own
        a, b = map(self.growth, term.operands)
        first, last = (self._pole(operand).finite for operand in term.operands)
        if term.operation == "/":
            last = heaviest(*b.power.values()).finite
        if term.operation in ("*", "/") and not self._independent(a.risks, b.risks):
            return Order(holder(first, last), math.inf)
        if term.operation == "max" and min(a.ends[0], b.ends[0]) >= 0:
            return Order(max(first, last), math.inf)
        return Order(min(first, last), math.inf)

    def _extreme(self, a: _Growth, b: _Growth, operation: str) -> _Growth:
        """A maximum is as heavy above as its heavier operand, and below needs both to be low."""
        side = 1 if operation == "max" else -1
        power = {side: heaviest(a.power[side], b.power[side])}
        rate = {side: heaviest(a.rate[side], b.rate[side])}
        first, second = a.power[-side], b.power[-side]
        correlation = self._corner(a, -side, b, -side)
        if correlation is None:
            power[-side] = Order(max(first.finite, second.finite), math.inf)
        else:
            pairs = zip(first, second, strict=True)
            power[-side] = Order(*(joint_index(x, y, correlation) for x, y in pairs))
        rate[-side] = Order(max(a.rate[-side].finite, b.rate[-side].finite), math.inf)
        return _Growth(a.ends, a.risks | b.risks, power, rate, direction=_direction(a, b))

    def _corner(self, a: _Growth, a_side: int, b: _Growth, b_side: int) -> float | None:
        """The correlation that describes how a tail of `a` and a tail of `b` come together."""
        if self._independent(a.risks, b.risks):
            return 0.0
        first, second = a.direction * a_side, b.direction * b_side
        if not (first and second):
            return None
        if a.risks == b.risks:
            return first * second
        if self._copula.rows() is not None:
            return None
        return corner_correlation(self._copula.subset([*a.risks, *b.risks]), first, second)

    def _product(self, a: _Growth, b: _Growth) -> _Growth:
        power = {
            side: heaviest(*(self._quadrant(a, sign, b, sign * side) for sign in _SIDES))
            for side in _SIDES
        }
        rate = _both(UNKNOWN)
        for bounded, other in (a, b), (b, a):
            size = max(map(abs, bounded.ends))
            if 0 < size < math.inf:
                rate = _both(Order(heaviest(*other.rate.values()).finite / size, math.inf))
        direction = _direction(a, b) if min(a.ends[0], b.ends[0]) >= 0 else 0
        return _Growth(a.ends, a.risks | b.risks, power, rate, direction=direction)

    def _quadrant(self, a: _Growth, a_side: int, b: _Growth, b_side: int) -> Order:
        """The order of |a b| where a and b have these signs."""
        if a.reach(a_side) <= 0 or b.reach(b_side) <= 0:
            return ALL
        first, second = a.power[a_side], b.power[b_side]
        correlation = self._corner(a, a_side, b, b_side)
        if correlation is not None and correlation >= 0:
            return Order(
                *(product_index(x, y, correlation) for x, y in zip(first, second, strict=True))
            )
        finite = (holder if correlation is None else min)(first.finite, second.finite)
        # A factor that stays away from zero cannot tame the other.
        infinite = min(
            first.infinite if b.reach(-b_side) < 0 else math.inf,
            second.infinite if a.reach(-a_side) < 0 else math.inf,
        )
        return Order(finite, infinite)

    def _power(self, node: Expression, exponent: float) -> _Growth:
        base = self.growth(node)
        if not exponent:
            return replace(base, power=_both(ALL), rate=_both(ALL), pole=ALL, direction=0)
        size, pole = base.power, self._pole(node)
        if exponent < 0:
            size = {side: pole if base.reach(side) > 0 else ALL for side in _SIDES}
            pole = heaviest(*base.power.values())
        if exponent % 2 == 0:
            size = {1: heaviest(*size.values()), -1: ALL}
        power = {side: size[side].times(1 / abs(exponent)) for side in _SIDES}
        rate = base.rate if exponent == 1 else _both(UNKNOWN)
        if 0 < exponent < 1 and base.rate[1].finite:
            rate = _both(ALL)
        direction = base.direction * (1 if exponent > 0 else -1) if base.ends[0] >= 0 else 0
        return _Growth(base.ends, base.risks, power, rate, pole.times(1 / abs(exponent)), direction)


def _raised(base: Expression, exponent: float) -> Expression:
    return Apply("^", (base, Number(exponent)))


def _chained(operation: str, first: Expression, others: Sequence[Expression]) -> Expression:
    return reduce(lambda left, right: Apply(operation, (left, right)), others, first)
