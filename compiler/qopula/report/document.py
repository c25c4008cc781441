"""What a view is made of. All text is plain; each renderer makes it safe for its medium."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Tone = Literal["plain", "good", "bad", "quiet", "strong"]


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

    In HTML, `chart` stands beside the table where there is room.
    """

    header: Sequence[str]
    layout: str
    rows: Sequence[Sequence[str | Words]]
    chart: Chart | None = None


@dataclass(frozen=True)
class Chart:
    """Shown only in HTML, as are `Warnings`. `height` is in inches."""

    caption: str
    draw: Callable[[Axes], None]
    height: float = 2.9


@dataclass(frozen=True)
class Warnings:
    """A terminal gets these on standard error."""

    messages: Sequence[str]


Element = Title | Heading | Words | Facts | Table | Chart | Warnings


def as_words(cell: str | Words) -> Words:
    return cell if isinstance(cell, Words) else Words(cell)
