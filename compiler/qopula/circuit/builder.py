"""Assembles a block, lending and reusing its work qubits."""

from __future__ import annotations

import heapq
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from qopula.circuit.block import Block, Op, Qubits, Register


class Builder:
    """Declare every register first; then add gates and calls; then `build`."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.ops: list[Op] = []
        self._registers: list[Register] = []
        self._declared = 0
        self._work = 0
        self._free: list[int] = []

    def register(self, name: str, width: int) -> Qubits:
        if self._work:
            raise ValueError("registers are declared before any work qubit is borrowed")
        self._registers.append(Register(name, width))
        self._declared += width
        return tuple(range(self._declared - width, self._declared))

    def borrow(self, count: int) -> Qubits:
        """Work qubits at zero. They must be at zero again when released, or when the block ends."""
        while len(self._free) < count:
            heapq.heappush(self._free, self._declared + self._work)
            self._work += 1
        return tuple(heapq.heappop(self._free) for _ in range(count))

    def release(self, qubits: Sequence[int]) -> None:
        for qubit in qubits:
            heapq.heappush(self._free, qubit)

    @contextmanager
    def scratch(self, count: int) -> Iterator[Qubits]:
        qubits = self.borrow(count)
        yield qubits
        self.release(qubits)

    def gate(self, name: str, *qubits: int, angle: float | None = None) -> None:
        self.ops.append(Op(name, qubits, angle))

    def call(self, block: Block, *arguments: Sequence[int]) -> None:
        """Apply `block` to one argument a register, lending it its work qubits."""
        widths = [register.width for register in block.registers]
        if widths != [len(argument) for argument in arguments]:
            raise ValueError(f"{block.name} takes registers of widths {widths}")
        with self.scratch(block.work) as work:
            qubits = (*(qubit for argument in arguments for qubit in argument), *work)
            if len(set(qubits)) != len(qubits):
                raise ValueError(f"the arguments of {block.name} overlap")
            self.ops.append(Op(block, qubits))

    def build(self, keep: bool = False) -> Block:
        """With `keep`, the borrowed qubits need not end at zero: they are a last register."""
        if keep:
            registers = (*self._registers, Register("garbage", self._work))
            return Block(self.name, registers, 0, tuple(self.ops))
        return Block(self.name, tuple(self._registers), self._work, tuple(self.ops))
