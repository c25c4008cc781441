"""Turns a block into a program in the common core of OpenQASM 3."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from itertools import groupby
from weakref import WeakKeyDictionary

from qopula.circuit.block import Block, Qubits
from qopula.circuit.gates import GATES
from qopula.circuit.walk import bottom_up, callees
from qopula_runtime.openqasm.names import GateNames
from qopula_runtime.program import CORE_GATES, ROTATIONS, Call, Definition, Program

# A definition holds the names of its callees, and those depend on the rest of the program. So a
# block has one definition for each way in which it and its callees have been named.
_DEFINITIONS: WeakKeyDictionary[Block, dict[Hashable, Definition]] = WeakKeyDictionary()


def emit(block: Block, measured: Sequence[int], header: str = "") -> Program:
    """The program that applies `block` to the register `q`, then measures `measured`.

    Each nested block becomes one gate definition, and a repeat becomes gates that double.
    Programs that share a block share its `Definition`, as long as it gets the same name.
    """
    qubits = tuple(int(qubit) for qubit in measured)
    if len(set(qubits)) < len(qubits) or not all(0 <= qubit < block.width for qubit in qubits):
        raise ValueError(f"cannot measure qubits {qubits} of the {block.width} in {block.name}")
    emitter = _Emitter()
    for inner in bottom_up(block, skip=lambda inner: not inner.times):
        if inner is not block or block.times > 1:
            emitter.define(inner)
    if block.times == 1:
        body = emitter.calls(block)
    else:
        everything = tuple(range(block.width))
        body = tuple(Call(name, everything) for name in emitter.spelling.get(block, ()))
    return Program(max(block.width, 1), tuple(emitter.definitions), body, qubits, header)


class _Emitter:
    def __init__(self) -> None:
        self.definitions: list[Definition] = []
        self.spelling: dict[Block, tuple[str, ...]] = {}
        """The gates that together apply a block: none for one that does nothing."""
        self._names = GateNames()
        self._doublings: dict[Block, list[str]] = {}

    def define(self, block: Block) -> None:
        """Give `block` its spelling. Its callees have theirs already."""
        spellings = tuple(self.spelling.get(callee, ()) for callee in callees(block))
        if not any(spellings) and not any(isinstance(op.gate, str) for op in block.ops):
            return
        base = _repeated(block)
        if base is None:
            base, name = block, self._names.claim(block.name)
            known = _DEFINITIONS.setdefault(block, {})
            if (name, spellings) not in known:
                known[name, spellings] = Definition(name, block.width, self.calls(block))
            self.definitions.append(known[name, spellings])
            self._doublings[block] = [name]
        self.spelling[block] = self._power(base, block.times)

    def calls(self, block: Block) -> tuple[Call, ...]:
        """One pass of the block's ops."""
        calls: list[Call] = []
        made: dict[tuple[str | Block, Qubits, bool], list[Call]] = {}
        for gate, qubits, angle in block.ops:
            # A block has thousands of ops, but few that differ in more than an angle.
            if (own := made.get(key := (gate, qubits, angle is None))) is None:
                _check(block, gate, qubits, angle is not None)
                own = made[key] = [Call(name, qubits) for name in self._spelt(gate)]
            if angle is None:
                calls += own
            elif math.isfinite(angle):
                calls.append(tuple.__new__(Call, (own[0].name, qubits, float(angle))))
            else:
                raise ValueError(f"a gate in {block.name} cannot take the angle {angle}")
        return tuple(calls)

    def _spelt(self, gate: str | Block) -> tuple[str, ...]:
        return (GATES[gate].emitted,) if isinstance(gate, str) else self.spelling.get(gate, ())

    def _power(self, base: Block, times: int) -> tuple[str, ...]:
        names = self._doublings[base]
        known = _DEFINITIONS[base]
        while len(names) < times.bit_length():
            half, name = names[-1], self._names.claim(f"{names[0]}_{1 << len(names)}")
            key = (name, half, len(names))
            if key not in known:
                call = Call(half, tuple(range(base.width)))
                known[key] = Definition(name, base.width, (call, call))
            self.definitions.append(known[key])
            names.append(name)
        return tuple(name for bit, name in enumerate(names) if times >> bit & 1)


def _repeated(block: Block) -> Block | None:
    """The block that `block` does nothing but repeat, if there is one."""
    if block.times > 1 and len(block.ops) == 1:
        gate, qubits, _ = block.ops[0]
        if isinstance(gate, Block) and gate.times == 1 and qubits == tuple(range(block.width)):
            return gate
    return None


def _check(block: Block, gate: str | Block, qubits: Qubits, turns: bool) -> None:
    name = GATES[gate].emitted if isinstance(gate, str) else None
    needed = CORE_GATES[GATES[gate].emitted] if isinstance(gate, str) else gate.width
    if len(qubits) != needed:
        raise ValueError(
            f"a gate in {block.name} needs {needed} distinct qubits, not {len(qubits)}"
        )
    if turns != (name in ROTATIONS):
        raise ValueError(f"a gate in {block.name} {'takes no' if turns else 'needs an'} angle")
    if len(set(qubits)) < needed or (qubits and not 0 <= min(qubits) <= max(qubits) < block.width):
        raise ValueError(f"each gate in {block.name} needs distinct qubits below {block.width}")


def qubit_map(registers: Iterable[tuple[str, Iterable[int]]], width: int) -> str:
    """Lines that say where each register stands. The qubits that none holds are work qubits."""
    parts = [(name, list(qubits)) for name, qubits in registers]
    held = {qubit for _, qubits in parts for qubit in qubits}
    work = [qubit for qubit in range(width) if qubit not in held]
    parts.append(("work qubits, zero at the start and the end", work))
    lines = [f"  {_spans(qubits):<12} {name}" for name, qubits in parts if qubits]
    return "\n".join(["Qubits, lowest bit first:", *lines]) if lines else ""


def _spans(qubits: Sequence[int]) -> str:
    spans = []
    for _, run in groupby(enumerate(qubits), key=lambda pair: pair[1] - pair[0]):
        first, *rest = (qubit for _, qubit in run)
        spans.append(f"q[{first}:{rest[-1]}]" if rest else f"q[{first}]")
    return ", ".join(spans)
