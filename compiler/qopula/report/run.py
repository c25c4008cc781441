"""The view of a run."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import astuple, fields

from qopula.costing.results import ReportCost
from qopula.driver.results import ErrorBudget, ReportResult, RunResult
from qopula.report import run_charts
from qopula.report.document import Element, Facts, Heading, Table, Title, Warnings, Words
from qopula.report.wording import count, counted, estimate, number, percent

_STATUSES = {
    "ok": Words("ok", "good"),
    "tolerance_missed": Words("MISSED", "bad"),
    "infinite": Words("infinite"),
}
_SIMULATIONS = {
    "exact": "computed exactly over all its branches",
    "sampled": "computed, for the larger circuits, from a sample of their branches. "
    "The intervals include that error",
}


def run_view(result: RunResult) -> Iterator[Element]:
    finite = {name: r for name, r in result.reports.items() if r.status != "infinite"}
    interval = f"{percent(result.confidence)} interval"
    if result.title:
        yield Title(result.title)
    yield Table(
        ("report", "value", interval, "status", "measure"),
        "~>><~",
        [_report_row(name, report) for name, report in result.reports.items()],
    )
    if missed := [name for name, r in finite.items() if r.status == "tolerance_missed"]:
        tolerance = percent(result.tolerance)
        yield Words(
            f"The tolerance of {tolerance} is not assured for {', '.join(missed)}: "
            "see the warnings.",
            "bad",
        )
    yield Warnings(result.warnings)
    for name, report in finite.items():
        yield from _parts(name, report, interval)
    if finite:
        yield from _errors(finite, result.tolerance)
        yield from methods(finite)
    yield from (run_charts.search(name, r) for name, r in finite.items() if r.search)
    yield from _first_stage(result)
    queries = f"{count(result.queries)} Grover {'query' if result.queries == 1 else 'queries'}"
    footer = f"Backend {result.backend}, seed {result.seed}, {queries} in all."
    if result.simulation and finite:
        footer += (
            " Shots were drawn from each circuit's simulated amplitude, "
            f"{_SIMULATIONS[result.simulation]}."
        )
    yield Words(footer, "quiet")


def _report_row(name: str, report: ReportResult) -> tuple[str | Words, ...]:
    value, interval = "infinite", ""
    if report.value is not None and report.interval is not None:
        value, interval = estimate(report.value, report.interval)
    return name, Words(value, "strong"), interval, _STATUSES[report.status], report.measure


def _parts(name: str, report: ReportResult, interval: str) -> Iterator[Element]:
    if not report.parts:
        return
    allocated = report.measure.startswith("allocation")
    whole = sum(part.value for part in report.parts.values())
    rows = [
        (
            risk,
            *estimate(part.value, part.interval),
            f"{part.value / whole:.1%}" if whole > 0 else "",
        )
        for risk, part in report.parts.items()
    ]
    yield Heading(f"{name}: each risk's share" if allocated else f"{name}: each risk alone")
    chart = run_charts.parts(name, report, allocated)
    yield Table(("risk", "value", interval, "of the sum"), "~>>>", rows, chart)


def _errors(reports: Mapping[str, ReportResult], tolerance: float) -> Iterator[Element]:
    bounded = {name: report for name, report in reports.items() if report.allowed}
    yield Heading(f"Error by source, at a tolerance of {percent(tolerance)}")
    yield Table(
        ("report", *(source.name for source in fields(ErrorBudget)), "allowed", "queries"),
        "~>>>>>>",
        [
            (
                name,
                *(number(error, 2) for error in (*astuple(report.error), report.allowed or 0)),
                count(report.queries),
            )
            for name, report in reports.items()
        ],
        run_charts.error_budget(bounded) if bounded else None,
    )


def methods(reports: Mapping[str, ReportResult | ReportCost]) -> Iterator[Element]:
    """Reports that were treated alike share a line."""
    treatments: dict[str, list[str]] = {}
    for name, report in reports.items():
        text = f"{report.method}, {report.lowering} lowering"
        if widths := report.registers.values():
            span = "-".join(map(str, sorted({min(widths), max(widths)})))
            text += f", {counted(len(widths), 'register')} of {span} qubit{'s' * (span != '1')}"
        treatments.setdefault(f"{text}: {report.reason}" if report.reason else text, []).append(
            name
        )
    yield Heading("Method")
    yield Facts([(", ".join(names), text) for text, names in treatments.items()])


def _first_stage(result: RunResult) -> Iterator[Element]:
    if not result.marginals:
        return
    yield Heading("First stage: marginals estimated as Hermite series")
    yield Table(
        ("risk", "order", "coefficient error", "queries"),
        "~>>>",
        [
            (name, str(found.order), number(found.coefficient_error, 2), count(found.queries))
            for name, found in result.marginals.items()
        ],
    )
    for name, found in result.marginals.items():
        if found.losses:
            yield from run_charts.marginal(name, found)
