"""The general simulator: the exact law of any circuit, within limits on memory and work."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from qopula_runtime.errors import InputError
from qopula_runtime.program import Program
from qopula_runtime.simulator.cache import CACHE, digest
from qopula_runtime.simulator.gates import (
    FLIP,
    NONE,
    PHASE,
    ROTATION,
    Gates,
    expand,
    renumbered,
    touched,
)
from qopula_runtime.simulator.multiplexer import fuse
from qopula_runtime.simulator.planes import (
    Bytes,
    Floats,
    Indices,
    Planes,
    gather,
    split_codes,
    to_planes,
)
from qopula_runtime.simulator.states import DenseState, SparseState

MAX_DENSE_QUBITS = 23
MAX_WORK = 6e10
"""Work is counted in passes over one amplitude."""

_LEAST_PROBABILITY = 1e-280
_CLEAR_TURN = 1e-9
"""The sine of a turn that is sure to leave both values of a qubit, whatever the rounding."""
_STEP_WORK = 5e4
_DENSE_FLIP_WORK = 5e3


@dataclass(frozen=True)
class Law:
    """The outcomes that measuring `qubits` can give, in order of value, with their chances."""

    qubits: tuple[int, ...]
    codes: Bytes
    probabilities: Floats
    key: bytes

    def __len__(self) -> int:
        return len(self.probabilities)

    @cached_property
    def _codes_count_up(self) -> bool:
        """Whether each outcome's one byte is its own number, which saves looking it up."""
        return len(self.codes) == 1 and int(self.codes[0, -1]) == len(self) - 1

    def planes(self, outcomes: Indices | None = None) -> Planes:
        """One branch for each of `outcomes`; by default, for every outcome."""
        if outcomes is not None and self._codes_count_up:
            return to_planes(split_codes(outcomes, len(self.qubits)), self.qubits)
        rows = (row if outcomes is None else gather(row, outcomes) for row in self.codes)
        return to_planes(rows, self.qubits)


def simulate(gates: Gates) -> Law:
    """The law of the qubits that the gates touch, starting from zero."""
    qubits = touched(gates.wires)
    local = Gates(gates.kinds, renumbered(gates.wires, qubits), gates.angles)
    key = digest(local.kinds, local.wires, local.angles)
    if (outcomes := CACHE.get(("law", key))) is None:
        outcomes = _run(local, len(qubits))
        CACHE.put(("law", key), outcomes, sum(array.nbytes for array in outcomes))
    return Law(tuple(qubits.tolist()), outcomes[0], outcomes[1], digest(key, qubits))


def evolve(program: Program, superposition: Mapping[int, complex]) -> dict[int, complex]:
    """What the program makes of any state, up to a global phase. Qubit 0 is the lowest bit."""
    if not superposition or not 0 <= min(superposition) <= max(superposition) < 1 << program.width:
        raise InputError(f"a state needs one or more basis states of {program.width} qubits")
    gates, state = expand(program)[0], SparseState.of(program.width, superposition)
    _advance(state, gates, list(_steps(gates)))
    return state.superposition()


def in_rotating_run(gates: Gates, starts: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Which gates lie in a run that holds a rotation, given where the runs start."""
    run = np.cumsum(starts, dtype=np.int32)
    rotating = np.zeros(len(gates) + 1, dtype=np.bool_)
    rotating[run[gates.kinds == ROTATION]] = True
    return rotating[run]


def _run(gates: Gates, width: int) -> tuple[Bytes, Floats]:
    steps = list(_steps(gates))
    state = _state(gates, width, steps)
    if isinstance(state, SparseState) and width > MAX_DENSE_QUBITS:
        state.check(1 << _sure_doublings(gates, steps))
    _advance(state, gates, steps)
    codes, probabilities = state.outcomes()
    possible = probabilities > _LEAST_PROBABILITY
    return codes.compress(possible, axis=1), probabilities[possible] / probabilities.sum()


def _sure_doublings(gates: Gates, steps: Sequence[tuple[int, slice]]) -> int:
    """The state has at least 2^this branches at some point, which is known without running it.

    Turning a qubit that is still zero doubles them, and any other rotation at most halves them.
    """
    written: set[int] = set()
    most = doublings = 0
    for kind, part in steps:
        targets = gates.wires[part, 0].tolist()
        if kind == ROTATION:
            if targets[0] in written:
                doublings = max(doublings - 1, 0)
            elif len(turns := fuse(gates[part])) == 1:
                doublings += bool(np.abs(np.sin(2 * turns[0].half_angles)).min() > _CLEAR_TURN)
            most = max(most, doublings)
        written.update(targets)
    return most


def _advance(
    state: DenseState | SparseState, gates: Gates, steps: Sequence[tuple[int, slice]]
) -> None:
    work = 0.0
    for kind, part in steps:
        step = gates[part]
        work += _STEP_WORK + state.cost(len(step) if kind == FLIP else 0)
        _check_work(work)
        if kind == FLIP:
            state.flip(step.wires)
        elif kind == PHASE:
            qubits = [qubit for qubit in step.wires[0].tolist() if qubit != NONE]
            state.phase(qubits, float(step.angles[0]))
        else:
            state.rotate(int(step.wires[0, 0]), fuse(step))


def _steps(gates: Gates) -> Iterator[tuple[int, slice]]:
    """Whole stretches of flips, whole runs that rotate one target, and single phases."""
    starts = gates.run_starts()
    kinds = np.where(in_rotating_run(gates, starts), ROTATION, gates.kinds)
    starts[1:] &= (kinds[1:] != FLIP) | (kinds[:-1] != FLIP)
    _check_work(_STEP_WORK * np.count_nonzero(starts))
    edges = [*np.flatnonzero(starts).tolist(), len(gates)]
    return zip(kinds[starts].tolist(), map(slice, edges, edges[1:]), strict=True)


def _state(
    gates: Gates, width: int, steps: Sequence[tuple[int, slice]]
) -> DenseState | SparseState:
    """The cheaper form, taking each rotated qubit to double the branches."""
    if width > MAX_DENSE_QUBITS:
        return SparseState(width)
    flips = sum(part.stop - part.start for kind, part in steps if kind == FLIP)
    others = sum(kind != FLIP for kind, _ in steps)
    branches = 1 << len(touched(gates.wires[gates.kinds == ROTATION, 0]))
    dense = (flips + 4 * others) * ((1 << width) + _DENSE_FLIP_WORK)
    sparse = flips * (branches / 50 + 500) + others * (branches + 4000) * (30 + width)
    if sparse < dense:
        return SparseState(width)
    _check_work(dense)
    return DenseState(width)


def _check_work(work: float) -> None:
    if work > MAX_WORK:
        raise InputError(
            "the circuit is too deep for the embedded backend to run whole at its width (more "
            f"than {MAX_WORK:.0e} operations on amplitudes); use fewer qubits or a lower power"
        )
