"""The view of a resource report."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from qopula.costing.results import (
    BlockCost,
    Cost,
    PaperBounds,
    PhysicalCost,
    ReportCost,
    ResourceReport,
    Synthesis,
)
from qopula.report import resource_charts
from qopula.report.document import Element, Facts, Heading, Table, Title, Warnings, Words
from qopula.report.model import Description, audit
from qopula.report.plans import diagrams, methods
from qopula.report.race import race_view
from qopula.report.wording import (
    count,
    counted,
    duration,
    number,
    optional,
    percent,
    rounded,
    sentence,
)

_MOST_BLOCKS = 10
_COST_HEADER = ("qubits", "queries", "CX", "Toffoli", "rotations", "T", "depth")
_STAGES = {"marginal": "first stage", "measure": "second stage"}


def resources_brief(report: ResourceReport) -> Iterator[Element]:
    """The verdict, the size of the job, and the machines that could run it."""
    yield from _opening(report)
    if report.deepest:
        yield _logical_table(report, by_part=False)
        yield from _machines(report, in_full=False)
    yield from _bounds(report)
    yield Words("--details adds the break-even, each report, and where the cost lies.", "quiet")


def resources_details(report: ResourceReport) -> Iterator[Element]:
    yield from _opening(report)
    yield from _findings(report)
    yield from _diagnostics(report)


def resources_page(report: ResourceReport, model: Description, version: str) -> Iterator[Element]:
    if not report.title:
        yield Title("Resource report")
    yield from _opening(report)
    yield estimated(version)
    yield from _findings(report)
    yield from audit(model)
    yield from _diagnostics(report)


def estimated(version: str) -> Words:
    return Words(
        f"These are estimates by Qopula {version}, from the gates of compiled circuits and from "
        "models of future hardware. No circuit was run, and no quantum computer was used.",
        "notice",
    )


def _opening(report: ResourceReport) -> Iterator[Element]:
    if report.title:
        yield Title(report.title)
    yield Words(report.verdict, "strong")
    yield Warnings(report.warnings)
    if missed := [name for name, r in report.reports.items() if r.status == "tolerance_missed"]:
        yield Words(f"The plan misses the tolerance for {', '.join(missed)}.", "bad")
    if infinite := [name for name, r in report.reports.items() if r.status == "infinite"]:
        yield Words(f"Infinite, and so not costed: {', '.join(infinite)}.")
    yield from (Words(sentence(assumption)) for assumption in report.assumptions)


def _findings(report: ResourceReport) -> Iterator[Element]:
    yield Facts(list(_headlines(report)))
    if report.deepest:
        yield from resource_charts.overview(report)
        if report.break_even:
            yield from race_view(report.break_even)
        yield Heading("Fault-tolerant machines")
        yield from _machines(report, in_full=True)
        yield Facts([(name, _profile(cost)) for name, cost in report.physical.items()])
        yield from _logical(report)


def _diagnostics(report: ResourceReport) -> Iterator[Element]:
    if report.deepest:
        yield from _blocks(report)
        yield from methods(report.reports)
    yield from _bounds(report)
    notes = (*report.notes, *(report.break_even.notes if report.break_even else ()))
    if notes:
        yield Heading("How these figures were found")
        yield Words(" ".join(map(sentence, dict.fromkeys(notes))), "quiet")


def _bounds(report: ResourceReport) -> Iterator[Element]:
    remarks = [paper.notes for paper in report.paper.values()]
    shared = [note for note in next(iter(remarks), ()) if all(note in own for own in remarks)]
    for name, paper in report.paper.items():
        yield from _paper(name, paper, shared)
    if shared:
        yield Words(" ".join(map(sentence, shared)), "quiet")


def _headlines(report: ResourceReport) -> Iterator[tuple[str, str]]:
    accuracy = f"{percent(report.tolerance)} at {percent(report.confidence)} confidence"
    yield "tolerance", f"{accuracy}, {report.estimator} estimator"
    if deepest := report.deepest:
        total = report.total
        yield "logical qubits", count(total.qubits)
        yield "shots", f"{count(total.shots)} over {counted(total.circuits, 'circuit')}"
        yield "deepest circuit", f"{counted(deepest.power, 'Grover iterate')} ({deepest.label})"


def _machines(report: ResourceReport, *, in_full: bool) -> Iterator[Element]:
    if report.physical_note:
        yield Words(sentence(report.physical_note))
    rows = []
    for name, cost in report.physical.items():
        ends = {name: cost.frontier[0]} if len(cost.frontier) == 1 else {}
        if len(cost.frontier) > 1:
            ends = {f"{name}, smallest": cost.frontier[0], f"{name}, fastest": cost.frontier[-1]}
        rows += [
            (
                end,
                (count if in_full else rounded)(machine.physical_qubits),
                optional(machine.code_distance),
                optional(machine.factories),
                duration(machine.seconds),
                duration(machine.shot_seconds),
            )
            for end, machine in ends.items()
        ]
    header = ("physical machine", "qubits", "distance", "factories", "run time", "longest shot")
    shown = len(header) if in_full else -1
    yield Table(header[:shown], "~>>>>>"[:shown], [row[:shown] for row in rows])
    # The full view gives each profile's note beside its parameters.
    if not in_full:
        costs = report.physical.items()
        yield Facts([(name, cost.note) for name, cost in costs if cost.note and not cost.frontier])


def _profile(cost: PhysicalCost) -> str:
    parameters = ", ".join(
        f"{name} {number(value / 1e3) + ' us' if name.endswith('time') else number(value)}"
        for name, value in cost.parameters.items()
    )
    return "; ".join(filter(None, (cost.description, parameters, cost.note)))


def _cost_row(name: str | Words, cost: Cost) -> tuple[str | Words, ...]:
    sizes = (cost.queries, cost.cx, cost.toffoli, cost.rotations, cost.t_count, cost.depth)
    return name, count(cost.qubits), *map(rounded, sizes)


def _costed(report: ResourceReport) -> dict[str, ReportCost]:
    return {name: own for name, own in report.reports.items() if own.status != "infinite"}


def _logical_table(report: ResourceReport, *, by_part: bool) -> Table:
    rows = [_cost_row(Words("whole job", "strong"), report.total)]
    for stage, parts in (("marginal", report.marginals), ("measure", _costed(report))):
        if parts and report.marginals:
            total = next(cost for name, cost in report.stages.items() if name == stage)
            rows.append(_cost_row(_STAGES[stage], total))
        if by_part:
            rows += [_cost_row(f"  {name}", part.total) for name, part in parts.items()]
    if report.deepest:
        rows.append(_cost_row("deepest shot", report.deepest.cost))
    return Table(("logical", *_COST_HEADER), "<" + ">" * 7, rows)


def _logical(report: ResourceReport) -> Iterator[Element]:
    costed = _costed(report)
    yield Heading("Logical cost, over all shots")
    yield _logical_table(report, by_part=True)
    iterates = [_cost_row(name, r.iterate) for name, r in costed.items()]
    iterates += [
        _cost_row(f"{name} (K = {m.order})", m.iterate) for name, m in report.marginals.items()
    ]
    yield Heading("One Grover iterate")
    yield Table(
        ("", _COST_HEADER[0], *_COST_HEADER[2:]),
        "~" + ">" * 6,
        [(*row[:2], *row[3:]) for row in iterates],
    )
    if report.total.rotations:
        yield Words(_rotations(report.synthesis), "quiet")
    yield from diagrams({name: own.outline for name, own in costed.items()})


def _rotations(synthesis: Synthesis) -> str:
    gates, error = synthesis.t_per_rotation, number(synthesis.error_budget, 2)
    if synthesis.in_text:
        return (
            f"T counts are those of the clifford_t text. A rotation takes {gates} T gates on "
            f"average, and together they move an amplitude's angle by at most {error}, at any "
            "power."
        )
    return (
        f"T counts take {gates} T gates for a rotation, so that those of one shot err by at most "
        f"{error} together."
    )


def _blocks(report: ResourceReport) -> Iterator[Element]:
    yield Heading("Where the cost lies")
    yield _block_table("kind of block", report.kinds)
    yield _block_table("block", report.blocks)


def _block_table(noun: str, blocks: Sequence[BlockCost]) -> Table:
    return Table(
        (noun, "CX", "Toffoli", "rotations", "T", "share of T"),
        "~>>>>>",
        [
            (b.name, *map(rounded, (b.cx, b.toffoli, b.rotations, b.t_count)), f"{b.share:.1%}")
            for b in _leading(blocks)
        ],
        resource_charts.blocks(noun, _leading(blocks)),
    )


def _leading(blocks: Sequence[BlockCost]) -> list[BlockCost]:
    """The costliest blocks, and the rest as one."""
    if len(blocks) <= _MOST_BLOCKS:
        return list(blocks)
    rest = blocks[_MOST_BLOCKS - 1 :]
    amounts = ("cx", "ccx", "toffoli", "rotations", "t_count", "share", "cx_share")
    sums = {amount: sum(getattr(block, amount) for block in rest) for amount in amounts}
    return [*blocks[: _MOST_BLOCKS - 1], BlockCost(f"{len(rest)} others", **sums)]


def _paper(name: str, paper: PaperBounds, said_later: Sequence[str]) -> Iterator[Element]:
    def written(value: float | None, log10: float | None = None) -> str:
        if value is not None:
            return rounded(value) if value >= 1000 else number(value, 3)
        return "" if log10 is None else f"{10 ** (log10 % 1):.1f}e{math.floor(log10)}"

    yield Heading(f"The paper's bounds for {name}")
    yield Table(
        ("quantity", "paper", "planned", "formula"),
        "~>>~",
        [
            (b.quantity, written(b.paper, b.paper_log10), written(b.planned), b.formula)
            for b in paper.bounds
        ],
    )
    constants = [f"{key} = {number(x, 3)}" for key, x in paper.constants.items() if x is not None]
    notes = [sentence(note) for note in paper.notes if note not in said_later]
    yield Words(" ".join([f"With {', '.join(constants)}.", *notes]), "quiet")
