"""A function of a score as a word: by constants or polynomials, as fine as each place deserves."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from qopula.datapath import fixed
from qopula.datapath.fixed import Fixed
from qopula.model.arrays import Floats
from qopula.plan.grids.resolution import Allowance, Map
from qopula.plan.pilot.relevance import Profile
from qopula.plan.scores import GRID, STEP

_FINER_FOR_TIES = 16
"""A word is made up to this many times finer than it need be, if that keeps every atom exact."""
_ERROR_SCORES = np.arange(GRID[0], GRID[-1], STEP / 4)


def round_unit(wanted: float) -> float:
    """1, 2 or 5 times a power of ten, so that the constants people write are whole multiples."""
    decade = 10.0 ** math.floor(math.log10(wanted))
    return decade * max(m for m in (1, 2, 5) if m * decade <= wanted * (1 + 1e-9))


def word_unit(atoms: Iterable[Floats], wanted: float, discrete: bool) -> float:
    """A unit that keeps ties: the atoms' own lattice if all is `discrete`, or else a part of it."""
    wanted = min(max(wanted, 1e-290), 1e290)
    grain = 10.0 ** math.floor(math.log10(wanted)) / 100
    multiples = np.concatenate([np.zeros(1), *atoms]) / grain
    if np.abs(multiples).max() < 1e11 and np.abs(multiples - np.rint(multiples)).max() < 1e-5:
        lattice = float(np.gcd.reduce(np.rint(multiples).astype(np.int64))) * grain
        if lattice >= wanted / _FINER_FOR_TIES:
            return lattice if discrete else lattice / math.ceil(lattice / wanted - 1e-9)
    return round_unit(wanted)


def keeping_signs(values: Floats, unit: float) -> Floats:
    return np.asarray(np.sign(values) * np.maximum(np.abs(values), unit))


def function_word(
    name: str,
    index: Fixed,
    score: Map,
    function: Map,
    profile: Profile,
    allowance: Allowance,
    unit: float,
    is_term: bool,
) -> Fixed:
    """function(score(index)), constant beyond the profile's reach.

    It may err by what the function moves across half a cell. A term is exact on an atom that is
    as wide as a cell.
    """
    low, high = allowance.reach(profile)
    scores = _ERROR_SCORES[(low - STEP <= _ERROR_SCORES) & (high + STEP >= _ERROR_SCORES)]
    widths = allowance.widths(profile, scores)
    below, at, above = (function(scores + k * widths) for k in (-1, 0, 1))
    errors = np.minimum(np.abs(above - at), np.abs(at - below)) / 2
    if not is_term:
        errors = np.abs(above - below) / 4
    signed = is_term and allowance.keeps_signs
    if signed:
        errors = np.minimum(errors, np.abs(at) / 2)
    errors = np.maximum(errors, unit * (0.5 if is_term else 0.75))

    def value(points: Floats) -> Floats:
        values = function(np.clip(score(points), low, high))
        return keeping_signs(values, unit) if signed else values

    def error(points: Floats) -> Floats:
        return np.asarray(np.interp(score(points), scores, errors))

    return fixed.apply(name, index, value, error, unit, allowance.cost)
