"""The commands about a model's circuits: `compile` and `verify`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import qopula
from qopula.cli.destinations import check_folder
from qopula.cli.exits import Status
from qopula.cli.options import AsJson, ModelFile, Overrides, load_model
from qopula.cli.streams import show, working
from qopula_runtime.openqasm.dialects import TARGETS


def compile_model(
    model: ModelFile,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to write to.")
    ],
    target: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help=f"The form of the text: {', '.join(TARGETS)}.",
            autocompletion=lambda: list(TARGETS),
        ),
    ] = "standard",
    power: Annotated[int, typer.Option(metavar="M", help="Grover iterates in each circuit.")] = 0,
    threshold: Annotated[
        float | None, typer.Option(metavar="X", help="The loss that stands in for the VaR.")
    ] = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Write a model's circuits as OpenQASM or QIR, with manifest.json."""
    from qopula.report.circuits import compilation_view

    check_folder(output)
    with working("compiling"):
        compilation = qopula.compile(
            load_model(model, overrides), target=target, power=power, threshold=threshold
        )
        compilation.write(output)
    show(
        compilation.to_dict(),
        lambda: compilation_view(compilation, output),
        as_json,
        compilation.warnings,
    )


def verify(
    model: ModelFile,
    circuits: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Verify the files that `compile` wrote here."),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Picks the sampled branches.")] = 0,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Hold the emitted circuits against a classical reference."""
    from qopula.driver import verifying
    from qopula.report.circuits import verification_view

    with working("verifying"):
        checked = load_model(model, overrides)
        found = verifying.verify(checked, seed=seed, directory=circuits)
    show(found.to_dict(), lambda: verification_view(found), as_json, checked.warnings)
    if not found.ok:
        raise SystemExit(Status.FAILED)
