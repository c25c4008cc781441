"""What sizes the registers of an Euler scheme: a fixed set of sampled and of extreme paths."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qopula.model.arrays import Floats
from qopula.model.generated.sde import Sde

_PATHS = 512
_SEED = 1
_NUDGE = 0.05
"""Slopes are taken over this share of a state's spread, which smooths the root's pole at zero."""
_GAINS = (1 / 8, 1e12)
"""Below the least gain, a coarser state would no longer err in proportion to its unit."""
_PUSH_MARGIN = 1.15
"""An even push gets at least 90% as far as the best one, in a scheme that reverts to its mean."""
_TURN = 1 / 3
"""With the margin, this share of reach^2 does as well as the best, after runs of any length."""
_MOST_STARTS = 64
_WIDEST = 2.0**24
"""A range ends this many times the sampled spread away, though extreme paths may explode."""


class Sample(NamedTuple):
    """A row for each step: the paths' states before it, and their normals.

    `gains` is the root mean square change of the end value for a change in the step's result.
    """

    states: Floats
    normals: Floats
    gains: Floats


@lru_cache(maxsize=8)
def sample(sde: Sde) -> Sample:
    normals = np.random.default_rng(_SEED).standard_normal((sde.step_count, _PATHS))
    states = np.full((sde.step_count + 1, _PATHS), float(sde.start))
    for step, shocks in enumerate(normals):
        states[step + 1] = sde.advance(states[step], shocks, step)

    gains, slopes = np.ones(sde.step_count), np.ones(_PATHS)
    for step in range(sde.step_count - 1, 0, -1):
        if nudge := _NUDGE * states[step].std():
            up, down = (sde.advance(states[step] + h, normals[step], step) for h in (nudge, -nudge))
            slopes = np.minimum(slopes * np.abs(up - down) / (2 * nudge), _GAINS[1])
        gains[step - 1] = math.sqrt(np.mean(slopes**2))
    return Sample(states, normals, np.maximum(gains, _GAINS[0]))


@lru_cache(maxsize=8)
def ranges(sde: Sde, reach: float) -> Floats:
    """The least and the greatest state after each step, for normals within `reach` of zero.

    The extreme paths spend the whole reach on an even push, up or down, over a run of steps. Some
    keep a share of it to turn back in the next step, as a large scale can throw a state far.
    """
    steps = sde.step_count
    stride = math.ceil(steps / _MOST_STARTS)
    run_lengths = np.unique(np.rint(np.geomspace(1, steps, 2 * steps.bit_length())))
    grid = np.meshgrid(np.arange(0, steps, stride), run_lengths, [-1.0, 1.0], [0.0, _TURN])
    starts, lengths, signs, kept = (axis.ravel() for axis in grid)
    force = signs * _PUSH_MARGIN * reach
    pushes, turns = force * np.sqrt((1 - kept) / lengths), -force * np.sqrt(kept)

    states, found = np.full(len(pushes), float(sde.start)), np.empty((steps, 2))
    for step, sampled in enumerate(sample(sde).states[1:]):
        is_pushed = (starts <= step) & (step < starts + lengths)
        states = sde.advance(states, pushes * is_pushed + turns * (step == starts + lengths), step)
        ends = np.concatenate([states, sampled])
        middle, spread = np.median(sampled), np.ptp(sampled) or math.inf
        found[step] = np.clip([ends.min(), ends.max()], *(middle + _WIDEST * spread * np.r_[-1, 1]))
    return found
