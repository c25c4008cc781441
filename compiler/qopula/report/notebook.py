"""Results as HTML, for Jupyter and for files."""

from __future__ import annotations

from collections.abc import Iterator

from qopula.costing.results import ResourceReport, ResourceTable
from qopula.driver.compiling import Compilation
from qopula.driver.results import RunResult
from qopula.report.circuits import compilation_view
from qopula.report.document import Element
from qopula.report.html import fragment, page
from qopula.report.resources import resources_view
from qopula.report.run import run_view
from qopula.report.sweeps import sweep_view

Displayable = RunResult | Compilation | ResourceReport | ResourceTable


def display_html(result: Displayable) -> str:
    """Markup for a notebook's cell. Its style reaches nothing outside it."""
    return fragment(view(result))


def to_html(result: Displayable) -> str:
    """The whole page that `--html` writes."""
    return page(view(result))


def view(result: Displayable) -> Iterator[Element]:
    match result:
        case RunResult():
            return run_view(result)
        case Compilation():
            return compilation_view(result)
        case ResourceReport():
            return resources_view(result)
        case ResourceTable():
            return sweep_view(result)
    raise TypeError(f"a {type(result).__name__} has no HTML view")
