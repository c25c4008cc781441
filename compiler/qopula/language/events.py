"""The `events` marginal: a year of an event loss table, in which each row is a Poisson event."""

from __future__ import annotations

import math

import numpy as np

from qopula.data.rows import Rows
from qopula.language.rows import Request, Row
from qopula.language.sources import TABLE_ARGUMENTS
from qopula.model.expression import format_number
from qopula.model.family import ArgumentError
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.combining import TAKES
from qopula.model.marginals.compound import MOST_CLAIMS
from qopula.model.marginals.counts import Poisson
from qopula.model.marginals.discrete import Discrete, constant
from qopula.model.marginals.named import Named
from qopula.model.spelling import shorten, string_literal

_LAYER = {"attach": 0.0, "limit": math.inf}
_PLAUSIBLE_RATE = 5.0
"""If half the events each come more often than this in a year, the column is not of rates."""


def _events(request: Request) -> Marginal:
    nodes, scope, sources = request.nodes, request.scope, request.sources
    with scope.findings.together():
        with scope.findings.attempt():
            file = sources.table(nodes, request.risk)
        with scope.findings.attempt():
            columns = {"loss": None, "rate": None, **sources.column_names(nodes, "loss", "rate")}
        layer = {key: scope.number(nodes[key]) for key in _LAYER if key in nodes}
        take = scope.choice(nodes["take"], "`take`", list(TAKES)) if "take" in nodes else "sum"
    for key, value in layer.items():
        if value < 0:
            raise ArgumentError(f"`{key}` cannot be negative, and is {value:g}", key)
    rows = file.read(columns)
    _check(rows, request)
    attach, limit = (_LAYER | layer).values()
    losses, rates = np.clip(rows.numbers["loss"] - attach, 0, limit), rows.numbers["rate"]
    losses, rates = losses[losses > 0], rates[losses > 0]
    if rate := float(rates.sum()):
        law = TAKES[take](Poisson(rate), Discrete(losses, rates))
    else:
        law = constant(0.0)
        scope.findings.warn(f"risk `{request.risk}`: no event causes a loss, so it is always 0")
    terms = "".join(f", {key} {value:.6g}" for key, value in layer.items())
    what = "largest of " if take == "max" else ""
    description = f"{what}{len(rows):,} events{terms}, with {rate:.4g} losses a year"
    source = law.source() or _source(request, str(file.path.resolve()))
    return Named(law, description, source, rows.origin)


def _check(rows: Rows, request: Request) -> None:
    losses, rates = rows.numbers["loss"], rows.numbers["rate"]
    rows.require("loss", losses >= 0, "an event's loss cannot be negative", "correct that row")
    help = "a rate is the mean number of times in a year that the event occurs"
    rows.require("rate", rates >= 0, "an event's rate cannot be negative", help)
    if rates.sum() > MOST_CLAIMS:
        message = f"the rates add up to {rates.sum():g} a year; the limit is {MOST_CLAIMS:,.0f}"
        raise ArgumentError(message, "rate", f"check that `rate` names the right column: {help}")
    if np.median(rates) >= _PLAUSIBLE_RATE:
        request.scope.findings.warn(
            f"risk `{request.risk}`: by `{shorten(rows.headings['rate'])}`, a typical event occurs "
            f"{np.median(rates):g} times a year; if these are return periods, give 1 over each"
        )


def _source(request: Request, path: str) -> str:
    """The call with the file's full path and its constants written out, for too long a table."""
    scope, arguments = request.scope, [string_literal(path)]
    for key, node in request.nodes.items():
        if key in ("path", "zero"):
            continue
        value = scope.word(scope.resolve(node)) if key == "header" else None
        if value is None:
            given = request.sources.column_or_number(node)
            value = string_literal(given) if isinstance(given, str) else format_number(given)
        arguments.append(f"{key} = {value}")
    return f"events({', '.join(arguments)})"


EVENTS = Row(
    "events",
    ("path", "loss", "rate", "attach", "limit", "take"),
    _events,
    'events("storms.csv", loss = "Loss", rate = "Rate", attach = 10, limit = 40)',
    named=TABLE_ARGUMENTS,
    required=("path",),
)
