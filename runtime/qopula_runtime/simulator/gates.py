"""A program with every definition expanded, as arrays over three kinds of gate.

A flip is an X with up to two controls; a rotation is an RY; a phase is diag(1, e^(i angle)) with
up to one control. Every core gate is a short product of these, up to a global phase.
"""

from __future__ import annotations

import math
import weakref
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, zip_longest
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qopula_runtime.errors import InputError
from qopula_runtime.program import Call, Definition, Program

MAX_GATES = 1 << 23
MAX_QUBITS = 1 << 20
_MAX_COPIED_GATES = 1 << 28
_KEPT_GATES = 1 << 14
"""A longer definition that calls others is expanded anew, as it may be far larger than its text."""

FLIP, ROTATION, PHASE = range(3)
NONE = -1

Wires = NDArray[np.int32]
"""One row a gate: its target, then two controls, with NONE where there is no control."""


class _Part(NamedTuple):
    """One factor of a core gate. `wires` index its arguments; no `angle` means the call's own."""

    kind: int
    wires: tuple[int, ...]
    angle: float | None = 0.0


_CORE: dict[str, tuple[_Part, ...]] = {
    "x": (_Part(FLIP, (0,)),),
    "cx": (_Part(FLIP, (1, 0)),),
    "ccx": (_Part(FLIP, (2, 0, 1)),),
    "swap": (_Part(FLIP, (0, 1)), _Part(FLIP, (1, 0)), _Part(FLIP, (0, 1))),
    "h": (_Part(ROTATION, (0,), math.pi / 2), _Part(FLIP, (0,))),
    "ry": (_Part(ROTATION, (0,), None),),
    "rz": (_Part(PHASE, (0,), None),),
    "z": (_Part(PHASE, (0,), math.pi),),
    "s": (_Part(PHASE, (0,), math.pi / 2),),
    "t": (_Part(PHASE, (0,), math.pi / 4),),
    "cz": (_Part(PHASE, (1, 0), math.pi),),
}


@dataclass(frozen=True)
class Gates:
    kinds: NDArray[np.int8]
    wires: Wires
    angles: NDArray[np.float64]

    def __len__(self) -> int:
        return len(self.kinds)

    def __getitem__(self, chosen: slice | NDArray[Any]) -> Gates:
        if not isinstance(chosen, slice) and chosen.dtype == np.bool_:
            chosen = np.flatnonzero(chosen)
        wires = self.wires[chosen] if isinstance(chosen, slice) else self.wires.take(chosen, axis=0)
        return Gates(self.kinds[chosen], wires, self.angles[chosen])

    def run_starts(self) -> NDArray[np.bool_]:
        """Where each run of RY, X and CX on one target starts. Any other gate is its own run."""
        alone = (self.kinds == PHASE) | (self.wires[:, 2] != NONE)
        starts = np.ones(len(self), dtype=np.bool_)
        starts[1:] = (self.wires[1:, 0] != self.wires[:-1, 0]) | alone[1:] | alone[:-1]
        return starts


def touched(wires: Wires) -> NDArray[np.intp]:
    """The qubits that the gates act on, in order."""
    present = np.zeros(int(wires.max(initial=0)) + 2, dtype=np.bool_)
    present[wires.ravel()] = True
    return np.flatnonzero(present[:-1])


def renumbered(wires: Wires, qubits: NDArray[np.intp]) -> Wires:
    """The same gates, with each qubit replaced by its place in `qubits`."""
    place = np.full(int(qubits.max(initial=0)) + 2, NONE, dtype=np.int32)
    place[qubits] = np.arange(len(qubits))
    return place.take(wires)


def expand(program: Program) -> tuple[Gates, NDArray[np.int32]]:
    """The program's gates, and for each the index of the top-level call that it belongs to."""
    if program.width > MAX_QUBITS:
        raise InputError(
            f"the circuit has {program.width:,} qubits; the embedded backend takes {MAX_QUBITS:,}"
        )
    if not all(0 <= qubit < program.width for qubit in program.measured):
        raise InputError(f"the circuit measures a qubit outside its {program.width} qubits")
    body = Definition("the circuit", program.width, program.body)
    callees = _reachable([*program.definitions, body])
    _check_size(callees)
    callers = Counter(callee for scope in callees.values() for callee in scope.values())
    expanded: dict[Definition, Gates] = {}
    for definition, scope in callees.items():
        inner = {name: (callee.width, expanded[callee]) for name, callee in scope.items()}
        made_from, gates = _EXPANDED.get(definition, ((), None))
        parts = tuple(callee_gates for _, callee_gates in inner.values())
        if gates is None or any(old is not new for old, new in zip_longest(made_from, parts)):
            gates, sizes = _expand_calls(definition, inner)
            if len(gates) <= _KEPT_GATES or not scope:
                _EXPANDED[definition] = parts, gates
        expanded[definition] = gates
        for callee in scope.values():
            callers[callee] -= 1
            if not callers[callee]:
                del expanded[callee]
    return expanded[body], np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)


_Scopes = dict[Definition, dict[str, Definition]]
_Uses = dict[str, NDArray[np.intp]]
_USES: weakref.WeakKeyDictionary[Definition, _Uses] = weakref.WeakKeyDictionary()
_EXPANDED: weakref.WeakKeyDictionary[Definition, tuple[tuple[Gates, ...], Gates]]
_EXPANDED = weakref.WeakKeyDictionary()
"""The gates of each definition's callees and its own, for the next program that shares it."""


def _uses(definition: Definition) -> _Uses:
    """The positions of the definition's calls, by the name called."""
    if (known := _USES.get(definition)) is None:
        names = list(map(attrgetter("name"), definition.calls))
        codes = {name: code for code, name in enumerate(dict.fromkeys(names))}
        called = np.fromiter(map(codes.__getitem__, names), np.intp, len(names))
        ends = np.cumsum(np.bincount(called))
        positions = np.split(np.argsort(called, kind="stable"), ends[:-1])
        known = _USES[definition] = dict(zip(codes, positions, strict=False))
    return known


def _reachable(definitions: Sequence[Definition]) -> _Scopes:
    """The last definition and all that it calls, callees first, each with its direct callees."""
    defined: dict[str, Definition] = {}
    scopes: _Scopes = {}
    for definition in definitions:
        scopes[definition] = {name: defined[name] for name in _uses(definition) if name in defined}
        defined[definition.name] = definition
    wanted = {definitions[-1]}
    for definition in reversed(definitions):
        if definition in wanted:
            wanted.update(scopes[definition].values())
    return {definition: scope for definition, scope in scopes.items() if definition in wanted}


def _check_size(callees: _Scopes) -> None:
    sizes: dict[Definition, int] = {}
    for definition, scope in callees.items():
        sizes[definition] = sum(
            len(positions) * (sizes[scope[name]] if name in scope else 1)
            for name, positions in _uses(definition).items()
        )
        if sizes[definition] > MAX_GATES:
            raise InputError(
                f"{definition.name} expands to more than {MAX_GATES:,} gates, the most that the "
                "embedded backend runs; use a looser tolerance, fewer qubits or a lower power"
            )
    if sum(sizes.values()) > _MAX_COPIED_GATES:
        raise InputError(
            f"the circuit's definitions expand to more than {_MAX_COPIED_GATES:,} gates between "
            "them; nest them less deeply"
        )


def _expand_calls(
    definition: Definition, inner: Mapping[str, tuple[int, Gates]]
) -> tuple[Gates, NDArray[np.intp]]:
    """A definition's gates and the size of each call, given the width and gates of its callees."""
    uses = _uses(definition)
    callees = {name: inner.get(name) or _core_gate(name) for name in uses}
    sizes = np.zeros(len(definition.calls), dtype=np.intp)
    for name, positions in uses.items():
        sizes[positions] = len(callees[name][1])
    starts, total = np.cumsum(sizes) - sizes, int(sizes.sum())
    gates = Gates(np.empty(total, np.int8), np.empty((total, 3), np.int32), np.empty(total))
    for name, positions in uses.items():
        width, callee = callees[name]
        calls = [definition.calls[position] for position in positions.tolist()]
        wires = _arguments(calls, width, definition).take(callee.wires, axis=1)
        takes_angle = name not in inner and _CORE[name][0].angle is None
        angles = _angles(calls)[:, None] if takes_angle else callee.angles
        if len(calls) == 1:
            slots: Any = np.newaxis, slice(starts[positions[0]], starts[positions[0]] + len(callee))
        else:
            slots = starts[positions, None] + np.arange(len(callee))
        gates.kinds[slots], gates.wires[slots], gates.angles[slots] = callee.kinds, wires, angles
    return gates, sizes


def _core_gate(name: str) -> tuple[int, Gates]:
    if name not in _CORE:
        raise InputError(
            f"the gate {name} is not defined before its use, and is none of {' '.join(_CORE)}"
        )
    parts = _CORE[name]
    wires = np.array([(*part.wires, NONE, NONE)[:3] for part in parts], dtype=np.int32)
    kinds = np.array([part.kind for part in parts], dtype=np.int8)
    return int(wires.max()) + 1, Gates(kinds, wires, np.array([p.angle or 0.0 for p in parts]))


def _arguments(calls: Sequence[Call], width: int, caller: Definition) -> Wires:
    """One row of qubits a call, with NONE added so that an absent control stays absent."""
    name, rows = calls[0].name, [call.qubits for call in calls]
    if set(map(len, rows)) != {width}:
        raise InputError(f"{name} takes {width} qubits, but {caller.name} gives it another number")
    qubits = np.fromiter(chain.from_iterable(rows), np.int64).reshape(len(rows), width)
    if ((qubits < 0) | (qubits >= caller.width)).any():
        raise InputError(f"{caller.name} applies {name} outside its {caller.width} qubits")
    if width > 1 and not np.diff(np.sort(qubits, axis=1), axis=1).all():
        raise InputError(f"{caller.name} gives {name} the same qubit twice")
    return np.hstack([qubits, np.full((len(rows), 1), NONE)]).astype(np.int32)


def _angles(calls: Sequence[Call]) -> NDArray[np.float64]:
    angles = np.array([call.angle for call in calls], dtype=np.float64)
    if not np.isfinite(angles).all():
        raise InputError(f"{calls[0].name} needs a finite angle")
    return angles
