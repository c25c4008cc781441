"""A user's own state preparation, read from OpenQASM into a block."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from qopula.circuit.block import Block, Op, Qubits, Register
from qopula_runtime.openqasm.source import Source
from qopula_runtime.program import Call

MAX_ORACLE_GATES = 1_000_000
"""With every definition expanded."""


class OracleCircuit(NamedTuple):
    block: Block
    """It has one register, of all the text's qubits in the order declared, and no work qubits."""
    registers: Mapping[str, Qubits]
    """The qubits of each register and top-level alias of the text."""


def read_oracle(text: str, name: str = "<text>") -> OracleCircuit:
    """The circuit of `text`, up to a global phase. What cannot be inverted is an `InputError`."""
    from qopula_runtime.openqasm.lowering import lower  # the parser is slow to import

    program, registers = lower(
        Source.of(text, name), max_gates=MAX_ORACLE_GATES, measurements=False
    )
    blocks: dict[str, Block] = {}

    def block(label: str, width: int, calls: Sequence[Call]) -> Block:
        ops = tuple(Op(blocks.get(gate, gate), qubits, angle) for gate, qubits, angle in calls)
        return Block(label, (Register("qubits", width),), 0, ops)

    for definition in program.definitions:
        blocks[definition.name] = block(definition.name, definition.width, definition.calls)
    return OracleCircuit(block("oracle", program.width, program.body), registers)
