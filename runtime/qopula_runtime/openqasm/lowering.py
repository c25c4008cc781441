"""Runs the statements of any unitary OpenQASM program, and collects its gates."""

from __future__ import annotations

import difflib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from openqasm3 import ast

from qopula_runtime.openqasm.gate_calls import steps_of
from qopula_runtime.openqasm.limits import MAX_GATE_NESTING, MAX_QUBITS
from qopula_runtime.openqasm.scope import Number, Scope, Wires
from qopula_runtime.openqasm.source import Budget, Refusal, Source
from qopula_runtime.openqasm.syntax import parse
from qopula_runtime.openqasm.synthesis import Synthesis
from qopula_runtime.openqasm.unitaries import BUILT_IN, Composite, Step, Unitary
from qopula_runtime.program import Call, Program

_LARGEST_ANGLE = 1e15
# What entering a gate and a loop cost, in steps of about one expression node.
_INSTANCE_STEPS = 20
_ITERATION_STEPS = 4
_INCLUDES = ("stdgates.inc", "qelib1.inc")
_UNREAD: Mapping[type, str] = {
    ast.QuantumReset: "`reset` cannot be inverted; remove it, as every qubit starts at zero",
    ast.BranchingStatement: "`if` is not read; use `ctrl @` in place of a test of a measurement",
    ast.WhileLoop: "`while` is not read; use a `for` loop",
    ast.SubroutineDefinition: "`def` is not read; use `gate`",
    ast.IODeclaration: "no `input` can be given, and only bits are output; use `const` and `bit`",
    ast.ClassicalAssignment: "a variable cannot be changed; give its value where it is declared",
}


class Lowered(NamedTuple):
    program: Program
    registers: Mapping[str, tuple[int, ...]]
    """The qubits of each register, and of each alias at the top level."""


def lower(source: Source, *, max_gates: int, measurements: bool = True) -> Lowered:
    """The program in core gates, equal to the text's up to a global phase."""
    return _Lowering(source, max_gates, measurements).run()


@dataclass(frozen=True, eq=False)
class _UserGate:
    node: ast.QuantumGateDefinition
    order: int
    """A gate sees only those defined before it, so none can call itself."""


@dataclass
class _Body:
    """A gate definition that is being read."""

    order: int
    depth: int
    steps: list[Step]
    height: int = 1


def _is_zero(node: ast.QASMNode) -> bool:
    literals = (ast.BitstringLiteral, ast.IntegerLiteral, ast.BooleanLiteral)
    return isinstance(node, literals) and not node.value


class _Lowering:
    def __init__(self, source: Source, max_gates: int, measurements: bool) -> None:
        self._source = source
        self._max_gates = max_gates
        self._measurements = measurements
        self._syntax = parse(source)
        self._globals = Scope(Budget(source), self._syntax.legacy)
        self._synthesis = Synthesis(Budget(source))
        self._gates: dict[str, _UserGate] = {}
        self._instances: dict[tuple[str, tuple[float, ...]], tuple[Composite, int]] = {}
        self._declared = {"qubit": 0, "bit": 0}
        self._physical = False
        self._calls: list[Call] = []
        self._expanded = 0
        self._stored: dict[int, int] = {}
        self._measured: dict[int, bool] = {}
        """Each measured qubit, and whether its result goes to a bit."""

    def run(self) -> Lowered:
        self._run(self._syntax.statements, self._globals, None)
        width = self._declared["qubit"]
        if not width:
            raise self._source.error(1, "the program has no qubits; declare some: `qubit[2] q;`")
        stored = [self._stored[bit] for bit in sorted(self._stored)]
        unstored = [qubit for qubit, to_bit in self._measured.items() if not to_bit]
        measured = tuple(stored + unstored or range(width))
        program = Program(width, tuple(self._synthesis.definitions), tuple(self._calls), measured)
        registers = {
            name: value.indices
            for name, value in self._globals.names.items()
            if isinstance(value, Wires) and value.kind == "qubit"
        }
        return Lowered(program, registers)

    def _run(self, statements: Sequence[ast.QASMNode], scope: Scope, body: _Body | None) -> None:
        for line, statement in self._syntax.lines(statements):
            try:
                scope.budget.spend(1)
                self._statement(statement, scope, body)
            except Refusal as refusal:
                raise self._source.error(line, str(refusal)) from None
            except RecursionError:
                raise self._source.error(line, "gates and loops nest too deeply") from None

    def _statement(self, node: ast.QASMNode, scope: Scope, body: _Body | None) -> None:
        match node:
            case ast.QuantumGate() | ast.QuantumPhase():
                self._call(node, scope, body)
            case ast.ForInLoop(type=kind, identifier=variable, set_declaration=over, block=block):
                for value in scope.values(over):
                    scope.budget.spend(_ITERATION_STEPS)
                    self._run(block, scope.child({variable.name: scope.cast(kind, value)}), body)
            case ast.Box(body=statements) | ast.CompoundStatement(statements=statements):
                self._run(statements, scope.child({}), body)
            case ast.QuantumBarrier() | ast.DelayInstruction():
                pass
            case ast.AliasStatement(target=target, value=aliased):
                wires = scope.wires(aliased)
                scope.budget.spend(len(wires.indices))
                if len(set(wires.indices)) < len(wires.indices):
                    raise Refusal(f"`{target.name}` holds the same {wires.kind} twice")
                scope.declare(target.name, wires)
            case ast.ClassicalDeclaration(type=ast.BitType(size=size)) if body is None:
                bits = self._declare("bit", node.identifier.name, size, scope)
                if node.init_expression and not _is_zero(node.init_expression):
                    self._measure(node.init_expression, bits, scope)
            case ast.IODeclaration(io_identifier=ast.IOKeyword.output, type=ast.BitType(size=size)):
                self._declare("bit", node.identifier.name, size, scope)
            case ast.ConstantDeclaration() | ast.ClassicalDeclaration():
                if node.init_expression is None:
                    raise Refusal(f"`{node.identifier.name}` needs a value where it is declared")
                value = scope.cast(node.type, scope.number(node.init_expression))
                scope.declare(node.identifier.name, value)
            case ast.QubitDeclaration(qubit=name, size=size) if not self._physical:
                self._declare("qubit", name.name, size, scope)
            case ast.QubitDeclaration():
                raise Refusal("declared qubits cannot be mixed with physical ones such as `$0`")
            case ast.QuantumMeasurementStatement(measure=measure, target=into) if body is None:
                self._measure(measure, scope.wires(into, "bit") if into else None, scope)
            case ast.QuantumGateDefinition():
                self._define(node)
            case ast.Include(filename=filename):
                if filename not in _INCLUDES:
                    raise Refusal(f"only {_INCLUDES[0]} is included; paste in the gates instead")
            case _:
                raise Refusal(_UNREAD.get(type(node), "this is not part of a unitary circuit"))

    def _declare(self, kind: str, name: str, size: ast.Expression | None, scope: Scope) -> Wires:
        start = self._declared[kind]
        self._declared[kind] += scope.size(size)
        if self._declared[kind] > MAX_QUBITS:
            raise Refusal(f"the program has more than {MAX_QUBITS:,} {kind}s")
        wires = Wires(kind, tuple(range(start, self._declared[kind])))
        scope.declare(name, wires)
        return wires

    def _declare_physical(self, operands: Sequence[ast.QASMNode]) -> None:
        """`$n` is qubit n, and needs no declaration."""
        for operand in operands:
            if isinstance(operand, ast.Identifier) and operand.name.startswith("$"):
                index = int(operand.name[1:])
                if index >= MAX_QUBITS or (self._declared["qubit"] and not self._physical):
                    raise Refusal(f"`{operand.name}` is out of range, or among declared qubits")
                self._physical = True
                self._declared["qubit"] = max(self._declared["qubit"], index + 1)
                self._globals.names[operand.name] = Wires("qubit", (index,))

    def _define(self, node: ast.QuantumGateDefinition) -> None:
        name = node.name.name
        if name in self._gates:
            raise Refusal(f"the gate `{name}` is defined twice; rename one")
        arguments = [argument.name for argument in (*node.arguments, *node.qubits)]
        if len(set(arguments)) < len(arguments):
            raise Refusal(f"two arguments of `{name}` have the same name")
        self._gates[name] = _UserGate(node, len(self._gates))

    def _call(
        self, node: ast.QuantumGate | ast.QuantumPhase, scope: Scope, body: _Body | None
    ) -> None:
        if isinstance(node, ast.QuantumGate):
            name, arguments = node.name.name, node.arguments
        else:
            name, arguments = "gphase", [node.argument]
        angles = tuple(float(scope.number(argument)) for argument in arguments)
        if any(abs(angle) > _LARGEST_ANGLE for angle in angles):
            raise Refusal(f"an angle above {_LARGEST_ANGLE:.0e} has no digits left within a turn")
        gate, own_controls = self._resolve(name, angles, body)
        self._declare_physical(node.qubits)
        for step in steps_of(node, gate, own_controls, scope):
            if body is None:
                self._apply(step)
            else:
                body.steps.append(step)

    def _resolve(
        self, name: str, angles: tuple[float, ...], caller: _Body | None
    ) -> tuple[Unitary, int]:
        user = self._gates.get(name)
        if user is not None and caller is not None and user.order >= caller.order:
            if name not in BUILT_IN:
                raise Refusal(f"`{name}` is used before it is defined; a gate cannot call itself")
            user = None
        if user is None and name not in BUILT_IN:
            near = difflib.get_close_matches(name[:100], [*self._gates, *BUILT_IN], n=1)
            fix = f"did you mean `{near[0]}`?" if near else "define it with `gate` before this line"
            raise Refusal(f"the gate `{name}` is not known; {fix}")
        parameters = len(user.node.arguments) if user else BUILT_IN[name].parameters
        if len(angles) != parameters:
            raise Refusal(f"`{name}` takes {parameters} angle(s), and is given {len(angles)}")
        if user is None:
            return BUILT_IN[name].build(*angles), BUILT_IN[name].controls
        depth = 1 if caller is None else caller.depth + 1
        if (name, angles) not in self._instances and depth <= MAX_GATE_NESTING:
            node, body = user.node, _Body(user.order, depth, [])
            names: dict[str, Number | Wires] = {
                argument.name: angle for argument, angle in zip(node.arguments, angles, strict=True)
            }
            names.update({q.name: Wires("qubit", (i,)) for i, q in enumerate(node.qubits)})
            self._globals.budget.spend(len(names) + _INSTANCE_STEPS)
            self._run(node.body, self._globals.child(names, in_gate=True), body)
            composite = Composite(name, len(node.qubits), tuple(body.steps))
            self._instances[name, angles] = composite, body.height
        found = self._instances.get((name, angles))
        if found is None or found[1] > MAX_GATE_NESTING:
            raise Refusal(f"gate definitions nest more than {MAX_GATE_NESTING} deep")
        if caller is not None:
            caller.height = max(caller.height, found[1] + 1)
        return found[0], 0

    def _apply(self, step: Step) -> None:
        qubits = (*step.targets, *(qubit for qubit, _ in step.controls))
        if any(qubit in self._measured for qubit in qubits):
            raise Refusal("this gate follows a measurement of its qubit; measure only at the end")
        calls = self._synthesis.calls(step, self._declared["qubit"])
        self._expanded += self._synthesis.size(calls)
        if self._expanded > self._max_gates:
            raise Refusal(f"the circuit expands to more than {self._max_gates:,} gates")
        self._calls += calls

    def _measure(self, node: ast.QASMNode, bits: Wires | None, scope: Scope) -> None:
        if not isinstance(node, ast.QuantumMeasurement):
            raise Refusal("only `measure` can give a bit its value")
        if not self._measurements:
            raise Refusal("`measure` cannot be inverted; remove it, and leave the state prepared")
        self._declare_physical([node.qubit])
        qubits = scope.wires(node.qubit, "qubit").indices
        scope.budget.spend(len(qubits))
        if bits is not None and len(bits.indices) != len(qubits):
            raise Refusal(f"{len(qubits)} qubit(s) are measured into {len(bits.indices)} bit(s)")
        for position, qubit in enumerate(qubits):
            if qubit in self._measured:
                raise Refusal("a qubit is measured twice; measure each once, at the end")
            self._measured[qubit] = bits is not None
            if bits is not None:
                self._stored[bits.indices[position]] = qubit
