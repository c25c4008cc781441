"""The table of measures: from each kind of report to its estimands."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from qopula.model import model as ir
from qopula.model.expression import Apply, Expression, Number, Variable, evaluate, variables
from qopula.model.finiteness import infinite_tails
from qopula.plan.estimands.allocation import Shares
from qopula.plan.estimands.base import Estimand, Statistic
from qopula.plan.estimands.chance import Chance
from qopula.plan.estimands.composition import Allocated, Arithmetic, Composition, Each
from qopula.plan.estimands.mean import Mean
from qopula.plan.estimands.quantile import Quantile
from qopula.plan.estimands.tail_mean import TailMean
from qopula.plan.payoffs import Event
from qopula.plan.posing import by_risk, fix_constants, pose, substitute, sum_of
from qopula.plan.quantity import Quantity
from qopula_runtime.errors import InputError

_INFINITE = "a tail is so heavy that this mean is not finite"
_UNDECIDED = (
    "this mean may be infinite, and no grid could show that. Cap the expression with `min` "
    "and `max`"
)
_WHOLE_SHARE = 0.6
"""Of a diversification benefit's error, the part that goes to the total's own measure."""
_SQUARE_SHARE = 0.9
"""Of an sd's error, the part for the mean square. The mean enters only at second order."""


class _Infinite(Exception):
    pass


class Composer:
    """Turns a model's reports into compositions. Reports of one expression share its quantity."""

    def __init__(self, model: ir.Model) -> None:
        self.model = model
        self._quantities: dict[tuple[Expression, bool], Quantity] = {}
        self.label = ""

    def compose(self, report: ir.Report) -> Composition:
        self.label = report.name
        try:
            return self.measure(report.measure)
        except _Infinite:
            return Each(doubts=(_INFINITE,))

    def measure(self, measure: ir.Measure) -> Composition:
        return _MEASURES[type(measure)](self, measure)

    def estimand(
        self, expression: Expression | None, statistic: Statistic, mean_only: bool = False
    ) -> Estimand:
        key = self.model.total if expression is None else expression, mean_only
        if key not in self._quantities:
            taken = {quantity.label for quantity in self._quantities.values()}
            label = self.label if self.label not in taken else f"{self.label}/{len(taken)}"
            self._quantities[key] = pose(label, self.model, *key)
        return Estimand(self._quantities[key], statistic)

    def doubts(self, expression: Expression | None, both_tails: bool) -> tuple[str, ...]:
        """Of an expectation over one tail or both. Raises where it is infinite."""
        model = self.model
        tails = infinite_tails(
            model.total if expression is None else expression, model.risks, model.copula
        )
        verdicts = set(tails) if both_tails else {tails.upper}
        if "infinite" in verdicts:
            raise _Infinite
        return (_UNDECIDED,) if "unknown" in verdicts else ()

    def own_parts(self, expression: Expression | None) -> tuple[float, dict[str, Expression]]:
        """A sum's constant, and each risk's part of it."""
        constant, own, mixed = by_risk(self.model.total if expression is None else expression)
        if mixed:
            raise InputError(
                f"report `{self.label}` needs a total that is a sum of parts of one risk each"
            )
        return constant, {name: fix_constants(part, self.model) for name, part in own.items()}


def _var(composer: Composer, measure: ir.VaR) -> Composition:
    return Each([composer.estimand(measure.of, Quantile(measure.level))])


def _tvar(composer: Composer, measure: ir.TVaR) -> Composition:
    doubts = composer.doubts(measure.of, both_tails=False)
    return Each([composer.estimand(measure.of, TailMean(measure.level))], doubts)


def _curve(composer: Composer, measure: ir.Curve) -> Composition:
    estimands = [composer.estimand(measure.of, Quantile(level)) for level in measure.levels]
    return Each(estimands, keys=[f"{level:.12g}" for level in measure.levels])


def _mean(composer: Composer, measure: ir.Mean) -> Composition:
    doubts = composer.doubts(measure.expression, both_tails=True)
    return Each([composer.estimand(measure.expression, Mean(), mean_only=True)], doubts)


def _probability(composer: Composer, event: ir.Probability) -> Composition:
    left, right = (fix_constants(side, composer.model) for side in (event.left, event.right))
    upper, strict = event.comparison.startswith(">"), "=" not in event.comparison
    if variables(right) and not variables(left):
        left, right, upper = right, left, not upper
    threshold = 0.0
    if variables(right):
        left = Apply("-", (left, right))
    else:
        threshold = float(evaluate(right, {}))
    # Y < t is the opposite of Y >= t.
    return Each([composer.estimand(left, Chance(Event(threshold, upper, strict == upper)))])


def _deviation(composer: Composer, measure: ir.StandardDeviation) -> Composition:
    """sqrt(E[(Y - c)^2] - (E[Y] - c)^2), with c the pilot's mean. Any c gives the same value."""
    expression = measure.expression
    doubts = composer.doubts(Apply("^", (expression, Number(2.0))), both_tails=True)
    mean = composer.estimand(expression, Mean(), mean_only=True)
    quantity = mean.quantity
    centre = Number(
        quantity.ends[0] if quantity.is_constant else float(f"{Mean().guess(quantity):.12g}")
    )

    def squared(term: Expression) -> Expression:
        return Apply("^", (Apply("-", (term, centre)), Number(2.0)))

    variance = Apply("-", (Variable("0"), squared(Variable("1"))))
    root = Apply("sqrt", (Apply("max", (variance, Number(0.0))),))
    estimands = [composer.estimand(squared(expression), Mean(), mean_only=True), mean]
    return Arithmetic(root, estimands, (_SQUARE_SHARE, 1 - _SQUARE_SHARE), doubts)


def _allocation(composer: Composer, measure: ir.Allocation) -> Composition:
    doubts = composer.doubts(None, both_tails=False)
    constant, own = composer.own_parts(None)
    names = [risk.name for risk in composer.model.risks]
    fixed = {
        name: float(evaluate(own[name], {})) if name in own else 0.0
        for name in names
        if not variables(own.get(name, Number(0.0)))
    }
    if constant:
        fixed["(constant)"] = constant
        names.append("(constant)")
    return Allocated(
        [composer.estimand(None, Shares(measure.level))], doubts, fixed=fixed, order=names
    )


def _diversification(composer: Composer, measure: ir.Diversification) -> Composition:
    inner = measure.measure
    whole = composer.measure(inner)
    constant, own = composer.own_parts(inner.of)
    varying = {name: part for name, part in own.items() if variables(part)}
    constant += sum(float(evaluate(own[name], {})) for name in own if name not in varying)
    alone = [composer.measure(replace(inner, of=part)) for part in varying.values()]
    total = sum_of([Number(constant), *(Variable(str(k + 1)) for k in range(len(alone)))])
    return Arithmetic(
        Apply("-", (total, Variable("0"))),
        [part.estimands[0] for part in (whole, *alone)],
        [_WHOLE_SHARE, *[(1 - _WHOLE_SHARE) / max(len(alone), 1)] * len(alone)],
        tuple(doubt for part in (whole, *alone) for doubt in part.doubts),
        {name: k + 1 for k, name in enumerate(varying)},
        anchor=0,
    )


def _formula(composer: Composer, measure: ir.Formula) -> Composition:
    """Each measure is written out in its own estimands, and gets an equal share of the error."""
    estimands: list[Estimand] = []
    shares: list[float] = []
    written: dict[str, Expression] = {}
    doubts: list[str] = []
    for number, inner in enumerate(map(composer.measure, measure.measures)):
        own: Sequence[float] = [1.0]
        expression: Expression = Variable("0")
        if isinstance(inner, Arithmetic):
            own, expression = inner.shares, inner.expression
        moved = {str(k): Variable(str(k + len(estimands))) for k in range(len(inner.estimands))}
        written[str(number)] = substitute(expression, moved)
        estimands += inner.estimands
        shares += [share / len(measure.measures) for share in own]
        doubts += inner.doubts
    return Arithmetic(substitute(measure.expression, written), estimands, shares, tuple(doubts))


_MEASURES: Mapping[type, Callable[[Composer, Any], Composition]] = {
    ir.VaR: _var,
    ir.TVaR: _tvar,
    ir.Curve: _curve,
    ir.Mean: _mean,
    ir.Probability: _probability,
    ir.StandardDeviation: _deviation,
    ir.Allocation: _allocation,
    ir.Diversification: _diversification,
    ir.Formula: _formula,
}
