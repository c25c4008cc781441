"""Builds a model from Python objects, with the checks that a model file gets."""

from __future__ import annotations

import os
import re
import unicodedata
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from qopula.data.observed import Observed
from qopula.language.cautions import cautions
from qopula.language.checker import Checker, checked
from qopula.language.copula_calls import CopulaCall
from qopula.language.diagnostics import Findings, Source, Span, mistake
from qopula.language.frames import Frame, loss_columns, risk_name
from qopula.language.parser import parse_value
from qopula.language.rows import building
from qopula.language.syntax import Broken, Given, Name, Node, Statement, Text
from qopula.language.writing import format_measure
from qopula.model.copulas.base import Copula
from qopula.model.expression import Expression, format_expression
from qopula.model.marginals.base import Marginal
from qopula.model.model import Measure, Model, Report, Settings
from qopula.model.spelling import shorten
from qopula.model.submodel import Submodel


class Distribution(Protocol):
    """One of SciPy's distributions, with its parameters set."""

    def cdf(self, x: Any, /) -> Any: ...


def build_model(
    risks: Frame | Mapping[Any, str | Distribution | ArrayLike | Marginal | Model],
    *,
    copula: str | CopulaCall | Copula | None = None,
    total: str | Expression | None = None,
    reports: Mapping[str, str | Measure] | Iterable[Report] = (),
    settings: Mapping[str, object] | Settings | None = None,
    title: str | None = None,
    directory: str | os.PathLike[str] | None = None,
) -> Model:
    """A checked model. Strings are snippets of the language, as `"gaussian(tau = data)"`.

    `risks` is a data frame of observed losses, or maps each name to a SciPy distribution, an array
    or series of losses, a snippet, or another model, whose total is then the risk. A name such as
    `Motor claims` becomes `Motor_claims`. A frame's years, dates, identifiers and text are left
    out, with a warning. Paths in snippets are taken from `directory`.

    Raises a `ModelError` that holds every mistake found.

    >>> import qopula
    >>> qopula.build_model(
    ...     {"Motor": "gamma(mean = 100, cv = 0.5)", "Fire claims": [0, 12, 30, 250]},
    ...     copula="gaussian(rho = 0.3)",
    ...     reports={"average": "mean(total)"},
    ... )
    <Model: risks Motor, Fire_claims; copula gaussian(rho = 0.3); report average>
    """
    labelled = _labelled_risks(risks)
    renames = _Renames(label for label, _ in labelled)
    total_text = renames.apply(format_expression(total) if isinstance(total, Expression) else total)
    wanted = [(name, renames.apply(measure)) for name, measure in _named_reports(reports)]
    snippets = [text for text in (total_text, *(m for _, m in wanted)) if isinstance(text, str)]
    named = {word for text in snippets for word in re.findall(r"\w+", text)}
    overrides = asdict(settings) if isinstance(settings, Settings) else settings or {}

    # A matrix without labels counts on every column, and a stated total does not need any dropped.
    is_positional = isinstance(copula, Copula) or (isinstance(copula, str) and "[" in copula)
    may_drop = hasattr(risks, "columns") and (total is None or not is_positional)

    def check(findings: Findings) -> Model:
        kept = loss_columns(labelled, named, findings, may_drop=may_drop, is_summed=total is None)
        statements = [_statement("risk", risk_name(key), value, findings) for key, value in kept]
        statements += [_statement("report", name, value, findings) for name, value in wanted]
        for keyword, value in (("copula", copula), ("total", total_text), ("model", title)):
            if value is not None:
                statements.append(_statement(keyword, None, value, findings))
        source = Source("build_model", "", has_lines=False)
        return Checker(source, Path(directory or ""), findings).check(statements, overrides)

    return checked(check)


class _Renames:
    """Lets snippets call a risk by its label: in backticks, or bare if it is just several words."""

    def __init__(self, labels: Iterable[Hashable]) -> None:
        odd = {str(label): risk_name(label) for label in labels if risk_name(label) != label}
        self._names = {f"`{label}`": name for label, name in odd.items()}
        self._names |= {k: name for k, name in odd.items() if re.fullmatch(r"\w+( +\w+)+", k)}

    def apply(self, snippet: object) -> object:
        if not isinstance(snippet, str):
            return snippet
        if present := sorted((k for k in self._names if k in snippet), key=len, reverse=True):
            pattern = rf"(?<!\w)(?:{'|'.join(map(re.escape, present))})(?!\w)"
            snippet = re.sub(pattern, lambda found: self._names[found.group()], snippet)
        return re.sub(r"`(\w+)`", r"\1", snippet)


def _labelled_risks(risks: Any) -> list[tuple[Hashable, object]]:
    if hasattr(risks, "items"):
        return list(risks.items())
    if hasattr(risks, "columns"):
        return [(label, risks[label]) for label in getattr(risks, "column_names", risks.columns)]
    help = 'give a data frame, or a mapping such as {"Motor": scipy.stats.gamma(4, scale=15)}'
    raise mistake(None, "the risks need names", help)


def _named_reports(reports: object) -> list[tuple[str, object]]:
    if isinstance(reports, Mapping):
        pairs = list(reports.items())
    else:
        items: list[Any] = list(reports) if isinstance(reports, Iterable) else [reports]
        if not all(isinstance(item, Report) for item in items):
            raise mistake(None, "the reports need names", 'give them as {"capital": "var(99.5%)"}')
        pairs = [(item.name, item.measure) for item in items]
    return [(name, format_measure(m) if isinstance(m, Measure) else m) for name, m in pairs]


def _statement(keyword: str, key: object, value: object, findings: Findings) -> Statement:
    word = unicodedata.normalize("NFC", str(key))
    label = keyword if key is None else f"{keyword} {shorten(word)}"
    span = Span(Source(label, "", has_lines=False), 0, 0)
    node: Node = Broken(span)
    with findings.attempt():
        if key is not None and not word.isidentifier():
            help = "rename it, with letters, digits and `_`, and no digit first"
            raise mistake(span, f"`{shorten(word)}` cannot be a name", help)
        node = _node(keyword, value, span, findings)
    return Statement(span, keyword, None if key is None else Name(span, word), node)


def _node(keyword: str, value: object, span: Span, findings: Findings) -> Node:
    if keyword == "model":
        return Text(span, str(value))
    if isinstance(value, str):
        text = unicodedata.normalize("NFC", value)
        return parse_value(replace(span.source, text=text), 0, findings)
    if keyword == "risk":
        with building(Node(span), {}, None):
            return Given(span, _marginal(value, span))
    if keyword == "copula" and isinstance(value, CopulaCall):
        return value.call
    if keyword == "copula" and isinstance(value, Copula):
        return Given(span, value)
    help = "give it as a string in the model language"
    if keyword == "copula":
        help = 'give `qopula.copula("gaussian", corr=matrix)`, or a string in the model language'
    raise mistake(span, f"a value of type {type(value).__name__} cannot be a {keyword}", help)


def _marginal(value: Any, span: Span) -> Marginal:
    if isinstance(value, Marginal):
        return value
    if isinstance(value, Model):
        return Submodel(_without_reports(value))
    if hasattr(value, "cdf"):
        from qopula.model.scipy_bridge import from_scipy  # SciPy's statistics load slowly

        return from_scipy(value)
    help = "give a frozen SciPy distribution, or one column of numbers"
    try:
        # Dates, flags and complex numbers would all convert to floats without complaint.
        if np.asarray(value).dtype.kind not in "iufO":
            raise TypeError
        values = np.ma.filled(np.ma.array(value, dtype=np.float64, copy=True), np.nan)
    except (TypeError, ValueError):
        raise mistake(span, "these values are not losses", help) from None
    if values.ndim != 1:
        raise mistake(span, f"these values have {values.ndim} dimensions", help)
    # Arrays pair up by position, and series only where their indexes agree.
    table: object = len(values)
    index: Any = getattr(value, "index", None)
    if hasattr(index, "tolist") and (labels := index.tolist()) != list(range(len(values))):
        table = labels
    return Observed(np.asarray(values), table=table)


def _without_reports(model: Model) -> Model:
    """The model as a module, which has neither reports nor warnings about them."""
    module, outdated = replace(model, reports=()), set(cautions(model))
    kept = (warning for warning in model.warnings if warning not in outdated)
    return replace(module, warnings=(*kept, *cautions(module)))
