"""Products of registers, and of a register and a constant."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations

from qopula.blocks.bits import place_values
from qopula.blocks.columns import BATCH, add_parities
from qopula.circuit.block import Block, Qubits, Register
from qopula.circuit.builder import Builder
from qopula.circuit.counts import count

_Monomials = dict[Qubits, int]
"""The weight of each qubit, and of each product of two; a product's is plus or minus 2^k."""


@lru_cache(maxsize=256)
def product(
    left_width: int,
    right_width: int,
    out_width: int,
    left_signed: bool = False,
    right_signed: bool = False,
) -> Block:
    """Set out to left * right modulo 2^out_width.

    Registers: left, right, out (zero at the start). About n m + 2 (n + m) ANDs for the whole
    product of n and m bits, and twice as many ccx in the text.
    """
    monomials: _Monomials = {
        (i, left_width + j): left * right
        for i, left in enumerate(place_values(left_width, left_signed))
        for j, right in enumerate(place_values(right_width, right_signed))
    }
    registers = (
        Register("left", left_width, left_signed),
        Register("right", right_width, right_signed),
        Register("out", out_width, left_signed or right_signed),
    )
    return _quadratic_form("product", registers, monomials)


@lru_cache(maxsize=256)
def square(width: int, out_width: int, signed: bool = False) -> Block:
    """Set out to value^2 modulo 2^out_width.

    Registers: value, out (zero at the start). About half the cost of a product.
    """
    places = place_values(width, signed)
    monomials: _Monomials = {(i,): place**2 for i, place in enumerate(places)}
    for i, j in combinations(range(width), 2):
        monomials[i, j] = 2 * places[i] * places[j]
    registers = (Register("value", width, signed), Register("out", out_width))
    return _quadratic_form("square", registers, monomials)


@lru_cache(maxsize=256)
def multiply_by_constant(width: int, factor: int, out_width: int, signed: bool = False) -> Block:
    """Set out to factor * value modulo 2^out_width.

    Registers: value, out (zero at the start). About `width` ANDs for each signed digit of the
    factor after the first.
    """
    builder = Builder("multiply_by_constant")
    value = builder.register("value", width, signed)
    out = builder.register("out", out_width, signed or factor < 0)
    places = place_values(width, signed)
    add_parities(builder, [((qubit,), factor * places[qubit]) for qubit in value], 0, out)
    return builder.build()


def _quadratic_form(name: str, registers: Sequence[Register], monomials: _Monomials) -> Block:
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
            place = weight % modulus
            if len(qubits) == 2 and place <= heaviest and place.bit_count() == 1 > occupied & place:
                builder.gate("and", *qubits, out[place.bit_length() - 1])
                occupied |= place
            else:
                rest[qubits] = weight
        add(builder, rest, out, occupied)
        candidates.append(builder.build())
    return min(candidates, key=lambda block: (count(block).ccx, block.work))


def _add_by_parities(builder: Builder, monomials: _Monomials, out: Qubits, occupied: int) -> None:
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
    _add_by_ands(builder, odd, out, occupied, list(terms.items()))


def _add_by_ands(
    builder: Builder,
    monomials: _Monomials,
    out: Qubits,
    occupied: int,
    parities: Sequence[tuple[Qubits, int]] = (),
) -> None:
    """Hold each partial product on a work qubit while it, and the parities, are added."""
    held: dict[Qubits, Qubits] = {pair: builder.borrow(1) for pair in monomials if len(pair) == 2}
    for qubits, target in held.items():
        builder.gate("and", *qubits, *target)
    terms = [(held.get(qubits, qubits), weight) for qubits, weight in monomials.items()]
    add_parities(builder, [*terms, *parities], 0, out, occupied)
    for qubits, target in held.items():
        builder.gate("unand", *qubits, *target)
