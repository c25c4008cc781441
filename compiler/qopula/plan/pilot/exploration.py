"""Finds where in the space of normals an expectation is made, however far out that is."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from qopula.model.arrays import Floats
from qopula.plan.payoffs import Payoff
from qopula.plan.pilot.components import TEMPER, Histograms, Normals
from qopula.plan.pilot.corners import Corners, corners_of
from qopula.plan.pilot.drivers import RINGS, drivers_of
from qopula.plan.pilot.mixture import Mixture
from qopula.plan.quantity import HUGE, Group, Quantity, Scenarios
from qopula.plan.scores import distinct_scores

Heights = Callable[[Scenarios], Floats]

RADII = np.r_[RINGS, np.arange(10.5, 36.1, 1.5)]
"""Each ray is probed at these distances, which unit normals about them cover without gaps."""
_MOST_RAYS = 320
"""Each ray costs a component of the mixture, and a product for each normal and scenario."""
_MOST_COMPONENTS = 400
"""Each costs a product for each normal and scenario."""
_FAINTEST = 1e-9
"""A probe that brings less than this share of the best is below every tolerance."""
_ELITE = 0.04
"""The share of a sample that must pay for a fit to aim at the payoff itself."""
_MOST_ROUNDS = 12
"""Each round reaches a tail about 25 times as rare, so these reach 1e-16 unaided."""
_HEAVIEST_DRAW = 30.0
"""A corner is left out if a draw there counts this many times as much as an average one. A pilot
would then meet a corner that brings 1% of the expectation fewer than three times."""
_FEW_CORNERS, _MOST_CORNERS = 8, 32
"""Each normal takes a share of the draws, so the more corners, the better histograms do instead."""
_MOST_ADDED = 0.75
"""Of the draws, the most that corners take, so that the defensive normals keep theirs."""
_HISTOGRAM_ROUNDS = 4
"""The first fit rests on the corners that were listed. These rounds leave a sixteenth of it."""
_TRIAL_DRAWS, _TRIAL_SEED = 2**11, 98
"""So many give a design effect to well within the factor of two that it is rounded to."""
_USUAL_EFFECT = 4.0
"""The design effect of a unit normal about the design point of a smooth tail."""
FEWEST_DRAWS = 2**13
"""A smaller sample saves little beside the work of building a circuit."""
_MOST_DRAWS = ((12, 2**17), (32, 2**16), (128, 2**15), (600, 2**14))
"""The most scenarios, for up to so many normals. More take too long, whatever the tolerance."""


def _own_rays(group: Group) -> Floats:
    """Directions in a group's normals that make one of its risks extreme."""
    if group.generating:
        axes = np.eye(group.size) if group.size <= 8 else np.zeros((0, group.size))
        return np.vstack([group.generator.direction, axes])
    if group.form is None:
        return np.ones((1, 1))
    loadings = group.form.loadings
    if group.form.scale is not None:
        return np.vstack(
            [np.column_stack([loadings, np.full(len(loadings), s)]) for s in (0, 1, -1)]
        )
    # A risk under an Archimedean copula is extreme through either of its latents, or both.
    shared = (loadings != 0).sum(axis=1).max() <= 2
    return np.vstack([loadings, np.eye(group.size)]) if shared else loadings


@lru_cache(maxsize=8)
def probes(quantity: Quantity) -> Scenarios:
    """The origin, then points along rays at each of `RADII`. Weights are rough probabilities."""
    blocks = []
    for group, columns in quantity.columns():
        own = _own_rays(group)
        blocks.append(np.zeros((len(own), quantity.size)))
        blocks[-1][:, columns] = own / np.linalg.norm(own, axis=1, keepdims=True)
    rays = np.vstack(blocks)
    rays = np.vstack([rays, -rays])
    # Terms are followed one by one, as the quantity itself may be flat for a long way.
    seen = _at(quantity, np.vstack([0 * rays[:1], 3 * rays]))
    moves = np.array([terms[1:] - terms[0] for terms in seen.terms.values()])
    moves = np.sign(moves) * np.abs(moves) ** 0.5
    together = [
        moves.sum(axis=0) @ rays,
        (seen.values[1:] - seen.values[0]).clip(-1e99, 1e99) @ rays,
    ]
    rays = rays[np.argsort(-np.abs(moves).max(axis=0), kind="stable")[:_MOST_RAYS]]
    for pooled in together:
        if size := float(np.linalg.norm(pooled)):
            rays = np.vstack([rays, pooled / size, -pooled / size])
    rays = np.unique(np.round(rays, 9) + 0.0, axis=0)
    points = (RADII[:, None, None] * rays).reshape(-1, quantity.size)
    return _at(quantity, np.vstack([0 * rays[:1], points]))


def _at(quantity: Quantity, normals: Floats) -> Scenarios:
    radii = np.linalg.norm(normals, axis=1)
    found = quantity.scenarios(normals, np.zeros(len(normals), np.int64), np.zeros(len(normals)))
    weights = np.exp(-(radii**2) / 2) / (1 + 2.5 * radii)  # About the mass beyond a plane there.
    return Scenarios(normals, found.keys, weights, found.scores, found.terms, found.values)


def farthest_share(quantity: Quantity, payoff: Payoff) -> float:
    """What the outermost probes bring to the payoff, as a share of the most that any brings."""
    seen = probes(quantity)
    parts = seen.weights * np.abs(payoff.on(quantity, seen))
    outermost = np.linalg.norm(seen.normals, axis=1) > RADII[-3]
    return float(parts[outermost].max() / parts.max()) if parts.any() else 0.0


def heights_of(quantity: Quantity, payoffs: Sequence[Payoff]) -> Heights:
    """The payoffs' sum, each as a share of its own expectation."""

    def heights(scenarios: Scenarios) -> Floats:
        total = np.zeros(len(scenarios))
        for payoff in payoffs:
            paid = payoff.on(quantity, scenarios)
            # A negative part is what a circuit cuts off, so it must be seen however small it is.
            for side, share in ((np.maximum(paid, 0), 1.0), (np.maximum(-paid, 0), 0.02)):
                if mean := float(scenarios.weights @ side):
                    total += share * np.minimum(side / mean, HUGE)
        return total

    return heights


def explore(
    quantity: Quantity, heights: Heights, nearness: Heights, count: int, seed: int
) -> Mixture:
    """A mixture near the model's law times `heights`, from samples of `count` scenarios.

    Unit normals are fitted to what the rays find. The corners that those leave out get normals
    of their own. Where they are many, there may be more than were listed, and histograms join.
    """
    mixture = _fitted_normals(quantity, heights, nearness, count, seed)
    corners, sample = corners_of(quantity), mixture.draw(quantity, count, seed + _MOST_ROUNDS)
    both = sample + corners.scenarios
    seen, parts = np.split(both.weights * heights(both), [count])
    if not parts.any():
        return mixture
    whole = max(seen.sum(), parts.max())
    seen, parts = seen / whole, parts / whole
    left_out = parts * (parts > _FAINTEST) * _are_left_out(corners, parts, mixture)
    if not (chosen := _covering(corners, left_out)):
        return mixture
    shares = parts[chosen] ** TEMPER
    normals = Normals(corners.points[chosen], corners.widths[chosen], shares / shares.sum())
    share = _tempered_share(parts[chosen].sum(), seen.sum())
    mixture = mixture.adding(normals, share)
    if len(chosen) <= _FEW_CORNERS:
        return mixture
    histograms = Histograms.flattened(_cuts(quantity)).fitted(corners.points, left_out)
    return _with_histograms(quantity, mixture, histograms, heights, count, seed + _MOST_ROUNDS)


def _fitted_normals(
    quantity: Quantity, heights: Heights, nearness: Heights, count: int, seed: int
) -> Mixture:
    """While too few scenarios have a height, they move towards those of greatest `nearness`."""
    seen = probes(quantity)
    parts = seen.weights * heights(seen)
    if parts.any():
        # Along a ray, a point adds little to the mixture once the parts have begun to fall fast.
        along = parts[1:].reshape(len(RADII), -1)
        parts[1:] = np.where(along >= 1e-3 * along.max(axis=0), along, 0).ravel()
    else:
        seen = corners_of(quantity).scenarios
        parts = seen.weights * heights(seen)
    mixture = Mixture.plain(quantity.size)
    if parts.any():
        best = np.argsort(-parts, kind="stable")[:_MOST_COMPONENTS]
        best = best[parts[best] > _FAINTEST * parts.max()]
        mixture = Mixture.of(seen.normals[best], parts[best])
    arrivals = 0
    for attempt in range(_MOST_ROUNDS):
        scenarios = mixture.draw(quantity, count, seed + attempt)
        wanted = heights(scenarios)
        if (wanted > 0).mean() >= _ELITE:
            arrivals += 1
        else:
            near = nearness(scenarios)
            bar = np.quantile(near, 1 - _ELITE)
            elite = (near > bar) | (wanted > 0)
            wanted = (elite if elite.any() else near >= bar).astype(np.float64)
        mixture = mixture.fitted(scenarios, wanted)
        if arrivals == 2:
            break
    return mixture


def _are_left_out(corners: Corners, parts: Floats, law: Mixture | Normals) -> NDArray[np.bool_]:
    """Whether a draw of this law would count too much in each corner, which brings these parts."""
    densities = np.exp(np.minimum(law.log_ratio(corners.points), 690))
    return np.asarray(parts > _HEAVIEST_DRAW * corners.scenarios.weights * densities)


def _covering(corners: Corners, parts: Floats) -> list[int]:
    """The corner that brings most comes first. Its normal may serve its neighbours too."""
    chosen: list[int] = []
    while parts.any() and len(chosen) < _MOST_CORNERS:
        chosen.append(best := int(np.argmax(parts)))
        own = Normals(corners.points[[best]], corners.widths[[best]], parts[[best]] ** TEMPER)
        parts = parts * _are_left_out(corners, parts, own)
        parts[best] = 0
    return chosen


def _tempered_share(own: float, rest: float) -> float:
    """Of the draws, for a component that brings `own` where all others bring `rest`."""
    return min(float(own**TEMPER / (own**TEMPER + rest**TEMPER)), _MOST_ADDED)


def _with_histograms(
    quantity: Quantity,
    mixture: Mixture,
    histograms: Histograms,
    heights: Heights,
    count: int,
    seed: int,
) -> Mixture:
    """Fits them by expectation-maximisation to what the rest of the mixture covers poorly."""
    share = 1 / 2
    for attempt in range(1, _HISTOGRAM_ROUNDS + 1):
        trial = mixture.adding(histograms, 1 / 2)
        scenarios = trial.draw(quantity, 2 * count, seed + attempt)
        parts, normals = scenarios.weights * heights(scenarios), scenarios.normals
        own = parts * np.exp(histograms.log_ratio(normals) - trial.log_ratio(normals)) / 2
        if not own.any():
            break
        histograms = histograms.fitted(normals, own)
        share = _tempered_share(own.sum(), max(parts.sum() - own.sum(), 0.0))
    return mixture.adding(histograms, share)


@lru_cache(maxsize=8)
def _cuts(quantity: Quantity) -> list[Floats]:
    """For each normal, where a histogram is cut: at its own events, or else at the rings."""
    cuts = [np.r_[-RINGS[::-1], 0.0, RINGS]] * quantity.size
    places = {group: columns.start for group, columns in quantity.columns()}
    for driver in drivers_of(quantity):
        if driver.group.size == 1 and not driver.group.generating:
            ends = np.r_[driver.starts[1:], driver.ends[1:]]
            cuts[places[driver.group]] = distinct_scores(np.tile(driver.signs[1:], 2) * ends)
    return cuts


def inflation(quantity: Quantity, mixture: Mixture, payoffs: Sequence[Payoff]) -> int:
    """How many times as many draws, as a power of two, it takes to be as good as a usual mixture.

    Few draws pay in a narrow event, and their weights are uneven where there are several corners.
    This goes by Kish's design effect: a sample's size over its effective size.
    """
    scenarios = mixture.draw(quantity, _TRIAL_DRAWS, _TRIAL_SEED)
    parts = scenarios.weights * heights_of(quantity, payoffs)(scenarios)
    effect = _TRIAL_DRAWS * float(parts @ parts / parts.sum() ** 2) if parts.any() else _TRIAL_DRAWS
    return 1 << int(math.log2(max(effect / _USUAL_EFFECT, 1.0)))


def most_draws(quantity: Quantity) -> int:
    return next((count for limit, count in _MOST_DRAWS if quantity.size <= limit), FEWEST_DRAWS)


def nearness_to(payoffs: Sequence[Payoff]) -> Heights:
    """How far a scenario lies towards the first payoff's event."""
    event = payoffs[0].event
    return lambda scenarios: scenarios.values * (event.sign if event else 1)
