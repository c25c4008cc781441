"""The command `run`."""

from __future__ import annotations

from typing import Annotated

import typer

import qopula
from qopula.cli.approving import approval
from qopula.cli.destinations import check_files, then_write
from qopula.cli.exits import Status, resumable
from qopula.cli.options import (
    AsJson,
    BackendName,
    HtmlFile,
    JournalFolder,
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
    journal: JournalFolder = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Share the work over a Dask cluster.")
    ] = None,
    html: HtmlFile = None,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Estimate a model's reports on a backend."""
    check_files({"--html": html}, model)
    with resumable(journal), working("reading the model") as meter:
        result = qopula.run(
            load_model(model, overrides),
            backend,
            seed,
            journal=journal,
            scheduler=scheduler,
            confirm=approval(meter, yes),
            progress=lambda now: meter.update(now.activity, now.done, now.expected),
        )
    from qopula.report.html import page
    from qopula.report.run import run_view

    with then_write({html: lambda: page(run_view(result))}):
        show(result.to_dict(), lambda: run_view(result), as_json, result.warnings)
    if any(report.status == "tolerance_missed" for report in result.reports.values()):
        raise SystemExit(Status.TOLERANCE_MISSED)
