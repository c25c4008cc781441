"""The table of commands. Each imports what it needs when it runs, so that help is quick."""

from __future__ import annotations

from typing import Annotated

import typer

import qopula
from qopula.cli import circuits, models, running, submitting

app = typer.Typer(
    help="Compile a model of dependent risks to quantum circuits, and estimate its VaR, TVaR "
    "and other measures from them.",
    epilog="Exit status: 0 done, 1 a backend or a check failed, 2 bad input, "
    "3 results printed but a tolerance missed.",
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"]},
)

app.command("init")(models.init)
app.command("check")(models.check)
app.command("run")(running.run)
app.command("compile")(circuits.compile_model)
app.command("verify")(circuits.verify)
app.command("submit")(submitting.submit)
app.command("backends")(submitting.backends)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"qopula {qopula.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass
