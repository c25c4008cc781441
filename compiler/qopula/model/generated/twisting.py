"""Importance sampling of defaults: the circuit draws them at raised odds, and weighs them back.

Tilting the factors cannot help where a payoff turns on the loans' own luck, as it does in a small
book or beside one large loan. So the odds of default of each class of loans are multiplied by
exp(theta). Given the factors, the likelihood ratio of the model's law to that one is

    exp(the sum over loans of `log_normaliser` - the sum over classes of theta x defaults).

This is the conditional exponential twist of Glasserman and Li (2005), with a theta for each class
in place of one that is in proportion to each loan's amount. Any theta leaves the mean as it is.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy
from scipy import special

from qopula.model.arrays import Floats, Ints
from qopula.model.generated.book import Book, ranks
from qopula.model.marginals.scores import floats

_FACTORS = np.linspace(-12, 12, 193)
_WIDTH = 0.1
"""The factors at which a ratio is worked out, and the width of its grades. They give it to a few
percent, which is enough to choose tilts by. The circuit has a ratio of its own."""
_MOST_CHANCE = 0.8
"""No class's pd is raised past this. The few scenarios in which its loans survive would otherwise
weigh more than all others, and a pilot that saw none could not tell."""
_MOST_LOWERING = 10.0
"""For a lower tail, odds are divided by at most this. Each default then weighs as much more, and a
pilot that is aimed at few defaults says little of what many would bring."""
_LEAST_GAIN = 1.5
"""A twist must divide the payoff's second moment by this. Queries go as the root of that moment,
so it then saves a sixth of them, which pays for its look-ups and adders."""


def twisted(chances: Floats, theta: Floats | float) -> Floats:
    """The chances whose odds are exp(theta) times as great. A negative theta undoes that."""
    raised = chances * np.exp(theta)
    return floats(raised / (raised + (1 - chances)))


def log_normaliser(chances: Floats, theta: Floats | float) -> Floats:
    """One loan's log likelihood ratio where it survives. Where it defaults, that is theta less."""
    return floats(np.log1p(chances * np.expm1(theta)))


@dataclass(frozen=True, eq=False)
class Classes:
    """A book's loans in classes that each get one theta.

    `grades` has a loan for each set of like loans of one class, with their number as its amount.
    `owners` holds each one's class. The methods take a row of `factors` for each sector, and a row
    of numbers of `defaults` for each class.
    """

    grades: Book
    owners: Ints

    @classmethod
    def of(cls, book: Book, classes: Ints) -> Classes:
        numbers = ranks(book.grades(_WIDTH) * (classes.max() + 1) + classes)
        owners = np.empty(numbers.max() + 1, dtype=np.int64)
        owners[numbers] = classes
        return cls(replace(book, amounts=np.ones(len(book))).merged(numbers), owners)

    @cached_property
    def _chances(self) -> Floats:
        return self.grades.chances(_FACTORS[:, None]).T

    def _normalisers(self, thetas: Floats, sectors: int) -> Floats:
        """For each sector, the sum of its loans' `log_normaliser` at each of `_FACTORS`."""
        sums = np.zeros((sectors, len(_FACTORS)))
        each = log_normaliser(self._chances, thetas[self.owners, None])
        np.add.at(sums, self.grades.sectors, self.grades.amounts[:, None] * each)
        return sums.ravel()

    def log_ratio(self, thetas: Floats, factors: Floats, defaults: Floats) -> Floats:
        normalisers = _interpolation(factors) @ self._normalisers(thetas, len(factors))
        return floats(normalisers - thetas @ defaults)

    def fit(
        self, factors: Floats, defaults: Floats, log_squares: Floats, lumps: int
    ) -> Floats | None:
        """The thetas of least variance, or None if they gain too little.

        Without them, each scenario brings exp(`log_squares`) to the payoff's second moment. The
        logarithm of that moment is convex in the thetas, and least where each class defaults as
        often under the twist as it does in the scenarios that make up the moment. The odds of
        the first `lumps` classes are never lowered.
        """
        grades, between = self.grades, _interpolation(factors)
        log_squares = special.log_softmax(log_squares)

        def log_moment(thetas: Floats) -> tuple[float, Floats]:
            normalisers = between @ self._normalisers(thetas, len(factors))
            logs = log_squares + normalisers - thetas @ defaults
            shares = special.softmax(logs)
            law = (shares @ between).reshape(len(factors), -1)[grades.sectors]
            chances = (twisted(self._chances, thetas[self.owners, None]) * law).sum(axis=1)
            expected = np.bincount(self.owners, grades.amounts * chances, len(thetas))
            return float(special.logsumexp(logs)), expected - defaults @ shares

        most = np.zeros(len(defaults))
        for owner in np.unique(self.owners):
            own = grades[self.owners == owner]
            mean_pd = np.average(own.pd, weights=own.amounts)
            most[owner] = max(special.logit(_MOST_CHANCE) - special.logit(mean_pd), 0)
        least = -math.log(_MOST_LOWERING) * (np.arange(len(most)) >= lumps)
        bounds = scipy.optimize.Bounds(least, most)
        best = scipy.optimize.minimize(log_moment, 0 * most, jac=True, bounds=bounds)
        return floats(best.x) if best.fun < -math.log(_LEAST_GAIN) else None


def _interpolation(factors: Floats) -> scipy.sparse.csr_array:
    """Takes the sectors' tables on `_FACTORS`, end to end, to their sum in each scenario."""
    sectors, count = factors.shape
    position = np.interp(factors.T, _FACTORS, np.arange(len(_FACTORS)))
    left = np.minimum(position.astype(np.int64), len(_FACTORS) - 2)
    share, left = position - left, left + len(_FACTORS) * np.arange(sectors)
    weights, columns = np.hstack([1 - share, share]), np.hstack([left, left + 1])
    return scipy.sparse.csr_array(
        (weights.ravel(), columns.ravel(), 2 * sectors * np.arange(count + 1)),
        shape=(count, sectors * len(_FACTORS)),
    )
