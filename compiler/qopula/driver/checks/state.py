"""Holds the text of A against the datapath: laws, registers, work qubits and the amplitude."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from qopula.circuit.block import Qubits
from qopula.datapath.evaluate import evaluate, flag_probability, source_probabilities, sources
from qopula.datapath.nodes import Node, Oracle, Source
from qopula.driver.checks.anatomy import Anatomy, Calls, Mismatch, Unanswerable, joined, plain_gates
from qopula.driver.checks.branches import (
    Branches,
    affordable_branches,
    check_zero,
    draw,
    even_bits,
    varied_starts,
)
from qopula.lower.amplitude import AmplitudeCircuit
from qopula.model.arrays import Floats, Ints
from qopula.qasm.emit import emit
from qopula_runtime.errors import InputError
from qopula_runtime.program import Call, Program
from qopula_runtime.simulator import Amplitude, amplitude, probabilities

ROUNDING = 1e-9
"""The most that floating point may move an amplitude or a probability."""

FALSE_ALARM = 1e-6
"""The chance that a sampled amplitude, quantum or classical, lies outside its error."""

_ENUMERATED_BITS, _SAMPLES = 24, 1 << 20
_EVALUATED_BITS = 1 << 29
_CHUNK = 1 << 16
_ACCURACY, _UNKNOWN = 0.02, 0.02
"""The share of an amplitude to which it is sampled, and the amplitude if the plan expects none."""
_WIDEST_ORACLE = 20
"""A user's circuit of more qubits is compared gate by gate, and never run."""
_PLANNING_SHARE, _PLANNING_FLOOR = 0.1, 1e-6
"""The planning value comes from a pilot sample. It may be off by that share of min(a, 1 - a), and
by the floor besides: the pilot has few points beyond a threshold given far out in the tail."""


class StateChecks:
    """`expected` is the planning value of P(flag = 1), or nan. `bias` is the plan's error."""

    def __init__(
        self,
        anatomy: Anatomy,
        circuit: AmplitudeCircuit,
        expected: float,
        seed: int,
        bias: float = 0.0,
    ) -> None:
        self.anatomy, self.circuit, self.expected, self.seed = anatomy, circuit, expected, seed
        self.flag, self.layout, self._bias = circuit.flag, circuit.layout, bias
        self._sources = [node for node in sources(self.flag) if node.top]
        self._registers = [step.qubits for step in circuit.preparations]

    @cached_property
    def branches(self) -> Branches:
        places = {node: self.layout[node] for node in self._sources}
        rng = np.random.default_rng(self.seed)
        count = min(affordable_branches(self.circuit.width), 64 << self.circuit.superposed)
        return Branches(self.anatomy, varied_starts(places, count, rng))

    def preparations(self) -> str:
        worst = 0.0
        for node, qubits in zip(self._sources, self._registers, strict=True):
            if isinstance(node, Oracle):
                own = plain_gates(emit(node.block, ()))
                moved = tuple(c._replace(qubits=tuple(qubits[q] for q in c.qubits)) for c in own)
                if self._prepared[node] != moved:
                    raise Mismatch(f"{node.name} is not prepared by the gates of its circuit")
            else:
                worst = max(worst, self._check_source(node, qubits))
        return f"every value of every source, to {worst:.0e} in amplitude"

    def registers(self) -> str:
        branches = self.branches
        inputs: dict[Node, Ints] = {n: branches.read(self.layout[n]) for n in sources(self.flag)}
        nodes = [node for node in self.layout if node.top and node not in inputs]
        for node, wanted in evaluate(nodes, inputs).items():
            held = branches.read(self.layout[node])
            wanted = np.broadcast_to(wanted, held.shape)
            if (wrong := np.flatnonzero(held != wanted)).size:
                raise Mismatch(
                    f"{node.name} holds {held[wrong[0]]} where it should hold {wanted[wrong[0]]}, "
                    f"and is wrong on {wrong.size:,} of {len(branches):,} branches"
                )
        gaps = np.abs(branches.flag_probability - flag_probability(self.flag, inputs))
        if gaps.max() > ROUNDING:
            raise Mismatch(f"on one branch, P(flag = 1) is off by {gaps.max():.3g}")
        return (
            f"the flag and {len(nodes):,} computed from the sources, on {len(branches):,} sampled "
            "branches, rare ones among them"
        )

    def work_qubits(self) -> str:
        return check_zero(self.branches.read, self.circuit.work_qubits)

    def amplitude(self) -> str:
        found, (wanted, error) = self._found, self._classical_amplitude()
        how = f"sampling the datapath gives {wanted:.6g} ± {error:.1g}"
        if not error:
            how = f"enumerating the datapath gives {wanted:.10g}"
        value = f"{found.value:.10g}" if found.exact else f"{found.value:.6g} ± {found.error:.1g}"
        detail = f"{value}; {how}"
        if unrun := [node.name for node, law in self._oracle_laws.items() if law is None]:
            detail += f". Even bits stood in for {', '.join(unrun)}, which is too large to run"
        if abs(found.value - wanted) > found.error + error + ROUNDING:
            raise Mismatch(detail)
        return detail

    def planning_value(self) -> str:
        if math.isnan(self.expected) or any(law is None for law in self._oracle_laws.values()):
            raise Unanswerable("the plan only assumes the law of a user's circuit")
        found, expected = self._found, self.expected
        detail = f"{found.value:.6g}; the planner expects {expected:.6g}"
        slack = _PLANNING_SHARE * min(expected, 1 - expected) + _PLANNING_FLOOR + self._bias
        if abs(found.value - expected) > found.error + slack:
            raise Mismatch(detail)
        return detail

    @cached_property
    def _prepared(self) -> Mapping[Node, Calls]:
        """The text's gates on each source."""
        pairs = zip(self._sources, self._registers, strict=True)
        owners = {qubit: node for node, qubits in pairs for qubit in qubits}
        gates: defaultdict[Node, list[Call]] = defaultdict(list)
        for call in self.anatomy.gates(self.anatomy.preparation):
            node, *others = {owners.get(qubit) for qubit in call.qubits}
            if node is None or others:
                raise Mismatch(f"a preparation acts on q[{max(call.qubits)}], outside its register")
            gates[node].append(call)
        return {node: tuple(gates[node]) for node in self._sources}

    def _check_source(self, node: Source, qubits: Qubits) -> float:
        """The largest error in the root of a probability, so that a rare value counts for more."""
        gates, even = self._prepared[node], even_bits(node)
        low, high = set(qubits[:even]), qubits[even:]
        spreading = tuple(Call("h", (qubit,)) for qubit in qubits[:even])
        if gates[:even] != spreading or any(low.intersection(c.qubits) for c in gates[even:]):
            raise Mismatch(f"the lowest {even} bits of {node.name} do not each take one `h`")
        prepared = _dense(replace(self.anatomy.part(gates[even:]), measured=high))
        law = node.probabilities / node.probabilities.sum()
        gaps = np.abs(np.sqrt(prepared) - np.sqrt(law))
        at = int(gaps.argmax())
        if gaps[at] > ROUNDING:
            raise Mismatch(
                f"{node.name} takes the value {at} on its high bits with probability "
                f"{prepared[at]:.10g}, not {law[at]:.10g}"
            )
        return float(gaps[at])

    @cached_property
    def _oracle_laws(self) -> dict[Node, Floats | None]:
        """A user's circuit defines its own law. It is None where that cannot be simulated."""
        return {node: oracle_law(node) for node in self._sources if isinstance(node, Oracle)}

    @cached_property
    def _found(self) -> Amplitude:
        program = self.anatomy.state
        if unrun := {node for node, law in self._oracle_laws.items() if law is None}:
            pieces = (
                tuple(Call("h", (qubit,)) for qubit in self.layout[node]) if node in unrun else own
                for node, own in self._prepared.items()
            )
            program = self.anatomy.part(joined(pieces), self.anatomy.rest)
        scale = _UNKNOWN if math.isnan(self.expected) else min(self.expected, 1 - self.expected)
        accuracy = max(_ACCURACY * scale, 1e-12)
        return amplitude(program, accuracy, FALSE_ALARM, self.seed)

    def _classical_amplitude(self) -> tuple[float, float]:
        """The datapath's mean of P(flag = 1), and its error: none if it is enumerated."""
        affordable = _EVALUATED_BITS // self.circuit.width
        bits = sum(node.width for node in self._sources)
        if bits <= min(_ENUMERATED_BITS, affordable.bit_length()):
            return math.fsum(self._enumerated()), 0.0
        rng = np.random.default_rng([self.seed, 1])
        size = min(_CHUNK, affordable)
        chunks = []
        for _ in range(min(_SAMPLES, affordable) // size):
            inputs: dict[Node, Ints] = {}
            for node in sources(self.flag):
                law = self._oracle_laws.get(node)
                inputs[node] = (
                    draw(node, size, rng) if law is None else rng.choice(len(law), size, p=law)
                )
            chunks.append(flag_probability(self.flag, inputs))
        terms = np.concatenate(chunks)
        # The empirical Bernstein bound (Maurer and Pontil, 2009).
        risk = math.log(4 / FALSE_ALARM) / (len(terms) - 1)
        return float(terms.mean()), math.sqrt(2 * terms.var() * risk) + 7 * risk / 3

    def _enumerated(self) -> Iterator[float]:
        laws = {node: self._law(node) for node in sources(self.flag)}
        supports = {node: np.flatnonzero(law) for node, law in laws.items()}
        total = math.prod(map(len, supports.values()))
        for start in range(0, total, _CHUNK):
            indices = np.arange(start, min(start + _CHUNK, total))
            inputs: dict[Node, Ints] = {}
            weights = np.ones(len(indices))
            for node, support in supports.items():
                indices, place = np.divmod(indices, len(support))
                inputs[node] = support[place]
                weights *= laws[node][inputs[node]]
            yield float((weights * flag_probability(self.flag, inputs)).sum())

    def _law(self, node: Source | Oracle) -> Floats:
        law = (
            source_probabilities(node) if isinstance(node, Source) else self._oracle_laws.get(node)
        )
        law = np.ones(1 << node.width) if law is None else law
        return np.asarray(law / law.sum())


def oracle_law(node: Oracle) -> Floats | None:
    """The probability of each value of a user's circuit, if it can be simulated."""
    if node.block.width > _WIDEST_ORACLE:
        return None
    try:
        return _dense(emit(node.block, node.output))
    except InputError:
        return None


def _dense(program: Program) -> Floats:
    if not program.measured:
        return np.ones(1)
    chances = probabilities(program)
    law = np.zeros(1 << len(program.measured))
    law[list(chances)] = list(chances.values())
    return law
