"""Collects a text's operations, and spells classical work in measurements and conditions.

To set a bit, a spare qubit is reset, flipped if need be, and measured into it. So a reader needs
no classical instruction at all.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias

from qopula_runtime.openqasm.dynamic import (
    If,
    Measure,
    Operation,
    Repeat,
    Reset,
    Tests,
    While,
    walk,
)
from qopula_runtime.openqasm.limits import MAX_QUBITS
from qopula_runtime.openqasm.source import Budget, Refusal
from qopula_runtime.openqasm.unitaries import Composite, Step, X
from qopula_runtime.openqasm.variables import Cases, T, distinct, held

Operations: TypeAlias = list[Operation[Step]]

SPARE = MAX_QUBITS
"""The qubit that sets bits. It is beyond any that a text can declare, until all are renumbered."""


class Recorder:
    def __init__(self, budget: Budget) -> None:
        self.operations: Operations = []
        self._budget = budget
        self._bits = 0

    def new_bits(self, count: int) -> tuple[int, ...]:
        self._budget.spend(count)
        self._bits += count
        return tuple(range(self._bits - count, self._bits))

    def index_bits(self, values: Sequence[object]) -> tuple[int, ...]:
        """New bits, enough to hold an index into `values`."""
        return self.new_bits((len(values) - 1).bit_length())

    @contextmanager
    def aside(self) -> Iterator[Operations]:
        """Collects into a list of its own."""
        outer, self.operations = self.operations, []
        try:
            yield self.operations
        finally:
            self.operations = outer

    def set_bits(self, bits: Sequence[int], value: int) -> None:
        self._budget.spend(3 * len(bits))
        for place, bit in enumerate(bits):
            flip = [Step(X, (SPARE,))] if value >> place & 1 else []
            self.operations += [Reset(SPARE), *flip, Measure(SPARE, bit)]

    def store(self, cases: Cases[T], bits: tuple[int, ...], values: Sequence[T]) -> Operations:
        """What sets `bits` to the index in `values` of the case that holds, which reads none."""
        indices = {value: index for index, value in enumerate(values)}
        stores: Operations = []
        for tests, value in cases if bits else ():
            with self.aside() as setting:
                self.set_bits(bits, indices[value])
            stores += [If(tests, setting)] if tests else setting
        return stores

    def hold(self, *arms: tuple[Operations, Cases[T]]) -> Any:
        """A variable's value after one of several arms. Each is extended to leave it in bits."""
        values = distinct(*(cases for _, cases in arms))
        bits = self.index_bits(values)
        for operations, cases in arms:
            operations += self.store(cases, bits, values)
        return held(bits, values)

    def choose(self, cases: Cases[T], arms: Mapping[T, Operations]) -> None:
        """Run the arm of the case that holds."""
        keys = distinct(cases)
        if len(keys) == 1:
            self.operations += arms[keys[0]]
            return
        if len(keys) == 2:
            for key, other in sorted((keys, keys[::-1]), key=lambda pair: not arms[pair[0]]):
                if tests := _only_case(cases, key):
                    self.operations.append(If(tests, arms[key], arms[other]))
                    return
        tested = _tested(cases)
        # An arm that changed a tested bit could set off a later one. Nested arms are not copied.
        if any(
            isinstance(operation, If | While | Repeat)
            or (isinstance(operation, Measure) and operation.bit in tested)
            for key in keys
            for operation in arms[key]
        ):
            bits = self.index_bits(keys)
            self.operations += self.store(cases, bits, keys)
            cases = [(_spelling(bits, index), key) for index, key in enumerate(keys)]
        self._budget.spend(sum(len(arms[key]) for _, key in cases))
        self.operations += [If(tests, arms[key]) for tests, key in cases if arms[key]]

    def wait(self, going: Cases[bool], body: Operations) -> None:
        """Run `body` for as long as the case that holds is true."""
        if _tested(going).isdisjoint(step.bit for step in walk(body) if isinstance(step, Measure)):
            raise Refusal("this loop may never end: it changes no bit that its condition reads")
        if tests := _only_case(going, True):
            self.operations.append(While(tests, body))
        else:
            flag = self.new_bits(1)
            setting = self.store(going, flag, (False, True))
            self.operations += [*setting, While(_spelling(flag, 1), body + setting)]

    def repeat(self, body: Operations, times: int) -> None:
        steps = [step for step in body if isinstance(step, Step)]
        if times == 1 or not body:
            self.operations += body
        elif len(steps) < len(body):
            self.operations.append(Repeat(times, body))
        else:
            qubits = tuple(sorted({qubit for step in steps for qubit in step.qubits}))
            place = {qubit: index for index, qubit in enumerate(qubits)}
            gate = Composite("loop", len(qubits), tuple(s.moved(place.__getitem__) for s in steps))
            self.operations.append(Step(gate, qubits, (), times))


def renumbered(
    operations: Sequence[Operation[Step]],
    qubit: Callable[[int], int],
    bit: Callable[[int], int],
    gate: Callable[[Step], Sequence[T]],
) -> list[Operation[T]]:
    """The operations on other qubits and bits, with each step replaced by what `gate` gives."""

    def inner(body: Sequence[Operation[Step]]) -> list[Operation[T]]:
        return renumbered(body, qubit, bit, gate)

    result: list[Operation[T]] = []
    for operation in operations:
        match operation:
            case Step():
                result += gate(operation.moved(qubit))
            case Measure():
                result.append(Measure(qubit(operation.qubit), bit(operation.bit)))
            case Reset():
                result.append(Reset(qubit(operation.qubit)))
            case Repeat():
                result.append(Repeat(operation.times, inner(operation.body)))
            case If() | While():
                tests = tuple((bit(index), on) for index, on in operation.tests)
                if isinstance(operation, If):
                    result.append(If(tests, inner(operation.body), inner(operation.otherwise)))
                else:
                    result.append(While(tests, inner(operation.body)))
    return result


def _only_case(cases: Cases[T], key: T) -> Tests:
    """The tests of the one case that gives `key`, and none if there are several."""
    found = [tests for tests, value in cases if value == key]
    return found[0] if len(found) == 1 else ()


def _tested(cases: Cases[T]) -> set[int]:
    return {bit for tests, _ in cases for bit, _ in tests}


def _spelling(bits: tuple[int, ...], value: int) -> Tests:
    return tuple((bit, bool(value >> place & 1)) for place, bit in enumerate(bits))
