"""The Euler scheme of a stochastic differential equation, stepped by fixed-point arithmetic.

A step is one sum, x + shift(x) + scale(x) z, whose low bits are then dropped. An error that
recurs at every step would grow with their number, so three things keep the rounding unbiased: the
sum has guard bits, each word's offset takes up its mean error on sampled paths, and the point at
which the low bits are cut moves from step to step.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from qopula.datapath import fixed
from qopula.datapath.cost import CostModel
from qopula.datapath.evaluate import evaluate
from qopula.datapath.fixed import Fixed
from qopula.datapath.generators import paths
from qopula.datapath.generators.generation import Accuracy, Generation, nearest_integers
from qopula.datapath.nodes import Node, WeightedSum
from qopula.model.arrays import Floats, Ints
from qopula.model.generated.sde import Sde

_NOISE_TO_BIAS = 8.0
"""Systematic error measures about an eighth of the noise, out to the 1% tails."""
_UNIT_TO_NOISE = 2.5
"""A rounding errs by unit / sqrt(12), and a step rounds its state, its scale and its shift."""
_LEAST_GUARD = 8.0
"""A step's sum is at least this much finer than its state, as its weights are rounded too."""
_SLACK = 1.5
"""A state saturates only once its range is this many times the paths', which few steps need."""
_PROBES = 257
_GOLDEN = (math.sqrt(5) - 1) / 2

Function = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class _Path(Generation):
    def follow(self, inputs: Mapping[Node, Ints], normals: Floats, keys: Ints) -> Ints:
        return evaluate([self.output.node], inputs)[self.output.node]


def euler_scheme(
    name: str, sde: Sde, latents: Sequence[Fixed], accuracy: Accuracy, cost: CostModel
) -> Generation:
    """The end value, with one latent for each step."""
    sample, ranges = paths.sample(sde), paths.ranges(sde, accuracy.reach)
    noise = min(accuracy.noise, _NOISE_TO_BIAS * accuracy.bias)
    # Independent errors add up as the root of the number of steps; recurring ones, as that number.
    root = math.sqrt(sde.step_count)
    state, held = fixed.constant(sde.start), (sde.start, sde.start)
    for index, latent in enumerate(latents):
        unit = _UNIT_TO_NOISE * noise / root / sample.gains[index]
        step = _Step(f"{name}_step_{index + 1}", sde, index, state, held, cost)
        state = step.total(latent, unit, unit / max(2 * root, _LEAST_GUARD))
        if index + 1 < sde.step_count:
            state = _rounded(state, unit, turn=index * _GOLDEN % 1)
        state = step.centred(state, latent)
        low, high = ranges[index] + unit * root * np.array([-1, 1])
        held = (low, high)
        if state.high - state.low > _SLACK * (high - low):
            state = fixed.clamp(f"{step.name}_state", state, low, high)
    return _Path(state, 0.0)


@dataclass(frozen=True)
class _Step:
    """Step number `index`, from a `state` whose paths lie within `held`."""

    name: str
    sde: Sde
    index: int
    state: Fixed
    held: tuple[float, float]
    cost: CostModel

    def total(self, latent: Fixed, unit: float, fine: float) -> Fixed:
        """The next state but for its offset, in units near `fine`. Its shock is good to `unit`."""
        shift = partial(self.sde.shift, step=self.index)
        slope = self._slope(shift, fine)
        # A linear drift only changes what the state's unit is worth, which takes no gates.
        carried = 1 + (slope or 0.0)
        if carried and self.state.node.top:
            fine = fixed.aligned(abs(carried) * self.state.unit, fine)
        terms = [(carried, self.state)]
        if slope is None:
            terms.append((1.0, self._looked_up("drift", shift, fine)))
        sign, scale = self._scale(fixed.aligned(fine / latent.unit, unit))
        shock = fixed.product_terms(f"{self.name}_shock", scale, latent, unit)
        terms += [(sign * coefficient, x) for coefficient, x in shock]
        return fixed.linear(self.name, terms, 0.0, fine)

    def centred(self, result: Fixed, latent: Fixed) -> Fixed:
        """The next state, with the offset that makes this step's mean error zero."""
        # Each sampled state takes its normal with both signs, which cancels the scale's rounding.
        states, normals = self._sampled, paths.sample(self.sde).normals[self.index]
        shocks = _nearest(latent, np.outer([-1, 1], normals))
        exact = self.sde.advance(self.state.read(states), latent.read(shocks), self.index)
        return _centred(result, {self.state.node: states, latent.node: shocks}, exact)

    @property
    def _sampled(self) -> Ints:
        return _nearest(self.state, paths.sample(self.sde).states[self.index])

    def _scale(self, unit: float) -> tuple[float, Fixed]:
        """A sign, and the word that it multiplies to give the scale."""
        scale = partial(self.sde.scale, step=self.index)
        slope = self._slope(scale, unit)
        sign = math.copysign(1.0, slope or 1.0)
        if slope is None:
            word = self._looked_up("volatility", scale, unit)
        elif slope:
            word = fixed.coarsen(Fixed(self.state.node, abs(slope) * self.state.unit, 0.0), unit)
        else:
            word = fixed.constant(0.0)
        states = self._sampled
        return sign, _centred(
            word, {self.state.node: states}, sign * scale(self.state.read(states))
        )

    def _slope(self, function: Function, unit: float) -> float | None:
        """The function's slope, if it is a line to well within `unit` wherever the paths go."""
        if not self.state.node.top:
            return 0.0
        points = np.linspace(*self.held, _PROBES)
        slope = float(np.diff(function(points[[0, -1]]))[0] / (points[-1] - points[0]))
        points = np.append(points, paths.sample(self.sde).states[self.index])
        return slope if np.ptp(function(points) - slope * points) < unit / 4 else None

    def _looked_up(self, term: str, function: Function, unit: float) -> Fixed:
        """The function of the state. Past its sampled values, only its relative error is held."""
        usual = max(float(np.abs(function(self.state.read(self._sampled))).max()), unit)

        def value(states: Floats) -> Floats:
            return function(np.clip(states, *self.held))

        def error(states: Floats) -> Floats:
            return unit * np.maximum(np.abs(value(states)) / usual, 1)

        return fixed.apply(f"{self.name}_{term}", self.state, value, error, unit, self.cost)


def _nearest(x: Fixed, values: Floats) -> Ints:
    return nearest_integers((values - x.offset) / x.unit, x.node.top)


def _centred(x: Fixed, inputs: Mapping[Node, Ints], exact: Floats) -> Fixed:
    """`x`, with its offset moved so that on these inputs its mean error is zero."""
    errors = x.read(evaluate([x.node], inputs)[x.node]) - exact
    return replace(x, offset=x.offset - float(errors.mean()))


def _rounded(x: Fixed, unit: float, turn: float) -> Fixed:
    """`x` without its low bits, on a grid that is moved by the share `turn` of a unit."""
    if isinstance(x.node, WeightedSum):
        moved = int(turn * fixed.coarsen(x, unit).unit / x.unit)
        node = replace(x.node, top=x.node.top + moved, constant=x.node.constant + moved)
        x = Fixed(node, x.unit, x.offset - moved * x.unit)
    return fixed.coarsen(x, unit)
