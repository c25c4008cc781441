"""IBM's fake devices: a real device's gates, wiring and noise, simulated on this machine."""

from __future__ import annotations

import difflib
from collections.abc import Sequence
from typing import Any

from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_aer.noise.device import basic_device_gate_errors, basic_device_readout_errors
from qiskit_ibm_runtime import SamplerV2, fake_provider

from qopula_runtime.backends.base import Backend
from qopula_runtime.backends.devices.ibm_limits import limits_of, load_of
from qopula_runtime.backends.devices.qiskit_backend import simulated
from qopula_runtime.backends.devices.routing import errors_in, restricted, transpiled, used_qubits
from qopula_runtime.backends.failures import vendor_errors
from qopula_runtime.backends.qiskit_circuits import sampled_counts, short_seed
from qopula_runtime.errors import InputError
from qopula_runtime.jobs import Request, Result
from qopula_runtime.program import Program

# Past this, Aer simulates shot by shot. A density matrix of 14 qubits would take 4 GB.
_MOST_MEGABYTES = 512


def fake_device(name: str) -> FakeIbmDevice:
    classes = {
        made.backend_name: made
        for made in vars(fake_provider).values()
        if isinstance(getattr(made, "backend_name", None), str)
    }
    if name not in classes:
        (nearest,) = difflib.get_close_matches(name, classes, n=1, cutoff=0)
        raise InputError(f"there is no fake device {name!r}; did you mean ibm:{nearest}?")
    return FakeIbmDevice(classes[name]())


class FakeIbmDevice(Backend):
    """Transpiles for the whole device, then simulates the qubits that the circuit uses.

    Given the device itself, SamplerV2 builds the noise of all its qubits for every job, which
    takes far longer than a small circuit's simulation.
    """

    noisy = True
    reads_dynamic = True

    def __init__(self, device: Any) -> None:
        self.device = device
        self.name = f"ibm:{device.name}"
        self.rehearses = limits_of(device)
        self.limits = simulated(self.rehearses, noisy=True)

    def check(self, program: Program) -> None:
        load_of(Request(program, 1), self.device)

    def expected_errors(self, program: Program) -> float | None:
        return errors_in(program, self.device)

    def run(self, request: Request, seed: int) -> Result:
        with vendor_errors(f"{self.name} failed"):
            circuit, qubits = _compact(transpiled(request, self.device, noisy=True))
            noise = _noise(self.device.target, qubits)
            simulator = AerSimulator(noise_model=noise, max_memory_mb=_MOST_MEGABYTES)
            sampler = SamplerV2(simulator, {"simulator": {"seed_simulator": short_seed(seed)}})
            return Result(sampled_counts(sampler.run([circuit], shots=request.shots).result()))


def _compact(circuit: Any) -> tuple[Any, list[int]]:
    """The circuit without its idle qubits, and the device's index of each that is left."""
    steps = [step for step in circuit.data if step.name != "barrier"]
    used = used_qubits(circuit)
    compact = QuantumCircuit(len(used))
    compact.add_bits(circuit.clbits)
    compact.add_register(*circuit.cregs)
    place = {
        circuit.qubits[index]: qubit for index, qubit in zip(used, compact.qubits, strict=True)
    }
    for step in steps:
        compact.append(step.replace(qubits=[place[qubit] for qubit in step.qubits]), copy=False)
    return compact, used


def _noise(whole: Any, qubits: Sequence[int]) -> Any:
    """Aer's model of the device's noise, on those qubits alone and in that order."""
    target = restricted(whole, qubits, gates_only=True)
    model = NoiseModel(basis_gates=list(whole.operation_names))
    for where, error in basic_device_readout_errors(target=target):
        model.add_readout_error(error, where)
    for name, where, error in basic_device_gate_errors(target=target):
        model.add_quantum_error(error, name, where)
    return model
