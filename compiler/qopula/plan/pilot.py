"""Classical scenarios of the model as written: the reference that a grid's error is held to.

One latent, or a few independent discrete risks, are enumerated. Anything else is sampled by
scrambled Sobol points, from a mixture of shifted normals that is fitted to the wanted tail.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from qopula.model.arrays import Floats
from qopula.model.marginals.scores import masses
from qopula.plan.law import slice_edges
from qopula.plan.question import Question
from qopula.plan.scores import bounded, score_within
from qopula.plan.statistics import Chance, Expectation, Scenarios, above

_GROUPS = 8
_SLOTS = 64
_FIRST_SIZE = 2**16
_MOST_NUMBERS = 2**24
_MOST_ENUMERATED = 2**19


@dataclass(frozen=True, eq=False)
class Pilot:
    """Scenarios, with the standard normals behind each and its risks' normal scores."""

    normals: Floats
    scores: Floats
    scenarios: Scenarios
    enumerated: bool = False


@dataclass(frozen=True)
class FarTail:
    """Beyond the score `cut` a term takes its conditional mean, which tames its variance."""

    cut: float
    lower: float
    upper: float


class PilotSource:
    def __init__(self, question: Question, step: float) -> None:
        self.question = question
        self.form = question.copula.latent_form() if question.copula else None
        self.size = self.form.size if self.form else len(question.risks)
        self.far_tails: Mapping[str, FarTail] = {}
        self._step = step
        self._centres = np.zeros((_SLOTS, self.size))
        self._widths = np.ones(_SLOTS)

    def enumerate(self) -> Pilot | None:
        marginals = [risk.marginal for risk in self.question.risks]
        if self.form is None and all(marginal.is_discrete for marginal in marginals):
            cells = [bounded(marginal.steps()) for marginal in marginals]
            if math.prod(edges.size - 1 for edges in cells) <= _MOST_ENUMERATED:
                points = np.meshgrid(*(score_within(e, 0.5) for e in cells), indexing="ij")
                weights = math.prod(np.meshgrid(*map(masses, cells), indexing="ij"))
                normals = np.stack([axis.ravel() for axis in points], axis=1)
                return self._pilot(normals, np.ravel(weights), 1, enumerated=True)
        if self.size > 1:
            return None
        signs = np.sign(self._scores(np.ones((1, 1))))[0]
        steps = [sign * marginal.steps() for sign, marginal in zip(signs, marginals, strict=True)]
        edges = slice_edges(self._step, np.unique(np.concatenate(steps)))
        # Four points a slice stand as replicates, so that the slices' own width is counted.
        inside = np.concatenate([score_within(edges, share / 8) for share in (1, 3, 5, 7)])
        return self._pilot(inside[:, None], np.tile(masses(edges), 4) / 4, 4, enumerated=True)

    def first(self) -> Pilot:
        return self.sample(_FIRST_SIZE if self.size <= 256 else _FIRST_SIZE // 4)

    def larger(self, pilot: Pilot) -> Pilot | None:
        most = _MOST_NUMBERS // max(self.size, len(self.question.risks), 16)
        counts = [k * len(pilot.normals) for k in (4, 2) if k * len(pilot.normals) <= most]
        return self.sample(counts[0]) if counts and not pilot.enumerated else None

    def sample(self, count: int, groups: int = _GROUPS, seed: int = 0) -> Pilot:
        each = count // groups
        centres = np.repeat(self._centres, each // _SLOTS, axis=0)
        widths = np.repeat(self._widths, each // _SLOTS)[:, None]
        runs = []
        for group in range(groups):
            points = qmc.Sobol(self.size, rng=np.random.default_rng([seed, group])).random(each)
            runs.append(centres + widths * ndtri(points + 2.0**-31))
        weights = np.concatenate([self._likelihood_ratio(run) for run in runs]) / count
        return self._pilot(np.concatenate(runs), weights, groups)

    def aim(self, plain: Pilot) -> None:
        """Fit the mixture to the statistic's tail, by the cross-entropy method."""
        statistic = self.question.statistic
        self._widths[:8] = 1 + min(1.0, 1.5 / math.sqrt(self.size))
        if isinstance(statistic, Expectation):
            self._aim_at_mean(plain)
            return
        upper = statistic.upper if isinstance(statistic, Chance) else statistic.level >= 0.5
        sign = 1 if upper else -1
        pilot = plain
        for attempt in range(1, 12):
            scenarios = pilot.scenarios
            values = sign * scenarios.quantity
            if isinstance(statistic, Chance):
                wanted = above(scenarios.quantity, statistic.threshold, statistic.strict) == upper
            else:
                wanted = values >= sign * scenarios.quantile(statistic.level)
            arrived = wanted.mean() >= 0.05
            elite = wanted
            if not arrived:
                bar = np.quantile(values, 0.95)
                elite = wanted | (values > bar if (values > bar).sum() >= 20 else values >= bar)
            depth = -float(ndtri(np.clip(scenarios.weights[elite].sum(), 1e-14, 0.2)))
            self._place(
                self._risk_directions(plain, sign, depth),
                self._clusters(pilot, scenarios.weights * elite),
            )
            if arrived and attempt > 1:
                return
            pilot = self.sample(2**13, groups=1, seed=attempt)

    def _aim_at_mean(self, plain: Pilot) -> None:
        """At each risk's tails and, unless the mean is a sum's, at what makes up most of it."""
        directions = self._risk_directions(plain, 0, 2.0)
        self._place(directions, None)
        median = plain.scenarios.quantile(0.5)
        for attempt in range(0 if self.question.is_sum else 2):
            pilot = self.sample(2**13, groups=1, seed=attempt + 1)
            parts = pilot.scenarios.weights * np.abs(pilot.scenarios.quantity - median)
            if parts.any():
                self._place(directions, self._clusters(pilot, parts))

    def _place(self, directions: Floats, clusters: tuple[Floats, Floats] | None) -> None:
        """Slots 0 to 19 stay at the origin, so that no weight is large."""
        fitted = 0
        if clusters is not None:
            centres, shares = clusters
            fitted = 28
            picks = np.searchsorted(np.cumsum(shares), (np.arange(fitted) + 0.5) / fitted)
            self._centres[20 : 20 + fitted] = centres[np.minimum(picks, len(centres) - 1)]
        self._centres[20 + fitted :] = np.resize(directions, (_SLOTS - 20 - fitted, self.size))

    def _clusters(self, pilot: Pilot, weights: Floats) -> tuple[Floats, Floats]:
        """The weighted mean of the scenarios, apart for each risk that leads in some of them."""
        elite = weights > 0
        normals, scores, weights = pilot.normals[elite], pilot.scores[elite], weights[elite]
        leader = np.abs(scores).argmax(axis=1)
        key = 2 * leader + (scores[np.arange(leader.size), leader] > 0)
        key[np.bincount(key)[key] < max(8, 3 * self.size)] = -1
        members = [key == k for k in np.unique(key)]
        centres = [np.average(normals[m], axis=0, weights=weights[m] + 1e-300) for m in members]
        shares = np.sqrt([weights[m].sum() + 1e-300 for m in members])
        return np.array(centres), shares / shares.sum()

    def _risk_directions(self, plain: Pilot, sign: int, depth: float) -> Floats:
        """Shifts that make one risk extreme, for the risks that could reach the tail alone."""
        question = self.question
        ends = np.array([-depth - 1.5, 0.0, depth + 1.5])
        reach = np.zeros((len(question.risks), 2))
        for term in question.terms:
            values = question.term_values(term, question.risks[term.risk].marginal.quantile(ends))
            moves = np.nan_to_num(values[::2] - values[1])
            moves = sign * moves if sign and question.is_sum else np.abs(moves)
            reach[term.risk] = np.maximum(reach[term.risk], moves)
        ranked = np.argsort(-reach.ravel())[:8]
        shifts = []
        for index in ranked[reach.ravel()[ranked] >= 0.1 * reach.max()]:
            scores = plain.scores[:, index // 2] * (1 if index % 2 else -1)
            shift = plain.normals[scores >= np.quantile(scores, 0.97)].mean(axis=0)
            shifts.append(shift / max(float(np.linalg.norm(shift)), 1e-9))
        return np.concatenate([(depth + extra) * np.array(shifts) for extra in (0.6, 2.4)])

    def _likelihood_ratio(self, normals: Floats) -> Floats:
        slots = np.column_stack([self._centres, self._widths])
        slots, repeats = np.unique(slots, axis=0, return_counts=True)
        centres, widths = slots[:, :-1], slots[:, -1]
        square = np.einsum("ij,ij->i", normals, normals)[:, None]
        distance = square - 2 * normals @ centres.T + (centres**2).sum(axis=1)
        log_ratio = (square - distance / widths**2) / 2 - self.size * np.log(widths)
        return np.asarray(_SLOTS / (np.exp(np.minimum(log_ratio, 600)) @ repeats))

    def _scores(self, normals: Floats) -> Floats:
        return np.clip(self.form.scores(normals), -37, 37) if self.form else normals

    def _pilot(
        self, normals: Floats, weights: Floats, groups: int, enumerated: bool = False
    ) -> Pilot:
        question = self.question
        scores = np.asfortranarray(self._scores(normals))
        losses = [risk.marginal.quantile(scores[:, i]) for i, risk in enumerate(question.risks)]
        terms = {}
        for term in question.terms:
            values = question.term_values(term, losses[term.risk])
            if far := self.far_tails.get(term.name):
                values = np.where(scores[:, term.risk] > far.cut, far.upper, values)
                values = np.where(scores[:, term.risk] < -far.cut, far.lower, values)
            terms[term.name] = values
        scenarios = Scenarios(weights, question.combine(terms), terms, groups)
        return Pilot(normals, scores, scenarios, enumerated)
