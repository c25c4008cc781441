"""Drawing, checking and trimming counts, always with bit 0 rightmost."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import NDArray

from qopula_runtime.errors import BackendError

# Rounding error must not steer the random draws, which branch at 0 and at one half.
_DECIMALS = 13


@dataclass(frozen=True)
class OutcomeLaw:
    """The probability of each outcome of a program's `bits` measurements."""

    bits: int
    outcomes: Sequence[int]
    probabilities: NDArray[np.float64]

    @classmethod
    def of_state(cls, state: NDArray[np.complex128], measured: Sequence[int]) -> OutcomeLaw:
        """From a state vector whose index has qubit 0 as its lowest bit."""
        width = state.size.bit_length() - 1
        qubits = sorted(set(measured))
        unmeasured = tuple(width - 1 - qubit for qubit in range(width) if qubit not in qubits)
        weights = (np.abs(state) ** 2).reshape((2,) * width).sum(axis=unmeasured).ravel()
        (support,) = np.nonzero(np.round(weights, _DECIMALS))
        outcomes = np.zeros(support.size, dtype=np.int64 if len(measured) < 63 else object)
        for bit, qubit in enumerate(measured):
            outcomes |= (support >> qubits.index(qubit) & 1).astype(outcomes.dtype) << bit
        return cls(len(measured), outcomes.tolist(), weights[support])

    def draw(self, shots: int, seed: int) -> dict[str, int]:
        weights = np.round(self.probabilities, _DECIMALS)
        drawn = np.random.default_rng(seed).multinomial(shots, weights / weights.sum())
        return {
            f"{self.outcomes[index]:0{self.bits}b}": int(drawn[index])
            for index in np.flatnonzero(drawn).tolist()
        }


def checked(counts: object, backend: str) -> dict[str, int]:
    """Counts as plain data in order of outcome, or a BackendError if they are not counts."""
    if not isinstance(counts, Mapping):
        raise BackendError(f"{backend} returned no mapping from outcomes to counts")
    for outcome, count in counts.items():
        if not isinstance(outcome, str) or not outcome or outcome.strip("01"):
            raise BackendError(f"{backend} returned the outcome {outcome!r}, which is not bits")
        if isinstance(count, bool) or not isinstance(count, Integral) or int(count) < 0:
            raise BackendError(f"{backend} returned {count!r} as the count of outcome {outcome}")
    if len({len(outcome) for outcome in counts}) > 1:
        raise BackendError(f"{backend} returned outcomes of different lengths")
    plain = {outcome: int(counts[outcome]) for outcome in sorted(counts) if counts[outcome]}
    if not plain:
        raise BackendError(f"{backend} returned no shots")
    return plain


def thinned(counts: Counter[str], shots: int, seed: int) -> dict[str, int]:
    """A random `shots` of the counted shots, which follow the same law."""
    outcomes = sorted(counts)
    kept = [counts[outcome] for outcome in outcomes]
    if sum(kept) > shots:
        kept = np.random.default_rng(seed).multivariate_hypergeometric(kept, shots).tolist()
    return {outcome: count for outcome, count in zip(outcomes, kept, strict=True) if count}
