"""Programs as Qiskit circuits, and Qiskit's results as counts."""

from __future__ import annotations

from collections import Counter
from typing import Any

from qiskit import QuantumCircuit
from qiskit_qasm3_import import convert

from qopula_runtime.backends.failures import vendor_errors
from qopula_runtime.backends.simulators.pieces import cut
from qopula_runtime.errors import InputError
from qopula_runtime.openqasm.dynamic import DynamicText, Hazard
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
        return convert(text.tree)


def counts_of(result: Any, bits: int) -> dict[str, int]:
    """The counts of a backend's Result, with bits in order of declaration."""
    outcomes = result.get_counts().int_outcomes()
    return {f"{outcome:0{bits}b}": count for outcome, count in outcomes.items()}


def sampler_circuit(circuit: Any) -> Any:
    """The circuit, if its registers are exactly its bits: a sampler reports nothing else."""
    if [bit for register in circuit.cregs for bit in register] != list(circuit.clbits):
        raise InputError(
            "IBM's sampler reports whole registers; declare each single bit as `bit[1]`, "
            "and give bits no alias"
        )
    return circuit


def sampled_counts(result: Any) -> dict[str, int]:
    """The counts of a sampler's result for one circuit, with its registers joined."""
    registers = [bits.get_bitstrings() for bits in result[0].data.values()]
    return Counter("".join(shot) for shot in zip(*reversed(registers), strict=True))


def short_seed(seed: int) -> int:
    """A seed that fits 31 bits and is not 0, which some of Qiskit takes for no seed."""
    return seed % (2**31 - 1) + 1
