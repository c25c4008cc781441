"""Draws the shots of Q^m A and of phase estimation from the amplitude of A."""

from __future__ import annotations

import math

import numpy as np


def amplified_counts(
    amplitude: float, power: int, shots: int, rng: np.random.Generator
) -> dict[int, int]:
    ones = int(rng.binomial(shots, math.sin((2 * power + 1) * _theta(amplitude)) ** 2))
    return {outcome: count for outcome, count in enumerate([shots - ones, ones]) if count}


def phase_counts(
    amplitude: float, bits: int, shots: int, rng: np.random.Generator
) -> dict[int, int]:
    """A|0> is an even mixture of Q's eigenvectors with phases theta / pi and -theta / pi.

    Given the phase, the inverse Fourier transform can be measured a bit at a time, lowest first,
    so the shots are split bit by bit and the 2^bits outcomes are never listed.
    """
    phase = _theta(amplitude) / math.pi
    positive = int(rng.binomial(shots, 0.5))
    counts: dict[int, int] = {}
    for sign, share in ((1, positive), (-1, shots - positive)):
        numerator, denominator = (sign * phase).as_integer_ratio()
        partial = {0: share} if share else {}
        for bit in range(bits):
            turns = (numerator << bits - 1 - bit) % denominator / denominator
            split = {}
            for low, count in partial.items():
                ones = int(rng.binomial(count, math.sin(math.pi * (turns - low / (2 << bit))) ** 2))
                split[low], split[low | 1 << bit] = count - ones, ones
            partial = {low: count for low, count in split.items() if count}
        for outcome, count in partial.items():
            counts[outcome] = counts.get(outcome, 0) + count
    return counts


def _theta(amplitude: float) -> float:
    return math.atan2(math.sqrt(amplitude), math.sqrt(1 - amplitude))
