"""How each report was planned, for a run and for a resource report alike."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from qopula.report.document import Diagram, Element, Facts, Heading
from qopula.report.wording import counted, some

if TYPE_CHECKING:
    from collections.abc import Sequence

    from qopula.costing.results import ReportCost
    from qopula.driver.results import ReportResult
    from qopula.lower.outline import Box

_OBJECTIVES = {"t": "for the fewest T gates", "cx": "for the fewest CX"}


def methods(reports: Mapping[str, ReportResult | ReportCost]) -> Iterator[Element]:
    """Reports that were treated alike share a line."""
    treatments: dict[str, list[str]] = {}
    for name, report in reports.items():
        if report.method:
            treatments.setdefault(_treatment(report), []).append(name)
    if treatments:
        yield Heading("Method")
        yield Facts([(some(names, 12), text) for text, names in treatments.items()])


def _treatment(report: ReportResult | ReportCost) -> str:
    parts = [f"{report.method}, {report.lowering} lowering"]
    if widths := report.registers.values():
        span = "-".join(map(str, sorted({min(widths), max(widths)})))
        qubits = "qubit" if span == "1" else "qubits"
        parts.append(f"{counted(len(widths), 'register')} of {span} {qubits}")
    if report.tilted:
        parts.append("tilted towards the tail")
    if report.objective:
        parts.append(_OBJECTIVES[report.objective])
    return ", ".join(parts) + (f": {report.reason}" if report.reason else "")


def diagrams(outlines: Mapping[str, Sequence[Box]]) -> Iterator[Element]:
    """Reports whose circuits have the same blocks share the drawing of the first of them."""
    alike: dict[tuple[tuple[str, tuple[int, ...]], ...], list[str]] = {}
    for name, boxes in outlines.items():
        if boxes:
            alike.setdefault(tuple((box.name, box.reads) for box in boxes), []).append(name)
    key = (
        " Green blocks load the randomness, blue ones compute on it, and the flag's chance of "
        "being 1 is what is measured. A dot is a register that a block reads. Work qubits are not "
        "drawn, and a block's gates include its undoing."
    )
    for number, (first, *others) in enumerate(alike.values()):
        caption = f"One Grover iterate of {first}."
        if others:
            caption += f" The same blocks, in sizes of their own, serve {some(others, 12)}."
        yield Diagram(caption if number else caption + key, outlines[first])
