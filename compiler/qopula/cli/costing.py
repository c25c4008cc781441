"""The command `resources`."""

from __future__ import annotations

import re
from functools import partial
from typing import Annotated

import typer

from qopula.cli.destinations import check_files, then_write
from qopula.cli.exits import Status
from qopula.cli.options import (
    AsJson,
    CsvFile,
    Details,
    HtmlFile,
    ModelFile,
    Overrides,
    assignments,
    load_model,
)
from qopula.cli.progress import CostingProgress, SweepProgress
from qopula.cli.streams import show, working
from qopula_runtime.errors import InputError

_SWEEP = "tolerance=1%,0.1%"
_COMPARED = 4
"""Two methods, each with two lowerings."""


def _profile_names() -> list[str]:
    from qopula.costing.hardware import PROFILES

    return list(PROFILES)


def resources(
    model: ModelFile,
    overrides: Overrides = None,
    sweep: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=V1,V2", help="Cost each value of a setting or a constant."),
    ] = None,
    compare: Annotated[
        bool, typer.Option("--compare", help="Cost each method with each lowering.")
    ] = False,
    hardware: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="A hardware profile, such as superconducting. May be repeated; all by default.",
            autocompletion=_profile_names,
        ),
    ] = None,
    hardware_set: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUE",
            help="Override error_rate, gate_time or measurement_time; for one profile, as in "
            "trapped_ion.gate_time=10us. May be repeated.",
        ),
    ] = None,
    logical_only: Annotated[
        bool, typer.Option("--no-physical", help="Leave out the physical estimates.")
    ] = False,
    max_error: Annotated[
        str | None,
        typer.Option(metavar="P", help="The allowed chance of a fault in one shot; 1% by default."),
    ] = None,
    smoothness: Annotated[
        float | None,
        typer.Option("--smoothness", "-r", metavar="R", help="Show the paper's bounds for this r."),
    ] = None,
    gamma: Annotated[
        float | None, typer.Option(metavar="G", help="The gamma of those bounds; 1 by default.")
    ] = None,
    clock_rate: Annotated[
        float | None,
        typer.Option(metavar="HZ", help="Logical Toffolis a second, for the break-even."),
    ] = None,
    samples_per_second: Annotated[
        float | None,
        typer.Option(metavar="N", help="The speed of classical Monte Carlo, in place of a timing."),
    ] = None,
    curve: Annotated[
        str | None,
        typer.Option(
            metavar="auto|all|none",
            help="Which other tolerances to plan for the break-even: a few, every decade, or none.",
        ),
    ] = None,
    html: HtmlFile = None,
    csv: CsvFile = None,
    details: Details = False,
    as_json: AsJson = False,
) -> None:
    """Cost a model's whole job, without running it."""
    if len(sweep or ()) + compare > 1:
        raise InputError("give one --sweep, or --compare; fix other settings with --set")
    swept = assignments(sweep, "--sweep", _SWEEP)
    machines = assignments(hardware_set, "--hardware-set", "error_rate=1e-4")
    check_files({"--html": html, "--csv": csv}, model)

    from qopula.api import costing
    from qopula.api.costing import ResourceReport, ResourceTable
    from qopula.costing.hardware import positive
    from qopula.costing.options import Choices
    from qopula.report.resource_rows import resources_csv
    from qopula.report.resources import resources_brief, resources_details
    from qopula.report.sweeps import sweep_view, warnings_of

    choices = Choices(
        hardware=[name for names in hardware or () for name in _values(names)] or None,
        overrides=machines,
        physical=not logical_only,
        smoothness=smoothness,
        gamma=gamma,
        max_error=None if max_error is None else positive("--max-error", max_error),
        clock_rate=clock_rate,
        samples_per_second=samples_per_second,
        curve=curve,
    )
    result: ResourceReport | ResourceTable
    with working("reading the model") as meter:
        checked = load_model(model, overrides)
        if swept:
            ((key, values),) = swept.items()
            reload = partial(load_model, model, overrides)
            tried = _values(values)
            progress = SweepProgress(meter, len(tried))
            result = costing.sweep(checked, key, tried, reload=reload, progress=progress, **choices)
        elif compare:
            result = costing.compare(checked, progress=SweepProgress(meter, _COMPARED), **choices)
        else:
            result = costing.resources(checked, progress=CostingProgress(meter, checked), **choices)
    if isinstance(result, ResourceReport):
        warnings, missed = list(result.warnings), result.tolerance_missed
        view = partial(resources_details if details else resources_brief, result)
    else:
        misses = [v.report is None or v.report.tolerance_missed for v in result.variants]
        warnings, missed = warnings_of(result), all(misses) if compare else any(misses)
        view = partial(sweep_view, result)
    with then_write({html: result.to_html, csv: lambda: resources_csv(result)}):
        show(result.to_dict(), view, as_json, warnings)
    if missed:
        raise SystemExit(Status.TOLERANCE_MISSED)


def _values(text: str) -> list[str]:
    """Split at the commas that stand outside brackets and quotation marks, without repeats."""
    values, depth = [""], 0
    for token in re.findall(r'"[^"]*"|.', text, re.DOTALL):
        depth += (token in ("(", "[")) - (token in (")", "]"))
        if token == "," and depth == 0:
            values.append("")
        else:
            values[-1] += token
    return list(dict.fromkeys(filter(None, map(str.strip, values))))
