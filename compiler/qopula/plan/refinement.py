"""Finer and finer discretisations of one frame, until their measured error fits."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qopula.datapath.cost import CostModel
from qopula.datapath.nodes import Flag
from qopula.model.model import Settings
from qopula.plan.errors.coupling import CERTIFYING, CHOOSING, Bias, Coupling
from qopula.plan.estimator import Need
from qopula.plan.grids.resolution import Resolution, TooLarge
from qopula.plan.methods.arithmetic import Arithmetic
from qopula.plan.methods.discretisation import Discretisation, Encoded
from qopula.plan.methods.frame import Frame
from qopula.plan.methods.table import Table, allot_qubits
from qopula.plan.payoffs import Payoff
from qopula.plan.pilot.pilot import Pilot
from qopula.plan.pilot.tilt import sampled_ceiling
from qopula.plan.quantity import UndefinedError
from qopula_runtime.errors import InputError
from qopula_runtime.estimators.base import Goal
from qopula_runtime.estimators.registry import predict

GRID_SHARE = {"table": 0.36, "arithmetic": 0.3}
"""Of the error allowed, what a discretisation aims to take. A table doubles in size to halve its
error, where arithmetic adds a bit, so it pays to leave a table coarser."""
LEAST_OWN = 0.25
"""However much the circuit takes of the error allowed, estimation gets this share."""
USABLE = 0.5
"""With more of the error than this in the discretisation, estimation gets too little."""
_CAP_SHARE = 0.08
"""Of the error allowed, what the cap on the flag may cut off. The cap grows only with its log."""
_BOUND_FAILURE = 0.2
"""Of a report's chance to miss, what goes to the sample that bounds its bias."""
_STRENGTHS = (0.4, 0.65, 0.85, 1.0)
"""A fitted tilt may be too bold for its cap, so weaker ones are priced too."""
_TILT_OVERHEAD = 0.1
"""The flag's rotation adds about this share to an iterate, and a ratio for every register too."""
_MOST_REFITS = 2
"""Each explores and draws afresh, which is the dearest step of a plan."""
_PILOT_SEES = 2e-3
"""A pilot has a few dozen scenarios in the last share of an expectation that is this small."""
_WELL_TILTED = 0.05
"""Refits seldom raised an amplitude that was above this."""
_WORTH_TILTING = 0.25
"""An amplitude above this leaves a tilt too little to gain."""
_NOISE_A_BIAS = 18.0
"""The roundings of a few dozen pieces left a bias of about the noise over this, on test models."""
_MOST_NOISE = 0.6
"""A coarser grid has too few cells for its bias to follow its noise."""
_MOST_ATTEMPTS = 14
"""Most plans take one to three. This only bounds the time of one that never fits."""
_MOST_STALLS = 4
"""A load may stall by chance, but not so many times in a row."""
_NEAR = 1.3
"""The price is flat about its least, so a load within this factor of the share will do."""
_CLOSEST = 1.15
"""Between a noise that fits and one that does not, the search ends at this ratio."""
_TOO_FINE = 0.4
"""A first attempt that uses less than this of its share is tried coarser."""


@dataclass(frozen=True, eq=False)
class Plan:
    """A discretisation that serves some needs, and what stood in the way if it does not.

    `load` is the largest share of a need's error that it takes, `iterate` the cost of its dearest
    iterate, and `price` that of measuring every need.
    """

    discretisation: Discretisation
    coupling: Coupling
    needs: tuple[Need, ...]
    cost: CostModel
    failure: float
    load: float = math.inf
    iterate: float = math.inf
    price: float = math.inf
    in_cx: float = math.inf
    reason: str = ""
    obstacle: str | None = None

    @property
    def frame(self) -> Frame:
        return self.discretisation.frame

    @property
    def pilot(self) -> Pilot:
        return self.frame.relevance.pilot

    @property
    def rank(self) -> tuple[bool, float]:
        return (False, self.price) if self.load <= USABLE else (True, self.load)

    def accuracy_of(self, payoff: Payoff) -> float | None:
        """The relative error that it was planned for, if it serves this payoff."""
        pairs = zip(self.pilot.focus, self.frame.relevance.accuracies, strict=True)
        return min((a for own, a in pairs if self.pilot.alike(payoff, own)), default=None)

    def encode(self, payoff: Payoff, wanted: float = 0.0, seed: int = CHOOSING) -> Encoded:
        frame, resolution = self.frame, self.discretisation.resolution
        scenarios = self.coupling.sample_for(payoff, self.pilot, seed, wanted).scenarios
        accuracy = self.accuracy_of(payoff) or min(frame.relevance.accuracies)
        # The cap is refined with all else, but slowly, since it costs queries and not gates.
        share = _CAP_SHARE * min(resolution.bias / first_resolution(frame).bias, 1.0) ** 0.5
        # The law of an opaque risk is a guess, so no cap may lean on it.
        share *= not frame.quantity.is_opaque
        lost = share * accuracy * abs(payoff.mean(frame.quantity, scenarios))
        return self.discretisation.encode(payoff, scenarios, self.coupling.missed, lost)

    def bias(self, encoded: Encoded, wanted: float = 0.0, seed: int = CERTIFYING) -> Bias:
        return self.coupling.bias(self.discretisation, encoded, seed, self.failure, wanted)


@dataclass(frozen=True, eq=False)
class Brief:
    """What a plan must do, and within which limits. `misfit` says why a flag is too wide."""

    needs: tuple[Need, ...]
    settings: Settings
    cost: CostModel
    misfit: Callable[[Flag, CostModel], str | None]
    table_qubits: int
    insist: bool = True
    """Whether a plan that is too coarse is better than none."""


def first_resolution(frame: Frame) -> Resolution:
    """A bias goes as the square of the noise, until so few pieces are left that it is a share."""
    budget = GRID_SHARE[frame.lowering] * min(frame.relevance.accuracies)
    noise = min(math.sqrt(4 * budget), _MOST_NOISE)
    # A table's cells hold conditional means, and no rounded words.
    return Resolution(
        noise if frame.lowering == "table" else min(noise, _NOISE_A_BIAS * budget), budget
    )


def with_tilt(frame: Frame, coupling: Coupling) -> tuple[Frame, Coupling]:
    """The frame, tilted as saves most queries, and samples that see where its cap would cut.

    The pilot does not reach the scenarios that a small loss turns on. So while the amplitude stays
    poor, the tilts are fitted again, on samples that were aimed at those.
    """
    lost = _CAP_SHARE * min(frame.relevance.accuracies)
    if _queries(frame, coupling.rough)[1] > _WORTH_TILTING:
        return frame, coupling
    frame = frame.twisted()
    fits = [frame.tilted(frame.relevance.scenarios, lost)]
    if (plain := frame.exponential()) is not None:
        fits = [min(plain, *fits, key=lambda each: _queries(each, coupling.rough)[0])]
    if not any(fits[0].tilts):
        return frame, coupling
    while frame.lowering == "arithmetic":
        coupling = coupling.covering(fits[-1].log_weight, lost)
        if (
            len(fits) > _MOST_REFITS
            or lost > _PILOT_SEES
            or _queries(fits[-1], coupling.rough)[1] > _WELL_TILTED
        ):
            break
        fits.append(fits[-1].tilted(coupling.rough.sample(CHOOSING), lost))

    def price(each: Frame) -> float:
        tilted = sum(tilt is not None for tilt in each.tilts)
        return _queries(each, coupling.rough)[0] * (
            1 + _TILT_OVERHEAD * (bool(tilted) + tilted / len(each.tilts))
        )

    best = min([frame, *fits[:-1], *map(fits[-1].tempered, _STRENGTHS)], key=price)
    if frame.lowering == "arithmetic" and any(best.tilts) and coupling.size > coupling.rough.size:
        # The cap will be set on the whole sample, which reaches heights that a rough one does not.
        polished = best.tilted(coupling.sample(CHOOSING), lost)
        best = min(best, polished, key=lambda each: _queries(each, coupling)[0])
    return best, coupling


def _queries(frame: Frame, coupling: Coupling) -> tuple[float, float]:
    """Queries up to a factor, and the least amplitude, were the registers as fine as can be."""
    scenarios = coupling.sample(CHOOSING)
    weights = np.exp(np.clip(frame.log_weight(scenarios), -690, 690))
    queries, least = 0.0, 1.0
    for payoff, accuracy in zip(
        frame.relevance.pilot.focus, frame.relevance.accuracies, strict=True
    ):
        paid = np.maximum(payoff.on(frame.quantity, scenarios), 0)
        if mean := float(scenarios.weights @ paid):
            heights = np.minimum(paid * weights, 1e300)
            cap = sampled_ceiling(
                heights, scenarios.weights / weights, _CAP_SHARE * accuracy * mean
            )
            queries += math.sqrt(max(cap / mean - 1, 0.2)) / accuracy
            least = min(least, mean / cap)
    return queries, least


def refine(frame: Frame, coupling: Coupling, brief: Brief) -> Plan:
    """The cheapest plan met on the way to one within its share. Raises TooLarge if none fits."""
    resolution, share = first_resolution(frame), GRID_SHARE[frame.lowering]
    plans: list[Plan] = []
    obstacle, too_fine, stalls, tried = None, 0.0, 0, set()
    for _ in range(_MOST_ATTEMPTS):
        qubits = None
        if frame.lowering == "table":
            qubits = tuple(allot_qubits(frame, resolution, brief.settings.qubits))
            if (
                qubits in tried
                and brief.settings.qubits is None
                and plans[-1:]
                and plans[-1].load > share
            ):
                resolution = resolution.finer(1.2)
                continue
            if qubits in tried:
                break
            tried.add(qubits)
        try:
            plan = _assess(_discretise(frame, resolution, brief, qubits), coupling, brief)
        except TooLarge as large:
            obstacle, too_fine = str(large), resolution.noise
            if not plans and not (brief.insist and resolution.noise < 2):
                raise
            if (plans and min(p.load for p in plans) <= USABLE) or len(tried) > len(plans) + 3:
                break
            # Step back towards the finest that fitted.
            finest = min(
                (p.discretisation.resolution.noise for p in plans), default=4 * resolution.noise
            )
            if finest < _CLOSEST * too_fine:
                break
            resolution = resolution.finer(math.sqrt(resolution.noise / finest))
            continue
        stalls = stalls + 1 if plans and plan.load > 0.8 * min(p.load for p in plans) else 0
        plans.append(plan)
        excess = plan.load / share
        if (
            excess < _TOO_FINE
            and len(plans) <= 2
            and all(p.load <= share for p in plans)
            and plan.load
        ):
            resolution = resolution.finer(1 / 1.5)
        elif (
            min(p.load for p in plans) <= share * _NEAR
            or stalls >= _MOST_STALLS
            or _past_best(plans)
        ):
            break
        elif not obstacle:
            resolution = resolution.finer(min(max(excess**0.6, 1.2), 4.0))
        elif min(p.load for p in plans) > USABLE and resolution.noise >= _CLOSEST * too_fine:
            resolution = resolution.finer(math.sqrt(resolution.noise / too_fine))
        else:
            break
    if not plans:
        raise TooLarge(obstacle or "no grid fits")
    best = min(plans, key=lambda plan: plan.rank)
    if best.load <= USABLE:
        return best
    return replace(best, obstacle=obstacle or "finer grids did not close the gap")


def _past_best(plans: Sequence[Plan]) -> bool:
    """Whether the last refinement of a usable plan cost more in gates than it saved in queries."""
    usable = [plan.price for plan in plans[:-1] if plan.load <= USABLE]
    return bool(usable) and plans[-1].price > 0.95 * min(usable)


def _discretise(
    frame: Frame, resolution: Resolution, brief: Brief, qubits: Sequence[int] | None
) -> Discretisation:
    if qubits is not None:
        return Table(frame, resolution, qubits, brief.table_qubits)
    try:
        return Arithmetic(frame, resolution, brief.cost, brief.settings.qubits)
    except UndefinedError:
        raise
    except InputError as refusal:
        raise TooLarge(str(refusal)) from refusal


def _assess(discretisation: Discretisation, coupling: Coupling, brief: Brief) -> Plan:
    settings = brief.settings
    failure = _BOUND_FAILURE * (1 - settings.confidence)
    plan = Plan(discretisation, coupling, brief.needs, brief.cost, failure)
    load = price = in_cx = 0.0
    iterates: list[tuple[float, Flag]] = []
    for need, accuracy in zip(brief.needs, plan.frame.relevance.accuracies, strict=True):
        try:
            encoded = plan.encode(need.payoff, accuracy / 4)
        except InputError as refusal:
            raise TooLarge(str(refusal)) from refusal
        bias = plan.bias(encoded, accuracy / 4, CHOOSING)
        load = max(load, bias.total / need.allowed if math.isfinite(bias.total) else math.inf)
        left = max(need.allowed - bias.total, LEAST_OWN * need.allowed) / encoded.scale
        goal = Goal(min(max(left, 1e-30), 0.25), max_power=settings.max_power)
        effort = predict(settings.estimator, abs(bias.mean) / encoded.scale, goal)
        # A shot runs A once, which is half of an iterate.
        uses = effort.queries + effort.shots / 2
        iterates.append((brief.cost.iterate(encoded.flag) + 1, encoded.flag))
        price += uses * iterates[-1][0]
        in_cx += uses * (
            CostModel("cx").iterate(encoded.flag) + 1
            if brief.cost.objective != "cx"
            else iterates[-1][0]
        )
    iterate, dearest = max(iterates, key=lambda pair: pair[0])
    if why := brief.misfit(dearest, brief.cost):
        raise TooLarge(why)
    return replace(plan, load=load, iterate=iterate, price=price, in_cx=in_cx)
