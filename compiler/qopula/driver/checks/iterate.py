"""Holds the text of Q against what a Grover iterate must be.

Each factor is run at full width on a superposition with random amplitudes, which shows a wrong
phase as plainly as a wrong bit. Then Q is applied whole.
"""

from __future__ import annotations

import math
import random
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from qopula.blocks.bits import set_bits
from qopula.driver.checks.anatomy import Anatomy, Calls, Iterate, Mismatch, joined, undone
from qopula.driver.checks.branches import Branches
from qopula.driver.checks.state import ROUNDING
from qopula_runtime.program import Call
from qopula_runtime.simulator import amplitude, evolve

State = Mapping[int, complex]

_SPANNED_QUBITS = 14
_REFLECTED_STATES = 1 << 10
_WHOLE_QUBITS = 16
_WHOLE_GATES = 2_000_000
_MOST_POWER = 3
_COINS = 6
_COIN_BIAS = 0.3


class IterateChecks:
    """`branches` gives the sources' values on which the logic is run."""

    def __init__(
        self, anatomy: Anatomy, iterate: Iterate, branches: Callable[[], Branches], seed: int
    ) -> None:
        self.anatomy, self.iterate, self._branches = anatomy, iterate, branches
        self._random = random.Random(seed)
        self._flag, self._rotated = anatomy.flag, anatomy.rotated

    def marking(self) -> str:
        """V M = Z V: the logic is undone, and the flag's phase is all that is left of it."""
        branches = self._branches().starts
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
        gates = anatomy.gates(anatomy.preparation)
        if anatomy.gates(iterate.undoing) != undone(gates):
            raise Mismatch("Q does not invert the preparations, gate by gate")
        if anatomy.gates(iterate.redoing) != gates:
            raise Mismatch("Q does not end with the gates of the preparations")
        live = anatomy.live
        singles = self._random.sample(live, min(len(live), _REFLECTED_STATES))
        start = self._mixture([*self._bases(live), *(1 << qubit for qubit in singles)])
        wanted = {**start, 0: -start[0]}
        if _distance(self._run(start, iterate.reflection), wanted) > ROUNDING:
            raise Mismatch("the reflection does not negate zero alone")
        return f"the preparations are inverted, and of {len(start):,} states zero alone is negated"

    def identity(self) -> str:
        """P(flag = 1) after Q^m A is sin^2((2m + 1) theta)."""
        anatomy, iterate = self.anatomy, self.iterate
        if anatomy.superposed <= _WHOLE_QUBITS:
            prepare, step, grid = anatomy.preparation, iterate.calls, "on the whole grid"
        else:
            prepare, size = self._reduced()
            step = joined([iterate.marking, undone(prepare), iterate.reflection, prepare])
            grid = f"on a reduced grid of {size} branches, with the full circuit's logic"
        start = self._chance(prepare, anatomy.rest)
        gates = sum(anatomy.part(step).counts.values())
        power = max(min(anatomy.power, _MOST_POWER, _WHOLE_GATES // gates), 1)
        found = self._chance(prepare, *[step] * power, anatomy.rest)
        wanted = math.sin((2 * power + 1) * math.asin(math.sqrt(min(start, 1.0)))) ** 2
        detail = (
            f"{found:.10g} at power {power}, for sin²({2 * power + 1}θ) = {wanted:.10g}, {grid}"
        )
        if abs(found - wanted) > (2 * power + 1) ** 2 * ROUNDING:
            raise Mismatch(detail)
        return detail

    def _chance(self, *pieces: Calls) -> float:
        return amplitude(self.anatomy.part(*pieces)).value

    def _reduced(self) -> tuple[Calls, int]:
        """A preparation of a few branches, and their number.

        Coins choose, stretch by stretch, between the branches that are least and most likely to
        set the flag. So the amplitude is 0 or 1 only if it is so on every branch that was run.
        """
        branches = self._branches()
        chances = branches.flag_probability
        low, high = (branches.starts[int(at)] for at in (chances.argmin(), chances.argmax()))
        differing = list(set_bits(low ^ high))
        coins = min(len(differing), _COINS)
        calls = []
        for coin in range(coins):
            start, end = (k * len(differing) // coins for k in (coin, coin + 1))
            first, *rest = differing[start:end]
            calls.append(Call("ry", (first,), 2 * math.asin(math.sqrt(_COIN_BIAS))))
            calls += [Call("cx", (first, qubit)) for qubit in rest]
        return (*calls, *(Call("x", (qubit,)) for qubit in set_bits(low))), 1 << coins

    def _bases(self, qubits: Sequence[int]) -> list[int]:
        """Every basis state of the sources and perhaps the flag. Of many, zero and some others."""
        values: Iterable[int] = range(1 << len(qubits))
        if len(qubits) > _SPANNED_QUBITS:
            values = [0, *(self._random.getrandbits(len(qubits)) for _ in range(_REFLECTED_STATES))]
        sources = self.anatomy.superposed
        return [value % (1 << sources) | value >> sources << self._flag for value in values]

    def _mixture(self, bases: Iterable[int]) -> State:
        """Amplitudes of about 1, not normalised, so that one wrong branch among many shows."""
        draw = self._random.uniform
        return {basis: complex(draw(0.5, 1), draw(-1, 1)) for basis in bases}

    def _run(self, start: State, calls: Calls) -> State:
        return evolve(self.anatomy.part(calls), start)


def _norm(state: State) -> float:
    return max(map(abs, state.values()), default=0.0)


def _distance(found: State, wanted: State) -> float:
    """The largest difference in an amplitude, once the global phase is taken out."""
    bases = found.keys() | wanted.keys()
    left, right = (np.array([state.get(b, 0j) for b in bases]) for state in (found, wanted))
    return float(np.abs(left - np.exp(1j * np.angle(np.vdot(right, left))) * right).max())
