"""The generating function P(z) = E[z^N] of a claim count.

Everything here is a gain, P(base + extra) - P(base). If `base` and `extra` are the transforms of
two kinds of claim, that is the transform of the years with no other kind and at least one of the
second. It keeps its relative precision however rare those years are.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from qopula.model.arrays import Floats
from qopula.model.family import ArgumentError
from qopula.model.marginals.atoms import atoms_of
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.counts import Count, Numbers
from qopula.model.marginals.discrete import Discrete
from qopula.model.marginals.named import Named
from qopula.model.marginals.scores import floats

Frequency = Count | Discrete

_NEGLIGIBLE = -46.0
"""The logarithm of a share, 1e-20, that rounding hides."""
_MOST_TERMS = 1 << 22


class _Counted(Discrete):
    """A derived count, listed value by value, that still reads as it was written."""

    def __init__(self, written: Marginal, values: Floats, masses: Floats) -> None:
        super().__init__(values, masses)
        self._written = written

    @property
    def parts(self) -> tuple[Marginal, ...]:
        return (self._written,)

    def describe(self) -> str:
        return f"({self._written.describe()})"

    def source(self) -> str | None:
        return self._written.source()


def as_frequency(marginal: Marginal) -> Frequency:
    """The marginal as a count with a generating function, if it is one."""
    if isinstance(marginal, Count):
        return marginal
    if isinstance(marginal, Named):
        return as_frequency(marginal.base)
    if marginal.is_discrete and marginal.support[0] >= 0:
        atoms = atoms_of(marginal)
        if not (atoms.values % 1).any():
            if isinstance(marginal, Discrete):
                return marginal
            return _Counted(marginal, atoms.values, atoms.masses)
    raise ArgumentError(
        f"a frequency counts claims, but {marginal.describe()} is not a count",
        "frequency",
        "use poisson, negbinomial or binomial, or discrete or data with whole numbers from 0",
    )


def _contagion(count: Count) -> float:
    """The variance over the mean, less 1: 0 for Poisson, and -p for a binomial."""
    return count.sd**2 / count.mean - 1


def _log_ratio(count: Count, base: Numbers, extra: Numbers) -> Numbers:
    """log(P(base + extra) / P(base)), which has this one form in all three families."""
    return count.log_pgf(extra / (1 + _contagion(count) * (1 - base)))


def _log_terms(frequency: Discrete, base: Floats, extra: Floats) -> tuple[Floats, Floats]:
    """The counts above 0, and along a last axis the logarithm of each one's part in the gain."""
    counts, probs = (each[frequency.values > 0] for each in (frequency.values, frequency.probs))
    base, extra = base[..., None], extra[..., None]
    share = np.where(extra > 0, -np.expm1(-counts * np.log1p(extra / base)), 0.0)
    return counts, np.log(probs) + counts * np.log(base + extra) + np.log(share)


@np.errstate(all="ignore")
def log_gain(frequency: Frequency, base: ArrayLike, extra: ArrayLike) -> Floats:
    """The logarithm of the gain at real arguments; infinite where P diverges."""
    base, extra = np.broadcast_arrays(floats(base), floats(extra))
    if isinstance(frequency, Count):
        share = -np.expm1(-_log_ratio(frequency, base, extra))
        logs = frequency.log_pgf(base - 1 + extra) + np.log(share)
    else:
        logs = special.logsumexp(_log_terms(frequency, base, extra)[1], axis=-1)
    return np.where(np.isnan(logs), np.inf, logs)


def _difference(log_first: Numbers, log_ratio: Numbers) -> Numbers:
    """first - first / ratio, without cancelling where the ratio is near 1."""
    first = np.exp(log_first)
    plain = first - np.nan_to_num(np.exp(log_first - log_ratio))
    return np.nan_to_num(np.where(np.abs(log_ratio) < 1, -first * np.expm1(-log_ratio), plain))


@np.errstate(all="ignore")
def gain(frequency: Frequency, base: Numbers, extra: Numbers) -> tuple[Numbers, float]:
    """The gain at complex arguments, over its first value, and that value's logarithm.

    The first arguments must be real and the largest, as those of a Fourier transform are.
    """
    first_base, first_extra = floats(base[0].real), floats(extra[0].real)
    log_scale = float(log_gain(frequency, first_base, first_extra))
    if isinstance(frequency, Count):
        log_whole = frequency.log_pgf(base - 1 + extra) - log_scale
        return _difference(log_whole, _log_ratio(frequency, base, extra)), log_scale
    counts, logs = _log_terms(frequency, first_base, first_extra)
    counts = counts[logs - log_scale > _NEGLIGIBLE]
    size = first_base + first_extra
    probs = frequency.probs[np.searchsorted(frequency.values, counts)]
    weights = np.exp(np.log(probs) + counts * np.log(size) - log_scale)
    return _gain_of_series(counts, weights, base / size, extra / size), log_scale


def real_gain(frequency: Frequency, base: Floats, extra: Floats) -> Floats:
    """The gain where the arguments are probabilities. It is faster than `log_gain` for many."""
    if isinstance(frequency, Count):
        return np.exp(log_gain(frequency, base, extra))
    some = frequency.values > 0
    return floats(_gain_of_series(frequency.values[some], frequency.probs[some], base, extra))


@np.errstate(all="ignore")
def _gain_of_series(counts: Floats, weights: Floats, base: Numbers, extra: Numbers) -> Numbers:
    """Horner's rule for P(base), and beside it for the gain."""
    log_whole, log_ratio = np.log(base + extra), special.log1p(extra / base)
    at_base, gained = np.zeros_like(log_whole), np.zeros_like(log_whole)
    powers, last_gap = (base + extra, base, extra), 1.0
    for gap, weight in zip(np.diff(counts, prepend=0)[::-1], weights[::-1], strict=True):
        if gap != last_gap:
            rise = _difference(gap * log_whole, gap * log_ratio)
            powers, last_gap = ((base + extra) ** gap, base**gap, rise), gap
        at_base += weight
        gained = gained * powers[0] + at_base * powers[2]
        at_base *= powers[1]
    return np.asarray(gained)


def chance_of_only(frequency: Frequency, share: float) -> float:
    """P(share): the chance that every claim is of a kind that has this share."""
    if isinstance(frequency, Count):
        return float(np.exp(frequency.log_pgf(floats(share - 1))))
    return float(frequency.probs @ share**frequency.values)


@np.errstate(divide="ignore", invalid="ignore")
def count_chances(frequency: Frequency, base: float, extra: float, most: int) -> Floats:
    """The gain's parts with 1, 2, 3... claims of the second kind; at most `most` of them."""
    if isinstance(frequency, Count):
        before = np.arange(min(most, frequency.support[1]))
        contagion = _contagion(frequency)
        rise = extra * (frequency.mean + contagion * before) / (1 + contagion * (1 - base))
        log_none = frequency.log_pgf(floats(base - 1))
        return floats(np.exp(log_none + np.cumsum(np.log(rise / (before + 1)))))
    totals = frequency.values
    some = np.arange(1, min(most, totals[-1], _MOST_TERMS // len(totals)) + 1)[:, None]
    ways = -np.log1p(totals) - special.betaln(some + 1, totals - some + 1)
    logs = ways + some * np.log(extra) + special.xlogy(totals - some, base)
    return floats(np.exp(np.where(some <= totals, logs, -np.inf)) @ frequency.probs)
