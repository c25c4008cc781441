"""The charts of a resource report, a sweep and a comparison."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING

from qopula.costing.results import BlockCost, PhysicalCost, ResourceReport, ResourceTable
from qopula.report.charts import (
    BLUE,
    GREY,
    PALETTE,
    label,
    legend,
    name_rows,
    plain_ticks,
    time_ticks,
)
from qopula.report.document import Chart
from qopula.report.race import race_charts
from qopula.report.wording import duration, percent, rounded
from qopula_runtime.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def main_chart(report: ResourceReport) -> Chart:
    """What `plot` draws."""
    return _first(overview(report))


def table_chart(table: ResourceTable) -> Chart:
    return _first(variants(table))


def _first(charts: Iterator[Chart]) -> Chart:
    for chart in charts:
        return chart
    raise InputError("there is nothing to plot, as no job was planned that meets its tolerance")


def overview(report: ResourceReport) -> Iterator[Chart]:
    if report.break_even:
        yield from race_charts(report.break_even)
    if feasible := {name: cost for name, cost in report.physical.items() if cost.frontier}:
        yield _frontiers(feasible)


def _frontiers(profiles: Mapping[str, PhysicalCost]) -> Chart:
    def draw(axes: Axes) -> None:
        for (name, cost), colour in zip(profiles.items(), cycle(PALETTE)):
            seconds = [machine.seconds for machine in cost.frontier]
            qubits = [machine.physical_qubits for machine in cost.frontier]
            axes.loglog(seconds, qubits, "o-", markersize=3.5, color=colour, label=label(name, 26))
        axes.set(xlabel="run time", ylabel="physical qubits")
        time_ticks(axes.xaxis)
        plain_ticks(axes.yaxis)
        legend(axes)

    return Chart("Physical qubits against run time. Each dot is one machine.", draw, 3.1)


def blocks(noun: str, costs: Sequence[BlockCost]) -> Chart:
    def draw(axes: Axes) -> None:
        rows = range(len(costs))
        axes.barh([r - 0.18 for r in rows], [b.share for b in costs], 0.36, color=BLUE, label="T")
        shares = [block.cx_share for block in costs]
        axes.barh([r + 0.18 for r in rows], shares, 0.36, color="#a9c8e4", label="CX")
        name_rows(axes, [block.name for block in costs])
        axes.set_xlabel("share of the whole job")
        plain_ticks(axes.xaxis, lambda share: percent(share, 3))
        legend(axes)

    return Chart(f"Cost by {noun}.", draw, 1.2 + 0.26 * len(costs))


def variants(table: ResourceTable) -> Iterator[Chart]:
    """Dots on a logarithmic axis, since costs differ by orders of magnitude."""
    keys = ", ".join(table.keys)
    rows = {", ".join(v.settings.values()): row for v in table.variants if (row := v.row())["plan"]}

    def dots(
        caption: str,
        series: Mapping[str, str],
        write: Callable[[float], str],
    ) -> Iterator[Chart]:
        points = {
            name: [
                (float(value), i)
                for i, row in enumerate(rows.values())
                if isinstance(value := row[column], int | float) and value > 0
            ]
            for name, column in series.items()
        }

        def draw(axes: Axes) -> None:
            for (name, own), colour in zip(points.items(), PALETTE, strict=False):
                if own:
                    axes.semilogx(*zip(*own, strict=True), "o", color=colour, label=name)
                for at in own:
                    axes.annotate(
                        write(at[0]),
                        at,
                        (0, 6),
                        textcoords="offset points",
                        ha="center",
                        color=GREY,
                        size=8,
                    )
            name_rows(axes, list(rows))
            axes.set(ylim=(len(rows) - 0.6, -0.7), ylabel=label(keys, 30))
            axes.margins(x=0.15)
            time_ticks(axes.xaxis) if write is duration else plain_ticks(axes.xaxis, write, 4)
            legend(axes)

        if any(points.values()):
            yield Chart(caption, draw, 1.1 + 0.4 * len(rows))

    times = {"quantum": "quantum_seconds", "classical": "rival_seconds"}
    yield from dots("Run time of each variant.", times, duration)
    yield from dots("T gates of each variant, over all shots.", {"T gates": "t_count"}, rounded)
