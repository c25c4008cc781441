"""From an expression of a model's risks to a quantity: its independent groups and its terms."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from qopula.model.copulas.elliptical import Independent
from qopula.model.copulas.loadings import linked_groups
from qopula.model.expression import (
    Apply,
    Expression,
    Number,
    Variable,
    additive_terms,
    evaluate,
    format_expression,
    signed_sum,
    variables,
)
from qopula.model.finiteness import bounds
from qopula.model.marginals.discrete import Discrete
from qopula.model.marginals.zero import ZeroInflated
from qopula.model.model import Model, Risk, Settings
from qopula.model.piecewise import simplified
from qopula.model.submodel import Submodel
from qopula.plan.quantity import HUGE, Group, Quantity, Term
from qopula_runtime.errors import InputError

_WIDTH_SCORES = np.array([-2.7, 2.7])
"""Risks are ranked by the width between these scores, which is about where VaR is decided."""


def sum_of(addends: Sequence[Expression]) -> Expression:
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
    return constant, {name: sum_of(parts) for name, parts in own.items()}, mixed


def substitute(expression: Expression, values: Mapping[str, Expression]) -> Expression:
    """The expression with these variables replaced, and what is then constant worked out."""
    if isinstance(expression, Variable):
        return values.get(expression.name, expression)
    if isinstance(expression, Number):
        return expression
    node = Apply(expression.operation, tuple(substitute(x, values) for x in expression.operands))
    known = all(isinstance(operand, Number) for operand in node.operands)
    return Number(float(evaluate(node, {}))) if known else node


def fix_constants(expression: Expression, model: Model) -> Expression:
    """The expression with each risk that can take one value only replaced by that value."""
    supports = {risk.name: risk.marginal.support for risk in model.risks}
    return substitute(
        expression, {name: Number(low) for name, (low, high) in supports.items() if low == high}
    )


def pose(label: str, model: Model, expression: Expression, mean_only: bool = False) -> Quantity:
    """Keeps only the risks that the expression varies with.

    Where `mean_only` is wanted of a sum, the copula cannot matter and is left out.
    """
    text = "total" if expression == model.total else format_expression(expression)
    expression = fix_constants(expression, model)
    opener = _Opener(model.settings)
    values = opener.open(model, expression, "", mean_only)
    opener.measure_circuits(substitute(expression, values), mean_only)
    splitter = _Splitter({group.risks[0].name for group in opener.groups if group.generating})
    constant, own, mixed = by_risk(expression)
    parts = {}
    if mixed or not own:
        whole = splitter.split(substitute(expression, values))
    else:
        parts = {name: splitter.split(substitute(part, values)) for name, part in own.items()}
        whole = sum_of([*parts.values(), *([Number(constant)] if constant else [])])
    addends = additive_terms(whole)[1]
    return Quantity(
        label,
        tuple(opener.groups),
        tuple(splitter.terms.values()),
        whole,
        all(weight == 1 and isinstance(term, Variable) for weight, term in addends),
        bounds(expression, model.risks),
        parts,
        tuple(opener.estimated),
        expression,
        text,
    )


def pose_alone(risk: Risk) -> Quantity:
    """One risk's own loss, as its circuit gives it: what stage 1 measures."""
    loss = Variable(risk.name)
    return pose(risk.name, Model((risk,), Independent(1), loss, ()), loss)


class _Opener:
    """Sorts risks into groups. A submodel that stands alone is opened into its own groups."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.groups: list[Group] = []
        self.estimated: list[str] = []

    def open(
        self, model: Model, expression: Expression, prefix: str, mean_only: bool
    ) -> dict[str, Expression]:
        """What each of the expression's variables stands for, in the groups' risks."""
        used = variables(expression)
        chosen = [i for i, risk in enumerate(model.risks) if risk.name in used]
        _, own, mixed = by_risk(expression)
        values: dict[str, Expression] = {}
        apart = len(chosen) < 2 or (mean_only and not mixed)
        for members in [[i] for i in chosen] if apart else _dependent_sets(model, chosen):
            # The widest risks come first, where a Cholesky factor has the fewest loadings.
            if len(members) > 1:
                members.sort(key=lambda i: -_width(model.risks[i]))
            names = [model.risks[i].name for i in members]
            risks = [replace(model.risks[i], name=prefix + model.risks[i].name) for i in members]
            estimated = [risk.name for risk in risks if self._needs_cdf(risk, len(risks) > 1)]
            if len(risks) == 1 and not estimated:
                linear = mean_only and not mixed and own[names[0]] == Variable(names[0])
                values[names[0]] = self._alone(risks[0], linear)
                continue
            copula = model.copula.subset(members) if len(members) > 1 else None
            self.groups.append(Group(tuple(risks), copula))
            self.estimated += estimated
            values |= {name: Variable(prefix + name) for name in names}
        return values

    def measure_circuits(self, expression: Expression, mean_only: bool) -> None:
        """Sends to stage 1 each user's circuit that meets another risk, but in the mean of a sum.

        The other risks' registers must suit its law, and its shots may have missed a part of that.
        """
        if len(self.groups) == 1:
            return
        meeting = by_risk(expression)[2] if mean_only else [expression]
        names = {name for addend in meeting for name in variables(addend)}
        for number, group in enumerate(self.groups):
            if group.generating and group.generator.opaque and group.risks[0].name in names:
                self.groups[number] = Group(group.risks)
                self.estimated.append(group.risks[0].name)

    def _needs_cdf(self, risk: Risk, dependent: bool) -> bool:
        """Whether a circuit of stage 2 holds this risk's CDF, and stage 1 must estimate it."""
        asked, method = self._settings.marginals, self._settings.method
        if asked in ("hermite", "quantiles") and (dependent or method != "reweight"):
            return True
        needed = not risk.marginal.has_cdf and (dependent or method == "transport")
        if needed and asked == "exact":
            raise InputError(
                f"`marginals = exact` needs a formula for the CDF of `{risk.name}`, which only a "
                "circuit defines. Use `set marginals = auto`"
            )
        return needed

    def _alone(self, risk: Risk, mean_only: bool) -> Expression:
        marginal = risk.marginal
        if isinstance(marginal, Submodel):
            total = fix_constants(marginal.model.total, marginal.model)
            return substitute(total, self.open(marginal.model, total, f"{risk.name}.", mean_only))
        if isinstance(marginal, ZeroInflated) and not marginal.has_cdf:
            chances = np.array([marginal.probability, 1 - marginal.probability])
            coin = Risk(f"{risk.name}.nonzero", Discrete(np.array([0.0, 1.0]), chances))
            base = self._alone(Risk(risk.name, marginal.base), False)
            return Apply("*", (self._alone(coin, False), base))
        self.groups.append(Group((risk,), generating=not marginal.has_cdf))
        return Variable(risk.name)


def _dependent_sets(model: Model, chosen: list[int]) -> Iterator[list[int]]:
    copula = model.copula.subset(chosen)
    if copula.is_independent:
        yield from ([i] for i in chosen)
        return
    form = None if copula.rows() is not None else copula.latent_form()
    if form is None or form.scale is not None or form.loadings.all(axis=0).any():
        yield chosen
        return
    shared = np.abs(form.loadings) @ np.abs(form.loadings).T > 0
    for members in linked_groups(shared):
        yield [chosen[k] for k in members]


def _width(risk: Risk) -> float:
    low, high = np.clip(risk.marginal.quantile(_WIDTH_SCORES), -HUGE, HUGE)
    return float(high - low)


class _Splitter:
    """Folds each function of one risk into a term. A generator's output is a term as it is."""

    def __init__(self, generated: set[str]) -> None:
        self._generated = generated
        self._counts: dict[str, int] = {}
        self.terms: dict[Expression, Term] = {}

    def split(self, expression: Expression) -> Expression:
        names = variables(expression)
        if not names:
            return expression
        if len(names) == 1:
            (name,) = names
            if name in self._generated:
                return substitute(expression, {name: self._term(name, Variable(name))})
            return self._term(name, expression)
        constant, own, mixed = by_risk(expression)
        addends = [*map(self.split, own.values()), *map(self._split_operands, mixed)]
        return sum_of([*addends, Number(constant)] if constant else addends)

    def _split_operands(self, expression: Expression) -> Expression:
        assert isinstance(expression, Apply)
        return Apply(expression.operation, tuple(map(self.split, expression.operands)))

    def _term(self, risk: str, expression: Expression) -> Variable:
        if expression not in self.terms:
            count = self._counts[risk] = self._counts.get(risk, 0) + 1
            name = risk if count == 1 else f"{risk} {count}"
            self.terms[expression] = Term(name, risk, simplified(expression))
        return Variable(self.terms[expression].name)
