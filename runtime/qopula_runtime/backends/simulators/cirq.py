"""Cirq's state-vector simulator, fed through Cirq's OpenQASM reader."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import cirq
import numpy as np
from cirq.contrib.qasm_import import circuit_from_qasm

from qopula_runtime.backends.base import Limits
from qopula_runtime.backends.simulators.statevector import State, StateVectorSimulator
from qopula_runtime.program import Program


class Cirq(StateVectorSimulator):
    name = "cirq"
    limits = Limits(qubits=24, gates=10_000_000)

    def load(self, piece: Program) -> Any:
        return circuit_from_qasm(piece.text)

    def evolve(self, state: State, circuits: Sequence[Any]) -> State:
        width = state.size.bit_length() - 1
        whole = cirq.Circuit.from_moments(*(moment for part in circuits for moment in part))
        simulator = cirq.Simulator(dtype=np.complex128, split_untangled_states=False)
        order = [cirq.NamedQubit(f"q_{index}") for index in reversed(range(width))]
        result = simulator.simulate(whole, qubit_order=order, initial_state=state)
        return np.asarray(result.final_state_vector, dtype=np.complex128)
