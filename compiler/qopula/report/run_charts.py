"""The charts of a run."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import fields
from typing import TYPE_CHECKING

import numpy as np

from qopula.driver.results import ErrorBudget, MarginalResult, ReportResult
from qopula.report.charts import BLUE, GREY, ORANGE, PALETTE, label, name_rows, plain_ticks
from qopula.report.document import Chart
from qopula.report.wording import percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS = 20


def parts(name: str, report: ReportResult, allocated: bool) -> Chart:
    ranked = sorted(report.parts.items(), key=lambda item: -abs(item[1].value))[:_MOST_BARS]

    def draw(axes: Axes) -> None:
        values = np.array([part.value for _, part in ranked])
        errors = np.abs(np.array([part.interval for _, part in ranked]).T - values)
        rows = range(len(ranked))
        axes.barh(rows, values, 0.6, xerr=errors, color=BLUE, capsize=3)
        name_rows(axes, [risk for risk, _ in ranked])
        axes.set_xlabel("share of TVaR" if allocated else "stand-alone measure")
        plain_ticks(axes.xaxis)

    which = "each risk" if len(ranked) == len(report.parts) else f"the {len(ranked)} largest risks"
    return Chart(f"{name}: {which}, with intervals.", draw, 0.9 + 0.28 * len(ranked))


def error_budget(reports: Mapping[str, ReportResult]) -> Chart:
    def draw(axes: Axes) -> None:
        rows, used = range(len(reports)), np.zeros(len(reports))
        for source, colour in zip(fields(ErrorBudget), PALETTE, strict=False):
            shares = [getattr(r.error, source.name) / (r.allowed or 1) for r in reports.values()]
            axes.barh(rows, shares, 0.6, left=used, color=colour, label=source.name)
            used = used + shares
        axes.axvline(1, color="black", linewidth=1, linestyle="--")
        name_rows(axes, list(reports))
        axes.set_xlim(0, 1.05 * used[np.isfinite(used)].max(initial=1))
        axes.set_xlabel("share of the allowed error")
        plain_ticks(axes.xaxis, lambda share: percent(share, 3))
        axes.figure.legend(loc="outside upper right", ncols=4, columnspacing=1, handlelength=1)

    caption = "The error budget. A bar that passes the dashed line misses the tolerance."
    return Chart(caption, draw, 1.3 + 0.28 * len(reports))


def search(name: str, report: ReportResult) -> Chart:
    def draw(axes: Axes) -> None:
        steps = report.search
        chances = np.array([step.probability for step in steps])
        errors = np.abs(np.array([step.interval for step in steps]).T - chances)
        thresholds = [step.threshold for step in steps]
        axes.errorbar(thresholds, chances, errors, fmt="o", color=BLUE, markersize=4, capsize=3)
        turns: dict[float, list[int]] = {}
        for turn, threshold in enumerate(thresholds):
            turns.setdefault(threshold, []).append(turn)
        for threshold, own in turns.items():
            text = ", ".join(str(turn + 1) for turn in own)
            at = (threshold, chances[own[-1]])
            axes.annotate(text, at, (5, 3), textcoords="offset points", color=GREY, fontsize=8)
        if report.measure.startswith("var(") and report.interval and report.value is not None:
            axes.axvspan(*report.interval, color=ORANGE, alpha=0.12, linewidth=0)
            axes.axvline(report.value, color=ORANGE, linewidth=1.2, label="VaR and its interval")
        if report.measure.endswith(("%)", "%))")):
            level = float(report.measure.rpartition("(")[2].rstrip("%)")) / 100
            axes.axhline(1 - level, color=GREY, linewidth=1, linestyle="--", label="1 - level")
            axes.figure.legend(loc="outside upper right", ncols=2)
        axes.margins(0.1)
        axes.set(xlabel="threshold", ylabel="P(total > threshold)")
        plain_ticks(axes.xaxis)
        plain_ticks(axes.yaxis, lambda chance: percent(chance, 5))

    return Chart(f"The VaR search of {name}: each test in its order, with its interval.", draw)


def marginal(name: str, found: MarginalResult) -> Iterator[Chart]:
    losses, cdf, planned = map(np.array, (found.losses, found.cdf, found.planning_cdf))

    def finish(axes: Axes, quantity: str) -> None:
        if 0 < 50 * losses[0] < losses[-1]:
            axes.set_xscale("log")
        axes.set(xlabel=label(name, 40), ylabel=quantity)
        plain_ticks(axes.xaxis)
        plain_ticks(axes.yaxis)

    def draw_cdf(axes: Axes) -> None:
        axes.plot(losses, cdf, color=BLUE, linewidth=2.5, label="estimated")
        axes.plot(losses, planned, color=ORANGE, linewidth=1.2, linestyle="--", label="planning")
        axes.legend(loc="lower right")
        finish(axes, "CDF")

    def draw_error(axes: Axes) -> None:
        axes.axhline(0, color=GREY, linewidth=1)
        axes.fill_between(losses, cdf - planned, color=BLUE, alpha=0.15, linewidth=0)
        axes.plot(losses, cdf - planned, color=BLUE)
        finish(axes, "estimated less planning CDF")

    yield Chart(f"{name}: the CDF from {len(found.coefficients)} coefficients.", draw_cdf, 2.5)
    yield Chart(f"{name}: its error against the CDF used for planning.", draw_error, 2.5)
