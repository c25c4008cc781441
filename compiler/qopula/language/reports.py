"""Checks what a report asks for."""

from __future__ import annotations

from typing import Literal, cast

from qopula.language.arguments import as_call, bind
from qopula.language.diagnostics import already_reported, mistake
from qopula.language.scope import Scope, Term
from qopula.language.syntax import Call, Comparison, Node
from qopula.model.expression import format_expression, variables
from qopula.model.model import Allocation, Diversification, Mean, Measure, Probability, TVaR, VaR
from qopula.model.spelling import choices, listing, shorten

MEASURES = {
    "var": "level",
    "tvar": "level",
    "prob": "event",
    "mean": "expression",
    "allocation": "level",
    "diversification": "measure",
}
_SYNONYMS = {
    **dict.fromkeys(("es", "cte", "cvar", "expected_shortfall"), "tvar"),
    **dict.fromkeys(("quantile", "percentile", "value_at_risk"), "var"),
    **dict.fromkeys(("p", "probability"), "prob"),
    **dict.fromkeys(("e", "average", "expectation"), "mean"),
}


def check_measure(node: Node, scope: Scope) -> Measure:
    call = as_call(node, "a single measure", "var(99.5%)")
    kind = call.function.word
    if kind not in MEASURES:
        message = f"there is no measure `{shorten(call.function.name)}`"
        raise mistake(call.function.span, message, choices(_SYNONYMS.get(kind, kind), MEASURES))
    parameter = MEASURES[kind]
    if parameter == "level" and len(call.arguments) == 2:
        first = call.arguments[0]
        if first.name is None and first.span.text.isidentifier():
            help = f"write `{kind}(99.5%)`, and choose the loss with `total = ...`"
            raise mistake(first.span, f"`{kind}` measures the total, and takes only a level", help)
    with scope.findings.together():
        argument = bind(call, scope.findings, [parameter], required=[parameter])[parameter]

    if kind == "mean":
        return Mean(scope.term(argument).expression)
    if kind == "prob":
        return _probability(argument, scope)
    if kind == "diversification":
        if isinstance(argument, Call) and argument.function.word != kind:
            measure = check_measure(argument, scope)
            if isinstance(measure, VaR | TVaR):
                _require_separable(call, scope)
                return Diversification(measure)
        help = "write, for example, `diversification(var(99.5%))`"
        raise mistake(argument.span, "`diversification` needs a `var` or a `tvar`", help)
    level = scope.fraction(argument, "a level", "99.5%")
    if kind == "allocation":
        _require_separable(call, scope)
        return Allocation(level)
    return VaR(level) if kind == "var" else TVaR(level)


def _probability(node: Node, scope: Scope) -> Probability:
    if not isinstance(node, Comparison):
        help = "write, for example, `prob(total > 400)`"
        raise mistake(node.span, "`prob` needs a comparison", help)
    left, right = scope.terms([node.left, node.right])
    operator = cast(Literal[">", ">=", "<", "<="], node.operator)
    return Probability(left.expression, operator, right.expression)


def _require_separable(call: Call, scope: Scope) -> None:
    if not isinstance(scope.total, Term):
        raise already_reported()
    kind = call.function.word
    mixed = scope.total.mixed_term
    if mixed:
        names = listing(sorted(variables(mixed)), most=4)
        raise mistake(
            call.span,
            f"`{kind}` needs each risk's own part of the total, but "
            f"`{shorten(format_expression(mixed))}` mixes {names}",
            "write the total as a sum whose terms each name one risk",
        )
