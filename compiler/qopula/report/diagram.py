"""Draws a circuit's named blocks as SVG: a wire for each register, and time from left to right."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from html import escape
from typing import TYPE_CHECKING

from qopula.report.charts import BLUE, GREEN, GREY, ORANGE, label
from qopula.report.wording import counted, rounded

if TYPE_CHECKING:
    from qopula.lower.outline import Box

# Lengths are in pixels, for text of 12.
_ROW, _HEIGHT, _GAP, _MARGIN, _LETTER = 42, 34, 12, 76, 6.6
_LONGEST_NAME = 18
_LEAST_SCALE = 0.75
"""On a screen too narrow for the drawing at this scale, it scrolls."""
_COLOURS = {
    "load": (GREEN, "#e8f4ef"),
    "compute": (BLUE, "#eaf2fa"),
    "flag": (ORANGE, "#fdf1e4"),
    "reflect": (GREY, "#f1f3f5"),
}


def circuit_svg(boxes: Sequence[Box]) -> str:
    """Each box writes the register of its own wire, and has a dot on each wire that it reads."""
    *wired, reflection = boxes
    loaders = [box for box in wired if box.role == "load"]
    first = max((_width(*_lines(box)) for box in loaders), default=0)
    left = _MARGIN + first + _GAP
    drawn: list[str] = []
    for row, box in enumerate(wired):
        if box.role == "load":
            drawn += _box(_MARGIN, first, row, row, box.role, *_lines(box))
        else:
            width = _width(*_lines(box))
            drawn += _reads(left + width / 2, row, box.reads)
            drawn += _box(left, width, row, row, box.role, *_lines(box))
            left += width + _GAP
    for lines, last in ((("undo", "all"), len(wired)), (_lines(reflection), len(loaders))):
        drawn += _box(left, _width(*lines), 0, max(last - 1, 0), "reflect", *lines)
        left += _width(*lines) + _GAP
    wires = [part for row, box in enumerate(wired) for part in _wire(row, box.qubits, left)]
    size = f"max-width: {left:.0f}px; min-width: {_LEAST_SCALE * left:.0f}px"
    frame = f'viewBox="0 0 {left:.0f} {_ROW * len(wired)}" style="{size}" font-size="12"'
    return "\n".join([f'<svg {frame} text-anchor="middle">', *wires, *drawn, "</svg>"])


def _lines(box: Box) -> tuple[str, str]:
    times = f" \N{MULTIPLICATION SIGN}{box.blocks:,}" if box.blocks > 1 else ""
    gates = f"{rounded(box.gates)} {'gate' if box.gates == 1 else 'gates'}"
    return label(box.name, _LONGEST_NAME) + times, gates


def _width(name: str, note: str) -> float:
    return _LETTER * max(len(name), 0.85 * len(note)) + _GAP


def _middle(row: float) -> float:
    return _ROW * (row + 0.5)


def _wire(row: int, qubits: int, end: float) -> Iterator[str]:
    y = _middle(row)
    yield f'<path d="M{_MARGIN - 8} {y}H{end:.0f}" stroke="#b9c0c9"/>'
    place = f'x="{_MARGIN - 12}" y="{y + 4}" text-anchor="end"'
    yield f'<text {place} font-size="10.5" fill="{GREY}">{counted(qubits, "qubit")}</text>'


def _reads(x: float, row: int, others: Sequence[int]) -> Iterator[str]:
    for other in others:
        yield f'<path d="M{x:.0f} {_middle(row)}V{_middle(other)}" stroke="#4a525c"/>'
        yield f'<circle cx="{x:.0f}" cy="{_middle(other)}" r="3.5" fill="#4a525c"/>'


def _box(
    left: float, width: float, top: int, bottom: int, role: str, name: str, note: str
) -> Iterator[str]:
    edge, fill = _COLOURS[role]
    x, y = left + width / 2, _middle((top + bottom) / 2)
    yield (
        f'<rect x="{left:.0f}" y="{_middle(top) - _HEIGHT / 2}" width="{width:.0f}" '
        f'height="{_ROW * (bottom - top) + _HEIGHT}" rx="4" stroke="{edge}" fill="{fill}"/>'
    )
    yield f'<text x="{x:.0f}" y="{y - 2}" fill="#1c232b">{escape(name)}</text>'
    yield f'<text x="{x:.0f}" y="{y + 11}" font-size="10.5" fill="#59626d">{note}</text>'
