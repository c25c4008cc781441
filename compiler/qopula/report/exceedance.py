"""The exceedance curve of a run. Every point on it was measured, and none comes from the model."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from qopula.driver.results import Part, RunResult, SearchStep
from qopula.report.charts import PALETTE, label, legend, plain_ticks, whiskers, with_unit
from qopula.report.document import Chart
from qopula.report.measures import by_level, meaning_of, odds, whole
from qopula.report.wording import percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROOM = 2.0
"""The axis of chances reaches this factor past the points, and cuts off wider intervals."""


@dataclass
class Points:
    """Of one loss: its VaRs by level, and its measured chances of passing a threshold."""

    unit: str | None = None
    quantiles: dict[float, Part] = field(default_factory=dict)
    chances: dict[float, SearchStep] = field(default_factory=dict)

    def add(self, step: SearchStep) -> None:
        """Keeps the sharpest test of each threshold. A chance of 0 has no place on the axis."""
        tests = [step, self.chances.get(step.threshold, step)]
        if step.probability > 0:
            self.chances[step.threshold] = min(tests, key=lambda t: t.interval[1] - t.interval[0])


def exceedance_chart(result: RunResult) -> Chart | None:
    losses = measured_points(result)
    if not losses:
        return None
    shown = dict(list(losses.items())[: len(PALETTE)])

    def draw(axes: Axes) -> None:
        for (loss, points), colour in zip(shown.items(), PALETTE, strict=False):
            _draw_points(axes, points, colour)
            axes.plot([], [], "o", color=colour, label=label(loss, 32))
        chances = [
            chance
            for own in shown.values()
            for chance in (
                *(1 - level for level in own.quantiles),
                *(step.probability for step in own.chances.values()),
            )
        ]
        units = {points.unit for points in shown.values() if points.unit}
        axes.set_yscale("log", nonpositive="clip")
        axes.set_ylim(min(chances) / _ROOM, min(max(chances) * _ROOM, 1.05))
        axes.set_xlabel(with_unit("loss", units.pop() if len(units) == 1 else None))
        axes.set_ylabel("chance of a greater loss")
        axes.margins(x=0.08)
        plain_ticks(axes.xaxis)
        plain_ticks(axes.yaxis, lambda chance: percent(chance, 3))
        if list(shown) != ["total"]:
            legend(axes)

    caption = "The exceedance curve. Every point was measured, and has its interval."
    if any(points.quantiles for points in shown.values()):
        caption += " A solid dot is a VaR."
    if any(points.chances for points in shown.values()):
        caption += " A ring is the chance of passing a given loss."
    if len(shown) < len(losses):
        caption += f" These are the first {len(shown)} of {len(losses)} losses."
    return Chart(caption, draw, 3.0, 4.8)


def measured_points(result: RunResult) -> dict[str, Points]:
    """By loss, with the total first."""
    losses = {"total": Points()}
    for name, report in result.reports.items():
        meaning = meaning_of(result, name)
        if meaning.of is None:
            continue
        points = losses.setdefault(meaning.of, Points())
        points.unit = points.unit or (meaning.unit if meaning.levels else None)
        for step in report.search:
            points.add(step)
        if meaning.kind in ("var", "curve"):
            points.quantiles |= by_level(report, meaning)
        elif meaning.threshold is not None and (chance := whole(report)):
            points.add(SearchStep(meaning.threshold, chance.value, chance.interval))
    return {loss: points for loss, points in losses.items() if points.quantiles or points.chances}


def _draw_points(axes: Axes, points: Points, colour: str) -> None:
    if steps := list(points.chances.values()):
        chances = [step.probability for step in steps]
        axes.errorbar(
            [step.threshold for step in steps],
            chances,
            whiskers(chances, [step.interval for step in steps]),
            fmt="o",
            color=colour,
            markerfacecolor="white",
            markersize=4.5,
            elinewidth=0.8,
            alpha=0.7,
        )
    if levels := sorted(points.quantiles):
        values = [points.quantiles[level].value for level in levels]
        errors = whiskers(values, [points.quantiles[level].interval for level in levels])
        tails = 1 - np.array(levels)
        axes.errorbar(values, tails, xerr=errors, fmt="o-", color=colour, capsize=3, linewidth=1.2)
        for value, tail in zip(values, tails, strict=True):
            axes.annotate(
                odds(tail), (value, tail), (6, 6), textcoords="offset points", color=colour, size=8
            )
