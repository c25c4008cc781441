"""Finds where in the space of normals an expectation is made, however far out that is."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
import scipy

from qopula.model.arrays import Floats
from qopula.plan.payoffs import Payoff
from qopula.plan.pilot.mixture import Mixture
from qopula.plan.quantity import HUGE, Group, Quantity, Scenarios

Heights = Callable[[Scenarios], Floats]

RADII = np.r_[np.arange(0.75, 9.1, 0.75), np.arange(10.5, 36.1, 1.5)]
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
_STEP = 0.05
"""Of a finite difference in a normal."""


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
    if len(moves) > 1 and not moves.any(axis=1).all():
        together.append(_corner(quantity, rays))
    for pooled in together:
        if size := float(np.linalg.norm(pooled)):
            rays = np.vstack([rays, pooled / size, -pooled / size])
    rays = np.unique(np.round(rays, 9) + 0.0, axis=0)
    points = (RADII[:, None, None] * rays).reshape(-1, quantity.size)
    return _at(quantity, np.vstack([0 * rays[:1], points]))


def _corner(quantity: Quantity, rays: Floats) -> Floats:
    """The likeliest point at which every term is as high as its first step takes it.

    Terms that are flat for a long way may count only together, and no one ray leads there.
    """
    points = (RADII[:, None, None] * rays).reshape(-1, quantity.size)
    faces = []
    for term in _at(quantity, np.vstack([0 * rays[:1], points])).terms.values():
        rises, falls = term[1:] > term[0], term[1:] < term[0]
        if rises.any() or falls.any():
            ring, ray = divmod(int(np.argmax(rises if rises.any() else falls)), len(rays))
            face = np.r_[rays[ray], RADII[ring]]
            faces.append(face if rises.any() else -np.r_[rays[ray], RADII[ring] - 2 * RADII[0]])
    if len(faces) < 2:
        return np.zeros(quantity.size)
    # The nearest point beyond all faces, by Lawson and Hanson's least distance programming.
    system, last = np.transpose(faces), np.eye(quantity.size + 1)[-1]
    return np.asarray((system @ scipy.optimize.nnls(system, last)[0])[:-1])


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
    """A mixture near the model's law times `heights`.

    While too few scenarios have a height, it moves towards those of greatest `nearness`.
    """
    seen = probes(quantity)
    parts = seen.weights * heights(seen)
    mixture = Mixture.plain(quantity.size)
    if parts.any():
        # Along a ray, a point adds little to the mixture once the parts have begun to fall fast.
        along = parts[1:].reshape(len(RADII), -1)
        parts[1:] = np.where(along >= 1e-3 * along.max(axis=0), along, 0).ravel()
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


def nearness_to(payoffs: Sequence[Payoff]) -> Heights:
    """How far a scenario lies towards the first payoff's event."""
    event = payoffs[0].event
    return lambda scenarios: scenarios.values * (event.sign if event else 1)
