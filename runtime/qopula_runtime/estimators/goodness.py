"""Whether any amplitude at all explains the counts of a noiseless backend.

The evidence against an angle is a product over circuits of likelihood ratios, each against a
rival in which that circuit may have a probability of its own. It has mean 1 at the true angle,
so it passes 1 / FALSE_ALARM with at most that chance, even with few shots and adaptive powers.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import betaln, xlog1py, xlogy

from qopula_runtime.estimators.angles import RIGHT_ANGLE, Floats
from qopula_runtime.estimators.experiment import FALSE_ALARM, Observation

_STRAY_SHARE = 0.3
_MOST_CELLS = 4096


def fits(observations: Sequence[Observation], best: float) -> bool:
    """Tries the angle `best`, then searches all others by branch and bound."""
    limit = -math.log(FALSE_ALARM)
    if _least_evidence(observations, np.array([best]), 0.0)[0] < limit:
        return True
    starts, width = np.zeros(1), RIGHT_ANGLE
    for _ in range(110):
        width /= 2
        starts = np.concatenate([starts, starts + width])
        bounds = _least_evidence(observations, starts, width)
        order = np.argsort(bounds, kind="stable")[:_MOST_CELLS]
        starts = starts[order[bounds[order] < limit]]
        if not len(starts):
            return False
        if _least_evidence(observations, starts + width / 2, 0.0).min() < limit:
            return True
    return False


def _least_evidence(observations: Sequence[Observation], starts: Floats, width: float) -> Floats:
    """A lower bound on the log-evidence against the angles in each [start, start + width]."""
    power, shots, hits = np.array(observations, dtype=np.float64).T
    first, last = np.outer(starts, 2 * power + 1), np.outer(starts + width, 2 * power + 1)
    ends = np.sin([first, last]) ** 2
    trough = np.floor(last / math.pi) > np.floor(first / math.pi)
    crest = np.floor(last / math.pi + 0.5) > np.floor(first / math.pi + 0.5)
    lowest, highest = np.where(trough, 0, ends.min(axis=0)), np.where(crest, 1, ends.max(axis=0))
    chance = np.clip(hits / shots, lowest, highest)
    model = xlogy(hits, chance) + xlog1py(shots - hits, -chance)
    rival = betaln(hits + 0.5, shots - hits + 0.5) - math.log(math.pi)
    terms = np.logaddexp(math.log(1 - _STRAY_SHARE), math.log(_STRAY_SHARE) + rival - model)
    evidence: Floats = terms.sum(axis=1)
    return evidence
