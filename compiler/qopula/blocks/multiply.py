"""Products of registers."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from itertools import combinations

from qopula.blocks.columns import BATCH, add_parities
from qopula.blocks.style import FOR_CX, Style
from qopula.circuit.block import Block, Qubits, Register
from qopula.circuit.builder import Builder
from qopula.circuit.counts import count

_Monomials = dict[Qubits, int]
"""The weight of each qubit, and of each product of two; a product's is a power of two."""


def product(left_width: int, right_width: int, out_width: int, style: Style = FOR_CX) -> Block:
    """Set out to left * right modulo 2^out_width.

    Registers: left, right, out (zero at the start). About n m + 2 (n + m) ANDs for the whole
    product of n and m bits.
    """
    monomials: _Monomials = {
        (i, left_width + j): 1 << i + j for i in range(left_width) for j in range(right_width)
    }
    registers = (
        Register("left", left_width),
        Register("right", right_width),
        Register("out", out_width),
    )
    return _quadratic_form("product", registers, monomials, style)


def square(width: int, out_width: int, style: Style = FOR_CX) -> Block:
    """Set out to value^2 modulo 2^out_width.

    Registers: value, out (zero at the start). About half the cost of a product.
    """
    monomials: _Monomials = {(i,): 1 << 2 * i for i in range(width)}
    monomials.update({(i, j): 2 << i + j for i, j in combinations(range(width), 2)})
    registers = (Register("value", width), Register("out", out_width))
    return _quadratic_form("square", registers, monomials, style)


def _quadratic_form(
    name: str, registers: Sequence[Register], monomials: _Monomials, style: Style
) -> Block:
    """The cheapest of the ways to sum the monomials into the last register."""
    modulus = 1 << registers[-1].width
    monomials = {qubits: weight for qubits, weight in monomials.items() if weight % modulus}
    ways = [(_add_by_parities, 1), (_add_by_parities, modulus)]
    if len(monomials) <= BATCH // 2 or min(register.width for register in registers) == 1:
        ways.append((_add_by_ands, modulus))
    candidates = []
    for add, heaviest in ways:
        builder = Builder(name)
        out = [builder.register(*register) for register in registers][-1]
        # One product a column, up to a weight, is written straight into the zeros of `out`.
        rest, occupied = {}, 0
        for qubits, weight in monomials.items():
            if len(qubits) == 2 and weight <= heaviest and not occupied & weight:
                builder.gate("and", *qubits, out[weight.bit_length() - 1])
                occupied |= weight
            else:
                rest[qubits] = weight
        add(builder, rest, out, occupied, style)
        candidates.append(builder.build(style.keep))

    def cost(block: Block) -> tuple[int, int, int]:
        gates = count(block).toffoli if style.for_t else count(block).ccx
        return style.excess(block.work), gates, block.width

    return min(candidates, key=cost)


def _add_by_parities(
    builder: Builder, monomials: _Monomials, out: Qubits, occupied: int, style: Style
) -> None:
    """Use 2ab = a + b - (a XOR b), so that a partial product needs no AND of its own."""
    terms: Counter[Qubits] = Counter()
    odd = {}
    for qubits, weight in monomials.items():
        if len(qubits) == 1:
            terms[qubits] += weight
        elif weight % 2:
            odd[qubits] = weight
        else:
            terms[qubits] -= weight // 2
            for qubit in qubits:
                terms[qubit,] += weight // 2
    _add_by_ands(builder, odd, out, occupied, style, list(terms.items()))


def _add_by_ands(
    builder: Builder,
    monomials: _Monomials,
    out: Qubits,
    occupied: int,
    style: Style,
    parities: Sequence[tuple[Qubits, int]] = (),
) -> None:
    """Hold each partial product on a work qubit while it, and the parities, are added."""
    held: dict[Qubits, Qubits] = {pair: builder.borrow(1) for pair in monomials if len(pair) == 2}
    for qubits, target in held.items():
        builder.gate("and", *qubits, *target)
    terms = [(held.get(qubits, qubits), weight) for qubits, weight in monomials.items()]
    add_parities(builder, [*terms, *parities], 0, out, occupied, style.less(len(held)))
    if not style.keep:
        for qubits, target in held.items():
            builder.gate("unand", *qubits, *target)
