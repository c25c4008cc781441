"""A program in the gates, and on the qubits, that one Braket device takes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from qopula_runtime.openqasm.dialects import BRAKET_NAMES, flatten
from qopula_runtime.program import Call, Program

OPENQASM = "braket.ir.openqasm.program"


def _cx(control: int, target: int) -> Call:
    return Call("cx", (control, target))


def _turn(qubit: int, sign: int) -> Call:
    return Call("rz", (qubit,), sign * math.pi / 4)


# The core gates that some devices lack, up to a global phase.
_SPELLINGS = {
    "cz": (Call("h", (1,)), _cx(0, 1), Call("h", (1,))),
    "swap": (_cx(0, 1), _cx(1, 0), _cx(0, 1)),
    "ccx": (
        Call("h", (2,)),
        *(_cx(1, 2), _turn(2, -1), _cx(0, 2), _turn(2, 1)) * 2,
        Call("h", (2,)),
        *(_turn(1, 1), _cx(0, 1), _turn(0, 1), _turn(1, -1), _cx(0, 1)),
    ),
}


def spelt_for(device: Any, program: Program) -> Program:
    """A flat program in gates that the device lists, with qubits numbered as it requires.

    It measures each qubit once, in order: all of them, if the device requires that.
    """
    lacking, number = _lacking(device), _numbering(device, program)
    body: list[Call] = []
    for call in flatten(program).body:
        qubits = tuple(number[qubit] for qubit in call.qubits)
        if call.name in lacking:
            spelling = _SPELLINGS[call.name]
            body += [g._replace(qubits=tuple(qubits[i] for i in g.qubits)) for g in spelling]
        else:
            body.append(call._replace(qubits=qubits))
    # Braket knows a program's qubits only by the gates on them.
    idle = set(program.measured) - _busy(program)
    body += [Call("rz", (number[qubit],), 0.0) for qubit in sorted(idle)]
    wanted = number if _action(device).requiresAllQubitsMeasurement else set(program.measured)
    measured = tuple(sorted(number[qubit] for qubit in wanted))
    return Program(max(number.values()) + 1, (), tuple(body), measured)


def gates_for(device: Any, program: Program) -> int:
    """The length of `spelt_for`'s body, found without expanding the program."""
    lengths = {name: len(_SPELLINGS[name]) for name in _lacking(device)}
    idle = set(program.measured) - _busy(program)
    return len(idle) + sum(lengths.get(name, 1) * count for name, count in program.counts.items())


def _action(device: Any) -> Any:
    return device.properties.action[OPENQASM]


def _lacking(device: Any) -> set[str]:
    listed = {name.lower() for name in _action(device).supportedOperations}
    return {name for name in _SPELLINGS if dict(BRAKET_NAMES).get(name, name) not in listed}


def _busy(program: Program) -> set[int]:
    """The qubits that some gate acts on."""
    touched: dict[str, set[int]] = {}

    def of(calls: Sequence[Call]) -> set[int]:
        return {c.qubits[i] for c in calls for i in touched.get(c.name, range(len(c.qubits)))}

    for definition in program.definitions:
        touched[definition.name] = of(definition.calls)
    return of(program.body)


def _numbering(device: Any, program: Program) -> dict[int, int]:
    """The index that is sent for each qubit in use. Gaps close where the device allows none."""
    used = sorted(_busy(program) | set(program.measured))
    action = _action(device)
    if action.requiresContiguousQubitIndices or action.requiresAllQubitsMeasurement:
        return {qubit: index for index, qubit in enumerate(used)}
    return {qubit: qubit for qubit in used}


def measured_on(device: Any, program: Program) -> list[int]:
    """The qubit that holds each of the program's bits, as the device numbers them."""
    number = _numbering(device, program)
    return [number[qubit] for qubit in program.measured]
