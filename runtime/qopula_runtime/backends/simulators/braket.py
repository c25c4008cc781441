"""Amazon Braket's local state-vector simulator, fed through Braket's OpenQASM interpreter."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from braket.default_simulator import StateVectorSimulator as BraketSimulator
from braket.default_simulator.simulation_strategies.single_operation_strategy import (
    apply_operations,
)
from braket.ir.openqasm import Program as BraketProgram

from qopula_runtime.backends.base import Limits
from qopula_runtime.backends.simulators.statevector import (
    State,
    StateVectorSimulator,
    reverse_qubits,
)
from qopula_runtime.openqasm.dialects import render
from qopula_runtime.program import Program


class Braket(StateVectorSimulator):
    name = "braket"
    limits = Limits(qubits=24, gates=10_000_000)

    def load(self, piece: Program) -> Any:
        source = BraketProgram(source=render(piece, "braket"))
        return BraketSimulator().parse_program(source).circuit.instructions

    def evolve(self, state: State, circuits: Sequence[Any]) -> State:
        width = state.size.bit_length() - 1
        operations = [gate for part in circuits for gate in part]
        final = apply_operations(reverse_qubits(state).reshape((2,) * width), width, operations)
        return reverse_qubits(np.asarray(final, dtype=np.complex128).ravel())
