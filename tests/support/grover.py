"""Small amplitude problems written straight in core gates, with their amplitudes in closed form."""

import math
import random
from dataclasses import dataclass
from functools import cached_property

from qopula_runtime.program import Call, Definition, Program


@dataclass(frozen=True)
class Coins:
    """Two biased coins, and a flag that is set when both are.

    `padding` adds that many gates to A which leave its effect as it is.
    """

    first: float = 0.3
    second: float = 0.2
    padding: int = 0

    @property
    def amplitude(self) -> float:
        return self.first * self.second

    def probability(self, power: int) -> float:
        return math.sin((2 * power + 1) * math.asin(math.sqrt(self.amplitude))) ** 2

    @cached_property
    def _definitions(self) -> tuple[Definition, ...]:
        rng = random.Random(0)
        there = []
        for _ in range(self.padding // 4):
            a, b = rng.sample(range(3), 2)
            there += [Call("ry", (a,), rng.uniform(-3, 3)), Call("cx", (a, b))]
        prepare = (
            *there,
            *_inverse(there),
            Call("ry", (0,), 2 * math.asin(math.sqrt(self.first))),
            Call("ry", (1,), 2 * math.asin(math.sqrt(self.second))),
            Call("ccx", (0, 1, 2)),
        )
        flips = (Call("x", (0,)), Call("x", (1,)))
        grover = (
            Call("z", (2,)),
            Call("unprepare", (0, 1, 2)),
            *flips,
            Call("cz", (0, 1)),
            *flips,
            Call("prepare", (0, 1, 2)),
        )
        return (
            Definition("prepare", 3, prepare),
            Definition("unprepare", 3, _inverse(prepare)),
            Definition("grover1", 3, grover),
        )

    def amplified(self, power: int) -> Program:
        doubled = tuple(
            Definition(f"grover{2**k}", 3, (Call(f"grover{2 ** (k - 1)}", (0, 1, 2)),) * 2)
            for k in range(1, power.bit_length())
        )
        names = [f"grover{2**k}" for k in range(power.bit_length()) if power >> k & 1]
        body = tuple(Call(name, (0, 1, 2)) for name in ["prepare", *names])
        return Program(3, self._definitions + doubled, body, (2,))

    def phase_estimation(self, bits: int) -> Program:
        raise AssertionError("no test of a backend asks for phase estimation")


def _inverse(calls) -> tuple[Call, ...]:
    return tuple(
        call if call.angle is None else call._replace(angle=-call.angle) for call in reversed(calls)
    )


def within_noise(counts, outcome: str, probability: float) -> bool:
    """Whether the outcome's count is within 4.5 standard deviations of its mean."""
    shots = sum(counts.values())
    spread = math.sqrt(shots * probability * (1 - probability))
    return abs(counts.get(outcome, 0) - shots * probability) <= 4.5 * spread + 1e-6
