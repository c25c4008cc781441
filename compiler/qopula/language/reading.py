"""Reads a model from a file or from text."""

from __future__ import annotations

import os
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from qopula.data.access import FileError, locate
from qopula.language.checker import Checker, check_file, checked, modules_of
from qopula.language.diagnostics import Findings, ModelError, Source, mistake
from qopula.language.modules import ModelFile
from qopula.language.parser import parse_statements
from qopula.language.scope import Scope
from qopula.language.settings import apply_settings, read_overrides
from qopula.model import limits
from qopula.model.model import Model

__all__ = ["ModelError", "load", "parse", "with_settings"]


def load(path: str | os.PathLike[str], settings: Mapping[str, object] | None = None) -> Model:
    """The model in a file. `settings` override its `set` statements and its `let` constants.

    Raises a `ModelError` that holds every mistake found.

    >>> import pathlib, qopula
    >>> text = "risk Motor ~ normal(100, 20)\\nreport capital = var(99.5%)"
    >>> _ = pathlib.Path("motor.risk").write_text(text)
    >>> qopula.load("motor.risk", {"tolerance": "0.5%"}).settings.tolerance
    0.005
    """
    name = os.fspath(path)
    try:
        file = ModelFile.read(locate(name, Path(), "check the path"), name)
    except FileError as error:
        raise mistake(None, error.message, error.help) from None
    return check_file(file, settings or {}, modules_of(file.path))


def parse(
    text: str,
    *,
    directory: str | os.PathLike[str] | None = None,
    settings: Mapping[str, object] | None = None,
) -> Model:
    """As `load`. Paths in the text are taken from `directory`, by default the current one.

    >>> import qopula
    >>> text = "let level = 99%\\nrisk Motor ~ normal(100, 20)\\nreport capital = var(level)"
    >>> qopula.parse(text, settings={"level": 0.995}).reports[0].measure.level
    0.995
    """
    if len(text) > limits.MODEL_BYTES:
        message = f"the model is larger than the limit of {limits.MODEL_BYTES // 2**20} MB"
        raise mistake(None, message, "move long lists to data files")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    source = Source("<model>", unicodedata.normalize("NFC", text))

    def check(findings: Findings) -> Model:
        statements = parse_statements(source, findings)
        return Checker(source, Path(directory or ""), findings).check(statements, settings or {})

    return checked(check)


def with_settings(model: Model, settings: Mapping[str, object]) -> Model:
    """The model with these settings changed. To change a constant, load the model again.

    >>> import qopula
    >>> model = qopula.parse("risk Motor ~ normal(100, 20)\\nreport capital = var(99.5%)")
    >>> qopula.with_settings(model, {"tolerance": 0.001, "unit": "EUR m"}).settings.unit
    'EUR m'
    """

    def change(findings: Findings) -> Model:
        pairs = read_overrides(settings, findings, {})
        return replace(model, settings=apply_settings(model.settings, pairs, Scope(findings)))

    return checked(change)
