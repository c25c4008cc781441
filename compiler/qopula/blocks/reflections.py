"""The reflection about |0>."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, lru_cache

import numpy as np

from qopula.blocks.rotations import diagonal
from qopula.circuit.block import Block, Op, Qubits
from qopula.circuit.builder import Builder

_WIDEST_DIAGONAL = 8
"""On more qubits than this, Toffoli ladders take fewer CX than a Gray code."""


@lru_cache(maxsize=256)
def reflect_zero(width: int, controlled: bool = False, work: int | None = None) -> Block:
    """Apply I - 2|0><0| to the value (where the control is set, if there is one).

    Registers: control (if `controlled`), value. On n > 3 qubits in all, it costs:

    - `work=None`: 2n - 5 ccx, of which n - 2 count when fault tolerant, and n - 3 work qubits;
    - `work >= 1`: 6n - 12 CX and one work qubit (Khattar and Gidney, 2024);
    - `work=0`: 2^n - 2 CX up to n = 8, and O(n^2) beyond. This form alone leaves a global phase,
      which is the same whether or not the control is set.
    """
    builder = Builder("reflect_zero")
    control = builder.register("control", 1) if controlled else ()
    value = builder.register("value", width)
    qubits = control + value
    for qubit in value:
        builder.gate("x", qubit)
    if len(qubits) <= 3:
        _negate_few(builder, qubits)
    elif work is None:
        with _paired_off(builder, qubits, len(qubits) - 3) as live:
            _negate_few(builder, live)
    elif work:
        _negate_with_one_qubit(builder, qubits, _relative_toffoli(), _negate_few)
    else:
        _negate_in_place(builder, qubits)
    for qubit in value:
        builder.gate("x", qubit)
    return builder.build()


def _negate_few(builder: Builder, qubits: Qubits) -> None:
    """Negate the state in which all of at most three qubits are set."""
    if len(qubits) == 3:
        builder.gate("h", qubits[2])
        builder.gate("ccx", *qubits)
        builder.gate("h", qubits[2])
    elif qubits:
        builder.gate("cz" if len(qubits) == 2 else "z", *qubits)


@lru_cache(maxsize=256)
def reflect_by_ands(width: int, controlled: bool, work: int) -> Block:
    """`reflect_zero` with no Toffoli but ANDs, and no rotation.

    On n qubits in all it takes n - 2 ANDs and as many work qubits. Each work qubit that it lacks
    adds one AND, and it needs two.
    """
    builder = Builder("reflect_zero")
    qubits = builder.register("control", int(controlled)) + builder.register("value", width)
    flips = [Op("x", (qubit,)) for qubit in qubits[controlled:]]
    builder.ops += flips
    if len(qubits) - 2 <= max(work, 2):
        _negate_by_ands(builder, qubits)
    else:
        with _paired_off(builder, qubits, work - 2) as live:
            _negate_with_one_qubit(builder, live, _toffoli_by_and(), _negate_by_ands)
    builder.ops += flips
    return builder.build()


@contextmanager
def _paired_off(builder: Builder, qubits: Qubits, ands: int) -> Iterator[Qubits]:
    """Fewer qubits, all set just where `qubits` are. The ANDs form a tree of logarithmic depth."""
    live = deque(qubits)
    steps = []
    with builder.scratch(max(ands, 0)) as targets:
        for target in targets:
            steps.append((live.popleft(), live.popleft(), target))
            live.append(target)
        builder.ops += [Op("and", step) for step in steps]
        yield tuple(live)
        builder.ops += [Op("unand", step) for step in reversed(steps)]


def _negate_by_ands(builder: Builder, qubits: Qubits) -> None:
    with _paired_off(builder, qubits, len(qubits) - 2) as live:
        _negate_few(builder, live)


@cache
def _toffoli_by_and() -> Block:
    builder = Builder("toffoli_by_and")
    controls, target = builder.register("controls", 2), builder.register("target", 1)
    with _paired_off(builder, controls, 1) as both:
        builder.gate("cx", *both, *target)
    return builder.build()


def _negate_with_one_qubit(
    builder: Builder, qubits: Qubits, toffoli: Block, negate: Callable[[Builder, Qubits], None]
) -> None:
    """Where a pair's AND is set, both of the pair are known, and so can hold further ANDs."""
    (clean,) = builder.borrow(1)
    target, waiting = clean, list(qubits)
    live: list[int] = []
    spare: list[int] = []  # spare[i] is set wherever all of live[: i + 1] are
    steps = []
    while len(waiting) >= 2 and len(live) + len(waiting) > 3:
        first, second = waiting.pop(), waiting.pop()
        steps.append((first, second, target))
        live.append(target)
        spare.append(first)
        target = second
    live += waiting
    while len(live) > 3:
        first, second = live.pop(), live.pop()
        live.append(spare[len(live) - 1])
        steps.append((first, second, live[-1]))
    for first, second, target in steps:
        if target != clean:
            builder.gate("x", target)
        builder.call(toffoli, (first, second), (target,))
    negate(builder, tuple(live))
    for first, second, target in reversed(steps):
        builder.call(toffoli, (first, second), (target,))
        if target != clean:
            builder.gate("x", target)


@cache
def _relative_toffoli() -> Block:
    """Margolus's gate: a Toffoli but for one sign, in 3 CX. It is its own inverse."""
    builder = Builder("relative_toffoli")
    first, second = builder.register("controls", 2)
    (target,) = builder.register("target", 1)
    builder.gate("ry", target, angle=math.pi / 4)
    for control, sign in ((second, 1), (first, -1), (second, -1)):
        builder.gate("cx", control, target)
        builder.gate("ry", target, angle=sign * math.pi / 4)
    return builder.build()


def _negate_in_place(builder: Builder, qubits: Qubits) -> None:
    """A phase on all ones is a controlled rz of one qubit, and half that phase on the others."""
    phase = math.pi
    while len(qubits) > _WIDEST_DIAGONAL:
        target, qubits = qubits[0], qubits[1:]
        first, second = qubits[::2], qubits[1::2]
        for controls, others, sign in ((first, second, 1), (second, first, -1)) * 2:
            builder.gate("rz", target, angle=sign * phase / 4)
            _flip_if_all(builder, controls, target, others)
        phase /= 2
    phases = np.zeros(1 << len(qubits))
    phases[-1] = phase
    builder.call(diagonal(phases, "phase_on_ones"), qubits)


def _flip_if_all(builder: Builder, controls: Qubits, target: int, borrowed: Qubits) -> None:
    """A NOT with three or more controls, on borrowed qubits in any state (Barenco et al., 1995)."""
    rungs = [(controls[i + 2], borrowed[i], borrowed[i + 1]) for i in range(len(controls) - 3)]
    ladder = [*reversed(rungs), (controls[0], controls[1], borrowed[0]), *rungs]
    for _ in range(2):
        builder.gate("ccx", controls[-1], borrowed[len(controls) - 3], target)
        for rung in ladder:
            builder.call(_relative_toffoli(), rung[:2], rung[2:])
