"""The views of a run: its page, and the details that a terminal shows when asked."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import astuple, fields

from qopula.driver.results import ErrorBudget, ReportResult, RunResult
from qopula.report import run_charts
from qopula.report.answers import answers, brief, by_risk, exceedance, side_by_side
from qopula.report.document import Element, Facts, Heading, Table, Title, Warnings, Words
from qopula.report.measures import meaning_of
from qopula.report.model import audit
from qopula.report.plans import diagrams, methods
from qopula.report.wording import count, number, optional, percent, some

_SIMULATIONS = {
    "exact": "computed exactly over all its branches",
    "sampled": "computed, for the larger circuits, from a sample of their branches. "
    "The intervals include that error",
}
_FIRST_STAGES = {"hermite": "Hermite series", "quantiles": "quantiles at knots"}


def run_page(result: RunResult) -> Iterator[Element]:
    """The answers first, then what they are of, and last how they were found."""
    yield Title(result.title or "Risk report")
    yield Words(_machine(result), "notice")
    yield Words(_stamp(result), "quiet")
    yield from answers(result)
    yield Warnings(result.warnings)
    yield from exceedance(result)
    yield from side_by_side(result)
    yield from by_risk(result)
    yield from audit(result.model)
    yield from _diagnostics(result)


def run_details(result: RunResult) -> Iterator[Element]:
    yield from brief(result, every_part=True)
    yield from _diagnostics(result)
    yield Words(_stamp(result), "quiet")


def _machine(result: RunResult) -> str:
    if not result.simulated:
        return (
            f"This run used the quantum device {result.backend}. The intervals do not cover the "
            "device's own errors."
        )
    noise = " The simulator imitates a device's noise, which the intervals do not cover."
    return (
        "This run was simulated. Its quantum circuits ran on a classical simulator, and no quantum "
        f"computer was used.{noise if result.noisy else ''}"
    )


def _stamp(result: RunResult) -> str:
    return f"Qopula {result.version}, backend {result.backend}, seed {result.seed}."


def _diagnostics(result: RunResult) -> Iterator[Element]:
    measured = {name: r for name, r in result.reports.items() if r.method or r.shots}
    if measured:
        yield from _circuits(result, measured)
        yield from _errors(measured, result.tolerance)
        yield from methods(measured)
        yield from _classical(measured)
    searches = {report.search: name for name, report in reversed(measured.items())}
    for name, report in measured.items():
        if report.search and searches[report.search] == name:
            yield run_charts.search(name, report, meaning_of(result, name))
    yield from _first_stage(result)


def _circuits(result: RunResult, reports: Mapping[str, ReportResult]) -> Iterator[Element]:
    yield Heading("Circuits")
    yield Table(
        ("report", "qubits", "gates", "depth", "queries", "shots"),
        "~>>>>>",
        [(name, *map(optional, _sizes(report))) for name, report in reports.items()],
    )
    notes = [
        "Qubits, gates and depth are those of one Grover iterate of a report's costliest circuit.",
        f"A query is one such iterate, and the run took {count(result.queries)} in all.",
    ]
    if any(not report.shots for report in reports.values()):
        notes.append("Work that reports share stands with the first of them.")
    if result.simulation:
        how = _SIMULATIONS[result.simulation]
        notes.append(f"Shots were drawn from each circuit's simulated amplitude, {how}.")
    yield Words(" ".join(notes), "quiet")
    yield from diagrams({name: report.outline for name, report in reports.items()})


def _sizes(report: ReportResult) -> tuple[int | None, ...]:
    return report.qubits, report.gates, report.depth, report.queries, report.shots


def _errors(reports: Mapping[str, ReportResult], tolerance: float) -> Iterator[Element]:
    reports = {name: report for name, report in reports.items() if report.value is not None}
    if not reports:
        return
    bounded = {name: report for name, report in reports.items() if report.allowed}
    sources = [source.name for source in fields(ErrorBudget)]
    yield Heading(f"Error by source, at a tolerance of {percent(tolerance)}")
    yield Table(
        ("report", *sources, "allowed"),
        "~" + ">" * (len(sources) + 1),
        [
            (name, *(number(error, 2) for error in (*astuple(report.error), report.allowed or 0)))
            for name, report in reports.items()
        ],
        run_charts.error_budget(bounded) if bounded else None,
    )
    ways: dict[str, dict[str, None]] = {}
    for report in reports.values():
        for source, way in report.bounded_by.items():
            ways.setdefault(source, {})[way] = None
    yield Facts([(s, f"bounded by {', or by '.join(ways[s])}") for s in sources if s in ways])


def _classical(reports: Mapping[str, ReportResult]) -> Iterator[Element]:
    yield Heading("What was classical")
    yield Words(
        "Each risk's own distribution was tabulated classically. Classical samples shaped the "
        "circuits and bounded their error. Every value comes from the circuits' counts. A VaR is "
        "placed within the bracket that they give, on a possible value of the loss where it can be."
    )
    steps: dict[str, list[str]] = {}
    for name, report in reports.items():
        for step in report.classical:
            steps.setdefault(step, []).append(name)
    if steps:
        yield Facts([(some(names, 12), step) for step, names in steps.items()])


def _first_stage(result: RunResult) -> Iterator[Element]:
    if not result.marginals:
        return
    yield Heading("First stage: marginals estimated from circuits")
    yield Table(
        ("risk", "as", "order", "error of each", "queries"),
        "~<>>>",
        [
            (
                name,
                _FIRST_STAGES[found.method],
                str(found.order),
                number(found.coefficient_error, 2),
                count(found.queries),
            )
            for name, found in result.marginals.items()
        ],
    )
    for name, found in result.marginals.items():
        if found.losses:
            yield from run_charts.marginal(name, found)
