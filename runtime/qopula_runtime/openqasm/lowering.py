"""Runs the statements of any OpenQASM program, and collects its operations."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import cast

from openqasm3 import ast

from qopula_runtime.openqasm.classical import Classical
from qopula_runtime.openqasm.dynamic import Measure, Reset, walk
from qopula_runtime.openqasm.exporters import RENAMED
from qopula_runtime.openqasm.flow import RESULT, Flow, Halt
from qopula_runtime.openqasm.limits import MAX_QUBITS
from qopula_runtime.openqasm.recorder import Operations, Recorder
from qopula_runtime.openqasm.scope import Scope
from qopula_runtime.openqasm.source import Budget, Refusal, Source
from qopula_runtime.openqasm.syntax import parse
from qopula_runtime.openqasm.user_gates import UserGates
from qopula_runtime.openqasm.variables import Outcomes, Variable, Wires

_INCLUDES = ("stdgates.inc", "qelib1.inc", "braket_gates.inc")
_HALTS: Mapping[type, Halt] = {
    ast.BreakStatement: Halt.BREAK,
    ast.ContinueStatement: Halt.CONTINUE,
    ast.EndStatement: Halt.END,
}
_NOT_PLAIN = (
    ast.BranchingStatement,
    ast.ClassicalAssignment,
    ast.QuantumReset,
    ast.SubroutineDefinition,
    ast.SwitchStatement,
    ast.WhileLoop,
)
_UNREAD: Mapping[type, str] = {
    ast.IODeclaration: "no `input` can be given; make it a `const`, with its value",
    ast.ExternDeclaration: "an `extern` cannot be run; write it as a `def`",
}


@dataclass(frozen=True)
class Lowered:
    source: Source
    width: int
    statements: Sequence[tuple[int, Operations]]
    """The line of each statement at the top level, and its operations."""
    registers: Mapping[str, Wires]
    """The registers and aliases at the top level."""
    plain: bool
    """Whether the text has no reset, condition, assignment or subroutine."""
    written: Sequence[int]
    """The bits that make the outcome of a plain text with final measurements."""
    declared: Sequence[int]
    """The bits that make the outcome of any other."""


def lower(source: Source) -> Lowered:
    return _Lowering(source).run()


class _Lowering:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._syntax = syntax = parse(source)
        budget = Budget(source)
        self._globals = Scope(budget, Outcomes(budget), syntax.legacy)
        self._recorder = Recorder(budget)
        self._flow = Flow(source, syntax, self._recorder, self._statement)
        self._gates = UserGates(self._recorder, self._flow, self._globals)
        self._classical = Classical(syntax, self._recorder, self._flow, self._globals)
        self._width = 0
        self._plain = True
        self._declare_physical()

    def run(self) -> Lowered:
        operations, starts = self._recorder.operations, []

        def noting_starts() -> Iterator[tuple[int, ast.QASMNode]]:
            for line, statement in self._syntax.lines(self._syntax.statements, 1):
                starts.append((line, len(operations)))
                yield line, statement

        self._flow.run_lines(noting_starts(), self._globals)
        if not self._width:
            raise self._source.error(1, "the program has no qubits; declare some: `qubit[2] q;`")
        nameless, declared = self._classical.nameless_bits, self._classical.outer_bits
        written = {step.bit for step in walk(operations) if isinstance(step, Measure)}
        if written.isdisjoint(declared) and not (self._plain and written):
            if not nameless:
                nameless = list(self._recorder.new_bits(self._width))
                operations += map(Measure, range(self._width), nameless)
            declared = nameless
        ends = [start for _, start in starts[1:]] + [len(operations)]
        return Lowered(
            self._source,
            self._width,
            [(line, operations[a:b]) for (line, a), b in zip(starts, ends, strict=True) if a < b],
            {
                name.removesuffix(RENAMED): named
                for name, named in self._globals.names.items()
                if isinstance(named, Wires)
            },
            self._plain,
            sorted(written.difference(nameless)) + nameless,
            declared,
        )

    def _statement(self, node: ast.QASMNode, scope: Scope) -> None:
        flow, classical = self._flow, self._classical
        if isinstance(node, _NOT_PLAIN):
            self._plain = False
        if isinstance(node, ast.WhileLoop) and classical.calls_in(node):
            leave = ast.BranchingStatement(node.while_condition, [], [ast.BreakStatement()])
            node = ast.WhileLoop(ast.BooleanLiteral(True), [leave, *node.block])
        if classical.calls_in(node):
            if self._gates.inside:
                raise Refusal("a gate cannot call a subroutine; pass the value as an angle")
            classical.run_calls(node, scope)
        match node:
            case ast.QuantumGate() | ast.QuantumPhase():
                self._gates.call(node, scope)
            case ast.QuantumMeasurementStatement(measure=measure, target=None):
                classical.nameless_bits += classical.measure(measure, None, scope)
            case ast.QuantumMeasurementStatement(measure=measure, target=target) if target:
                classical.assign(target, measure, scope)
            case ast.QuantumReset(qubits=operand):
                places = scope.outcomes.cases(lambda: scope.wires(operand, "qubit").indices)
                flow.branch(places, self._reset, scope)
            case ast.BranchingStatement():
                flow.conditional(node, scope)
            case ast.SwitchStatement():
                flow.switch(node, scope)
            case ast.ForInLoop():
                flow.for_loop(node, scope)
            case ast.WhileLoop():
                flow.while_loop(node, scope)
            case ast.Box(body=statements) | ast.CompoundStatement(statements=statements):
                flow.run(statements, scope.child({}))
            case ast.ClassicalAssignment(lvalue=target, op=op, rvalue=value):
                if op.name != "=":
                    operator = ast.BinaryOperator[op.name.removesuffix("=")]
                    value = ast.BinaryExpression(operator, cast(ast.Expression, target), value)
                classical.assign(target, value, scope)
            case ast.ReturnStatement(expression=result):
                if result is not None:
                    classical.assign(ast.Identifier(RESULT), result, scope)
                flow.halt.value = Halt.RETURN
            case ast.BreakStatement() | ast.ContinueStatement() | ast.EndStatement():
                if isinstance(node, ast.EndStatement) and self._gates.inside:
                    raise Refusal("`end` is not read inside a gate")
                flow.halt.value = _HALTS[type(node)]
            case ast.ExpressionStatement(expression=expression):
                if id(expression) not in scope.results:
                    scope.outcomes.cases(lambda: scope.value(expression))
            case ast.QuantumBarrier() | ast.DelayInstruction() | ast.QuantumNop():
                pass
            case _:
                self._declaration(node, scope)

    def _declaration(self, node: ast.QASMNode, scope: Scope) -> None:
        outer = scope is self._globals
        match node:
            case ast.ClassicalDeclaration(type=ast.DurationType() | ast.StretchType()):
                pass  # only a delay can use it
            case ast.ConstantDeclaration(type=ast.DurationType()):
                pass
            case ast.ClassicalDeclaration(type=kind, identifier=name, init_expression=value):
                scope.declare(name.name, self._classical.declare(kind, value, scope, outer=outer))
            case ast.IODeclaration(io_identifier=ast.IOKeyword.output, type=kind, identifier=name):
                scope.declare(name.name, self._classical.declare(kind, None, scope, outer=outer))
            case ast.ConstantDeclaration(type=kind, identifier=name, init_expression=constant):
                scope.declare(name.name, Variable(scope.conversion(kind)(scope.value(constant))))
            case ast.AliasStatement(target=name, value=aliased):
                wires = scope.wires(aliased)
                scope.budget.spend(len(wires.indices))
                if len(set(wires.indices)) < len(wires.indices):
                    raise Refusal(f"`{name.name}` holds the same {wires.kind} twice")
                scope.declare(name.name, wires)
            case ast.QubitDeclaration(qubit=name, size=size):
                if self._syntax.physical:
                    raise Refusal("declared qubits cannot be mixed with physical ones such as `$0`")
                start = self._width
                self._width += scope.size(size)
                if self._width > MAX_QUBITS:
                    raise Refusal(f"the program has more than {MAX_QUBITS:,} qubits")
                scope.declare(name.name, Wires("qubit", tuple(range(start, self._width))))
            case ast.QuantumGateDefinition():
                self._gates.define(node)
            case ast.SubroutineDefinition():
                self._classical.define(node)
            case ast.Include(filename=filename):
                if filename not in _INCLUDES:
                    raise Refusal(f"only {_INCLUDES[0]} is included; paste in the gates instead")
            case _:
                raise Refusal(_UNREAD.get(type(node), "this is not part of a circuit"))

    def _declare_physical(self) -> None:
        """`$n` is qubit n, and needs no declaration."""
        for name, line in self._syntax.physical.items():
            index = int(name[1:20])
            if index >= MAX_QUBITS:
                raise self._source.error(line, f"`{name}` is beyond {MAX_QUBITS:,} qubits")
            self._width = max(self._width, index + 1)
            self._globals.names[name] = Wires("qubit", (index,))

    def _reset(self, qubits: tuple[int, ...]) -> None:
        self._globals.budget.spend(len(qubits))
        self._recorder.operations += map(Reset, qubits)
