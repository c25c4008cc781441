"""Reads OpenQASM text into a program of core gates."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from qopula_runtime.openqasm.dynamic import DynamicProgram
from qopula_runtime.openqasm.limits import MAX_EXPANDED_GATES
from qopula_runtime.openqasm.scanner import scan
from qopula_runtime.openqasm.source import Source
from qopula_runtime.program import Call, Program


def read(text: str, name: str = "<text>") -> Program:
    """The program that gives the outcomes of `text`, on the same qubits.

    `text` is OpenQASM 3 or 2 that comes to gates and then measurements. Gate definitions stay
    nested. Qubits are numbered across registers in the order of declaration, and so are bits.
    docs/openqasm.md says which bits make the outcome.

    Anything else raises `InputError`, with `name`, the line and its text.
    """
    program = _read(Source.of(text, name))
    if isinstance(program, DynamicProgram):
        raise program.refusal("this backend")
    return program


def read_any(text: str, name: str = "<text>") -> Program | DynamicProgram:
    """As `read`, but without the idle qubits, and with resets and conditions kept."""
    program = _read(Source.of(text, name))
    return program if isinstance(program, DynamicProgram) else narrowed(program)[0]


def narrowed(program: Program, keep: Iterable[int] = ()) -> tuple[Program, dict[int, int]]:
    """The program without the qubits that it does not use, and the new index of each other."""
    used = {qubit for call in program.body for qubit in call.qubits}
    place = {old: new for new, old in enumerate(sorted(used.union(program.measured, keep)))}
    if len(place) == program.width:
        return program, place
    body = (Call(name, tuple(place[q] for q in on), angle) for name, on, angle in program.body)
    measured = tuple(place[qubit] for qubit in program.measured)
    return replace(program, width=len(place), body=tuple(body), measured=measured), place


def _read(source: Source) -> Program | DynamicProgram:
    if program := scan(source.text):
        return program
    from qopula_runtime.openqasm import assembly, lowering  # the parser is slow to import

    lowered = lowering.lower(source)
    found = assembly.static(lowered, MAX_EXPANDED_GATES)
    if isinstance(found, assembly.Obstacle):
        return assembly.dynamic(lowered, MAX_EXPANDED_GATES, found)
    return found.program
