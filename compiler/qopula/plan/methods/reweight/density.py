"""The copula's density by arithmetic, in logarithms."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp

from qopula.datapath import fixed
from qopula.datapath.cost import CostModel
from qopula.datapath.fixed import Fixed
from qopula.datapath.nodes import Node
from qopula.model.arrays import Floats
from qopula.model.copulas.base import DensityForm
from qopula.plan.grids.resolution import Allowance

_COARSEST = 0.1
"""An error in the log density beyond this no longer averages out."""


def log_density_word(
    form: DensityForm,
    names: Sequence[str],
    indices: Sequence[Node],
    scores: Sequence[Floats],
    decisive: Floats,
    allowance: Allowance,
) -> Fixed:
    """log c, from one table a register of the functions of its cells' `scores`.

    `decisive` holds the scores of scenarios that matter, a column for each risk.
    """
    # A table's rounding is a bias; a function's steps average out, and may be far coarser.
    fine = min(allowance.resolution.bias, _COARSEST / 2)
    coarse = min(allowance.resolution.noise / 4, _COARSEST)
    cost = allowance.cost

    def table(name: str, i: int, values: Floats, unit: float) -> Fixed:
        label = f"{name}_{names[i]}"
        return fixed.tabulate(label, indices[i], np.arange(values.size), values, unit)

    seen = np.array([form.feature(i, decisive[:, i]) for i in range(len(indices))])
    whitening = form.whitening
    inner_seen = logsumexp(seen, axis=0) if whitening is None else ((whitening @ seen) ** 2).sum(0)
    slopes = (form.outer(inner_seen + 1e-3) - form.outer(inner_seen)) / 1e-3
    gain = float(np.sqrt(np.mean(slopes**2))) or 1.0
    unit = 2.0 ** math.floor(math.log2(fine / gain))
    if whitening is None:
        words = [table("generator", i, form.feature(i, z), unit) for i, z in enumerate(scores)]
        inner = _log_sum_exp(words, coarse / gain, unit, cost)
    else:
        size = 2 * float(np.sqrt(np.mean(slopes**2 * inner_seen) / len(indices))) or 1.0
        step = fine / size / float(np.abs(whitening).max())
        words = [table("score", i, form.feature(i, z), step) for i, z in enumerate(scores)]
        squares = []
        for k, row in enumerate(whitening):
            terms = [(float(c), word) for c, word in zip(row, words, strict=True) if c]
            white = fixed.linear(f"whiten_{k}", terms, 0.0, step * float(np.abs(row).max()))
            white = fixed.coarsen(white, coarse / size / 2)
            squares.append((1.0, fixed.product(f"square_{k}", white, white, unit)))
        inner = fixed.linear("quadratic_form", squares, 0.0, unit)
    addends = [
        (1.0, table("log_margin", i, form.additive(i, z), fine)) for i, z in enumerate(scores)
    ]
    ends = form.outer(np.linspace(0, 40, 5))
    if np.abs(np.diff(ends, 2)).max() < 1e-9 * (1 + np.abs(ends).max()):
        slope = float(ends[-1] - ends[0]) / 40
        return fixed.linear("log_density", [*addends, (slope, inner)], float(ends[0]), fine)
    # The range of a sum of squares can reach below zero, though no branch does.
    floor = -np.inf if whitening is None else 0.0
    outer = fixed.apply(
        "log_kernel", inner, lambda x: form.outer(np.maximum(x, floor)), coarse, fine, cost
    )
    return fixed.linear("log_density", [*addends, (1.0, outer)], 0.0, fine)


def _log_sum_exp(words: Sequence[Fixed], error: float, unit: float, cost: CostModel) -> Fixed:
    total = words[0]
    for k, word in enumerate(words[1:], 1):
        gap = fixed.linear(f"gap_{k}", [(1.0, total), (-1.0, word)], 0.0, unit)
        bump = fixed.apply(
            f"softplus_{k}", gap, lambda x: np.log1p(np.exp(-np.abs(x))), error, unit, cost
        )
        larger = fixed.maximum(f"larger_{k}", total, word, unit)
        total = fixed.linear(f"log_sum_{k}", [(1.0, larger), (1.0, bump)], 0.0, unit)
    return total
