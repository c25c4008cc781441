"""Checks the arguments that name a file, and reads it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from qopula.data.access import FileError, locate
from qopula.data.columns import Selection
from qopula.data.filters import parse_filter
from qopula.data.matrices import Subjects, read_matrix
from qopula.data.reader import FileOptions, FileReader
from qopula.data.reading import read_rows
from qopula.data.rows import Rows
from qopula.language.diagnostics import Span, mistake
from qopula.language.scope import Scope
from qopula.language.syntax import Name, Node, Text
from qopula.model import limits
from qopula.model.arrays import Floats
from qopula.model.origin import Origin

FILE_ARGUMENTS = ("sheet", "decimal", "encoding", "delimiter")
_ROW_ARGUMENTS = ("header", "empty", "totals", "where")
TABLE_ARGUMENTS = (*FILE_ARGUMENTS, *_ROW_ARGUMENTS)
_CHOICES = {"decimal": (".", ","), "empty": ("skip", "zero"), "totals": ("skip", "keep")}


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
        self.reader = FileReader()
        self.first_readers: dict[object, str] = {}
        """For each set of losses that `data` has read, the first risk to read it."""

    def path(self, node: Node) -> Path:
        with file_errors(node.span):
            help = "a path is taken from the model's own folder"
            return locate(self.scope.text(node), self.directory, help)

    def table(self, nodes: Mapping[str, Node], risk: str) -> TableFile:
        """The file that `nodes["path"]` names, with the `TABLE_ARGUMENTS` among `nodes`."""
        with self.scope.findings.together():
            with self.scope.findings.attempt():
                path = self.path(nodes["path"])
            form = FileOptions(**self._options(nodes, FILE_ARGUMENTS))
            options = self._options(nodes, _ROW_ARGUMENTS)
        return TableFile(
            self, nodes, path, form, Selection(risk, {}, decimal=form.decimal, **options)
        )

    def column_name(self, node: Node, what: str = "column") -> str | int:
        """A heading, or a position from 1."""
        node = self.scope.resolve(node)
        if self._is_text(node):
            return self.scope.text(node)
        return self.scope.integer(node, f"the position of a {what}", 1, limits.DATA_COLUMNS)

    def column_names(self, nodes: Mapping[str, Node], *keys: str) -> dict[str, str | int]:
        """The columns that these arguments name, for those that are given."""
        return {key: self.column_name(nodes[key]) for key in keys if key in nodes}

    def column_or_number(self, node: Node) -> str | float:
        """A heading, or one number for every row."""
        node = self.scope.resolve(node)
        return self.scope.text(node) if self._is_text(node) else self.scope.number(node)

    def matrix_file(
        self,
        node: Node,
        nodes: Mapping[str, Node],
        names: Sequence[str],
        *,
        noun: str = "risk",
        place: Callable[[str], str] | None = None,
    ) -> tuple[Floats, Origin]:
        """The matrix in the order of `names`, read with the `FILE_ARGUMENTS` among `nodes`.

        Messages call each name a `noun`, and say with `place` where it was met.
        """
        with self.scope.findings.together():
            form = FileOptions(**self._options(nodes, FILE_ARGUMENTS))
            path = self.path(node)
        with file_errors(node.span, nodes):
            file = self.reader.open(path, self.scope.text(node), form, tuple(names))
            return read_matrix(file, Subjects(names, noun, place), form.decimal)

    def _is_text(self, node: Node) -> bool:
        return isinstance(node, Text) or (isinstance(node, Name) and not self.scope.is_number(node))

    def _options(self, nodes: Mapping[str, Node], keys: Sequence[str]) -> dict[str, Any]:
        options = {}
        for key in keys:
            if key in nodes:
                with self.scope.findings.attempt():
                    options[key] = self._option(key, self.scope.resolve(nodes[key]))
        return options

    def _option(self, key: str, node: Node) -> object:
        scope = self.scope
        if key == "where":
            with file_errors(node.span):
                return parse_filter(scope.text(node))
        if key in _CHOICES:
            return scope.choice(node, f"`{key}`", _CHOICES[key])
        if key == "header":
            if scope.word(node) in ("true", "false"):
                return None if scope.flag(node, "`header`") else 0
            return scope.integer(node, "the header's line", 1, limits.DATA_ROWS)
        return self.column_name(node, key) if key == "sheet" else scope.text(node)


@dataclass(frozen=True, eq=False)
class TableFile:
    """A file that a family reads columns from."""

    sources: Sources
    nodes: Mapping[str, Node]
    path: Path
    form: FileOptions
    selection: Selection

    def errors(self) -> AbstractContextManager[None]:
        return file_errors(self.nodes["path"].span, self.nodes)

    def read(
        self,
        numbers: Mapping[str, str | int | None],
        texts: Mapping[str, str | int] | None = None,
    ) -> Rows:
        """The columns that these arguments name. None is the one headed like its argument."""
        selection = replace(self.selection, numbers=numbers, texts=texts or {})
        scope = self.sources.scope
        with self.errors():
            name = scope.text(self.nodes["path"])
            headings = (*selection.headings, selection.risk)
            file = self.sources.reader.open(self.path, name, self.form, headings)
            rows = read_rows(file, selection)
        for warning in rows.warnings:
            scope.findings.warn(warning)
        return rows
