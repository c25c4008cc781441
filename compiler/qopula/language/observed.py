"""The `data` marginal: the losses in a column of a file."""

from qopula.language.rows import Request, Row
from qopula.language.sources import COLUMN_ARGUMENTS, FILE_ARGUMENTS
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.empirical import Empirical


def _data(request: Request) -> Marginal:
    observed = request.sources.column(request.nodes, request.risk)
    request.observe(observed)
    return Empirical(observed.column.values)


DATA = Row(
    "data",
    ("path", "column", "sheet"),
    _data,
    'data("losses.csv", column = "Motor")',
    named=(*COLUMN_ARGUMENTS[1:], *FILE_ARGUMENTS[1:]),
    required=("path",),
)
