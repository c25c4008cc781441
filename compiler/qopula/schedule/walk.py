"""A model's whole job, and the one walk through it that both running and costing take."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from qopula.estimation.meter import Evidence, Gauge, Record
from qopula.estimation.study import Finding, Request, Study
from qopula.model.model import Model
from qopula.plan.estimands.base import Answer, Estimand, Statistic
from qopula.plan.estimands.composition import Composition
from qopula.plan.estimands.reports import Composer
from qopula.plan.estimator import Reading
from qopula.plan.quantity import Quantity
from qopula.schedule import first_stage
from qopula.schedule.choice import Planner
from qopula.schedule.first_stage import Outcome, Runner, estimate_marginals, with_estimates
from qopula.schedule.sharpening import sharpened
from qopula.schedule.workload import within_limits
from qopula_runtime.errors import InputError

LEAST_TOLERANCE = 1e-6
"""Bounds on a circuit's error are tested down to this, and no further."""
_ROUND_FAILURES = (0.9, 0.07, 0.03)
"""Of the chance to miss, the share of each round. A later one runs only if a guess was poor."""
_GUESS_MARGIN = 0.97
"""Of the error that the guessed value allows, what is aimed at, as the value may come out lower."""


@dataclass(frozen=True, eq=False)
class Settled:
    """A report after the walk. Its estimands are those that ran, with stage 1's marginals."""

    composition: Composition
    estimands: Sequence[Estimand]
    findings: Sequence[Finding]
    scales: Sequence[float]
    radii: Sequence[float]


@dataclass(frozen=True, eq=False)
class Walk:
    """`records` are those of stage 2, each charged to the first report that needed it."""

    reports: Mapping[str, Settled]
    marginals: Mapping[str, Outcome]
    records: Sequence[Record]


@dataclass(frozen=True, eq=False)
class _Task:
    quantity: Quantity
    requests: tuple[Request, ...]
    planner: Planner
    evidence: Evidence


@dataclass(frozen=True, eq=False)
class Plans:
    """Each report's composition, for a backend of `width` qubits. Plans are made on demand."""

    model: Model
    width: int | None = None
    on_report: Callable[[str], None] | None = field(default=None, repr=False)

    @cached_property
    def planner(self) -> Planner:
        return Planner(self.model.settings, self.width)

    @cached_property
    def compositions(self) -> dict[str, Composition]:
        settings = self.model.settings
        if not self.model.reports:
            raise InputError(
                "the model asks for nothing. Add a line such as `report capital = var(99.5%)`"
            )
        if settings.tolerance < LEAST_TOLERANCE * (1 - 1e-9):
            raise InputError(
                f"no grid's error can be bounded to a tolerance of {settings.tolerance:.3g}. "
                f"Set it to {LEAST_TOLERANCE:.4%} or more"
            )
        composer = Composer(sharpened(self.model))
        composed = ((report.name, composer.compose(report)) for report in self.model.reports)
        found = within_limits(composed, settings.tolerance)
        for composition in found.values():
            for estimand in composition.estimands:
                self.planner.method(estimand.quantity)
        return found

    def walk(self, runner: Runner) -> Walk:
        estimands = {name: list(each.estimands) for name, each in self.compositions.items()}
        guesses = self._guesses(estimands)
        failure = 1 - self.model.settings.confidence
        wanted = [
            (estimand.quantity, exhibit.need)
            for name, own in estimands.items()
            if any(estimand.quantity.estimated for estimand in own)
            for estimand, radius in zip(own, self._radii(name, own, guesses[name]), strict=True)
            if estimand.quantity.estimated
            for exhibit in estimand.statistic.exhibits(estimand.quantity, radius)
        ]
        planner = replace(self.planner, paid=runner.paid)
        marginals = estimate_marginals(wanted, planner, runner, first_stage.FAILURE * failure)
        stopped = next((outcome.stopped for outcome in marginals.values() if outcome.stopped), None)
        if marginals and not stopped:
            quantities = {e.quantity for own in estimands.values() for e in own}
            swapped = {quantity: with_estimates(quantity, marginals) for quantity in quantities}
            estimands = {
                n: [replace(e, quantity=swapped[e.quantity]) for e in own]
                for n, own in estimands.items()
            }
            guesses = self._guesses(estimands)
        return self._second_stage(estimands, guesses, marginals, runner, stopped)

    def _guesses(self, estimands: Mapping[str, Sequence[Estimand]]) -> dict[str, list[float]]:
        guesses = {}
        for name, own in estimands.items():
            if self.on_report:
                self.on_report(name)
            guesses[name] = [
                e.statistic.of_constant(e.quantity.ends[0])
                if e.quantity.is_constant
                else e.statistic.guess(e.quantity)
                for e in own
            ]
        return guesses

    def _radii(
        self, name: str, estimands: Sequence[Estimand], values: Sequence[float]
    ) -> list[float]:
        tolerance = self.model.settings.tolerance
        aim = _GUESS_MARGIN * tolerance / (1 + tolerance / 2)
        return (
            self.compositions[name].radii(values, _scales(estimands, values), aim)
            if estimands
            else []
        )

    def _second_stage(
        self,
        estimands: Mapping[str, Sequence[Estimand]],
        guesses: Mapping[str, Sequence[float]],
        marginals: Mapping[str, Outcome],
        runner: Runner,
        stopped: str | None,
    ) -> Walk:
        settings, evidence = self.model.settings, dict[Quantity, Evidence]()
        radii = {name: self._radii(name, own, guesses[name]) for name, own in estimands.items()}
        planner = replace(self.planner, paid=runner.paid)
        findings: dict[Estimand, Finding] = {}
        due = {e.quantity for own in estimands.values() for e in own}
        for share in _ROUND_FAILURES:
            tasks = []
            for quantity, requests in _requests(estimands, radii, share, self.model).items():
                if quantity.is_constant or (stopped and quantity.estimated):
                    findings |= {
                        Estimand(quantity, r.statistic): _without_circuits(
                            quantity, r.statistic, stopped
                        )
                        for r in requests
                    }
                elif quantity in due:
                    known = evidence.get(quantity, Evidence())
                    tasks.append(_Task(quantity, requests, planner, known))
            for task, (found, known) in zip(tasks, runner.map(_study, tasks), strict=True):
                evidence[task.quantity] = known
                findings |= {
                    Estimand(task.quantity, r.statistic): f
                    for r, f in zip(task.requests, found, strict=True)
                }
            reports, due = {}, set()
            for name, own in estimands.items():
                composition, own_findings = self.compositions[name], [findings[e] for e in own]
                values = [f.answer.whole.value for f in own_findings]
                values = [
                    g if math.isnan(v) else v for v, g in zip(values, guesses[name], strict=True)
                ]
                scales = _scales(own, values)
                reports[name] = Settled(composition, own, own_findings, scales, radii[name])
                if not own or runner.on_paper:
                    continue
                error, allowed = composition.strain(
                    [f.answer for f in own_findings], scales, settings.tolerance
                )
                tighter = self._radii(name, own, values)
                # Another round helps only if the value came out smaller than was planned for.
                if (
                    error > allowed
                    and any(new < 0.99 * old for new, old in zip(tighter, radii[name], strict=True))
                    and _sound(own_findings, radii[name])
                ):
                    radii[name] = list(map(min, tighter, radii[name]))
                    due |= {estimand.quantity for estimand in own}
            if not due:
                break
        records = [record for known in evidence.values() for record in known.records]
        return Walk(reports, marginals, records)


def _sound(findings: Sequence[Finding], radii: Sequence[float]) -> bool:
    """Whether each estimand met what it was asked for, so that asking for more could work."""
    return all(
        f.answer.whole.radius <= 1.001 * radius and not any(r.trouble for r in f.records)
        for f, radius in zip(findings, radii, strict=True)
    )


def _scales(estimands: Sequence[Estimand], values: Sequence[float]) -> list[float]:
    return [
        abs(value) or 1.0 if e.quantity.is_constant else e.statistic.scale(e.quantity, value)
        for e, value in zip(estimands, values, strict=True)
    ]


def _without_circuits(quantity: Quantity, statistic: Statistic, stopped: str | None) -> Finding:
    if quantity.is_constant:
        return Finding(Answer(Reading.exact(statistic.of_constant(quantity.ends[0]))))
    return Finding(Answer(Reading.unknown()), stopped=stopped)


def _requests(
    estimands: Mapping[str, Sequence[Estimand]],
    radii: Mapping[str, Sequence[float]],
    share: float,
    model: Model,
) -> dict[Quantity, tuple[Request, ...]]:
    """By quantity, each statistic once, as finely as any report wants it."""
    merged: dict[Quantity, dict[Statistic, Request]] = {}
    for name, own in estimands.items():
        failure = share * (1 - model.settings.confidence)
        failure *= 1 - first_stage.FAILURE * any(e.quantity.estimated for e in own)
        for estimand, radius in zip(own, radii[name], strict=True):
            statistic, known = estimand.statistic, merged.setdefault(estimand.quantity, {})
            # The tests of one quantity share one chance to miss, however many levels lean on them.
            count = len({e.quantity if e.statistic.search_share == 1 else e for e in own})
            epsilon = model.settings.epsilon if statistic.pinnable and len(own) == 1 else None
            request = Request(statistic, radius, failure / count, name, epsilon)
            if (other := known.get(statistic)) is not None:
                request = replace(
                    other,
                    radius=min(radius, other.radius),
                    failure=min(request.failure, other.failure),
                )
            known[statistic] = request
    return {
        q: tuple(sorted(known.values(), key=lambda r: r.statistic.order))
        for q, known in merged.items()
    }


def _study(gauge: Gauge, task: _Task) -> tuple[list[Finding], Evidence]:
    quantity, evidence = task.quantity, task.evidence
    study = Study(quantity, task.planner, gauge, "measure", quantity.label, evidence, task.requests)
    return [study.answer(request) for request in task.requests], study.evidence
