"""Holds the text of Q against what a Grover iterate must be.

Each factor is run at full width on a superposition with random amplitudes, which shows a wrong
phase as plainly as a wrong bit. Then Q is applied whole.
"""

from __future__ import annotations

import math
import random
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from qopula.datapath.evaluate import flag_probability
from qopula.driver.checks.anatomy import Anatomy, Calls, Iterate, Mismatch, joined
from qopula.driver.checks.state import ROUNDING, StateChecks
from qopula.lower.flags import is_rotated
from qopula_runtime.program import Call
from qopula_runtime.simulator import amplitude, evolve

State = Mapping[int, complex]

_MARKED_BRANCHES = 1 << 13
_SPANNED_QUBITS = 14
_WHOLE_QUBITS = 16
_WHOLE_GATES = 2_000_000
_MOST_POWER = 3
_COINS = 6
_COIN_BIAS = 0.3


class IterateChecks:
    """`state` holds the checks of A, whose traced branches these checks share."""

    def __init__(self, anatomy: Anatomy, iterate: Iterate, state: StateChecks) -> None:
        self.anatomy, self.iterate, self.state = anatomy, iterate, state
        self._random = random.Random(state.seed)
        self._flag = anatomy.circuit.flag_qubit
        self._rotated = is_rotated(anatomy.circuit.flag)

    def marking(self) -> str:
        """V M = Z V: the logic is undone, and the flag's phase is all that is left of it."""
        traced = self.state.trace.read(range(self.anatomy.superposed)).tolist()
        branches = list(dict.fromkeys(traced))[:_MARKED_BRANCHES]
        flagged = [branch | 1 << self._flag for branch in branches if self._rotated]
        start = self._mixture([*branches, *flagged])
        marked = self._run(start, self.iterate.marking)
        if _norm({basis: marked[basis] for basis in marked.keys() - start.keys()}) > ROUNDING:
            raise Mismatch("Q does not undo its logic: it leaves qubits changed")
        wanted = {
            basis: -value if basis >> self._flag & 1 else value
            for basis, value in self._run(start, self.anatomy.rest).items()
        }
        if (gap := _distance(self._run(marked, self.anatomy.rest), wanted)) > ROUNDING:
            raise Mismatch(f"Q does not negate just the flagged states: it is off by {gap:.2g}")
        return f"Q undoes its logic and negates the flagged states, on {len(branches):,} branches"

    def reflection(self) -> str:
        """P S P^-1 is the reflection about the state that A starts with."""
        anatomy, iterate = self.anatomy, self.iterate
        for qubits, preparing, undoing, redoing in zip(
            anatomy.prepared, anatomy.preparations, iterate.undoing, iterate.redoing, strict=True
        ):
            start = self._mixture(self._bases(qubits, 3))
            undone = self._run(start, undoing)
            for calls in dict.fromkeys([preparing, redoing]):
                if _distance(self._run(undone, calls), start) > ROUNDING:
                    raise Mismatch(f"Q does not invert the preparation on q[{qubits[0]}] and up")
        live = [*range(anatomy.superposed), *[self._flag] * self._rotated]
        singles = [1 << qubit for qubit in live]
        start = self._mixture([*self._bases(live, 1 << 10), *singles])
        wanted = {**start, 0: -start[0]}
        if _distance(self._run(start, iterate.reflection), wanted) > ROUNDING:
            raise Mismatch("the reflection does not negate zero alone")
        return f"the preparations are inverted, and of {len(start):,} states zero alone is negated"

    def identity(self) -> str:
        """P(flag = 1) after Q^m A is sin^2((2m + 1) theta)."""
        anatomy, iterate = self.anatomy, self.iterate
        if anatomy.superposed <= _WHOLE_QUBITS:
            prepare, step, grid = joined(anatomy.preparations), iterate.calls, "on the whole grid"
            start = amplitude(anatomy.state).value
        else:
            prepare, start, size = self._reduced()
            undo = tuple(c._replace(angle=c.angle and -c.angle) for c in reversed(prepare))
            step = joined([iterate.marking, undo, iterate.reflection, prepare])
            grid = f"on a reduced grid of {size} branches, with the full circuit's logic"
        gates = sum(anatomy.part(step).counts.values())
        power = max(min(anatomy.power, _MOST_POWER, _WHOLE_GATES // gates), 1)
        found = amplitude(anatomy.part(prepare, *[step] * power, anatomy.rest)).value
        wanted = math.sin((2 * power + 1) * math.asin(math.sqrt(min(start, 1.0)))) ** 2
        detail = (
            f"{found:.10g} at power {power}, for sin²({2 * power + 1}θ) = {wanted:.10g}, {grid}"
        )
        if abs(found - wanted) > (2 * power + 1) ** 2 * ROUNDING:
            raise Mismatch(detail)
        return detail

    def _reduced(self) -> tuple[Calls, float, int]:
        """A preparation of a few branches, the datapath's amplitude on them, and their number.

        Coins choose, source by source, between the traced branches that are least and most likely
        to set the flag. So the amplitude is 0 or 1 only if it is so on every traced branch.
        """
        state = self.state
        chances = state.trace.flag_probability
        low, high = int(chances.argmin()), int(chances.argmax())
        ends = {node: (int(at[low]), int(at[high])) for node, at in state.inputs.items()}
        differing = [node for node, (first, second) in ends.items() if first != second]
        tosses = np.arange(1 << min(len(differing), _COINS))
        inputs = {node: np.full(len(tosses), first) for node, (first, _) in ends.items()}
        weights = np.ones(len(tosses))
        calls = []
        for coin in range(min(len(differing), _COINS)):
            heads = (tosses >> coin & 1).astype(np.bool_)
            weights *= np.where(heads, _COIN_BIAS, 1 - _COIN_BIAS)
            toggled: list[int] = []
            for node in differing[coin::_COINS]:
                first, second = ends[node]
                inputs[node][heads] = second
                toggled += _set_qubits(first ^ second, state.layout[node])
            calls.append(Call("ry", (toggled[0],), 2 * math.asin(math.sqrt(_COIN_BIAS))))
            calls += [Call("cx", (toggled[0], qubit)) for qubit in toggled[1:]]
        for node, (first, _) in ends.items():
            calls += [Call("x", (qubit,)) for qubit in _set_qubits(first, state.layout[node])]
        return tuple(calls), float(weights @ flag_probability(state.flag, inputs)), len(tosses)

    def _bases(self, qubits: Sequence[int], samples: int) -> list[int]:
        """Every basis state of a few qubits. Of many, zero and some at random."""
        values: Iterable[int] = range(1 << len(qubits))
        if len(qubits) > _SPANNED_QUBITS:
            values = [0, *(self._random.getrandbits(len(qubits)) for _ in range(samples))]
        return [sum(1 << qubit for qubit in _set_qubits(value, qubits)) for value in values]

    def _mixture(self, bases: Iterable[int]) -> State:
        """Amplitudes of about 1, not normalised, so that one wrong branch among many shows."""
        draw = self._random.uniform
        return {basis: complex(draw(0.5, 1), draw(-1, 1)) for basis in bases}

    def _run(self, start: State, calls: Calls) -> State:
        return evolve(self.anatomy.part(calls), start)


def _set_qubits(value: int, qubits: Sequence[int]) -> list[int]:
    return [qubit for bit, qubit in enumerate(qubits) if value >> bit & 1]


def _norm(state: State) -> float:
    return max(map(abs, state.values()), default=0.0)


def _distance(found: State, wanted: State) -> float:
    """The largest difference in an amplitude, once the global phase is taken out."""
    bases = found.keys() | wanted.keys()
    left, right = (np.array([state.get(b, 0j) for b in bases]) for state in (found, wanted))
    return float(np.abs(left - np.exp(1j * np.angle(np.vdot(right, left))) * right).max())
