"""Checks, before the long work, that its files can be written; and writes them afterwards."""

from __future__ import annotations

import os
import re
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from qopula.cli.exits import say
from qopula_runtime.errors import InputError

_QUOTES = "\"'\u2018\u2019\u201c\u201d\u201e"
_QUOTED = rf"[{_QUOTES}]([^{_QUOTES}\n]+)(?=[{_QUOTES}])"


def check_files(paths: Mapping[str, Path | None], model: Path) -> None:
    """`paths` are by flag, with None for a flag that was not given."""
    flags: dict[str, str] = {}
    for flag, path in paths.items():
        if path is not None:
            _check_file(path, flag, model)
            if (first := flags.setdefault(os.path.realpath(path), flag)) != flag:
                raise InputError(f"{first} and {flag} both name `{path}`; give each its own file")


def _check_file(path: Path, flag: str, model: Path) -> None:
    with _refusals(path):
        if path.is_dir():
            raise InputError(f"`{path}` is a folder; give {flag} the name of a file")
        if path.exists():
            if not path.is_file():
                raise InputError(f"`{path}` is not an ordinary file; give {flag} another name")
            if _is_input(path, model):
                raise InputError(f"{flag} would replace the input `{path}`; give it another name")
        if not path.parent.is_dir():
            raise InputError(f"cannot write `{path}`: there is no folder `{path.parent}`")
        tempfile.TemporaryFile(dir=path.resolve().parent).close()


def _is_input(path: Path, model: Path) -> bool:
    """Whether the file is a model, or one that this model names."""
    from qopula.data.access import decode, guess_encoding, marked_encoding, read_bytes
    from qopula.model.limits import MODEL_BYTES

    if path.suffix.lower() == ".risk":
        return True
    if not model.is_file():
        return False
    content = read_bytes(model, MODEL_BYTES)
    encoding = marked_encoding(content) or guess_encoding(content)
    named = re.findall(_QUOTED, decode(content, encoding, model.name, guessed=True))
    inputs = {model, *(model.parent / name.strip().replace("\\", "/") for name in named)}
    return any(os.path.exists(other) and path.samefile(other) for other in inputs)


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
    from qopula.data.atomic import write_atomically

    try:
        yield
    finally:
        failures = []
        for path, text in files.items():
            if path is not None:
                try:
                    write_atomically(path.resolve() if path.is_symlink() else path, text())
                    say(f"wrote {path}")
                except InputError as error:
                    failures.append(str(error))
        if failures:
            raise InputError("; ".join(failures))
