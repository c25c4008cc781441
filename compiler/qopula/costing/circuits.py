"""The counted circuit of every step: what a shot runs once, and what it runs once an iterate."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain

from qopula.circuit.block import Block
from qopula.circuit.counts import Counts, angles, count
from qopula.circuit.depth import depth
from qopula.costing.abridging import Omitted, abridge
from qopula.lower import layout
from qopula.lower.amplitude import AmplitudeCircuit, joined
from qopula.lower.clifford_t import rotation_error
from qopula.qasm.synthesis import INSTALL, expected_t_gates, is_installed, synthesise
from qopula.schedule.job import Step

MOST_SYNTHESISED = 300
"""Distinct angles, at some ten milliseconds each."""

BUILT_CX = 500_000
"""Once iterates of this many CX have been built, one step stands for the others of its kind."""

_REPEATED = ("search", "hermite", "quantile", "from_below", "from_above")


@dataclass(frozen=True)
class Piece:
    """A counted stretch of a circuit, by named block."""

    blocks: Mapping[str, Counts]
    counts: Counts
    depth: int
    width: int


@dataclass(frozen=True, eq=False)
class CountedStep:
    """A shot of power m runs `once`, and `iterate` m times. `power` is the step's highest.

    Where T gates are the objective, each rotation is within `rotation_error`. `is_synthesised`
    says that their T gates were counted, and not taken at their mean.
    """

    step: Step
    counted_as: str
    qubits: int
    once: Piece
    iterate: Piece
    power: int
    rotation_error: float | None
    is_synthesised: bool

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


class _Synthesiser:
    """Gives rotations the T gates of the `clifford_t` text, for as long as that is quick."""

    def __init__(self, error: float, most: int) -> None:
        self.error, self._most = error, most
        self._t_gates: dict[float, int] = {}

    def learn(self, steps: Iterable[layout.Step]) -> bool:
        """Synthesise all of a circuit's rotations, or none."""
        new = {angle for block in {step.block for step in steps} for angle in angles(block)}
        new -= self._t_gates.keys()
        if new and not (len(new) + len(self._t_gates) <= self._most and is_installed()):
            return False
        self._t_gates.update({angle: synthesise("rz", angle, self.error).t_gates for angle in new})
        return True

    def count(self, block: Block) -> Counts:
        mean = expected_t_gates(self.error)
        own = (self._t_gates.get(angle, mean) * uses for angle, uses in angles(block).items())
        return count(block) + Counts(synthesised=sum(own))


def count_steps(
    steps: Sequence[Step], estimator: str, synthesised: bool = True
) -> list[CountedStep]:
    """Builds the circuits, those with the most queries first, and counts them.

    Unless `synthesised`, every rotation takes the mean count of T gates.
    """
    counted: dict[Step, CountedStep] = {}
    representatives: dict[tuple[str, str], CountedStep] = {}
    synthesiser, built = None, 0
    if any(step.cost.objective == "t" for step in steps):
        error = rotation_error((step.flag, step.goal) for step in steps)
        synthesiser = _Synthesiser(error, MOST_SYNTHESISED if synthesised else 0)
    for step in sorted(steps, key=lambda step: (-step.effort.queries, -step.effort.shots)):
        bits = max(math.ceil(math.log2(step.effort.deepest + 1)), 1)
        power = 2**bits - 1 if estimator == "canonical" else step.effort.deepest
        like = representatives.get(_kind(step)) if built > BUILT_CX else None
        if like is None:
            like = _build(step, bits if estimator == "canonical" else None, synthesiser)
            representatives.setdefault(_kind(step), like)
            built += like.iterate.counts.cx_equivalent
        counted[step] = replace(like, step=step, power=power)
    return [counted[step] for step in steps]


def notes(steps: Sequence[CountedStep]) -> list[str]:
    """How the T gates of the rotations were found, where they are those of `clifford_t` text."""
    if not any(step.rotation_error for step in steps):
        return []
    note = "T counts are those of the `clifford_t` text"
    if guessed := sum(not step.is_synthesised for step in steps):
        why = f"only {MOST_SYNTHESISED:,} angles are synthesised" if is_installed() else INSTALL
        note += f", but in {guessed:,} of the estimations a rotation takes the mean count: {why}"
    return [note]


def _kind(step: Step) -> tuple[str, str]:
    """Steps of one kind differ in a threshold, a Hermite function or the risk that is shared."""
    series = step.label.rpartition("/")[0]
    repeated = "/" in series and series.endswith(_REPEATED)
    return step.stage, f"{series}/*" if repeated else step.label


def _build(step: Step, phase_bits: int | None, synthesiser: _Synthesiser | None) -> CountedStep:
    short = abridge(step.flag, step.cost)
    flag, cost = (short.flag, short.cost) if short else (step.flag, step.cost)
    circuit = AmplitudeCircuit(flag, step.gate, cost=cost)
    if phase_bits is None:
        parts = circuit.state_steps, circuit.iterate_steps
    else:
        parts = circuit.phase_frame(phase_bits), circuit.controlled_steps
    is_synthesised = synthesiser is not None and synthesiser.learn(chain(*parts))
    once, iterate = (_piece(part, synthesiser.count if synthesiser else count) for part in parts)
    qubits = max(circuit.width, once.width, iterate.width)
    if short:
        once = _with(once, short.state if phase_bits is None else short.preparation)
        iterate, qubits = _with(iterate, short.iterate), qubits + short.qubits
    error = synthesiser.error if synthesiser else None
    return CountedStep(step, step.label, qubits, once, iterate, 0, error, is_synthesised)


def _with(piece: Piece, omitted: Omitted) -> Piece:
    blocks = dict(piece.blocks)
    for name, counts in omitted.blocks.items():
        blocks[name] = blocks.get(name, Counts()) + counts
    return Piece(blocks, sum(blocks.values(), Counts()), piece.depth + omitted.depth, piece.width)


def _piece(steps: Sequence[layout.Step], counter: Callable[[Block], Counts]) -> Piece:
    blocks: dict[str, Counts] = {}
    for (name, block), uses in Counter((step.name, step.block) for step in steps).items():
        blocks[name] = blocks.get(name, Counts()) + counter(block) * uses
    whole = joined("piece", steps)
    return Piece(blocks, sum(blocks.values(), Counts()), depth(whole), whole.width)
