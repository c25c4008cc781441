"""Builds a model from Python objects, with the checks that a model file gets."""

from __future__ import annotations

import os
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from qopula.data.columns import Column
from qopula.language.checker import Checker, checked
from qopula.language.diagnostics import Findings, Source, Span, mistake
from qopula.language.parser import parse_value
from qopula.language.sources import Observations
from qopula.language.syntax import Broken, Given, Name, Node, Statement, Text
from qopula.language.writing import format_measure
from qopula.model.copulas.base import Copula
from qopula.model.expression import Expression, format_expression
from qopula.model.marginals.base import Marginal
from qopula.model.model import Measure, Model, Report, Settings
from qopula.model.spelling import shorten
from qopula_runtime.errors import InputError


def build_model(
    risks: Any,
    *,
    copula: str | Copula | None = None,
    total: str | Expression | None = None,
    reports: Mapping[str, str | Measure] | Iterable[Report] = (),
    settings: Mapping[str, object] | Settings | None = None,
    title: str | None = None,
    directory: str | os.PathLike[str] | None = None,
) -> Model:
    """A checked model. Strings are snippets of the language, as `"gaussian(tau = data)"`.

    `risks` is a data frame, or maps each name to a frozen SciPy distribution, an array or series
    of observed losses, a `Marginal` or a snippet. Paths in snippets are taken from `directory`.
    Raises a `ModelError` that holds every mistake found.
    """
    if not hasattr(risks, "items"):
        help = 'give a data frame, or a mapping such as {"Motor": scipy.stats.gamma(4, scale=15)}'
        raise mistake(None, "the risks need names", help)
    wanted = _named_reports(reports)
    overrides = asdict(settings) if isinstance(settings, Settings) else settings or {}

    def check(findings: Findings) -> Model:
        statements = [_statement("risk", name, value, findings) for name, value in risks.items()]
        statements += [_statement("report", name, value, findings) for name, value in wanted]
        for keyword, value in (("copula", copula), ("total", total), ("model", title)):
            if value is not None:
                statements.append(_statement(keyword, None, value, findings))
        checker = Checker(Source("build_model", ""), Path(directory or ""), findings)
        return checker.check(statements, overrides)

    return checked(check)


def _named_reports(reports: object) -> list[tuple[str, object]]:
    if isinstance(reports, Mapping):
        return list(reports.items())
    items: list[Any] = list(reports) if isinstance(reports, Iterable) else [reports]
    if not all(isinstance(item, Report) for item in items):
        raise mistake(None, "the reports need names", 'give them as {"capital": "var(99.5%)"}')
    return [(item.name, item.measure) for item in items]


def _statement(keyword: str, key: object, value: object, findings: Findings) -> Statement:
    word = unicodedata.normalize("NFC", str(key))
    label = keyword if key is None else f"{keyword} {shorten(word)}"
    span = Span(Source(label, ""), 0, 0)
    node: Node = Broken(span)
    with findings.attempt():
        if key is not None and not word.isidentifier():
            help = "rename it, with letters, digits and `_`, and no digit first"
            raise mistake(span, f"`{shorten(word)}` cannot be a name", help)
        node = _node(keyword, value, span, findings)
    return Statement(span, keyword, None if key is None else Name(span, word), node)


def _node(keyword: str, value: Any, span: Span, findings: Findings) -> Node:
    if keyword == "model":
        return Text(span, str(value))
    if keyword == "total" and isinstance(value, Expression):
        value = format_expression(value)
    elif keyword == "report" and isinstance(value, Measure):
        value = format_measure(value)
    if isinstance(value, str):
        text = unicodedata.normalize("NFC", value)
        return parse_value(Source(span.source.name, text), 0, findings)
    if keyword == "risk":
        return Given(span, _distribution(value, span))
    if keyword == "copula" and isinstance(value, Copula):
        return Given(span, value)
    message = f"a value of type {type(value).__name__} cannot be a {keyword}"
    raise mistake(span, message, "give it as a string in the model language")


def _distribution(value: Any, span: Span) -> Marginal | Observations:
    if isinstance(value, Marginal):
        return value
    if hasattr(value, "cdf"):
        from qopula.model.marginals.scipy_bridge import from_scipy

        try:
            return from_scipy(value)
        except InputError as error:
            raise mistake(span, str(error), getattr(error, "help", None)) from None
    help = "give a frozen SciPy distribution, or one column of numbers"
    try:
        # Dates, flags and complex numbers would all convert to floats without complaint.
        if np.asarray(value).dtype.kind not in "iufO":
            raise TypeError
        values = np.ma.filled(np.ma.array(value, dtype=np.float64), np.nan)
    except (TypeError, ValueError):
        raise mistake(span, "these values are not losses", help) from None
    if values.ndim != 1:
        raise mistake(span, f"these values have {values.ndim} dimensions", help)
    # Arrays pair up by position, and series only where their indexes agree.
    origin: object = len(values)
    if hasattr(index := getattr(value, "index", None), "tolist"):
        labels = index.tolist()  # type: ignore[union-attr]
        origin = origin if labels == list(range(len(values))) else labels
    return Observations(origin, Column(values, np.arange(len(values)), None, ()))
