"""One statistic of one quantity, with the quantity split into functions of one risk each."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from qopula.model.arrays import Floats
from qopula.model.copulas.base import Copula
from qopula.model.expression import (
    Apply,
    Expression,
    Number,
    Variable,
    additive_terms,
    evaluate,
    signed_sum,
    variables,
)
from qopula.model.model import Model, Risk
from qopula.plan.law import HUGE
from qopula.plan.statistics import Expectation, Statistic
from qopula_runtime.errors import InputError


@dataclass(frozen=True)
class Term:
    """A function of the question's risk number `risk`. One table holds it whole."""

    name: str
    risk: int
    expression: Expression


@dataclass(frozen=True, eq=False)
class Question:
    """`quantity` names terms. `copula` is None where dependence is absent or cannot matter."""

    label: str
    risks: tuple[Risk, ...]
    copula: Copula | None
    terms: tuple[Term, ...]
    quantity: Expression
    is_sum: bool
    statistic: Statistic
    written: Expression

    def term_values(self, term: Term, losses: Floats) -> Floats:
        values = evaluate(term.expression, {self.risks[term.risk].name: losses})
        return np.clip(np.broadcast_to(values, losses.shape), -HUGE, HUGE)

    def combine(self, terms: Mapping[str, Floats]) -> Floats:
        values = evaluate(self.quantity, terms)
        if np.isnan(values).any():
            raise UndefinedError.in_report(self.label)
        return np.clip(values, -HUGE, HUGE)


class UndefinedError(InputError):
    @classmethod
    def in_report(cls, label: str) -> UndefinedError:
        return cls(
            f"report `{label}`: its expression is undefined for some losses that can occur (0 / 0, "
            "or the root or logarithm of a negative number). Guard it with `max(..., 0.001)`"
        )


def _sum_of(addends: Sequence[Expression]) -> Expression:
    return signed_sum([(1, addend) for addend in addends])


def by_risk(expression: Expression) -> tuple[float, dict[str, Expression], list[Expression]]:
    """A sum's constant, each risk's own part of it, and the addends that mix risks."""
    constant, terms = additive_terms(expression)
    own: dict[str, list[Expression]] = {}
    mixed = []
    for coefficient, term in terms:
        scaled = term if coefficient == 1 else Apply("*", (Number(coefficient), term))
        names = variables(term)
        if len(names) == 1:
            own.setdefault(next(iter(names)), []).append(scaled)
        else:
            mixed.append(scaled)
    return constant, {name: _sum_of(parts) for name, parts in own.items()}, mixed


def fix_constants(expression: Expression, model: Model) -> Expression:
    """The expression with each risk that can take one value only replaced by that value."""
    supports = {risk.name: risk.marginal.support for risk in model.risks}

    def visit(node: Expression) -> Expression:
        if isinstance(node, Variable):
            low, high = supports[node.name]
            return Number(low) if low == high else node
        if isinstance(node, Number):
            return node
        node = Apply(node.operation, tuple(map(visit, node.operands)))
        known = all(isinstance(operand, Number) for operand in node.operands)
        return Number(float(evaluate(node, {}))) if known else node

    return visit(expression)


def pose(
    label: str,
    model: Model,
    expression: Expression,
    statistic: Statistic,
    parts: Mapping[str, Expression] | None = None,
    rest: float = 0.0,
) -> Question:
    """Keeps only the risks that the expression varies with, widest first.

    Where given, `parts` are the terms, and the expression is their sum plus `rest`.
    """
    expression = fix_constants(expression, model)
    used = variables(expression) or {model.risks[0].name}
    chosen = [i for i, risk in enumerate(model.risks) if risk.name in used]
    chosen.sort(key=lambda i: -_width(model.risks[i]))
    risks = tuple(model.risks[i] for i in chosen)
    splitter = _Splitter(risks)
    if parts:
        quantity = _sum_of([*(splitter.term(*part) for part in parts.items()), Number(rest)])
    elif variables(expression):
        quantity = splitter.split(expression)
    else:
        quantity = splitter.term(risks[0].name, expression)
    is_sum = not by_risk(expression)[2] if variables(expression) else True
    copula = model.copula.subset(chosen) if len(chosen) > 1 else None
    if copula and (copula.is_independent or (is_sum and isinstance(statistic, Expectation))):
        copula = None
    terms = tuple(splitter.terms.values())
    return Question(label, risks, copula, terms, quantity, is_sum, statistic, expression)


def _width(risk: Risk) -> float:
    low, high = np.clip(risk.marginal.quantile(np.array([-2.7, 2.7])), -HUGE, HUGE)
    return float(high - low)


class _Splitter:
    def __init__(self, risks: Sequence[Risk]) -> None:
        self._index = {risk.name: i for i, risk in enumerate(risks)}
        self.terms: dict[Expression, Term] = {}

    def term(self, risk: str, expression: Expression) -> Variable:
        if expression not in self.terms:
            earlier = sum(term.risk == self._index[risk] for term in self.terms.values())
            name = f"{risk} {earlier + 1}" if earlier else risk
            self.terms[expression] = Term(name, self._index[risk], expression)
        return Variable(self.terms[expression].name)

    def split(self, expression: Expression) -> Expression:
        names = variables(expression)
        if len(names) <= 1:
            return self.term(next(iter(names)), expression) if names else expression
        constant, own, mixed = by_risk(expression)
        addends: list[Expression] = [self.term(name, part) for name, part in own.items()]
        addends += map(self._split_operands, mixed)
        return _sum_of([*addends, Number(constant)] if constant else addends)

    def _split_operands(self, expression: Expression) -> Expression:
        if not isinstance(expression, Apply):
            return expression
        return Apply(expression.operation, tuple(map(self.split, expression.operands)))
