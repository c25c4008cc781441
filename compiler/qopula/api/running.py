"""`run`, and its result."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

from qopula.api.results import FilePath, Shown, as_model, fields_of, frame
from qopula.driver import results, running
from qopula.driver.order import Confirm
from qopula.driver.running import Progress
from qopula.model.model import Model
from qopula.model.spelling import choices
from qopula_runtime.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

    from qopula.report.document import Element


class RunResult(results.RunResult, Shown):
    """The `reports` of a run by name, its `warnings`, and the `model` as `qopula check` gives it.

    A missed tolerance raises nothing, so read each report's `status`.

    >>> import qopula
    >>> model = qopula.parse("risk Loss ~ uniform(0, 100)\\nreport capital = var(90%)")
    >>> result = qopula.run(model, seed=1)
    >>> result.to_frame().loc["capital", "status"]
    'ok'
    >>> result.plot().get_ylabel()
    'chance of a greater loss'
    >>> result.to_html("capital.html")
    """

    def to_frame(self, *, parts: bool = False) -> DataFrame:
        """One row a report, indexed by name, with `value`, `low`, `high`, `status` and more.

        With `parts`, the rows are those of each curve, allocation and diversification, indexed by
        report and part. An infinite report's value is inf, and that of an unfinished one is nan.
        """
        from qopula.report.rows import part_rows, report_rows

        if parts:
            return frame(part_rows(self), "report", "part")
        return frame(report_rows(self), "report")

    def plot(self, report: str | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw the exceedance curve of measured points, or the parts of the named report.

        Where there are none, it draws the answers with their intervals. It returns the axes.
        """
        from qopula.report.charts import plot
        from qopula.report.run_charts import main_chart

        if report is not None and report not in self.reports:
            raise InputError(f"there is no report `{report}`; {choices(str(report), self.reports)}")
        return plot(main_chart(self, report), ax)

    def _view(self) -> Iterable[Element]:
        from qopula.report.run import run_page

        return run_page(self)


def run(
    model: Model | FilePath,
    backend: object = "embedded",
    seed: int | None = None,
    *,
    journal: FilePath | None = None,
    scheduler: str | None = None,
    confirm: Confirm = False,
    progress: Callable[[Progress], None] | None = None,
) -> RunResult:
    """Estimate the reports of a model, or of the model in a file, from counts on `backend`.

    `backend` is a name, a `Backend`, a Qiskit backend or a Braket device. `journal` is a directory
    that lets the same call resume, and `scheduler` a Dask scheduler's address. A remote backend
    runs only if `confirm` is True, or returns True for the order. The order is a ceiling: before
    passing it, the run asks that function again, or else stops with the results so far.

    >>> import pathlib, qopula
    >>> text = "risk Loss ~ uniform(0, 100)\\nreport capital = var(90%)"
    >>> _ = pathlib.Path("book.risk").write_text(text)
    >>> result = qopula.run("book.risk", seed=1)
    >>> round(result.reports["capital"].value, -1)
    90.0
    """
    result = running.run(
        as_model(model),
        backend,
        seed,
        journal=journal,
        scheduler=scheduler,
        confirm=confirm,
        progress=progress,
    )
    return RunResult(**fields_of(result))
