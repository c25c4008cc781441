"""Programs as Qiskit circuits, and Qiskit's results as counts."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import reduce
from typing import Any

from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit.classical import expr
from qiskit_qasm3_import import convert

from qopula_runtime.backends.pieces import cut
from qopula_runtime.errors import InputError
from qopula_runtime.openqasm import dynamic
from qopula_runtime.openqasm.dialects import MAX_FLAT_GATES
from qopula_runtime.program import Call, Program

_SCRATCH = "scratch"
"""The register of the bits that a dynamic program needs and does not report."""


def flat_circuit(program: Program) -> Any:
    """The program in standard gates. Converting it whole would copy a definition at each call."""
    circuit = QuantumCircuit(program.width, len(program.measured))
    converted: dict[int, Any] = {}
    for piece in cut(program):
        if id(piece) not in converted:
            converted[id(piece)] = convert(Program(program.width, (), piece, ()).ast)
        circuit.compose(converted[id(piece)], clbits=[], inplace=True, copy=False)
    circuit.measure(list(program.measured), circuit.clbits)
    return circuit


def dynamic_circuit(program: dynamic.DynamicProgram) -> Any:
    """The program in standard gates. Loops of a known length are written out, as devices need."""
    if program.gates > MAX_FLAT_GATES:
        raise InputError(
            f"this circuit has {program.gates:,} gates, and Qiskit is given at most "
            f"{MAX_FLAT_GATES:,} with resets or conditions; use a smaller circuit, or qdk"
        )
    circuit = QuantumCircuit(
        QuantumRegister(program.width, "q"), ClassicalRegister(program.reported, "c")
    )
    if program.scratch:
        circuit.add_register(ClassicalRegister(program.scratch, _SCRATCH))
    bits = circuit.clbits
    definitions = {definition.name: definition.calls for definition in program.definitions}

    def condition(tests: dynamic.Tests) -> Any:
        if len(tests) == 1:
            return bits[tests[0][0]], tests[0][1]
        each = (expr.lift(bits[bit]) if on else expr.logic_not(bits[bit]) for bit, on in tests)
        return reduce(expr.logic_and, each)

    def add(operations: Sequence[dynamic.Operation[Call]], qubits: Sequence[int]) -> None:
        for operation in operations:
            match operation:
                case Call(name, on, _) if name in definitions:
                    add(definitions[name], [qubits[index] for index in on])
                case Call(name, on, angle):
                    angles = () if angle is None else (angle,)
                    getattr(circuit, name)(*angles, *(qubits[index] for index in on))
                case dynamic.Measure(qubit, bit):
                    circuit.measure(qubit, bit)
                case dynamic.Reset(qubit):
                    circuit.reset(qubit)
                case dynamic.Repeat(times, body):
                    for _ in range(times):
                        add(body, qubits)
                case dynamic.While(tests, body):
                    with circuit.while_loop(condition(tests)):
                        add(body, qubits)
                case dynamic.If(tests, body, otherwise):
                    with circuit.if_test(condition(tests)) as else_block:
                        add(body, qubits)
                    if otherwise:
                        with else_block:
                            add(otherwise, qubits)

    add(program.body, range(program.width))
    return circuit


def counts_of(result: Any, circuit: Any) -> dict[str, int]:
    """The counts in a backend's Result for one of these circuits."""
    bits = len(circuit.cregs[0])
    counts: Counter[str] = Counter()
    for outcome, count in result.get_counts().int_outcomes().items():
        counts[f"{outcome % (1 << bits):0{bits}b}"] += count
    return counts


def sampled_counts(result: Any) -> dict[str, int]:
    """The counts of a sampler's result for one circuit, with its registers joined."""
    data = result[0].data
    registers = [bits.get_bitstrings() for name, bits in data.items() if name != _SCRATCH]
    return Counter("".join(shot) for shot in zip(*reversed(registers), strict=True))


def short_seed(seed: int) -> int:
    """A seed that fits 31 bits and is not 0, which some of Qiskit takes for no seed."""
    return seed % (2**31 - 1) + 1
