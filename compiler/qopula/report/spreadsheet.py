"""Resource reports as CSV."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterator
from dataclasses import asdict

from qopula.costing.results import Cell, ResourceReport, ResourceTable, Variant
from qopula.report.wording import printable

_FORMULA_STARTS = ("=", "+", "-", "@")


def to_csv(result: ResourceReport | ResourceTable) -> str:
    """A row a variant, or for one report a row for each part of the job."""
    rows = result.rows() if isinstance(result, ResourceTable) else list(_parts(result))
    columns = list(dict.fromkeys(column for row in rows for column in row))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_inert, columns))
    writer.writerows([_inert(row.get(column)) for column in columns] for row in rows)
    return text.getvalue()


def _parts(report: ResourceReport) -> Iterator[dict[str, Cell]]:
    yield {"part": "job", "name": report.title, **Variant({}, report).row()}
    for stage, cost in report.stages.items():
        yield {"part": "stage", "name": stage, **asdict(cost)}
    for name, marginal in report.marginals.items():
        yield {"part": "marginal", "name": name, **asdict(marginal.total)}
    for name, own in report.reports.items():
        plan = f"{own.method}/{own.lowering}" if own.method else None
        yield {"part": "report", "name": name, "status": own.status, "plan": plan} | asdict(
            own.total
        )
        yield {"part": "iterate", "name": name, **asdict(own.iterate)}
    for part, blocks in (("kind", report.kinds), ("block", report.blocks)):
        yield from ({"part": part, **asdict(block)} for block in blocks)
    for name, physical in report.physical.items():
        for machine in physical.frontier:
            size = {"physical_qubits": machine.physical_qubits, "quantum_seconds": machine.seconds}
            yield {"part": "machine", "name": name, **size}


def _inert(cell: Cell) -> Cell:
    """A spreadsheet takes text that begins with an apostrophe as text, not as a formula."""
    if not isinstance(cell, str):
        return cell
    text = printable(cell)
    try:
        float(text.removesuffix("%"))
    except ValueError:
        return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
    return text
