"""The command `run`."""

from __future__ import annotations

from functools import partial
from typing import Annotated

import typer

import qopula
from qopula.cli.approving import approval
from qopula.cli.destinations import check_files, then_write
from qopula.cli.exits import Status, resumable
from qopula.cli.options import (
    AsJson,
    BackendName,
    CsvFile,
    Details,
    HtmlFile,
    JournalFolder,
    ModelFile,
    Overrides,
    Seed,
    Yes,
    load_model,
)
from qopula.cli.progress import RunProgress
from qopula.cli.streams import show, warn, working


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
    csv: CsvFile = None,
    details: Details = False,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Estimate a model's reports on a backend."""
    check_files({"--html": html, "--csv": csv}, model)
    with resumable(journal), working("reading the model") as meter:
        checked = load_model(model, overrides)
        result = qopula.run(
            checked,
            backend,
            seed,
            journal=journal,
            scheduler=scheduler,
            confirm=approval(meter, yes),
            # A bar needs a forecast of the work, which takes time of its own.
            progress=RunProgress(meter, checked) if meter.is_drawn else None,
        )
    from qopula.report.answers import brief
    from qopula.report.rows import run_csv
    from qopula.report.run import run_details

    with then_write({html: result.to_html, csv: lambda: run_csv(result)}):
        warn(result.warnings)  # These come first, so that they never push the answers off screen.
        show(result.to_dict(), partial(run_details if details else brief, result), as_json)
    if any(report.status == "tolerance_missed" for report in result.reports.values()):
        raise SystemExit(Status.TOLERANCE_MISSED)
