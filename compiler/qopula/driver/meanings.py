"""What a report's numbers are, as plain data, so that no view has to parse a measure's text."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from qopula.model import model as ir
from qopula.model.expression import (
    Apply,
    Expression,
    Number,
    Variable,
    evaluate,
    format_expression,
    variables,
)

_KINDS = {
    ir.VaR: "var",
    ir.TVaR: "tvar",
    ir.Curve: "curve",
    ir.Probability: "prob",
    ir.Mean: "mean",
    ir.StandardDeviation: "sd",
    ir.Allocation: "allocation",
    ir.Diversification: "diversification",
    ir.Formula: "formula",
}


def meaning(measure: ir.Measure, model: ir.Model) -> dict[str, Any]:
    """`of` is the loss that is measured, and that any VaR search is of.

    `threshold` is given for the chance that `of` exceeds a number. `unit` is given for an amount.
    """
    loss, levels, threshold = _subject(measure, model.total)
    return {
        "kind": _KINDS[type(measure)],
        "of": loss and ("total" if loss == model.total else format_expression(loss)),
        "levels": list(levels),
        "threshold": threshold,
        "unit": model.settings.unit if _measure_degree(measure, model.total) == 1 else None,
    }


def _subject(
    measure: ir.Measure, total: Expression
) -> tuple[Expression | None, tuple[float, ...], float | None]:
    match measure:
        case ir.VaR(level, loss) | ir.TVaR(level, loss):
            return loss or total, (level,), None
        case ir.Curve(levels, loss):
            return loss or total, levels, None
        case ir.Allocation(level):
            return total, (level,), None
        case ir.Mean(loss) | ir.StandardDeviation(loss):
            return loss, (), None
        case ir.Diversification(inner):
            return _subject(inner, total)
        case ir.Formula(_, measures) if measures:
            return _subject(measures[0], total)[0], (), None
        case ir.Probability(loss, ">", bound) | ir.Probability(bound, "<", loss) if (
            not variables(bound) and _degree(loss, total, lambda _: 1) != 0
        ):
            return loss, (), float(evaluate(bound, {}))
    return None, (), None


def _measure_degree(measure: ir.Measure, total: Expression) -> float | None:
    """1 for an amount of money, and 0 for a chance or a ratio."""
    if isinstance(measure, ir.Formula):
        inner = [_measure_degree(part, total) for part in measure.measures]
        return _degree(measure.expression, None, lambda name: inner[int(name)])
    loss = _subject(measure, total)[0]
    if loss is None or isinstance(measure, ir.Probability):
        return 0
    return _degree(loss, total, lambda _: 1)


def _degree(
    node: Expression, total: Expression | None, of_variable: Callable[[str], float | None]
) -> float | None:
    """The power of the unit that an expression is in: nan if it mixes them, None for a constant.

    The total is an amount, whatever it is made of.
    """
    if node == total:
        return 1
    if not isinstance(node, Apply):
        return of_variable(node.name) if isinstance(node, Variable) else None
    degrees = [_degree(operand, total, of_variable) for operand in node.operands]
    known = {degree for degree in degrees if degree is not None}
    if not known:
        return None
    left, right = degrees[0] or 0, degrees[-1] or 0
    match node.operation, node.operands[-1]:
        case "+" | "-" | "min" | "max", _:
            return known.pop() if len(known) == 1 else math.nan
        case "*", _:
            return left + right
        case "/", _:
            return left - right
        case "^", Number(power):
            return left * power
        case "sqrt", _:
            return left / 2
        case ">" | ">=", _:
            return 0
    return math.nan
