"""Renders a view as text for a terminal or a pipe."""

from __future__ import annotations

import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TextIO

from rich import table as rich_table
from rich.cells import cell_len
from rich.console import Console, JustifyMethod, RenderableType
from rich.text import Text

from qopula.report.document import Element, Facts, Heading, Table, Title, Words, as_words
from qopula.report.wording import printable

_STYLES = {"good": "green", "bad": "bold red", "quiet": "dim", "strong": "bold"}
_PIPE_WIDTH = 80
_WIDEST = 110
_NARROWEST_PROSE = 16
_LONGEST_WORD = 36
_GAP = 2


def render(elements: Iterable[Element], stream: TextIO | None = None) -> str:
    """Text that suits the stream. A pipe gets 80 columns and no colour."""
    probe = Console(file=stream or io.StringIO())
    on_terminal = stream is not None and stream.isatty()
    width = min(probe.width, _WIDEST) if on_terminal else _PIPE_WIDTH
    styled = on_terminal and probe.color_system is not None and not probe.no_color
    buffer = io.StringIO()
    console = Console(file=buffer, force_jupyter=False, color_system="standard" if styled else None)
    after_heading = True
    for element in elements:
        for drawn, needed in _drawings(element, width):
            if not after_heading:
                console.print()
            console.size = (needed, 25)
            console.print(drawn)
            after_heading = isinstance(element, Heading)
    return "".join(f"{line.rstrip()}\n" for line in buffer.getvalue().splitlines())


def _drawings(element: Element, width: int) -> Iterator[tuple[RenderableType, int]]:
    """Each with the width that it needs."""
    match element:
        case Title(text) | Heading(text):
            yield _text(Words(text, "strong")), width
        case Words():
            yield _text(element), width
        case Facts(pairs) if pairs:
            yield from _grids(Table((), "~~", pairs), width)
        case Table(rows=rows) if rows:
            yield from _grids(element, width)


def _text(words: Words) -> Text:
    return Text(printable(words.text), _STYLES.get(words.tone, ""), overflow="fold")


@dataclass(frozen=True)
class _Column:
    kind: str
    cells: Sequence[Text]

    @property
    def widest(self) -> int:
        return max(cell_len(cell.plain) for cell in self.cells)

    @property
    def narrowest(self) -> int:
        """Only prose wraps, and within a word only if that is very long."""
        if self.kind != "~":
            return self.widest
        word = max((cell_len(w) for cell in self.cells for w in cell.plain.split()), default=0)
        return min(self.widest, max(_NARROWEST_PROSE, min(word, _LONGEST_WORD)))


def _grids(table: Table, width: int) -> Iterator[tuple[RenderableType, int]]:
    """Columns that do not fit go on below, beside the first column again."""
    rows = [[_text(as_words(cell)) for cell in row] for row in table.rows]
    if table.header:
        rows.insert(0, [_text(Words(name, "quiet")) for name in table.header])
    first, *others = map(_Column, table.layout, zip(*rows, strict=True))
    group = [first]
    for column in others:
        if len(group) > 1 and sum(c.narrowest + _GAP for c in group) + column.narrowest > width:
            yield _grid(group, width)
            group = [first]
        group.append(column)
    yield _grid(group, width)


def _grid(columns: Sequence[_Column], width: int) -> tuple[RenderableType, int]:
    widths, least = [c.widest for c in columns], [c.narrowest for c in columns]
    widths = [max(min(own, width), floor) for own, floor in zip(widths, least, strict=True)]
    for _ in range(sum(widths) + _GAP * (len(columns) - 1) - width):
        loosest = max(range(len(columns)), key=lambda i: widths[i] - least[i])
        widths[loosest] = max(widths[loosest] - 1, least[loosest])
    grid = rich_table.Table.grid(padding=(0, _GAP, 0, 0))
    for column, own in zip(columns, widths, strict=True):
        justify: JustifyMethod = "right" if column.kind == ">" else "left"
        grid.add_column(justify=justify, width=own, overflow="fold")
    for row in zip(*(column.cells for column in columns), strict=True):
        grid.add_row(*row)
    return grid, sum(widths) + _GAP * len(columns)
