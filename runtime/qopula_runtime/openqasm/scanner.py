"""Reads text in the form that Qopula writes, a line at a time and with no parser."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from qopula_runtime.openqasm.dialects import BRAKET_NAMES
from qopula_runtime.openqasm.limits import MAX_EXPANDED_GATES, MAX_GATE_NESTING, MAX_QUBITS
from qopula_runtime.openqasm.names import GateNames
from qopula_runtime.program import CORE_GATES, ROTATIONS, Call, Definition, Program

_GATE = re.compile(r"gate (\w+) (q0[q0-9, ]*) \{", re.ASCII)
# Without a point or an exponent a number is an integer, which is left to the parser.
_ROTATION = re.compile(r"(r[yz])\((-?[0-9]+(?:\.[0-9]+(?:e[-+]?[0-9]+)?|e[-+]?[0-9]+))\)")


class _Version(NamedTuple):
    """How one version of OpenQASM spells all that is not a gate."""

    include: str
    qubits: str
    bits: str
    measurement: str


_VERSIONS = {
    "OPENQASM 3.0;": _Version(
        'include "stdgates.inc";',
        r"qubit\[([0-9]{1,9})\] q;",
        r"bit\[([0-9]{1,9})\] c;",
        r"c\[(?P<bit>[0-9]+)\] = measure (?P<qubit>\S+);",
    ),
    "OPENQASM 2.0;": _Version(
        'include "qelib1.inc";',
        r"qreg q\[([0-9]{1,9})\];",
        r"creg c\[([0-9]{1,9})\];",
        r"measure (?P<qubit>\S+) -> c\[(?P<bit>[0-9]+)\];",
    ),
}


class _OtherForm(Exception):
    """The text is in some other form, or is wrong. The full reader will tell which."""


def scan(text: str) -> Program | None:
    """The program, if `text` is valid, within the limits, and laid out as `render` does it."""
    try:
        return _Scanner().program(text)
    except _OtherForm:
        return None


def _require(condition: object) -> None:
    if not condition:
        raise _OtherForm


class _Scanner:
    def __init__(self) -> None:
        self._gates = {name: (name, n) for name, n in CORE_GATES.items() if name not in ROTATIONS}
        self._gates.update({theirs: self._gates[ours] for ours, theirs in BRAKET_NAMES})
        self._names = GateNames()
        self._nesting: dict[str, int] = {}

    def program(self, text: str) -> Program:
        rows = map(str.strip, text.split("\n"))
        header = []
        while (line := next(rows, "")).startswith("//"):
            header.append(line[2:].removeprefix(" "))
        _require(line in _VERSIONS)
        version = _VERSIONS[line]
        lines = (row for row in rows if row and not row.startswith("//"))
        if (line := next(lines, "")) == version.include:
            line = next(lines, "")
        definitions = []
        while match := _GATE.fullmatch(line):
            definitions.append(self._definition(match[1], match[2].split(", "), lines))
            line = next(lines, "")
        width = int(match[1]) if (match := re.fullmatch(version.qubits, line)) else 0
        _require(0 < width <= MAX_QUBITS)
        wires = {f"q[{index}]": index for index in range(width)}
        rest = list(lines)
        measured = tuple(range(width))
        if rest and (match := re.fullmatch(version.bits, rest[0])):
            bits = int(match[1])
            _require(0 < bits < len(rest))
            measured = _measured(rest[-bits:], wires, version)
            rest = rest[1:-bits]
        body = self._calls(rest, wires)
        program = Program(width, tuple(definitions), body, measured, "\n".join(header))
        _require(sum(program.counts.values()) <= MAX_EXPANDED_GATES)
        return program

    def _definition(self, name: str, arguments: list[str], lines: Iterator[str]) -> Definition:
        _require(self._names.claim(name) == name and len(arguments) <= MAX_QUBITS)
        wires = {f"q{index}": index for index in range(len(arguments))}
        _require(arguments == list(wires))
        calls = self._calls(list(iter(lines.__next__, "}")), wires)
        _require(calls)
        definition = Definition(name, len(wires), calls)
        self._nesting[name] = 1 + max(self._nesting.get(callee, 0) for callee in definition.uses)
        _require(self._nesting[name] <= MAX_GATE_NESTING)
        self._gates[name] = (name, len(wires))
        return definition

    def _calls(self, lines: list[str], wires: dict[str, int]) -> tuple[Call, ...]:
        wire, gates = wires.__getitem__, self._gates
        calls = {}
        for line in set(lines):
            head, _, operands = line.partition(" ")
            try:
                qubits = tuple(map(wire, operands[:-1].split(", ")))
            except KeyError:
                raise _OtherForm from None
            angle = None
            if head in gates:
                name, width = gates[head]
            elif (match := _ROTATION.fullmatch(head)) and math.isfinite(angle := float(match[2])):
                name, width = match[1], 1
            else:
                raise _OtherForm
            if line[-1] != ";" or not len(qubits) == len(set(qubits)) == width:
                raise _OtherForm
            calls[line] = Call(name, qubits, angle)
        return tuple(map(calls.__getitem__, lines))


def _measured(lines: list[str], wires: dict[str, int], version: _Version) -> tuple[int, ...]:
    qubits = []
    for bit, line in enumerate(lines):
        match = re.fullmatch(version.measurement, line)
        if match is None or match["bit"] != str(bit) or match["qubit"] not in wires:
            raise _OtherForm
        qubits.append(wires[match["qubit"]])
    _require(len(set(qubits)) == len(qubits))
    return tuple(qubits)
