"""Picks the method, lowering and objective that meet some needs at the least cost."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from qopula.datapath.cost import CostModel
from qopula.datapath.nodes import Flag
from qopula.lower.amplitude import AmplitudeCircuit
from qopula.model.model import Settings
from qopula.plan.errors.coupling import Coupling
from qopula.plan.estimator import Need
from qopula.plan.grids.resolution import TooLarge
from qopula.plan.methods.frame import Frame, Lowering, Method
from qopula.plan.methods.table import MOST_QUBITS, allot_qubits
from qopula.plan.pilot.pilot import Pilot, draw_pilot
from qopula.plan.pilot.relevance import Relevance
from qopula.plan.quantity import Quantity
from qopula.plan.refinement import (
    LEAST_OWN,
    USABLE,
    Brief,
    Plan,
    first_resolution,
    refine,
    with_tilt,
)
from qopula_runtime.errors import InputError, Stopped

AMPLE_WIDTH = 50_000
"""For a backend at least this wide, no circuit is built just to see whether it fits."""
_NARROW_BACKEND = 200
"""A backend no wider than this has no error correction, so CX is what it pays for."""
_COARSEST = 0.5
"""No expectation is planned more loosely than to this share of itself."""
_MOST_REWEIGHTED = 4
"""A table of weights over more risks than this never beat transport."""
_MOST_TABLE_AXES = 12
"""More registers would leave a table little more than one qubit for each."""
_ARITHMETIC_CX = 1500
"""No arithmetic iterate was seen to take fewer CX than this for each normal, and once more."""
_T_A_CELL = 20
"""No table takes fewer T gates than this for each cell."""
_CX_A_T = 3
"""About what arithmetic takes in CX for each of its T gates."""


@dataclass(frozen=True)
class Planner:
    """Plans for a backend of `width` qubits. A plan depends on its needs, and on no seed."""

    settings: Settings
    width: int | None = None
    paid: bool = field(default=False, compare=False)
    """Whether a run has cost money, so that a refusal must end it with its results so far."""

    def __call__(
        self, quantity: Quantity, needs: Sequence[Need], pilot: Pilot | None = None
    ) -> Plan:
        try:
            return _choose(self, quantity, tuple(needs), pilot)
        except InputError as refusal:
            # The forecast fitted, but counts have since moved a CDF or a threshold.
            if self.paid:
                raise Stopped(str(refusal)) from refusal
            raise

    def method(self, quantity: Quantity) -> Method | None:
        """The method, where it is settled before any plan is made."""
        if self.settings.method == "reweight":
            for group in quantity.groups:
                if group.copula is not None and group.copula.density_form() is None:
                    raise InputError(
                        "`method = reweight` needs the copula's density, and this copula has "
                        "none. Use `set method = transport`"
                    )
        if self.settings.method != "auto":
            return self.settings.method
        return "transport" if quantity.estimated else None

    def cost(self, lowering: Lowering) -> CostModel:
        objective = self.settings.objective
        if objective == "auto":
            narrow = lowering == "table" or (self.width or math.inf) <= _NARROW_BACKEND
            objective = "cx" if narrow else "t"
        return CostModel(objective, self.settings.max_qubits)

    def misfit(self, flag: Flag, cost: CostModel) -> str | None:
        limits = [(self.settings.max_qubits, "`max_qubits` is"), (self.width, "the backend has")]
        for limit, whose in limits:
            if limit is not None and limit < AMPLE_WIDTH:
                needed = AmplitudeCircuit(flag, "probe", work=0, cost=cost).width
                if needed > limit:
                    return f"the circuit needs {needed:,} qubits and {whose} {limit:,}"
        return None

    def advice(self) -> str:
        settings, fixes = self.settings, []
        if settings.qubits is not None:
            fixes.append("change or remove `set qubits`")
        if settings.max_qubits is not None:
            fixes.append("raise `max_qubits`")
        if settings.lowering != "auto" or settings.method != "auto":
            fixes.append("let `method` and `lowering` be `auto`")
        if (self.width or math.inf) <= _NARROW_BACKEND:
            fixes.append("use a wider backend such as `embedded`")
        last = "or raise `tolerance`" if fixes else "raise `tolerance`"
        return f"To go on, {', '.join([*fixes, last])}"


def _routes(planner: Planner, quantity: Quantity) -> list[tuple[Method, Lowering]]:
    settled, asked = planner.method(quantity), planner.settings.lowering
    lowerings: list[Lowering] = ["table", "arithmetic"] if asked == "auto" else [asked]
    many = asked == "auto" and min(len(quantity.risks), quantity.size) > _MOST_TABLE_AXES
    if many or any(group.generating for group in quantity.groups):
        lowerings = ["arithmetic"]
    routes = [(settled or "transport", lowering) for lowering in lowerings]
    joined = [group for group in quantity.groups if group.copula is not None]
    weighable = all(
        g.copula and len(g.risks) <= _MOST_REWEIGHTED and g.copula.density_form() for g in joined
    )
    # Reweight by arithmetic needs all of transport's gates and more queries, so it is never tried.
    if settled is None and joined and weighable and "table" in lowerings:
        routes.append(("reweight", "table"))
    return routes


@lru_cache(maxsize=8)
def _choose(
    planner: Planner, quantity: Quantity, needs: tuple[Need, ...], near: Pilot | None
) -> Plan:
    settings, focus = planner.settings, tuple(need.payoff for need in needs)
    pilot = draw_pilot(quantity, focus) if near is None else replace(near, focus=focus)
    sizes = [
        float(pilot.scenarios.weights @ np.abs(p.on(quantity, pilot.scenarios))) for p in focus
    ]
    accuracies = tuple(
        min(need.allowed / size, _COARSEST) if size else _COARSEST
        for need, size in zip(needs, sizes, strict=True)
    )
    relevance = Relevance(pilot, accuracies)
    coupling = Coupling.of(quantity, focus, min(accuracies) / 4)
    frames = [Frame.of(relevance, *route) for route in _routes(planner, quantity)]

    def least_cx(frame: Frame) -> float:
        if frame.lowering == "arithmetic":
            return _ARITHMETIC_CX * (quantity.size + 1)
        qubits = allot_qubits(frame, first_resolution(frame), settings.qubits)
        return 2.0 ** sum(qubits) * (_T_A_CELL * _CX_A_T if settings.objective == "t" else 1)

    best: Plan | None = None
    rivals: dict[Method, Plan] = {}
    obstacles = []
    for floor, frame in sorted(((least_cx(f), f) for f in frames), key=lambda pair: pair[0]):
        ceiling = _iterate_cx(best) if best is not None and best.load <= USABLE else math.inf
        if floor > ceiling:
            continue
        limit = min(MOST_QUBITS, (planner.width or 99) - 1, (settings.max_qubits or 99) - 1)
        if frame.lowering == "table" and math.isfinite(ceiling):
            limit = min(limit, math.ceil(math.log2(ceiling)))
        # With a wide backend, arithmetic is there to fall back on.
        insist = len(frames) == 1 or (planner.width or math.inf) <= _NARROW_BACKEND
        insist = best is None and (
            insist or settings.lowering != "auto" or frame.lowering != "table"
        )
        brief = Brief(needs, settings, planner.cost(frame.lowering), planner.misfit, limit, insist)
        try:
            if (
                settings.tilt == "auto"
                and not quantity.is_opaque
                and floor <= 2.0 ** (MOST_QUBITS + 6)
            ):
                plan = refine(*with_tilt(frame, coupling), brief)
            else:
                plan = refine(frame, coupling, brief)
        except TooLarge as large:
            obstacles.append(f"by {frame.method} and {frame.lowering}, {large}")
            continue
        if plan.obstacle:
            obstacles.append(f"by {frame.method} and {frame.lowering}, {plan.obstacle}")
        if frame.method not in rivals or _rank(plan, settings) < _rank(
            rivals[frame.method], settings
        ):
            rivals[frame.method] = plan
        best = min(rivals.values(), key=lambda each: _rank(each, settings))
    stopped = f"{'; '.join(obstacles)}. {planner.advice()}"
    if best is None:
        raise InputError(f"report `{quantity.label}` cannot be compiled: {stopped}")
    obstacle = stopped if best.obstacle else None
    return replace(best, reason=_reason(best, rivals, settings), obstacle=obstacle)


def _iterate_cx(plan: Plan) -> float:
    return plan.iterate * (_CX_A_T if plan.cost.objective == "t" else 1)


def _rank(plan: Plan, settings: Settings) -> tuple[int, float]:
    """Usable plans come first, then those that still leave the estimate room, each by price.

    Under `objective = auto`, a table is kept only where it takes fewer CX than arithmetic.
    """
    if plan.load > 1 - LEAST_OWN:
        return 2, plan.load
    return int(plan.load > USABLE), plan.in_cx if settings.objective == "auto" else plan.price


def _reason(best: Plan, rivals: dict[Method, Plan], settings: Settings) -> str:
    quantity = best.frame.quantity
    copulas = [group.copula for group in quantity.groups if group.copula is not None]
    if settings.method != "auto":
        return "the model asks for it"
    if not copulas:
        return "no dependence enters, so the methods cost the same"
    if any(copula.density_form() is None for copula in copulas):
        return "the copula has no density to reweight by"
    other: Method = "reweight" if best.frame.method == "transport" else "transport"
    if (rival := rivals.get(other)) is not None and rival.load <= USABLE:
        ratio = _rank(rival, settings)[1] / _rank(best, settings)[1]
        return f"{other} would take about {ratio:,.1f} times the gates"
    if quantity.estimated:
        return "it uses an estimated CDF without running that risk's circuit again"
    return f"{other} does not reach the tolerance for fewer gates"
