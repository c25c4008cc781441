"""Checks what a report asks for."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Literal, cast

from qopula.language.arguments import bind
from qopula.language.diagnostics import already_reported, mistake
from qopula.language.scope import Scope, Term, joined
from qopula.language.syntax import Call, Comparison, Items, Junction, Node, Numbers
from qopula.language.syntax import Literal as Constant
from qopula.model import limits
from qopula.model.expression import Apply, Expression, Number, format_expression, variables
from qopula.model.model import (
    Allocation,
    Curve,
    Diversification,
    Mean,
    Measure,
    Probability,
    StandardDeviation,
    TVaR,
    VaR,
)
from qopula.model.spelling import choices, listing, shorten

Nodes = Mapping[str, Node]

_SYNONYMS = {
    **dict.fromkeys(("es", "cte", "cvar", "expected_shortfall"), "tvar"),
    **dict.fromkeys(("quantile", "percentile", "value_at_risk"), "var"),
    **dict.fromkeys(("p", "probability"), "prob"),
    **dict.fromkeys(("e", "average", "expectation"), "mean"),
    **dict.fromkeys(("std", "stdev", "stddev", "variance"), "sd"),
    **dict.fromkeys(("aep", "oep", "ep", "quantiles"), "curve"),
}


def check_measure(call: Call, scope: Scope) -> Measure:
    """One measure, without arithmetic around it."""
    kind = call.function.word
    if kind not in MEASURES:
        message = f"there is no measure `{shorten(call.function.name)}`"
        raise mistake(call.function.span, message, choices(_SYNONYMS.get(kind, kind), MEASURES))
    parameters, check = MEASURES[kind]
    with scope.findings.together():
        nodes = bind(call, scope.findings, parameters, required=parameters[:1])
    return check(call, nodes, scope)


def _var(call: Call, nodes: Nodes, scope: Scope) -> Measure:
    return VaR(_level(call, nodes["level"], scope), _of(nodes, scope))


def _tvar(call: Call, nodes: Nodes, scope: Scope) -> Measure:
    return TVaR(_level(call, nodes["level"], scope), _of(nodes, scope))


def _curve(call: Call, nodes: Nodes, scope: Scope) -> Measure:
    node = scope.resolve(nodes["levels"])
    items: Sequence[Node] = node.items if isinstance(node, Items) else ()
    count = len(node.values) if isinstance(node, Numbers) else len(items)
    if not count:
        help = "write, for example, `curve([90%, 99%, 99.5%])`"
        raise mistake(node.span, "`curve` needs a list of levels", help)
    if count > limits.CURVE_LEVELS:
        message = f"this curve has {count:,} levels; the limit is {limits.CURVE_LEVELS}"
        raise mistake(node.span, message, "keep the levels that you report")
    if isinstance(node, Numbers):
        items = [Constant(node.span, value) for value in node.values.tolist()]
    levels = {scope.fraction(item, "a level", "99.5%") for item in items}
    return Curve(tuple(sorted(levels)), _of(nodes, scope))


def _level(call: Call, node: Node, scope: Scope) -> float:
    kind = call.function.word
    if isinstance(scope.resolve(node), Items | Numbers):
        help = "write a report for each level, or use `curve([...])` for the VaR at several"
        raise mistake(node.span, f"`{kind}` takes one level, but this is a list", help)
    if variables(scope.term(node).expression):
        loss = "" if kind == "allocation" else f", of = {shorten(node.span.text)}"
        message = f"`{kind}` takes a level first, but this is a loss"
        raise mistake(node.span, message, f"write, for example, `{kind}(99.5%{loss})`")
    return scope.fraction(node, "a level", "99.5%")


def _of(nodes: Nodes, scope: Scope) -> Expression | None:
    """The loss that a measure is taken of. None stands for the total."""
    if "of" not in nodes:
        return None
    loss = _loss(nodes["of"], "`of`", scope)
    return None if isinstance(scope.total, Term) and loss == scope.total.expression else loss


def _loss(node: Node, what: str, scope: Scope) -> Expression:
    expression = scope.term(node).expression
    if not variables(expression):
        help = "write it in terms of the risks, or as `total`"
        raise mistake(node.span, f"{what} needs a loss, but this names no risk", help)
    return expression


def _mean(call: Call, nodes: Nodes, scope: Scope) -> Measure:
    return Mean(scope.term(nodes["expression"]).expression)


def _sd(call: Call, nodes: Nodes, scope: Scope) -> Measure:
    return StandardDeviation(_loss(nodes["expression"], "`sd`", scope))


def _probability(call: Call, nodes: Nodes, scope: Scope) -> Measure:
    node = nodes["event"]
    if isinstance(node, Junction):
        return Probability(_event(node, scope).expression, ">", Number(0.5))
    if not isinstance(node, Comparison):
        help = "write, for example, `prob(total > 400)`"
        raise mistake(node.span, "`prob` needs a comparison", help)
    left, right = scope.terms([node.left, node.right])
    operator = cast(Literal[">", ">=", "<", "<="], node.operator)
    return Probability(left.expression, operator, right.expression)


def _event(node: Node, scope: Scope) -> Term:
    """The term that is 1 where the event holds, and 0 elsewhere."""
    if isinstance(node, Comparison):
        sides = scope.terms([node.left, node.right])
        mirrored = node.operator.startswith("<")
        operands = tuple(side.expression for side in (reversed(sides) if mirrored else sides))
        event = Apply(node.operator.replace("<", ">"), operands, mirrored)
        return Term(event, sum(s.size for s in sides) + 1, max(s.depth for s in sides) + 1)
    if not isinstance(node, Junction):
        help = "compare on each side, as in `prob(Motor > 150 and Fire > 150)`"
        raise mistake(node.span, "`and` and `or` join comparisons, but this is not one", help)
    events = []
    with scope.findings.together():
        for part in node.parts:
            with scope.findings.attempt():
                events.append(_event(part, scope))
    return joined(node.span, "min" if node.word == "and" else "max", events)


def _allocation(call: Call, nodes: Nodes, scope: Scope) -> Measure:
    level = _level(call, nodes["level"], scope)
    _require_separable(call, None, scope)
    return Allocation(level)


def _diversification(call: Call, nodes: Nodes, scope: Scope) -> Measure:
    inner = nodes["measure"]
    if isinstance(inner, Call) and inner.function.word != call.function.word:
        measure = check_measure(inner, scope)
        if isinstance(measure, VaR | TVaR):
            _require_separable(call, measure.of, scope)
            return Diversification(measure)
    help = "write, for example, `diversification(var(99.5%))`"
    raise mistake(inner.span, "`diversification` needs a `var` or a `tvar`", help)


def _require_separable(call: Call, of: Expression | None, scope: Scope) -> None:
    loss, what = (scope.total, "the total") if of is None else (Term(of), "the loss")
    if not isinstance(loss, Term):
        raise already_reported()
    if mixed := loss.mixed_term:
        names = listing(sorted(variables(mixed)), most=4)
        raise mistake(
            call.span,
            f"`{call.function.word}` needs each risk's own part of {what}, but "
            f"`{shorten(format_expression(mixed))}` mixes {names}",
            f"write {what} as a sum whose terms each name one risk",
        )


MEASURES: Mapping[str, tuple[tuple[str, ...], Callable[[Call, Nodes, Scope], Measure]]] = {
    "var": (("level", "of"), _var),
    "tvar": (("level", "of"), _tvar),
    "curve": (("levels", "of"), _curve),
    "prob": (("event",), _probability),
    "mean": (("expression",), _mean),
    "sd": (("expression",), _sd),
    "allocation": (("level",), _allocation),
    "diversification": (("measure",), _diversification),
}
"""Each measure's arguments, of which the first is required, and the function that checks them."""
