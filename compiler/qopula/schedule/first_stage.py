"""Stage 1: which marginals to estimate, how closely, and by which method."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, TypeVar

from qopula.datapath.fixed import Fixed
from qopula.estimation.meter import Evidence, Gauge, Record
from qopula.estimation.study import Study
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.zero import ZeroInflated, with_zero
from qopula.model.model import Risk
from qopula.plan.errors.influence import Influence, influence
from qopula.plan.estimated import Estimated
from qopula.plan.estimator import MARGINALS_SHARE, Need
from qopula.plan.marginals.hermite.expansion import Hermite
from qopula.plan.marginals.quantiles import Quantiles
from qopula.plan.marginals.stake import Expansion, Fit, Stake
from qopula.plan.methods.arithmetic import Arithmetic
from qopula.plan.pilot.pilot import draw_pilot
from qopula.plan.posing import pose_alone
from qopula.plan.quantity import Quantity
from qopula.schedule.choice import Planner
from qopula_runtime.errors import Stopped

Item = TypeVar("Item")
Value = TypeVar("Value")

FAILURE = 0.3
"""Of a report's chance to miss, the share of all of stage 1."""
_NESTED_FAILURE = 0.3
"""Of a submodel's chance to miss, the share of its own stage 1, as for a report."""
_ROUNDS = 5
"""Of refining a marginal after its counts. Its error is reported wherever they end."""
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
    records: tuple[Record, ...]
    inner: Mapping[str, Outcome]
    stopped: str | None = None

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


def estimate_marginals(
    wanted: Sequence[tuple[Quantity, Need]], planner: Planner, runner: Runner, failure: float
) -> dict[str, Outcome]:
    """Each marginal that these quantities need, as closely as its influence on them deserves."""
    risks: dict[str, Risk] = {}
    influences: dict[str, list[Influence]] = {}
    for quantity, need in wanted:
        if not quantity.estimated:
            continue
        scenarios = draw_pilot(quantity, (need.payoff,)).scenarios
        method = planner.method(quantity) or "transport"
        found = {
            name: influence(quantity, scenarios, need.payoff, name, method).within(
                quantity.risks[name].marginal
            )
            for name in quantity.estimated
        }
        # Queries go as a risk's influence over its share, so the shares go as the roots.
        roots = {name: float(own.unsigned.rates.sum()) ** 0.5 for name, own in found.items()}
        for name, own in found.items():
            share = MARGINALS_SHARE * (
                0.9 * roots[name] / (sum(roots.values()) or 1) + 0.1 / len(roots)
            )
            risks[name] = quantity.risks[name]
            influences.setdefault(name, []).append(own.scaled(1 / (share * need.allowed)))
    settings, tasks = planner.settings, []
    for name, risk in risks.items():
        guide = risk.marginal.base if isinstance(risk.marginal, ZeroInflated) else risk.marginal
        stake = Stake(guide, influences[name], failure / len(risks), settings.hermite_order)
        as_register = settings.method == "reweight" and not guide.has_cdf
        tasks.append(_Task(risk, stake, planner, as_register, runner.on_paper))
    return dict(zip(risks, runner.map(_estimate, tasks), strict=True))


def _expansion(task: _Task, stake: Stake, size: int) -> Expansion:
    asked = task.planner.settings.marginals
    methods = {
        "hermite": Hermite(stake),
        "quantiles": Quantiles(stake, task.as_register or size > _ONE_CIRCUIT),
    }
    if asked in methods or stake.order is not None:
        return methods.get(asked, methods["hermite"])
    return min(methods.values(), key=lambda method: method.queries)


def _estimate(gauge: Gauge, task: _Task) -> Outcome:
    risk, stake, settings = task.risk, task.stake, task.planner.settings
    quantity = pose_alone(Risk(risk.name, stake.guide))
    own = replace(settings, method="auto", marginals="auto", hermite_order=None)
    if task.as_register:
        own = replace(own, tilt="off", lowering="arithmetic")
    planner, inner = replace(task.planner, settings=own), {}
    if quantity.estimated:
        stake = replace(stake, failure=(1 - _NESTED_FAILURE) * stake.failure)
    expansion = _expansion(task, stake, quantity.size)
    if quantity.estimated:
        wanted = [(quantity, need) for need in expansion.needs]
        inner = estimate_marginals(
            wanted, planner, Inline(gauge, task.on_paper), _NESTED_FAILURE * task.stake.failure
        )
        if stopped := next((each.stopped for each in inner.values() if each.stopped), None):
            return Outcome(risk, None, None, (), inner, stopped)
        quantity = with_estimates(quantity, inner)
    study = Study(quantity, planner, gauge, "marginal", risk.name, Evidence())
    try:
        first = None
        if task.as_register:
            study.prepare(expansion.needs)
            first = study.plans[0].discretisation
        fit = expansion.forecast(study) if task.on_paper else expansion.fit(study, _ROUNDS)
    except Stopped as stop:
        return Outcome(risk, None, None, tuple(study.evidence.records), inner, str(stop))
    origin: Marginal | Fixed = first.output if isinstance(first, Arithmetic) else risk.marginal
    zero = risk.marginal.probability if isinstance(risk.marginal, ZeroInflated) else 0.0
    marginal = Estimated(with_zero(fit.law, zero), fit.unknowns, origin, zero)
    return Outcome(risk, fit, marginal, tuple(study.evidence.records), inner)


def with_estimates(quantity: Quantity, outcomes: Mapping[str, Outcome]) -> Quantity:
    found = {name: outcome.marginal for name, outcome in outcomes.items() if outcome.marginal}
    return quantity.with_marginals(found)
