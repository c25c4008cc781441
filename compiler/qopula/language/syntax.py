"""The syntax tree of a model."""

from __future__ import annotations

from dataclasses import dataclass

from qopula.language.diagnostics import Span
from qopula.model.arrays import Floats

KEYWORDS = ("model", "let", "risk", "copula", "total", "report", "set")


@dataclass(frozen=True, eq=False)
class Node:
    span: Span


@dataclass(frozen=True, eq=False)
class Literal(Node):
    value: float


@dataclass(frozen=True, eq=False)
class Text(Node):
    value: str


@dataclass(frozen=True, eq=False)
class Name(Node):
    name: str

    @property
    def word(self) -> str:
        """The name as a keyword, family or argument, where letter case does not count."""
        return self.name.lower()


@dataclass(frozen=True, eq=False)
class Chain(Node):
    """Operands joined by operators of one precedence. A leading minus is a chain from 0."""

    operands: tuple[Node, ...]
    operators: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Comparison(Node):
    left: Node
    operator: str
    right: Node


@dataclass(frozen=True, eq=False)
class Junction(Node):
    """Events joined by one `word`: `and` or `or`."""

    parts: tuple[Node, ...]
    word: str


@dataclass(frozen=True, eq=False)
class Argument(Node):
    name: Name | None
    value: Node


@dataclass(frozen=True, eq=False)
class Call(Node):
    function: Name
    arguments: tuple[Argument, ...]


@dataclass(frozen=True, eq=False)
class Items(Node):
    items: tuple[Node, ...]


@dataclass(frozen=True, eq=False)
class Numbers(Node):
    """A list of plain numbers."""

    values: Floats


@dataclass(frozen=True, eq=False)
class Broken(Node):
    """Stands for a value whose syntax error is already reported."""


@dataclass(frozen=True, eq=False)
class Statement(Node):
    keyword: str
    name: Name | None
    value: Node


@dataclass(frozen=True, eq=False)
class Given(Node):
    """A marginal, a copula or a matrix that Python code supplies in place of text."""

    value: object
