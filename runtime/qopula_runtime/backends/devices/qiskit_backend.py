"""Any Qiskit backend, given as an object."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from qopula_runtime.backends.base import Backend, Limits
from qopula_runtime.backends.devices.routing import NOISY_QUBITS, QUBITS, errors_in, transpiled
from qopula_runtime.backends.failures import vendor_errors
from qopula_runtime.backends.qiskit_circuits import counts_of, short_seed
from qopula_runtime.jobs import Request, Result
from qopula_runtime.program import Program

_LOCAL_PACKAGES = ("qiskit.", "qiskit_aer.", "mqt.")

# Noise is simulated on a density matrix or shot by shot, so far fewer gates finish.
_NOISY_GATES = 200_000
_GATES = 5_000_000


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
        configuration = device.configuration() if hasattr(device, "configuration") else None
        stated = Limits(device.num_qubits, shots=getattr(configuration, "max_shots", None) or None)
        self.limits = stated if self.remote else simulated(stated, self.noisy)

    def expected_errors(self, program: Program) -> float | None:
        return errors_in(program, self.device)

    def run(self, request: Request, seed: int) -> Result:
        with vendor_errors(f"{self.name} failed"):
            circuit = transpiled(request, self.device, self.noisy)
            options = {} if self.remote else {"seed_simulator": short_seed(seed)}
            job = self.device.run(circuit, shots=request.shots, **options)
            return Result(counts_of(job.result(), circuit))


def simulated(limits: Limits, noisy: bool) -> Limits:
    """What this machine can simulate of a device with these limits."""
    qubits, gates = (NOISY_QUBITS, _NOISY_GATES) if noisy else (QUBITS, _GATES)
    return replace(limits, qubits=min(limits.qubits or qubits, qubits), gates=gates)


def _has_noise(device: Any) -> bool:
    if getattr(device.options, "noise_model", None) is not None:
        return True
    return any(
        properties is not None and properties.error
        for name in device.target.operation_names
        for properties in device.target[name].values()
    )
