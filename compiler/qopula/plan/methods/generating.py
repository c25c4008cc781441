"""A risk whose own circuit gives its loss, from normals that the planner loads and tilts."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from qopula.datapath import fixed
from qopula.datapath.evaluate import evaluate
from qopula.datapath.generators import generate
from qopula.datapath.generators.generation import Followed, Twisting
from qopula.datapath.nodes import Node
from qopula.model.arrays import Floats, Ints
from qopula.model.copulas.base import identity
from qopula.model.generated.base import Jump, Twist
from qopula.plan.grids.cells import Cells
from qopula.plan.grids.loaders import Register
from qopula.plan.grids.resolution import Allowance, Axis, Resolution, TooLarge
from qopula.plan.methods.wiring import Computed, Tabulated, Wiring
from qopula.plan.pilot.relevance import Profile, Relevance
from qopula.plan.quantity import Scenarios

_EVEN_SHARE = 0.3
"""Of the loss's variance, what is spread evenly over its normals, whatever a linear fit says."""
_GENERATOR_WORDS = 0.5
"""The generator's own arithmetic gets as much of the noise as this many words for each normal."""
_FEW_NORMALS, _ALIKE = 8, 2.5
"""Of more normals than this, those whose slopes lie within this factor are planned as one."""
_UNSHIFTED = 0.1
"""A twist is fitted as if this share of draws kept the model's law, as a free tilt's do."""
_REACH = (5.0, 9.0)
"""In standard deviations: the least and the most that a path's registers hold unsaturated."""


class Generating(Wiring):
    def __init__(self, relevance: Relevance, number: int, columns: slice) -> None:
        quantity, scenarios = relevance.quantity, relevance.scenarios
        group = quantity.groups[number]
        self._relevance, self._quantity = relevance, quantity
        self._twist: Twist | None = None
        self._log_ratios: WeakKeyDictionary[Scenarios, Floats] = WeakKeyDictionary()
        self._number, self._columns = number, columns
        self._name, self._generator = group.risks[0].name, group.generator
        (self._term,) = quantity.terms_of[self._name]
        self._gain = relevance.gain_of(self._term)
        centre = relevance.importance @ scenarios.normals[:, columns]
        self._depth = abs(float(centre @ group.generator.direction))
        self.words = math.ceil(_GENERATOR_WORDS * self._generator.loaded)
        self.axes = []
        if self._generator.opaque:
            return
        normals, slopes = scenarios.normals[:, columns], relevance.on_term(self._term)
        passed, hazards = _jump_slopes(self._generator.jumps, normals)
        normals = normals[:, : self._generator.loaded]
        # A line through a jump says nothing of the slope on either side of it.
        smooth = ~passed | passed.all()
        losses = scenarios.terms[self._term.name]
        rises = _rises(normals[smooth], losses[smooth], slopes[smooth] ** 2)
        kinds = np.arange(rises.size)
        if rises.size > _FEW_NORMALS:
            kinds = np.sign(rises) * (
                1 + np.floor(np.log(np.abs(rises).max() / np.abs(rises)) / math.log(_ALIKE))
            )
        profiles = {}
        for kind in np.unique(kinds):
            members = np.flatnonzero(kinds == kind)
            # Each scenario speaks for one of the members, in turn.
            turns = np.arange(len(normals)), np.resize(members, len(normals))
            rise = math.sqrt(float(np.mean(rises[members] ** 2)))
            both = np.hypot(slopes * rise, np.sqrt(relevance.importance) * hazards[turns])
            profiles[kind] = Profile.of(normals[turns], both, relevance.stakes)
        for j, kind in enumerate(kinds):
            name, word = f"{self._name}_normal_{j + 1}", f"{self._name}_normal_{j + 1}_value"
            gains = {word: math.sqrt(profiles[kind].total)}
            self.axes.append(
                Axis(name, {word: identity}, gains, profiles[kind], normal=True, family=int(kind))
            )

    def coordinates(self, scenarios: Scenarios) -> Floats:
        return scenarios.normals[:, self._columns][:, : len(self.axes)]

    def _draws(self, scenarios: Scenarios) -> tuple[Floats, Ints]:
        """The generator's own normals and keys."""
        keys = self._quantity.keys_of(self._number, scenarios.keys)
        return scenarios.normals[:, self._columns], keys

    def twisted(self) -> Generating:
        """The twist is fitted as if all other normals were shifted to where the payoffs are."""
        scenarios, importance = self._relevance.scenarios, self._relevance.importance
        live = importance > 0
        if not live.any():
            return self
        shift = importance @ scenarios.normals
        shift[self._columns][self._generator.loaded :] = 0
        shifted = scenarios.normals[live] @ shift - shift @ shift / 2
        ratios = -np.logaddexp(math.log(_UNSHIFTED), math.log(1 - _UNSHIFTED) + shifted)
        logs = 2 * np.log(importance[live]) - np.log(scenarios.weights[live]) + ratios
        normals, keys = self._draws(scenarios)
        wiring = copy.copy(self)
        wiring._log_ratios = WeakKeyDictionary()
        wiring._twist = self._generator.twist(normals[live], keys[live], logs)
        return wiring

    def log_density(self, scenarios: Scenarios) -> Floats | float:
        if not self._twist:
            return 0.0
        if scenarios not in self._log_ratios:
            self._log_ratios[scenarios] = self._twist.log_ratio(*self._draws(scenarios))
        return self._log_ratios[scenarios]

    def tabulate(self, cells: Sequence[Cells], resolution: Resolution) -> Tabulated:
        raise TooLarge(f"only arithmetic can generate `{self._name}`")

    def compute(self, registers: Sequence[Register], allowance: Allowance) -> Computed:
        latents = [word for register in registers for word in register.words.values()]
        bias = allowance.resolution.bias
        twisting = None
        if self._twist:
            # The registers' ratios are added to this one, and must stay exact in its unit.
            unit = fixed.aligned(allowance.ratio_step, bias)
            twisting = Twisting(self._twist.thetas, unit, allowance.unit(1.0) / 2)
        made = generate(
            self._name,
            self._generator,
            latents,
            allowance.unit(self._gain) * math.sqrt(self.words / 12),
            bias / self._gain / 2,
            float(np.clip(self._depth - ndtri(min(bias, 0.1) / 100), *_REACH)),
            allowance.cost,
            twisting,
        )

        def follow(inputs: Mapping[Node, Ints], scenarios: Scenarios) -> Followed:
            own = evaluate([word.node for word in latents], inputs) if latents else {}
            return made.branches(own, *self._draws(scenarios))

        name = self._term.name
        return Computed({name: made.output}, made.log_ratio, follow, {name: made.error})


def _jump_slopes(jumps: Sequence[Jump], normals: Floats) -> tuple[NDArray[np.bool_], Floats]:
    """Whether each row has passed a jump, and how fast its log likelihood rises with each normal.

    A step has no slope, but its chance has: the logarithm of a normal's tail rises at about its
    score.
    """
    passed, slopes = np.zeros(len(normals), dtype=np.bool_), np.zeros(normals.shape)
    for jump in jumps:
        beyond = normals @ jump.direction > jump.score
        slopes[beyond] += max(jump.score, 1.0) * jump.direction
        passed |= beyond
    return passed, slopes


def _rises(normals: Floats, losses: Floats, weights: Floats) -> Floats:
    """About how fast the loss moves with each normal, where `weights` are."""
    weights = weights / weights.sum() if weights.any() else np.full(weights.size, 1 / weights.size)
    # Near a threshold the loss is nearly fixed, so the fit takes in all scenarios a little.
    weights = weights + 0.2 / weights.size
    low, high = np.quantile(losses, [0.02, 0.98])
    losses = np.clip(losses, low, high)
    centred = (normals - weights @ normals / weights.sum()) * np.sqrt(weights)[:, None]
    fit = np.linalg.solve(
        centred.T @ centred + 1e-9 * np.eye(normals.shape[1]),
        centred.T @ ((losses - weights @ losses / weights.sum()) * np.sqrt(weights)),
    )
    squares = fit**2 if fit.any() else np.ones(fit.size)
    return np.asarray(
        np.copysign(np.sqrt((1 - _EVEN_SHARE) * squares + _EVEN_SHARE * squares.mean()), fit)
    )
