"""The row of a marginal that reads its own arguments, as one that names a file does."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from qopula.language.diagnostics import ModelError, mistake
from qopula.language.scope import Scope
from qopula.language.sources import Sources
from qopula.language.syntax import Node
from qopula.model.family import ArgumentError
from qopula.model.marginals.base import Marginal
from qopula_runtime.errors import InputError


@dataclass(frozen=True)
class Request:
    """One call of a family in a model. `nodes` are its arguments, by name and not yet read."""

    call: Node
    nodes: Mapping[str, Node]
    risk: str
    scope: Scope
    sources: Sources


@dataclass(frozen=True)
class Row:
    """`make` may raise an `ArgumentError`, which is then shown at the argument that it names.

    The checker adds `zero`, which every marginal takes.
    """

    name: str
    positional: tuple[str, ...]
    make: Callable[[Request], Marginal]
    usage: str
    named: tuple[str, ...] = ()
    required: tuple[str, ...] = ()


@contextmanager
def building(call: Node, nodes: Mapping[str, Node], usage: str | None) -> Iterator[None]:
    """Points a family's complaint at the argument behind it."""
    try:
        yield
    except ArgumentError as error:
        node = nodes.get(error.argument or "", call)
        help = error.help or (f"write {usage}" if usage else "correct this value")
        raise mistake(node.span, str(error), help) from None
    except ModelError:
        raise
    except InputError as error:
        raise mistake(call.span, str(error), None) from None
