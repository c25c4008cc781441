"""Finds the parts of a program that was read back from text.

The text is P, then the iterate `power` times, then V = W C. An iterate is the marking V^-1 Z V,
then P^-1, the reflection S and P (see `lower.amplitude`). The compiler's own program says where
to cut, and nothing else: every gate that a check runs comes from the text.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice

from qopula.circuit.gates import GATES
from qopula.datapath.nodes import is_rotated
from qopula.lower.amplitude import AmplitudeCircuit
from qopula_runtime.program import Call, Definition, Program

Calls = tuple[Call, ...]


class Mismatch(Exception):
    """The text does not do what it should."""


class Unanswerable(Exception):
    """There is nothing that the text could be held against."""


@dataclass(frozen=True)
class Iterate:
    marking: Calls
    undoing: Calls
    reflection: Calls
    redoing: Calls

    @property
    def calls(self) -> Calls:
        return joined([self.marking, self.undoing, self.reflection, self.redoing])


@dataclass(frozen=True)
class Anatomy:
    """`preparation` is P, and `rest` is V. At power 0 there is no iterate.

    The sources stand on the lowest `superposed` qubits. A `rotated` flag is live in the iterate.
    """

    program: Program
    power: int
    superposed: int
    rotated: bool
    preparation: Calls
    iterate: Iterate | None
    rest: Calls

    def part(self, *pieces: Calls) -> Program:
        """These calls alone, with the text's definitions and measurement."""
        return replace(self.program, body=joined(pieces))

    def gates(self, calls: Calls) -> Calls:
        return plain_gates(self.part(calls))

    @property
    def state(self) -> Program:
        """A."""
        return self.part(self.preparation, self.rest)

    @property
    def flag(self) -> int:
        return self.program.measured[0]

    @property
    def live(self) -> list[int]:
        """The qubits that the reflection acts on."""
        return [*range(self.superposed), *[self.flag] * self.rotated]


def joined(pieces: Iterable[Calls]) -> Calls:
    return tuple(chain.from_iterable(pieces))


def plain_gates(program: Program) -> Calls:
    """Its core gates, with each `swap` as the three `cx` that some targets write for it."""
    gates: list[Call] = []
    for call in program.expand():
        if call.name == "swap":
            there, back = Call("cx", call.qubits), Call("cx", call.qubits[::-1])
            gates += [there, back, there]
        else:
            gates.append(call)
    return tuple(gates)


def undone(gates: Calls) -> Calls:
    """The inverse of core gates, as the compiler writes it."""
    return tuple(
        Call(name, call.qubits, call.angle and -call.angle)
        for call in reversed(gates)
        for name in GATES[call.name].inverse
    )


def dissect(program: Program, circuit: AmplitudeCircuit, power: int) -> Anatomy:
    plain, amplified = circuit.amplified(0), circuit.amplified(1)
    check_outline(program, circuit)
    count = sum(max(call.qubits) < circuit.superposed for call in plain.body)
    if len(amplified.body) == len(plain.body):
        power = 0  # an iterate with no gates
    cut = _nested if program.definitions or not plain.definitions else _flat
    pieces, steps = cut(program, plain, amplified, count, power)
    live = circuit.superposed, is_rotated(circuit.flag)
    return assemble(program, power, *live, pieces[:count], steps, joined(pieces[count:]))


def check_outline(program: Program, circuit: AmplitudeCircuit) -> None:
    if program.width != circuit.width or program.measured != (circuit.flag_qubit,):
        raise Mismatch(
            f"the text measures {list(program.measured[:8])} of {program.width} qubits, and the "
            f"model's circuit [{circuit.flag_qubit}] of {circuit.width}"
        )


def assemble(
    program: Program,
    power: int,
    superposed: int,
    rotated: bool,
    preparations: Sequence[Calls],
    steps: Sequence[Calls],
    rest: Calls,
) -> Anatomy:
    """From a piece for each source's preparation, and one for each step of the iterate."""
    iterate = None
    if power:
        last = len(steps) - len(preparations)
        middle = last - bool(superposed or rotated)
        first = middle - len(preparations)
        parts = steps[:first], steps[first:middle], steps[middle:last], steps[last:]
        iterate = Iterate(*map(joined, parts))
    return Anatomy(program, power, superposed, rotated, joined(preparations), iterate, rest)


def repetitions(program: Program, name: str, calls: Calls) -> int:
    """How often the calls apply the gate `name` to all the qubits; 0 if they do anything else."""
    everything, copies = tuple(range(program.width)), {name: 1}

    def held(calls: Calls) -> int:
        pure = all(call.name in copies and call.qubits == everything for call in calls)
        return sum(copies[call.name] for call in calls) if pure else 0

    for definition in program.definitions:
        if definition.name != name and (number := held(definition.calls)):
            copies[definition.name] = number
    return held(calls)


def _nested(
    program: Program, plain: Program, amplified: Program, count: int, power: int
) -> tuple[list[Calls], list[Calls]]:
    """The calls of A and those of one iterate, each as a piece of its own."""
    end = len(program.body) - (len(plain.body) - count)
    if end < count or (end > count) != (power > 0):
        raise Mismatch(
            f"the text's {len(program.body)} top-level calls are not the {len(plain.body)} of A "
            f"around {power:,} iterates"
        )
    pieces: list[Calls] = [(call,) for call in program.body[:count] + program.body[end:]]
    if not power:
        return pieces, []
    name = amplified.body[count].name
    if repetitions(program, name, program.body[count:end]) != power:
        raise Mismatch(f"the text does not apply `{name}` exactly {power:,} times in a row")
    steps, wanted = _definition(program, name).calls, _definition(amplified, name).calls
    if len(steps) != len(wanted):
        raise Mismatch(f"`{name}` has {len(steps)} steps, where the model needs {len(wanted)}")
    return pieces, [(call,) for call in steps]


def _flat(
    program: Program, plain: Program, amplified: Program, count: int, power: int
) -> tuple[list[Calls], list[Calls]]:
    """As `_nested`, for text with no definitions: it is cut by counting gates."""
    outer = _sizes(plain, plain.body)
    inner = []
    if power:
        inner = _sizes(amplified, _definition(amplified, amplified.body[count].name).calls)
    if len(program.body) != (wanted := sum(outer) + power * sum(inner)):
        raise Mismatch(f"the text has {len(program.body):,} gates; the model needs {wanted:,}")
    gates = iter(program.body)

    def cut(sizes: Sequence[int]) -> list[Calls]:
        return [tuple(islice(gates, size)) for size in sizes]

    preparations, steps = cut(outer[:count]), cut(inner)
    for number in range(2, power + 1):
        if cut(inner) != steps:
            raise Mismatch(f"iterate {number:,} differs from the first")
    return preparations + cut(outer[count:]), steps


def _definition(program: Program, name: str) -> Definition:
    for definition in program.definitions:
        if definition.name == name:
            return definition
    raise Mismatch(f"the text does not define `{name}`")


def _sizes(program: Program, calls: Calls) -> list[int]:
    """The gates that each call expands to."""
    sizes: dict[str, int] = {}
    for definition in program.definitions:
        sizes[definition.name] = sum(n * sizes.get(name, 1) for name, n in definition.uses.items())
    return [sizes.get(call.name, 1) for call in calls]
