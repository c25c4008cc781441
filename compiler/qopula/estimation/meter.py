"""Reads expectations of the model from the amplitudes of circuits, each with all of its error."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from qopula.datapath.cost import CostModel
from qopula.datapath.nodes import Flag
from qopula.lower.clifford_t import SYNTHESIS_SHARE
from qopula.plan.errors.coupling import CERTIFYING, RECERTIFYING, Bias
from qopula.plan.errors.influence import marginal_errors
from qopula.plan.estimator import MARGINALS_SHARE, Errors, Need, Reading, Test
from qopula.plan.methods.discretisation import Encoded
from qopula.plan.methods.transport import Transport
from qopula.plan.payoffs import Payoff
from qopula.plan.pilot.pilot import Pilot
from qopula.plan.quantity import Quantity
from qopula.plan.refinement import LEAST_OWN, USABLE, Plan
from qopula_runtime.estimators.base import Effort, Estimate, Goal

Stage = Literal["marginal", "measure"]
Planner = Callable[[Quantity, Sequence[Need], Pilot | None], Plan]

_MOST_BIAS = USABLE + 0.1
"""Of the error allowed, what a circuit may take. A fresh sample may show more than the plan's."""
_TRIM = 0.8
"""A pinned error of estimation is trimmed to this share of itself, if that saves the tolerance."""
_SHARPNESS = 0.15
"""A test gives up at this share of the gap that was expected."""
_REUSE = 1.35
"""A plan is tried for accuracies this much finer than its own, before another is made."""
_KEPT_PLANS = 4
"""Levels are asked in rising order, so older plans, whose samples are large, are seldom reused."""
_DISAGREEMENT = 0.15
"""Counts this far, relatively, beyond both intervals are no fault of a classical sample."""
DISAGREES = (
    "the counts disagree with a classical sample far beyond their interval. Check the backend, "
    "and the circuits with `qopula verify`"
)
NARROW_WINDOW = (
    "part of its value is made in a window so narrow that the circuit cannot be checked there. "
    "Widen the window, or report the probability beyond each of its ends"
)


@dataclass(frozen=True, eq=False)
class Probe:
    """One amplitude estimation. Its `owner` is a risk in stage 1, and a report in stage 2.

    `scale` times the amplitude is the expectation of `payoff`.
    """

    stage: Stage
    owner: str
    label: str
    gate: str
    flag: Flag
    goal: Goal
    cost: CostModel
    payoff: Payoff
    scale: float


Gauge = Callable[[Probe], Estimate]
"""Estimates P(flag = 1): on a backend, or on paper."""


@dataclass(frozen=True, eq=False)
class Circuitry:
    """What a result says of the plan behind it. `flag` is that of one of its circuits."""

    method: str
    lowering: str
    reason: str
    registers: dict[str, int]
    cost: CostModel
    tilted: bool
    obstacle: str | None
    flag: Flag
    sums_normals: bool
    corrects_threshold: bool


@dataclass(frozen=True, eq=False)
class Record:
    """What one estimation took. `starved` says that it ended wider than it was asked to."""

    owner: str
    effort: Effort
    simulation: Literal["exact", "sampled"] | None
    trouble: str | None
    starved: bool
    circuitry: Circuitry
    simulation_limited: bool


@dataclass(eq=False)
class Evidence:
    """All that has been measured of one quantity. It holds whatever grid it was measured on."""

    readings: dict[Payoff, tuple[Reading, Record]] = field(default_factory=dict)
    tests: list[Test] = field(default_factory=list)
    records: list[Record] = field(default_factory=list)
    tested: list[Record] = field(default_factory=list)
    """The record of each test."""
    steps: Counter[str] = field(default_factory=Counter)
    """How often each name of a step has been used, since labels must differ."""


class Meter:
    """`owner` is charged for what is measured next, and `used` gathers the records relied on."""

    def __init__(
        self,
        quantity: Quantity,
        planner: Planner,
        gauge: Gauge,
        stage: Stage,
        label: str,
        evidence: Evidence,
    ) -> None:
        self.quantity, self.evidence = quantity, evidence
        self._planner, self._gauge, self._stage, self._label = planner, gauge, stage, label
        self.owner = label
        self.used: list[Record] = []
        self.plans: list[Plan] = []

    def _serving(self, needs: Sequence[Need]) -> Plan | None:
        for plan in reversed(self.plans):
            accuracies = [plan.accuracy_of(need.payoff) for need in needs]
            if all(
                own is not None
                and (
                    plan.obstacle
                    or own * abs(plan.pilot.expectation(need.payoff)) <= _REUSE * need.allowed
                )
                for own, need in zip(accuracies, needs, strict=True)
            ):
                return plan
        return None

    def prepare(self, needs: Sequence[Need], pilot: Pilot | None = None) -> Plan:
        return self._plan([*map(self._own, needs)], pilot)

    def _own(self, need: Need) -> Need:
        """What is left for the circuit and its estimation, once stage 1 has had its share."""
        return Need(
            need.payoff, need.allowed * (1 - MARGINALS_SHARE * bool(self.quantity.estimated))
        )

    def _plan(self, needs: Sequence[Need], pilot: Pilot | None = None) -> Plan:
        return self._serving(needs) or self._replan(needs, pilot)

    def _replan(self, needs: Sequence[Need], pilot: Pilot | None) -> Plan:
        self.plans = [*self.plans[1 - _KEPT_PLANS :], self._planner(self.quantity, needs, pilot)]
        return self.plans[-1]

    def encoded(self, need: Need) -> tuple[Plan, Encoded, Bias]:
        """A circuit for the need. If its error at this very threshold is too great, a finer one."""
        return self._encoded(self._own(need))

    def _encoded(self, need: Need) -> tuple[Plan, Encoded, Bias]:
        plan, payoff = self._plan([need]), need.payoff
        most = _MOST_BIAS * need.allowed
        for attempt in range(3):
            size = abs(plan.pilot.expectation(payoff))
            wanted = need.allowed / size / 4 if size else 0.0
            encoded = plan.encode(payoff, wanted)
            bias = plan.bias(encoded, wanted)
            if bias.total > most and not plan.obstacle:
                # The second sample may have met heights above the cap, which no finer grid mends.
                higher = plan.encode(payoff, wanted, CERTIFYING)
                if higher.scale > encoded.scale:
                    encoded, bias = higher, plan.bias(higher, wanted, RECERTIFYING)
            if bias.total <= most or plan.obstacle or attempt == 2:
                break
            plan = self._replan([Need(payoff, need.allowed / 1.5**attempt / 1.2)], plan.pilot)
        return plan, encoded, bias

    def expect(
        self,
        step: str,
        need: Need,
        failure: float,
        epsilon: float | None = None,
        gate: str = "payoff",
    ) -> Reading:
        known = self.evidence.readings.get(need.payoff)
        # What could not be measured finely enough once would fare no better again.
        if known is None or (
            known[0].radius > need.allowed and _improvable(*known, need) and epsilon is None
        ):
            known = self._measure(step, need, failure, epsilon, None, gate)
            self.evidence.readings[need.payoff] = known
        self.used.append(known[1])
        return known[0]

    def test(
        self, step: str, need: Need, failure: float, boundary: float
    ) -> tuple[Reading, Record]:
        """Stops once the interval leaves out `boundary`, which should be `need.allowed` away."""
        return self._measure(step, need, failure, None, boundary, "payoff")

    def measure(
        self, step: str, need: Need, failure: float, epsilon: float
    ) -> tuple[Reading, Record]:
        """Afresh, with this error of estimation, and without keeping the reading."""
        return self._measure(step, need, failure, epsilon, None, "payoff")

    def _marginal_errors(self, plan: Plan, payoff: Payoff) -> Mapping[str, float]:
        scenarios = plan.coupling.sample(CERTIFYING)
        return marginal_errors(self.quantity, scenarios, payoff, plan.frame.method)

    def _measure(
        self,
        step: str,
        need: Need,
        failure: float,
        pinned: float | None,
        boundary: float | None,
        gate: str,
    ) -> tuple[Reading, Record]:
        plan, encoded, bias = self.encoded(need)
        payoff, least = need.payoff, LEAST_OWN * need.allowed
        marginals = self._marginal_errors(plan, payoff)
        left = need.allowed - sum(marginals.values())
        if boundary is None and least <= left < min(self._own(need).allowed, bias.total + least):
            # Stage 1 took more than its share, so the circuit and its estimate divide what is left.
            plan, encoded, bias = self._encoded(Need(payoff, left))
            marginals, least = self._marginal_errors(plan, payoff), LEAST_OWN * left
        scale = encoded.scale
        windows = plan.coupling.in_windows(payoff)
        # Past the size of the value itself, a window's error need not loosen the estimate further.
        past_value = max(windows - abs(bias.mean), 0.0)
        errors = Errors(bias.grid + min(windows, abs(bias.mean)), bias.rounding, marginals)
        epsilon = max(need.allowed - errors.total, least, errors.total / 10)
        if plan.cost.objective == "t":
            # Room for the `clifford_t` text of the same circuit, whose rotations are synthesised.
            errors += Errors(synthesis=SYNTHESIS_SHARE * epsilon)
            epsilon *= 1 - SYNTHESIS_SHARE
        if pinned is not None:
            epsilon = epsilon if _TRIM <= epsilon / pinned < 1 else pinned
        if boundary is not None:
            epsilon = max(_SHARPNESS * need.allowed, errors.total / 10)
        goal = Goal(
            min(max(epsilon / scale, 1e-60), 0.25),
            failure,
            None if boundary is None else boundary / scale,
            min(max(plan.pilot.expectation(payoff) / scale, 0.0), 1.0),
            margin=errors.total / scale,
        )
        self.evidence.steps[step] += 1
        again = self.evidence.steps[step]
        label = f"{self._label}/{step}" + (f"/{again}" if again > 1 else "")
        found = self._gauge(
            Probe(
                self._stage, self.owner, label, gate, encoded.flag, goal, plan.cost, payoff, scale
            )
        )
        value, trouble = scale * found.value, found.trouble
        errors += Errors(past_value)
        if self.quantity.is_opaque:
            # The bias was found under a guessed law, which may have made this payoff too rare.
            factor = max(value / bias.mean, 1.0) if bias.mean > 0 else 1.0
            errors += Errors(bias.grid, bias.rounding) * (factor - 1)
        reading = Reading(
            value, scale * found.low - errors.total, scale * found.high + errors.total, errors
        )
        if payoff.amount is None or (not payoff.jumps and payoff.event):
            reading = reading.within(0.0, math.inf if payoff.amount else 1.0)
        slack = 3 * bias.doubt + _DISAGREEMENT * abs(bias.mean) + reading.radius
        if not (
            self.quantity.is_opaque or reading.low - slack <= bias.mean <= reading.high + slack
        ):
            trouble = trouble or DISAGREES
        if windows > (1 - USABLE) * need.allowed and boundary is None:
            trouble = trouble or NARROW_WINDOW
        excluded = boundary is not None and not reading.low <= boundary <= reading.high
        starved = not excluded and found.high - found.low > 2.5 * goal.epsilon
        record = Record(
            self.owner,
            found.effort,
            found.simulation,
            trouble,
            starved,
            circuitry(plan, encoded),
            found.simulation_limited,
        )
        self.evidence.records.append(record)
        return reading, record


def _improvable(reading: Reading, record: Record, need: Need) -> bool:
    stuck = record.starved or record.trouble or record.circuitry.obstacle
    return not stuck and sum(reading.errors.marginals.values()) < 0.9 * need.allowed


def circuitry(plan: Plan, encoded: Encoded) -> Circuitry:
    frame = plan.frame
    registers = dict(plan.discretisation.registers)
    return Circuitry(
        frame.method,
        frame.lowering,
        plan.reason,
        registers,
        plan.cost,
        any(frame.tilts),
        plan.obstacle,
        encoded.flag,
        any(isinstance(wiring, Transport) and wiring.is_turned for wiring in frame.wirings),
        frame.lowering == "arithmetic" and encoded.payoff.event is not None,
    )
