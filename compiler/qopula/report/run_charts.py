"""The charts of a run."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from typing import TYPE_CHECKING

import numpy as np

from qopula.driver.results import ErrorBudget, MarginalResult, Part, ReportResult, RunResult
from qopula.report.charts import (
    BLUE,
    GREY,
    ORANGE,
    PALETTE,
    label,
    legend,
    name_rows,
    plain_ticks,
    whiskers,
    with_unit,
)
from qopula.report.document import Chart
from qopula.report.exceedance import exceedance_chart
from qopula.report.measures import Meaning, meaning_of, whole
from qopula.report.wording import percent
from qopula_runtime.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS = 20
_LONGEST_BAR = 100.0
"""In times the allowed error. An error with no bound is drawn at this."""


def main_chart(result: RunResult, name: str | None) -> Chart:
    """What `plot` draws: of one report, or of them all."""
    if name is not None:
        report, meaning = result.reports[name], meaning_of(result, name)
        if report.parts and meaning.kind != "curve":
            return parts_chart(name, report, meaning)
        result = replace(result, reports={name: report})
    if chart := exceedance_chart(result):
        return chart
    values = {own: found for own, report in result.reports.items() if (found := whole(report))}
    if not values:
        raise InputError("there is nothing to plot, as no report has a finite value")
    return _bars("The answers", values, "value")


def parts_chart(name: str, report: ReportResult, meaning: Meaning) -> Chart:
    quantity = "share of TVaR" if meaning.kind == "allocation" else "stand-alone measure"
    return _bars(f"{name}: each risk", report.parts, with_unit(quantity, meaning.unit))


def _bars(subject: str, parts: Mapping[str, Part], quantity: str) -> Chart:
    ranked = sorted(parts.items(), key=lambda item: -abs(item[1].value))[:_MOST_BARS]

    def draw(axes: Axes) -> None:
        values = np.array([part.value for _, part in ranked])
        errors = whiskers(values, [part.interval for _, part in ranked])
        axes.barh(range(len(ranked)), values, 0.6, xerr=errors, color=BLUE, capsize=3)
        name_rows(axes, [risk for risk, _ in ranked])
        axes.set_xlabel(quantity)
        plain_ticks(axes.xaxis)

    which = "" if len(ranked) == len(parts) else f" These are the {len(ranked)} largest."
    return Chart(f"{subject}, with intervals.{which}", draw, 0.9 + 0.28 * len(ranked))


def error_budget(reports: Mapping[str, ReportResult]) -> Chart:
    def draw(axes: Axes) -> None:
        rows, used = range(len(reports)), np.zeros(len(reports))
        for source, colour in zip(fields(ErrorBudget), PALETTE, strict=False):
            shares = [getattr(r.error, source.name) / (r.allowed or 1) for r in reports.values()]
            if any(shares):
                bars = np.fmin(shares, _LONGEST_BAR)
                axes.barh(rows, bars, 0.6, left=used, color=colour, label=source.name)
                used = used + bars
        axes.axvline(1, color="black", linewidth=1, linestyle="--")
        name_rows(axes, list(reports))
        axes.set_xlim(0, 1.05 * used.max(initial=1))
        axes.set_xlabel("share of the allowed error")
        plain_ticks(axes.xaxis, lambda share: percent(share, 3))
        if used.any():
            legend(axes, 3)

    caption = "The error budget. A bar that passes the dashed line misses the tolerance."
    return Chart(caption, draw, 1.3 + 0.28 * len(reports))


def search(name: str, report: ReportResult, meaning: Meaning) -> Chart:
    def draw(axes: Axes) -> None:
        steps = report.search
        chances = np.array([step.probability for step in steps])
        errors = whiskers(chances, [step.interval for step in steps])
        thresholds = [step.threshold for step in steps]
        axes.errorbar(thresholds, chances, errors, fmt="o", color=BLUE, markersize=4, capsize=3)
        turns: dict[float, list[int]] = {}
        for turn, threshold in enumerate(thresholds):
            turns.setdefault(threshold, []).append(turn)
        for threshold, own in turns.items():
            text = ", ".join(str(turn + 1) for turn in own)
            at = (threshold, chances[own[-1]])
            axes.annotate(text, at, (5, 3), textcoords="offset points", color=GREY, fontsize=8)
        if meaning.kind == "var" and (found := whole(report)):
            if np.isfinite(found.interval).all():
                axes.axvspan(*found.interval, color=ORANGE, alpha=0.12, linewidth=0)
            axes.axvline(found.value, color=ORANGE, linewidth=1.2, label="VaR and its interval")
        if len(meaning.levels) == 1:
            tail = 1 - meaning.levels[0]
            axes.axhline(tail, color=GREY, linewidth=1, linestyle="--", label="1 - level")
            legend(axes)
        axes.margins(0.1)
        axes.set(xlabel="threshold", ylabel="chance of a greater loss")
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

    measured = "coefficients" if found.method == "hermite" else "measured tail probabilities"
    yield Chart(f"{name}: the CDF from {len(found.coefficients)} {measured}.", draw_cdf, 2.5)
    yield Chart(f"{name}: its error against the CDF used for planning.", draw_error, 2.5)
