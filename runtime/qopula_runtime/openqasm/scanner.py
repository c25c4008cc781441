"""Reads text in the form that Qopula writes, a line at a time and with no parser."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator

from qopula_runtime.openqasm.dialects import BRAKET_NAMES
from qopula_runtime.openqasm.limits import MAX_EXPANDED_GATES, MAX_GATE_NESTING, MAX_QUBITS
from qopula_runtime.openqasm.names import GateNames
from qopula_runtime.program import CORE_GATES, ROTATIONS, Call, Definition, Program

_GATE = re.compile(r"gate (\w+) (q0[q0-9, ]*) \{", re.ASCII)
_QUBITS = re.compile(r"qubit\[([0-9]{1,9})\] q;")
_BITS = re.compile(r"bit\[([0-9]{1,9})\] c;")
# Without a point or an exponent a number is an integer, which is left to the parser.
_ROTATION = re.compile(r"(r[yz])\((-?[0-9]+(?:\.[0-9]+(?:e[-+]?[0-9]+)?|e[-+]?[0-9]+))\)")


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
        _require(line == "OPENQASM 3.0;")
        lines = (row for row in rows if row and not row.startswith("//"))
        if (line := next(lines, "")) == 'include "stdgates.inc";':
            line = next(lines, "")
        definitions = []
        while match := _GATE.fullmatch(line):
            definitions.append(self._definition(match[1], match[2].split(", "), lines))
            line = next(lines, "")
        width = int(match[1]) if (match := _QUBITS.fullmatch(line)) else 0
        _require(0 < width <= MAX_QUBITS)
        wires = {f"q[{index}]": index for index in range(width)}
        rest = list(lines)
        measured = tuple(range(width))
        if rest and (match := _BITS.fullmatch(rest[0])):
            bits = int(match[1])
            _require(0 < bits < len(rest))
            measured = _measured(rest[-bits:], wires)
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


def _measured(lines: list[str], wires: dict[str, int]) -> tuple[int, ...]:
    qubits = []
    for bit, line in enumerate(lines):
        target, _, operand = line.partition(" = measure ")
        _require(target == f"c[{bit}]" and operand.endswith(";") and operand[:-1] in wires)
        qubits.append(wires[operand[:-1]])
    _require(len(set(qubits)) == len(qubits))
    return tuple(qubits)
