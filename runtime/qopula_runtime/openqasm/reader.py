"""Reads OpenQASM text into a program of core gates."""

from __future__ import annotations

from qopula_runtime.openqasm.limits import MAX_EXPANDED_GATES
from qopula_runtime.openqasm.scanner import scan
from qopula_runtime.openqasm.source import Source
from qopula_runtime.program import Program


def read(text: str, name: str = "<text>") -> Program:
    """The program that does what `text` does, up to a global phase, on the same qubits.

    `text` is OpenQASM 3 or 2, unitary but for final measurements. Gate definitions stay nested.

    - Qubits are numbered across registers in the order of declaration, and so are bits.
    - `measured` lists the qubit of each bit that is written, lowest bit first, and then the qubits
      that are measured into no bit. A text that measures nothing measures every qubit.
    - Division of integers is integer division, as OpenQASM 3 has it: `ry(3/2)` is `ry(1)`.

    Anything else raises `InputError`, with `name`, the line and its text.
    """
    source = Source.of(text, name)
    program = scan(source.text)
    if program is None:
        from qopula_runtime.openqasm.lowering import lower  # the parser is slow to import

        program = lower(source, max_gates=MAX_EXPANDED_GATES).program
    return program
