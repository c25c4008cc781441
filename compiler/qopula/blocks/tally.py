"""Counts the successes of many trials, each of which compares even bits with one chance."""

from __future__ import annotations

from functools import cache, lru_cache

from qopula.blocks.columns import add_parities
from qopula.blocks.style import FOR_CX, Style
from qopula.circuit.block import Block
from qopula.circuit.builder import Builder
from qopula.circuit.transform import inverse

_BATCH = 64
"""Trials decided at once. Each holds a work qubit for each of its bits until they are added."""


def tally(trials: int, bits: int, chance_width: int, style: Style = FOR_CX) -> Block:
    """Set out to the number of fields u of `draws`, `bits` wide, with u + chance >= 2^bits.

    Registers: chance (at most 2^bits), draws, out (zero at the start). About bits + 1 ANDs a trial.
    """
    builder = Builder("tally")
    chance = builder.register("chance", chance_width)
    draws = builder.register("draws", trials * bits)
    out = builder.register("out", trials.bit_length())
    start = 0
    for batch, times in batches(trials, bits, chance_width, style):
        size = batch.registers[1].width
        for _ in range(times):
            garbage = [builder.borrow(register.width) for register in batch.registers[3:]]
            builder.call(batch, chance, draws[start : start + size], out, *garbage)
            start += size
    return builder.build(style.keep)


def batches(trials: int, bits: int, chance_width: int, style: Style) -> list[tuple[Block, int]]:
    """The blocks of a tally and how often each is applied, so that it is counted by multiplying."""
    width, size = trials.bit_length(), _BATCH
    if style.work is not None and not style.keep:
        size = min(max((style.work - width) // (bits + 1), 1), _BATCH)
    further, first = divmod(trials - 1, size)
    opening = [(_batch(first + 1, bits, chance_width, width, style, fresh=True), 1)]
    if not further:
        return opening
    return [*opening, (_batch(size, bits, chance_width, width, style, fresh=False), further)]


@lru_cache(maxsize=4096)
def _batch(
    trials: int, bits: int, chance_width: int, out_width: int, style: Style, fresh: bool
) -> Block:
    builder = Builder(f"tally_{trials}_of_{bits}_bits")
    chance = builder.register("chance", chance_width)
    draws = builder.register("draws", trials * bits)
    out = builder.register("out", out_width)
    carries = builder.borrow(trials * bits)
    fields = [slice(start, start + bits) for start in range(0, trials * bits, bits)]
    trial = _trial(bits, chance_width)
    for field in fields:
        builder.call(trial, chance, draws[field], carries[field])
    successes = [((carries[field][-1],), 1) for field in fields]
    occupied = 0 if fresh else (1 << out_width) - 1
    add_parities(builder, successes, 0, out, occupied, style.less(len(carries)))
    if not style.keep:
        for field in reversed(fields):
            builder.call(inverse(trial), chance, draws[field], carries[field])
    return builder.build(style.keep)


@cache
def _trial(bits: int, chance_width: int) -> Block:
    """The carries of draw + chance. The last one is the trial's success."""
    builder = Builder(f"trial_of_{bits}_bits")
    chance = builder.register("chance", chance_width)
    draw = builder.register("draw", bits)
    carries = builder.register("carries", bits)
    builder.gate("and", chance[0], draw[0], carries[0])
    for bit in range(1, bits):
        carry, following = carries[bit - 1 : bit + 1]
        if bit >= chance_width:
            builder.gate("and", carry, draw[bit], following)
            continue
        # The majority of a, b and c is c ^ ((a ^ c) & (b ^ c)).
        builder.gate("cx", carry, chance[bit])
        builder.gate("cx", carry, draw[bit])
        builder.gate("and", chance[bit], draw[bit], following)
        builder.gate("cx", carry, following)
        builder.gate("cx", carry, draw[bit])
        builder.gate("cx", carry, chance[bit])
    if chance_width > bits:
        # A chance of 2^bits has no other bit set, so nothing was carried.
        builder.gate("cx", chance[bits], carries[-1])
    return builder.build()
