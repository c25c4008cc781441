"""Programs as Qiskit circuits, and Qiskit's results as counts."""

from __future__ import annotations

from typing import Any

from qiskit import QuantumCircuit
from qiskit_qasm3_import import convert

from qopula_runtime.backends.dynamic import DynamicText, Hazard
from qopula_runtime.backends.failures import vendor_errors
from qopula_runtime.backends.pieces import cut
from qopula_runtime.errors import InputError
from qopula_runtime.program import Program


def flat_circuit(program: Program) -> Any:
    """The program in standard gates. Converting it whole would copy a definition at each call."""
    circuit = QuantumCircuit(program.width, len(program.measured))
    converted: dict[int, Any] = {}
    for piece in cut(program):
        if id(piece) not in converted:
            converted[id(piece)] = convert(Program(program.width, (), piece, ()).ast)
        circuit.compose(converted[id(piece)], clbits=[], inplace=True, copy=False)
    circuit.measure(list(program.measured), circuit.clbits)
    return circuit


def dynamic_circuit(text: DynamicText) -> Any:
    """The text as Qiskit reads it."""
    text.refuse("Qiskit", Hazard.INTEGER_DIVISION, Hazard.PARAMETER_ORDER)
    with vendor_errors("Qiskit cannot read this program", raises=InputError):
        circuit = convert(text.tree)
    if not circuit.num_clbits:
        raise InputError("this program declares no bits; measure its qubits into a `bit` register")
    loose = [bit for bit in circuit.clbits if not circuit.find_bit(bit).registers]
    if loose:
        raise InputError("Qiskit reports only registers; declare each single bit as `bit[1]`")
    return circuit


def counts_of(result: Any) -> dict[str, int]:
    """The counts of a Qiskit Result, with its registers joined."""
    return {key.replace(" ", ""): count for key, count in result.get_counts().items()}


def short_seed(seed: int) -> int:
    """A seed that fits 31 bits and is not 0, which some of Qiskit takes for no seed."""
    return seed % (2**31 - 1) + 1
