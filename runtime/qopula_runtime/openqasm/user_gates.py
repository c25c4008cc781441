"""A text's gate definitions, each read once for every set of angles that it is called with."""

from __future__ import annotations

import difflib
from collections.abc import Sequence
from dataclasses import dataclass

from openqasm3 import ast

from qopula_runtime.openqasm.dynamic import Operation, Reset
from qopula_runtime.openqasm.flow import Flow
from qopula_runtime.openqasm.gate_calls import steps_of
from qopula_runtime.openqasm.library import BUILT_IN
from qopula_runtime.openqasm.limits import MAX_GATE_NESTING
from qopula_runtime.openqasm.recorder import Recorder, renumbered
from qopula_runtime.openqasm.scope import Named, Scope
from qopula_runtime.openqasm.source import Refusal
from qopula_runtime.openqasm.unitaries import Composite, Step, Unitary
from qopula_runtime.openqasm.variables import Variable, Wires

_LARGEST_ANGLE = 1e15
_INSTANCE_STEPS = 20
"""What entering a gate costs, in steps of about one expression node."""


@dataclass(frozen=True, eq=False)
class _Definition:
    node: ast.QuantumGateDefinition
    order: int
    """A gate sees only those defined before it, so none can call itself."""


@dataclass
class _Reading:
    """A definition that is being read, and the most definitions that nest in it."""

    order: int
    height: int = 1


class UserGates:
    def __init__(self, recorder: Recorder, flow: Flow, outermost: Scope) -> None:
        self._recorder = recorder
        self._flow = flow
        self._outermost = outermost
        self._definitions: dict[str, _Definition] = {}
        self._instances: dict[tuple[str, tuple[float, ...]], tuple[Composite, int]] = {}
        self._resetting: dict[Unitary, Sequence[Operation[Step]]] = {}
        """The bodies that hold a `reset`, as Qiskit's `initialize` does. They are written out."""
        self._reading: list[_Reading] = []

    @property
    def inside(self) -> bool:
        return bool(self._reading)

    def define(self, node: ast.QuantumGateDefinition) -> None:
        name = node.name.name
        if name in self._definitions:
            raise Refusal(f"the gate `{name}` is defined twice; rename one")
        arguments = [argument.name for argument in (*node.arguments, *node.qubits)]
        if len(set(arguments)) < len(arguments):
            raise Refusal(f"two arguments of `{name}` have the same name")
        self._definitions[name] = _Definition(node, len(self._definitions))

    def call(self, node: ast.QuantumGate | ast.QuantumPhase, scope: Scope) -> None:
        if isinstance(node, ast.QuantumGate):
            name, arguments = node.name.name, node.arguments
        else:
            name, arguments = "gphase", [node.argument]

        def steps() -> tuple[Step, ...]:
            angles = tuple([float(scope.number(argument)) for argument in arguments])
            if any(abs(angle) > _LARGEST_ANGLE for angle in angles):
                raise Refusal(
                    f"an angle above {_LARGEST_ANGLE:.0e} has no digits left within a turn"
                )
            gate, own_controls = self._resolve(name, angles)
            if node.modifiers and gate in self._resetting:
                raise Refusal(f"`{name}` holds a `reset`, so it takes no modifier")
            return tuple(steps_of(node, gate, own_controls, scope))

        self._flow.branch(scope.outcomes.cases(steps), self._record, scope)

    def _record(self, steps: tuple[Step, ...]) -> None:
        for step in steps:
            if self._resetting and (body := self._resetting.get(step.gate)):
                self._outermost.budget.spend(len(body))
                moved = renumbered(body, step.targets.__getitem__, int, lambda inner: [inner])
                self._recorder.operations += moved
            else:
                self._recorder.operations.append(step)

    def _resolve(self, name: str, angles: tuple[float, ...]) -> tuple[Unitary, int]:
        user = self._definitions.get(name)
        if user is not None and self._reading and user.order >= self._reading[-1].order:
            if name not in BUILT_IN:
                raise Refusal(f"`{name}` is used before it is defined; a gate cannot call itself")
            user = None
        if user is None and name not in BUILT_IN:
            raise Refusal(f"the gate `{name}` is not known; {self._hint(name)}")
        most = len(user.node.arguments) if user else BUILT_IN[name].parameters
        if not most - (0 if user else BUILT_IN[name].optional) <= len(angles) <= most:
            raise Refusal(f"`{name}` takes {most} angle(s), and is given {len(angles)}")
        if user is None:
            return BUILT_IN[name].build(*angles), BUILT_IN[name].controls
        if (name, angles) not in self._instances and len(self._reading) < MAX_GATE_NESTING:
            self._instances[name, angles] = self._instance(user, angles)
        found = self._instances.get((name, angles))
        if found is None or found[1] > MAX_GATE_NESTING:
            raise Refusal(f"gate definitions nest more than {MAX_GATE_NESTING} deep")
        if self._reading:
            self._reading[-1].height = max(self._reading[-1].height, found[1] + 1)
        return found[0], 0

    def _instance(self, user: _Definition, angles: tuple[float, ...]) -> tuple[Composite, int]:
        node = user.node
        names: dict[str, Named] = {
            argument.name: Variable(angle)
            for argument, angle in zip(node.arguments, angles, strict=True)
        }
        names.update({q.name: Wires("qubit", (i,)) for i, q in enumerate(node.qubits)})
        self._outermost.budget.spend(len(names) + _INSTANCE_STEPS)
        self._reading.append(_Reading(user.order))
        with self._recorder.aside() as body:
            self._flow.run(node.body, self._outermost.child(names, "gate"))
        steps = tuple(step for step in body if isinstance(step, Step))
        if not all(isinstance(step, Step | Reset) for step in body):
            raise Refusal(f"`{node.name.name}` holds more than gates; make it a `def`")
        gate = Composite(node.name.name, len(node.qubits), steps)
        if len(steps) < len(body):
            self._resetting[gate] = body
        return gate, self._reading.pop().height

    def _hint(self, name: str) -> str:
        """Built-in names differ by a letter or two, so a near one is likely another gate."""
        near = [known for known in BUILT_IN if known.lower() == name.lower()]
        near += difflib.get_close_matches(name[:100], list(self._definitions), n=1, cutoff=0.8)
        return f"did you mean `{near[0]}`?" if near else "define it with `gate` before this line"
