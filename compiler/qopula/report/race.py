"""The break-even: the quantum job against classical Monte Carlo."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING

from qopula.costing.race import BreakEven, CurvePoint
from qopula.report.charts import BLUE, GREEN, GREY, ORANGE, legend, plain_ticks, time_ticks
from qopula.report.document import Chart, Element, Facts, Heading, Table
from qopula.report.wording import duration, optional, percent, rounded

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Lines = Mapping[str, Callable[[CurvePoint], float | None]]
_NO_CROSSING = {
    "out_of_reach": "none: Monte Carlo leads at the finest tolerance that can be planned",
    "always_ahead": "none: the quantum job leads at the loosest tolerance too",
}


def race_view(race: BreakEven) -> Iterator[Element]:
    yield Heading("Against classical Monte Carlo")
    yield Facts(list(_facts(race)))
    yield from _by_report(race)
    if len(race.curve) > 1:
        yield Table(
            ("tolerance", "queries", "T", "quantum", "plain", "Sobol"),
            ">>>>>>",
            [
                (
                    percent(point.tolerance, 3),
                    *map(rounded, (point.queries, point.t_count)),
                    duration(point.quantum_seconds),
                    optional(point.classical_seconds, duration),
                    optional(point.sobol_seconds, duration),
                )
                for point in race.curve
            ],
        )


def _facts(race: BreakEven) -> Iterator[tuple[str, str]]:
    def sampling(seconds: float | None, samples: int | None, rate: float) -> str:
        speed = f"{rounded(rate)} samples a second on one core"
        if seconds is None or samples is None:
            return f"no number of samples will do; {speed}"
        return f"{duration(seconds)}: {rounded(samples)} samples, at {speed}"

    yield "plain sampling", sampling(race.classical_seconds, race.samples, race.samples_per_second)
    if race.sobol_samples_per_second is not None:
        sobol = sampling(race.sobol_seconds, race.sobol_samples, race.sobol_samples_per_second)
        yield "Sobol sampling", f"{sobol}, with importance sampling"
    clock = f"{rounded(race.clock_rate)} logical Toffolis a second ({race.clock_source})"
    yield "quantum", f"{duration(race.quantum_seconds)}, at {clock}"
    if race.winning_clock_rate is not None:
        yield "break-even clock", f"{rounded(race.winning_clock_rate)} Toffolis a second"
    if race.winning_tolerance is not None:
        each = optional(race.winning_seconds, lambda s: f", where each side takes {duration(s)}")
        yield "break-even tolerance", percent(race.winning_tolerance, 2) + each
    elif race.crossing in _NO_CROSSING:
        yield "break-even tolerance", _NO_CROSSING[race.crossing]


def _by_report(race: BreakEven) -> Iterator[Element]:
    header = ("report", "plain samples", "time", "Sobol samples", "time", "note")
    rows = [
        (
            name,
            optional(need.samples, rounded),
            optional(need.seconds, duration),
            optional(need.sobol_samples, rounded),
            optional(need.sobol_seconds, duration),
            need.note or ("infinite variance" if need.infinite_variance else ""),
        )
        for name, need in race.reports.items()
    ]
    if any(row[-1] for row in rows):
        yield Table(header, "~>>>>~", rows)
    elif len(rows) > 1:
        yield Table(header[:-1], "~>>>>", [row[:-1] for row in rows])


def race_charts(race: BreakEven) -> Iterator[Chart]:
    if not any(point.quantum_seconds > 0 for point in race.curve):
        return

    def draw_times(axes: Axes) -> None:
        lines: _Lines = {
            "quantum": lambda point: point.quantum_seconds,
            "plain": lambda point: point.classical_seconds,
            "Sobol": lambda point: point.sobol_seconds,
        }
        if race.winning_tolerance and race.winning_seconds:
            axes.plot(race.winning_tolerance, race.winning_seconds, "x", color=GREY, markersize=9)
        _against_tolerance(axes, race, lines, "run time")
        time_ticks(axes.yaxis)

    def draw_work(axes: Axes) -> None:
        lines: _Lines = {
            "T gates": lambda point: point.t_count,
            "plain samples": lambda point: point.classical_samples,
            "Sobol samples": lambda point: point.sobol_samples,
        }
        _against_tolerance(axes, race, lines, "count")
        plain_ticks(axes.yaxis, rounded)

    crossing = " The cross is the break-even." if race.winning_seconds else ""
    caption = f"Run time against tolerance. Each dot is a planned job.{crossing}"
    yield Chart(caption, draw_times, 3.1)
    yield Chart("T gates against tolerance, beside the samples of Monte Carlo.", draw_work, 3.1)


def _against_tolerance(axes: Axes, race: BreakEven, lines: _Lines, quantity: str) -> None:
    for (name, height), colour in zip(lines.items(), (BLUE, ORANGE, GREEN), strict=True):
        if points := [(point.tolerance, own) for point in race.curve if (own := height(point))]:
            axes.loglog(*zip(*points, strict=True), "o-", markersize=4, color=colour, label=name)
    axes.invert_xaxis()
    axes.set(xlabel="tolerance", ylabel=quantity)
    plain_ticks(axes.xaxis, lambda share: percent(share, 2), 4)
    legend(axes, 3)
