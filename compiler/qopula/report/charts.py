"""The look of every chart, and its way to SVG."""

from __future__ import annotations

import io
import math
import re
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from qopula.report.document import Chart
from qopula.report.wording import YEAR, duration, number, printable, scientific

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from numpy.typing import ArrayLike, NDArray

BLUE, ORANGE, GREEN, PURPLE, GREY = "#1f6fb2", "#d9730d", "#2e8b6a", "#8a63b8", "#6b7480"
PALETTE = (BLUE, ORANGE, GREEN, PURPLE, GREY)
_PLOT_WIDTH = 6.4
_EMS_AN_INCH = 7.5
"""A chart grows with the page until its text is as large as the page's own."""
_LANDMARKS = (
    (1e-6, 1e-3, 1, 60, 3600, 86400, *(YEAR * 1000.0**power for power in range(12))),
    (
        *(
            1e-5,
            1e-4,
            1e-3,
            0.01,
            0.1,
            1,
            10,
            60,
            600,
            3600,
            6 * 3600,
            86400,
            7 * 86400,
            60 * 86400,
        ),
        *(YEAR * 10.0**power for power in range(36)),
    ),
)
_STYLE: dict[Any, Any] = {
    "axes.edgecolor": "#b9c0c9",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.size": 9.5,
    "grid.color": "#e9ecf0",
    "legend.fontsize": 9,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "text.parse_math": False,
    "xtick.color": "#4a525c",
    "ytick.color": "#4a525c",
}


def svg(chart: Chart) -> str:
    """An `svg` element to stand inside HTML. The same chart gives the same text."""
    from matplotlib import style
    from matplotlib.figure import Figure

    text = io.StringIO()
    with style.context(["default", {**_STYLE, "svg.hashsalt": chart.caption}]):
        figure = Figure((chart.width, chart.height), layout="constrained")
        with warnings.catch_warnings():
            # The browser sets the text, in fonts of its own.
            warnings.filterwarnings("ignore", "(?s).*(Glyph|does not support)")
            chart.draw(figure.subplots())
            unsigned = dict.fromkeys(("Creator", "Date", "Format", "Type"))
            figure.savefig(text, format="svg", metadata=unsigned)
    element = text.getvalue()[text.getvalue().index("<svg") :]
    # Inside HTML a style sheet would reach the whole page, and these ids would repeat.
    element = re.sub(r"<style.*?</style>", "", element, count=1, flags=re.DOTALL)
    widest = _EMS_AN_INCH * chart.width
    element = element.replace("<svg", f'<svg style="max-width: {widest:g}em"', 1)
    return re.sub(r'<g id="[^"]*"', "<g", element)


def plot(chart: Chart, axes: Axes | None) -> Axes:
    """Draws on the user's axes, or on those of a new figure, which a notebook then shows."""
    from matplotlib import pyplot

    with pyplot.rc_context(_STYLE):
        if axes is None:
            size = (max(chart.width, _PLOT_WIDTH), chart.height + 0.6)
            _, axes = pyplot.subplots(figsize=size, layout="constrained")
        chart.draw(axes)
    return axes


def legend(axes: Axes, columns: int = 2) -> None:
    """Above the axes, where it hides nothing."""
    axes.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=columns,
        borderaxespad=0,
        columnspacing=1,
        handlelength=1.4,
    )


def label(text: str, longest: int = 22) -> str:
    """A user's name, short enough for an axis."""
    text = printable(text)
    return text if len(text) <= longest else f"{text[: longest - 1]}\N{HORIZONTAL ELLIPSIS}"


def with_unit(quantity: str, unit: str | None) -> str:
    return f"{quantity} ({label(unit)})" if unit else quantity


def whiskers(values: ArrayLike, intervals: ArrayLike) -> NDArray[np.float64]:
    """The lengths of error bars, below and above. An end with no bound gets no bar."""
    lengths = np.abs(np.asarray(intervals, dtype=np.float64).T - np.asarray(values))
    return np.where(np.isfinite(lengths), lengths, 0.0)


def short(value: float) -> str:
    """A tick's label."""
    for size, suffix in ((1e15, ""), (1e12, "T"), (1e9, "G"), (1e6, "M"), (1e4, "k")):
        if abs(value) >= size:
            unit = 1e3 if suffix == "k" else size if suffix else 1
            return number(value / unit, 6) + suffix
    return scientific(value, 6) if 0 < abs(value) < 1e-3 else number(value, 6)


def name_rows(axes: Axes, names: Sequence[str]) -> None:
    """Labels the rows 0, 1, ... from the top down."""
    axes.set_yticks(range(len(names)), [label(name) for name in names])
    axes.invert_yaxis()
    axes.yaxis.grid(False)


def plain_ticks(axis: Axis, write: Callable[[float], str] = short, most: int = 5) -> None:
    """Few ticks, labelled without an offset and without mathematical type."""
    from matplotlib import ticker

    low, high = sorted(axis.get_view_interval())
    if axis.get_scale() == "log" and high > 4 * low:
        steps = (1.0,) if high > 100 * low else (1.0, 3.0) if high > 20 * low else (1.0, 2.0, 5.0)
        axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=most + 2))
    else:
        axis.set_major_locator(ticker.MaxNLocator(most, steps=[1, 2, 5, 10]))
    axis.set_minor_locator(ticker.NullLocator())
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: write(value)))


def time_ticks(axis: Axis) -> None:
    """Ticks of a logarithmic axis of seconds, at lengths of time that people know."""
    low, high = sorted(axis.get_view_interval())
    plain_ticks(axis, duration, 4)
    for landmarks in _LANDMARKS:
        inside = [seconds for seconds in landmarks if low <= seconds <= high]
        if len(inside) >= 3:
            kept = inside[:: math.ceil(len(inside) / 6)]
            axis.set_ticks(kept, [duration(seconds) for seconds in kept])
            return
