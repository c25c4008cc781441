"""Writes a model in the language."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Sequence
from dataclasses import asdict
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from qopula.data.atomic import write_atomically
from qopula.model.arrays import Floats
from qopula.model.copulas.empirical import TableCopula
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
from qopula.model.spelling import string_literal
from qopula.model.submodel import Submodel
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
    """Text that parses to the same model, with constants and `tau = data` as their values.

    Observed losses are listed as a `discrete`, and other files are named by their full path.

    >>> import qopula
    >>> model = qopula.build_model({"Fire": [0, 12, 30]}, reports={"average": "mean(total)"})
    >>> print(qopula.to_source(model))
    risk Fire ~ discrete(values = [0, 12, 30])
    <BLANKLINE>
    report average = mean(total)
    <BLANKLINE>
    """
    forms = [risk.marginal.source() for risk in model.risks]
    return _source(model, forms, model.copula.source())


def save(model: Model, path: str | os.PathLike[str]) -> None:
    """Writes the model as a `.risk` file, whole or not at all.

    Observed losses and modules go to files beside it. These are named for their content, so that
    saving never replaces other data.

    >>> import qopula
    >>> model = qopula.build_model({"Fire": [0, 12, 30]}, reports={"average": "mean(total)"})
    >>> qopula.save(model, "fire.risk")
    >>> qopula.load("fire.risk")
    <Model: risk Fire; report average>
    """
    path = Path(path)
    folder = _Folder(path.stem)
    source = folder.source(model)
    for name, text in folder.files.items():
        write_atomically(path.parent / name, text)
    write_atomically(path, source)


class _Folder:
    """Collects the files that a saved model needs beside it."""

    def __init__(self, stem: str) -> None:
        self.stem = stem
        self.files: dict[str, str] = {}

    def source(self, model: Model) -> str:
        copula = model.copula
        if not isinstance(copula, TableCopula):
            forms = [self._form(risk.marginal) for risk in model.risks]
            return _source(model, forms, copula.source())
        names = [risk.name for risk in model.risks]
        return _source(model, self._data(names, copula.table, copula.row_weights()), "empirical")

    def _form(self, marginal: Marginal) -> str | None:
        if isinstance(marginal, ZeroInflated) and isinstance(marginal.base, Empirical | Submodel):
            call = str(self._form(marginal.base)).removesuffix(")")
            return f"{call}, zero = {format_number(marginal.probability)})"
        if isinstance(marginal, Submodel):
            return f"submodel({self._add(self.source(marginal.model), 'risk')})"
        if not isinstance(marginal, Empirical):
            return marginal.source()
        if marginal.weighted:
            return self._data(["loss"], marginal.values[:, None], marginal.probs)[0]
        counts = np.rint(marginal.probs * marginal.size).astype(np.int64)
        return self._data(["loss"], np.repeat(marginal.values, counts)[:, None], None)[0]

    def _data(self, headings: list[str], table: Floats, weights: Floats | None) -> list[str]:
        """A call of `data` for each column of the table."""
        columns = [f"column = {position + 1}" for position in range(len(headings))]
        options = 'header = 1, delimiter = ",", decimal = ".", totals = "keep"'
        if weights is not None:
            headings, table = [*headings, "weight"], np.column_stack([table, weights])
            options += f", weights = {len(headings)}"
        lines = (",".join(map(format_number, row)) for row in table.tolist())
        file = self._add("\n".join([",".join(headings), *lines, ""]), "csv")
        return [f"data({file}, {column}, {options})" for column in columns]

    def _add(self, text: str, suffix: str) -> str:
        """The new file's name, in quotation marks."""
        name = f"{self.stem}-{hashlib.sha256(text.encode()).hexdigest()[:12]}.{suffix}"
        self.files[name] = text
        return _quoted(name)


def _source(model: Model, marginals: Sequence[str | None], copula: str | None) -> str:
    if len(model.risks) > 1 and copula is None:
        advice = "write it with `save`, which puts its rows in a file"
        raise InputError(
            f"the copula ({model.copula.describe()}) has no form in the language; "
            + ("use one of its families" if model.copula.rows() is None else advice)
        )
    risks = []
    for risk, text in zip(model.risks, marginals, strict=True):
        if text is None:
            raise InputError(
                f"risk `{risk.name}` ({risk.marginal.describe()}) has no form in the language; "
                "use one of its families, or write observed losses and modules with `save`"
            )
        risks.append(f"risk {risk.name} ~ {text}")
    joint = [f"copula {copula}"] if len(risks) > 1 else []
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
    return string_literal(" ".join(text.splitlines()))
