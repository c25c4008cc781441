"""Quantum states under any gates: a dense vector, or the list of branches that are present."""

from __future__ import annotations

import cmath
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qopula_runtime.errors import InputError
from qopula_runtime.simulator.gates import NONE, Wires
from qopula_runtime.simulator.multiplexer import ROUNDING, Multiplexer, compose
from qopula_runtime.simulator.planes import (
    Bytes,
    Floats,
    Indices,
    Logic,
    Planes,
    join_codes,
    pack,
    read,
    split_codes,
    to_codes,
    to_planes,
    unpack,
    word_count,
)

MAX_BRANCHES = 1 << 22
MAX_BITS = 1 << 30

Amplitudes = NDArray[Any]
"""Real until a gate makes them complex."""


class DenseState:
    """One amplitude a basis state. Axis k of the tensor, counted from the last, is qubit k."""

    def __init__(self, width: int) -> None:
        self.width = width
        self._tensor: Amplitudes = np.zeros((2,) * width)
        self._tensor.flat[0] = 1.0

    def cost(self, flips: int) -> float:
        """The work of a stretch of so many flips, or with none, of a rotation or a phase."""
        return self._tensor.size * (flips or 4)

    def flip(self, wires: Wires) -> None:
        for target, *controls in wires.tolist():
            self._exchange(target, controls)

    def phase(self, qubits: Sequence[int], angle: float) -> None:
        self._tensor, factor = _with_phase(self._tensor, angle)
        self._part(dict.fromkeys(qubits, 1))[...] *= factor

    def rotate(self, target: int, multiplexers: Sequence[Multiplexer]) -> None:
        for multiplexer in multiplexers:
            controls = multiplexer.controls
            shape = [2 if qubit in controls else 1 for qubit in reversed(range(self.width))]
            zero, one = self._part({target: 0}), self._part({target: 1})
            zero[...], one[...] = _rotated(zero, one, multiplexer.half_angles.reshape(shape))
            for control in multiplexer.flipping:
                self._exchange(target, [control])
            if multiplexer.inverted:
                self._exchange(target, [])

    def outcomes(self) -> tuple[Bytes, Floats]:
        """The codes of the basis states that are present, in order, and their probabilities."""
        probabilities = np.abs(self._tensor.ravel()) ** 2
        present = np.flatnonzero(probabilities)
        return split_codes(present, self.width), probabilities[present]

    def _exchange(self, target: int, controls: Sequence[int]) -> None:
        fixed = dict.fromkeys(controls, 1)
        zero, one = self._part({**fixed, target: 0}), self._part({**fixed, target: 1})
        zero[...], one[...] = one.copy(), zero.copy()

    def _part(self, bits: dict[int, int]) -> Amplitudes:
        index = [slice(None)] * self.width
        for qubit, bit in bits.items():
            if qubit != NONE:
                index[-1 - qubit] = slice(bit, bit + 1)
        return self._tensor[tuple(index)]


class SparseState:
    """The branches with an amplitude, as bit planes, so that flips cost a word for 64 of them."""

    def __init__(self, width: int) -> None:
        self.width = width
        self._planes: Planes = {}
        self._amplitudes: Amplitudes = np.ones(1)

    @classmethod
    def of(cls, width: int, superposition: Mapping[int, complex]) -> SparseState:
        """The state with these amplitudes by basis state, qubit 0 lowest."""
        state, size = cls(width), -(-width // 8)
        raw = b"".join(basis.to_bytes(size, "little") for basis in superposition)
        codes = np.frombuffer(raw, dtype=np.uint8).reshape(-1, size).T
        state._planes = to_planes(codes, range(width))
        state._amplitudes = np.array(list(superposition.values()), dtype=np.complex128)
        return state

    def superposition(self) -> dict[int, complex]:
        """The inverse of `of`."""
        bases = read(self._planes, range(self.width), len(self._amplitudes))
        return dict(zip(bases.tolist(), self._amplitudes.tolist(), strict=True))

    def cost(self, flips: int) -> float:
        """The work of a stretch of so many flips, or with none, of a rotation or a phase."""
        branches = len(self._amplitudes)
        return flips * branches / 50 if flips else (branches + 4000) * (30 + len(self._planes))

    def flip(self, wires: Wires) -> None:
        self._planes = Logic(wires).run(self._planes, word_count(len(self._amplitudes)))

    def phase(self, qubits: Sequence[int], angle: float) -> None:
        if all(qubit in self._planes for qubit in qubits):
            self._amplitudes, factor = _with_phase(self._amplitudes, angle)
            chosen = unpack(np.bitwise_and.reduce([self._planes[qubit] for qubit in qubits]))
            self._amplitudes[chosen[: len(self._amplitudes)].view(np.bool_)] *= factor

    def rotate(self, target: int, multiplexers: Sequence[Multiplexer]) -> None:
        count = len(self._amplitudes)
        half_angles, flips = compose(multiplexers, self._planes, count)
        others = sorted(self._planes.keys() - {target})
        codes = to_codes(self._planes, others, count)
        if target in self._planes:
            first, pair = distinct(codes)
            bits = unpack(self._planes[target])[:count]
        else:
            first = pair = np.arange(count)
            bits = np.zeros(count, dtype=np.uint8)
        pairs = np.zeros((2, len(first)), dtype=self._amplitudes.dtype)
        pairs[bits, pair] = self._amplitudes
        amplitudes = np.concatenate(_rotated(pairs[0], pairs[1], half_angles[first]))
        present = np.flatnonzero(amplitudes)
        self.check(len(present))
        origin = first[present % len(first)]
        self._amplitudes = amplitudes[present]
        planes = to_planes((row.take(origin) for row in codes), others)
        planes[target] = pack((present >= len(first)) ^ unpack(flips).take(origin))
        self._planes = {qubit: plane for qubit, plane in planes.items() if plane.any()}

    def outcomes(self) -> tuple[Bytes, Floats]:
        """The codes of the basis states that are present, in order, and their probabilities."""
        codes = to_codes(self._planes, range(self.width), len(self._amplitudes))
        order, _ = distinct(codes)
        return codes.take(order, axis=1), np.abs(self._amplitudes[order]) ** 2

    def check(self, branches: int) -> None:
        """Refuse a state of so many branches, if it could not be held."""
        most = min(MAX_BRANCHES, MAX_BITS // self.width)
        if branches > most:
            raise InputError(
                f"the circuit spreads {self.width:,} entangled qubits over more than {most:,} "
                "basis states, the most that the embedded backend holds at that width; "
                "use fewer qubits in superposition, or run it on another backend"
            )


def distinct(codes: Bytes) -> tuple[Indices, Indices]:
    """One branch for each distinct code, in order of value, and every branch's rank among them."""
    rows = range(0, max(len(codes), 1), 8)
    keys = np.array([join_codes(codes[row : row + 8]).view(np.uint64) for row in rows])
    order = np.lexsort(keys) if len(keys) > 1 else np.argsort(keys[0])
    keys = keys.take(order, axis=1)
    fresh = np.concatenate([[True], (keys[:, 1:] != keys[:, :-1]).any(axis=0)])
    ranks = np.empty_like(order)
    ranks[order] = np.cumsum(fresh) - 1
    return order[fresh], ranks


def _rotated(zero: Amplitudes, one: Amplitudes, half: Floats) -> tuple[Amplitudes, Amplitudes]:
    """RY on pairs of amplitudes. What cancels becomes exactly zero, so it is no longer a branch."""
    cosine, sine = np.cos(half), np.sin(half)
    floor = ROUNDING * (np.abs(zero) + np.abs(one))
    results = cosine * zero - sine * one, sine * zero + cosine * one
    for result in results:
        result *= np.abs(result) > floor
    return results


def _with_phase(amplitudes: Amplitudes, angle: float) -> tuple[Amplitudes, complex]:
    """The amplitudes in a type that can take the phase, and its factor."""
    if abs(angle) in (0.0, math.pi):
        return amplitudes, math.cos(angle)
    return amplitudes.astype(np.complex128, copy=False), cmath.exp(1j * angle)
