"""PennyLane's default.qubit, fed through PennyLane's OpenQASM interpreter."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pennylane as qml
from openqasm3 import ast
from pennylane.io.qasm_interpreter import QasmInterpreter

from qopula_runtime.backends.base import Limits
from qopula_runtime.backends.simulators.statevector import State, StateVectorSimulator
from qopula_runtime.program import Program


class PennyLane(StateVectorSimulator):
    name = "pennylane"
    limits = Limits(qubits=24, gates=10_000_000)

    def load(self, piece: Program) -> Any:
        # This is `from_qasm3` without its parse of the text, which costs more than the simulation.
        tree = ast.Program([*_statements(piece)])
        with qml.queuing.AnnotatedQueue() as queue:
            QasmInterpreter().interpret(tree, context={"name": "global", "wire_map": None})
        return qml.tape.QuantumScript.from_queue(queue).operations

    def evolve(self, state: State, circuits: Sequence[Any]) -> State:
        wires = [f"q[{index}]" for index in reversed(range(state.size.bit_length() - 1))]
        operations = [qml.StatePrep(state, wires), *(gate for part in circuits for gate in part)]
        tape = qml.tape.QuantumScript(operations, [qml.state()])
        (final,) = qml.execute([tape], qml.device("default.qubit", wires=wires), diff_method=None)
        return np.asarray(final, dtype=np.complex128)


def _statements(piece: Program) -> Iterator[ast.Statement]:
    """No include, and angles as signed literals: PennyLane wants a source line for a minus."""
    nodes = piece.ast.statements
    yield from (node for node in nodes if isinstance(node, ast.QubitDeclaration))
    gates = (node for node in nodes if isinstance(node, ast.QuantumGate))
    for gate, call in zip(gates, piece.body, strict=True):
        yield (
            gate if call.angle is None else replace(gate, arguments=[ast.FloatLiteral(call.angle)])
        )
