"""From a request's circuit to something that a vendor's reader gets right."""

from __future__ import annotations

from functools import lru_cache

from qopula_runtime.jobs import Request
from qopula_runtime.openqasm.dynamic import DynamicProgram
from qopula_runtime.openqasm.reader import read_any
from qopula_runtime.program import Program

# A text is checked, sized and run in turn, and read once.
_read = lru_cache(maxsize=4)(read_any)


def circuit_of(request: Request) -> Program | DynamicProgram:
    """The request's program. A user's text is rewritten in the core gates.

    Each vendor misreads some of OpenQASM 3 without a word, but all agree on the core gates.
    """
    circuit = request.circuit
    if isinstance(circuit, str):
        return _read(circuit)
    return circuit if isinstance(circuit, Program) else circuit.program


def program_of(request: Request, backend: str) -> Program:
    """The request's program, for a backend that takes no dynamic text."""
    circuit = circuit_of(request)
    if isinstance(circuit, DynamicProgram):
        raise circuit.refusal(backend)
    return circuit
