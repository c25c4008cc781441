"""Turns steps into core gates and definitions, keeping the nesting of user gates."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

from qopula_runtime.openqasm.controls import Qubits, controlled, flip, shift_phase
from qopula_runtime.openqasm.limits import MAX_CONTROLS
from qopula_runtime.openqasm.names import GateNames
from qopula_runtime.openqasm.source import Budget, Refusal
from qopula_runtime.openqasm.unitaries import SWAP, Composite, Core, Phase, Step, one_qubit_matrix
from qopula_runtime.program import Call, Definition


class Synthesis:
    def __init__(self, budget: Budget) -> None:
        self.definitions: list[Definition] = []
        self._budget = budget
        self._names = GateNames()
        self._sizes: dict[str, int] = {}
        self._variants: dict[tuple[Composite, int, bool], list[str]] = {}
        """For a gate, its controls and whether it is inverted: the names of powers 1, 2, 4..."""

    def calls(self, step: Step, width: int) -> list[Call]:
        """The calls that apply `step` among `width` qubits."""
        if len(step.controls) > MAX_CONTROLS:
            raise Refusal(f"a gate has more than {MAX_CONTROLS} controls")
        flips = [Call("x", (qubit,)) for qubit, on in step.controls if not on]
        calls = list(self._calls(step, width)) if step.times else []
        self._budget.spend(1 + len(calls) + 2 * len(flips) + len(step.targets))
        return [*flips, *calls, *flips] if calls else []

    def size(self, calls: list[Call]) -> int:
        """The gates that `calls` expand to."""
        return sum(self._sizes.get(call.name, 1) for call in calls)

    def _calls(self, step: Step, width: int) -> Iterator[Call]:
        gate, targets, _, times = step
        controls = tuple(qubit for qubit, _ in step.controls)
        qubits = (*controls, *targets)
        if isinstance(gate, Phase):
            yield from shift_phase(gate.angle * times, controls)
        elif gate is SWAP:
            if times % 2 and controls:
                yield Call("cx", targets[::-1])
                yield from flip(qubits[:-1], qubits[-1], _idle(qubits, width))
                yield Call("cx", targets[::-1])
            elif times % 2:
                yield Call("swap", targets)
        elif isinstance(gate, Composite):
            for name in self._power(gate, len(controls), times):
                yield Call(name, qubits)
        elif isinstance(gate, Core) and not controls and times == 1:
            yield Call(gate.name, targets, gate.angle)
        elif isinstance(gate, Core) and not controls and gate.angle is not None and times == -1:
            yield Call(gate.name, targets, -gate.angle)
        else:
            matrix = one_qubit_matrix(gate)
            if matrix == matrix.adjoint() and times % 2 == 0:
                return
            if matrix != matrix.adjoint() and times != 1:
                matrix = matrix.adjoint() if times == -1 else matrix.power(times)
            yield from controlled(matrix, controls, targets[0], _idle(qubits, width))

    def _power(self, gate: Composite, controls: int, times: int) -> list[str]:
        width, inverted, times = controls + gate.width, times < 0, abs(times)
        key = (gate, controls, inverted)
        if key not in self._variants:
            shared = tuple((qubit, True) for qubit in range(controls))
            calls = []
            for step in reversed(gate.steps) if inverted else gate.steps:
                moved = Step(
                    step.gate,
                    tuple(qubit + controls for qubit in step.targets),
                    shared + tuple((qubit + controls, on) for qubit, on in step.controls),
                    -step.times if inverted else step.times,
                )
                calls += self.calls(moved, width)
            name = gate.name + f"_ctrl{controls}" * bool(controls) + "_inv" * inverted
            self._variants[key] = [self._define(name, width, calls)] if calls else []
        names = self._variants[key]
        while 0 < len(names) < times.bit_length():
            self._budget.spend(width)
            half = Call(names[-1], tuple(range(width)))
            names.append(self._define(f"{names[0]}_{1 << len(names)}", width, [half, half]))
        return [name for bit, name in enumerate(names) if times >> bit & 1]

    def _define(self, wanted: str, width: int, calls: list[Call]) -> str:
        name = self._names.claim(wanted)
        self.definitions.append(Definition(name, width, tuple(calls)))
        self._sizes[name] = self.size(calls)
        return name


def _idle(busy: Qubits, width: int) -> Qubits:
    """As many other qubits as a gate on `busy` could borrow."""
    return tuple(islice((q for q in range(width) if q not in busy), max(0, len(busy) - 3)))
