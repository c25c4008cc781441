"""How the error of Sobol sampling falls with the sample, measured on independent replicates."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qopula.costing.monte_carlo import Batch, Draw, MonteCarlo
from qopula.costing.sample_size import Target

REPLICATES = 16
"""They give each size's error to about 18%."""
_SIZES = (2**7, 2**9, 2**11, 2**13)
_FEW_SIZES = (2**6, 2**8, 2**10)
_MANY_NORMALS = 32
"""Past this, a sample is so dear that the errors are measured at the few, smaller sizes."""
_RANDOM_RATE = 0.5
_UNSEEN = 0.1
"""Replicates may agree by chance, so no error is taken as less than this share of one sample's."""


@dataclass(frozen=True)
class Convergence:
    """The standard `error` at the last of `sizes`. It goes as n^-`rate`, and then as n^-`later`."""

    sizes: Sequence[int]
    error: float
    rate: float
    later: float

    def samples(self, error: float) -> float:
        """For this standard error."""
        ratio = self.error / error if error else math.inf
        growth = min(ratio, 1e100) ** (1 / (self.later if ratio > 1 else self.rate))
        return max(self.sizes[-1] * growth, self.sizes[0]) if math.isfinite(ratio) else math.inf


def sizes_for(sampler: MonteCarlo) -> Sequence[int]:
    return _SIZES if sampler.normals <= _MANY_NORMALS else _FEW_SIZES


def standard_error(batch: Batch, target: Target) -> float:
    """Of one replicate's mean. It is infinite if no sample pays anything."""
    parts = (REPLICATES * batch.weights * batch.paid(target.influences)).reshape(REPLICATES, -1)
    largest = float(np.abs(parts).max())
    if not 0 < largest < math.inf:
        return math.inf
    parts = parts / largest
    return largest * max(float(parts.sum(axis=1).std(ddof=1)), _UNSEEN * float(parts.std()))


def measure(
    sampler: MonteCarlo, draw: Draw, targets: Sequence[Target]
) -> dict[Target, Convergence]:
    """Each target that the samples see."""
    sizes, errors = sizes_for(sampler), []
    for size in sizes:
        batch = sampler.batch(draw, size, size, REPLICATES)
        errors.append([standard_error(batch, target) for target in targets])
    return {
        target: _fit(sizes, own, _best_rate(sampler, target))
        for target, own in zip(targets, zip(*errors, strict=True), strict=True)
        if all(0 < error < math.inf for error in own)
    }


def _fit(sizes: Sequence[int], errors: Sequence[float], best: float) -> Convergence:
    steps, logs = np.log(np.divide(sizes, sizes[-1])), np.log(errors)
    rate = max(-float(np.polyfit(steps, logs, 1)[0]), _RANDOM_RATE)
    # The two largest sizes place the line, as they say most about larger ones.
    error = math.exp(np.mean((logs + rate * steps)[-2:]))
    return Convergence(sizes, error, rate, min(rate, best))


def _best_rate(sampler: MonteCarlo, target: Target) -> float:
    """The rate that can last, however well small samples did.

    Of n cells in d dimensions, some n^(1 - 1/d) hold an edge, and add independent errors. Each is a
    whole sample's where the payoff jumps, and n^(-1/d) of that where it only bends. A shifted net
    does no better than 1 / n on a smooth payoff.
    """
    quantities = {each.quantity for each in target.influences}
    payoffs = [] if target.is_mean else [each.payoff for each in target.influences]
    dimensions = max(map(sampler.dimensions, quantities))
    if math.isinf(dimensions):
        return _RANDOM_RATE
    discrete = any(risk.marginal.is_discrete for q in quantities for risk in q.risks.values())
    if discrete or any(payoff.jumps for payoff in payoffs):
        return _RANDOM_RATE + 1 / (2 * dimensions)
    bends = any(payoff.event for payoff in payoffs)
    return min(_RANDOM_RATE + 3 / (2 * dimensions), 1.0) if bends else 1.0
