"""Checks `set` statements, and the overrides that come from outside the file."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import fields, replace
from typing import Any, get_args, get_type_hints

import numpy as np

from qopula.language.diagnostics import Findings, Source, Span, mistake
from qopula.language.parser import parse_value
from qopula.language.scope import Scope
from qopula.language.syntax import Broken, Name, Node, Text
from qopula.model import limits
from qopula.model.model import Settings
from qopula.model.spelling import choices, shorten

SETTINGS = tuple(field.name for field in fields(Settings))
_FRACTIONS = {"tolerance": "1%", "confidence": "95%"}
_RANGES = {
    "qubits": (1, limits.QUBITS),
    "hermite_order": (1, limits.HERMITE_ORDER),
    "max_power": (0, limits.MAX_POWER),
}


def read_overrides(
    overrides: Mapping[str, object], findings: Findings, texts: Collection[str] = ()
) -> list[tuple[Name, Node]]:
    """Each override as if it stood in a file. Those named in `texts` need no quotation marks."""
    pairs: list[tuple[Name, Node]] = []
    for key, value in overrides.items():
        key = str(key).strip()
        if isinstance(value, np.ndarray):
            value = value.tolist()
        written = "auto" if value is None else str(value).strip()
        source = Source("--set", f"{key} = {written}")
        name = Name(Span(source, 0, len(key)), key)
        span = Span(source, len(key) + 3, len(source.text))
        node: Node = Broken(span)
        with findings.attempt():
            bare = key in texts and not written.startswith(('"', "'"))
            node = Text(span, written) if bare else parse_value(source, span.start, findings)
        pairs.append((name, node))
    return pairs


def setting_name(name: Name) -> str:
    return name.word.replace("-", "_")


def apply_settings(
    settings: Settings,
    pairs: Iterable[tuple[Name, Node]],
    scope: Scope,
    constants: Collection[str] = (),
) -> Settings:
    """`constants` are further names to offer for a misspelt one."""
    changes: dict[str, Any] = {}
    for name, node in pairs:
        with scope.findings.attempt():
            key = setting_name(name)
            if key not in SETTINGS:
                message = f"there is no setting `{shorten(name.name)}`"
                help = choices(name.name, [*SETTINGS, *constants])
                if key in ("seed", "backend"):
                    help = f"give it when you run the model, as `--{key}`"
                raise mistake(name.span, message, help)
            changes[key] = _value(key, node, scope)
    return replace(settings, **changes)


def _value(key: str, node: Node, scope: Scope) -> object:
    if scope.word(node) == "auto":
        return getattr(Settings(), key)
    if key in _FRACTIONS:
        return scope.fraction(node, f"`{key}`", _FRACTIONS[key])
    if key in _RANGES:
        return scope.integer(node, f"`{key}`", *_RANGES[key])
    if key == "epsilon":
        if (value := scope.number(node)) <= 0:
            help = "it is an absolute error in the report's units, such as 0.001"
            raise mistake(node.span, "`epsilon` must be above 0", help)
        return value
    return scope.choice(node, f"`{key}`", get_args(get_type_hints(Settings)[key]))
