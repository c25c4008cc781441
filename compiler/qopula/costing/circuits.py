"""The counted circuit of every step: what a shot runs once, and what it runs once an iterate."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from qopula.blocks.fourier import inverse_qft
from qopula.circuit.block import Block, Op, Register
from qopula.circuit.counts import Counts, count
from qopula.circuit.depth import depth
from qopula.lower.amplitude import AmplitudeCircuit, estimated_cx
from qopula.lower.forecast import Step
from qopula.lower.layout import forwards

BUILT_CX = 500_000
"""Once iterates of this many CX have been built, one step stands for the others of its kind."""

_REPEATED = ("search", "slope", "hermite", "over", "band")


@dataclass(frozen=True)
class Piece:
    """A counted stretch of a circuit, by named block."""

    blocks: Mapping[str, Counts]
    counts: Counts
    depth: int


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


class _PhaseCircuit(AmplitudeCircuit):
    """Phase estimation in two pieces, which keep the marks that tell an AND from its undoing."""

    @property
    def controlled_iterate(self) -> Block:
        return self._controlled_iterate

    def frame(self, bits: int) -> Block:
        """All but the iterates: the preparations, and the phase register's own gates."""
        system, fourier = self._controlled_iterate.width - 1, inverse_qft(bits)
        spread = tuple(Op("h", (qubit,)) for qubit in range(bits))
        phase = Block("phase", (Register("phase", bits),), 0, spread)
        ops = forwards(self._layout.steps[: self._layout.preparations])
        ops.append(Op(phase, tuple(range(system, system + bits))))
        ops.append(Op(fourier, tuple(range(system, system + fourier.width))))
        return Block("frame", (Register("q", system + fourier.width),), 0, tuple(ops))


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
            own = CountedStep(step, step.label, qubits, _piece(once), _piece(iterate), power)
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


def _build(step: Step, phase_bits: int | None) -> tuple[Block, Block]:
    circuit = _PhaseCircuit(step.flag, "hermite" if step.stage == "marginal" else "payoff")
    if phase_bits is None:
        return circuit.state, circuit.iterate
    return circuit.frame(phase_bits), circuit.controlled_iterate


def _piece(block: Block) -> Piece:
    blocks: dict[str, Counts] = {}
    for op in block.ops:
        if isinstance(op.gate, Block):
            name, own = op.gate.name.removesuffix("_inv").removeprefix("mark_"), count(op.gate)
        else:
            name, own = "reflection", count(Block(op.gate, block.registers, block.work, (op,)))
        name = "reflection" if name.startswith("reflect") else name
        name = "phase" if name == "inverse_qft" else name
        blocks[name] = blocks.get(name, Counts()) + own
    return Piece(blocks, count(block), depth(block))
