"""Digests of circuits, which tie each record to exactly the job that made it."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Mapping
from weakref import WeakKeyDictionary

from qopula_runtime.program import Call, Definition, Program

# Angles come from linear algebra whose last digits vary with the machine and its thread count.
_ANGLE_DECIMALS = 9

_known: WeakKeyDictionary[Definition, str] = WeakKeyDictionary()


def digest(*parts: object) -> str:
    """128 bits that stand for the parts' text."""
    text = "\0".join(map(str, parts))
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:32]


def program_digest(program: Program) -> str:
    """Changes with any gate, qubit or angle, but not with a comment."""
    definitions: dict[str, str] = {}
    for definition in program.definitions:
        if definition not in _known:
            _known[definition] = digest(definition.width, _text(definition.calls))
        definitions[definition.name] = _known[definition]
    return digest(program.width, _sorted(definitions), _text(program.body), *program.measured)


def _sorted(definitions: Mapping[str, str]) -> str:
    return ";".join(f"{name}={definitions[name]}" for name in sorted(definitions))


def _text(calls: Iterable[Call]) -> str:
    return ";".join(
        f"{name} {','.join(map(str, qubits))} "
        + ("" if angle is None else repr(round(float(angle), _ANGLE_DECIMALS) + 0.0))
        for name, qubits, angle in calls
    )
