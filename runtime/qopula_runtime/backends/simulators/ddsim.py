"""MQT's decision-diagram simulator, fed through MQT Core's OpenQASM reader."""

from __future__ import annotations

from dataclasses import replace

from mqt.core.ir import QuantumComputation
from mqt.ddsim import CircuitSimulator

from qopula_runtime.backends.base import Backend, Limits
from qopula_runtime.backends.failures import vendor_errors
from qopula_runtime.backends.submission import program_of
from qopula_runtime.jobs import Request, Result
from qopula_runtime.openqasm.dialects import MAX_FLAT_GATES, render


class Ddsim(Backend):
    name = "ddsim"
    limits = Limits(qubits=128, gates=MAX_FLAT_GATES, shots=10_000_000)

    def run(self, request: Request, seed: int) -> Result:
        program = program_of(request, self.name)
        # DDSIM fills only one of two bits that measure the same qubit.
        qubits = tuple(dict.fromkeys(program.measured))
        # Flat, because DDSIM multiplies a defined gate out into one matrix, which is far slower.
        text = render(replace(program, measured=qubits), "flat")
        with vendor_errors(f"{self.name} failed"):
            circuit = QuantumComputation.from_qasm_str(text)
            simulator = CircuitSimulator(circuit, seed=seed % 2**63)
            counts = simulator.simulate(request.shots)
        columns = [-1 - qubits.index(qubit) for qubit in reversed(program.measured)]
        return Result({"".join(bits[c] for c in columns): count for bits, count in counts.items()})
