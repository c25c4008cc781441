"""Picks the method, lowering and grid that meet a question's tolerance with the fewest gates."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from qopula.lower.amplitude import AmplitudeCircuit, estimated_cx
from qopula.model.model import Settings
from qopula.plan import first_stage
from qopula.plan.design import Lowering, Method, TooLarge
from qopula.plan.ladder import Plan, climb
from qopula.plan.procedure import main_payoff, payoff_error
from qopula.plan.survey import Survey
from qopula_runtime.errors import InputError
from qopula_runtime.estimators.base import Goal
from qopula_runtime.estimators.registry import predict

AMPLE_WIDTH = 2000
"""For a backend at least this wide, no circuit is built just to see whether it fits."""

_GRID_SHARE = 0.45
_HOPELESS_DENSITY = 12
_TABLE_QUBITS, _RIVALLED_TABLE_QUBITS = 18, 15


@dataclass(frozen=True, eq=False)
class Choice:
    """`obstacle` says what stopped the planner short of the tolerance, if anything did."""

    plan: Plan
    reason: str
    obstacle: str | None = None


@dataclass(frozen=True, eq=False)
class _Candidate:
    """`cost` is the CX of estimating the main payoff; `floor` the same with no grid error."""

    plan: Plan
    budget: float
    cost: float
    floor: float

    @property
    def meets(self) -> bool:
        """Whether enough of the tolerance is left for estimation."""
        return self.plan.error <= 1.75 * self.budget

    @property
    def rank(self) -> tuple[bool, bool, float]:
        strained = self.plan.error > 1.25 * self.budget
        return (not self.meets, strained, self.cost if self.meets else self.plan.error)


def choose(survey: Survey, settings: Settings, width: int | None) -> Choice:
    """`width` is the backend's qubits."""
    best: dict[Method, _Candidate] = {}
    obstacles: dict[tuple[Method, Lowering], str] = {}
    methods = _methods(survey, settings)
    lowerings: list[Lowering] = ["arithmetic", "table"]
    if settings.lowering != "auto":
        lowerings = [settings.lowering]
    elif width is not None and width < 40:
        lowerings.reverse()
    for method in methods:
        for lowering in lowerings:
            leader = min(best.values(), key=lambda c: c.rank, default=None)
            ceiling = leader.cost if leader and leader.meets else math.inf
            rivalled = math.isfinite(ceiling)
            second = (method, lowering) == ("reweight", "arithmetic") and len(methods) > 1
            if second and (rivalled or _peak_density(survey) > _HOPELESS_DENSITY):
                continue  # It needs all of transport's arithmetic, and sqrt(c_max) more queries.
            limit = _RIVALLED_TABLE_QUBITS if rivalled else _TABLE_QUBITS
            budget = _GRID_SHARE * survey.allowed * (1 - _reserved(survey, settings, method))
            try:
                for plan in climb(survey, method, lowering, budget, settings.qubits, limit):
                    candidate = _assess(plan, settings, width, budget)
                    if method not in best or candidate.rank < best[method].rank:
                        best[method] = candidate
                    if candidate.floor > ceiling:
                        break
            except TooLarge as large:
                obstacles[method, lowering] = str(large)
    stopped = "; ".join(f"by {m} and {low}, {why}" for (m, low), why in obstacles.items())
    advice = _advice(settings, width)
    if not best:
        raise InputError(
            f"report `{survey.question.label}` cannot be compiled: {stopped}. {advice}"
        )
    winner = min(best.values(), key=lambda candidate: candidate.rank)
    obstacle = (
        None if winner.meets else f"{stopped or 'finer grids did not close the gap'}. {advice}"
    )
    return Choice(winner.plan, _reason(winner, best, settings), obstacle)


def _methods(survey: Survey, settings: Settings) -> list[Method]:
    question = survey.question
    unknown = [risk.name for risk in question.risks if not risk.marginal.has_cdf]
    methods: list[Method] = ["transport", "reweight"]
    if question.copula is None:
        direct = unknown and settings.marginals != "hermite"
        methods = ["reweight"] if direct else ["transport"]
    elif question.copula.density_form() is None:
        methods = ["transport"]
        if settings.method == "reweight":
            raise InputError(
                "`method = reweight` needs the copula's density, and perfectly dependent risks "
                "have none. Use `set method = transport`"
            )
    if settings.method != "auto":
        methods = [settings.method]
    if unknown and settings.marginals == "exact" and (question.copula or "transport" in methods):
        raise InputError(
            f"`marginals = exact` needs a formula for the CDF of `{unknown[0]}`, which only a "
            "circuit defines. Use `set marginals = auto`"
        )
    return methods


def _peak_density(survey: Survey) -> float:
    """The decimal logarithm of the copula's greatest density on the decisive scenarios."""
    copula = survey.question.copula
    scores = np.clip(survey.sensitivity.relevance[0].scores[survey.sensitivity.decisive], -8, 8)
    return float(copula.log_density(list(scores.T)).max()) / math.log(10) if copula else 0.0


def _reserved(survey: Survey, settings: Settings, method: Method) -> float:
    question = survey.question
    estimated = any(first_stage.needs_estimate(risk, settings) for risk in question.risks)
    return first_stage.SHARE if estimated and (question.copula or method == "transport") else 0.0


def _assess(plan: Plan, settings: Settings, width: int | None, budget: float) -> _Candidate:
    survey = plan.survey
    epsilon = payoff_error(survey)
    try:
        encoded = plan.encoding.encode(main_payoff(survey, plan.encoding), 0.1 * epsilon)
    except InputError as wide:
        raise TooLarge(str(wide)) from wide
    if width is not None and width < AMPLE_WIDTH:
        needed = AmplitudeCircuit(encoded.flag, "probe", work=0).width
        if needed > width:
            raise TooLarge(f"the circuit needs {needed} qubits and the backend has {width}")
    gates = estimated_cx(encoded.flag) + 1

    def cost(share: float) -> float:
        goal = Goal(
            min(max(share * epsilon / encoded.scale, 1e-30), 0.25), max_power=settings.max_power
        )
        effort = predict(settings.estimator, encoded.amplitude, goal)
        return gates * (effort.queries + effort.shots / 2)

    left = max(1 - plan.error / survey.allowed, 0.1)
    return _Candidate(plan, budget, cost(left), cost(1.0))


def _advice(settings: Settings, width: int | None) -> str:
    fixes = []
    if settings.qubits is not None:
        fixes.append("change or remove `set qubits`")
    if settings.lowering != "auto" or settings.method != "auto":
        fixes.append("let `method` and `lowering` be `auto`")
    if width is not None and width < 200:
        fixes.append("use a wider backend such as `embedded`")
    return f"To go on, {', '.join([*fixes, 'or ' * bool(fixes) + 'raise `tolerance`'])}"


def _reason(winner: _Candidate, best: dict[Method, _Candidate], settings: Settings) -> str:
    survey, method = winner.plan.survey, winner.plan.design.method
    copula = survey.question.copula
    if settings.method != "auto":
        return "the model asks for it"
    if copula is None:
        return "no dependence enters, so the methods cost the same"
    if copula.density_form() is None:
        return "the copula has no density to reweight by"
    other: Method = "reweight" if method == "transport" else "transport"
    rival = best.get(other)
    if rival is not None and rival.cost >= winner.cost:
        least = "about" if rival.meets else "over"
        ratio = (rival.cost if rival.meets else rival.floor) / winner.cost
        if ratio >= 1:
            return f"{other} would take {least} {ratio:,.1f} times the gates"
    if rival is None and other == "reweight":
        peak = _peak_density(survey)
        return f"reweight pays the root of the copula's density, which passes 1e{int(peak)} here"
    return f"{other} does not reach the tolerance for fewer gates"
