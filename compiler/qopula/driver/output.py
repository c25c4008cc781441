"""Writes a folder of files, and touches nothing else in it."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from qopula.language.writing import _write
from qopula_runtime.errors import InputError


def write_folder(directory: Path, files: Mapping[str, str]) -> None:
    try:
        directory.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {directory}: {error.strerror}") from error
    for name, text in files.items():
        _write(directory / name, text)
