"""A report as a function of estimands: how its tolerance is shared out and its interval made."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from qopula.model.expression import Expression, evaluate
from qopula.model.intervals import Intervals
from qopula.plan.estimands.base import Answer, Estimand
from qopula.plan.estimator import Errors, Reading

_FINEST_ERROR = 1e-4
"""The least error that a formula aims at, as a share of the size of its terms. Without a limit,
a formula that is truly zero would take endless work. A tenth of this would take ten times the
queries, and a hundred times the branches on the embedded backend, before such a one is flagged."""
_FINEST_TOLERANCES = 0.01
"""The same limit as a share of the tolerance, which holds where it is the finer. So terms may
cancel to a hundredth of their size at any tolerance."""
_CANCELS = (
    "its terms cancel almost wholly, so the value may be zero or too small to measure to a share "
    "of itself. Write a difference of means as one `mean` of the difference, widen a bump, raise "
    "`tolerance`, or report the measures apart"
)


class Composition(ABC):
    """`values` and `scales` have an entry for each estimand. With no estimands it is infinite."""

    estimands: Sequence[Estimand]
    doubts: tuple[str, ...]

    @abstractmethod
    def scale(self, values: Sequence[float], scales: Sequence[float]) -> float:
        """What the report's tolerance is a share of."""

    @abstractmethod
    def radii(
        self, values: Sequence[float], scales: Sequence[float], tolerance: float
    ) -> list[float]:
        """The error that each estimand may have."""

    @abstractmethod
    def combine(self, answers: Sequence[Answer]) -> Answer: ...

    def strain(
        self, answers: Sequence[Answer], scales: Sequence[float], tolerance: float
    ) -> tuple[float, float]:
        """The error and what is allowed, wherever the one is greatest beside the other."""
        allowed = tolerance * self.scale([answer.whole.value for answer in answers], scales)
        return self.combine(answers).whole.radius, allowed

    def cause(
        self, values: Sequence[float], scales: Sequence[float], tolerance: float
    ) -> str | None:
        """Why it would miss its tolerance though each estimand met its radius."""
        return None

    def slopes(self, values: Sequence[float]) -> list[float]:
        """Of the report in each estimand."""
        return [1.0] * len(values)

    def names(self) -> list[str | None]:
        """The risk that each estimand belongs to alone, if any."""
        return [None] * len(self.estimands)


@dataclass(frozen=True, eq=False)
class Each(Composition):
    """Estimands that each meet the tolerance. The last is the value, and `keys` make them parts."""

    estimands: Sequence[Estimand] = ()
    doubts: tuple[str, ...] = ()
    keys: Sequence[str] = ()

    def scale(self, values: Sequence[float], scales: Sequence[float]) -> float:
        return scales[-1]

    def radii(
        self, values: Sequence[float], scales: Sequence[float], tolerance: float
    ) -> list[float]:
        return [tolerance * scale for scale in scales]

    def combine(self, answers: Sequence[Answer]) -> Answer:
        return Answer(
            answers[-1].whole, {k: a.whole for k, a in zip(self.keys, answers, strict=False)}
        )

    def strain(
        self, answers: Sequence[Answer], scales: Sequence[float], tolerance: float
    ) -> tuple[float, float]:
        pairs = [(a.whole.radius, tolerance * s) for a, s in zip(answers, scales, strict=True)]
        return max(pairs, key=lambda pair: pair[0] / pair[1])


@dataclass(frozen=True, eq=False)
class Allocated(Each):
    """`fixed` are the shares that do not vary, and `order` is that of all the parts."""

    fixed: Mapping[str, float] = field(default_factory=dict)
    order: Sequence[str] = ()

    def combine(self, answers: Sequence[Answer]) -> Answer:
        (answer,) = answers
        whole, rest = answer.whole, sum(self.fixed.values())
        varying = [name for name in self.order if name not in self.fixed]
        shares = dict(answer.parts) or {name: whole.mapped(-rest) for name in varying}
        # Measured apart, the shares miss the whole a little; the least certain absorb most of it.
        gap = whole.value - rest - sum(share.value for share in shares.values())
        # An interval may be open above, so its lower half stands for it.
        doubts = np.array([min(s.value - s.low, 1e150) ** 2 for s in shares.values()]) + 1e-300
        for name, move in zip(list(shares), gap * doubts / doubts.sum(), strict=True):
            share, value = shares[name], shares[name].value + float(move)
            shares[name] = replace(
                share, value=value, low=min(share.low, value), high=max(share.high, value)
            )
        shares |= {name: Reading.exact(value) for name, value in self.fixed.items()}
        return Answer(whole, {name: shares[name] for name in self.order})

    def strain(
        self, answers: Sequence[Answer], scales: Sequence[float], tolerance: float
    ) -> tuple[float, float]:
        found = self.combine(answers)
        halves = [(part.high - part.low) / 2 for part in found.parts.values()]
        return max(found.whole.radius, *halves), tolerance * scales[0]


@dataclass(frozen=True, eq=False)
class Arithmetic(Composition):
    """`expression` names the estimands "0", "1" and so on. `shares` of the error go to each.

    `parts` are estimands to show, by name. If `anchor` is set, the tolerance is a share of that
    estimand and not of the result.
    """

    expression: Expression
    estimands: Sequence[Estimand]
    shares: Sequence[float]
    doubts: tuple[str, ...] = ()
    parts: Mapping[str, int] = field(default_factory=dict)
    anchor: int | None = None

    def _value(self, values: Sequence[float]) -> float:
        return float(evaluate(self.expression, {str(k): np.array(x) for k, x in enumerate(values)}))

    def _effect(self, values: Sequence[float], k: int, radius: float) -> float:
        moved = (
            self._value([*values[:k], values[k] + s * radius, *values[k + 1 :]]) for s in (-1, 1)
        )
        effect = max(abs(value - self._value(values)) for value in moved)
        return math.inf if math.isnan(effect) else effect

    def slopes(self, values: Sequence[float]) -> list[float]:
        steps = [1e-6 * (abs(value) or 1.0) for value in values]
        centre = self._value(values)
        return [
            (self._value([*values[:k], values[k] + step, *values[k + 1 :]]) - centre) / step
            for k, step in enumerate(steps)
        ]

    def scale(self, values: Sequence[float], scales: Sequence[float]) -> float:
        return abs(self._value(values)) if self.anchor is None else scales[self.anchor]

    def _least_error(
        self, values: Sequence[float], scales: Sequence[float], tolerance: float
    ) -> float:
        """The limit on the work. It is no part of the tolerance: past it, the report misses."""
        if self.anchor is not None:
            return 0.0
        terms = sum(
            abs(slope) * scale for slope, scale in zip(self.slopes(values), scales, strict=True)
        )
        return min(_FINEST_ERROR, _FINEST_TOLERANCES * tolerance) * terms

    def cause(
        self, values: Sequence[float], scales: Sequence[float], tolerance: float
    ) -> str | None:
        allowed = tolerance * self.scale(values, scales)
        return _CANCELS if allowed < self._least_error(values, scales, tolerance) else None

    def radii(
        self, values: Sequence[float], scales: Sequence[float], tolerance: float
    ) -> list[float]:
        allowed = tolerance * self.scale(values, scales)
        allowed = max(allowed, self._least_error(values, scales, tolerance))
        found = []
        for k, (share, scale) in enumerate(zip(self.shares, scales, strict=True)):
            # The widest radius whose effect is within the share, by halving its logarithm.
            low, high = scale * 1e-12, max(scale / 4, allowed if self.anchor is not None else 0)
            for _ in range(40):
                middle = math.sqrt(low) * math.sqrt(high)
                low, high = (
                    (middle, high)
                    if self._effect(values, k, middle) <= share * allowed
                    else (low, middle)
                )
            found.append(low if math.isfinite(allowed) else tolerance * scale)
        return found

    def combine(self, answers: Sequence[Answer]) -> Answer:
        readings = [answer.whole for answer in answers]
        parts = {name: readings[k] for name, k in self.parts.items()}
        values = [reading.value for reading in readings]
        if not math.isfinite(self._value(values)):
            return Answer(Reading.unknown(), parts)
        ranges = Intervals({str(k): (r.low, r.high) for k, r in enumerate(readings)})
        errors = sum(
            (
                r.errors * s
                for r, s in zip(readings, self.slopes(values), strict=True)
                if math.isfinite(s)
            ),
            Errors(),
        )
        return Answer(Reading(self._value(values), *ranges(self.expression), errors), parts)

    def names(self) -> list[str | None]:
        by_number = {k: name for name, k in self.parts.items()}
        return [by_number.get(k) for k in range(len(self.estimands))]
