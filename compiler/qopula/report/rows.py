"""A run as flat rows, for CSV files and data frames."""

from __future__ import annotations

import math

from qopula.driver.results import Part, RunResult
from qopula.report.measures import meaning_of, whole
from qopula.report.spreadsheet import Cell, to_csv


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
    return to_csv([{"report": None, "part": None} | row | stamp for row in rows])
