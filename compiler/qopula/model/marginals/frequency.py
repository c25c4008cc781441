"""Generating functions of the claim counts that a compound distribution accepts."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from qopula.model.arrays import Floats
from qopula.model.marginals.counts import Count, Numbers
from qopula.model.marginals.discrete import Discrete
from qopula.model.marginals.scores import floats

Frequency = Count | Discrete


def log_pgf(frequency: Frequency, shift: Floats) -> Floats:
    """log E[(1 + shift)^N] for real shifts; infinite where that diverges."""
    with np.errstate(all="ignore"):
        if isinstance(frequency, Count):
            logs = frequency.log_pgf(shift)
        else:
            powers = special.xlog1py(frequency.values, shift[:, None])
            logs = special.logsumexp(powers + np.log(frequency.probs), axis=1)
    return np.where(np.isnan(logs), np.inf, logs)


def pgf_with_claims(frequency: Frequency, shift: Numbers, log_factor: float = 0.0) -> Numbers:
    """exp(log_factor) E[(1 + shift)^N; N > 0], precise also where claims are rare."""
    with np.errstate(all="ignore"):
        if isinstance(frequency, Count):
            none = float(log_pgf(frequency, floats([-1]))[0])
            logs = frequency.log_pgf(shift)
            if none > -1:
                return np.asarray(math.exp(none + log_factor) * np.expm1(logs - none))
            return np.asarray(np.nan_to_num(np.exp(logs + log_factor)) - np.exp(none + log_factor))
        counts, probs = (a[frequency.values > 0] for a in (frequency.values, frequency.probs))
        base = 1 + shift
        series = np.full_like(base, probs[-1])
        for gap, prob in zip(np.diff(counts)[::-1], probs[-2::-1], strict=True):
            series = series * base ** int(gap) + prob
        return np.asarray(series * np.nan_to_num(np.exp(counts[0] * np.log(base) + log_factor)))


def chernoff_bound(frequency: Frequency, claims: Floats, mass: Floats, log_odds: float) -> float:
    """A total that is exceeded with probability at most exp(-log_odds).

    The claims take these values with these masses, and are zero otherwise.
    """
    count = frequency.mean + frequency.sd**2 / frequency.mean
    size = max(count, 1) * float(mass @ np.abs(claims)) + np.abs(claims).max()
    slopes = np.geomspace(1e-4, 1e9, 90) / size
    with np.errstate(over="ignore"):
        shift = np.expm1(np.minimum(slopes[:, None] * claims, 300)) @ mass
    usable = slopes * claims.max() < 300
    logs = log_pgf(frequency, np.maximum(shift, -1 + 1e-15))
    return float(((logs + log_odds) / slopes)[usable].min())
