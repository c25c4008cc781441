"""Stage 1: which marginals to estimate, how closely, and by which method."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Protocol, TypeVar

import numpy as np

from qopula.datapath.fixed import Fixed
from qopula.estimation.meter import Evidence, Gauge, Record
from qopula.estimation.study import Study
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.zero import ZeroInflated, with_zero
from qopula.model.model import Risk
from qopula.model.submodel import Submodel, as_submodel
from qopula.plan.errors.influence import Influence, influence
from qopula.plan.estimated import Estimated
from qopula.plan.estimator import MARGINALS_SHARE, Need
from qopula.plan.marginals.hermite.expansion import Hermite
from qopula.plan.marginals.quantiles import Quantiles, Survey
from qopula.plan.marginals.stake import Expansion, Fit, Stake
from qopula.plan.methods.arithmetic import Arithmetic
from qopula.plan.payoffs import Event, Payoff
from qopula.plan.pilot.pilot import draw_pilot
from qopula.plan.posing import pose_alone
from qopula.plan.quantity import Quantity
from qopula.schedule.choice import Planner
from qopula_runtime.errors import Stopped

Item = TypeVar("Item")
Value = TypeVar("Value")
Posed = Mapping[Quantity, Quantity]
"""For each quantity as the model has it, the same with the laws that stage 1 has so far."""

FAILURE = 0.3
"""Of a report's chance to miss, the share of all of stage 1."""
_NESTED_FAILURE = 0.3
"""Of a submodel's chance to miss, the share of its own stage 1, as for a report."""
_ROUNDS = 14
"""A round can cut a stretch in four, so these find a loss that no guide showed, and then place it
to a part in a million. A marginal's error is reported wherever they end."""
_SETTLED = 1.25
"""A marginal whose error is within this many times its share gets no further round. That is half of
stage 2's error, which leaves a quarter for its grid and a quarter for estimation."""
_GUIDE_SCORES = np.array([-4.0, -1.5, 1.5, 3.0, 4.5])
"""A module's pilot is aimed at its tails beyond these scores. Each serves for about 1.5 more."""
_ONE_CIRCUIT = 48
"""A circuit on more normals than this takes so long to plan that all knots share one."""


class Runner(Protocol):
    """Runs independent pieces of work, each with a gauge. They may go to other machines."""

    def map(
        self, function: Callable[[Gauge, Item], Value], items: Sequence[Item]
    ) -> list[Value]: ...

    @property
    def on_paper(self) -> bool:
        """Whether amplitudes are the pilot's guesses, whose noise no further round could reduce."""

    @property
    def paid(self) -> bool:
        """Whether what has been measured cost money, so that no refusal may discard it."""


@dataclass(frozen=True, eq=False)
class Inline:
    """Runs each piece here, in turn."""

    gauge: Gauge
    on_paper: bool = False
    paid: bool = False

    def map(self, function: Callable[[Gauge, Item], Value], items: Sequence[Item]) -> list[Value]:
        return [function(self.gauge, item) for item in items]


@dataclass(frozen=True, eq=False)
class Outcome:
    """One risk's stage 1. `inner` is that of the risks inside a submodel, which it rests on."""

    risk: Risk
    fit: Fit | None
    marginal: Estimated | None
    evidence: Evidence
    inner: Mapping[str, Outcome]
    stopped: str | None = None

    @property
    def records(self) -> Sequence[Record]:
        return self.evidence.records

    def flattened(self) -> dict[str, Outcome]:
        found = {
            name: own
            for outcome in self.inner.values()
            for name, own in outcome.flattened().items()
        }
        return {**found, self.risk.name: self}


@dataclass(frozen=True, eq=False)
class _Task:
    risk: Risk
    stake: Stake
    planner: Planner
    as_register: bool
    """Whether stage 2 runs the risk's own circuit, which must then be the one measured here."""
    on_paper: bool
    known: Outcome | None


def estimate_marginals(
    quantities: Sequence[Quantity],
    needs_of: Callable[[Posed], Sequence[tuple[Quantity, Need]]],
    planner: Planner,
    runner: Runner,
    failure: float,
    known: Mapping[str, Outcome],
) -> tuple[dict[str, Outcome], Posed]:
    """Each marginal that these quantities need, as closely as its influence on them deserves.

    Each round works out the needs and the influences under the laws as they are so far known, and
    measures more of each marginal whose error is too great. So a loss that one round discovers
    counts in full in the next. It gives the outcomes, and the quantities with the measured laws.
    """
    risks = {name: _guided(q.risks[name]) for q in quantities for name in q.estimated}
    outcomes, improving = dict(known), set(risks)
    posed = _posed(quantities, risks, outcomes)
    for _ in range(1 if runner.on_paper else _ROUNDS):
        tasks, settings = [], planner.settings
        for name, influences in _influences(needs_of(posed), planner).items():
            risk, last = risks[name], outcomes.get(name)
            guide = risk.marginal.base if isinstance(risk.marginal, ZeroInflated) else risk.marginal
            stake = Stake(guide, influences, failure / len(risks), settings.hermite_order)
            if last is None or (name in improving and _falls_short(last, stake)):
                as_register = settings.method == "reweight" and not guide.has_cdf
                tasks.append(_Task(risk, stake, planner, as_register, runner.on_paper, last))
        if not tasks:
            break
        before = {name: _measurements(outcome) for name, outcome in outcomes.items()}
        for outcome in runner.map(_estimate, tasks):
            outcomes[outcome.risk.name] = outcome
            if _measurements(outcome) == before.get(outcome.risk.name):
                improving.remove(outcome.risk.name)
        if any(outcome.stopped for outcome in outcomes.values()):
            break
        posed = _posed(quantities, risks, outcomes)
    return outcomes, posed


def _posed(
    quantities: Sequence[Quantity], risks: Mapping[str, Risk], outcomes: Mapping[str, Outcome]
) -> Posed:
    laws = {name: risk.marginal for name, risk in risks.items()}
    laws |= {name: outcome.marginal for name, outcome in outcomes.items() if outcome.marginal}
    return {quantity: quantity.with_marginals(laws) for quantity in quantities}


def _falls_short(outcome: Outcome, stake: Stake) -> bool:
    """Whether another round is called for, and could help. A Hermite series has had its own."""
    fit = outcome.fit
    if not isinstance(fit, Survey) or stake.load(fit.unknowns) <= _SETTLED:
        return False
    # If the backend is what keeps the intervals wide, more knots would only follow their noise.
    limited = any(record.starved or record.trouble for record in outcome.records)
    return not (limited and stake.strain(fit.unknowns)[0] > 1)


def _measurements(outcome: Outcome) -> int:
    return sum(len(own.records) for own in outcome.flattened().values())


def _influences(
    wanted: Sequence[tuple[Quantity, Need]], planner: Planner
) -> dict[str, list[Influence]]:
    """Each estimated risk's, on each need, as shares of the error that the risk may cause."""
    influences: dict[str, list[Influence]] = {}
    for quantity, need in wanted:
        scenarios = draw_pilot(quantity, (need.payoff,)).scenarios
        method = planner.method(quantity) or "transport"
        found = {
            name: influence(quantity, scenarios, need.payoff, name, method)
            for name in quantity.estimated
        }
        # Queries go as a risk's influence over its share, so the shares go as the roots.
        roots = {name: float(own.unsigned.rates.sum()) ** 0.5 for name, own in found.items()}
        for name, own in found.items():
            share = MARGINALS_SHARE * (
                0.9 * roots[name] / (sum(roots.values()) or 1) + 0.1 / len(roots)
            )
            influences.setdefault(name, []).append(own.scaled(1 / (share * need.allowed)))
    return influences


def _guided(risk: Risk) -> Risk:
    marginal = risk.marginal
    if (module := as_submodel(marginal)) is None:
        return risk
    zero = marginal.probability if isinstance(marginal, ZeroInflated) else 0.0
    return Risk(risk.name, with_zero(_piloted(module), zero))


@lru_cache(maxsize=32)
def _piloted(module: Submodel) -> Submodel:
    """With a pilot for its sample. That opens the module, and so finds the rare losses inside."""
    quantity = pose_alone(Risk("module", module))
    if quantity.is_constant:
        return module
    inner = {name: _guided(quantity.risks[name]).marginal for name in quantity.estimated}
    edges = module.quantile(_GUIDE_SCORES).tolist()
    focus = [
        Payoff(Event(edge, score > 0)) for edge, score in zip(edges, _GUIDE_SCORES, strict=True)
    ]
    focus += [Payoff.excess(edges[-1]), Payoff.excess(edges[0], -1)]
    scenarios = draw_pilot(quantity.with_marginals(inner), tuple(focus)).scenarios
    return module.with_sample(scenarios.values, scenarios.weights)


def _expansion(task: _Task, stake: Stake, size: int) -> Expansion:
    if task.planner.settings.marginals == "hermite" or (
        task.planner.settings.marginals != "quantiles" and stake.order is not None
    ):
        return Hermite(stake)
    known = task.known.fit if task.known and isinstance(task.known.fit, Survey) else None
    return Quantiles(stake, task.as_register or size > _ONE_CIRCUIT, known)


def _estimate(gauge: Gauge, task: _Task) -> Outcome:
    risk, stake, settings, known = task.risk, task.stake, task.planner.settings, task.known
    quantity = pose_alone(Risk(risk.name, stake.guide))
    own = replace(settings, method="auto", marginals="auto", hermite_order=None)
    if task.as_register:
        own = replace(own, tilt="off", lowering="arithmetic")
    planner, inner = replace(task.planner, settings=own), known.inner if known else {}
    evidence = known.evidence if known else Evidence()
    if quantity.estimated:
        stake = replace(stake, failure=(1 - _NESTED_FAILURE) * stake.failure)
    expansion = _expansion(task, stake, quantity.size)
    if quantity.estimated:
        inner, posed = estimate_marginals(
            [quantity],
            lambda posed: [(each, need) for each in posed.values() for need in expansion.needs],
            planner,
            Inline(gauge, task.on_paper),
            _NESTED_FAILURE * task.stake.failure,
            inner,
        )
        if stopped := next((each.stopped for each in inner.values() if each.stopped), None):
            return Outcome(risk, None, None, evidence, inner, stopped)
        # A reading that the inner marginals held back may now do better.
        quantity, evidence = posed[quantity], replace(evidence, readings={})
    study = Study(quantity, planner, gauge, "marginal", risk.name, evidence)
    try:
        first = None
        if task.as_register:
            study.prepare(expansion.needs)
            first = study.plans[0].discretisation
        fit = expansion.forecast(study) if task.on_paper else expansion.fit(study)
    except Stopped as stop:
        return Outcome(risk, None, None, evidence, inner, str(stop))
    origin: Marginal | Fixed = first.output if isinstance(first, Arithmetic) else risk.marginal
    zero = risk.marginal.probability if isinstance(risk.marginal, ZeroInflated) else 0.0
    marginal = Estimated(with_zero(fit.law, zero), fit.unknowns, origin, zero)
    return Outcome(risk, fit, marginal, evidence, inner)
