"""`resources`, `sweep` and `compare`, and their results."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

from qopula.api.results import FilePath, Shown, as_model, fields_of, frame
from qopula.costing import estimate, results, sweeps
from qopula.costing.estimate import Tell
from qopula.costing.options import Choices
from qopula.costing.sweeps import Reload
from qopula.driver.description import describe
from qopula.language.reading import load
from qopula.model.model import Model
from qopula.model.spelling import shorten
from qopula.report.charts import plot
from qopula.report.document import Element
from qopula.report.resource_charts import main_chart, table_chart
from qopula.report.resources import resources_page
from qopula.report.sweeps import sweep_page
from qopula.report.wording import counted, rounded
from qopula.version import VERSION

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame


@dataclass(frozen=True, repr=False)
class _Audited(Shown):
    """Records the `model` as `qopula check` gives it, and the `version` that costed it."""

    model: Mapping[str, Any] = field(default_factory=dict, kw_only=True)
    version: str = field(default=VERSION, kw_only=True)


@dataclass(frozen=True, repr=False)
class ResourceReport(_Audited, results.ResourceReport):
    """What a job needs: its `total` logical cost, the `physical` machines, and the `verdict`.

    >>> import qopula
    >>> model = qopula.parse("risk Loss ~ uniform(0, 100)\\nreport ruin = prob(total > 90)")
    >>> report = qopula.resources(model, physical=False, curve="none")
    >>> int(report.to_frame().loc["ruin", "queries"]) == report.total.queries
    True
    """

    def to_frame(self) -> DataFrame:
        """One row a report, indexed by name, with its `status` and its cost over all shots."""
        rows = [
            {"report": name, "measure": own.measure, "status": own.status, **asdict(own.total)}
            for name, own in self.reports.items()
        ]
        return frame(rows, "report")

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the quantum and classical run times against tolerance, and return the axes."""
        return plot(main_chart(self), ax)

    def __repr__(self) -> str:
        sizes = (
            f"{counted(self.total.qubits, 'logical qubit')}, {rounded(self.total.t_count)} T gates"
        )
        race = f"; winner: {self.break_even.winner}" if self.break_even else ""
        missed = "; tolerance missed" if self.tolerance_missed else ""
        return f"<ResourceReport{_titled(self.title)}: {sizes}{race}{missed}>"

    def _view(self) -> Iterable[Element]:
        return resources_page(self, self.model, self.version)


@dataclass(frozen=True, repr=False)
class ResourceTable(_Audited, results.ResourceTable):
    """The `variants` of a sweep or a comparison, each with its `report` or a `reason` for none.

    >>> import qopula
    >>> model = qopula.parse("risk Loss ~ uniform(0, 100)\\nreport ruin = prob(total > 90)")
    >>> qopula.sweep(model, "tolerance", ["10%", "5%"], physical=False)
    <ResourceTable: 2 variants of tolerance>
    """

    def to_frame(self) -> DataFrame:
        """`rows()`, indexed by the settings that vary."""
        return frame(self.rows(), *self.keys)

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw each variant's quantum and classical run times, and return the axes."""
        return plot(table_chart(self), ax)

    def __repr__(self) -> str:
        what = f"{counted(len(self.variants), 'variant')} of {' and '.join(self.keys)}"
        return f"<ResourceTable{_titled(self.title)}: {what}>"

    def _view(self) -> Iterable[Element]:
        return sweep_page(self, self.model, self.version)


def _titled(title: str | None) -> str:
    return f' "{shorten(title)}"' if title else ""


def resources(
    model: Model | FilePath,
    *,
    hardware: Sequence[str] | None = None,
    overrides: Mapping[str, object] | None = None,
    physical: bool = True,
    smoothness: float | None = None,
    gamma: float | None = None,
    max_error: float | None = None,
    clock_rate: float | None = None,
    samples_per_second: float | None = None,
    curve: str | None = None,
    progress: Tell | None = None,
) -> ResourceReport:
    """What machine a model's job needs, for how long, and whether it would beat Monte Carlo.

    `hardware` names profiles (by default all), and `overrides` changes their `error_rate`,
    `gate_time` or `measurement_time`. `max_error` bounds the chance of a fault in any one shot
    (1%). `smoothness` and `gamma` are the r and gamma of the paper's bounds. The break-even uses
    `clock_rate` and `samples_per_second` if given, and else the fastest machine and a timing.
    `curve` says at which other tolerances a job is planned for it: a few ("auto"), every factor of
    ten ("all"), or "none".

    >>> import qopula
    >>> model = qopula.parse("risk Loss ~ uniform(0, 100)\\nreport ruin = prob(total > 90)")
    >>> qopula.resources(model, physical=False, curve="none").break_even.winner
    'classical'
    """
    checked = as_model(model)
    report = estimate.resources(
        checked,
        hardware=hardware,
        overrides=overrides,
        physical=physical,
        smoothness=smoothness,
        gamma=gamma,
        max_error=max_error,
        clock_rate=clock_rate,
        samples_per_second=samples_per_second,
        curve=curve,
        progress=progress,
    )
    return ResourceReport(**fields_of(report), model=describe(checked))


def sweep(
    model: Model | FilePath,
    key: str,
    values: Iterable[object],
    *,
    reload: Reload | None = None,
    progress: Tell | None = None,
    **options: Unpack[Choices],
) -> ResourceTable:
    """A model's cost at each value of one setting. The options are those of `resources`.

    To sweep a `let` constant, give the model's path, or a `reload` that reads it with overrides.

    >>> import qopula
    >>> model = qopula.parse("risk Loss ~ uniform(0, 100)\\nreport ruin = prob(total > 90)")
    >>> loose, tight = qopula.sweep(model, "tolerance", ["10%", "2%"], physical=False).rows()
    >>> loose["queries"] < tight["queries"]
    True
    """
    checked = as_model(model)
    if reload is None and not isinstance(model, Model):
        reload = partial(load, model)
    table = sweeps.sweep(checked, key, values, reload=reload, progress=progress, **options)
    return _table(table, checked)


def compare(
    model: Model | FilePath, *, progress: Tell | None = None, **options: Unpack[Choices]
) -> ResourceTable:
    """A model's cost by each method and lowering. The options are those of `resources`.

    >>> import qopula
    >>> model = qopula.parse("risk Loss ~ uniform(0, 100)\\nreport ruin = prob(total > 90)")
    >>> qopula.compare(model, physical=False).keys
    ('method', 'lowering')
    """
    checked = as_model(model)
    return _table(sweeps.compare(checked, progress=progress, **options), checked)


def _table(table: results.ResourceTable, model: Model) -> ResourceTable:
    """The table records the model as it was given, and each variant what it changed."""
    variants = tuple(
        replace(variant, report=variant.report and ResourceReport(**fields_of(variant.report)))
        for variant in table.variants
    )
    return ResourceTable(table.title, table.keys, variants, model=describe(model))
