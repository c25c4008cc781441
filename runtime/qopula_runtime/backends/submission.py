"""From a request's circuit to something that a vendor's reader gets right."""

from __future__ import annotations

from functools import lru_cache

from qopula_runtime.errors import InputError
from qopula_runtime.jobs import Request
from qopula_runtime.openqasm.dynamic import DynamicText
from qopula_runtime.program import Program


def circuit_of(request: Request) -> Program | DynamicText:
    """The request's program. A user's text is rewritten in the core gates where it can be.

    Each vendor misreads some of OpenQASM 3 without a word, but all agree on the core gates.
    """
    circuit = request.circuit
    if isinstance(circuit, str):
        return _read(circuit)
    return circuit if isinstance(circuit, Program) else circuit.program


def program_of(request: Request, backend: str) -> Program:
    """The request's program, for a backend that takes no dynamic text."""
    circuit = circuit_of(request)
    if isinstance(circuit, DynamicText):
        raise circuit.refusal(backend)
    return circuit


@lru_cache(maxsize=4)
def _read(text: str) -> Program | DynamicText:
    from qopula_runtime.openqasm.reader import read

    try:
        return read(text)
    except InputError as error:
        from qopula_runtime.openqasm.survey import dynamic_text

        dynamic = dynamic_text(text, str(error))
        if dynamic is None:
            raise
        return dynamic
