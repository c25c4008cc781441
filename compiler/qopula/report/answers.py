"""A run's answers: in brief for a terminal, and in full for a page."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from qopula.driver.results import Part, ReportResult, RunResult
from qopula.report.document import Element, Heading, Table, Title, Words
from qopula.report.exceedance import exceedance_chart, measured_points
from qopula.report.measures import Meaning, by_level, meaning_of, odds, whole
from qopula.report.run_charts import parts_chart
from qopula.report.wording import estimate, percent, some

Row = Sequence[str | Words]

_STATUSES = {
    "ok": Words("ok", "good"),
    "tolerance_missed": Words("MISSED", "bad"),
    "infinite": Words("infinite"),
}
_SCREEN_ROWS = 17
"""What a screen of 24 lines leaves beside the title, the header, the last lines and a prompt."""
_LEAST_PARTS = 4
_PART_HEADINGS = {"allocation": "each risk's share", "diversification": "each risk alone"}
_MEASURE_NAMES = {"var": "VaR", "curve": "VaR", "tvar": "TVaR", "allocation": "TVaR"}


def brief(result: RunResult, *, every_part: bool = False) -> Iterator[Element]:
    """The answers with their parts beneath them, on one screen if the reports allow it."""
    meanings = {name: meaning_of(result, name) for name in result.reports}
    sizes = [len(r.parts) for n, r in result.reports.items() if meanings[n].kind != "curve"]
    fixed = sum(1 + len(report.parts) for report in result.reports.values()) - sum(sizes)
    most = max(sizes, default=0)
    while not every_part and most > _LEAST_PARTS:
        if fixed + sum(min(size, most) for size in sizes) <= _SCREEN_ROWS:
            break
        most -= 1
    rows: list[Row] = []
    for name, report in result.reports.items():
        rows.append(_answer_row(name, report, meanings[name], report.measure))
        rows += _indented_parts(report, meanings[name], most)
    if result.title:
        yield Title(result.title)
    yield _answers_table(result, rows)
    yield from _missed(result)
    yield Words(_how(result) + ("" if every_part else " See --details."), "quiet")


def _how(result: RunResult) -> str:
    if not any(report.shots or report.method for report in result.reports.values()):
        return "No circuit was run."
    how = "running quantum circuits on a real device"
    if result.simulated:
        how = f"simulating {'noisy ' if result.noisy else ''}quantum circuits"
    return f"Computed by {how} ({result.backend}, seed {result.seed})."


def answers(result: RunResult) -> Iterator[Element]:
    rows = []
    for name, report in result.reports.items():
        meaning = meaning_of(result, name)
        said = ": ".join(filter(None, (f"`{report.measure}`", meaning.in_words())))
        rows.append(_answer_row(name, report, meaning, said))
    yield _answers_table(result, rows)
    yield from _missed(result)
    is_split = any(meaning_of(result, name).kind in _PART_HEADINGS for name in result.reports)
    split = " For a risk's part or a diversification, that is a share of the total's own measure."
    yield Words(
        f"Each interval holds the model's true value with {percent(result.confidence)} confidence, "
        "and counts every error of the computation. It says nothing of how well the model fits the "
        f"business. The status is ok where the error is within {percent(result.tolerance)}."
        + (split if is_split else ""),
        "quiet",
    )


def _interval_heading(result: RunResult) -> str:
    return f"{percent(result.confidence)} interval"


def _answers_table(result: RunResult, rows: Sequence[Row]) -> Table:
    header = ("report", "value", _interval_heading(result), "unit", "status", "measure")
    return _with_units(header, "~>><<~", rows)


def _with_units(header: Sequence[str], layout: str, rows: Sequence[Row]) -> Table:
    """The column of units is left out where no row has one."""
    kept = [k for k, name in enumerate(header) if name != "unit" or any(row[k] for row in rows)]
    return Table(
        [header[k] for k in kept],
        "".join(layout[k] for k in kept),
        [[row[k] for k in kept] for row in rows],
    )


def _answer_row(name: str, report: ReportResult, meaning: Meaning, measure: str) -> Row:
    value, interval, unit = "infinite" if report.status == "infinite" else "no value", "", ""
    if found := whole(report):
        (value, interval), unit = _written(found), meaning.unit or ""
    return name, Words(value, "strong"), interval, unit, _STATUSES[report.status], measure


def _written(part: Part) -> tuple[str, str]:
    return estimate(part.value, part.interval)


def _missed(result: RunResult) -> Iterator[Element]:
    if missed := [name for name, r in result.reports.items() if r.status == "tolerance_missed"]:
        tolerance = f"The tolerance of {percent(result.tolerance)}"
        yield Words(f"{tolerance} is not assured for {some(missed)}: see the warnings.", "bad")


def _part_rows(report: ReportResult, meaning: Meaning) -> list[tuple[str, str, str, str]]:
    """Each part's name, value and interval, and its odds or its share of the sum."""
    if meaning.kind == "curve":
        points = by_level(report, meaning).items()
        return [(percent(level), *_written(part), odds(1 - level)) for level, part in points]
    total = sum(part.value for part in report.parts.values())
    return [
        (risk, *_written(part), f"{part.value / total:z.1%}" if total > 0 else "")
        for risk, part in report.parts.items()
    ]


def _indented_parts(report: ReportResult, meaning: Meaning, most: int) -> Iterator[Row]:
    rows, left_out = _part_rows(report, meaning), 0
    if meaning.kind != "curve" and len(rows) > most:
        left_out = len(rows) - most + 1
        rows = sorted(rows, key=lambda row: -abs(report.parts[row[0]].value))[: most - 1]
    for name, value, interval, note in rows:
        if meaning.kind != "curve":
            note = "alone" if meaning.kind == "diversification" else note and f"{note} of it"
        yield f"  {name}", value, interval, "", "", Words(note, "quiet")
    if left_out:
        yield f"  {left_out:,} smaller", "", "", "", "", Words("see --details", "quiet")


def exceedance(result: RunResult) -> Iterator[Element]:
    """The curve, beside a table of the VaRs on it."""
    chart, losses = exceedance_chart(result), measured_points(result)
    rows = [
        ("" if k else f"`{loss}`", odds(1 - level), *_written(points.quantiles[level]))
        for loss, points in losses.items()
        for k, level in enumerate(sorted(points.quantiles))
    ]
    if chart:
        yield Heading("Exceedance curve")
        header = ("loss", "chance", "VaR", _interval_heading(result))
        yield Table(header, "~>>>", rows, chart) if rows else chart


def by_risk(result: RunResult) -> Iterator[Element]:
    """A table and a chart for each allocation and each diversification."""
    for name, report in result.reports.items():
        meaning = meaning_of(result, name)
        if report.parts and meaning.kind in _PART_HEADINGS:
            yield Heading(f"{name}: {_PART_HEADINGS[meaning.kind]}")
            yield Table(
                ("risk", meaning.unit or "value", _interval_heading(result), "of the sum"),
                "~>>>",
                _part_rows(report, meaning),
                parts_chart(name, report, meaning),
            )


def side_by_side(result: RunResult) -> Iterator[Element]:
    """Measures that were asked of more than one loss, as of the gross and the net."""
    found: dict[str, dict[str, tuple[str, Part, str]]] = {}
    for name, report in result.reports.items():
        meaning = meaning_of(result, name)
        own = {
            f"{_MEASURE_NAMES[meaning.kind]} at {percent(level)}": part
            for level, part in by_level(report, meaning).items()
        }
        for measure, part in own.items():
            losses = found.setdefault(measure, {})
            losses.setdefault(meaning.of or "", (name, part, meaning.unit or ""))
    rows = [
        ("" if k else measure, name, *_written(part), unit, f"`{loss}`")
        for measure, losses in found.items()
        if len(losses) > 1
        for k, (loss, (name, part, unit)) in enumerate(losses.items())
    ]
    if rows:
        names = " ".join(row[1] for row in rows).lower()
        yield Heading("Gross and net" if "gross" in names else "Losses side by side")
        header = ("measure", "report", "value", _interval_heading(result), "unit", "loss")
        yield _with_units(header, "<~>><~", rows)
