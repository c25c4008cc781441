"""`qopula.copula`: a copula of the language, with Python values for its arguments."""

from __future__ import annotations

import copy
import math
import numbers
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from qopula.language.checker import checked
from qopula.language.copulas import bind_copula, check_copula
from qopula.language.diagnostics import Findings, Source, Span, mistake
from qopula.language.frames import Frame, matrix_labels
from qopula.language.scope import Scope
from qopula.language.sources import Sources
from qopula.language.syntax import Argument, Call, Given, Literal, Name, Node, Text
from qopula.model.expression import format_number


@dataclass(frozen=True, repr=False)
class CopulaCall:
    """A copula that waits for its risks. `build_model` gives it them."""

    call: Call

    def __repr__(self) -> str:
        return f"<copula {self.call.span.text}>"


def copula(
    family: str, /, **arguments: float | bool | str | os.PathLike[str] | ArrayLike | Frame | None
) -> CopulaCall:
    """A copula for `build_model`, with the family and the arguments of the language.

    A matrix is an array in the order of the risks, a file's path, or a frame whose labels name the
    risks in any order. `tau="data"` measures the risks' rows. An argument of None is left out.

    Raises a `ModelError`, here or, for what depends on the risks, in `build_model`.

    >>> import qopula
    >>> qopula.copula("t", corr=[[1, 0.4], [0.4, 1]], df=5)
    <copula t(corr = <matrix>, df = 5)>
    """
    given = {key: value for key, value in arguments.items() if value is not None}
    shown = {key: f"{key} = {_shown(value)}" for key, value in given.items()}
    source = Source("copula", f"{family}({', '.join(shown.values())})", has_lines=False)
    function = Name(Span(source, 0, len(str(family))), str(family))
    nodes, start = [], function.span.end + len("(")
    for key, value in given.items():
        whole = Span(source, start, start + len(shown[key]))
        name = Name(Span(source, start, start + len(key)), key)
        span = Span(source, name.span.end + len(" = "), whole.end)
        nodes.append(Argument(whole, name, _node(value, span)))
        start = whole.end + len(", ")
    call = Call(Span(source, 0, len(source.text)), function, tuple(nodes))
    checked(lambda findings: _check_alone(call, findings))
    return CopulaCall(call)


def _scalar(value: object) -> object:
    is_scalar = isinstance(value, np.generic | np.ndarray) and not value.ndim
    return np.asarray(value).item() if is_scalar else value


def _shown(value: object) -> str:
    value = _scalar(value)
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, numbers.Real):
        return format_number(float(value))
    if isinstance(value, str | os.PathLike):
        return '"{}"'.format(" ".join(os.fspath(value).splitlines()))
    return "<matrix>"


def _node(value: object, span: Span) -> Node:
    value = _scalar(value)
    if isinstance(value, bool):
        return Name(span, str(value).lower())
    if isinstance(value, numbers.Real):
        if not math.isfinite(value):
            raise mistake(span, f"{span.text} is not a finite number", "give a finite one")
        return Literal(span, float(value))
    if isinstance(value, str) and value.lower() == "data":
        return Name(span, value)
    if isinstance(value, str | os.PathLike):
        return Text(span, os.fspath(value))
    return Given(span, copy.deepcopy(value))


def _check_alone(call: Call, findings: Findings) -> None:
    """Checks what can be checked without the risks: all, unless rows or a file must be read."""
    scope = Scope(findings)
    family, nodes = bind_copula(call, scope)
    matrices = [nodes.get(p.name) for p in family.parameters if p.kind == "dependence"]
    if findings.errors or family.from_rows or any(isinstance(m, Text | Name) for m in matrices):
        return
    names = ["risk 1", "risk 2"]
    for node in matrices:
        if isinstance(node, Given) and hasattr(node.value, "__len__"):
            labels = matrix_labels(node.value) or matrix_labels(node.value, "index")
            names = labels or [f"risk {row + 1}" for row in range(len(node.value))]
    check_copula(call, dict.fromkeys(names), scope, Sources(scope, Path()))
