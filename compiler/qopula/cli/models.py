"""The commands that stop at the model: `init` and `check`."""

from __future__ import annotations

from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from qopula.cli.destinations import create
from qopula.cli.options import AsJson, ModelFile, Overrides, load_model
from qopula.cli.streams import show, working
from qopula.report.document import Words


def init(
    file: Annotated[Path, typer.Argument(metavar="[FILE]", help="The file to make.")] = Path(
        "model.risk"
    ),
    as_json: AsJson = False,
) -> None:
    """Write a commented starter model. It never replaces a file."""
    create(file, resources.files("qopula.cli").joinpath("starter.risk").read_text("utf-8"))
    done = [Words(f"Wrote {file}. Edit it, then see `qopula check` and `qopula run`.")]
    show({"format": 1, "file": str(file)}, lambda: done, as_json)


def check(model: ModelFile, overrides: Overrides = None, as_json: AsJson = False) -> None:
    """Validate a model, and show it as understood."""
    from qopula.driver.description import describe
    from qopula.report.model import check_view

    with working("reading the model"):
        description = describe(load_model(model, overrides))
    show(description, lambda: check_view(description), as_json, description["warnings"])
