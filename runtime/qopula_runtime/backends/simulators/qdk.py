"""The QDK's sparse simulator, fed through the QDK's OpenQASM compiler."""

from __future__ import annotations

import os
from collections import Counter
from dataclasses import replace

import numpy as np

from qopula_runtime.backends.base import Backend, Limits
from qopula_runtime.backends.counts import OutcomeLaw
from qopula_runtime.backends.failures import vendor_errors
from qopula_runtime.backends.simulators.pieces import cut
from qopula_runtime.backends.submission import circuit_of
from qopula_runtime.errors import InputError
from qopula_runtime.jobs import Request, Result
from qopula_runtime.openqasm.dynamic import DynamicText, Hazard
from qopula_runtime.program import Program

# The QDK reads this on import. A local simulation should not reach the network unasked.
os.environ.setdefault("QDK_PYTHON_TELEMETRY", "none")

import qdk
from qdk import openqasm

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
        if len(superposed) > _SUPERPOSED_QUBITS:
            raise InputError(
                f"this circuit puts {len(superposed)} qubits in superposition, and qdk holds "
                f"{_SUPERPOSED_QUBITS}; loosen `tolerance`, lower `qubits`, or use the embedded "
                "backend"
            )

    def run(self, request: Request, seed: int) -> Result:
        circuit = circuit_of(request)
        if isinstance(circuit, DynamicText):
            return Result(_run_dynamic(circuit, request.shots, seed))
        with vendor_errors(f"{self.name} failed"):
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


def _run_dynamic(text: DynamicText, shots: int, seed: int) -> dict[str, int]:
    text.refuse("the QDK", Hazard.CONTROLLED_U, Hazard.REGISTER_VALUE)
    with vendor_errors("the QDK cannot run this program", raises=InputError):
        outputs = openqasm.run(
            text.source,
            shots,
            seed=seed % 2**63,
            output_semantics=openqasm.OutputSemantics.OpenQasm,
        )
    return dict(Counter(_bits(output)[::-1] for output in outputs))


def _bits(output: object) -> str:
    """The bits among a shot's outputs, in order of declaration."""
    if isinstance(output, list | tuple):
        return "".join(map(_bits, output))
    if isinstance(output, qdk.Result):
        return "1" if output == qdk.Result.One else "0"
    return ""
