"""Results as flat rows, for CSV files and data frames."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict

from qopula.costing.results import Cell, ResourceReport, ResourceTable, Variant
from qopula.driver.results import Part, RunResult
from qopula.report.measures import meaning_of, whole
from qopula.report.wording import printable

_FORMULA_STARTS = ("=", "+", "-", "@")


def report_rows(result: RunResult) -> list[dict[str, Cell]]:
    rows: list[dict[str, Cell]] = []
    for name, report in result.reports.items():
        lacking = math.inf if report.status == "infinite" else math.nan
        found = whole(report) or Part(lacking, (math.nan, math.nan))
        sizes = {key: getattr(report, key) for key in ("queries", "qubits", "gates", "depth")}
        rows.append(_estimate(result, name, found) | sizes)
    return rows


def part_rows(result: RunResult) -> list[dict[str, Cell]]:
    return [
        {"part": key, **_estimate(result, name, part)}
        for name, report in result.reports.items()
        for key, part in report.parts.items()
    ]


def _estimate(result: RunResult, name: str, found: Part) -> dict[str, Cell]:
    report, (low, high) = result.reports[name], found.interval
    return {
        "report": name,
        "value": found.value,
        "low": low,
        "high": high,
        "status": report.status,
        "unit": meaning_of(result, name).unit,
        "measure": report.measure,
    }


def run_csv(result: RunResult) -> str:
    """A row for each report, followed by a row for each of its parts. Each names the run."""
    keys = ("tolerance", "confidence", "backend", "simulated", "seed", "version")
    stamp = {key: getattr(result, key) for key in keys}
    places = {name: place for place, name in enumerate(result.reports)}
    rows = sorted(report_rows(result) + part_rows(result), key=lambda r: places[str(r["report"])])
    return _csv([{"report": None, "part": None} | row | stamp for row in rows])


def resources_csv(result: ResourceReport | ResourceTable) -> str:
    """A row a variant, or for one report a row for each part of the job."""
    return _csv(result.rows() if isinstance(result, ResourceTable) else list(_parts(result)))


def _csv(rows: Sequence[Mapping[str, Cell]]) -> str:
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
            yield {
                "part": "machine",
                "name": name,
                "physical_qubits": machine.physical_qubits,
                "quantum_seconds": machine.seconds,
                "code_distance": machine.code_distance,
                "factories": machine.factories,
                "factory_qubits": machine.factory_qubits,
            }


def _inert(cell: Cell) -> Cell:
    """A spreadsheet takes text that begins with an apostrophe as text, not as a formula."""
    if not isinstance(cell, str):
        return None if isinstance(cell, float) and math.isnan(cell) else cell
    text = printable(cell)
    try:
        float(text.removesuffix("%"))
    except ValueError:
        return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
    return text
