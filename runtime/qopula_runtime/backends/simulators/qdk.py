"""The QDK's sparse simulator, fed through the QDK's OpenQASM compiler."""

from __future__ import annotations

import os
from collections import Counter
from dataclasses import replace

import numpy as np

from qopula_runtime.backends.base import Backend, Limits
from qopula_runtime.backends.counts import OutcomeLaw
from qopula_runtime.backends.failures import vendor_errors
from qopula_runtime.backends.pieces import cut
from qopula_runtime.backends.submission import circuit_of
from qopula_runtime.errors import InputError
from qopula_runtime.jobs import Request, Result
from qopula_runtime.openqasm.dynamic import DynamicProgram, Measure, Reset, walk
from qopula_runtime.openqasm.dynamic_text import print_dynamic
from qopula_runtime.program import Call, Program

# The QDK reads this on import. A local simulation should not reach the network unasked.
os.environ.setdefault("QDK_PYTHON_TELEMETRY", "none")

import qdk
from qdk import openqasm

_GATES_A_SECOND = 500_000
"""Roughly its speed on a state of few branches."""
_SUPERPOSED_QUBITS = 24
_SUPERPOSING_GATES = frozenset({"h", "ry"})


class Qdk(Backend):
    """Its cost follows the number of branches, so it also runs wide arithmetic."""

    name = "qdk"
    limits = Limits(gates=20_000_000)
    reads_dynamic = True

    def check(self, program: Program) -> None:
        pieces = {id(piece): piece for piece in cut(program)}.values()
        superposed = {
            call.qubits for piece in pieces for call in piece if call.name in _SUPERPOSING_GATES
        }
        _admit_superposed(
            len(superposed), "loosen `tolerance`, lower `qubits`, or use the embedded backend"
        )

    def run(self, request: Request, seed: int) -> Result:
        circuit = circuit_of(request)
        with vendor_errors(f"{self.name} failed"):
            if isinstance(circuit, DynamicProgram):
                return Result(_run_dynamic(circuit, request.shots, seed))
            return Result(self.law(circuit).draw(request.shots, seed))

    def law(self, program: Program) -> OutcomeLaw:
        """The exact law of the outcomes. Asked for shots, the QDK starts again for each."""
        context = qdk.Context()
        text = replace(program, measured=()).text
        context.import_openqasm(text, program_type=openqasm.ProgramType.Fragments)
        state = context.dump_machine()
        shifts = [program.width - 1 - qubit for qubit in program.measured]
        weights: dict[int, float] = {}
        for branch in state:
            outcome = sum((branch >> shift & 1) << bit for bit, shift in enumerate(shifts))
            weights[outcome] = weights.get(outcome, 0.0) + abs(state[branch]) ** 2
        outcomes = sorted(weights)
        return OutcomeLaw(len(shifts), outcomes, np.array([weights[key] for key in outcomes]))


def _run_dynamic(program: DynamicProgram, shots: int, seed: int) -> dict[str, int]:
    _admit_superposed(_most_superposed(program), "use a smaller circuit")
    program.admit_shots(shots, _GATES_A_SECOND)
    text = print_dynamic(program)
    outputs = openqasm.run(
        text, shots, seed=seed % 2**63, output_semantics=openqasm.OutputSemantics.OpenQasm
    )
    # With scratch bits, a shot's output is a pair of registers.
    registers = (output[0] if program.scratch else output for output in outputs)
    return Counter(
        "".join("01"[bit == qdk.Result.One] for bit in reversed(bits)) for bits in registers
    )


def _most_superposed(program: DynamicProgram) -> int:
    """The most qubits that have been superposed at one time, and not measured or reset since."""
    arguments: dict[str, set[int]] = {name: {0} for name in _SUPERPOSING_GATES}

    def superposed(call: Call) -> set[int]:
        return {call.qubits[index] for index in arguments.get(call.name, ())}

    for definition in program.definitions:
        arguments[definition.name] = set().union(*map(superposed, definition.calls))
    qubits: set[int] = set()
    most = 0
    for operation in walk(program.body):
        if isinstance(operation, Call):
            qubits |= superposed(operation)
            most = max(most, len(qubits))
        elif isinstance(operation, Measure | Reset):
            qubits.discard(operation.qubit)
    return most


def _admit_superposed(qubits: int, advice: str) -> None:
    if qubits > _SUPERPOSED_QUBITS:
        raise InputError(
            f"this circuit puts {qubits} qubits in superposition, and qdk holds "
            f"{_SUPERPOSED_QUBITS}; {advice}"
        )
