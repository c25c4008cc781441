"""The bounds of Mori and Miyamoto's theorems on EstMarg and EstRM, beside the planned figures.

Everything is held as a natural logarithm, since the bounds soon pass the largest float.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, ndtri_exp

from qopula.costing.results import Bound, PaperBounds
from qopula.model.arrays import Floats
from qopula.model.copulas.base import Copula
from qopula.model.model import Risk
from qopula.plan.estimands.base import Estimand
from qopula.plan.marginals.coordinates import coordinates
from qopula.plan.pilot.pilot import draw_pilot
from qopula.plan.quantity import Quantity
from qopula.schedule.job import Job, Step, forecast

_STEP = 1e-4
_RAYS = 256
_LARGEST_LOG = 700
_WHOLE_LOG = 30
"""An order whose logarithm is greater gains nothing from being rounded up."""
_ORDER = "(16 d c'_max L gamma / epsilon)^(4 / (2r - 1))"
_ONE = "L K^2 / e log(2 d K / delta), with e = epsilon / (2 d c'_max)"
_SERIES = "d^2 c'_max L K^2 / epsilon log(d K / delta)"
_LAST = "c_max / epsilon log(1 / delta)"
_NOTES = (
    "every constant hidden in an O() is taken as 1, and logarithms are natural",
    "the theorems bound one expectation of a g within [0, 1], so the planned figures are those "
    "of the report's main expectation, and epsilon is its allowed error over the range of g",
    "an iterate queries each oracle twice, and a shot once more",
)


@dataclass(frozen=True)
class _Problem:
    """The theorems' constants, under the paper's names. `log_slope` is that of c'_max."""

    r: float
    gamma: float
    d: int
    epsilon: float
    delta: float
    log_slope: float

    @property
    def log_accuracy(self) -> float:
        """Of each marginal's CDF."""
        return min(math.log(self.epsilon / (2 * self.d)) - self.log_slope, math.log(0.5))


@dataclass(frozen=True)
class _Planned:
    """The oracle calls of the `main` expectation and of each risk's `first` stage."""

    main: int
    first: Sequence[int]
    order: int | None


def paper_bounds(job: Job, name: str, smoothness: float, gamma: float) -> PaperBounds:
    """For the first of a report's estimands that needs a circuit."""
    settled = job.planned.reports[name]
    number = next(k for k, each in enumerate(settled.estimands) if not each.quantity.is_constant)
    # The marginals of `quantity` are the model's own, and not those that stage 1 would give.
    quantity = job.compositions[name].estimands[number].quantity
    group = max(quantity.groups, key=lambda each: len(each.risks))
    values = [finding.answer.whole.value for finding in settled.findings]
    radii = settled.composition.radii(values, settled.scales, job.model.settings.tolerance)
    epsilon, decisive = _epsilon(
        job, settled.estimands[number], radii[number], [risk.name for risk in group.risks]
    )
    d, delta = len(quantity.risks), 1 - job.model.settings.confidence
    constants = {"r": smoothness, "gamma": gamma, "d": d, "epsilon": epsilon, "delta": delta}
    if group.copula is not None and group.copula.density_form() is None:
        return PaperBounds(constants, (), ("the copula has no density, so no theorem applies",))
    notes = list(_NOTES)
    log_peak, log_slope = 0.0, -math.inf
    if group.copula is not None:
        reach = -float(ndtri(epsilon / (4 * d)))
        log_peak, log_slope = _density_peaks(group.copula, decisive, reach)
        notes.append(
            "c_max and c'_max are unbounded for most copulas. These are the largest found within "
            f"normal scores of +-{reach:.1f}, which leave out a mass of epsilon / 2 at most"
        )
    constants["c_max"] = math.exp(min(log_peak, _LARGEST_LOG))
    constants["c_prime_max"] = math.exp(min(log_slope, _LARGEST_LOG))
    planned = _planned(job, name, quantity)
    log_last = log_peak - math.log(epsilon) + math.log(max(math.log(1 / delta), 1))
    last = _bound("queries to W_Phi", _LAST, log_last, planned.main)
    if math.isinf(log_slope):
        notes.append("no dependence enters, so the paper needs no first stage")
        return PaperBounds(constants, (last,), tuple(notes))
    problem = _Problem(smoothness, gamma, d, epsilon, delta, log_slope)
    constants["L"] = max(_half_width(r, problem.log_accuracy) for r in quantity.risks.values())
    first, log_first = _first_stage(problem, constants["L"], planned)
    both = _bound(
        "queries to A_X",
        f"{_SERIES} + {_LAST}",
        float(np.logaddexp(log_first, log_last)),
        max(planned.first, default=0) + planned.main,
    )
    return PaperBounds(constants, (*first, last, both), (*notes, *_remarks(job, name, quantity)))


def _first_stage(
    problem: _Problem, half_width: float, planned: _Planned
) -> tuple[tuple[Bound, ...], float]:
    """Its bounds, and the logarithm of the last, which is that on all of its queries."""
    d, delta, log_accuracy = problem.d, problem.delta, problem.log_accuracy
    log_order = 4 * (math.log(8 * half_width) + math.log(problem.gamma) - log_accuracy)
    log_order = max(log_order / (2 * problem.r - 1), 0.0)
    if log_order < _WHOLE_LOG:
        log_order = math.log(math.ceil(math.exp(log_order)))
    log_series = math.log(half_width) + 2 * log_order
    log_one = log_series - log_accuracy + math.log(log_order + math.log(2 * d / delta))
    log_all = 2 * math.log(d) + problem.log_slope + log_series - math.log(problem.epsilon)
    log_all += math.log(log_order + math.log(d / delta))
    return (
        _bound("Hermite order K", _ORDER, log_order, planned.order),
        _bound("queries of one EstMarg", _ONE, log_one, max(planned.first, default=0)),
        _bound("queries to W_h", _SERIES, log_all, sum(planned.first)),
    ), log_all


def _planned(job: Job, name: str, quantity: Quantity) -> _Planned:
    steps = forecast(job)
    shared = [s for s in steps if s.stage == "measure" and s.label.startswith(f"{quantity.label}/")]
    own = [step for step in shared if step.owner == name] or shared
    first = [
        _calls(step for step in steps if (step.stage, step.owner) == ("marginal", risk))
        for risk in quantity.estimated
    ]
    fits = (job.planned.marginals[risk].fit for risk in quantity.estimated)
    orders = (fit.order for fit in fits if fit and fit.method == "hermite")
    return _Planned(max((_calls([s]) for s in own), default=0), first, max(orders, default=None))


def _remarks(job: Job, name: str, quantity: Quantity) -> Iterator[str]:
    if not quantity.estimated:
        yield "the CDFs are known, so the plan has no first stage"
    if (circuitry := job.verdicts[name].circuitry) and circuitry.method == "transport":
        yield "the plan uses transport, which does not pay for c_max"
    if any(r.marginal.is_discrete or r.marginal.steps().size for r in quantity.risks.values()):
        yield "a marginal has atoms, so it has no smoothness r and the theorems do not hold"


def _calls(steps: Iterable[Step]) -> int:
    return sum(2 * step.effort.queries + step.effort.shots for step in steps)


def _bound(quantity: str, formula: str, log: float, planned: int | None) -> Bound:
    paper = float(f"{math.exp(log):.12g}") if log < _LARGEST_LOG else None
    return Bound(quantity, formula, paper, log / math.log(10), planned)


def _epsilon(
    job: Job, estimand: Estimand, radius: float, risks: Sequence[str]
) -> tuple[float, Floats]:
    """The main expectation's error over its payoff's range, and the scores where it pays."""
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
    log_normal = -(points[best] ** 2 + math.log(2 * math.pi)) / 2
    with np.errstate(divide="ignore", invalid="ignore"):
        slopes = logs[best, None] + np.log(np.abs(rises) / _STEP) - log_normal
    return max(float(logs.max()), 0.0), float(np.nanmax(slopes))


def _half_width(risk: Risk, log_accuracy: float) -> float:
    """The least L with F(-L) <= accuracy / 2 and F(L) >= 1 - accuracy."""
    scores = np.array([ndtri_exp(log_accuracy - math.log(2)), -ndtri_exp(log_accuracy)])
    losses = risk.marginal.quantile(np.clip(scores, -37, 37))
    standardised = coordinates(risk.marginal)[0]
    return max(float(np.abs(standardised(losses)).max()), 1.0)
