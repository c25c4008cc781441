"""The table of commands. Each imports what it needs when it runs, so that help is quick."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, wraps
from typing import Annotated

import typer

from qopula.cli import circuits, costing, models, running, submitting
from qopula.cli.exits import guarded
from qopula.version import VERSION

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

_COMMANDS: dict[str, Callable[..., None]] = {
    "init": models.init,
    "check": models.check,
    "run": running.run,
    "resources": costing.resources,
    "compile": circuits.compile_model,
    "verify": circuits.verify,
    "submit": submitting.submit,
    "backends": submitting.backends,
}


def _register(name: str, command: Callable[..., None]) -> None:
    # Left to itself, Typer would end in silence on Ctrl-C or on a backend's broken socket.
    @wraps(command)
    def invoke(**arguments: object) -> None:
        raise typer.Exit(guarded(partial(command, **arguments)))

    app.command(name)(invoke)


for _name, _command in _COMMANDS.items():
    _register(_name, _command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"qopula {VERSION}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass
