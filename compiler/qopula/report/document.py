"""What a view is made of. All text is plain, but for `code` in backticks.

Each renderer makes it safe for its medium.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from qopula.lower.outline import Box

Tone = Literal["plain", "good", "bad", "quiet", "strong", "notice"]


@dataclass(frozen=True)
class Title:
    text: str


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Words:
    """A paragraph, or a table's cell."""

    text: str
    tone: Tone = "plain"


@dataclass(frozen=True)
class Facts:
    pairs: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Table:
    """`layout` has a character a column: `<` a name, `>` a number, `~` text that may wrap.

    In HTML, `chart` stands beside the table where there is room, and a `matrix` stays a grid on
    however narrow a screen.
    """

    header: Sequence[str]
    layout: str
    rows: Sequence[Sequence[str | Words]]
    chart: Chart | None = None
    matrix: bool = False


@dataclass(frozen=True)
class Chart:
    """Shown only in HTML, as are `Warnings`. The sizes are in inches."""

    caption: str
    draw: Callable[[Axes], None]
    height: float = 2.9
    width: float = 4.5


@dataclass(frozen=True)
class Diagram:
    """A circuit's named blocks. Shown only in HTML."""

    caption: str
    boxes: Sequence[Box]


@dataclass(frozen=True)
class Warnings:
    """A terminal gets these on standard error."""

    messages: Sequence[str]


Element = Title | Heading | Words | Facts | Table | Chart | Diagram | Warnings


def as_words(cell: str | Words) -> Words:
    return cell if isinstance(cell, Words) else Words(cell)
