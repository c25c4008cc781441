"""Evaluates a piecewise polynomial (Haener, Roetteler and Svore, 2018)."""

from __future__ import annotations

from itertools import accumulate

from qopula.blocks.add import add
from qopula.blocks.lookup import lookup
from qopula.blocks.multiply import product
from qopula.blocks.pieces import PiecewiseFit
from qopula.circuit.block import Block, Qubits
from qopula.circuit.builder import Builder
from qopula.circuit.transform import inverse


def piecewise_polynomial(fit: PiecewiseFit, name: str) -> Block:
    """XOR fit(value) into out, which is just wide enough, and signed if it must be.

    Registers: value, out. One look-up of all coefficients, one shifter, and a product and a sum
    for each degree; then the same again, to clear them.
    """
    first, last = fit.pieces[0], fit.pieces[-1]
    width = (last.start + (1 << last.width) - first.start - 1).bit_length()
    signed = fit.least < 0
    out_width = max(max(fit.greatest, 0), ~min(fit.least, 0)).bit_length() + signed
    horner = _horner(fit, width, out_width, f"{name}_horner")
    builder = Builder(name)
    value = builder.register("value", width, first.start < 0)
    out = builder.register("out", out_width, signed)
    total = builder.borrow(horner.registers[1].width)
    garbage = builder.borrow(horner.registers[2].width)
    builder.call(horner, value, total, garbage)
    for bit, target in enumerate(out):
        builder.gate("cx", total[fit.guard_bits + bit], target)
    builder.call(inverse(horner), value, total, garbage)
    return builder.build()


def _horner(fit: PiecewiseFit, width: int, out_width: int, name: str) -> Block:
    """Registers: value, total (the result with its guard bits), garbage."""
    pieces, fraction = fit.pieces, fit.fraction_bits
    degree = len(pieces[0].coefficients) - 1 if fraction else 0
    # As t < 1, no partial result is larger than its coefficients' sizes put together.
    widths = [
        max(sum(map(abs, piece.coefficients[power:])) for piece in pieces).bit_length() + 1
        for power in range(degree + 1)
    ]
    widths[0] = max(widths[0], fit.guard_bits + out_width)
    widest = max(piece.width for piece in pieces)
    shifts = [widest - piece.width if degree else 0 for piece in pieces]
    fields = [*widths, max(shifts).bit_length()]
    offsets = [0, *accumulate(fields)]
    words = [
        sum(
            number % (1 << size) << offset
            for number, size, offset in zip(
                (*piece.coefficients[: degree + 1], shift), fields, offsets, strict=False
            )
        )
        for piece, shift in zip(pieces, shifts, strict=True)
    ]
    starts = [piece.start - pieces[0].start for piece in pieces]
    # After the stage that shifts by 2^k, only 2^k - 1 bits below t can still reach it.
    stages = [min(widest, fraction + (1 << k) - 1) for k in range(fields[-1])]
    products = [size + fraction for size in widths[1:]]

    builder = Builder(name)
    value = builder.register("value", width)
    total = builder.register("total", widths[0])
    garbage = iter(builder.register("garbage", sum(fields[1:] + stages + products)))

    def take(count: int) -> Qubits:
        return tuple(next(garbage) for _ in range(count))

    *sums, shift = [total, *map(take, fields[1:])]
    if pieces[0].start:
        builder.gate("x", value[-1])  # two's complement becomes the offset from the least value
    word = [qubit for field in (*sums, shift) for qubit in field]
    builder.call(lookup(width, starts, words, len(word), f"{name}_coefficients"), value, word)
    t = value[:widest]
    for k in reversed(range(len(shift))):
        t = _shift_up(builder, shift[k], 1 << k, t, take(stages[k]))
    for power in range(degree, 0, -1):
        size = widths[power]
        result = take(size + fraction)
        multiply = product(size, fraction, len(result), left_signed=True)
        builder.call(multiply, sums[power], t[-fraction:], result)
        builder.call(add(size, widths[power - 1], signed=True), result[fraction:], sums[power - 1])
    if pieces[0].start:
        builder.gate("x", value[-1])
    return builder.build()


def _shift_up(builder: Builder, control: int, distance: int, bits: Qubits, out: Qubits) -> Qubits:
    """Write the top of `bits` to `out`, moved up by `distance` where the control is set."""
    for position, target in enumerate(out, start=len(bits) - len(out)):
        lower = [bits[position - distance]] if position >= distance else []
        for qubit in lower:
            builder.gate("cx", qubit, bits[position])
        builder.gate("and", control, bits[position], target)
        for qubit in lower:
            builder.gate("cx", qubit, bits[position])
        builder.gate("cx", bits[position], target)
    return out
