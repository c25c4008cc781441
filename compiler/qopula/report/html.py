"""Renders a view as HTML that needs no network and no script."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from html import escape
from importlib import resources
from itertools import groupby

from qopula.report.charts import svg
from qopula.report.diagram import circuit_svg
from qopula.report.document import (
    Chart,
    Diagram,
    Element,
    Facts,
    Heading,
    Table,
    Title,
    Warnings,
    Words,
    as_words,
)
from qopula.report.wording import once_each, printable
from qopula.version import VERSION

_COLUMNS = {"<": "name", ">": "number", "~": "prose"}
_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="generator" content="Qopula {version}">
<title>{title}</title>
</head>
<body style="margin: 0">
<main style="max-width: 66rem; margin: auto">
{body}
</main>
</body>
</html>
"""


def page(elements: Iterable[Element]) -> str:
    """A whole file."""
    elements = list(elements)
    if not any(isinstance(element, Title) for element in elements):
        elements.insert(0, Title("Qopula report"))
    title = next(element.text for element in elements if isinstance(element, Title))
    return _PAGE.format(version=VERSION, title=_bare(title), body=fragment(elements))


def fragment(elements: Iterable[Element]) -> str:
    """One `div`, whose style reaches nothing outside it."""
    style = resources.files("qopula.report").joinpath("page.css").read_text("utf-8")
    parts = [f'<div class="qopula">\n<style>\n{style}</style>']
    for are_charts, group in groupby(elements, lambda element: isinstance(element, Chart)):
        markup = [part for element in group for part in _markup(element)]
        parts += ['<div class="charts">', *markup, "</div>"] if are_charts else markup
    return "\n".join([*parts, "</div>"])


def _markup(element: Element) -> Iterator[str]:
    match element:
        case Title(text):
            yield f"<h1>{_safe(text)}</h1>"
        case Heading(text):
            yield f"<h2>{_safe(text)}</h2>"
        case Words(text, tone):
            yield f'<p class="{tone}">{_safe(text)}</p>'
        case Facts(pairs) if pairs:
            entries = (f"<dt>{_safe(term)}</dt><dd>{_safe(fact)}</dd>" for term, fact in pairs)
            yield f"<dl>{''.join(entries)}</dl>"
        case Warnings(messages) if messages:
            entries = (f"<li><b>Warning:</b> {_safe(m)}</li>" for m in once_each(messages))
            yield f'<ul class="warnings">{"".join(entries)}</ul>'
        case Table(header, layout, rows, Chart() as chart) if rows:
            yield '<div class="beside">'
            yield from (*_markup(Table(header, layout, rows)), *_markup(chart))
            yield "</div>"
        case Table(header, layout, rows, None, matrix) if rows:
            # On a phone, each row of a wide table becomes a card, so that no number is cut.
            shape = "matrix" if matrix else "wide" if len(layout) > 4 else "slim"
            yield f'<div class="scroll"><table class="{shape}">'
            yield f"<thead>{_row('th', header, header, layout)}</thead><tbody>"
            yield from (_row("td", row, header, layout) for row in rows)
            yield "</tbody></table></div>"
        case Chart(caption):
            yield _figure(svg(element), caption, "chart")
        case Diagram(caption, boxes) if boxes:
            yield _figure(f'<div class="scroll">{circuit_svg(boxes)}</div>', caption, "diagram")


def _figure(drawing: str, caption: str, kind: str) -> str:
    drawing = drawing.replace("<svg", f'<svg role="img" aria-label="{_bare(caption)}"', 1)
    return f'<figure class="{kind}">{drawing}<figcaption>{_safe(caption)}</figcaption></figure>'


def _row(tag: str, cells: Iterable[str | Words], header: Iterable[str], layout: str) -> str:
    markup = (
        f'<{tag} class="{_COLUMNS[kind]} {cell.tone}" data-label="{_bare(name)}">'
        f"{_safe(cell.text)}</{tag}>"
        for cell, name, kind in zip(map(as_words, cells), header, layout, strict=True)
    )
    return f"<tr>{''.join(markup)}</tr>"


def _safe(text: str) -> str:
    return re.sub("`([^`]*)`", r"<code>\1</code>", escape(printable(text)))


def _bare(text: str) -> str:
    """For where no markup may stand."""
    return escape(printable(text)).replace("`", "")
