"""Seeded nested blocks, and a plain unrolling to hold the clever code against."""

import math
import random

from qopula.circuit.block import Block, Op, Register
from qopula.circuit.transform import inverse, repeat

WIDTHS = {
    **dict.fromkeys(("x", "h", "z", "s", "t", "ry", "rz"), 1),
    **dict.fromkeys(("cx", "cz", "swap"), 2),
    **dict.fromkeys(("ccx", "and", "unand"), 3),
}


def block_of(name, width, *ops, times=1):
    return Block(name, (Register("r", width),), 0, ops, times)


def random_block(seed, width=4, levels=3):
    rng = random.Random(seed)
    callees = []
    for level in range(levels):
        size = width if level == levels - 1 else 3
        ops = []
        for name in rng.choices(list(WIDTHS), k=8):
            angle = rng.choice([rng.uniform(-7, 7), rng.randrange(-8, 9) * math.pi / 4])
            qubits = tuple(rng.sample(range(size), WIDTHS[name]))
            ops.append(Op(name, qubits, angle if name in ("ry", "rz") else None))
        for callee in callees:
            variant = rng.choice([callee, inverse(callee), repeat(callee, rng.randrange(6))])
            ops.insert(rng.randrange(8), Op(variant, tuple(rng.sample(range(size), 3))))
        callees.append(block_of("part", size, *ops, times=rng.choice([1, 1, 3])))
    return callees[-1]


def unrolled(block):
    for _ in range(block.times):
        for op in block.ops:
            if isinstance(op.gate, str):
                yield op
            else:
                for inner in unrolled(op.gate):
                    yield inner._replace(qubits=tuple(op.qubits[q] for q in inner.qubits))


def qiskit_circuit(width, gates):
    """From ops or from calls."""
    from qiskit import QuantumCircuit

    circuit = QuantumCircuit(width)
    for name, qubits, angle in gates:
        method = getattr(circuit, "ccx" if name.endswith("and") else name)
        method(*([] if angle is None else [angle]), *qubits)
    return circuit
