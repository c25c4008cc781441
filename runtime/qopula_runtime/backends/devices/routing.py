"""Circuits in a Qiskit device's own gates and wiring, and the errors that it states for them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any
from weakref import WeakKeyDictionary

from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Delay
from qiskit.transpiler import Target

from qopula_runtime.backends.failures import vendor_errors
from qopula_runtime.backends.qiskit_circuits import dynamic_circuit, flat_circuit
from qopula_runtime.backends.submission import circuit_of
from qopula_runtime.errors import InputError
from qopula_runtime.jobs import Request
from qopula_runtime.program import Program

NOISY_QUBITS = 14
"""The most qubits whose noise this machine simulates."""
QUBITS = 26
"""The most qubits that it simulates without noise."""

# A circuit is checked, costed and sent in turn, and transpiled once.
_last: WeakKeyDictionary[object, tuple[Any, Any]] = WeakKeyDictionary()


def transpiled(request: Request, device: Any, noisy: bool) -> Any:
    """The request's circuit in the device's own gates. The same one always maps the same way.

    Routing may draw in any of the device's qubits. A circuit that can be simulated is kept so,
    also on a real device, which then gets the very circuit that was rehearsed.
    """
    given = circuit_of(request)
    if given in _last and _last[given][0] is device:
        return _last[given][1]
    circuit = flat_circuit(given) if isinstance(given, Program) else dynamic_circuit(given)
    options = {"optimization_level": 2 if noisy else 0, "seed_transpiler": 0}
    with vendor_errors(f"cannot map this circuit to {device.name}", raises=InputError):
        routed = transpile(circuit, device, **options)
        if circuit.num_qubits <= (NOISY_QUBITS if noisy else QUBITS) < len(used_qubits(routed)):
            region = _region(device, routed.layout.initial_index_layout()[0], circuit.num_qubits)
            confined = transpile(circuit, target=restricted(device.target, region), **options)
            routed = QuantumCircuit(device.num_qubits)
            routed.add_bits(confined.clbits)
            routed.add_register(*confined.cregs)
            routed.compose(confined, region, confined.clbits, inplace=True)
    _last[given] = device, routed
    return routed


def used_qubits(circuit: Any) -> list[int]:
    """The device's index of each qubit that is not idle."""
    qubits = {qubit for step in circuit.data if step.name != "barrier" for qubit in step.qubits}
    return sorted(circuit.find_bit(qubit).index for qubit in qubits)


def errors_in(program: Program, device: Any) -> float | None:
    """The sum of the stated errors of the gates that the device would apply; None if it is 0."""
    circuit = transpiled(Request(program, 1), device, noisy=True)
    index = {qubit: number for number, qubit in enumerate(circuit.qubits)}
    gates = (step for step in circuit.data if step.name not in ("barrier", "measure"))
    total = sum(_error(device.target, g.name, tuple(index[q] for q in g.qubits)) for g in gates)
    return total or None


def restricted(whole: Any, qubits: Sequence[int], gates_only: bool = False) -> Any:
    """The device's target on those qubits alone, numbered in that order."""
    place = {qubit: index for index, qubit in enumerate(qubits)}
    properties = whole.qubit_properties and [whole.qubit_properties[qubit] for qubit in qubits]
    target = Target(num_qubits=len(qubits), qubit_properties=properties, dt=whole.dt)
    for name in whole.operation_names:
        operation = whole.operation_from_name(name)
        anywhere = None in whole[name]
        if gates_only and (anywhere or isinstance(operation, Delay)):
            continue
        if anywhere:
            target.add_instruction(operation, name=name)
        elif on_qubits := {
            tuple(place[qubit] for qubit in where): errors
            for where, errors in whole[name].items()
            if all(qubit in place for qubit in where)
        }:
            target.add_instruction(operation, on_qubits, name=name)
    return target


def _region(device: Any, start: int, size: int) -> list[int]:
    """Connected qubits, grown from `start` along the links with the least error."""
    target = device.target
    links = sorted(
        (_error(target, name, where), *where)
        for name in target.operation_names
        for where in target[name]
        if where is not None and len(where) == 2
    )
    region = [start]
    while len(region) < size:
        link = next((pair for _, *pair in links if len(set(pair) - set(region)) == 1), None)
        if link is None:
            raise InputError(
                f"routing spreads this circuit of {size} qubits over more of {device.name} than "
                "can be simulated; use a smaller circuit or another device"
            )
        region += set(link) - set(region)
    return region


def _error(target: Any, name: str, qubits: tuple[int, ...]) -> float:
    properties = target[name].get(qubits)
    return float(getattr(properties, "error", None) or 0.0)
