"""Each cut set as a corner in the space of normals: its likeliest point, and its probability.

The point is the design point of structural reliability (Hasofer and Lind, 1974), and the
probability is the first-order one that goes with it. Both are exact for independent drivers.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.special import erfcx

from qopula.model.arrays import Floats
from qopula.model.copulas.base import LatentForm, identity
from qopula.model.marginals.scores import mass_between
from qopula.plan.pilot.cut_sets import Sets, cut_sets
from qopula.plan.pilot.drivers import Driver, drivers_of
from qopula.plan.quantity import Quantity, Scenarios
from qopula.plan.scores import FAR

_SWEEPS, _SETTLED = 16, 0.02
"""The search for design points ends after so many sweeps, or when none moves this far. A corner is
sampled by a normal some 20 times as wide, so more care would gain nothing."""
_STEP = 0.15
"""Of a finite difference in a normal: wide enough to pass over the steps of Frank's frailty."""
_SAME_POINT = 0.05
"""Under dependence many sets share a design point. Those this close are counted once."""
_WIDER = 2.0
"""A normal about a corner is this many times as wide as the model's law inside it. At 1 its tail
would be thinner than that law's, and the weights out there would be large."""


@dataclass(frozen=True, eq=False)
class Corners:
    """A scenario inside each corner, whose weight is the corner's probability.

    `widths` has, for each corner and normal, the standard deviation of a law that covers it.
    """

    scenarios: Scenarios
    widths: Floats

    @property
    def points(self) -> Floats:
        return self.scenarios.normals


@lru_cache(maxsize=8)
def corners_of(quantity: Quantity) -> Corners:
    drivers = drivers_of(quantity)
    sets = cut_sets(quantity, drivers)
    normals, widths = np.zeros((len(sets), quantity.size)), np.ones((len(sets), quantity.size))
    chances = np.ones(len(sets))
    for group, columns in quantity.columns():
        members = [j for j, driver in enumerate(drivers) if driver.group is group]
        own = [drivers[j] for j in members]
        if group.size == 1 and not group.generating:
            normals[:, columns.start], widths[:, columns.start], masses = _on_axis(
                own[0], sets[:, members[0]]
            )
        else:
            normals[:, columns], masses = _design_points(own, sets[:, members], group.size)
        chances *= masses
    likeliest = np.argsort(-chances, kind="stable")
    cells = np.rint(normals / (_SAME_POINT * widths))[likeliest]
    kept = likeliest[np.unique(cells, axis=0, return_index=True)[1]]
    found = quantity.scenarios(normals[kept], np.zeros(kept.size, np.int64), np.zeros(kept.size))
    return Corners(replace(found, weights=chances[kept]), widths[kept])


def _on_axis(driver: Driver, events: Sets) -> tuple[Floats, Floats, Floats]:
    """The points, widths and probabilities of events that are ranges of one normal."""
    # A normal's tail is nearly exponential, so it is about as wide as its mean lies deep.
    widths = np.minimum(_WIDER * (driver.centres - driver.starts), 1.0)
    masses = mass_between(driver.starts, driver.ends)
    widths[0] = masses[0] = 1.0
    return (driver.signs * driver.centres)[events], widths[events], masses[events]


def _design_points(drivers: Sequence[Driver], sets: Sets, size: int) -> tuple[Floats, Floats]:
    """For each set, the nearest normals that take every driver into its event, and the chance.

    This is Dykstra's projection: a point is a sum of one push for each event, and a sweep
    replaces each push in turn by the least that meets its event's tangent plane.
    """
    normals, multipliers = np.zeros((len(sets), size)), np.zeros(sets.shape)
    rows = [np.flatnonzero(events) for events in sets.T]
    pushes = [np.zeros((own.size, size)) for own in rows]
    for _ in range(_SWEEPS):
        before = normals.copy()
        for j, (driver, own) in enumerate(zip(drivers, rows, strict=True)):
            signs, centres = driver.signs[sets[own, j]], driver.centres[sets[own, j]]
            scores, slopes = _linearised(driver, normals[own])
            slopes = signs[:, None] * slopes
            short = centres - signs * scores + (slopes * pushes[j]).sum(axis=1)
            # Other pushes may carry a driver past the centre of a tail, but not of a window.
            short = np.where(np.isinf(driver.ends[sets[own, j]]), np.maximum(short, 0), short)
            multipliers[own, j] = short / ((slopes**2).sum(axis=1) + 1e-9)
            push = np.clip(multipliers[own, j, None] * slopes, -FAR, FAR)
            normals[own] += push - pushes[j]
            pushes[j] = push
        if np.abs(normals - before).max(initial=0.0) < _SETTLED:
            break
    logs = -(normals**2).sum(axis=1) / 2
    for driver, events, own in zip(drivers, sets.T, multipliers.T, strict=True):
        logs += _log_depths(driver, events, own)
    return normals, np.exp(np.minimum(logs, 0.0))


def _log_depths(driver: Driver, events: Sets, multipliers: Floats) -> Floats:
    """What turns the density at a design point into a probability, for one driver's events."""
    starts, ends, centres = driver.starts[events], driver.ends[events], driver.centres[events]
    # From the density at a tail's centre to that at its start, and on by Mills' ratio.
    rates = np.maximum(multipliers, 0)
    tails = (rates * (centres - starts) + np.log(erfcx(rates / np.sqrt(2)) / 2)) * (rates > 0)
    windows = np.log(np.where(events > 0, mass_between(starts, ends), 1.0)) + centres**2 / 2
    return np.where(np.isinf(ends), tails, windows)


def _linearised(driver: Driver, normals: Floats) -> tuple[Floats, Floats]:
    """The driver's score at each row of its group's normals, and that score's gradient."""
    if driver.direction is not None:
        return normals @ driver.direction, np.broadcast_to(driver.direction, normals.shape)
    form = driver.group.form
    assert form is not None
    normals = np.clip(normals, 1 - FAR, FAR - 1)
    loadings, slopes = form.loadings[driver.risk], np.zeros(normals.shape)
    used = np.flatnonzero(loadings)
    below, at, above = (_latents(form, used, normals[:, used] + k * _STEP) for k in (-1, 0, 1))
    index = at @ loadings[used]
    slopes[:, used] = loadings[used] * (above - below) / (2 * _STEP)
    if form.scale is not None:
        less, scale, more = (form.scale(normals[:, -1] + k * _STEP) for k in (-1, 0, 1))
        slopes *= scale[:, None]
        slopes[:, -1] = index * (more - less) / (2 * _STEP)
        index = index * scale
    move = 1e-3 * (1 + np.abs(index))
    low, score, high = (form.link(driver.risk, index + k * move) for k in (-1, 0, 1))
    return score, slopes * ((high - low) / (2 * move))[:, None]


def _latents(form: LatentForm, used: Sequence[int] | np.ndarray, normals: Floats) -> Floats:
    if all(latent is identity for latent in form.latents):
        return normals
    return np.column_stack([form.latents[j](own) for j, own in zip(used, normals.T, strict=True)])
