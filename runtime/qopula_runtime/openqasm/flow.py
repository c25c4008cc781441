"""Control flow. What is known is worked out here, and what waits on a measurement is recorded."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from enum import Enum
from functools import partial
from itertools import chain
from typing import Any

from openqasm3 import ast

from qopula_runtime.openqasm.limits import MAX_LOOP_STATES
from qopula_runtime.openqasm.recorder import Operations, Recorder
from qopula_runtime.openqasm.scope import Scope
from qopula_runtime.openqasm.source import Refusal, Source
from qopula_runtime.openqasm.syntax import Syntax
from qopula_runtime.openqasm.values import Value
from qopula_runtime.openqasm.variables import Cases, Held, T, Variable, distinct, held

RESULT = "return"
"""The name of a subroutine's result. It is a keyword, so no text can declare it."""

_PASS_STEPS = 4
"""What a pass of a loop costs, in steps of about one expression node."""


class Halt(Enum):
    """Why statements are being skipped."""

    NONE = "none"
    BREAK = "break"
    CONTINUE = "continue"
    RETURN = "return"
    END = "end"


class Flow:
    """Runs blocks of statements, and hands each plain one to `statement`."""

    def __init__(
        self,
        source: Source,
        syntax: Syntax,
        recorder: Recorder,
        statement: Callable[[ast.QASMNode, Scope], None],
    ) -> None:
        self.line = 1
        self.halt = Variable(Halt.NONE)
        """It is a variable like any other, since a `break` may depend on a measurement."""
        self.declared_bits = 0
        self.waiting = 0
        """How many of the loops around this statement wait on a measurement."""
        self._source = source
        self._syntax = syntax
        self._recorder = recorder
        self._statement = statement

    def run(self, statements: Sequence[ast.QASMNode], scope: Scope) -> None:
        self.run_lines(self._syntax.lines(statements, self.line), scope)

    def run_lines(self, lines: Iterator[tuple[int, ast.QASMNode]], scope: Scope) -> None:
        outer = self.line
        for line, statement in lines:
            self.line = line
            try:
                scope.budget.spend(1)
                if self.halt.value is not Halt.NONE:
                    self._unless_halted(chain([(line, statement)], lines), scope)
                    break
                self._statement(statement, scope)
            except Refusal as refusal:
                raise self._source.error(line, str(refusal)) from None
            except OverflowError:
                raise self._source.error(line, "a number here is too large") from None
            except RecursionError:
                raise self._source.error(line, "gates and loops nest too deeply") from None
        self.line = outer

    def resume(self, reason: Halt) -> None:
        """Go on, if that is why statements were being skipped."""
        halt = self.halt.value
        if isinstance(halt, Held):
            self.halt.value = held(
                halt.bits, [Halt.NONE if h is reason else h for h in halt.values]
            )
        elif halt is reason:
            self.halt.value = Halt.NONE

    def branch(self, cases: Cases[T], act: Callable[[T], object], scope: Scope) -> None:
        """Act on the case that holds. Variables that the cases leave different go into bits."""
        if len(cases) == 1 or len(distinct(cases)) == 1:
            act(cases[0][1])
            return
        variables = self._variables(scope)
        before = [variable.value for variable in variables]
        arms: dict[T, Operations] = {}
        ends = []
        for key in distinct(cases):
            _restore(variables, before)
            with self._recorder.aside() as arms[key]:
                act(key)
            ends.append([variable.value for variable in variables])
        for variable, values in zip(variables, zip(*ends, strict=True), strict=True):
            if len(set(values)) > 1:
                each = (scope.outcomes.cases(partial(scope.outcomes.value, v)) for v in values)
                variable.value = self._recorder.hold(*zip(arms.values(), each, strict=True))
        self._recorder.choose(cases, arms)

    def conditional(self, node: ast.BranchingStatement, scope: Scope) -> None:
        def arm(holds: bool) -> None:
            self.run(node.if_block if holds else node.else_block, scope.child({}))

        self.branch(scope.outcomes.cases(lambda: scope.truth(node.condition)), arm, scope)

    def switch(self, node: ast.SwitchStatement, scope: Scope) -> None:
        blocks = [*([block] for _, block in node.cases), [node.default] if node.default else []]
        labels = [{scope.integer(label) for label in labels} for labels, _ in node.cases]

        def chosen() -> int:
            value = scope.integer(node.target)
            return next((i for i, among in enumerate(labels) if value in among), len(labels))

        self.branch(scope.outcomes.cases(chosen), lambda i: self.run(blocks[i], scope), scope)

    def for_loop(self, node: ast.ForInLoop, scope: Scope) -> None:
        passes = scope.outcomes.cases(lambda: scope.passes(node.set_declaration))
        self.branch(passes, partial(self._passes, node, scope), scope)

    def while_loop(self, node: ast.WhileLoop, scope: Scope) -> None:
        def going() -> bool:
            running = scope.outcomes.value(self.halt.value) is Halt.NONE
            return running and scope.truth(node.while_condition)

        while (outcomes := distinct(scope.outcomes.cases(going))) == [True]:
            self._pass(node.block, scope.child({}))
        if True in outcomes:
            self.waiting += 1
            self._wait(node, going, scope)
            self.waiting -= 1
        self.resume(Halt.BREAK)

    def _variables(self, scope: Scope) -> list[Variable]:
        variables = [self.halt, *scope.variables().values()]
        scope.budget.spend(len(variables))
        return variables

    def _unless_halted(self, rest: Iterator[tuple[int, ast.QASMNode]], scope: Scope) -> None:
        def arm(halt: Halt) -> None:
            self.halt.value = halt
            if halt is Halt.NONE:
                self.run_lines(rest, scope)

        outcomes = scope.outcomes
        self.branch(outcomes.cases(lambda: outcomes.value(self.halt.value)), arm, scope)

    def _pass(self, block: Sequence[ast.QASMNode], scope: Scope) -> None:
        scope.budget.spend(_PASS_STEPS)
        self.run(block, scope)
        self.resume(Halt.CONTINUE)

    def _passes(self, node: ast.ForInLoop, scope: Scope, values: Sequence[Value]) -> None:
        """A pass that neither reads the loop's variable nor changes another stands for the rest."""
        convert = scope.conversion(node.type)
        variables = self._variables(scope)

        def state() -> list[Any]:
            return [self.declared_bits, *(variable.value for variable in variables)]

        for done, value in enumerate(values):
            before, counter = state(), Variable(convert(value), convert)
            with self._recorder.aside() as body:
                self._pass(node.block, scope.child({node.identifier.name: counter}))
            alike = not counter.read and state() == before
            self._recorder.repeat(body, len(values) - done if alike else 1)
            if alike or (isinstance(self.halt.value, Halt) and self.halt.value is not Halt.NONE):
                break
            if counter.read:
                scope.budget.foresee((len(values) - done - 1) * _PASS_STEPS)
        self.resume(Halt.BREAK)

    def _wait(self, node: ast.WhileLoop, going: Callable[[], bool], scope: Scope) -> None:
        """A loop that ends on a measurement, as a machine with a pass for each of its states.

        A state is the values of the variables that the loop assigns to. Bits hold its index.
        """
        recorder, outcomes, assigned = self._recorder, scope.outcomes, self._assigned(node)
        carried = [self.halt, *(v for name, v in scope.variables().items() if name in assigned)]

        def state() -> tuple[Any, ...]:
            return tuple(outcomes.value(variable.value) for variable in carried)

        entry = outcomes.cases(state)
        states = distinct(entry)
        passes: dict[tuple[Any, ...], tuple[Operations, Cases[tuple[Any, ...]]]] = {}
        for start in states:  # which grows as passes reach new ones
            _restore(carried, start)
            passes[start] = [], []
            if True in distinct(outcomes.cases(going)):
                with recorder.aside() as body:
                    self._pass(node.block, scope.child({}))
                passes[start] = body, outcomes.cases(state)
                states += [end for end in distinct(passes[start][1]) if end not in states]
            if len(states) > MAX_LOOP_STATES:
                raise Refusal(
                    f"this loop waits on a measurement, and its variables take over "
                    f"{MAX_LOOP_STATES} values; bound its counter, as in `while (!c && n < 20)`"
                )
        bits = recorder.index_bits(states)
        recorder.operations += recorder.store(entry, bits, states)
        _restore(carried, [held(bits, column) for column in zip(*states, strict=True)])
        arms = {s: body + recorder.store(ends, bits, states) for s, (body, ends) in passes.items()}
        with recorder.aside() as body:
            recorder.choose(outcomes.cases(state), arms)
        recorder.wait(outcomes.cases(going), body)

    def _assigned(self, loop: ast.WhileLoop) -> set[str]:
        names = set()
        for node in self._syntax.walk(loop):
            match node:
                case ast.ReturnStatement():
                    names.add(RESULT)
                case (
                    ast.ClassicalAssignment(lvalue=target)
                    | ast.QuantumMeasurementStatement(target=target)
                ) if target:
                    names.add(name_of(target))
        return names


def name_of(target: ast.Identifier | ast.IndexedIdentifier) -> str:
    return target.name if isinstance(target, ast.Identifier) else target.name.name


def _restore(variables: Sequence[Variable], values: Sequence[Any]) -> None:
    for variable, value in zip(variables, values, strict=True):
        variable.value = value
