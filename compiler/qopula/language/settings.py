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
_SHADOWED = ("objective", "max_qubits", "tilt", "unit")
"""Models older than these settings may have a constant of the same name, and override that."""
_FRACTIONS = {"tolerance": "1%", "confidence": "95%"}
_RANGES = {
    "qubits": (1, limits.QUBITS),
    "hermite_order": (1, limits.HERMITE_ORDER),
    "max_power": (0, limits.MAX_POWER),
    "max_qubits": (1, limits.MAX_QUBITS),
}


def read_overrides(
    overrides: Mapping[str, object], findings: Findings, constants: Mapping[str, Node]
) -> list[tuple[Name, Node]]:
    """Each override as if it stood in a file. Text needs no quotation marks."""
    pairs: list[tuple[Name, Node]] = []
    for key, value in overrides.items():
        key = str(key).strip()
        if isinstance(value, np.ndarray):
            value = value.tolist()
        written = "auto" if value is None else str(value).strip()
        source = Source("settings", f"{key} = {written}", has_lines=False)
        name = Name(Span(source, 0, len(key)), key)
        span = Span(source, len(key) + 3, len(source.text))
        node: Node = Broken(span)
        with findings.attempt():
            if key in constants:
                is_text = isinstance(constants[key], Text)
            else:
                is_text = key.lower() == "unit" and written != "auto"
            bare = is_text and not (written.startswith(('"', "'")) and written[0] == written[-1])
            node = Text(span, written) if bare else parse_value(source, span.start, findings)
        pairs.append((name, node))
    return pairs


def overrides_setting(name: Name, constants: Collection[str]) -> bool:
    """Whether an override changes a setting. It may change a constant of that name as well."""
    return name.name not in constants or (name.name in SETTINGS and name.name not in _SHADOWED)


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
    if key == "unit":
        return " ".join(scope.text(node).split()) or None
    if key == "epsilon":
        if (value := scope.number(node)) <= 0:
            help = "it is an absolute error in the report's units, such as 0.001"
            raise mistake(node.span, "`epsilon` must be above 0", help)
        return value
    return scope.choice(node, f"`{key}`", get_args(get_type_hints(Settings)[key]))
