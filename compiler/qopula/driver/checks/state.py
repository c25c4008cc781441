"""Holds the text of A against the datapath: laws, registers, work qubits and the amplitude."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from qopula.datapath.evaluate import evaluate, flag_probability, source_probabilities, sources
from qopula.datapath.nodes import Node, Oracle, Source
from qopula.driver.checks.anatomy import Anatomy, Mismatch
from qopula.model.arrays import Floats, Ints
from qopula.qasm.emit import emit
from qopula_runtime.program import Program
from qopula_runtime.simulator import Amplitude, Trace, amplitude, probabilities, trace

ROUNDING = 1e-9
"""The most that floating point may move an amplitude or a probability."""

FALSE_ALARM = 1e-6
"""The chance that a sampled amplitude, quantum or classical, lies outside its error."""

_MOST_BRANCHES, _FEWEST_BRANCHES, _TRACED_BITS = 1 << 16, 1 << 10, 1 << 25
_MOST_ENUMERATED, _SAMPLES = 1 << 24, 1 << 20
_EVALUATED_VALUES = 1 << 29
_CHUNK = 1 << 16
_PLANNING_SHARE, _PLANNING_FLOOR = 0.1, 1e-6
"""The planning value comes from a pilot sample. It may be off by that share of min(a, 1 - a), and
by the floor besides: the pilot has few points beyond a threshold given far out in the tail."""


class StateChecks:
    """`expected` is the planning value of P(flag = 1)."""

    def __init__(self, anatomy: Anatomy, expected: float, seed: int) -> None:
        self.anatomy, self.expected, self.seed = anatomy, expected, seed
        self.flag, self.layout = anatomy.circuit.flag, anatomy.circuit.layout
        self.branches = min(
            _MOST_BRANCHES,
            max(_FEWEST_BRANCHES, _TRACED_BITS // anatomy.program.width),
            64 << anatomy.superposed,
        )

    @cached_property
    def laws(self) -> dict[Node, Floats]:
        return {node: _law(node) for node in sources(self.flag)}

    @cached_property
    def trace(self) -> Trace:
        return trace(self.anatomy.state, self.branches, self.seed)

    @cached_property
    def inputs(self) -> dict[Node, Ints]:
        """Each source's value on the traced branches."""
        inputs = {node: self.trace.read(self.layout[node]) for node in self.laws}
        for node, values in inputs.items():
            if values.max() > node.top:
                raise Mismatch(f"{node.name} reads {values.max()}, past its largest value")
        return inputs

    @cached_property
    def found(self) -> Amplitude:
        accuracy = max(0.02 * min(self.expected, 1 - self.expected), 1e-12)
        return amplitude(self.anatomy.state, accuracy, FALSE_ALARM, self.seed)

    def preparations(self) -> str:
        worst = 0.0
        anatomy = self.anatomy
        for node, law in self.laws.items():
            qubits = self.layout[node]
            own = zip(anatomy.prepared, anatomy.preparations, strict=True)
            program = anatomy.part(*(calls for on, calls in own if set(on) & set(qubits)))
            prepared = _dense(replace(program, measured=qubits)) if qubits else np.ones(1)
            # Roots, so that a rare value counts for more than its probability.
            gaps = np.abs(np.sqrt(prepared) - np.sqrt(law))
            at = int(gaps.argmax())
            if gaps[at] > ROUNDING:
                raise Mismatch(
                    f"{node.name} takes the value {at} with probability {prepared[at]:.10g}, "
                    f"not {law[at]:.10g}"
                )
            worst = max(worst, gaps[at])
        return f"every value of every source, to {worst:.0e} in amplitude"

    def registers(self) -> str:
        nodes = [node for node in self.layout if node.top and node not in self.inputs]
        for node, wanted in evaluate(nodes, self.inputs).items():
            held = self.trace.read(self.layout[node])
            wanted = np.broadcast_to(wanted, held.shape)
            if (wrong := np.flatnonzero(held != wanted)).size:
                raise Mismatch(
                    f"{node.name} holds {held[wrong[0]]} where it should hold {wanted[wrong[0]]}, "
                    f"and is wrong on {wrong.size:,} of {self.branches:,} branches"
                )
        gaps = np.abs(self.trace.flag_probability - flag_probability(self.flag, self.inputs))
        if gaps.max() > ROUNDING:
            raise Mismatch(f"on one branch, P(flag = 1) is off by {gaps.max():.3g}")
        return (
            f"the flag and {len(nodes):,} computed from the sources, on {self.branches:,} sampled "
            "branches, rare ones among them"
        )

    def work_qubits(self) -> str:
        work = self.anatomy.circuit.work_qubits
        for qubit in work:
            if self.trace.read([qubit]).any():
                raise Mismatch(f"q[{qubit}] is not back at zero")
        return f"{len(work):,} back at zero on those branches" if work else "there are none"

    def amplitude(self) -> str:
        found, (wanted, error) = self.found, self._classical_amplitude()
        how = f"sampling the datapath gives {wanted:.6g} ± {error:.1g}"
        if not error:
            how = f"enumerating the datapath gives {wanted:.10g}"
        value = f"{found.value:.10g}" if found.exact else f"{found.value:.6g} ± {found.error:.1g}"
        detail = f"{value}; {how}"
        if abs(found.value - wanted) > found.error + error + ROUNDING:
            raise Mismatch(detail)
        return detail

    def planning_value(self) -> str:
        found, expected = self.found, self.expected
        detail = f"{found.value:.6g}; the planner expects {expected:.6g}"
        slack = _PLANNING_SHARE * min(expected, 1 - expected) + _PLANNING_FLOOR
        if abs(found.value - expected) > found.error + slack:
            raise Mismatch(detail)
        return detail

    def _classical_amplitude(self) -> tuple[float, float]:
        """The datapath's mean of P(flag = 1), and its error: none if it is enumerated."""
        affordable = _EVALUATED_VALUES // (len(self.layout) + 1)
        branches = math.prod(int(np.count_nonzero(law)) for law in self.laws.values())
        if branches <= min(_MOST_ENUMERATED, affordable):
            return math.fsum(self._enumerated()), 0.0
        rng = np.random.default_rng([self.seed, 1])
        chunks = []
        for _ in range(max(min(_SAMPLES, affordable) // _CHUNK, 1)):
            inputs = {node: rng.choice(len(law), _CHUNK, p=law) for node, law in self.laws.items()}
            chunks.append(flag_probability(self.flag, inputs))
        terms = np.concatenate(chunks)
        # The empirical Bernstein bound (Maurer and Pontil, 2009).
        risk = math.log(4 / FALSE_ALARM) / (len(terms) - 1)
        return float(terms.mean()), math.sqrt(2 * terms.var() * risk) + 7 * risk / 3

    def _enumerated(self) -> Iterator[float]:
        supports = {node: np.flatnonzero(law) for node, law in self.laws.items()}
        total = math.prod(map(len, supports.values()))
        for start in range(0, total, _CHUNK):
            indices = np.arange(start, min(start + _CHUNK, total))
            inputs, weights = {}, np.ones(len(indices))
            for node, support in supports.items():
                indices, place = np.divmod(indices, len(support))
                inputs[node] = support[place]
                weights *= self.laws[node][inputs[node]]
            yield float((weights * flag_probability(self.flag, inputs)).sum())


def _law(node: Source | Oracle) -> Floats:
    """One probability for each value of the register. A user's circuit defines its own law."""
    if not node.top:
        return np.ones(1)
    if isinstance(node, Oracle):
        return _dense(emit(node.block, node.output))
    law = source_probabilities(node)
    return np.pad(law / law.sum(), (0, (1 << node.width) - len(law)))


def _dense(program: Program) -> Floats:
    chances = probabilities(program)
    law = np.zeros(1 << len(program.measured))
    law[list(chances)] = list(chances.values())
    return law
