"""Whether a journal with a fingerprint of the first scheme can be a model's.

That scheme hashed Python's text for the model's parts, and 41 quantiles of each marginal. The
text is rebuilt here. The quantiles can be had again only for the families that are still computed
as they were. For a model with any other, there are only the names in the journal's keys to go by.
"""

from __future__ import annotations

import hashlib
from collections.abc import Sequence

import numpy as np

from qopula.model.expression import Apply, Expression, Number
from qopula.model.marginals.base import Marginal
from qopula.model.model import (
    Allocation,
    Diversification,
    Mean,
    Measure,
    Model,
    Probability,
    TVaR,
    VaR,
)
from qopula_runtime.journal import Record

UNCHANGED_FAMILIES = frozenset(
    {"normal", "lognormal", "gamma", "student_t", "lomax", "pareto", "genpareto", "weibull"}
    | {"exponential", "uniform", "beta", "poisson", "negbinomial", "binomial", "discrete"}
)
"""A test holds each of these to a stored fingerprint. One whose digits change must leave."""

# These are computed otherwise now where they are very narrow, or reach the least floats.
_CHANGED_AT_EXTREMES = frozenset({"gamma", "beta", "poisson"})
_NARROWEST = 0.02
_LEAST = 1e-290
_SCORES = np.linspace(-5, 5, 41)

_DEFAULTS = {
    "tolerance": 0.01,
    "confidence": 0.95,
    "method": "auto",
    "marginals": "auto",
    "lowering": "auto",
    "estimator": "adaptive",
    "qubits": None,
    "hermite_order": None,
    "epsilon": None,
    "max_power": None,
}


def could_be_of(model: Model, stored: str, records: Sequence[Record]) -> bool:
    """False only where the journal is certainly another model's."""
    names = {part.name for part in model.risks} | {part.name for part in model.reports}
    if any(record["key"].partition("/")[0] not in names for record in records):
        return False
    if not all(_is_unchanged(risk.marginal) for risk in model.risks):
        return True
    return first_fingerprint(model) == stored


def first_fingerprint(model: Model) -> str:
    """What the first scheme gave. A measure that it did not know matches no journal."""
    reports = [f"Report(name={r.name!r}, measure={_measure(r.measure)})" for r in model.reports]
    facts = [repr(model.copula.describe()), _expression(model.total), _tuple(reports)]
    if model.copula.source() != "empirical":
        facts.append(repr(np.round(model.copula.latent_form().loadings, 9).tolist()))
    for risk in model.risks:
        quantiles = [f"{x:.9g}" for x in (risk.marginal.mean, *risk.marginal.quantile(_SCORES))]
        facts.append(repr((risk.name, quantiles)))
    values = {name: getattr(model.settings, name) for name in _DEFAULTS}
    facts.append(repr({name: value for name, value in values.items() if value != _DEFAULTS[name]}))
    return hashlib.sha256(f"[{', '.join(facts)}]".encode()).hexdigest()


def _is_unchanged(marginal: Marginal) -> bool:
    """A file may now be read otherwise, and rightly, so no marginal from one counts."""
    family = (marginal.source() or "").partition("(")[0]
    if family not in UNCHANGED_FAMILIES or marginal.origins:
        return False
    if family not in _CHANGED_AT_EXTREMES or marginal.parts:
        return all(map(_is_unchanged, marginal.parts))
    losses = marginal.quantile(_SCORES)
    return marginal.sd > _NARROWEST * marginal.mean and not ((losses > 0) & (losses < _LEAST)).any()


def _measure(measure: Measure) -> str:
    if isinstance(measure, VaR | TVaR | Allocation) and getattr(measure, "of", None) is None:
        return f"{type(measure).__name__}(level={measure.level!r})"
    if isinstance(measure, Probability):
        left, right = _expression(measure.left), _expression(measure.right)
        return f"Probability(left={left}, comparison={measure.comparison!r}, right={right})"
    if isinstance(measure, Mean):
        return f"Mean(expression={_expression(measure.expression)})"
    if isinstance(measure, Diversification):
        return f"Diversification(measure={_measure(measure.measure)})"
    return "unknown"


def _expression(node: Expression) -> str:
    if isinstance(node, Apply):
        operands = _tuple([_expression(operand) for operand in node.operands])
        return f"Apply(operation={node.operation!r}, operands={operands})"
    return (
        f"Number(value={node.value!r})"
        if isinstance(node, Number)
        else f"Variable(name={node.name!r})"
    )


def _tuple(items: Sequence[str]) -> str:
    return f"({', '.join(items)}{',' if len(items) == 1 else ''})"
