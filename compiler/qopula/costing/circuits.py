"""The counted circuit of every step: what a shot runs once, and what it runs once an iterate."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from qopula.circuit.counts import Counts, count
from qopula.circuit.depth import depth
from qopula.lower import layout
from qopula.lower.amplitude import AmplitudeCircuit, estimated_cx, joined
from qopula.lower.forecast import Step

BUILT_CX = 500_000
"""Once iterates of this many CX have been built, one step stands for the others of its kind."""

_REPEATED = ("search", "slope", "hermite", "over", "band")


@dataclass(frozen=True)
class Piece:
    """A counted stretch of a circuit, by named block."""

    blocks: Mapping[str, Counts]
    counts: Counts
    depth: int
    width: int


@dataclass(frozen=True, eq=False)
class CountedStep:
    """A shot of power m runs `once`, and `iterate` m times. `power` is the step's highest."""

    step: Step
    counted_as: str
    qubits: int
    once: Piece
    iterate: Piece
    power: int

    def counts(self, shots: int, queries: int) -> Counts:
        return self.once.counts * shots + self.iterate.counts * queries

    def depth(self, shots: int, queries: int) -> int:
        return self.once.depth * shots + self.iterate.depth * queries

    @property
    def longest(self) -> Counts:
        return self.counts(1, self.power)

    @property
    def total(self) -> Counts:
        return self.counts(self.step.effort.shots, self.step.effort.queries)


def count_steps(steps: Sequence[Step], estimator: str) -> list[CountedStep]:
    """Builds the circuits, those with the most queries first, and counts them."""
    counted: dict[Step, CountedStep] = {}
    representatives: dict[tuple[str, str], CountedStep] = {}
    built = 0.0
    for step in sorted(steps, key=lambda step: (-step.effort.queries, -step.effort.shots)):
        bits = max(math.ceil(math.log2(step.effort.deepest + 1)), 1)
        power = 2**bits - 1 if estimator == "canonical" else step.effort.deepest
        like = representatives.get(_kind(step)) if built > BUILT_CX else None
        if like is None:
            built += estimated_cx(step.flag)
            once, iterate = _build(step, bits if estimator == "canonical" else None)
            qubits = max(once.width, iterate.width)
            own = CountedStep(step, step.label, qubits, once, iterate, power)
            representatives.setdefault(_kind(step), own)
        else:
            own = CountedStep(step, like.counted_as, like.qubits, like.once, like.iterate, power)
        counted[step] = own
    return [counted[step] for step in steps]


def _kind(step: Step) -> tuple[str, str]:
    """Steps of one kind differ in a threshold, a Hermite function or the risk that is shared."""
    series = step.label.rpartition("/")[0]
    repeated = "/" in series and series.endswith(_REPEATED)
    return step.stage, f"{series}/*" if repeated else step.label


def _build(step: Step, phase_bits: int | None) -> tuple[Piece, Piece]:
    circuit = AmplitudeCircuit(step.flag, "hermite" if step.stage == "marginal" else "payoff")
    if phase_bits is None:
        return _piece(circuit.state_steps, circuit.width), _piece(circuit.iterate_steps)
    return _piece(circuit.phase_frame(phase_bits)), _piece(circuit.controlled_steps)


def _piece(steps: Sequence[layout.Step], width: int = 0) -> Piece:
    blocks: dict[str, Counts] = {}
    for step in steps:
        blocks[step.name] = blocks.get(step.name, Counts()) + count(step.block)
    block = joined("piece", steps, width)
    return Piece(blocks, count(block), depth(block), block.width)
