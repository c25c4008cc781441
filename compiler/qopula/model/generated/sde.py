"""The end value of an Euler scheme."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qopula.model.arrays import Floats, Ints
from qopula.model.expression import Apply, Expression, evaluate, format_expression
from qopula.model.family import ArgumentError, literal
from qopula.model.generated.base import SAMPLES, Generated
from qopula.model.marginals.scores import floats

MOST_STEPS = 1000

_NEGLIGIBLE = 1e-6
"""A scheme is refused if its sampled paths meet an undefined term with more probability."""
_LARGEST = 1e90
"""Terms beyond this have overflowed. Their products, and the squares of those, are still finite."""
_PATHS_AT_ONCE = 8192


@dataclass(frozen=True)
class Sde(Generated):
    """x after `step_count` steps of x += drift dt + volatility sqrt(dt) Z, from t = 0."""

    start: float
    drift: Expression
    volatility: Expression
    horizon: float
    step_count: int

    @property
    def basis(self) -> str:
        return f"{SAMPLES:,} sampled paths"

    @property
    def normals(self) -> int:
        return self.step_count

    @property
    def interval(self) -> float:
        return self.horizon / self.step_count

    def _term(self, expression: Expression, states: Floats, step: int) -> Floats:
        values = evaluate(expression, {"x": states, "t": floats(step * self.interval)})
        return np.broadcast_to(values, states.shape)

    def shift(self, states: Floats, step: int) -> Floats:
        """The mean of the move that step number `step`, from 0, makes from each state."""
        return _finite(self._term(self.drift, states, step)) * self.interval

    def scale(self, states: Floats, step: int) -> Floats:
        """What multiplies that step's normal."""
        return _finite(self._term(self.volatility, states, step)) * math.sqrt(self.interval)

    def advance(self, states: Floats, normals: Floats, step: int) -> Floats:
        return states + self.shift(states, step) + self.scale(states, step) * normals

    def draw(self, normals: Floats, keys: Ints) -> Floats:
        ends = np.full(len(normals), float(self.start))
        for first in range(0, len(normals), _PATHS_AT_ONCE):
            paths = slice(first, first + _PATHS_AT_ONCE)
            for step, shocks in enumerate(np.ascontiguousarray(normals[paths].T)):
                ends[paths] = self.advance(ends[paths], shocks, step)
        return ends

    @cached_property
    def direction(self) -> Floats:
        """How the end value answers to each step's normal alone."""
        pushes, keys = np.eye(self.step_count), np.zeros(self.step_count, dtype=np.int64)
        slopes = self.draw(pushes, keys) - self.draw(-pushes, keys)
        length = np.linalg.norm(slopes)
        return floats(slopes / length) if 0 < length < math.inf else super().direction

    def check(self) -> None:
        """Refuses a scheme whose sampled paths meet a term that is undefined or overflows."""
        normals, weights = self.sample_normals()
        states = np.full(SAMPLES, float(self.start))
        for step, shocks in enumerate(normals.T):
            for name, expression in ("drift", self.drift), ("volatility", self.volatility):
                values = self._term(expression, states, step)
                lost = weights * ~(np.abs(values) < _LARGEST)
                if lost.sum() > _NEGLIGIBLE:
                    path = int(np.argmax(lost))
                    place = (
                        f"at step {step + 1} with a probability of about {lost.sum():.2g}, "
                        f"as at x = {states[path]:.4g}, t = {step * self.interval:.4g}"
                    )
                    raise _fault(name, place, np.isnan(values[path]) or _divides(expression))
            states = self.advance(states, shocks, step)

    @property
    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    @property
    def tail_index(self) -> tuple[float, float]:
        return math.inf, math.inf

    def describe(self) -> str:
        return self.source()

    def source(self) -> str:
        return (
            f"sde(start = {literal(self.start)}, drift = {format_expression(self.drift)}, "
            f"volatility = {format_expression(self.volatility)}, "
            f"horizon = {literal(self.horizon)}, steps = {self.step_count})"
        )


def _finite(values: Floats) -> Floats:
    """On the rare paths that `check` lets pass, an undefined term is 0 and a huge one is capped."""
    if np.abs(values).max(initial=0.0) < _LARGEST:
        return values
    return np.clip(np.nan_to_num(values), -_LARGEST, _LARGEST)


def _divides(expression: Expression) -> bool:
    return isinstance(expression, Apply) and (
        expression.operation in ("/", "log") or any(map(_divides, expression.operands))
    )


def _fault(term: str, place: str, is_undefined: bool) -> ArgumentError:
    if is_undefined:
        help = (
            "an Euler step can take x to zero or below: write max(x, 0) under a root, or "
            "max(x, 1e-6) in a logarithm or a divisor"
        )
        return ArgumentError(f"the {term} is undefined {place}", term, help)
    help = "the scheme explodes: take more steps, or cap x with min"
    return ArgumentError(f"the {term} overflows {place}", term, help)
