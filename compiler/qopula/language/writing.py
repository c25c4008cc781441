"""Writes a model in the language."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable
from dataclasses import asdict
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from qopula.data.atomic import write_atomically
from qopula.model.expression import (
    Expression,
    Variable,
    format_expression,
    format_number,
    is_event,
    plain_sum,
)
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.empirical import Empirical
from qopula.model.marginals.zero import ZeroInflated
from qopula.model.model import (
    Allocation,
    Curve,
    Diversification,
    Formula,
    Mean,
    Measure,
    Model,
    Probability,
    Settings,
    StandardDeviation,
    TVaR,
    VaR,
)
from qopula_runtime.errors import InputError


def format_measure(measure: Measure, total: Expression | None = None) -> str:
    """The measure in the language, with `total` by name where it stands alone."""

    def side(expression: Expression) -> str:
        return "total" if expression == total else format_expression(expression)

    def of(loss: Expression | None) -> str:
        return "" if loss is None else f", of = {side(loss)}"

    match measure:
        case VaR(level, loss) | TVaR(level, loss):
            return f"{type(measure).__name__.lower()}({_percent(level)}{of(loss)})"
        case Curve(levels, loss):
            return f"curve([{', '.join(map(_percent, levels))}]{of(loss)})"
        case Probability(event, _, _) if is_event(event):
            return f"prob({format_expression(event, {total: 'total'} if total else None)})"
        case Probability(left, comparison, right):
            return f"prob({side(left)} {comparison} {side(right)})"
        case Mean(expression):
            return f"mean({side(expression)})"
        case StandardDeviation(expression):
            return f"sd({side(expression)})"
        case Allocation(level):
            return f"allocation({_percent(level)})"
        case Diversification(inner):
            return f"diversification({format_measure(inner, total)})"
        case Formula(expression, parts):
            names: dict[Expression, str] = {
                Variable(str(number)): format_measure(part, total)
                for number, part in enumerate(parts)
            }
            return format_expression(expression, names)


def to_source(model: Model) -> str:
    """Text that parses to the same model. Observed losses are listed as a `discrete`."""
    return _source(model, lambda marginal: marginal.source())


def save(model: Model, path: str | os.PathLike[str]) -> None:
    """Writes the model as a `.risk` file, whole or not at all.

    Observed losses go to CSV files beside it, named for their content, so that saving never
    replaces other data.
    """
    path = Path(path)
    files: dict[str, str] = {}

    def form(marginal: Marginal) -> str | None:
        if isinstance(marginal, ZeroInflated) and isinstance(marginal.base, Empirical):
            call = str(form(marginal.base)).removesuffix(")")
            return f"{call}, zero = {format_number(marginal.probability)})"
        if not isinstance(marginal, Empirical):
            return marginal.source()
        counts = np.rint(marginal.probs * marginal.size).astype(np.int64)
        losses = map(format_number, np.repeat(marginal.values, counts).tolist())
        text = "\n".join(["loss", *losses, ""])
        name = f"{path.stem}-{hashlib.sha256(text.encode()).hexdigest()[:12]}.csv"
        files[name] = text
        return f'data({_quoted(name)}, decimal = ".", totals = "keep")'

    source = _source(model, form)
    for name, text in files.items():
        write_atomically(path.parent / name, text)
    write_atomically(path, source)


def _source(model: Model, form: Callable[[Marginal], str | None]) -> str:
    risks = []
    for risk in model.risks:
        if (text := form(risk.marginal)) is None:
            raise InputError(
                f"risk `{risk.name}` ({risk.marginal.describe()}) has no form in the language; "
                "use one of its families, or give observed losses and write them with `save`"
            )
        risks.append(f"risk {risk.name} ~ {text}")
    joint = []
    if len(risks) > 1:
        if (text := model.copula.source()) is None:
            raise InputError(
                f"the copula ({model.copula.describe()}) has no form in the language; "
                "use one of its families"
            )
        joint.append(f"copula {text}")
    if model.total != plain_sum(risk.name for risk in model.risks):
        joint.append(f"total = {format_expression(model.total)}")
    title = [] if model.title is None else [f"model {_quoted(model.title)}"]
    reports = [f"report {r.name} = {format_measure(r.measure, model.total)}" for r in model.reports]
    settings = [
        f"set {key} = {_setting(key, value)}"
        for key, value in asdict(model.settings).items()
        if value != getattr(Settings(), key)
    ]
    sections = (title, risks, joint, reports, settings)
    return "\n\n".join("\n".join(section) for section in sections if section) + "\n"


def _setting(key: str, value: Any) -> str:
    if key in ("tolerance", "confidence"):
        return _percent(value)
    return _quoted(value) if key == "unit" else str(value)


def _percent(value: float) -> str:
    return f"{Decimal(repr(float(value))).scaleb(2):f}%"


def _quoted(text: str) -> str:
    return '"' + " ".join(text.splitlines()).replace('"', '""') + '"'
