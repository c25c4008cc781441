"""Statements that give a value to a bit or a variable: measurements, assignments and calls."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

from openqasm3 import ast

from qopula_runtime.openqasm import values
from qopula_runtime.openqasm.dynamic import Measure
from qopula_runtime.openqasm.flow import RESULT, Flow, Halt, name_of
from qopula_runtime.openqasm.limits import MAX_QUBITS
from qopula_runtime.openqasm.recorder import Recorder
from qopula_runtime.openqasm.scope import Named, Scope
from qopula_runtime.openqasm.source import Refusal
from qopula_runtime.openqasm.syntax import Syntax
from qopula_runtime.openqasm.values import Value
from qopula_runtime.openqasm.variables import Variable, Wires

Target = ast.Identifier | ast.IndexedIdentifier

_CALL_STEPS = 20
"""What entering a subroutine costs, in steps of about one expression node."""


class Classical:
    def __init__(self, syntax: Syntax, recorder: Recorder, flow: Flow, outermost: Scope) -> None:
        self.subroutines: dict[str, ast.SubroutineDefinition] = {}
        self.outer_bits: list[int] = []
        """The bits that are declared at the top level."""
        self.nameless_bits: list[int] = []
        """The results of measurements that name no bit."""
        self._syntax = syntax
        self._recorder = recorder
        self._flow = flow
        self._outermost = outermost

    def declare(
        self, kind: ast.ClassicalType, node: ast.QASMNode | None, scope: Scope, *, outer: bool
    ) -> Named:
        """A new register of bits or a new variable, with the value of `node` if there is one."""
        if isinstance(kind, ast.BitType):
            bits = self._recorder.new_bits(scope.size(kind.size))
            self._flow.declared_bits += len(bits)
            if self._flow.declared_bits > MAX_QUBITS:
                raise Refusal(f"the program has more than {MAX_QUBITS:,} bits")
            self.outer_bits += bits if outer else ()
            if node is not None and not _is_zero(node):
                self._write(bits, node, scope)
            elif self._flow.waiting:  # the next pass of the loop finds the same bits
                self._recorder.set_bits(bits, 0)
            return Wires("bit", bits)
        variable = Variable(None, scope.conversion(kind))
        if node is not None:
            self._set(variable, self._source(node, scope), scope)
        elif isinstance(kind, ast.ArrayType):
            zeros: Value = 0
            for size in reversed(kind.dimensions):
                zeros = (zeros,) * scope.size(size)
            self._set(variable, lambda: zeros, scope)
        elif isinstance(kind, ast.IntType | ast.UintType | ast.BoolType):
            self._set(variable, lambda: 0, scope)
        return variable

    def assign(self, target: Target, node: ast.QASMNode, scope: Scope) -> None:
        name = name_of(target)
        found = scope.find(name)
        if isinstance(found, Wires):
            places = scope.outcomes.cases(lambda: scope.wires(target, "bit").indices)
            self._flow.branch(places, lambda bits: self._write(bits, node, scope), scope)
            return
        if found.convert is None or found.captured:
            raise Refusal(f"`{name}` is a constant, or a gate or a subroutine has taken it for one")
        found.changed = True
        source = self._source(node, scope)
        if isinstance(target, ast.Identifier):
            self._set(found, source, scope)
            return
        path = [part for index in target.indices for part in _single_indices(index)]
        self._set(found, lambda: _replaced(scope.read(found, name), path, source(), scope), scope)

    def measure(self, node: ast.QASMNode, bits: Sequence[int] | None, scope: Scope) -> list[int]:
        """Measure into `bits`, or into new ones."""
        if not isinstance(node, ast.QuantumMeasurement):
            raise Refusal("only `measure` can give a bit its value")
        places = scope.outcomes.cases(lambda: scope.wires(node.qubit, "qubit").indices)
        into = list(self._recorder.new_bits(len(places[0][1])) if bits is None else bits)

        def record(qubits: tuple[int, ...]) -> None:
            if len(into) != len(qubits):
                raise Refusal(f"{len(qubits)} qubit(s) are measured into {len(into)} bit(s)")
            scope.budget.spend(len(qubits))
            self._recorder.operations += map(Measure, qubits, into)

        self._flow.branch(places, record, scope)
        return into

    def define(self, node: ast.SubroutineDefinition) -> None:
        if node.name.name in self.subroutines:
            raise Refusal(f"the subroutine `{node.name.name}` is defined twice; rename one")
        self.subroutines[node.name.name] = node

    def calls_in(self, node: ast.QASMNode) -> list[ast.FunctionCall]:
        """The calls of subroutines in a statement but not in its blocks, in the order they run."""
        if not self.subroutines:
            return []
        return [
            inner
            for inner in self._syntax.walk(node, blocks=False)
            if isinstance(inner, ast.FunctionCall) and inner.name.name in self.subroutines
        ]

    def run_calls(self, node: ast.QASMNode, scope: Scope) -> None:
        """Run a statement's calls ahead of it, so that evaluating it changes nothing."""
        for inner in self._syntax.walk(node, blocks=False):
            lazy = isinstance(inner, ast.BinaryExpression) and inner.op.name in ("&&", "||")
            if lazy and self.calls_in(inner.rhs):
                raise Refusal("a call after `&&` or `||` may not run; put it in an `if` of its own")
        for call in self.calls_in(node):
            scope.results[id(call)] = self._call(call, scope)

    def _call(self, call: ast.FunctionCall, scope: Scope) -> Named:
        node = self.subroutines[call.name.name]
        scope.budget.spend(_CALL_STEPS)
        if len(call.arguments) != len(node.arguments):
            raise Refusal(
                f"`{node.name.name}` takes {len(node.arguments)} argument(s), and is given "
                f"{len(call.arguments)}"
            )
        inner = self._outermost.child({}, "subroutine")
        for parameter, argument in zip(node.arguments, call.arguments, strict=True):
            given: Named
            if isinstance(parameter, ast.QuantumArgument):
                given, size = scope.wires(argument, "qubit"), inner.size(parameter.size)
                if len(given.indices) != size:
                    raise Refusal(f"`{parameter.name.name}` takes {size} qubit(s)")
            elif parameter.access is ast.AccessControl.mutable:
                raise Refusal("a `mutable` array is not read; return the values instead")
            else:
                given = self.declare(parameter.type, argument, scope, outer=False)
            inner.declare(parameter.name.name, given)
        result: Named = Variable(None)
        if node.return_type is not None:
            result = self.declare(node.return_type, ast.IntegerLiteral(0), inner, outer=False)
            inner.declare(RESULT, result)
        self._flow.run(node.body, inner)
        self._flow.resume(Halt.RETURN)
        if self._flow.halt.value is not Halt.NONE:
            raise Refusal("`end` is not read inside a subroutine; use `return`")
        return result

    def _source(self, node: ast.QASMNode, scope: Scope) -> Callable[[], Value]:
        """What evaluates the right side of an assignment. A measurement is made at once."""
        if isinstance(node, ast.QuantumMeasurement):
            return partial(scope.read, Wires("bit", tuple(self.measure(node, None, scope))), "")
        return partial(scope.value, node)

    def _set(self, variable: Variable, source: Callable[[], Value], scope: Scope) -> None:
        convert = variable.convert
        assert convert is not None
        cases = scope.outcomes.cases(lambda: convert(source()))
        variable.value = self._recorder.hold((self._recorder.operations, cases))

    def _write(self, bits: tuple[int, ...], node: ast.QASMNode, scope: Scope) -> None:
        if isinstance(node, ast.QuantumMeasurement | ast.QuantumCallExpression):
            self.measure(node, bits, scope)
            return
        outcomes, recorder = scope.outcomes, self._recorder
        (_, copied), *others = outcomes.cases(lambda: scope.bits(node))
        if len(copied) == len(bits) and not others and set(copied).isdisjoint(bits):
            # Bit by bit, a copy has two cases for each bit and not one for each value.
            for source, bit in zip(copied, bits, strict=True):
                cases = outcomes.cases(partial(outcomes.bit, source))
                self._flow.branch(cases, partial(recorder.set_bits, [bit]), scope)
        else:
            numbers = outcomes.cases(lambda: values.fitted(scope.value(node), len(bits)))
            self._flow.branch(numbers, partial(recorder.set_bits, bits), scope)


def _is_zero(node: ast.QASMNode) -> bool:
    literals = (ast.BitstringLiteral, ast.IntegerLiteral, ast.BooleanLiteral)
    return isinstance(node, literals) and not node.value


def _single_indices(index: ast.IndexElement) -> Sequence[ast.QASMNode]:
    if isinstance(index, ast.DiscreteSet) or any(isinstance(i, ast.RangeDefinition) for i in index):
        raise Refusal("assign to a whole variable, or to one entry or bit of it")
    return index


def _replaced(old: Value, path: Sequence[ast.QASMNode], item: Value, scope: Scope) -> Value:
    if not path:
        return item
    if isinstance(old, tuple):
        scope.budget.spend(len(old))
        index = scope.position(path[0], len(old))
        return values.with_item(old, index, _replaced(old[index], path[1:], item, scope))
    return values.with_item(old, scope.position(path[0], values.bits_of(old).width), item)
