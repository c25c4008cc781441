"""Finds the parts of a file that an earlier planner made, from its gates alone.

No fresh plan matches such a file. But in gates, Q^m A is B^m A with B = U M U^-1 S, where U opens
A as well, and S starts and ends with an `x` on each qubit that it reflects.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

from qopula.driver.checks.anatomy import (
    Anatomy,
    Calls,
    Iterate,
    Mismatch,
    plain_gates,
    repetitions,
    undone,
)
from qopula.driver.checks.branches import Branches, affordable_branches, check_zero
from qopula.driver.checks.manifest import Entry, check_counts
from qopula_runtime.errors import InputError
from qopula_runtime.program import Call, Program
from qopula_runtime.simulator import amplitude, trace

_MOST_GATES = 1 << 23
_PROBES = 64
"""Branches on which a cut is tried. A stray `cx` on the sources shows on half of them."""
_ITERATE = re.compile(r"grover(_v\d+)?")
_WORK = re.compile(r"^ *q\[(\d{1,9})(?::(\d{1,9}))?\] +work qubits", re.MULTILINE)
_VALUE = re.compile(r"^At power 0 that is (\S+) \+ (\S+) \* P", re.MULTILINE)


def check_stored_entry(entry: Entry, program: Program, counts: Mapping[str, int]) -> str:
    faults = []
    stated = _VALUE.search(program.header)
    if stated and stated.groups() != (repr(float(entry.offset)), repr(float(entry.scale))):
        faults.append(f"its offset and scale are not the text's {stated[1]} and {stated[2]}")
    check_counts(entry, program, counts, faults)
    return "its flag, qubits, counts, scale and offset are the text's"


def check_stated_work(anatomy: Anatomy, seed: int) -> str:
    """The qubits that the text's header calls work qubits are at zero after A."""
    program = anatomy.state
    spans = [(int(first), int(last or first)) for first, last in _WORK.findall(program.header)]
    work = [q for first, last in spans for q in range(first, min(last + 1, program.width))]
    return check_zero(trace(program, affordable_branches(program.width), seed).read, work)


def traced(anatomy: Anatomy, seed: int, count: int | None = None) -> Branches:
    """Branches that the text's own preparations can give, rare ones among them."""
    program = anatomy.part(anatomy.preparation)
    found = trace(program, count or affordable_branches(program.width), seed)
    return Branches(anatomy, found.read(range(anatomy.superposed)).tolist())


def dissect_stored(program: Program, power: int) -> Anatomy:
    if len(program.measured) != 1:
        raise Mismatch(f"the text measures {len(program.measured)} qubits, and not the flag alone")
    once, copies = _with_one_iterate(program, power) if program.definitions else (program, power)
    if sum(once.counts.values()) > _MOST_GATES:
        raise InputError(f"the text has over {_MOST_GATES:,} gates, too many to follow")
    gates = plain_gates(once)
    flat = replace(program, definitions=(), body=gates)
    # A circuit with no sources has no reflection, and its flag is certain at every power.
    if copies and any(call.name in ("h", "ry") for call in gates):
        for start, end, live in _reflections(gates, copies):
            if anatomy := _cut(flat, power, gates[:start], gates[start:end], end * copies, live):
                return anatomy
        if (
            any(_superposes(call, flat) for call in gates)
            or 0 < round(amplitude(flat).value, 12) < 1
        ):
            raise Mismatch(f"the text is not {power:,} Grover iterates and then A")
    # With no iterate, no check needs to know where the preparations end.
    return Anatomy(flat, 0, 0, False, (), None, gates)


def _superposes(call: Call, program: Program) -> bool:
    return call.name in ("h", "ry") and call.qubits != program.measured


def _with_one_iterate(program: Program, power: int) -> tuple[Program, int]:
    """The program with its iterates replaced by one, and the number that it then has."""
    names = [d.name for d in program.definitions if _ITERATE.fullmatch(d.name)]
    body = program.body
    places = [at for at, c in enumerate(body) if names and repetitions(program, names[-1], (c,))]
    if not places:
        return program, min(power, 1)
    first, end = places[0], places[-1] + 1
    if repetitions(program, names[-1], body[first:end]) != power:
        raise Mismatch(f"the text does not apply `{names[-1]}` exactly {power:,} times in a row")
    iterate = Call(names[-1], body[first].qubits)
    return replace(program, body=(*body[:first], iterate, *body[end:])), 1


def _reflections(gates: Calls, copies: int) -> Iterator[tuple[int, int, list[int]]]:
    """Each stretch between two equal runs of `x` that could end B, and the runs' qubits."""
    seen: dict[tuple[int, ...], int] = {}
    run: list[int] = []
    for at, call in enumerate([*gates[: len(gates) // copies], Call("", (0,))]):
        if run and not (call.name == "x" and call.qubits[0] > run[-1]):
            # The gates within S may themselves start with an `x` on a higher qubit.
            if tuple(run) in seen and gates[: at * copies] == gates[:at] * copies:
                yield seen[tuple(run)], at, run
            for size in (len(run) - 1, len(run)):
                seen[tuple(run[:size])] = at - len(run)
            run = []
        if call.name == "x":
            run.append(call.qubits[0])


def _cut(
    program: Program, power: int, before: Calls, reflection: Calls, start: int, live: list[int]
) -> Anatomy | None:
    """`before` is B up to the reflection, and A begins at `start`."""
    state, (flag,) = program.body[start:], program.measured
    turns = [call.qubits for call in state if call.name == "ry"]
    rotated = live[-1] == flag and (flag >= len(live) or (bool(turns) and turns[-1] == (flag,)))
    superposed = len(live) - rotated
    if live[:superposed] != list(range(superposed)):
        return None
    # P is a start of A that stays on the sources, opens B, and is undone before the reflection.
    ends = [len(before)]
    for cut, (call, same) in enumerate(zip(state, before, strict=False)):
        undoing = undone((call,))
        end = ends[-1] - len(undoing)
        if call != same or max(call.qubits) >= superposed or end <= cut:
            break
        if before[end : ends[-1]] != undoing:
            break
        ends.append(end)
    least = max((at + 1 for at, call in enumerate(state) if _superposes(call, program)), default=0)
    if least >= len(ends):
        return None

    def at(cut: int) -> Anatomy:
        iterate = Iterate(before[cut : ends[cut]], before[ends[cut] :], reflection, state[:cut])
        return Anatomy(program, power, superposed, rotated, state[:cut], iterate, state[cut:])

    # The logic may open by changing a source that it later restores, and that is no part of P.
    longest = len(ends) - 1
    return next(filter(_keeps_sources, map(at, range(longest, least - 1, -1))), at(longest))


def _keeps_sources(anatomy: Anatomy) -> bool:
    try:
        traced(anatomy, 0, _PROBES)
    except Mismatch:
        return False
    return True
