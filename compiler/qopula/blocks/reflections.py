"""The reflection about |0>."""

from __future__ import annotations

import math
from functools import cache, lru_cache

import numpy as np

from qopula.blocks.rotations import diagonal
from qopula.circuit.block import Block, Qubits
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
        _negate_by_ands(builder, qubits)
    elif work:
        _negate_with_one_qubit(builder, qubits)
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


def _negate_by_ands(builder: Builder, qubits: Qubits) -> None:
    """Pair the qubits off in a tree, whose depth is logarithmic."""
    live = list(qubits)
    steps = []
    for target in builder.borrow(len(qubits) - 3):
        steps.append((live.pop(0), live.pop(0), target))
        live.append(target)
    for step in steps:
        builder.gate("and", *step)
    _negate_few(builder, tuple(live))
    for step in reversed(steps):
        builder.gate("unand", *step)


def _negate_with_one_qubit(builder: Builder, qubits: Qubits) -> None:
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
        builder.call(_relative_toffoli(), (first, second), (target,))
    _negate_few(builder, tuple(live))
    for first, second, target in reversed(steps):
        builder.call(_relative_toffoli(), (first, second), (target,))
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
