"""Renders a view as text for a terminal or a pipe."""

from __future__ import annotations

import io
from collections.abc import Iterable
from typing import TextIO

from rich import table as rich_table
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from qopula.report.document import Element, Facts, Heading, Table, Title, Words, as_words
from qopula.report.wording import printable

_STYLES = {"plain": "", "good": "green", "bad": "bold red", "quiet": "dim", "strong": "bold"}
_PIPE_WIDTH = 80
_WIDEST = 110
_NARROWEST_PROSE = 16
_GAP = 2


def render(elements: Iterable[Element], stream: TextIO | None = None) -> str:
    """Text that suits the stream. A pipe gets 80 columns and no colour."""
    probe = Console(file=stream or io.StringIO())
    on_terminal = stream is not None and stream.isatty()
    width = min(probe.width, _WIDEST) if on_terminal else _PIPE_WIDTH
    styled = on_terminal and probe.color_system is not None and not probe.no_color
    buffer = io.StringIO()
    console = Console(file=buffer, force_jupyter=False, color_system="standard" if styled else None)
    previous: Element | None = None
    for element in elements:
        drawn: Text | rich_table.Table
        needed = width
        match element:
            case Title(text) | Heading(text):
                drawn = _text(Words(text, "strong"))
            case Words():
                drawn = _text(element)
            case Facts(pairs) if pairs:
                drawn, needed = _grid(Table((), "<~", pairs), width)
            case Table(rows=rows) if rows:
                drawn, needed = _grid(element, width)
            case _:
                continue
        if previous is not None and not isinstance(previous, Heading):
            console.print()
        console.size = (needed, 25)
        console.print(drawn)
        previous = element
    return "".join(f"{line.rstrip()}\n" for line in buffer.getvalue().splitlines())


def _text(words: Words) -> Text:
    return Text(printable(words.text), _STYLES[words.tone], overflow="fold")


def _grid(table: Table, width: int) -> tuple[rich_table.Table, int]:
    """The table, and its width: more than `width` sooner than a number is cut or broken."""
    rows = [[_text(as_words(cell)) for cell in row] for row in table.rows]
    if table.header:
        rows.insert(0, [_text(Words(name, "quiet")) for name in table.header])
    widths = [max(cell_len(cell.plain) for cell in column) for column in zip(*rows, strict=True)]
    gaps = _GAP * (len(widths) - 1)
    prose = [i for i, kind in enumerate(table.layout) if kind == "~"]
    while prose and (excess := sum(widths) + gaps - width) > 0:
        widest = max(prose, key=lambda i: widths[i])
        if widths[widest] <= _NARROWEST_PROSE:
            break
        widths[widest] = max(widths[widest] - max(excess // len(prose), 1), _NARROWEST_PROSE)
    grid = rich_table.Table.grid(padding=(0, _GAP, 0, 0))
    for kind, own in zip(table.layout, widths, strict=True):
        grid.add_column(justify="right" if kind == ">" else "left", width=own, overflow="fold")
    for row in rows:
        grid.add_row(*row)
    return grid, max(width, sum(widths) + gaps + _GAP)
