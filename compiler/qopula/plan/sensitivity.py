"""Where accuracy matters: which scenarios decide a statistic, and how each risk moves them."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.ndimage import gaussian_filter1d

from qopula.model.arrays import Floats, Ints
from qopula.model.marginals.scores import masses
from qopula.plan.law import BODY, Law
from qopula.plan.pilot import Pilot
from qopula.plan.profile import Profile, TermProfile, squash
from qopula.plan.question import Term
from qopula.plan.statistics import Expectation, TailMean

if TYPE_CHECKING:
    from qopula.plan.survey import Survey

_BIN = 0.02


class Sensitivity:
    def __init__(self, survey: Survey) -> None:
        self._survey = survey

    @cached_property
    def relevance(self) -> tuple[Pilot, Floats]:
        """The first pilot, and how much each of its scenarios bears on the statistic."""
        statistic, scenarios = self._survey.question.statistic, self._survey.pilot.scenarios
        weights = scenarios.weights
        if not isinstance(statistic, Expectation):
            ascending = scenarios.ascending
            with np.errstate(divide="ignore"):
                odds = np.log(scenarios.below) - np.log(scenarios.beyond)
            wanted = odds[np.searchsorted(ascending, self._survey.threshold)]
            wanted = float(np.clip(wanted, -40, 40))
            low = odds[np.searchsorted(ascending, ascending, "left")]
            high = odds[np.searchsorted(ascending, ascending, "right")]
            distance = np.empty(weights.size)
            distance[scenarios.order] = np.maximum(np.maximum(low - wanted, wanted - high), 0)
            window = 0.1
            if isinstance(statistic, TailMean):
                window = 0.6 if statistic.shares else 0.3
            # The second factor keeps the body's sheer probability from swamping a far tail.
            distance = np.minimum(distance, 50)
            weights = weights / (window + distance) ** 3 * np.exp(-np.maximum(distance - 4.5, 0))
        weights = weights / weights.sum()
        # Cell means get a sum's expectation right. Any other needs fine cells where it is made.
        if not self._survey.question.is_sum and (parts := self._survey.contributions).any():
            weights = 0.3 * weights + 0.7 * parts / parts.sum()
        return self._survey.pilot, weights

    @cached_property
    def decisive(self) -> Ints:
        """Scenarios of the first pilot, drawn in proportion to their relevance."""
        along = np.cumsum(self.relevance[1])
        return np.asarray(np.searchsorted(along, along[-1] * (np.arange(2048) + 0.5) / 2048))

    @cached_property
    def gains(self) -> dict[str, Floats]:
        """The quantity's slope in each term, on the decisive scenarios."""
        question = self._survey.question
        if question.is_sum:
            return {term.name: np.ones(self.decisive.size) for term in question.terms}
        terms = {n: v[self.decisive] for n, v in self.relevance[0].scenarios.terms.items()}
        gains = {}
        for term in question.terms:
            law, at = (
                self._survey.laws[term.risk],
                self.relevance[0].scores[self.decisive, term.risk],
            )
            values = self._survey.values(term, law)
            ends = [values[law.slice_at(at + move)] for move in (-0.4, 0.4)]
            flat = ends[0] == ends[1]
            body = values[law.slice_at(np.linspace(-4, 4, 33))]
            ends = [np.where(flat, body.min(), ends[0]), np.where(flat, body.max(), ends[1])]
            low, high = (question.combine({**terms, term.name: end}) for end in ends)
            rise = np.clip(high - low, -10 * self._survey.reach, 10 * self._survey.reach)
            gain = rise / np.where(ends[0] == ends[1], np.inf, ends[1] - ends[0])
            least = self._survey.reach / max(float(np.ptp(body)), 1e-100) / 30
            gains[term.name] = np.where(gain < 0, -1, 1) * np.hypot(gain, min(least, 1e100))
        return gains

    def gain(self, term: str) -> float:
        return float(np.sqrt(np.mean(self.gains[term] ** 2)))

    @cached_property
    def profiles(self) -> list[Profile]:
        return [self.profile(risk, law) for risk, law in enumerate(self._survey.laws)]

    def profile(self, risk: int, law: Law) -> Profile:
        terms = {}
        for term in self._survey.question.terms:
            if term.risk == risk:
                values, gain = self._survey.values(term, law), self.gain(term.name)
                centre = float(values[law.slice_at(np.zeros(1))[0]])
                relevance = gain**2 * self.slice_relevance(risk, law)
                sharpening = self._sharpening(term, centre)
                terms[term.name] = TermProfile(
                    values, relevance, centre, self._survey.reach / gain, sharpening
                )
        return Profile(law, terms)

    def _sharpening(self, term: Term, centre: float) -> float:
        """1/2 restores a term's own variance and 1 its covariances; this restores the sum's."""
        question, scenarios = self._survey.question, self.relevance[0].scenarios
        if (
            not question.is_sum
            or isinstance(question.statistic, Expectation)
            or self._survey.on_atom
        ):
            return 0.0
        own = squash(scenarios.terms[term.name] - centre, self._survey.reach)
        whole = squash(scenarios.quantity - self._survey.median, self._survey.reach)
        variance, covariance = np.cov(own, whole, aweights=scenarios.weights, ddof=0)[0]
        return max(float(1 - variance / (2 * covariance)), 0.0) if covariance > 0 else 0.0

    def slice_relevance(self, risk: int, law: Law) -> Floats:
        pilot, weights = self.relevance
        bins = np.arange(-BODY, BODY + _BIN / 2, _BIN)
        scores = np.clip(pilot.scores[:, risk], -BODY + _BIN, BODY - _BIN)
        counts = np.bincount(((scores + BODY) / _BIN).astype(int), weights, bins.size - 1)
        smooth = 0.9 * gaussian_filter1d(counts, 1.5) + 0.1 * gaussian_filter1d(counts, 20)
        along = np.interp(law.edges, bins, np.concatenate([[0], np.cumsum(smooth)]))
        return np.asarray(np.diff(along) + 2e-3 * masses(law.edges))
