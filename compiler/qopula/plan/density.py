"""The copula's weight on independent registers: by cell, or computed in logarithms."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp

from qopula.datapath import fixed
from qopula.datapath.fixed import Fixed
from qopula.datapath.nodes import Node
from qopula.model.arrays import Floats
from qopula.model.copulas.base import Copula
from qopula.model.marginals.scores import masses
from qopula.plan.design import Fineness
from qopula.plan.scores import bounded, mean_scores

_QUADRATURE_POINTS = 2**20


def cell_weights(copula: Copula, edges: Sequence[Floats]) -> Floats:
    """Each joint cell's probability under the copula, over its probability under independence.

    The density is integrated on a finer grid, and the result fitted to the exact margins, so a
    density that is unbounded or rough does no harm.
    """
    count = len(edges)
    room = min(int(_QUADRATURE_POINTS ** (1 / count)), 400)
    points, parts, starts, margins = [], [], [], []
    for axis, cells in enumerate(edges):
        order = np.arange(cells.size - 2)
        inner = np.maximum.accumulate(np.clip(cells[1:-1], -8, 8) - 1e-7 * order) + 1e-7 * order
        extra = max(room - inner.size, min(room // 2, 100))
        even = 2.2 * np.sinh(np.linspace(-1.75, 1.75, extra + 2)[1:-1])
        fine = bounded(np.union1d(inner, even))
        shape = [-1 if i == axis else 1 for i in range(count)]
        points.append(np.clip(mean_scores(fine), -8, 8).reshape(shape))
        parts.append(masses(fine).reshape(shape))
        starts.append(np.searchsorted(fine, bounded(inner)[:-1]))
        margins.append(masses(bounded(inner)).reshape(shape))
    joint = np.exp(np.minimum(copula.log_density(points), 600))
    for axis in range(count):
        joint = np.add.reduceat(joint * parts[axis], starts[axis], axis=axis)
    independent = math.prod(margins)
    joint += 1e-30 * independent
    for _ in range(40):
        worst = 0.0
        for axis, margin in enumerate(margins):
            others = tuple(i for i in range(count) if i != axis)
            correction = margin / joint.sum(axis=others, keepdims=True)
            joint *= correction
            worst = max(worst, float(np.abs(correction - 1).max()))
        if worst < 1e-7:
            break
    return np.asarray(joint / independent)


def log_density_word(
    fineness: Fineness, indices: Sequence[Node], scores: Sequence[Floats]
) -> Fixed:
    """log c, from one table a register of the functions of its cells' `scores`."""
    survey = fineness.survey
    question = survey.question
    form = question.copula.density_form() if question.copula else None
    assert form is not None
    # A table's rounding is a bias; a function's steps average out, and may be far coarser.
    fine = min(2 * fineness.unit / survey.decay, 0.05)
    coarse = min(0.3 * math.sqrt(fineness.noise) / survey.decay, 0.1)

    def table(name: str, i: int, values: Floats, unit: float) -> Fixed:
        label = f"{name}_{question.risks[i].name}"
        return fixed.tabulate(label, indices[i], np.arange(values.size), values, unit)

    decisive = np.clip(survey.sensitivity.relevance[0].scores[survey.sensitivity.decisive], -8, 8)
    seen = np.array([form.feature(i, decisive[:, i]) for i in range(len(indices))])
    whitening = form.whitening
    inner_seen = logsumexp(seen, axis=0) if whitening is None else ((whitening @ seen) ** 2).sum(0)
    slopes = (form.outer(inner_seen + 1e-3) - form.outer(inner_seen)) / 1e-3
    gain = float(np.sqrt(np.mean(slopes**2))) or 1.0
    unit = 2.0 ** math.floor(math.log2(fine / gain))
    if whitening is None:
        words = [table("generator", i, form.feature(i, z), unit) for i, z in enumerate(scores)]
        inner = _log_sum_exp(words, coarse / gain, unit)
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
        "log_kernel", inner, lambda x: form.outer(np.maximum(x, floor)), coarse, fine
    )
    return fixed.linear("log_density", [*addends, (1.0, outer)], 0.0, fine)


def _log_sum_exp(words: Sequence[Fixed], error: float, unit: float) -> Fixed:
    total = words[0]
    for k, word in enumerate(words[1:], 1):
        gap = fixed.linear(f"gap_{k}", [(1.0, total), (-1.0, word)], 0.0, unit)
        bump = fixed.apply(
            f"softplus_{k}", gap, lambda x: np.log1p(np.exp(-np.abs(x))), error, unit
        )
        larger = fixed.maximum(f"larger_{k}", total, word, unit)
        total = fixed.linear(f"log_sum_{k}", [(1.0, larger), (1.0, bump)], 0.0, unit)
    return total
