"""Classical samples of a model, plain or tilted, and their speed. No report's value uses them."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from qopula.costing.sample_size import Influence
from qopula.model.arrays import Floats
from qopula.model.expression import Variable, evaluate, variables
from qopula.model.marginals.discrete import Discrete
from qopula.model.model import Model
from qopula.plan.payoffs import Payoff
from qopula.plan.pilot.exploration import explore, heights_of, nearness_to
from qopula.plan.pilot.mixture import Mixture, sobol_normals
from qopula.plan.pilot.pilot import draw_pilot
from qopula.plan.posing import by_risk, pose, pose_alone, sum_of
from qopula.plan.quantity import HUGE, WHOLE, Quantity, Scenarios

Draw = Callable[[Quantity, int, int, int], Scenarios]
"""Scenarios of a quantity, from a count, a seed and the number of independent runs among them."""

_BATCH_NUMBERS = 2**18
"""Normals in a timed batch: few enough to stay in the processor's cache."""
_TIMED_SECONDS = 0.1
_EXPLORING = 2**11
_MOST_EXPLORATIONS = 4
_FAINT = 0.09
"""A component with less than this of the main one's draws brings a thousandth of what that does."""
_PATH_TAIL = 0.95
"""The paths of a risk with no known CDF are made dense beyond this quantile."""


@dataclass(frozen=True, eq=False)
class Batch:
    """Each risk's losses, and weights that add up to about 1."""

    losses: Mapping[str, Floats]
    weights: Floats
    _known: dict[tuple[Quantity, str], Floats] = field(default_factory=dict, repr=False)

    def values(self, quantity: Quantity, part: str = WHOLE) -> Floats:
        if (quantity, part) not in self._known:
            written = quantity.written if part == WHOLE else by_risk(quantity.written)[1][part]
            found = np.nan_to_num(evaluate(written, self.losses), posinf=HUGE, neginf=-HUGE)
            self._known[quantity, part] = np.broadcast_to(found, self.weights.shape)
        return self._known[quantity, part]

    def paid(self, influences: Sequence[Influence]) -> Floats:
        total = np.zeros(self.weights.size)
        for each in influences:
            parts = self.values(each.quantity, each.payoff.part)
            total += each.factor * each.payoff(self.values(each.quantity), parts)
        return total


def plain(quantity: Quantity, count: int, seed: int, replicates: int) -> Scenarios:
    rng = np.random.Generator(np.random.SFC64(seed))
    return _equally_likely(quantity, rng.standard_normal((quantity.size, count)).T, seed)


def sobol(quantity: Quantity, count: int, seed: int, replicates: int) -> Scenarios:
    rng = np.random.default_rng(seed)
    runs = [sobol_normals(quantity.size, count // replicates, rng) for _ in range(replicates)]
    return _equally_likely(quantity, np.concatenate(runs), seed)


def _equally_likely(quantity: Quantity, normals: Floats, seed: int) -> Scenarios:
    count = len(normals)
    return quantity.scenarios(normals, (seed << 24) + np.arange(count), np.full(count, 1 / count))


class MonteCarlo:
    """One set of samples for all of `influences`.

    A dependent risk with no known CDF is treated as in the paper's Algorithm 1: as many paths of it
    are drawn as there are samples, and sorted to give its quantiles.
    """

    def __init__(self, model: Model, influences: Sequence[Influence]) -> None:
        self._influences = influences
        self._quantities = list(dict.fromkeys(each.quantity for each in influences))
        used = set[str]().union(*(variables(each.written) for each in self._quantities))
        settings = replace(model.settings, marginals="auto", method="auto")
        losses = [Variable(risk.name) for risk in model.risks if risk.name in used]
        self._whole = pose("sampling", replace(model, settings=settings), sum_of(losses))
        alone = {name: pose_alone(self._whole.risks[name]) for name in self._whole.estimated}
        self._paths = {name: own for name, own in alone.items() if not own.is_opaque}

    @property
    def normals(self) -> int:
        """Of one sample."""
        return self._whole.size + sum(own.size for own in self._paths.values())

    def dimensions(self, quantity: Quantity) -> float:
        """The normals behind a quantity; infinite if some of its randomness is not theirs."""
        paths = [self._paths[name] for name in quantity.estimated if name in self._paths]
        if any(map(_has_own_randomness, (quantity, *paths))):
            return math.inf
        return quantity.size + sum(own.size for own in paths)

    def batch(self, draw: Draw, size: int, seed: int, replicates: int = 1) -> Batch:
        """Independent runs of `size` samples each, end to end."""
        if not self._paths:
            return self._batch(draw(self._whole, size * replicates, seed, replicates))
        runs = [self._rearranged(draw, size, seed * replicates + k) for k in range(replicates)]
        losses = {name: np.concatenate([r.losses[name] for r in runs]) for name in runs[0].losses}
        return Batch(losses, np.concatenate([run.weights for run in runs]) / replicates)

    def _rearranged(self, draw: Draw, size: int, seed: int) -> Batch:
        laws, first = {}, seed * (len(self._paths) + 1)
        for number, (name, own) in enumerate(self._paths.items(), first + 1):
            paths = draw(own, size, number, 1)
            laws[name] = Discrete(paths.values, paths.weights)
        given = {name: risk.marginal for name, risk in self._whole.risks.items()}
        return self._batch(draw(self._whole.with_marginals(given | laws), size, first, 1))

    def _batch(self, scenarios: Scenarios) -> Batch:
        losses = {name: self._whole.amount(scenarios, name) for name in self._whole.parts}
        return Batch(losses, scenarios.weights)

    def tilted(self, quantity: Quantity, count: int, seed: int, replicates: int) -> Scenarios:
        """Sobol points from a mixture of normal laws that is dense where the payoffs are made."""
        return self._path_mixtures.get(quantity, self._mixture).draw(
            quantity, count, seed, replicates
        )

    @cached_property
    def _mixture(self) -> Mixture:
        count = min(len(self._influences), _MOST_EXPLORATIONS)
        mixture = self._explore(self._influences[::count])
        for k in range(1, count):
            mixture = mixture.blended(self._explore(self._influences[k::count]), 1 / (k + 1))
        return mixture

    def _explore(self, influences: Sequence[Influence]) -> Mixture:
        def heights(scenarios: Scenarios) -> Floats:
            batch, total = self._batch(scenarios), np.zeros(len(scenarios))
            for each in influences:
                paid = np.abs(batch.paid([each]))
                if mean := float(scenarios.weights @ paid):
                    total += np.minimum(paid / mean, HUGE / len(influences))
            return total

        def nearness(scenarios: Scenarios) -> Floats:
            event = influences[0].payoff.event
            values = self._batch(scenarios).values(influences[0].quantity)
            return values * (event.sign if event else 1)

        return _trimmed(explore(self._whole, heights, nearness, _EXPLORING, 0))

    @cached_property
    def _path_mixtures(self) -> dict[Quantity, Mixture]:
        found = {}
        for own in self._paths.values():
            focus = [Payoff.excess(draw_pilot(own).quantile(_PATH_TAIL))]
            tail = explore(own, heights_of(own, focus), nearness_to(focus), _EXPLORING, 0)
            found[own] = _trimmed(tail).blended(Mixture.plain(own.size), 0.5)
        return found

    def samples_per_second(self, draw: Draw) -> float:
        """The best of a few batches, in this thread's CPU time, after one that builds tables."""
        size = 1 << int(np.clip(math.log2(_BATCH_NUMBERS / self.normals), 10, 15))
        tails = {each.quantity for each in self._influences if each.payoff.event}
        self.batch(draw, 64, 0)
        times: list[float] = []
        while len(times) < 2 or (sum(times) < _TIMED_SECONDS and len(times) < 50):
            start = time.thread_time()
            batch = self.batch(draw, size, len(times))
            # A quantity's reports together take one pass over its values, or one sort.
            for quantity in self._quantities:
                (np.sort if quantity in tails else np.sum)(batch.values(quantity))
            times.append(time.thread_time() - start)
        # A coarse clock reads some batches as 0, and then only the mean says anything.
        return size / (min(times) or sum(times) / len(times) or 1e-4)


def _trimmed(mixture: Mixture) -> Mixture:
    kept = mixture.shares >= _FAINT * mixture.shares.max()
    shares = mixture.shares[kept] / mixture.shares[kept].sum()
    return Mixture(mixture.centres[kept], shares, mixture.added)


def _has_own_randomness(quantity: Quantity) -> bool:
    """Whether the same normals give other losses under other keys, as a loan book's do."""
    count = 64
    normals = np.random.default_rng(0).standard_normal((count, quantity.size))
    for group, columns in quantity.columns():
        if group.generating:
            first, second = (
                group.generator.draw(normals[:, columns], np.arange(count) + k) for k in (0, count)
            )
            if not np.array_equal(first, second):
                return True
    return False
