"""Runs a whole program: the law of all its measured qubits, or shots of them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qopula_runtime.errors import InputError
from qopula_runtime.program import Program
from qopula_runtime.simulator.engine import Engine
from qopula_runtime.simulator.enumeration import (
    enumerable,
    exact_amplitude,
    listed,
    product_branches,
)
from qopula_runtime.simulator.even import Even, Group, branch_bits
from qopula_runtime.simulator.netlist import Machine, compile_flips
from qopula_runtime.simulator.planes import Floats, Planes, read, to_codes, word_count
from qopula_runtime.simulator.shape import find_shape, split
from qopula_runtime.simulator.states import distinct

MAX_SAMPLED_SHOTS = 1 << 24
"""Where there are too many branches to list, each shot follows one of its own."""

_MOST_LISTED_BITS = 23
_PLANE_BITS = 1 << 31
"""The most bits of prepared planes that are held at once."""

_Outcomes = tuple[NDArray[Any], Floats]


def probabilities(program: Program) -> Mapping[int, float]:
    """The exact chance of each outcome that can occur, with the first measured qubit lowest."""
    law = _exact(program)
    if law is None:
        raise InputError(
            "the circuit has too many branches for the embedded backend to run exactly; "
            "superpose fewer qubits"
        )
    return dict(zip(law[0].tolist(), law[1].tolist(), strict=True))


def counts(program: Program, shots: int, rng: np.random.Generator) -> Mapping[int, int]:
    """How often each outcome is seen in so many shots."""
    if (law := _exact(program)) is not None:
        seen = rng.multinomial(shots, law[1] / law[1].sum())
        return dict(zip(law[0][seen > 0].tolist(), seen[seen > 0].tolist(), strict=True))
    if shots > MAX_SAMPLED_SHOTS:
        raise InputError(
            "the circuit has too many branches for the embedded backend to run exactly, so it "
            f"follows one for each shot; take at most {MAX_SAMPLED_SHOTS:,} shots, not {shots:,}"
        )
    groups, machine = _machine(program)
    batch = max(_PLANE_BITS // sum(len(group.qubits) for group in groups), 1)
    found: Counter[int] = Counter()
    for start in range(0, shots, batch):
        size = min(batch, shots - start)
        planes = machine.run(_drawn(groups, size, rng), word_count(size))
        outcomes, times = _tally(planes, program.measured, np.ones(size))
        found.update(dict(zip(outcomes.tolist(), map(round, times.tolist()), strict=True)))
    return found


def _exact(program: Program) -> _Outcomes | None:
    """The outcomes that can occur, in order, and their chances, if the branches can be listed."""
    if len(program.measured) == 1:
        engine = Engine(find_shape(program), None)
        if not enumerable(engine):
            return None
        one = exact_amplitude(engine)
        chances = np.array([1 - one, one])
        return np.flatnonzero(chances), chances[chances > 0]
    groups, machine = _machine(program)
    bits = sum(map(branch_bits, groups))
    if bits > _MOST_LISTED_BITS:
        return None
    planes, chances = product_branches(listed(groups), np.arange(round(2**bits)))
    return _tally(machine.run(planes, word_count(len(chances))), program.measured, chances)


def _machine(program: Program) -> tuple[Sequence[Group], Machine]:
    groups, logic = split(program)
    prepared = [qubit for group in groups for qubit in group.qubits]
    return groups, Machine(compile_flips(logic, prepared, program.measured))


def _drawn(groups: Sequence[Group], shots: int, rng: np.random.Generator) -> Planes:
    planes: Planes = {}
    for group in groups:
        if isinstance(group, Even):
            bits = rng.integers(1 << 64, size=(len(group.qubits), word_count(shots)), dtype="u8")
            planes.update(zip(group.qubits, bits, strict=True))
        else:
            planes.update(group.planes(rng.choice(len(group), shots, p=group.probabilities)))
    return planes


def _tally(planes: Planes, qubits: Sequence[int], weights: Floats) -> _Outcomes:
    first, ranks = distinct(to_codes(planes, qubits, len(weights)))
    return read(planes, qubits, len(weights))[first], np.bincount(ranks, weights).astype(np.float64)
