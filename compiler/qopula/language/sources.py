"""Checks the arguments that name a file, and reads it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qopula.data.access import FileError, locate
from qopula.data.columns import Column, ColumnOptions, read_column
from qopula.data.matrices import read_matrix
from qopula.data.reader import FileOptions, FileReader
from qopula.language.diagnostics import Span, mistake
from qopula.language.scope import Scope
from qopula.language.syntax import Name, Node, Text
from qopula.model import limits
from qopula.model.arrays import Floats

FILE_ARGUMENTS = ("sheet", "decimal", "encoding", "delimiter")
COLUMN_ARGUMENTS = ("column", "header", "empty", "totals")
_CHOICES = {"decimal": (".", ","), "empty": ("skip", "zero"), "totals": ("skip", "keep")}


@dataclass(frozen=True, eq=False)
class Observations:
    """A risk's values, with their lines. Those of equal `origin` pair up line by line."""

    origin: object
    column: Column


@contextmanager
def file_errors(span: Span, nodes: Mapping[str, Node] | None = None) -> Iterator[None]:
    """Points a file's fault at the argument behind it, or else at `span`."""
    try:
        yield
    except FileError as error:
        node = (nodes or {}).get(error.argument or "")
        raise mistake(node.span if node else span, error.message, error.help) from None


class Sources:
    def __init__(self, scope: Scope, directory: Path) -> None:
        self.scope, self.directory = scope, directory
        self._reader = FileReader()

    def path(self, node: Node) -> Path:
        with file_errors(node.span):
            help = "a path is taken from the model's own folder"
            return locate(self.scope.text(node), self.directory, help)

    def column(self, nodes: Mapping[str, Node], risk: str) -> Observations:
        with self.scope.findings.together():
            with self.scope.findings.attempt():
                path = self.path(nodes["path"])
            form = FileOptions(**self._options(nodes, FILE_ARGUMENTS))
            options = ColumnOptions(**self._options(nodes, COLUMN_ARGUMENTS))
        heading = options.column if isinstance(options.column, str) else risk
        with file_errors(nodes["path"].span, nodes):
            tables = self._reader.tables(path, form, (heading,))
            column = read_column(tables, options, form.decimal, risk)
        for warning in column.warnings:
            self.scope.findings.warn(warning)
        return Observations((path.resolve(), column.sheet), column)

    def matrix(self, node: Node, nodes: Mapping[str, Node], names: Sequence[str]) -> Floats:
        with self.scope.findings.together():
            form = FileOptions(**self._options(nodes, FILE_ARGUMENTS))
            path = self.path(node)
        with file_errors(node.span, nodes):
            return read_matrix(self._reader.tables(path, form, tuple(names)), names, form.decimal)

    def _options(self, nodes: Mapping[str, Node], keys: Sequence[str]) -> dict[str, Any]:
        options = {}
        for key in keys:
            if key in nodes:
                with self.scope.findings.attempt():
                    options[key] = self._option(key, self.scope.resolve(nodes[key]))
        return options

    def _option(self, key: str, node: Node) -> str | int | None:
        scope = self.scope
        if key in _CHOICES:
            return scope.choice(node, f"`{key}`", _CHOICES[key])
        if key == "header":
            if scope.word(node) in ("true", "false"):
                return None if scope.flag(node, "`header`") else 0
            return scope.integer(node, "the header's line", 1, limits.DATA_ROWS)
        is_text = isinstance(node, Text) or (isinstance(node, Name) and not scope.is_number(node))
        if key in ("column", "sheet") and not is_text:
            return scope.integer(node, f"the position of a {key}", 1, limits.DATA_COLUMNS)
        return scope.text(node)
