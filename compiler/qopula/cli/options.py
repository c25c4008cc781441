"""Arguments and options that several commands share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from qopula_runtime.errors import InputError

if TYPE_CHECKING:
    from qopula.model.model import Model


def _backend_names() -> list[str]:
    from qopula_runtime.backends.registry import catalogue

    return list(dict.fromkeys("".join(info.name.partition(":")[:2]) for info in catalogue()))


def _setting_names() -> list[str]:
    from qopula.language.settings import SETTINGS

    return [f"{name}=" for name in SETTINGS]


ModelFile = Annotated[Path, typer.Argument(metavar="MODEL", help="A .risk file.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Override a setting or a `let` constant. May be repeated.",
        autocompletion=_setting_names,
    ),
]
BackendName = Annotated[
    str,
    typer.Option(
        "--backend",
        metavar="NAME",
        help="Where circuits run; see `qopula backends`.",
        autocompletion=_backend_names,
    ),
]
Seed = Annotated[
    int | None,
    typer.Option(metavar="N", min=0, help="The same seed gives the same output on a simulator."),
]
HtmlFile = Annotated[
    Path | None,
    typer.Option("--html", metavar="FILE", help="Also write a report with charts, as one file."),
]
CsvFile = Annotated[
    Path | None, typer.Option("--csv", metavar="FILE", help="Also write the figures as CSV.")
]
Details = Annotated[
    bool, typer.Option("--details", help="Also show the circuits, the method and the diagnostics.")
]
JournalFolder = Annotated[
    Path | None,
    typer.Option(
        "--journal", metavar="DIR", help="Record each job, so that the command can resume."
    ),
]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Send jobs to a remote backend unasked.")]


def assignments(texts: Sequence[str] | None, flag: str, example: str) -> dict[str, str]:
    """The KEY=VALUE pairs of a repeated option. A key's last value holds."""
    pairs = {}
    for text in texts or ():
        key, _, value = (part.strip() for part in text.partition("="))
        if not key or not value:
            raise InputError(f"`{flag} {text}` needs a key and a value, as in `{flag} {example}`")
        pairs[key] = value
    return pairs


def load_model(
    path: Path, overrides: Sequence[str] | None, changes: Mapping[str, object] | None = None
) -> Model:
    """`changes` go on top of the `--set` options."""
    settings = assignments(overrides, "--set", "tolerance=0.5%")
    from qopula.language.reading import load

    return load(path, {**settings, **(changes or {})})
