"""Any Qiskit backend, given as an object."""

from __future__ import annotations

from typing import Any

from qiskit import transpile

from qopula_runtime.backends.base import Backend, Limits
from qopula_runtime.backends.failures import vendor_errors
from qopula_runtime.backends.qiskit_circuits import (
    counts_of,
    dynamic_circuit,
    flat_circuit,
    short_seed,
)
from qopula_runtime.backends.submission import circuit_of
from qopula_runtime.jobs import Request, Result
from qopula_runtime.openqasm.dynamic import DynamicText

_LOCAL_PACKAGES = ("qiskit.", "qiskit_aer.", "mqt.")

# Noise is simulated on a density matrix or shot by shot, and routing draws in further qubits.
_NOISY_SIMULATION = {"qubits": 14, "gates": 200_000}
_SIMULATION = {"qubits": 26, "gates": 5_000_000}


class QiskitBackend(Backend):
    """Transpiles for the backend, and calls its `run`.

    One from a package that is not known to simulate locally is taken to be remote and noisy.
    """

    reads_dynamic = True

    def __init__(self, device: Any) -> None:
        self.device = device
        self.name = f"qiskit:{device.name}"
        self.remote = not type(device).__module__.startswith(_LOCAL_PACKAGES)
        self.noisy = self.remote or _has_noise(device)
        self.limits = limits_of(device, self.remote, self.noisy)

    def run(self, request: Request, seed: int) -> Result:
        with vendor_errors(f"{self.name} failed"):
            circuit = transpiled(request, self.device, self.noisy)
            options = {} if self.remote else {"seed_simulator": short_seed(seed)}
            job = self.device.run(circuit, shots=request.shots, **options)
            return Result(counts_of(job.result(), circuit.num_clbits))


def limits_of(device: Any, remote: bool, noisy: bool) -> Limits:
    """What the device states, and what this machine can simulate of it."""
    configuration = device.configuration() if hasattr(device, "configuration") else None
    shots = getattr(configuration, "max_shots", None) or None
    if remote:
        return Limits(qubits=device.num_qubits, shots=shots)
    most = _NOISY_SIMULATION if noisy else _SIMULATION
    qubits = min(device.num_qubits or most["qubits"], most["qubits"])
    return Limits(qubits=qubits, gates=most["gates"], shots=shots)


def transpiled(request: Request, device: Any, noisy: bool) -> Any:
    """The request's circuit in the device's own gates. The same one always maps the same way."""
    given = circuit_of(request)
    circuit = dynamic_circuit(given) if isinstance(given, DynamicText) else flat_circuit(given)
    return transpile(circuit, device, optimization_level=2 if noisy else 0, seed_transpiler=0)


def _has_noise(device: Any) -> bool:
    if getattr(device.options, "noise_model", None) is not None:
        return True
    return any(
        properties is not None and properties.error
        for name in device.target.operation_names
        for properties in device.target[name].values()
    )
