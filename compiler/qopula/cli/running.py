"""The commands that reach a backend: `run`, `submit` and `backends`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import qopula
from qopula.cli.destinations import check_file, then_write
from qopula.cli.exits import Interrupted, Status
from qopula.cli.options import (
    AsJson,
    BackendName,
    HtmlFile,
    ModelFile,
    Overrides,
    Seed,
    Yes,
    load_model,
)
from qopula.cli.streams import show, working


def run(
    model: ModelFile,
    backend: BackendName = "embedded",
    seed: Seed = None,
    overrides: Overrides = None,
    journal: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Record each job here, so that the run can resume."),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Share the work over a Dask cluster.")
    ] = None,
    html: HtmlFile = None,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Estimate a model's reports on a backend."""
    from qopula.report.html import page
    from qopula.report.run import run_view

    check_file(html, "--html", model)
    try:
        with working("reading the model") as meter:
            result = qopula.run(
                load_model(model, overrides),
                backend,
                seed,
                journal=journal,
                scheduler=scheduler,
                confirm=lambda order: meter.approve(order, yes),
                progress=lambda now: meter.update(now.activity, now.done, now.expected),
            )
    except KeyboardInterrupt:
        raise Interrupted(
            "Nothing was kept; with `--journal DIR`, a run can resume"
            if journal is None
            else f"Run the same command again to resume from the journal in `{journal}`"
        ) from None
    with then_write({html: lambda: page(run_view(result))}):
        show(result.to_dict(), lambda: run_view(result), as_json, result.warnings)
    if any(report.status == "tolerance_missed" for report in result.reports.values()):
        raise typer.Exit(Status.TOLERANCE_MISSED)
