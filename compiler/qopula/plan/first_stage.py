"""Plans the first stage: each marginal's order and accuracy, from what they do to the reports."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from qopula.model.model import Risk, Settings
from qopula.plan.cells import generator_accuracy
from qopula.plan.design import Beliefs
from qopula.plan.expansion import Expansion, expansions
from qopula.plan.ladder import Plan
from qopula.plan.law import Law

SHARE = 0.3
"""Of a report's allowed error, the most that estimated marginals should take."""

Choice = TypeVar("Choice")


@dataclass(frozen=True, eq=False)
class FirstStage:
    """`errors` is the planned effect on each question, by its label."""

    expansions: tuple[Expansion, ...]
    errors: Mapping[str, float]


def needs_estimate(risk: Risk, settings: Settings) -> bool:
    return settings.marginals == "hermite" or not risk.marginal.has_cdf


def estimated_risks(plan: Plan, settings: Settings) -> list[Risk]:
    risks = plan.survey.question.risks if plan.design.uses_cdfs else ()
    return [r for r in risks if needs_estimate(r, settings) and len(set(r.marginal.support)) > 1]


def plan_first_stage(plans: Sequence[Plan], settings: Settings) -> FirstStage:
    """The order is raised, then the accuracy tightened, until no report moves by too much."""
    plans = [plan for plan in plans if estimated_risks(plan, settings)]
    if not plans:
        return FirstStage((), {})
    risks = {risk.name: risk for plan in plans for risk in estimated_risks(plan, settings)}
    ranked = [_ranked(risk, plans, settings) for risk in risks.values()]
    baselines = [p.survey.question.statistic.of(p.encoding.unrounded) for p in plans]
    allowed = np.array([plan.survey.allowed for plan in plans])

    def shifts(beliefs: Beliefs) -> np.ndarray:
        moved = (
            p.survey.question.statistic.of(p.design.encoding(beliefs).unrounded) for p in plans
        )
        return np.array([np.abs(a - b).max() for a, b in zip(moved, baselines, strict=True)])

    def truncation(chosen: tuple[Expansion, ...]) -> np.ndarray:
        return np.asarray(shifts({e.risk.name: e.cdf(e.amplitudes) for e in chosen}) / allowed)

    def with_noise(chosen: tuple[Expansion, ...]) -> np.ndarray:
        rng = np.random.default_rng(0)
        trials = [
            {
                e.risk.name: e.cdf(e.amplitudes + e.accuracy * rng.choice([-1, 1], e.order + 1))
                for e in chosen
            }
            for _ in range(3)
        ]
        return np.asarray(np.max([shifts(trial) for trial in trials], axis=0) / allowed)

    misfits = settings.tolerance * 2.0 ** -np.arange(14)
    orders = dict.fromkeys(tuple(_simplest(r, misfit) for r in ranked) for misfit in misfits)
    chosen, least = _first_within(orders, truncation, SHARE / 2)
    rarest = min(min(plan.survey.level, 1 - plan.survey.level) for plan in plans)
    accuracies = min(settings.tolerance * rarest, 0.01) * 2.5 ** -np.arange(8)
    tightened = (tuple(replace(e, accuracy=float(a)) for e in chosen) for a in accuracies)
    chosen, errors = _first_within(tightened, with_noise, SHARE / 2 + max(least.max(), SHARE / 2))
    labels = (plan.survey.question.label for plan in plans)
    return FirstStage(chosen, dict(zip(labels, map(float, errors * allowed), strict=True)))


def _first_within(
    choices: Iterable[Choice], errors_of: Callable[[Choice], np.ndarray], bound: float
) -> tuple[Choice, np.ndarray]:
    """The first choice within the bound; failing that, the first that is about as good as any."""
    tried = []
    for choice in choices:
        errors = errors_of(choice)
        if errors.max() <= bound:
            return choice, errors
        tried.append((choice, errors))
    least = min(errors.max() for _, errors in tried)
    return next(pair for pair in tried if pair[1].max() <= 1.3 * least)


def _simplest(ranked: Sequence[tuple[float, Expansion]], misfit: float) -> Expansion:
    return next((expansion for own, expansion in ranked if own <= misfit), ranked[-1][1])


def _ranked(risk: Risk, plans: Sequence[Plan], settings: Settings) -> list[tuple[float, Expansion]]:
    """Expansions by rising order and falling misfit: the score's error, where it matters."""
    law = Law.of(risk.marginal, 0.02)
    relevance, accuracy = np.zeros(law.losses.size), 1.0
    for survey in (plan.survey for plan in plans):
        for i, other in enumerate(survey.question.risks):
            if other.name == risk.name:
                relevance += survey.sensitivity.slice_relevance(i, law) / len(plans)
                accuracy = min(accuracy, generator_accuracy(survey, i))
    scored = []
    for expansion in expansions(risk, settings, accuracy):
        believed = law.believing(expansion.cdf(expansion.amplitudes))
        gaps = np.clip(believed.edges[1:-1] - law.edges[1:-1], -1, 1)
        scored.append((float(np.sqrt(relevance[1:] @ gaps**2)), expansion))
    ranked: list[tuple[float, Expansion]] = []
    for misfit, expansion in sorted(scored, key=lambda pair: (pair[1].order, pair[0])):
        if not ranked or misfit < 0.85 * ranked[-1][0]:
            ranked.append((misfit, expansion))
    return ranked
