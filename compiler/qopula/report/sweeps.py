"""The view of a sweep or a comparison."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from qopula.costing.race import BreakEven
from qopula.costing.results import Cell, ResourceTable, Variant
from qopula.report import resource_charts
from qopula.report.document import Element, Facts, Heading, Table, Title, Warnings, Words
from qopula.report.model import Description, audit
from qopula.report.resources import estimated
from qopula.report.wording import count, duration, rounded

_STATUSES = {
    "ok": Words("ok", "good"),
    "tolerance_missed": Words("MISSED", "bad"),
    "not_compiled": Words("no plan", "quiet"),
}


def sweep_view(table: ResourceTable) -> Iterator[Element]:
    yield from _opening(table)
    yield from _variants(table)


def sweep_page(table: ResourceTable, model: Description, version: str) -> Iterator[Element]:
    yield from _opening(table)
    yield estimated(version)
    yield from _variants(table)
    yield from audit(model)


def _opening(table: ResourceTable) -> Iterator[Element]:
    if table.title:
        yield Title(table.title)
    yield Words(_verdict(table), "strong")
    yield Warnings(warnings_of(table))


def _variants(table: ResourceTable) -> Iterator[Element]:
    rows = table.rows()
    names = [", ".join(variant.settings.values()) for variant in table.variants]
    keys = ", ".join(table.keys)
    yield Heading("Logical cost, over all shots")
    yield Table(
        (keys, "status", "qubits", "queries", "CX", "Toffoli", "T"),
        "~<>>>>>",
        [
            (
                name,
                _STATUSES.get(str(row["status"]), str(row["status"])),
                _cell(row["qubits"], count),
                *(_cell(row[key], rounded) for key in ("queries", "cx", "toffoli", "t_count")),
            )
            for name, row in zip(names, rows, strict=True)
        ],
    )
    costed = {name: row for name, row in zip(names, rows, strict=True) if row["plan"]}
    if costed and "lowering" not in table.keys:
        yield Heading("Method and lowering")
        yield Facts([(name, str(row["plan"])) for name, row in costed.items()])
    if costed:
        yield Heading("Run time")
        yield Table(
            (keys, "classical", "quantum", "quantum machine"),
            "<>>~",
            [
                (
                    name,
                    _cell(race.rival_seconds, duration),
                    duration(race.quantum_seconds),
                    _machine(race),
                )
                for name, variant in zip(names, table.variants, strict=True)
                if variant.report and (race := variant.report.break_even)
            ],
        )
        yield from resource_charts.variants(table)
    if refused := [
        (n, v.reason or "") for n, v in zip(names, table.variants, strict=True) if not v.report
    ]:
        yield Heading("Why there is no plan")
        yield Facts(refused)


def warnings_of(table: ResourceTable) -> list[str]:
    """Each once, with the variants that it concerns unless it concerns all."""
    reports = {_setting(v): v.report for v in table.variants if v.report}
    found: dict[str, list[str]] = {}
    for name, report in reports.items():
        for warning in report.warnings:
            found.setdefault(warning, []).append(name)
    return [
        warning if len(names) == len(reports) else f"with {'; '.join(names)}: {warning}"
        for warning, names in found.items()
    ]


def _setting(variant: Variant) -> str:
    return " and ".join(f"{key} = {value}" for key, value in variant.settings.items())


def _verdict(table: ResourceTable) -> str:
    sound = {
        _setting(variant): variant.report
        for variant in table.variants
        if variant.report and variant.report.deepest and not variant.report.tolerance_missed
    }
    if not sound:
        return "No variant has circuits that meet its tolerance."
    winners = {name: r.break_even.winner for name, r in sound.items() if r.break_even}
    sentences = []
    if winners and set(winners.values()) == {"classical"}:
        sentences.append("Classical Monte Carlo wins in every variant that meets its tolerance.")
    else:
        for side, subject in (
            ("classical", "Classical Monte Carlo"),
            ("quantum", "The quantum job"),
        ):
            if won := [name for name, winner in winners.items() if winner == side]:
                sentences.append(f"{subject} wins with {'; '.join(won)}.")
    cheapest = min(sound, key=lambda name: sound[name].total.t_count)
    t_count = rounded(sound[cheapest].total.t_count)
    sentences.append(f"The fewest T gates, {t_count}, are with {cheapest}.")
    return " ".join(sentences)


def _machine(race: BreakEven) -> str:
    return f"{rounded(race.clock_rate)} Toffolis a second ({race.clock_source})"


def _cell(value: Cell, write: Callable[[float], str]) -> str:
    return write(value) if isinstance(value, int | float) else ""
