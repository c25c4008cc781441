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
from qopula.lower.forecast import Step
from qopula.lower.job import Job, Task
from qopula.model.copulas.base import Copula
from qopula.model.model import Risk
from qopula.plan.coordinates import Coordinate, coordinates
from qopula.plan.procedure import main_payoff, payoff_error
from qopula.plan.statistics import Chance, Expectation
from qopula.plan.survey import Survey

_STEP = 1e-4
_NOTES = (
    "every constant hidden in an O() is taken as 1, and logarithms are natural",
    "the theorems bound one expectation of a g within [0, 1], so the planned figures are those "
    "of the report's main expectation, and epsilon is its allowed error over the range of g",
    "an iterate queries each oracle twice, and a shot once more",
)


def paper_bounds(
    job: Job, task: Task, steps: Sequence[Step], smoothness: float, gamma: float
) -> PaperBounds:
    """For a report's first task. `steps` are those of the whole job."""
    survey = task.choice.plan.survey
    risks, copula = survey.question.risks, survey.question.copula
    d, delta, epsilon = len(risks), 1 - job.model.settings.confidence, _epsilon(task)
    constants = {"r": smoothness, "gamma": gamma, "d": d, "epsilon": epsilon, "delta": delta}
    if copula is not None and copula.density_form() is None:
        return PaperBounds(constants, (), ("the copula has no density, so no theorem applies",))
    notes = list(_NOTES)
    log_peak, log_slope = 0.0, -math.inf
    if copula is not None:
        reach = -float(ndtri(epsilon / (4 * d)))
        log_peak, log_slope = _density_peaks(copula, survey, reach)
        notes.append(
            "c_max and c'_max are unbounded for most copulas. These are the largest found within "
            f"normal scores of +-{reach:.1f}, which leave out a mass of epsilon / 2 at most"
        )
    constants |= {
        "c_max": math.exp(min(log_peak, 709)),
        "c_prime_max": math.exp(min(log_slope, 709)),
    }
    own = [s for s in steps if s.stage == "measure" and s.label.startswith(f"{task.label}/")]
    main = max((_calls([step]) for step in own), default=0)
    first = [
        _calls(s for s in steps if s.stage == "marginal" and s.owner == name)
        for name in task.estimated
    ]
    log_last = log_peak - math.log(epsilon) + math.log(max(math.log(1 / delta), 1))
    last = _bound("queries to W_Phi", "c_max / epsilon log(1 / delta)", log_last, main)
    if math.isinf(log_slope):
        notes.append("no dependence enters, so the paper needs no first stage")
        return PaperBounds(constants, (last,), tuple(notes))

    log_accuracy = min(math.log(epsilon / (2 * d)) - log_slope, math.log(0.5))
    half_width = max(_half_width(job, risk, log_accuracy) for risk in risks)
    constants["L"] = half_width
    log_order = (math.log(8 * half_width) + math.log(gamma) - log_accuracy) * 4
    log_order = max(log_order / (2 * smoothness - 1), 0.0)
    if log_order < 30:
        log_order = math.log(math.ceil(math.exp(log_order)))
    log_series = math.log(half_width) + 2 * log_order
    log_one = log_series - log_accuracy + math.log(log_order + math.log(2 * d / delta))
    log_all = 2 * math.log(d) + log_slope + log_series - math.log(epsilon)
    log_all += math.log(log_order + math.log(d / delta))
    orders = [e.order for e in job.first_stage.expansions if e.risk.name in task.estimated]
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
    notes.append(
        "L and gamma refer to the coordinate that a risk is expanded in; where none is planned, "
        "to its standardised loss"
    )
    if not orders:
        notes.append("the CDFs are known, so the plan has no first stage")
    if task.choice.plan.design.method == "transport":
        notes.append("the plan uses transport, which does not pay for c_max")
    if any(risk.marginal.is_discrete or risk.marginal.steps().size for risk in risks):
        notes.append("a marginal has atoms, so it has no smoothness r and the theorems do not hold")
    return PaperBounds(constants, bounds, tuple(notes))


def _calls(steps: Iterable[Step]) -> int:
    return sum(2 * step.effort.queries + step.effort.shots for step in steps)


def _bound(quantity: str, formula: str, log: float, planned: int | None) -> Bound:
    paper = float(f"{math.exp(log):.12g}") if log < 700 else None
    return Bound(quantity, formula, paper, log / math.log(10), planned)


def _epsilon(task: Task) -> float:
    survey, encoding = task.choice.plan.survey, task.choice.plan.encoding
    payoff, error = main_payoff(survey, encoding), payoff_error(survey)
    if task.epsilon is not None and isinstance(survey.question.statistic, Chance | Expectation):
        error = task.epsilon
    span = 1.0 if payoff.amount is None else encoding.limits()[1] - payoff.base
    return float(np.clip(error / span if span > 0 else 0.5, 1e-200, 0.5))


def _density_peaks(copula: Copula, survey: Survey, reach: float) -> tuple[float, float]:
    """log c_max and log c'_max, over the pilot's directions pushed out to the box's faces."""
    drawn = survey.sensitivity.relevance[0].scores[survey.sensitivity.decisive[::8]]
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


def _half_width(job: Job, risk: Risk, log_accuracy: float) -> float:
    """The least L with F(-L) <= accuracy / 2 and F(L) >= 1 - accuracy."""
    scores = np.array([ndtri_exp(log_accuracy - math.log(2)), -ndtri_exp(log_accuracy)])
    losses = risk.marginal.quantile(np.clip(scores, -37, 37))
    for expansion in job.first_stage.expansions:
        reading = expansion.register.reading
        if expansion.risk.name == risk.name and isinstance(reading, Coordinate):
            return max(float(np.abs(reading(losses)).max()), 1.0)
    linear = coordinates(risk.marginal)[0]
    return float(np.clip(np.abs(losses - linear.origin).max() / linear.scale, 1.0, 1e300))
