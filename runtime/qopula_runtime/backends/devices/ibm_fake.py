"""IBM's fake devices: a real device's gates, wiring and noise, simulated on this machine."""

from __future__ import annotations

import difflib
from collections.abc import Sequence
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import Delay
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_aer.noise.device import basic_device_gate_errors, basic_device_readout_errors
from qiskit_ibm_runtime import SamplerV2, fake_provider

from qopula_runtime.backends.base import Backend
from qopula_runtime.backends.devices.qiskit_backend import limits_of, transpiled
from qopula_runtime.backends.failures import vendor_errors
from qopula_runtime.backends.qiskit_circuits import sampled_counts, sampler_circuit, short_seed
from qopula_runtime.errors import InputError
from qopula_runtime.jobs import Request, Result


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
        self.limits = limits_of(device, remote=False, noisy=True)

    def run(self, request: Request, seed: int) -> Result:
        with vendor_errors(f"{self.name} failed"):
            circuit, qubits = _compact(
                sampler_circuit(transpiled(request, self.device, noisy=True))
            )
            simulator = AerSimulator(noise_model=_noise(self.device.target, qubits))
            sampler = SamplerV2(simulator, {"simulator": {"seed_simulator": short_seed(seed)}})
            return Result(sampled_counts(sampler.run([circuit], shots=request.shots).result()))


def _compact(circuit: Any) -> tuple[Any, list[int]]:
    """The circuit without its idle qubits, and the device's index of each that is left."""
    steps = [step for step in circuit.data if step.name != "barrier"]
    used = sorted({circuit.find_bit(qubit).index for step in steps for qubit in step.qubits})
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
    place = {qubit: index for index, qubit in enumerate(qubits)}
    properties = whole.qubit_properties and [whole.qubit_properties[qubit] for qubit in qubits]
    target = Target(num_qubits=len(qubits), qubit_properties=properties)
    for name in whole.operation_names:
        on_qubits = {
            tuple(place[qubit] for qubit in where): errors
            for where, errors in whole[name].items()
            if where is not None and all(qubit in place for qubit in where)
        }
        operation = whole.operation_from_name(name)
        if on_qubits and not isinstance(operation, Delay):
            target.add_instruction(operation, on_qubits, name=name)
    model = NoiseModel(basis_gates=list(whole.operation_names))
    for where, error in basic_device_readout_errors(target=target):
        model.add_readout_error(error, where)
    for name, where, error in basic_device_gate_errors(target=target):
        model.add_quantum_error(error, name, where)
    return model
