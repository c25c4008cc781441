"""Turns a text's operations into a `Program` if one can hold them, or else a `DynamicProgram`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from qopula_runtime.openqasm.dynamic import (
    DynamicProgram,
    If,
    Measure,
    Operation,
    Repeat,
    Reset,
    While,
    walk,
)
from qopula_runtime.openqasm.lowering import Lowered
from qopula_runtime.openqasm.recorder import SPARE, Operations, renumbered
from qopula_runtime.openqasm.source import Budget, Refusal
from qopula_runtime.openqasm.synthesis import Synthesis
from qopula_runtime.openqasm.unitaries import Step
from qopula_runtime.program import Call, Definition, Program

_OBSTACLES: Mapping[type, str] = {
    Step: "this gate follows a measurement of its qubit; measure only at the end",
    Reset: "this resets a qubit that is in use, or sets a bit",
    If: "this depends on a measurement; use `ctrl @` in place of `if`",
    While: "this loop waits on a measurement",
    Repeat: "this loop repeats a measurement or a reset",
}


class Obstacle(NamedTuple):
    """What keeps a text from being gates and then measurements."""

    line: int
    reason: str


class Static(NamedTuple):
    program: Program
    qubits: Mapping[int, int]
    """The qubit that each written bit comes from."""


def static(lowered: Lowered, max_gates: int, *, whole_state: bool = False) -> Static | Obstacle:
    """Gates and then measurements, equal to the text up to a global phase.

    A reset of an untouched qubit is dropped. So is whatever follows a measurement or a reset and
    reaches no later measurement, unless the `whole_state` is wanted.
    """
    statements: list[tuple[int, Operations]] = []
    qubits: dict[int, int] = {}
    touched: set[int] = set()
    measured: set[int] = set()
    spoiled: dict[int, Obstacle] = {}
    for line, operations in lowered.statements:
        statements.append((line, []))
        for operation in operations:
            match operation:
                case Measure(qubit=qubit) if qubit in spoiled:
                    return spoiled[qubit]
                case Measure(qubit=qubit, bit=bit):
                    qubits[bit] = qubit
                    measured.add(qubit)
                    touched.add(qubit)
                case Reset(qubit=qubit) if qubit not in touched:
                    pass
                case Step(qubits=used) if measured.isdisjoint(used):
                    statements[-1][1].append(operation)
                    touched.update(used)
                case Step() | Reset() if not whole_state:
                    used = operation.qubits if isinstance(operation, Step) else (operation.qubit,)
                    here = Obstacle(line, _OBSTACLES[type(operation)])
                    first = min([here, *(spoiled[qubit] for qubit in used if qubit in spoiled)])
                    spoiled.update(dict.fromkeys(used, first))
                    measured.update(used)
                    touched.update(used)
                case _:
                    return Obstacle(line, _OBSTACLES[type(operation)])
    spare = lowered.width
    width = spare + (SPARE in touched)
    qubits = {bit: min(qubit, spare) for bit, qubit in qubits.items()}
    definitions, body = _synthesised(lowered, statements, width, max_gates, lambda q: min(q, spare))
    reported = lowered.written if lowered.plain and not spoiled else lowered.declared
    # A bit that nothing writes reads one more qubit, which stays at zero.
    outcome = tuple(qubits.get(bit, width) for bit in reported)
    calls = tuple(call for call in body if isinstance(call, Call))
    return Static(Program(width + (width in outcome), definitions, calls, outcome), qubits)


def dynamic(lowered: Lowered, max_gates: int, obstacle: Obstacle) -> DynamicProgram:
    """The text's operations on the qubits that they use, with the reported bits first."""
    used: set[int] = set()
    bits = dict.fromkeys(lowered.declared)
    for _, operations in lowered.statements:
        for operation in walk(operations):
            match operation:
                case Step():
                    used.update(operation.qubits)
                case Measure(qubit=qubit, bit=bit):
                    used.add(qubit)
                    bits[bit] = None
                case Reset(qubit=qubit):
                    used.add(qubit)
                case If(tests=tests) | While(tests=tests):
                    bits.update(dict.fromkeys(bit for bit, _ in tests))
    width, reported = max(len(used), 1), len(lowered.declared)
    definitions, body = _synthesised(
        lowered, lowered.statements, width, max_gates, _places(sorted(used)), _places(list(bits))
    )
    reason = str(lowered.source.error(*obstacle))
    return DynamicProgram(width, definitions, body, reported, len(bits) - reported, reason)


def _places(kept: Sequence[int]) -> Callable[[int], int]:
    return {old: new for new, old in enumerate(kept)}.__getitem__


def _synthesised(
    lowered: Lowered,
    statements: Sequence[tuple[int, Operations]],
    width: int,
    max_gates: int,
    qubit: Callable[[int], int],
    bit: Callable[[int], int] = int,
) -> tuple[tuple[Definition, ...], list[Operation[Call]]]:
    synthesis = Synthesis(Budget(lowered.source))
    expanded = 0

    def calls(step: Step) -> list[Call]:
        nonlocal expanded
        found = synthesis.calls(step, width)
        expanded += synthesis.size(found)
        if expanded > max_gates:
            raise Refusal(f"the circuit expands to more than {max_gates:,} gates")
        return found

    body: list[Operation[Call]] = []
    for line, operations in statements:
        try:
            body += renumbered(operations, qubit, bit, calls)
        except Refusal as refusal:
            raise lowered.source.error(line, str(refusal)) from None
        except RecursionError:
            raise lowered.source.error(line, "gates and loops nest too deeply") from None
    return tuple(synthesis.definitions), body
