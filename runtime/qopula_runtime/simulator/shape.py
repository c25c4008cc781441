"""Splits a program into state preparations, classical logic and rotations of its flag.

The split is read from the gates and holds for every program. A gate belongs to a preparation if a
later rotation can depend on it; all other gates only permute basis states, so each branch can be
followed alone. A circuit that interferes throughout, such as Q A, is one large preparation.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qopula_runtime.errors import InputError
from qopula_runtime.program import Program
from qopula_runtime.simulator.even import Even, Group, even_qubits
from qopula_runtime.simulator.gates import (
    FLIP,
    NONE,
    PHASE,
    ROTATION,
    Gates,
    Wires,
    expand,
    touched,
)
from qopula_runtime.simulator.general import Law, in_rotating_run, simulate
from qopula_runtime.simulator.multiplexer import ROUNDING, Multiplexer, compose, fuse
from qopula_runtime.simulator.planes import Floats, Planes, gather, read, unpack

Mask = NDArray[np.bool_]

_CUTS = 32
_REGISTER_QUBITS = 16


@dataclass(frozen=True)
class Flag:
    """The measured qubit: a bit that the logic leaves, then turned by `rotations`."""

    qubit: int
    rotations: tuple[Multiplexer, ...]

    @property
    def reads(self) -> frozenset[int]:
        return frozenset([self.qubit]).union(*(rotation.controls for rotation in self.rotations))

    def probability(self, planes: Planes, branches: int) -> Floats:
        """P(flag = 1) on each branch."""
        bit = planes.get(self.qubit)
        if not self.rotations:
            return np.zeros(branches) if bit is None else unpack(bit)[:branches].astype(np.float64)
        if bit is None and len(self.rotations) == 1:
            return gather(self._table, read(planes, self.rotations[0].controls, branches))
        half_angles, flips = compose(self.rotations, planes, branches, bit)
        return _chances(half_angles, unpack(flips)[:branches])

    @cached_property
    def _table(self) -> Floats:
        """P(flag = 1) for each value of the controls, where one multiplexer turns it from zero."""
        (rotation,) = self.rotations
        places = [rotation.controls.index(qubit) for qubit in rotation.flipping]
        values = np.arange(len(rotation.half_angles)) & sum(1 << place for place in places)
        return _chances(rotation.half_angles, np.bitwise_count(values) & 1 ^ rotation.inverted)


def _chances(half_angles: Floats, flips: NDArray[np.uint8]) -> Floats:
    """The chance of a 1 after RY by twice each angle, and then X where `flips` is set."""
    # A rare flag is not turned at all on most branches, and sines are slow.
    turned = np.flatnonzero(np.abs(half_angles) > ROUNDING)
    chances = flips.astype(np.float64)
    sines = np.sin(half_angles[turned] + np.pi / 2 * chances[turned])
    chances[turned] = sines * sines * (np.abs(sines) > ROUNDING)
    return chances


class Cut(NamedTuple):
    """Where a top-level call starts in the logic, and the qubits passed to calls from there on."""

    position: int
    arguments: frozenset[int]


@dataclass(frozen=True)
class Shape:
    """Independent groups of prepared qubits, flips on them, and the flag. `cuts` are in order."""

    groups: tuple[Group, ...]
    logic: Wires
    flag: Flag
    cuts: tuple[Cut, ...]


def find_shape(program: Program, *, whole: bool = False) -> Shape:
    """The program's shape. Unless `whole`, what cannot reach the flag is left out."""
    if len(program.measured) != 1:
        raise InputError(
            f"an amplitude is the chance that one qubit reads 1, but the circuit measures "
            f"{len(program.measured)}; measure the flag alone"
        )
    (flag,) = program.measured
    gates, calls = expand(program)
    if not whole:
        writes = np.flatnonzero((gates.wires[:, 0] == flag) & (gates.kinds != PHASE))
        end = int(writes.max(initial=-1)) + 1
        gates, calls = gates[:end], calls[:end]
    turning = _flag_rotations(gates, flag)
    loading = _loading_calls(program, gates, calls)[calls]
    prepared = _preparations(gates, calls, loading, turning, program.width)
    if turning.any() and (gates.wires[prepared] == flag).any():
        turning[:] = False
        prepared = _preparations(gates, calls, loading, turning, program.width)
    classical = ~prepared & (gates.kinds != PHASE)
    logic, logic_calls, run = _separate(
        gates[classical], calls[classical], turning[classical], program.width
    )
    measured = Flag(flag, fuse(run) if len(run) else ())
    wanted = None if whole else measured.reads.union(touched(logic).tolist())
    cuts = _cuts(program, logic_calls, int(calls.max(initial=-1)))
    return Shape(_groups(gates[prepared], calls[prepared], wanted), logic, measured, cuts)


def split(program: Program) -> tuple[tuple[Group, ...], Wires]:
    """The prepared groups that a program's logic or measurements read, and that logic."""
    gates, calls = expand(program)
    loading = _loading_calls(program, gates, calls)[calls]
    prepared = _preparations(gates, calls, loading, np.zeros_like(loading), program.width)
    logic = gates.wires[~prepared & (gates.kinds != PHASE)]
    wanted = frozenset(program.measured).union(touched(logic).tolist())
    return _groups(gates[prepared], calls[prepared], wanted), logic


def _flag_rotations(gates: Gates, flag: int) -> Mask:
    """The gates on the flag from its first rotation on, if no branches can interfere through it.

    That is so when the flag controls no flip and takes no phase between its rotations.
    """
    on_flag = gates.wires[:, 0] == flag
    rotations = np.flatnonzero(on_flag & (gates.kinds == ROTATION))
    turning = np.zeros(len(gates), dtype=np.bool_)
    if len(rotations):
        controlling = (gates.wires[:, 1] == flag) | (gates.wires[:, 2] == flag)
        phases = gates.kinds == PHASE
        dephased = ((on_flag | controlling) & phases)[rotations[0] : rotations[-1]].any()
        if not dephased and not (controlling & ~phases).any():
            turning[rotations[0] :] = (on_flag & ~phases)[rotations[0] :]
    return turning


def _loading_calls(program: Program, gates: Gates, calls: NDArray[np.int32]) -> Mask:
    """The top-level calls that rotate a few fresh qubits.

    Flips that end such a call, as when a sign bit mirrors a symmetric law, are counted into the
    preparation. The register is then one group in order of value, which stratifies far better.
    """
    loading = np.zeros(len(program.body), dtype=np.bool_)
    loading[calls[gates.kinds == ROTATION]] = True
    used = set(program.measured)
    for index, call in enumerate(program.body[: np.flatnonzero(loading).max(initial=-1) + 1]):
        if len(call.qubits) > _REGISTER_QUBITS or not used.isdisjoint(call.qubits):
            loading[index] = False
        used.update(call.qubits)
    return loading


def _preparations(
    gates: Gates, calls: NDArray[np.int32], loading: Mask, turning: Mask, width: int
) -> Mask:
    """The runs that rotate anything but the flag, and every gate that comes causally before one."""
    starts = gates.run_starts()
    starts[1:] |= calls[1:] != calls[:-1]
    prepared = in_rotating_run(gates, starts) | loading
    if turning.any():
        prepared &= gates.wires[:, 0] != gates.wires[turning.argmax(), 0]
    positions = np.flatnonzero(prepared)
    latest = np.full(width + 1, -1)
    for column in gates.wires[positions].T:
        np.maximum.at(latest, column, positions)
    latest[NONE] = -1
    until = latest.tolist()
    rest = np.flatnonzero(~prepared[: positions.max(initial=0)])[::-1]
    for position, *qubits in zip(rest.tolist(), *gates.wires[rest].T.tolist(), strict=True):
        if (
            until[qubits[0]] > position
            or until[qubits[1]] > position
            or until[qubits[2]] > position
        ):
            prepared[position] = True
            for qubit in qubits:
                if qubit != NONE and until[qubit] < position:
                    until[qubit] = position
    return prepared


def _groups(
    gates: Gates, calls: NDArray[np.int32], wanted: frozenset[int] | None
) -> tuple[Group, ...]:
    """The wanted groups by lowest qubit. The even bits of one top-level call are one register."""
    positions = even_qubits(gates)
    qubits = gates.wires[positions, 0]
    registers = np.split(qubits, np.flatnonzero(np.diff(calls[positions])) + 1)
    kept = [[q for q in own.tolist() if wanted is None or q in wanted] for own in registers]
    groups: list[Group] = [Even(tuple(own)) for own in kept if own]
    groups += _laws(gates[~np.isin(gates.wires[:, 0], qubits)], wanted)
    return tuple(sorted(groups, key=lambda group: min(group.qubits)))


def _laws(gates: Gates, wanted: frozenset[int] | None) -> tuple[Law, ...]:
    """The law of each set of qubits that the gates connect, if it has a qubit that is wanted."""
    if not len(gates):
        return ()
    size = int(gates.wires.max()) + 1
    parent = list(range(size))

    def root(qubit: int) -> int:
        while parent[qubit] != qubit:
            parent[qubit] = parent[parent[qubit]]
            qubit = parent[qubit]
        return qubit

    targets = gates.wires[:, 0].astype(np.int64)
    for controls in gates.wires[:, 1:].T:
        links = np.sort((targets * size + controls)[controls != NONE])
        for link in links[np.diff(links, prepend=-1) != 0].tolist():
            parent[root(link // size)] = root(link % size)
    roots = np.array([root(qubit) for qubit in range(size)])
    labels = roots[targets]
    order = np.argsort(labels, kind="stable")
    members = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
    kept = set(roots.tolist() if wanted is None else (roots[q] for q in wanted if q < size))
    return tuple(simulate(gates[chosen]) for chosen in members if labels[chosen[0]] in kept)


def _separate(
    gates: Gates, calls: NDArray[np.int32], turning: Mask, width: int
) -> tuple[Wires, NDArray[np.int32], Gates]:
    """The logic, its calls, and the flag's gates as one run of RY, X and CX that can follow it.

    A control that later logic overwrites, or a pair of controls, is copied to a spare qubit at the
    moment when the flag's gate would have read it.
    """
    wires = gates.wires
    flips = np.flatnonzero(~turning)
    last_write = np.full(width + 1, -1)
    np.maximum.at(last_write, wires[flips, 0], flips)
    stale = (wires[:, 2] != NONE) | (last_write[wires[:, 1]] > np.arange(len(gates)))
    stale &= turning & (gates.kinds == FLIP)
    run_wires, in_logic = wires.copy(), ~turning
    if stale.any():
        wires = wires.copy()
        version = [0] * (width + 1)
        copies: dict[tuple[int, ...], int] = {}
        spares = itertools.count(width)
        first = int(stale.argmax())
        for position in (first + np.flatnonzero((stale | ~turning)[first:])).tolist():
            target, one, other = wires[position].tolist()
            if not stale[position]:
                version[target] += 1
                continue
            key = (one, other, version[one], version[other])
            if key not in copies:
                wires[position, 0] = copies[key] = next(spares)
                in_logic[position] = True
            run_wires[position, 1:] = copies[key], NONE
    return wires[in_logic], calls[in_logic], Gates(gates.kinds, run_wires, gates.angles)[turning]


def _cuts(program: Program, logic_calls: NDArray[np.int32], last: int) -> tuple[Cut, ...]:
    cuts: dict[int, Cut] = {}
    arguments: frozenset[int] = frozenset()
    for call in range(last, max(last - _CUTS, -1), -1):
        arguments = arguments.union(program.body[call].qubits)
        position = int(logic_calls.searchsorted(np.int32(call)))
        cuts.setdefault(position, Cut(position, arguments))
    return tuple(reversed(cuts.values()))
