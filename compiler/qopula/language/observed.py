"""The `data` marginal: the losses observed in a column of a file."""

from qopula.data.observed import Observed
from qopula.data.periods import observe
from qopula.data.rows import Rows
from qopula.language.rows import Request, Row
from qopula.language.sources import TABLE_ARGUMENTS
from qopula.model import limits
from qopula.model.family import ArgumentError
from qopula.model.spelling import listing


def _data(request: Request) -> Observed:
    nodes, scope, sources = request.nodes, request.scope, request.sources
    for key in ("periods", "take"):
        if key in nodes and "by" not in nodes:
            help = 'name the column of the periods, as `by = "Year"`'
            raise ArgumentError(f"`{key}` needs `by`", key, help)
    periods, take = None, "sum"
    with scope.findings.together():
        with scope.findings.attempt():
            file = sources.table(nodes, request.risk)
        with scope.findings.attempt():
            numbers = {"column": None, **sources.column_names(nodes, "column", "weights")}
            texts = sources.column_names(nodes, "by")
        with scope.findings.attempt():
            if "periods" in nodes:
                periods = scope.integer(nodes["periods"], "`periods`", 1, limits.DATA_ROWS)
            if "take" in nodes:
                take = scope.choice(scope.resolve(nodes["take"]), "`take`", ("sum", "max"))
    rows = file.read(numbers, texts)
    with file.errors():
        observed = observe(rows, periods, take, scope.findings.warn)
    _warn_if_shared(request, rows, (file.selection.where, take))
    return observed


def _warn_if_shared(request: Request, rows: Rows, manner: object) -> None:
    """Two risks that read the same losses of a listing were probably meant to divide it."""
    if rows.category is None or any("`where = " in warning for warning in rows.warnings):
        return
    losses = (rows.table, tuple(rows.positions.items()), int(rows.lines[0]), manner)
    first = request.sources.first_readers.setdefault(losses, request.risk)
    if first != request.risk:
        request.scope.findings.warn(
            f"{listing([first, request.risk])} read the same rows of "
            f"{listing([rows.origin.file])}; if {listing([rows.category])} tells them apart, "
            "give each a `where`"
        )


DATA = Row(
    "data",
    ("path", "column", "sheet"),
    _data,
    'data("losses.csv", column = "Motor")',
    named=("weights", "by", "periods", "take", *(key for key in TABLE_ARGUMENTS if key != "sheet")),
    required=("path",),
)
