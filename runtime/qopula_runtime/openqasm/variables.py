"""What a name can stand for, and values that are known only once bits have been measured."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from qopula_runtime.openqasm.dynamic import Tests
from qopula_runtime.openqasm.source import Budget, Refusal

T = TypeVar("T")

Cases = list[tuple[Tests, T]]
"""A result for each way in which the bits that it depends on can fall. Exactly one case holds."""

_CASE_STEPS = 10
"""What starting an evaluation again costs, in steps of about one expression node."""


class Wires(NamedTuple):
    """A register, or a part of one."""

    kind: str
    """`qubit` or `bit`."""
    indices: tuple[int, ...]


@dataclass(frozen=True)
class Held:
    """One of `values`. The `bits` hold its index while the program runs, lowest bit first."""

    bits: tuple[int, ...]
    values: tuple[Any, ...]


def held(bits: tuple[int, ...], values: Sequence[Any]) -> Any:
    """The value that `bits` pick, which is known already if all of them are the same."""
    return Held(bits, tuple(values)) if len(set(values)) > 1 else values[0]


def distinct(*cases: Cases[T]) -> list[T]:
    return list(dict.fromkeys(value for each in cases for _, value in each))


@dataclass(eq=False)
class Variable:
    value: Any
    """A `Value`, a `Held`, or None before it is given one."""
    convert: Callable[[Any], Any] | None = None
    """To its type. A constant has none."""
    read: bool = False
    changed: bool = False
    captured: bool = False
    """Whether a gate or a subroutine has read it from outside."""


class _Undecided(Exception):
    def __init__(self, bit: int) -> None:
        self.bit = bit


class Outcomes:
    """Evaluates what depends on measured bits, by trying both values of each bit that it reads."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._assumed: dict[int, bool] | None = None

    def cases(self, evaluate: Callable[[], T]) -> Cases[T]:
        """`evaluate` is called again and again, so it must change nothing."""
        outer = self._assumed
        found: Cases[T] = []
        pending: list[Tests] = [()]
        try:
            while pending:
                tests = pending.pop()
                self._assumed = dict(tests)
                try:
                    found.append((tests, evaluate()))
                except _Undecided as undecided:
                    self._budget.spend(len(tests) + _CASE_STEPS)
                    pending += [(*tests, (undecided.bit, on)) for on in (True, False)]
        finally:
            self._assumed = outer
        return found

    def bit(self, bit: int) -> bool:
        if self._assumed is None:
            raise Refusal("this depends on a measurement, and a constant is needed here")
        if bit not in self._assumed:
            raise _Undecided(bit)
        return self._assumed[bit]

    def value(self, value: Any) -> Any:
        """A variable's value, in the case that is being tried."""
        if not isinstance(value, Held):
            return value
        index = 0
        for place in reversed(range(len(value.bits))):
            if index + (1 << place) < len(value.values) and self.bit(value.bits[place]):
                index += 1 << place
        return value.values[index]
