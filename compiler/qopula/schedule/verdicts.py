"""Puts a report's findings together, and judges whether its tolerance was met, and if not, why."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from qopula.estimation.meter import Circuitry, Record
from qopula.model.model import Settings
from qopula.plan.estimands.base import Answer
from qopula.plan.estimated import Estimated
from qopula.plan.estimator import Errors
from qopula.schedule.first_stage import Outcome
from qopula.schedule.walk import Settled, Walk
from qopula_runtime.estimators.experiment import MISFIT

_COUPLED = "coupled differences"
_NOT_SHARP = "the estimates did not get sharp enough; raise `tolerance`"


@dataclass(frozen=True, eq=False)
class Verdict:
    """`answer` is None for an infinite report. It is sound if it has no `warnings`."""

    answer: Answer | None
    allowed: float
    warnings: tuple[str, ...]
    circuitry: Circuitry | None = None
    bounded_by: dict[str, str] | None = None


def judge(walk: Walk, name: str, settings: Settings) -> Verdict:
    settled = walk.reports[name]
    composition, findings = settled.composition, settled.findings
    if not findings:
        return Verdict(None, 0.0, composition.doubts)
    answers = [finding.answer for finding in findings]
    values = [each.whole.value for each in answers]
    error, allowed = composition.strain(answers, settled.scales, settings.tolerance)
    estimated = {risk for estimand in settled.estimands for risk in estimand.quantity.estimated}
    outcomes = [
        own for risk in sorted(estimated) for own in walk.marginals[risk].flattened().values()
    ]
    records = [record for finding in findings for record in finding.records]
    warnings, bounded = list(composition.doubts), []
    for estimand, radius, own in zip(settled.estimands, settled.radii, answers, strict=True):
        quantity, statistic = estimand.quantity, estimand.statistic
        doubts = (
            [] if quantity.is_constant else statistic.doubts(quantity, radius, settings.tolerance)
        )
        bounded.append(statistic.opened(own, quantity) if doubts or composition.doubts else own)
        warnings += doubts
    answer = composition.combine(bounded)
    earlier = [record for outcome in outcomes for record in outcome.records]
    warnings += [record.trouble for record in (*earlier, *records) if record.trouble]
    # Counts that fit no amplitude show that the backend is noisy, whichever report they were for.
    warnings += [MISFIT for record in walk.records if records and record.trouble == MISFIT]
    warnings += [finding.stopped for finding in findings if finding.stopped]
    if not error <= allowed * (1 + 1e-9) and not any(finding.stopped for finding in findings):
        errors = max(
            (part.errors for part in (answer.whole, *answer.parts.values())), key=lambda e: e.total
        )
        reach = "has no bound" if math.isinf(error) else f"may reach {error:.3g}"
        cause = composition.cause(values, settled.scales, settings.tolerance)
        cause = cause or _cause(settled, settings, errors, error, records, outcomes)
        # A doubt or a trouble above is a better cause than one that could be said of any miss.
        cause = cause or ("" if warnings else _NOT_SHARP)
        miss = f"its error {reach}, and the tolerance allows {allowed:.3g}"
        warnings.append(f"{miss}: {cause}" if cause else miss)
    main = max(
        findings[0].records or records,
        key=lambda r: r.effort.queries + r.effort.shots,
        default=None,
    )
    if math.isfinite(error):
        allowed = settings.tolerance * composition.scale(values, settled.scales)
    return Verdict(
        answer,
        allowed,
        tuple(dict.fromkeys(warnings)),
        main.circuitry if main else None,
        _methods(settled, answer.whole.errors, settings, main.circuitry) if main else {},
    )


def _methods(
    settled: Settled, errors: Errors, settings: Settings, circuitry: Circuitry
) -> dict[str, str]:
    """How each line of the error was bounded."""
    methods = {
        "grid": _COUPLED,
        "rounding": "enumeration" if circuitry.lowering == "table" else _COUPLED,
    }
    estimated = {risk for estimand in settled.estimands for risk in estimand.quantity.estimated}
    sources = {
        "stage 1's intervals" if risk in estimated else "stated bounds" for risk in errors.marginals
    }
    if sources:
        methods["marginals"] = f"{' and '.join(sorted(sources))}, times their influence"
    if errors.synthesis:
        methods["synthesis"] = "the rotations' stated precision"
    return {**methods, "estimation": f"the {settings.estimator} estimator's interval"}


def _cause(
    settled: Settled,
    settings: Settings,
    errors: Errors,
    error: float,
    records: Sequence[Record],
    outcomes: Sequence[Outcome],
) -> str:
    planned, marginals = errors.grid + errors.rounding, sum(errors.marginals.values())
    obstacles = [record.circuitry.obstacle for record in records if record.circuitry.obstacle]
    if marginals > max(planned, error / 3):
        return _marginal_cause(
            settled, settings, max(errors.marginals, key=lambda n: errors.marginals[n]), outcomes
        )
    if obstacles and (planned > error / 10 or math.isinf(error)):
        return f"the grid is too coarse: {obstacles[0]}"
    if settings.epsilon is not None and any(e.statistic.pinnable for e in settled.estimands):
        return "lower or remove `set epsilon`, or raise `tolerance`"
    if starved := [record for record in records if record.starved]:
        return _starved(starved, settings)
    causes = (e.statistic.cause(e.quantity) for e in settled.estimands)
    return next(filter(None, causes), "")


def _starved(records: Sequence[Record], settings: Settings) -> str:
    if any(record.simulation_limited for record in records):
        return (
            "the backend reached its limit on simulated branches, so the circuits' amplitudes are "
            "not known closely enough; raise `tolerance`"
        )
    fix = (
        "raise `max_power` or `tolerance`"
        if settings.max_power is not None
        else "raise `tolerance`"
    )
    return f"the estimates did not get sharp enough before depth or shots ran out; {fix}"


def _marginal_cause(
    settled: Settled, settings: Settings, name: str, outcomes: Sequence[Outcome]
) -> str:
    marginal = next(
        e.quantity.risks[name].marginal for e in settled.estimands if name in e.quantity.risks
    )
    if not isinstance(marginal, Estimated):
        return (
            f"the distribution of `{name}` cannot be computed closely enough where this report "
            "reads it; raise `tolerance`"
        )
    outcome = next(each for each in outcomes if each.risk.name == name)
    if obstacle := next(
        (r.circuitry.obstacle for r in outcome.records if r.circuitry.obstacle), None
    ):
        return f"the grid of `{name}` in stage 1 is too coarse: {obstacle}"
    if starved := [record for record in outcome.records if record.starved]:
        return f"in stage 1 of `{name}`, {_starved(starved, settings)}"
    if any(record.trouble for record in outcome.records):
        return f"the first stage's counts gave a poor CDF of `{name}`. Check the backend"
    if outcome.fit is None or outcome.fit.method == "quantiles":
        return f"the marginal `{name}` is too rough to follow between its knots; raise `tolerance`"
    fix = "raise or remove `set hermite_order`" if settings.hermite_order else "raise `tolerance`"
    other = "auto" if outcome.risk.marginal.has_cdf else "quantiles"
    return (
        f"the marginal `{name}` is too rough or heavy-tailed for its Hermite series; use "
        f"`set marginals = {other}`, or {fix}"
    )
