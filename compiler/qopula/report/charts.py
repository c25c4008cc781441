"""The look of every chart, and its way to SVG."""

from __future__ import annotations

import io
import math
import re
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from qopula.report.document import Chart
from qopula.report.wording import YEAR, duration, number, printable, scientific

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

BLUE, ORANGE, GREEN, PURPLE, GREY = "#1f6fb2", "#d9730d", "#2e8b6a", "#8a63b8", "#6b7480"
PALETTE = (BLUE, ORANGE, GREEN, PURPLE, GREY)
_WIDTH = 4.5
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
        figure = Figure((_WIDTH, chart.height), layout="constrained")
        with warnings.catch_warnings():
            # The browser sets the text, in fonts of its own.
            warnings.filterwarnings("ignore", "(?s).*(Glyph|does not support)")
            chart.draw(figure.subplots())
            unsigned = dict.fromkeys(("Creator", "Date", "Format", "Type"))
            figure.savefig(text, format="svg", metadata=unsigned)
    element = text.getvalue()[text.getvalue().index("<svg") :]
    # Inside HTML a style sheet would reach the whole page, and these ids would repeat.
    element = re.sub(r"<style.*?</style>", "", element, count=1, flags=re.DOTALL)
    return re.sub(r'<g id="[^"]*"', "<g", element)


def label(text: str, longest: int = 22) -> str:
    """A user's name, short enough for an axis."""
    text = printable(text)
    return text if len(text) <= longest else f"{text[: longest - 1]}\N{HORIZONTAL ELLIPSIS}"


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
