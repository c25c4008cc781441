"""The row of `loans`: a table of loans, and the correlation of their sectors."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qopula.data.matrices import complete_matrix
from qopula.data.rows import Rows
from qopula.language.rows import Request, Row
from qopula.language.sources import TABLE_ARGUMENTS, file_errors
from qopula.language.syntax import Items, Numbers, Text
from qopula.model.arrays import Floats, Ints
from qopula.model.copulas.correlation import dependence_matrix, least_eigenvalue
from qopula.model.copulas.elliptical import SINGULAR
from qopula.model.family import ArgumentError, literal
from qopula.model.generated.book import Book
from qopula.model.generated.loans import MOST_SECTORS, loan_book
from qopula.model.marginals.base import Marginal
from qopula.model.spelling import listing, string_literal

_LARGEST_EXPOSURE = 1e90
"""The cubes of a book's amounts, and their sum, must be finite."""


class _Quantity(NamedTuple):
    """A number of each loan. `default` is None where that is the column of the argument's name."""

    rule: str
    most: float
    default: float | None = None


_QUANTITIES = {
    "exposure": _Quantity("an exposure must lie between 0 and 1e90", _LARGEST_EXPOSURE),
    "pd": _Quantity("a default probability must lie between 0 and 1", 1.0),
    "lgd": _Quantity("a loss given default must lie between 0 and 1", 1.0, default=1.0),
    "rho": _Quantity("a loan's `rho` must lie between 0 and 1", 1.0),
}


def _loans(request: Request) -> Marginal:
    nodes, sources = request.nodes, request.sources
    given = {
        key: sources.column_or_number(nodes[key]) if key in nodes else quantity.default
        for key, quantity in _QUANTITIES.items()
    }
    sector = sources.column_names(nodes, "sector")
    if not sector and "sector_rho" in nodes:
        help = 'name the column of sectors, as in sector = "Industry"'
        raise ArgumentError(
            "`sector_rho` correlates sectors, but there are none", "sector_rho", help
        )
    table = sources.table(nodes, request.risk)
    rows = table.read({k: v for k, v in given.items() if not isinstance(v, float)}, sector)
    exposure, pd, lgd, rho = (_checked(key, value, rows) for key, value in given.items())

    written: dict[str, object] = {**given, **sector}
    codes, correlation = np.zeros(len(rows), dtype=np.int64), np.ones((1, 1))
    if sector:
        codes, names = _sectors(rows)
        correlation = _correlation(request, rows, codes, names)
        written["sector_rho"] = correlation
    written |= {key: _option(request, key) for key in TABLE_ARGUMENTS if key in nodes}
    text = _call(table.path.resolve().as_posix(), written)
    return loan_book(Book(exposure * lgd, pd, rho, codes), correlation, text, rows.origin)


def _checked(key: str, given: str | float | None, rows: Rows) -> Floats:
    """One of `_QUANTITIES` for every loan."""
    rule, most, _ = _QUANTITIES[key]
    values = np.full(len(rows), given) if isinstance(given, float) else rows.numbers[key]
    holds = (values >= 0) & (values <= most)
    if holds.all():
        return values
    first = float(values[~holds][0])
    if most == 1 and 1 < first <= 100:
        help = f"if that is a percentage, write {first:g}% or {first / 100:g}"
        help += "" if isinstance(given, float) else ", and likewise in the rest of the column"
    elif isinstance(given, float):
        help = "correct this value, or name a column"
    elif first < 0:
        rule = rule.partition(" must ")[0] + " cannot be negative"
        help = f'correct it, or leave such rows out with where = "{rows.headings[key]} >= 0"'
    else:
        help = f"correct it, or check that `{key}` names the right column"
    if not isinstance(given, float):
        rows.require(key, holds, rule, help)
    raise ArgumentError(f"{rule}, not {first:g}", key, help)


def _sectors(rows: Rows) -> tuple[Ints, list[str]]:
    """Each loan's sector and the sectors' names, in an order that the rows' order cannot change."""
    labels = rows.texts["sector"]
    if len(labels.names) > MOST_SECTORS:
        raise ArgumentError(
            f"`{rows.headings['sector']}` has {len(labels.names):,} sectors; "
            f"the limit is {MOST_SECTORS}",
            "sector",
            "check that `sector` names the right column, or merge the small sectors",
        )
    keys = [_alphabetical(name) for name in labels.names]
    order = sorted(range(len(keys)), key=keys.__getitem__)
    return np.argsort(order)[labels.codes], [labels.names[index] for index in order]


def _alphabetical(name: str) -> str:
    """Sorts without regard to case, and puts `Sector 9` before `Sector 10`."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.casefold())


def _correlation(request: Request, rows: Rows, codes: Ints, names: Sequence[str]) -> Floats:
    scope = request.scope
    if "sector_rho" not in request.nodes:
        if len(names) == 1:
            return np.ones((1, 1))
        raise ArgumentError(
            f"the loans are in {len(names)} sectors, so `loans` needs `sector_rho`",
            "sector",
            "give the correlation of the sectors' factors, as a number or a matrix; "
            "0 makes them independent",
        )
    node = scope.resolve(request.nodes["sector_rho"])
    value: Floats | float
    if isinstance(node, Text):

        def place(name: str) -> str:
            return rows.place(int(np.argmax(codes == names.index(name))))

        value, _ = request.sources.matrix_file(node, {}, names, noun="sector", place=place)
    elif isinstance(node, Items | Numbers):
        value = _written_matrix(request, node, names)
    else:
        value = scope.number(node)
    matrix = dependence_matrix("sector_rho", value, len(names))
    if (least := least_eigenvalue(matrix)) < -SINGULAR:
        floor = f"{len(names)} sectors cannot share a correlation below {-1 / (len(names) - 1):.4g}"
        raise ArgumentError(
            f"`sector_rho` is not a correlation matrix: its least eigenvalue is {least:.3g}, "
            "and none may be negative",
            "sector_rho",
            floor if isinstance(value, float) else "move its largest entries towards 0",
        )
    return matrix


def _written_matrix(request: Request, node: Items | Numbers, names: Sequence[str]) -> Floats:
    scope = request.scope
    items = [scope.resolve(item) for item in node.items] if isinstance(node, Items) else []
    order = f"one row for each sector, in alphabetical order: {listing(names)}"
    if not items or not all(isinstance(item, Items | Numbers) for item in items):
        help = f"write it like [[1, 0.5], [0.5, 1]], with {order}"
        raise ArgumentError("a matrix is a list of rows", "sector_rho", help)
    rows = [scope.numbers(item) for item in items]
    is_bare_triangle = sorted(map(len, rows)) == list(range(1, len(names)))
    if len(rows) != len(names) and not is_bare_triangle:
        message = f"the matrix has {len(items)} rows, but there are {len(names)} sectors"
        raise ArgumentError(message, "sector_rho", f"give {order}")
    with file_errors(node.span):
        return complete_matrix(rows, names, noun="sector")


def _option(request: Request, key: str) -> str | float | bool:
    """One of the file's arguments, without the model's own names."""
    node = request.nodes[key]
    if key == "header" and request.scope.word(node) in ("true", "false"):
        return request.scope.flag(node, "`header`")
    return request.sources.column_or_number(node)


def _call(path: str, arguments: Mapping[str, object]) -> str:
    """The call that reads the same book from any folder."""
    named = [f"{key} = {_argument(v)}" for key, v in arguments.items() if v is not None]
    return f"loans({', '.join([_argument(path), *named])})"


def _argument(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return string_literal(value)
    return literal(np.asarray(value).tolist())


LOANS = Row(
    "loans",
    ("path", *_QUANTITIES, "sector", "sector_rho"),
    _loans,
    'loans("book.csv", exposure = "EAD", pd = "PD", lgd = "LGD", rho = 0.2)',
    named=TABLE_ARGUMENTS,
    required=("path",),
)
