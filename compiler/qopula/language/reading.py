"""Reads a model from a file or from text."""

from __future__ import annotations

import os
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from qopula.data.access import (
    FileError,
    decode,
    guess_encoding,
    locate,
    marked_encoding,
    read_bytes,
)
from qopula.language.checker import Checker, checked
from qopula.language.diagnostics import Findings, ModelError, Source, mistake
from qopula.language.parser import parse_statements
from qopula.language.scope import Scope
from qopula.language.settings import apply_settings, read_overrides
from qopula.model import limits
from qopula.model.model import Model

__all__ = ["ModelError", "load", "parse", "with_settings"]


def load(path: str | os.PathLike[str], settings: Mapping[str, object] | None = None) -> Model:
    """The model in a file. `settings` override its `set` statements and its `let` constants.

    Raises a `ModelError` that holds every mistake found.
    """
    name = os.fspath(path)
    try:
        file = locate(name, Path(), "check the path")
        content = read_bytes(file, limits.MODEL_BYTES)
        encoding = marked_encoding(content)
        text = decode(content, encoding or guess_encoding(content), file.name, guessed=not encoding)
    except FileError as error:
        raise mistake(None, error.message, error.help) from None
    model = _read(name, text, file.parent, settings)
    names = [model.title or "", *(r.name for r in model.risks), *(r.name for r in model.reports)]
    if encoding or "".join(names).isascii():
        return model
    warning = "the model's encoding is a guess; if names look wrong, save the file as UTF-8"
    return replace(model, warnings=(warning, *model.warnings))


def parse(
    text: str,
    *,
    directory: str | os.PathLike[str] | None = None,
    settings: Mapping[str, object] | None = None,
) -> Model:
    """As `load`. Paths in the text are taken from `directory`, by default the current one."""
    if len(text) > limits.MODEL_BYTES:
        message = f"the model is larger than the limit of {limits.MODEL_BYTES // 2**20} MB"
        raise mistake(None, message, "move long lists to data files")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return _read("<model>", text, Path(directory or ""), settings)


def with_settings(model: Model, settings: Mapping[str, object]) -> Model:
    """The model with these settings changed. To change a constant, load the model again."""

    def change(findings: Findings) -> Model:
        pairs = read_overrides(settings, findings, {})
        return replace(model, settings=apply_settings(model.settings, pairs, Scope(findings)))

    return checked(change)


def _read(name: str, text: str, directory: Path, settings: Mapping[str, object] | None) -> Model:
    source = Source(name, unicodedata.normalize("NFC", text))

    def check(findings: Findings) -> Model:
        statements = parse_statements(source, findings)
        return Checker(source, directory, findings).check(statements, settings or {})

    return checked(check)
