"""What IBM's service lets one job hold, as its guide "Job limits" gives it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from qopula_runtime.backends.base import Limits
from qopula_runtime.backends.devices.routing import transpiled
from qopula_runtime.errors import InputError
from qopula_runtime.jobs import Request
from qopula_runtime.openqasm.dialects import MAX_FLAT_GATES

EXECUTIONS = 10_000_000
"""Shots, over all of a job's circuits."""
TWO_QUBIT_GATES = 5_000_000
INSTRUCTIONS = 26_800_000
"""Of the control system, on any one qubit."""

_INSTRUCTIONS_OF = {"rz": 1, "delay": 1, "sx": 2, "x": 2, "measure": 10, "reset": 17, "barrier": 0}
_INSTRUCTIONS_OF_OTHERS = 5
_INSTRUCTIONS_TO_START = 50


@dataclass(frozen=True)
class Load:
    """What some circuits take of a job's limits."""

    executions: int = 0
    two_qubit_gates: int = 0
    instructions: Counter[int] = field(default_factory=Counter)

    def __add__(self, other: Load) -> Load:
        return Load(
            self.executions + other.executions,
            self.two_qubit_gates + other.two_qubit_gates,
            self.instructions + other.instructions,
        )

    @property
    def excess(self) -> str | None:
        """The first limit that it passes, in words."""
        for amount, limit, unit in (
            (self.executions, EXECUTIONS, "shots"),
            (self.two_qubit_gates, TWO_QUBIT_GATES, "two-qubit gates"),
            (max(self.instructions.values(), default=0), INSTRUCTIONS, "instructions on one qubit"),
        ):
            if amount > limit:
                return f"{amount:,} {unit}, and IBM takes at most {limit:,} in a job"
        return None


def limits_of(device: Any) -> Limits:
    """A device's `max_shots` is no longer enforced. The gates are what can be written out."""
    return Limits(qubits=device.num_qubits, gates=MAX_FLAT_GATES, shots=EXECUTIONS)


def load_of(request: Request, device: Any) -> Load:
    """The load of the transpiled circuit. Raise InputError if no job can hold it."""
    circuit = transpiled(request, device, noisy=True)
    index = {qubit: number for number, qubit in enumerate(circuit.qubits)}
    instructions = Counter(dict.fromkeys(index.values(), _INSTRUCTIONS_TO_START))
    for step in circuit.data:
        for qubit in step.qubits:
            instructions[index[qubit]] += _INSTRUCTIONS_OF.get(step.name, _INSTRUCTIONS_OF_OTHERS)
    load = Load(request.shots, circuit.num_nonlocal_gates(), instructions)
    if load.excess:
        raise InputError(f"on {device.name} this circuit has {load.excess}; use a smaller one")
    return load


def bundled(requests: Sequence[Request], device: Any) -> list[list[int]]:
    """The requests' indices, in few jobs. All the circuits of a job take the same shots."""
    bundles: list[list[int]] = []
    filling: dict[int, tuple[list[int], Load]] = {}
    for index, request in enumerate(requests):
        own = load_of(request, device)
        members, load = filling.get(request.shots, ([], Load()))
        if (load + own).excess:
            members, load = [], Load()
        if not members:
            bundles.append(members)
        members.append(index)
        filling[request.shots] = members, load + own
    return bundles
