"""Compiles flips to the XORs and ANDs that their result needs, and runs those on bit planes.

Most of a reversible circuit copies values and undoes what it computed. To see that, each qubit's
value is followed as a parity of inputs and of ANDs, written as the XOR of their random names. A
value that has been met before is then recognised by its name, and is not computed again. What the
wanted qubits do not depend on is dropped, and the rest shares as few rows of memory as it can.
"""

from __future__ import annotations

import random
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qopula_runtime.simulator.gates import Wires
from qopula_runtime.simulator.planes import Planes, Words, aligned

_XOR, _AND, _LOAD = range(3)
_ONES = 0
"""The value, and the row, that is 1 on every branch."""

_NAME_BITS = 127
"""Among a billion values, two share a name with a chance below 1e-20."""
_WORKING_WORDS = 1 << 24
"""The most words in use at once. A wider circuit runs in slices."""

_Step = tuple[int, int, int]
"""An operation and its two operands. A load has the qubit in place of the first."""


@dataclass(frozen=True)
class Netlist:
    """`steps` has the columns: operation, two operands' rows, and the result's row.

    `outputs` gives the row of each wanted qubit that may not be zero. `dropped` holds the other
    qubits that may not be.
    """

    steps: NDArray[np.int32]
    rows: int
    outputs: Mapping[int, int]
    dropped: frozenset[int]

    @property
    def size(self) -> int:
        """About the bytes that it takes."""
        return self.steps.nbytes + 64 * (len(self.outputs) + len(self.dropped))


class Machine:
    """A netlist with its memory, ready to be run on many blocks of branches."""

    def __init__(self, netlist: Netlist) -> None:
        self._netlist = netlist
        operations = np.array([np.bitwise_xor, np.bitwise_and, None], dtype=object)
        self._columns = [operations[netlist.steps[:, 0]].tolist(), *netlist.steps.T[1:].tolist()]
        self._rows: list[Words] = []

    def run(self, planes: Mapping[int, Words], words: int) -> Planes:
        """The wanted planes. Each input is read once a slice, when it is first needed."""
        outputs = self._netlist.outputs
        result = {qubit: np.empty(words, dtype=np.uint64) for qubit in outputs}
        step = max(_WORKING_WORDS // self._netlist.rows, 1)
        for start in range(0, words, step):
            part = slice(start, min(start + step, words))
            rows = self._memory(part.stop - start)
            # This loop is where a large simulation spends its time.
            for operation, first, second, target in zip(*self._columns, strict=True):
                if operation is None:
                    rows[target][:] = planes[first][part]
                else:
                    operation(rows[first], rows[second], rows[target])
            for qubit, row in outputs.items():
                result[qubit][part] = rows[row]
        return result

    def _memory(self, words: int) -> list[Words]:
        if not self._rows or len(self._rows[0]) != words:
            self._rows = list(aligned(self._netlist.rows, words))
            self._rows[_ONES][:] = np.iinfo(np.uint64).max
        return self._rows


def compile_flips(wires: Wires, inputs: Iterable[int], wanted: Iterable[int]) -> Netlist:
    """The netlist for the `wanted` qubits after the flips, if only `inputs` start as non-zero."""
    values = _Values(inputs)
    values.apply(wires)
    results = {qubit: values.exactly(name) for qubit in wanted if (name := values.held.get(qubit))}
    dropped = frozenset(q for q, name in values.held.items() if name and q not in results)
    steps, rows = _allocate(values.steps, set(results.values()))
    table = np.array(steps, dtype=np.int32).reshape(-1, 4)
    outputs = {qubit: rows[value] for qubit, value in results.items()}
    return Netlist(table, int(table[:, 3].max(initial=_ONES)) + 1, outputs, dropped)


class _Values:
    """The name of each qubit's value, and a step for each value or else for its complement.

    Zero is named 0 and one is named 1, so a name's lowest bit complements it at no cost.
    """

    def __init__(self, inputs: Iterable[int]) -> None:
        self._names = random.Random(0)
        self.steps: list[_Step] = [(_LOAD, 0, 0)]
        self._made = {1: _ONES}
        self._products: dict[tuple[int, int], int] = {}
        self.held = {qubit: self._fresh((_LOAD, qubit, 0)) for qubit in sorted(inputs)}

    def apply(self, wires: Wires) -> None:
        held, made, steps = self.held, self._made, self.steps
        for target, first, second in zip(*wires.T.tolist(), strict=True):
            added = held.get(first, 0) if first >= 0 else 1
            if second >= 0:
                added = self._product(added, held.get(second, 0))
            before = held.get(target, 0)
            after = held[target] = before ^ added
            if after not in made and after ^ 1 not in made:
                before ^= before not in made
                added ^= added not in made
                made[before ^ added] = len(steps)
                steps.append((_XOR, made[before], made[added]))

    def exactly(self, name: int) -> int:
        """The step that gives this very value, and not its complement."""
        if name not in self._made:
            self._made[name] = len(self.steps)
            self.steps.append((_XOR, self._made[name ^ 1], _ONES))
        return self._made[name]

    def _product(self, first: int, second: int) -> int:
        pair = low, high = (first, second) if first < second else (second, first)
        if low <= 1:
            return high if low else 0
        if low ^ high <= 1:
            return low if low == high else 0
        if pair not in self._products:
            self._products[pair] = self._fresh((_AND, self.exactly(low), self.exactly(high)))
        return self._products[pair]

    def _fresh(self, step: _Step) -> int:
        name = self._names.getrandbits(_NAME_BITS) << 1
        self._made[name] = len(self.steps)
        self.steps.append(step)
        return name


def _allocate(
    steps: list[_Step], results: set[int]
) -> tuple[list[tuple[int, int, int, int]], dict[int, int]]:
    """The steps that the results need, on rows, and the row of each result.

    Going backwards, a value takes a row at its last use and frees it where it is made. An input
    is loaded just before its first use, so that inputs take no memory until then.
    """
    first_use = {}
    needed = set(results)
    for value in range(len(steps) - 1, _ONES, -1):
        operation, first, second = steps[value]
        if value in needed and operation != _LOAD:
            needed.update((first, second))
            first_use[first] = first_use[second] = value

    ends = {value: row for row, value in enumerate([_ONES, *sorted(results - {_ONES})])}
    rows, free, count = dict(ends), [], len(ends)
    placed = []
    for value in sorted(needed - {_ONES}, reverse=True):
        if value not in rows:
            continue  # It is an input, which has been loaded.
        operation, first, second = steps[value]
        target = rows.pop(value)
        free.append(target)
        if operation == _LOAD:
            placed.append((_LOAD, first, 0, target))
            continue
        for operand in (first, second):
            if operand not in rows:
                rows[operand] = free.pop() if free else count
                count += rows[operand] == count
        placed.append((operation, rows[first], rows[second], target))
        for operand in (first, second):
            if steps[operand][0] == _LOAD and first_use[operand] == value and operand != _ONES:
                free.append(rows.pop(operand))
                placed.append((_LOAD, steps[operand][1], 0, free[-1]))
    return placed[::-1], ends
