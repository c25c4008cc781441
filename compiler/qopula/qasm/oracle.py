"""A user's own state preparation, read from OpenQASM into a block."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from qopula.circuit.block import Block, Op, Qubits, Register
from qopula_runtime.openqasm.reader import narrowed
from qopula_runtime.openqasm.source import Source
from qopula_runtime.program import Call

MAX_ORACLE_GATES = 1_000_000
"""With every definition expanded."""


class OracleCircuit(NamedTuple):
    block: Block
    """It has one register, of all the text's qubits in the order declared, and no work qubits."""
    registers: Mapping[str, Qubits]
    """The qubits of each register and top-level alias of the text.

    A register of bits stands for the qubits that are measured into it, unless those are a
    register themselves.
    """


def read_oracle(text: str, name: str = "<text>") -> OracleCircuit:
    """The state that `text` prepares before its final measurements, up to a global phase.

    What cannot be inverted is an `InputError`.
    """
    from qopula_runtime.openqasm import assembly, lowering  # the parser is slow to import

    lowered = lowering.lower(Source.of(text, name))
    found = assembly.static(lowered, MAX_ORACLE_GATES, whole_state=True)
    if isinstance(found, assembly.Obstacle):
        raise lowered.source.error(
            found.line, f"{found.reason}. A risk's circuit must be one that can be inverted"
        )
    wires = lowered.registers
    registers = {label: on for label, (kind, on) in wires.items() if kind == "qubit"}
    for label, (kind, bits) in wires.items():
        measured = tuple(found.qubits[bit] for bit in bits if bit in found.qubits)
        if kind == "bit" and len(set(measured)) == len(bits) and measured not in registers.values():
            registers[label] = measured
    named = (qubit for qubits in registers.values() for qubit in qubits)
    program, place = narrowed(replace(found.program, measured=()), keep=named)
    registers = {label: tuple(place[qubit] for qubit in on) for label, on in registers.items()}
    blocks: dict[str, Block] = {}

    def block(label: str, width: int, calls: Sequence[Call]) -> Block:
        ops = tuple(Op(blocks.get(gate, gate), qubits, angle) for gate, qubits, angle in calls)
        return Block(label, (Register("qubits", width),), 0, ops)

    for definition in program.definitions:
        blocks[definition.name] = block(definition.name, definition.width, definition.calls)
    return OracleCircuit(block("oracle", program.width, program.body), registers)
