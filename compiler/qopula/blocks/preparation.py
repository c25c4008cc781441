"""State preparation for a discrete law."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qopula.blocks.rotations import Angles, as_table, gray_terms, walk_parities, walsh_spectrum
from qopula.circuit.block import Block, Qubits
from qopula.circuit.builder import Builder

_SAME = 1e-12
"""Probabilities that differ by less than this share of themselves are taken as equal."""


def prepare(probabilities: ArrayLike, name: str) -> Block:
    """Take |0> to the sum of sqrt(probabilities[i]) |i>, with real amplitudes.

    Registers: value. At most 2^n - n - 1 CX and 2^n - 1 rotations: 2^(n-1) - 1 CX for a law
    that is its own mirror image, and none for independent bits. The probabilities are scaled to
    add up to one.
    """
    law = as_table(probabilities, "probabilities")
    if law.min() < 0 or not law.any():
        raise ValueError("probabilities must be non-negative, and not all zero")
    width = len(law).bit_length() - 1
    candidates = []
    for scheme in (_top_down, _bottom_up, _mirrored):
        if scheme is _mirrored and not (width and np.allclose(law, law[::-1], _SAME, 0)):
            continue
        builder = Builder(name)
        scheme(builder, law, builder.register("value", width))
        candidates.append(builder.build())
    return min(candidates, key=lambda block: sum(op.gate == "cx" for op in block.ops))


def _top_down(builder: Builder, law: Angles, value: Qubits) -> None:
    """Rotate each bit by its law given the bits above it (Grover and Rudolph, 2002)."""
    for bit in reversed(range(len(value))):
        masses = law.reshape(-1, 2, 1 << bit).sum(axis=2)
        masses, controls = _drop_controls(masses, value[bit + 1 :])
        angles = 2 * np.arctan2(np.sqrt(masses[:, 1]), np.sqrt(masses[:, 0]))
        _rotate_from_zero(builder, angles, controls, value[bit])


def _bottom_up(builder: Builder, law: Angles, value: Qubits) -> None:
    _top_down(builder, law.reshape((2,) * len(value)).T.ravel(), value[::-1])


def _mirrored(builder: Builder, law: Angles, value: Qubits) -> None:
    """Prepare the lower half, and complement it on the toss of the top bit."""
    _top_down(builder, law[: len(law) // 2], value[:-1])
    builder.gate("ry", value[-1], angle=math.pi / 2)
    for qubit in value[:-1]:
        builder.gate("cx", value[-1], qubit)


def _drop_controls(masses: NDArray[np.float64], controls: Qubits) -> tuple[Angles, Qubits]:
    """Sum out each control that changes the odds in no branch that can occur."""
    for bit in reversed(range(len(controls))):
        low, high = masses.reshape(-1, 2, 1 << bit, 2).swapaxes(0, 1)
        first, second = _shares(low), _shares(high)
        both = low.any(axis=-1) & high.any(axis=-1)
        if np.allclose(first[both], second[both], _SAME, 0):
            masses = (low + high).reshape(-1, 2)
            controls = controls[:bit] + controls[bit + 1 :]
    return masses, controls


def _shares(masses: NDArray[np.float64]) -> NDArray[np.float64]:
    totals = masses.sum(axis=-1, keepdims=True)
    return masses / np.where(totals > 0, totals, 1.0)


def _rotate_from_zero(builder: Builder, angles: Angles, controls: Qubits, target: int) -> None:
    if not controls:
        walk_parities(builder, "ry", [(0, float(angles[0]))], controls, target)
        return
    # A CX leaves |+> alone, so from there the walk may start at any parity for nothing.
    terms = gray_terms(walsh_spectrum(angles - math.pi / 2))[::-1] or [(0, 0.0)]
    mask, angle = terms[0]
    terms[0] = mask, angle + math.pi / 2
    walk_parities(builder, "ry", terms, controls, target, held=mask)
