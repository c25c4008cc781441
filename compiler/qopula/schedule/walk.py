"""A model's whole job, and the one walk through it that both running and costing take."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from qopula.estimation.meter import Evidence, Gauge, Record
from qopula.estimation.study import Finding, Request, Study
from qopula.model.model import Model
from qopula.plan.estimands.base import Answer, Estimand, Exhibit, Statistic
from qopula.plan.estimands.composition import Composition
from qopula.plan.estimands.reports import Composer
from qopula.plan.estimator import Need, Reading
from qopula.plan.pilot.pilot import draw_pilot
from qopula.plan.quantity import Quantity
from qopula.schedule import first_stage
from qopula.schedule.choice import Planner
from qopula.schedule.first_stage import Outcome, Posed, Runner, estimate_marginals
from qopula.schedule.sharpening import sharpened
from qopula.schedule.workload import within_limits
from qopula_runtime.errors import InputError

LEAST_TOLERANCE = 1e-6
"""Bounds on a circuit's error are tested down to this, and no further."""
_ROUND_FAILURES = (0.9, 0.06, 0.03, 0.01)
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
        quantities = [e.quantity for each in self.compositions.values() for e in each.estimands]
        marginals, posed = estimate_marginals(
            list(dict.fromkeys(quantities)),
            self._first_needs,
            replace(self.planner, paid=runner.paid),
            runner,
            first_stage.FAILURE * (1 - self.model.settings.confidence),
            {},
        )
        stopped = next((outcome.stopped for outcome in marginals.values() if outcome.stopped), None)
        estimands = self._estimands(posed)
        return self._second_stage(estimands, self._guesses(estimands), marginals, runner, stopped)

    def _estimands(self, posed: Posed) -> dict[str, list[Estimand]]:
        return {
            name: [replace(e, quantity=posed[e.quantity]) for e in composition.estimands]
            for name, composition in self.compositions.items()
        }

    def _first_needs(self, posed: Posed) -> list[tuple[Quantity, Need]]:
        """What stage 2 would measure of the quantities that rest on stage 1."""
        estimands = {
            name: own
            for name, own in self._estimands(posed).items()
            if any(estimand.quantity.estimated for estimand in own)
        }
        guesses = self._guesses(estimands)
        return [
            (estimand.quantity, need)
            for name, own in estimands.items()
            for estimand, radius in zip(own, self._radii(name, own, guesses[name]), strict=True)
            if estimand.quantity.estimated
            for exhibit in estimand.statistic.exhibits(estimand.quantity, radius)
            for need in _as_measured(estimand.quantity, exhibit, radius)
        ]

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
                tighter = self._next_radii(name, reports[name], values, allowed / (error or 1.0))
                if error > allowed and any(
                    new < 0.99 * old for new, old in zip(tighter, radii[name], strict=True)
                ):
                    radii[name] = list(map(min, tighter, radii[name]))
                    due |= {estimand.quantity for estimand in own}
            if not due:
                break
        records = [record for known in evidence.values() for record in known.records]
        return Walk(reports, marginals, records)

    def _next_radii(
        self, name: str, settled: Settled, values: Sequence[float], shortfall: float
    ) -> Sequence[float]:
        """For another round of a report whose error must shrink by the factor `shortfall`.

        That helps if a value came out smaller than was planned for. It also helps if a user's
        circuit gave a greater one, as its error grows with it. Any other miss would only recur.
        """
        radii = []
        aims = self._radii(name, settled.estimands, values)
        rows = zip(settled.estimands, settled.findings, settled.radii, aims, strict=True)
        for estimand, finding, asked, aim in rows:
            reached = finding.answer.whole.radius
            overshot = reached > 1.001 * asked
            if any(r.trouble for r in finding.records) or (
                overshot and not (estimand.quantity.is_opaque and math.isfinite(reached))
            ):
                return settled.radii
            # A value that came out below its own error may yet be as large as that error.
            aim = max(aim, _GUESS_MARGIN * self.model.settings.tolerance * reached)
            radii.append(min(aim, asked * shortfall / 2) if overshot else aim)
        return radii


def _as_measured(quantity: Quantity, exhibit: Exhibit, radius: float) -> list[Need]:
    """A search tests each side of its guess, where a marginal may matter in quite other places."""
    need, event = exhibit.need, exhibit.need.payoff.event
    if event is None or need.payoff.amount or not exhibit.provisional:
        return [need]
    sides = [need.payoff.moved(event.threshold + sign * radius) for sign in (-1, 1)]
    level, *chances = (draw_pilot(quantity, (p,)).expectation(p) for p in (need.payoff, *sides))
    # A test can bear as much error as its probability is from the level.
    return [
        Need(payoff, max(need.allowed, abs(chance - level)))
        for payoff, chance in zip(sides, chances, strict=True)
    ]


def _scales(estimands: Sequence[Estimand], values: Sequence[float]) -> list[float]:
    return [_scale(e, value) for e, value in zip(estimands, values, strict=True)]


def _scale(estimand: Estimand, value: float) -> float:
    quantity = estimand.quantity
    if quantity.is_constant:
        return abs(value) or 1.0
    scale, (low, high) = estimand.statistic.scale(quantity, value), quantity.ends
    # The spread of a user's circuit is a guess. It may excuse only a value that is a difference.
    return min(scale, abs(value) or scale) if quantity.is_opaque and not low < 0 < high else scale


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
