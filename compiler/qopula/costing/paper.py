"""The bounds of Mori and Miyamoto's theorems on EstMarg and EstRM, beside the planned figures.

Everything is held as a natural logarithm, since the bounds soon pass the largest float.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np
from scipy.special import ndtri, ndtri_exp
from scipy.stats import norm

from qopula.costing.results import Bound, PaperBounds
from qopula.model.arrays import Floats
from qopula.model.copulas.base import Copula
from qopula.model.model import Risk
from qopula.plan.estimands.base import Estimand
from qopula.plan.marginals.coordinates import coordinates
from qopula.plan.pilot.pilot import draw_pilot
from qopula.schedule.job import Job, Step

_STEP = 1e-4
_RAYS = 256
_NOTES = (
    "every constant hidden in an O() is taken as 1, and logarithms are natural",
    "the theorems bound one expectation of a g within [0, 1], so the planned figures are those "
    "of the report's main expectation, and epsilon is its allowed error over the range of g",
    "an iterate queries each oracle twice, and a shot once more",
)


def paper_bounds(
    job: Job, name: str, steps: Sequence[Step], smoothness: float, gamma: float
) -> PaperBounds:
    """For a report's first estimand. `steps` are those of the whole job."""
    settled = job.planned.reports[name]
    estimand, circuitry = settled.estimands[0], job.verdicts[name].circuitry
    quantity, group = (
        estimand.quantity,
        max(estimand.quantity.groups, key=lambda each: len(each.risks)),
    )
    original = job.compositions[name].estimands[0].quantity
    risks, copula = list(original.risks.values()), group.copula
    epsilon, decisive = _epsilon(
        job, estimand, settled.radii[0], [risk.name for risk in group.risks]
    )
    d, delta = len(risks), 1 - job.model.settings.confidence
    constants = {"r": smoothness, "gamma": gamma, "d": d, "epsilon": epsilon, "delta": delta}
    if copula is not None and copula.density_form() is None:
        return PaperBounds(constants, (), ("the copula has no density, so no theorem applies",))
    notes = list(_NOTES)
    log_peak, log_slope = 0.0, -math.inf
    if copula is not None:
        reach = -float(ndtri(epsilon / (4 * d)))
        log_peak, log_slope = _density_peaks(copula, decisive, reach)
        notes.append(
            "c_max and c'_max are unbounded for most copulas. These are the largest found within "
            f"normal scores of +-{reach:.1f}, which leave out a mass of epsilon / 2 at most"
        )
    constants |= {
        "c_max": math.exp(min(log_peak, 709)),
        "c_prime_max": math.exp(min(log_slope, 709)),
    }
    own = [s for s in steps if s.stage == "measure" and s.label.startswith(f"{quantity.label}/")]
    main = max((_calls([step]) for step in own), default=0)
    first = [
        _calls(s for s in steps if s.stage == "marginal" and s.owner == risk)
        for risk in quantity.estimated
    ]
    log_last = log_peak - math.log(epsilon) + math.log(max(math.log(1 / delta), 1))
    last = _bound("queries to W_Phi", "c_max / epsilon log(1 / delta)", log_last, main)
    if math.isinf(log_slope):
        notes.append("no dependence enters, so the paper needs no first stage")
        return PaperBounds(constants, (last,), tuple(notes))

    log_accuracy = min(math.log(epsilon / (2 * d)) - log_slope, math.log(0.5))
    half_width = max(_half_width(risk, log_accuracy) for risk in risks)
    constants["L"] = half_width
    log_order = (math.log(8 * half_width) + math.log(gamma) - log_accuracy) * 4
    log_order = max(log_order / (2 * smoothness - 1), 0.0)
    if log_order < 30:
        log_order = math.log(math.ceil(math.exp(log_order)))
    log_series = math.log(half_width) + 2 * log_order
    log_one = log_series - log_accuracy + math.log(log_order + math.log(2 * d / delta))
    log_all = 2 * math.log(d) + log_slope + log_series - math.log(epsilon)
    log_all += math.log(log_order + math.log(d / delta))
    orders = [fit.order for risk in quantity.estimated if (fit := job.planned.marginals[risk].fit)]
    series = "d^2 c'_max L K^2 / epsilon log(d K / delta)"
    bounds = (
        _bound(
            "Hermite order K",
            "(16 d c'_max L gamma / epsilon)^(4 / (2r - 1))",
            log_order,
            max(orders, default=None),
        ),
        _bound(
            "queries of one EstMarg",
            "L K^2 / e log(2 d K / delta), with e = epsilon / (2 d c'_max)",
            log_one,
            max(first, default=0),
        ),
        _bound("queries to W_h", series, log_all, sum(first)),
        last,
        _bound(
            "queries to A_X",
            f"{series} + {last.formula}",
            float(np.logaddexp(log_all, log_last)),
            max(first, default=0) + main,
        ),
    )
    notes.append("L and gamma refer to the standardised coordinate in which a risk is most compact")
    if not orders:
        notes.append("the CDFs are known, so the plan has no first stage")
    if circuitry and circuitry.method == "transport":
        notes.append("the plan uses transport, which does not pay for c_max")
    if any(risk.marginal.is_discrete or risk.marginal.steps().size for risk in risks):
        notes.append("a marginal has atoms, so it has no smoothness r and the theorems do not hold")
    return PaperBounds(constants, bounds, tuple(notes))


def _calls(steps: Iterable[Step]) -> int:
    return sum(2 * step.effort.queries + step.effort.shots for step in steps)


def _bound(quantity: str, formula: str, log: float, planned: int | None) -> Bound:
    paper = float(f"{math.exp(log):.12g}") if log < 700 else None
    return Bound(quantity, formula, paper, log / math.log(10), planned)


def _epsilon(
    job: Job, estimand: Estimand, radius: float, risks: Sequence[str]
) -> tuple[float, Floats]:
    """The main expectation's error over its payoff's range, and the scores of scenarios that pay."""
    quantity, pinned = estimand.quantity, job.model.settings.epsilon
    need = estimand.statistic.exhibits(quantity, radius)[0].need
    error = pinned if pinned is not None and estimand.statistic.pinnable else need.allowed
    scenarios = draw_pilot(quantity, (need.payoff,)).scenarios
    paid = np.abs(need.payoff.on(quantity, scenarios))
    along = np.cumsum(scenarios.weights * paid)
    picks = np.searchsorted(along[:-1], along[-1] * (np.arange(_RAYS) + 0.5) / _RAYS)
    scores = [scenarios.scores[name][picks] for name in risks if name in scenarios.scores]
    span = float(paid[picks].max()) or 1.0
    return float(np.clip(error / span, 1e-200, 0.5)), np.array(scores).T


def _density_peaks(copula: Copula, drawn: Floats, reach: float) -> tuple[float, float]:
    """log c_max and log c'_max, over the pilot's directions pushed out to the box's faces."""
    d = drawn.shape[1]
    rays = np.vstack([drawn, -drawn, np.sign(drawn), np.ones(d), -np.ones(d)])
    rays = rays / np.maximum(np.abs(rays).max(axis=1, keepdims=True), 1e-9)
    points = np.clip(np.vstack([scale * reach * rays for scale in (0, 0.5, 1, 2)]), -reach, reach)
    logs = np.nan_to_num(copula.log_density(list(points.T)), nan=-np.inf)
    # The slope in u is that in normal score over the normal density, so it peaks on a face.
    promise = logs + np.abs(points).max(axis=1) ** 2 / 2
    best = np.argsort(-promise)[: max(2048 // d, 8)]
    moved = (points[best, None, :] - _STEP * np.eye(d)).reshape(-1, d)
    rises = copula.log_density(list(moved.T)).reshape(-1, d) - logs[best, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        slopes = logs[best, None] + np.log(np.abs(rises) / _STEP) - norm.logpdf(points[best])
    return max(float(logs.max()), 0.0), float(np.nanmax(slopes))


def _half_width(risk: Risk, log_accuracy: float) -> float:
    """The least L with F(-L) <= accuracy / 2 and F(L) >= 1 - accuracy."""
    scores = np.array([ndtri_exp(log_accuracy - math.log(2)), -ndtri_exp(log_accuracy)])
    losses = risk.marginal.quantile(np.clip(scores, -37, 37))
    return max(min(float(np.abs(each(losses)).max()) for each in coordinates(risk.marginal)), 1.0)
