"""Runs a block of classical gates on Python integers, many inputs at once."""

from collections.abc import Iterable, Sequence

from qopula.circuit.block import Block


def run_block(block: Block, cases: Sequence[Sequence[int]]) -> list[tuple[int, ...]]:
    """Each case's registers afterwards, unsigned. Checks every work qubit, `and` and `unand`."""
    planes = [
        _pack(case[k] >> bit & 1 for case in cases)
        for k, register in enumerate(block.registers)
        for bit in range(register.width)
    ] + [0] * block.work
    _apply(block, range(block.width), planes, (1 << len(cases)) - 1)
    remaining = iter(planes)
    registers = [[next(remaining) for _ in range(register.width)] for register in block.registers]
    return [
        tuple(_pack(plane >> case & 1 for plane in register) for register in registers)
        for case in range(len(cases))
    ]


def _pack(bits: Iterable[int]) -> int:
    return sum(bit << position for position, bit in enumerate(bits))


def _apply(block: Block, wires: Sequence[int], planes: list[int], ones: int) -> None:
    work = wires[block.width - block.work :]
    assert not any(planes[wire] for wire in work), f"{block.name} is lent a dirty qubit"
    for gate, qubits, _ in block.ops * block.times:
        assert len(set(qubits)) == len(qubits), f"{block.name} repeats a qubit in one gate"
        mapped = [wires[qubit] for qubit in qubits]
        if isinstance(gate, Block):
            _apply(gate, mapped, planes, ones)
            continue
        *controls, target = mapped
        assert len(controls) == {"x": 0, "cx": 1, "ccx": 2, "and": 2, "unand": 2}[gate]
        assert gate != "and" or not planes[target], f"{block.name}: `and` onto a dirty qubit"
        flip = ones
        for control in controls:
            flip &= planes[control]
        planes[target] ^= flip
        assert gate != "unand" or not planes[target], f"{block.name}: `unand` leaves a qubit set"
    assert not any(planes[wire] for wire in work), f"{block.name} leaves a work qubit set"
