"""Checks, before the long work, that its files can be written; and writes them afterwards."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from qopula.cli.exits import say
from qopula_runtime.errors import InputError

_INPUTS = (".risk", ".qasm", ".xlsx", ".tsv")


def check_file(path: Path | None, flag: str, model: Path) -> None:
    if path is None:
        return
    with _refusals(path):
        if path.is_dir():
            raise InputError(f"`{path}` is a folder; give {flag} the name of a file")
        if path.exists():
            if not path.is_file():
                raise InputError(f"`{path}` is not an ordinary file; give {flag} another name")
            if path.suffix.lower() in _INPUTS or (model.exists() and path.samefile(model)):
                raise InputError(f"{flag} would replace the input `{path}`; give it another name")
        if not path.parent.is_dir():
            raise InputError(f"cannot write `{path}`: there is no folder `{path.parent}`")
        tempfile.TemporaryFile(dir=path.resolve().parent).close()


def check_folder(path: Path) -> None:
    """The folder need not exist yet, and is not made."""
    with _refusals(path):
        nearest = next(folder for folder in (path, *path.absolute().parents) if folder.exists())
        if not nearest.is_dir():
            raise InputError(f"cannot write to `{path}`: `{nearest}` is a file, not a folder")
        tempfile.TemporaryFile(dir=nearest).close()


def create(path: Path, text: str) -> None:
    """Writes a new file, whole or not at all."""
    with _refusals(path):
        try:
            file = path.open("x", encoding="utf-8")
        except FileExistsError:
            raise InputError(
                f"`{path}` exists already, and was left alone; give another name"
            ) from None
        try:
            with file:
                file.write(text)
        except BaseException:
            path.unlink()
            raise


@contextmanager
def _refusals(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write `{path}`: {error.strerror}") from None


@contextmanager
def then_write(files: Mapping[Path | None, Callable[[], str]]) -> Iterator[None]:
    """Writes each wanted file after the body has printed the results, even if printing failed."""
    from qopula.language.writing import _write

    try:
        yield
    finally:
        failures = []
        for path, text in files.items():
            if path is not None:
                try:
                    _write(path.resolve() if path.is_symlink() else path, text())
                    say(f"wrote {path}")
                except InputError as error:
                    failures.append(str(error))
        if failures:
            raise InputError("; ".join(failures))
