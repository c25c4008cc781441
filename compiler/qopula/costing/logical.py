"""Logical cost: the counted steps added up by stage, by report and by block."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import astuple, replace

from qopula.circuit.counts import T_PER_TOFFOLI, Counts
from qopula.costing.circuits import CountedStep
from qopula.costing.results import BlockCost, Cost, DeepestCircuit, StepCost, Synthesis
from qopula.lower.clifford_t import aim
from qopula.model.model import Risk
from qopula_runtime.estimators.base import Effort

_SYNTHESIS_SHARE = 1 / 3
_BIAS_SHARE = 0.1
"""Of a step's accuracy, the part that the faults of its shots may take."""


def t_gates_for(error: float) -> int:
    """The T gates of one rotation within `error`, by the formula of QDK's estimator."""
    return math.ceil(0.53 * math.log2(1 / error) + 4.86)


def shot_error(counted: CountedStep, max_error: float) -> float:
    """The chance of a fault that a step's longest shot can bear.

    A shot of power m magnifies the amplitude, and not a fault's bias. So a deep shot bears
    `max_error`, and plain sampling only a fraction of its own accuracy.
    """
    (amplitude, accuracy), turns = aim(counted.step.goal), 2 * counted.power + 1
    slope = turns / max(2 * math.sqrt(amplitude * (1 - amplitude)), 1 / turns)
    return min(max_error, _BIAS_SHARE * accuracy * slope)


def budget_synthesis(steps: Sequence[CountedStep], max_error: float) -> Synthesis:
    """One precision for all rotations: that of the `clifford_t` text, where that is counted.

    Otherwise it is fine enough for every step's longest shot.
    """
    if error := next((step.rotation_error for step in steps), None):
        total = sum((step.total for step in steps), Counts())
        most = max(step.once.counts.rotations for step in steps)
        mean = round(total.synthesised / max(total.rotations, 1))
        return Synthesis(most * error, error if most else 0.0, mean, in_text=True)
    budget = _SYNTHESIS_SHARE * max_error
    errors = [
        _SYNTHESIS_SHARE * shot_error(step, max_error) / step.longest.rotations
        for step in steps
        if step.longest.rotations
    ]
    if not errors:
        return Synthesis(budget, 0.0, 0)
    return Synthesis(budget, min(errors), t_gates_for(min(errors)))


def toffoli_equivalents(t_count: float, shots: float) -> float:
    """The ticks of a logical clock: one for four T gates, and one to measure each shot."""
    return t_count / T_PER_TOFFOLI + shots


def add(costs: Iterable[Cost]) -> Cost:
    rows = [astuple(cost) for cost in costs]
    summed = Cost(*map(sum, zip(*rows, strict=True)))
    return replace(summed, qubits=max((row[0] for row in rows), default=0))


class Tally:
    """Turns gate counts into costs, at one precision of the rotations."""

    def __init__(self, synthesis: Synthesis, risks: Sequence[Risk]) -> None:
        self.synthesis = synthesis
        self._generated = tuple(f"{risk.name}_" for risk in risks if not risk.marginal.has_cdf)

    def t_count(self, counts: Counts) -> int:
        by_formula = counts.rotations * self.synthesis.t_per_rotation
        synthesised = counts.synthesised if self.synthesis.in_text else by_formula
        return T_PER_TOFFOLI * counts.toffoli + counts.t_gates + synthesised

    def cost(self, counted: CountedStep, effort: Effort | None = None) -> Cost:
        """Of these shots and iterates of a step's circuit; by default, of the whole step."""
        effort = effort or counted.step.effort
        counts = counted.counts(effort.shots, effort.queries)
        return Cost(
            counted.qubits,
            counts.cx_equivalent,
            counts.ccx,
            counts.toffoli,
            counts.rotations,
            self.t_count(counts),
            counted.depth(effort.shots, effort.queries),
            effort.queries,
            effort.shots,
            effort.circuits,
        )

    def total(self, steps: Iterable[CountedStep]) -> Cost:
        return add(map(self.cost, steps))

    def costliest(self, steps: Sequence[CountedStep]) -> CountedStep:
        return max(steps, key=lambda step: (self.t_count(step.total), step.total.total))

    def steps(self, steps: Sequence[CountedStep]) -> tuple[StepCost, ...]:
        return tuple(
            StepCost(
                counted.step.label,
                counted.counted_as,
                float(counted.step.goal.guess or 0.0),
                float(counted.step.goal.epsilon),
                counted.power,
                self.cost(counted),
            )
            for counted in steps
        )

    def deepest(self, steps: Sequence[CountedStep]) -> DeepestCircuit | None:
        if not steps:
            return None
        found = max(steps, key=lambda step: step.depth(1, step.power))
        shot = Effort(found.power, 1, 1, found.power)
        return DeepestCircuit(found.step.label, found.power, self.cost(found, shot))

    def blocks(self, blocks: Mapping[str, Counts]) -> tuple[BlockCost, ...]:
        """Costliest first."""
        whole = sum(blocks.values(), Counts())
        rows = (
            BlockCost(
                name,
                counts.cx_equivalent,
                counts.ccx,
                counts.toffoli,
                counts.rotations,
                self.t_count(counts),
                self.t_count(counts) / (self.t_count(whole) or 1),
                counts.cx_equivalent / (whole.cx_equivalent or 1),
            )
            for name, counts in blocks.items()
            if counts.total
        )
        return tuple(sorted(rows, key=lambda row: (-row.t_count, -row.cx, row.name)))

    def kinds(self, blocks: Mapping[str, Counts]) -> tuple[BlockCost, ...]:
        return self.blocks(_merged(blocks.items(), self._kind))

    def _kind(self, name: str) -> str:
        """`mix` for `mix_Motor`, and `generate` for every block of a circuit-defined marginal."""
        if name.startswith(self._generated):
            return "generate"
        words = name.split("_")
        return "_".join(words[:2]) if words[0] in ("log", "quadratic") else words[0]


def job_blocks(steps: Iterable[CountedStep]) -> dict[str, Counts]:
    """Each named block over all shots and iterates."""
    return _merged(
        (name, counts * times)
        for counted in steps
        for piece, times in (
            (counted.once, counted.step.effort.shots),
            (counted.iterate, counted.step.effort.queries),
        )
        for name, counts in piece.blocks.items()
    )


def _merged(
    blocks: Iterable[tuple[str, Counts]], key: Callable[[str], str] = str
) -> dict[str, Counts]:
    merged: dict[str, Counts] = {}
    for name, counts in blocks:
        merged[key(name)] = merged.get(key(name), Counts()) + counts
    return merged
