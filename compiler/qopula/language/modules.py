"""`submodel`: reads the files that a model includes, and bounds the work that they may cause."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from qopula.data.access import decode, guess_encoding, marked_encoding, read_bytes
from qopula.language.diagnostics import Source, Span, already_reported, mistake
from qopula.language.rows import Request, Row
from qopula.language.sources import file_errors
from qopula.model import limits
from qopula.model.marginals.base import Marginal
from qopula.model.model import Model
from qopula.model.spelling import shorten
from qopula.model.submodel import Submodel


@dataclass(frozen=True)
class ModelFile:
    """`is_guessed` says that the file does not mark its encoding, and is not UTF-8 either."""

    path: Path
    source: Source
    is_guessed: bool

    @staticmethod
    def read(path: Path, name: str) -> ModelFile:
        """`name` stands for the file in messages."""
        content = read_bytes(path, limits.MODEL_BYTES)
        encoding = marked_encoding(content)
        text = decode(content, encoding or guess_encoding(content), path.name, guessed=not encoding)
        return ModelFile(path, Source(name, unicodedata.normalize("NFC", text)), not encoding)


class Modules:
    """The modules of one model, at every level. `check` turns a module's file into a model."""

    def __init__(self, check: Callable[[ModelFile], Model], outermost: Path | None) -> None:
        self._check = check
        self._open = [_identity(outermost)] if outermost else []
        self.level = 0  # of the file being checked; the outermost is at 0
        # Each file is read once, however often it is used. None marks one that failed its check.
        self._read: dict[Path, Submodel | None] = {}
        self._characters = self._risks = 0

    def include(self, path: Path, span: Span) -> Submodel:
        key = _identity(path)
        if key in self._open:
            circle = [file.name for file in (*self._open[self._open.index(key) :], key)]
            message = f"`{shorten(key.name)}` includes itself: {' -> '.join(map(shorten, circle))}"
            raise mistake(span, message, "move what the files share to a module of its own")
        before = self._risks
        if key not in self._read:
            self._within_limits(span, 1, 0)
            self._read[key] = None
            self._read[key] = self._load(path, key, span)
        module = self._read[key]
        if module is None:
            raise already_reported()
        self._risks = before
        return self.admit(module, span)

    def admit(self, module: Submodel, span: Span) -> Submodel:
        """Counts one use of a module against the limits."""
        self._within_limits(span, module.depth, module.risk_count)
        self._risks += module.risk_count
        if not np.isfinite(module.sampled_range).all():
            message = "the total of this module is not a finite number for some of its losses"
            raise mistake(span, message, "look in its `total` for a `log`, a `sqrt` or a division")
        return module

    def _within_limits(self, span: Span, depth: int, risks: int) -> None:
        if self.level + depth > limits.MODULE_DEPTH:
            message = f"modules are nested more than {limits.MODULE_DEPTH} deep"
            raise mistake(span, message, "merge two levels into one file")
        if self._risks + risks > limits.MODULE_RISKS:
            message = f"the modules have more than {limits.MODULE_RISKS:,} risks in all"
            raise mistake(span, message, "merge small risks; a module counts each time it is used")

    def _load(self, path: Path, key: Path, span: Span) -> Submodel:
        if len(self._read) > limits.MODULE_FILES:
            message = f"the model includes more than {limits.MODULE_FILES} files"
            raise mistake(span, message, "merge some of the modules")
        with file_errors(span):
            file = ModelFile.read(path, str(path))
        self._characters += len(file.source.text)
        if self._characters > limits.MODEL_BYTES:
            message = f"the modules are larger than {limits.MODEL_BYTES // 2**20} MB in all"
            raise mistake(span, message, "move long lists to data files")
        self._open.append(key)
        self.level += 1
        try:
            return Submodel(self._check(file), key)
        finally:
            self._open.pop()
            self.level -= 1


def _identity(path: Path) -> Path:
    """A link to a file in another folder is a module of its own, since its paths start there."""
    return path.parent.resolve() / path.name


def _submodel(request: Request) -> Marginal:
    node, include = request.nodes["path"], request.scope.include
    assert include is not None
    return include(request.sources.path(node), node.span)


SUBMODEL = Row("submodel", ("path",), _submodel, 'submodel("non_life.risk")', required=("path",))
