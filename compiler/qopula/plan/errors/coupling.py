"""Coupled differences: the same normals go through the circuit and through the exact model.

The mean difference of the two payoffs is the circuit's bias. Each difference is small, so a sample
of a fixed size finds their mean far more closely than it could find the answer. As the tolerance
falls, the sample stays the same and the differences must shrink.

The scenarios here are explored and drawn afresh. No pilot's value enters. A sample cannot show that
something is absent, so the circuit is also tried in each corner that the sample may have missed.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from qopula.model.arrays import Floats
from qopula.plan.errors.crowding import Crowd, crowded
from qopula.plan.errors.windows import Window, windows_in
from qopula.plan.methods.discretisation import Discretisation, Encoded
from qopula.plan.payoffs import Event, Payoff
from qopula.plan.pilot.corners import corners_of
from qopula.plan.pilot.exploration import (
    FEWEST_DRAWS,
    explore,
    heights_of,
    inflation,
    most_draws,
    nearness_to,
)
from qopula.plan.pilot.mixture import Mixture
from qopula.plan.pilot.pilot import Pilot
from qopula.plan.quantity import Quantity, Scenarios

REPLICATES = 16
"""Fewer widen Student's interval, and more shorten each run of Sobol points."""
CHOOSING, CERTIFYING, RECERTIFYING = 1000, 2000, 3000
"""Seeds. A grid is chosen on one sample and its error stated from another, so luck cannot carry."""
_EXPLORING = 2**11
"""Scenarios a round, which leaves some eighty in the elite to fit a mixture to."""
_ENOUGH_FOR_ONE = 2**14
"""Scenarios along a single normal are so evenly spread that more show nothing new."""
_KEYED = 8
"""A large loan book takes this many times the draws. Its defaults come from plain random numbers,
which are noisier than Sobol points. With fewer, a grid that fits one sample fails on the next."""
_DRAWS_AT_UNIT_ACCURACY = 140
"""With this many over the accuracy, a sample's noise is about the bias that it must see."""
_FAR_SHARE = 0.25
"""Of a sample, what is aimed at great weights. The rest still sees the payoff's bulk."""
_ROUGH = 0.013
"""The accuracy whose sample has 2^14 scenarios."""
_CROWD_BELOW = 0.06
"""At finer accuracies too few scenarios change sides of a threshold by chance."""
_CLOSENESS = 10.0
"""Fine circuits differ from the model by about this many times the accuracy, in decay lengths."""
_UNSEEN = 3.0
"""A set with the weight of this many scenarios escapes a sample one time in twenty."""
_MOST_CROWDED = 2**18
"""Each threshold gets a sample of its own, and all of a plan's have at most so many scenarios."""


@dataclass(frozen=True)
class Bias:
    """Bounds on a circuit's error in an expectation, and the sample's own value of that."""

    grid: float
    rounding: float
    mean: float
    doubt: float

    @property
    def total(self) -> float:
        return self.grid + self.rounding


@dataclass(frozen=True, eq=False)
class Coupling:
    """Samples on which to compare circuits with the model, to a relative `accuracy`."""

    quantity: Quantity
    focus: tuple[Payoff, ...]
    mixture: Mixture
    accuracy: float
    _plain: dict[int, Scenarios] = field(default_factory=dict, repr=False)
    _crowds: dict[tuple[int, float], Crowd] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, quantity: Quantity, focus: tuple[Payoff, ...], accuracy: float) -> Coupling:
        mixture = explore(
            quantity, heights_of(quantity, focus), nearness_to(focus), _EXPLORING, 100
        )
        return cls(quantity, focus, mixture, accuracy)

    def covering(self, log_weight: Callable[[Scenarios], Floats], lost: float) -> Coupling:
        """Also dense where a flag's weight is great, since that is what its cap cuts off."""
        plain = heights_of(self.quantity, self.focus)
        # The less a cap may cut off, the higher the moment that is ruled by those scenarios.
        power = min(max(-math.log(lost) / 3, 2.0), 5.0)

        def heights(scenarios: Scenarios) -> Floats:
            own, logs = plain(scenarios), power * log_weight(scenarios)
            top = logs[own > 0].max(initial=-np.inf)
            return np.where(own > 0, own * np.exp(np.clip(logs - top, -200, 0)), 0.0)

        far = explore(self.quantity, heights, nearness_to(self.focus), _EXPLORING, 200)
        return Coupling(
            self.quantity, self.focus, self.mixture.blended(far, _FAR_SHARE), self.accuracy
        )

    @cached_property
    def rough(self) -> Coupling:
        """The same law in samples of a modest size, which are enough for choosing a tilt."""
        if self.accuracy >= _ROUGH:
            return self
        return Coupling(self.quantity, self.focus, self.mixture, _ROUGH)

    @cached_property
    def size(self) -> int:
        wanted = _DRAWS_AT_UNIT_ACCURACY / self.accuracy
        if any(group.generating and group.generator.is_keyed for group in self.quantity.groups):
            wanted *= _KEYED
        elif self.quantity.size == 1:
            wanted = min(wanted, _ENOUGH_FOR_ONE)
        usual, most = (
            1 << math.ceil(math.log2(max(wanted, FEWEST_DRAWS))),
            most_draws(self.quantity),
        )
        if usual >= most:
            return most
        return min(usual * inflation(self.quantity, self.mixture, self.focus), most)

    @cached_property
    def _thresholds(self) -> int:
        return len({payoff.event for payoff in self.focus if payoff.jumps})

    @cached_property
    def _crowd_size(self) -> int:
        size = self.size
        while size > FEWEST_DRAWS and size * self._thresholds > _MOST_CROWDED:
            size //= 2
        return size

    def sample(self, seed: int) -> Scenarios:
        if seed not in self._plain:
            self._plain[seed] = self.mixture.draw(self.quantity, self.size, seed, REPLICATES)
        return self._plain[seed]

    @cached_property
    def missed(self) -> Scenarios:
        """The corners, each weighted by its probability and the chance that it has too few draws.

        A corner that exploring has found has many, and counts for nothing here.
        """
        corners = corners_of(self.quantity).scenarios
        densities = np.exp(np.minimum(self.mixture.log_ratio(corners.normals), 690))
        draws = self._crowd_size * corners.weights * densities
        corners = replace(corners, weights=corners.weights * np.exp(-draws / _UNSEEN))
        return corners[np.flatnonzero(corners.weights)]

    @cached_property
    def _windows(self) -> list[Window]:
        return windows_in(self.quantity, self.sample(CERTIFYING))

    def in_windows(self, payoff: Payoff) -> float:
        """A bound on what a payoff makes in windows that are too narrow to be drawn."""
        return sum(window.most(payoff) for window in self._windows)

    def _crowd(self, event: Event, seed: int, decay: float, wanted: float) -> Crowd:
        """Thresholds share a sample if they are as close as the differences, or as is `wanted`."""
        closeness = min(math.sqrt(self.accuracy), _CLOSENESS * self.accuracy)
        for (own, threshold), crowd in self._crowds.items():
            if own == seed and abs(threshold - event.threshold) <= max(closeness, wanted) * decay:
                return crowd
        same = [key for key in self._crowds if key[0] == seed]
        if len(same) >= self._thresholds:
            del self._crowds[same[0]]
        scenarios = self.sample(seed)
        if self._thresholds > 2:
            # Most of a sample for many thresholds is far from any one of them.
            few = scenarios.thinned(FEWEST_DRAWS)
            near = event(few.values) & (np.abs(few.values - event.threshold) <= decay)
            own_mixture = self.mixture.fitted(few, near + 0.1 * event(few.values))
            scenarios = own_mixture.draw(self.quantity, self._crowd_size, seed + 1, REPLICATES)
        self._crowds[seed, event.threshold] = crowded(self.quantity, scenarios, event, closeness)
        return self._crowds[seed, event.threshold]

    def sample_for(self, payoff: Payoff, pilot: Pilot, seed: int, wanted: float) -> Crowd:
        """The pilot only says how wide a threshold's neighbourhood is."""
        if payoff.event and payoff.jumps and max(wanted, self.accuracy) < _CROWD_BELOW:
            return self._crowd(
                payoff.event, seed, pilot.decay(payoff.event.threshold), _CLOSENESS * wanted
            )
        return Crowd(self.sample(seed))

    def bias(
        self,
        discretisation: Discretisation,
        encoded: Encoded,
        seed: int,
        failure: float,
        wanted: float = 0.0,
    ) -> Bias:
        """Bounds that fail with about this chance. A coarse `wanted` accuracy saves work."""
        payoff = encoded.payoff
        crowd = self.sample_for(payoff, discretisation.frame.relevance.pilot, seed, wanted)
        scenarios = crowd.scenarios
        exact = payoff.on(self.quantity, scenarios)
        unrounded, paid = discretisation.paid(encoded, scenarios)
        quantile = -float(stdtrit(REPLICATES - 1, failure / 2))

        def summary(values: Floats) -> tuple[float, float]:
            means = (scenarios.weights * values).reshape(REPLICATES, -1).sum(axis=1)
            largest = float(np.abs(means).max()) or 1.0
            error = largest * float(np.std(means / largest, ddof=1)) * math.sqrt(REPLICATES)
            return float(means.sum()), quantile * error

        whole, grid, flag = (
            abs(mean) + doubt
            for mean, doubt in map(summary, (paid - exact, unrounded - exact, paid - unrounded))
        )
        if payoff.jumps and exact.any():
            # Differences at a jump are whole scenarios. Those too rare to be drawn are allowed for.
            paying = abs(summary(exact)[0]) / np.count_nonzero(exact)
            whole = math.hypot(whole, _UNSEEN * paying * crowd.lightness)
        mean, doubt = summary(exact)
        if len(missed := self.missed):
            true = payoff.on(self.quantity, missed)
            uncapped, own = discretisation.paid(encoded, missed)
            whole += float(missed.weights @ np.abs(own - true))
            grid += float(missed.weights @ np.abs(uncapped - true))
            flag += float(missed.weights @ np.abs(own - uncapped))
            doubt += float(missed.weights @ np.abs(true))
        share = flag / (flag + grid) if flag else 0.0
        return Bias(
            whole * (1 - share) + encoded.grid, whole * share + encoded.rounding, mean, doubt
        )
