"""Qiskit Aer, fed through qiskit-qasm3-import."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.library import SaveStatevector, SetStatevector
from qiskit_qasm3_import import convert

from qopula_runtime.backends.base import Limits
from qopula_runtime.backends.qiskit_circuits import counts_of, dynamic_circuit, short_seed
from qopula_runtime.backends.simulators.statevector import State, StateVectorSimulator
from qopula_runtime.openqasm.dynamic import DynamicProgram
from qopula_runtime.program import Program

# Below this width a gate takes microseconds, and waking threads for it costs more than it saves.
_THREADED_QUBITS = 15
# Roughly what a gate takes in one shot, and what it adds for each amplitude.
_GATE_SECONDS = 1e-6
_AMPLITUDE_SECONDS = 1e-9


class Aer(StateVectorSimulator):
    name = "aer"
    limits = Limits(qubits=26, gates=50_000_000)
    reads_dynamic = True

    def __init__(self) -> None:
        super().__init__()
        self._simulator = AerSimulator(method="statevector")

    def load(self, piece: Program) -> Any:
        return convert(piece.ast)

    def evolve(self, state: State, circuits: Sequence[Any]) -> State:
        width = circuits[0].num_qubits
        whole = QuantumCircuit(width)
        whole.append(SetStatevector(state), whole.qubits)
        for circuit in circuits:
            whole.compose(circuit, clbits=[], inplace=True, copy=False)
        whole.append(SaveStatevector(width), whole.qubits)
        threads = 1 if width < _THREADED_QUBITS else 0
        result = self._simulator.run(whole, shots=1, max_parallel_threads=threads).result()
        return np.asarray(result.get_statevector(), dtype=np.complex128)

    def run_dynamic(self, program: DynamicProgram, shots: int, seed: int) -> dict[str, int]:
        program.admit_shots(shots, 1 / (_GATE_SECONDS + _AMPLITUDE_SECONDS * 2**program.width))
        circuit = dynamic_circuit(program)
        job = self._simulator.run(circuit, shots=shots, seed_simulator=short_seed(seed))
        return counts_of(job.result(), circuit)
