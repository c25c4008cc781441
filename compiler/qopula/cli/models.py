"""The commands that stop at the model: `init` and `check`."""

from __future__ import annotations

from qopula.cli.options import AsJson, ModelFile, Overrides, load_model
from qopula.cli.streams import show, working


def check(model: ModelFile, overrides: Overrides = None, as_json: AsJson = False) -> None:
    """Validate a model, and show it as understood."""
    from qopula.report.model import describe, model_view

    with working("reading the model"):
        description = describe(load_model(model, overrides))
    show(description, lambda: model_view(description), as_json, description["warnings"])
