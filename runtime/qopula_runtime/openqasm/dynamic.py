"""A program that resets, branches or goes on after a measurement, held as plain data.

It has the core gates, `measure`, `reset`, and `if` and `while` on the values of single bits.
Whatever else a text holds has been worked out by then, so no vendor's reader sees it.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeAlias, TypeVar

from qopula_runtime.errors import InputError
from qopula_runtime.program import Call, Definition

Gate = TypeVar("Gate")
"""A `Call` in a finished program, and a `Step` while its text is being read."""

_LONGEST_SIMULATION = 10_000
"""In seconds, at a speed that is only a rough guess."""

Tests = tuple[tuple[int, bool], ...]
"""Bits, each with the value that it must have."""


@dataclass(frozen=True)
class Measure:
    qubit: int
    bit: int


@dataclass(frozen=True)
class Reset:
    qubit: int


@dataclass(frozen=True, eq=False)
class If(Generic[Gate]):
    tests: Tests
    body: Sequence[Operation[Gate]]
    otherwise: Sequence[Operation[Gate]] = ()


@dataclass(frozen=True, eq=False)
class While(Generic[Gate]):
    tests: Tests
    body: Sequence[Operation[Gate]]


@dataclass(frozen=True, eq=False)
class Repeat(Generic[Gate]):
    times: int
    body: Sequence[Operation[Gate]]


Operation: TypeAlias = Gate | Measure | Reset | If[Gate] | While[Gate] | Repeat[Gate]


def walk(operations: Sequence[Operation[Gate]]) -> Iterator[Operation[Gate]]:
    """Every operation, and then those inside it, each once."""
    for operation in operations:
        yield operation
        if isinstance(operation, If | While | Repeat):
            yield from walk(operation.body)
        if isinstance(operation, If):
            yield from walk(operation.otherwise)


@dataclass(frozen=True, eq=False)
class DynamicProgram:
    """Bits start at zero. The first `reported` are the outcome, and the next `scratch` are not.

    `reason` names the first line of the text that a `Program` cannot hold.
    """

    width: int
    definitions: tuple[Definition, ...]
    body: Sequence[Operation[Call]]
    reported: int
    scratch: int
    reason: str

    @cached_property
    def gates(self) -> int:
        """The operations of a shot, with both arms of each `if` and one pass of each `while`."""
        sizes: dict[str, int] = {}
        for definition in self.definitions:
            sizes[definition.name] = _size(definition.calls, sizes)
        return _size(self.body, sizes)

    def admit_shots(self, shots: int, gates_a_second: float) -> None:
        """Refuse a simulation that would not finish. Each shot runs every gate anew."""
        most = int(_LONGEST_SIMULATION * gates_a_second / max(self.gates, 1))
        if shots > most:
            advice = f"ask for at most {most:,} shots" if most else "use a smaller circuit"
            raise InputError(
                f"this circuit of {self.gates:,} gates has resets or conditions, so it is run "
                f"once for each shot, and {shots:,} of them would take hours; {advice}"
            )

    def refusal(self, backend: str) -> InputError:
        return InputError(
            f"{self.reason}\n{backend} runs gates and then measurements; aer and qdk also run "
            "resets, conditions, and gates after a measurement"
        )


def _size(operations: Sequence[Operation[Call]], sizes: Mapping[str, int]) -> int:
    total = 0
    for operation in operations:
        match operation:
            case Call(name=name):
                total += sizes.get(name, 1)
            case If(body=body, otherwise=otherwise):
                total += _size(body, sizes) + _size(otherwise, sizes)
            case While(body=body):
                total += _size(body, sizes)
            case Repeat(times=times, body=body):
                total += times * max(_size(body, sizes), 1)
            case _:
                total += 1
    return total
