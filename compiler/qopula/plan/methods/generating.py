"""A risk whose own circuit gives its loss, from normals that the planner loads and tilts."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import ndtri

from qopula.datapath.evaluate import evaluate
from qopula.datapath.generators import generate
from qopula.datapath.nodes import Node
from qopula.model.arrays import Floats, Ints
from qopula.model.copulas.base import identity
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
_REACH = (5.0, 9.0)
"""In standard deviations: the least and the most that a path's registers hold unsaturated."""


class Generating(Wiring):
    def __init__(self, relevance: Relevance, number: int, columns: slice) -> None:
        quantity, scenarios = relevance.quantity, relevance.scenarios
        group = quantity.groups[number]
        self._quantity, self._number, self._columns = quantity, number, columns
        self._name, self._generator = group.risks[0].name, group.generator
        (self._term,) = quantity.terms_of[self._name]
        self._gain = relevance.gain_of(self._term)
        centre = relevance.importance @ scenarios.normals[:, columns]
        self._depth = abs(float(centre @ group.generator.direction))
        self.words = math.ceil(_GENERATOR_WORDS * group.size)
        self.axes = []
        if self._generator.opaque:
            return
        normals, slopes = scenarios.normals[:, columns], relevance.on_term(self._term)
        rises = _rises(normals, scenarios.terms[self._term.name], slopes**2)
        kinds = np.arange(rises.size)
        if rises.size > _FEW_NORMALS:
            kinds = np.sign(rises) * (
                1 + np.floor(np.log(np.abs(rises).max() / np.abs(rises)) / math.log(_ALIKE))
            )
        profiles = {}
        for kind in np.unique(kinds):
            members = np.flatnonzero(kinds == kind)
            # Each scenario speaks for one of the members, in turn.
            scores = normals[np.arange(len(normals)), np.resize(members, len(normals))]
            rise = math.sqrt(float(np.mean(rises[members] ** 2)))
            profiles[kind] = Profile.of(scores, slopes * rise, relevance.stakes)
        for j, kind in enumerate(kinds):
            name, word = f"{self._name}_normal_{j + 1}", f"{self._name}_normal_{j + 1}_value"
            gains = {word: math.sqrt(profiles[kind].total)}
            self.axes.append(
                Axis(name, {word: identity}, gains, profiles[kind], normal=True, family=int(kind))
            )

    def coordinates(self, scenarios: Scenarios) -> Floats:
        return scenarios.normals[:, self._columns][:, : len(self.axes)]

    def tabulate(self, cells: Sequence[Cells], resolution: Resolution) -> Tabulated:
        raise TooLarge(f"only arithmetic can generate `{self._name}`")

    def compute(self, registers: Sequence[Register], allowance: Allowance) -> Computed:
        latents = [word for register in registers for word in register.words.values()]
        bias = allowance.resolution.bias
        made = generate(
            self._name,
            self._generator,
            latents,
            allowance.unit(self._gain) * math.sqrt(self.words / 12),
            bias / self._gain / 2,
            float(np.clip(self._depth - ndtri(min(bias, 0.1) / 100), *_REACH)),
            allowance.cost,
        )

        def follow(inputs: Mapping[Node, Ints], scenarios: Scenarios) -> Mapping[Node, Ints]:
            own = evaluate([word.node for word in latents], inputs) if latents else {}
            keys = self._quantity.keys_of(self._number, scenarios.keys)
            return {made.output.node: made.follow(own, scenarios.normals[:, self._columns], keys)}

        name = self._term.name
        return Computed({name: made.output}, follow=follow, slack={name: made.error})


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
