"""Finds the parts of a program that was read back from text.

The text is P, then the iterate `power` times, then V = W C. An iterate is the marking V^-1 Z V,
then P^-1, the reflection S and P (see `lower.amplitude`). The compiler's own program says where
to cut, and nothing else: every gate that a check runs comes from the text.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice

from qopula.circuit.block import Qubits
from qopula.datapath.evaluate import sources
from qopula.datapath.nodes import Source
from qopula.lower.amplitude import AmplitudeCircuit
from qopula.lower.flags import is_rotated
from qopula_runtime.program import Call, Definition, Program

Calls = tuple[Call, ...]


class Mismatch(Exception):
    """The text does not do what the datapath says."""


@dataclass(frozen=True)
class Iterate:
    """`undoing` and `redoing` have one entry a preparation, in the order of the preparations."""

    marking: Calls
    undoing: tuple[Calls, ...]
    reflection: Calls
    redoing: tuple[Calls, ...]

    @property
    def calls(self) -> Calls:
        return joined([self.marking, *self.undoing[::-1], self.reflection, *self.redoing])


@dataclass(frozen=True)
class Anatomy:
    """`prepared` gives each preparation's qubits. `rest` is V. At power 0 there is no iterate."""

    circuit: AmplitudeCircuit
    program: Program
    power: int
    prepared: tuple[Qubits, ...]
    preparations: tuple[Calls, ...]
    iterate: Iterate | None
    rest: Calls

    def part(self, *pieces: Calls) -> Program:
        """These calls alone, with the text's definitions and measurement."""
        return replace(self.program, body=joined(pieces))

    @property
    def state(self) -> Program:
        """A."""
        return self.part(*self.preparations, self.rest)

    @property
    def superposed(self) -> int:
        """The sources stand on this many of the lowest qubits."""
        return _superposed(self.circuit)


def joined(pieces: Iterable[Calls]) -> Calls:
    return tuple(chain.from_iterable(pieces))


def dissect(program: Program, circuit: AmplitudeCircuit, power: int) -> Anatomy:
    if program.width != circuit.width or program.measured != (circuit.flag_qubit,):
        raise Mismatch(
            f"the text measures {list(program.measured[:8])} of {program.width} qubits, and the "
            f"model's circuit [{circuit.flag_qubit}] of {circuit.width}"
        )
    plain, amplified = circuit.amplified(0), circuit.amplified(1)
    superposed = _superposed(circuit)
    count = sum(max(call.qubits) < superposed for call in plain.body)
    if len(amplified.body) == len(plain.body):
        power = 0  # an iterate with no gates
    if program.definitions or not plain.definitions:
        pieces, steps = _nested(program, plain, amplified, count, power)
    else:
        pieces, steps = _flat(program, plain, amplified, count, power)
    prepared = tuple(call.qubits for call in plain.body[:count])
    iterate = None
    groups: list[Sequence[Calls]] = [pieces[:count]]
    if power:
        last = len(steps) - count
        middle = last - bool(superposed or is_rotated(circuit.flag))
        first = middle - count
        iterate = Iterate(
            joined(steps[:first]),
            tuple(steps[first:middle][::-1]),
            joined(steps[middle:last]),
            tuple(steps[last:]),
        )
        groups += [iterate.undoing, iterate.redoing]
    for group in groups:
        for qubits, calls in zip(prepared, group, strict=True):
            if stray := {qubit for call in calls for qubit in call.qubits}.difference(qubits):
                raise Mismatch(f"a preparation acts on q[{min(stray)}], outside its register")
    preparations, rest = tuple(pieces[:count]), joined(pieces[count:])
    return Anatomy(circuit, program, power, prepared, preparations, iterate, rest)


def _superposed(circuit: AmplitudeCircuit) -> int:
    return sum(
        node.width if isinstance(node, Source) else node.block.width
        for node in sources(circuit.flag)
        if node.top
    )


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
    name, everything = amplified.body[count].name, tuple(range(program.width))
    copies: dict[str, int] = {}

    def iterates(calls: Calls) -> int:
        pure = all(call.name in copies and call.qubits == everything for call in calls)
        return sum(copies[call.name] for call in calls) if pure else 0

    for definition in program.definitions:
        if held := 1 if definition.name == name else iterates(definition.calls):
            copies[definition.name] = held
    if iterates(program.body[count:end]) != power:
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
    return next(definition for definition in program.definitions if definition.name == name)


def _sizes(program: Program, calls: Calls) -> list[int]:
    """The gates that each call expands to."""
    sizes: dict[str, int] = {}
    for definition in program.definitions:
        sizes[definition.name] = sum(n * sizes.get(name, 1) for name, n in definition.uses.items())
    return [sizes.get(call.name, 1) for call in calls]
