"""What the planner learns of a question before it picks a grid: where accuracy matters."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit, logit, ndtri

from qopula.model.arrays import Floats, Ints
from qopula.model.finiteness import bounds
from qopula.plan.law import BODY, CellMeans, Law
from qopula.plan.pilot import FarTail, Pilot, PilotSource
from qopula.plan.profile import Profile, TermProfile, squash
from qopula.plan.question import Question, Term, UndefinedError
from qopula.plan.scores import masses
from qopula.plan.statistics import (
    Chance,
    Expectation,
    Quantile,
    Scenarios,
    Statistic,
    TailMean,
    above,
)

_NEAR_ZERO = 0.1
"""A value below this share of the quantity's spread is held to that share instead."""
_BIN = 0.02
_NEARBY = (-0.19, -0.11, -0.047, 0.029, 0.071, 0.13, 0.17)


class Survey:
    """The pilot of one question, the error that it is allowed, and a profile of each risk.

    A probability is always surveyed on its less likely side; `flipped` says whether that is the
    opposite of the event that was asked for.
    """

    def __init__(self, question: Question, tolerance: float, scale: float | None = None) -> None:
        self.question = question
        self.tolerance = tolerance
        self.doubts = [
            f"the distribution of `{risk.name}` is computed only to about "
            f"{risk.marginal.precision:.2%}, which is too near the tolerance"
            for risk in question.risks
            if scale is None and risk.marginal.precision > tolerance / 2
        ]
        self.flipped = False
        self._limits: dict[str, tuple[float, float]] = {}
        step = float(np.clip(tolerance / 10, 4e-5 if len(question.risks) < 3 else 2e-4, 1e-3))
        self.laws = [Law.of(risk.marginal, step) for risk in question.risks]
        self.source = PilotSource(question, step)
        enumerated = self.source.enumerate()
        plain = enumerated or self.source.sample(2**13, groups=1)
        self.spread = plain.scenarios.spread()
        self.median = plain.scenarios.quantile(0.5)
        statistic = question.statistic
        if isinstance(statistic, Chance) and statistic.of(plain.scenarios)[0] > 0.5:
            self.flipped = True
            self.question = replace(
                question, statistic=replace(statistic, upper=not statistic.upper)
            )
            self.source.question = self.question
        self._limits = {term.name: self._tame(term) for term in question.terms}
        if enumerated is None:
            self.source.aim(plain)
        if isinstance(statistic, TailMean | Expectation):
            self.source.far_tails = {term.name: self._far_tail(term) for term in question.terms}
            enumerated = enumerated and self.source.enumerate()
        self._adopt(enumerated or self.source.first())
        self.spread = self.spread or self.pilot.scenarios.spread()
        self._fixed_scale = scale
        self._clip_to_threshold()

    def _adopt(self, pilot: Pilot) -> None:
        self.pilot = pilot
        statistic = self.question.statistic
        self.reference = statistic.of(pilot.scenarios)
        self.replicates = np.array([statistic.of(s) for s in pilot.scenarios.replicates()])

    def enlarge(self) -> bool:
        """Take four times the scenarios, if memory allows."""
        larger = self.source.larger(self.pilot)
        if larger is not None:
            self._adopt(larger)
        return larger is not None

    def scale_of(self, value: float) -> float:
        """What the tolerance is a share of, if the statistic has this value."""
        if self._fixed_scale is not None:
            return self._fixed_scale
        if isinstance(self.question.statistic, Chance):
            return max(min(value, 1 - value), 0.0)
        return max(abs(value), _NEAR_ZERO * self.spread)

    @cached_property
    def allowed(self) -> float:
        """All the error that the statistic may have."""
        scale = self.scale_of(float(self.reference[0]))
        return self.tolerance * (scale or (1.0 if self.impossible else 1e-7))

    @cached_property
    def impossible(self) -> bool:
        """Whether a probability's event lies outside the supports."""
        statistic, question = self.question.statistic, self.question
        if not isinstance(statistic, Chance) or self.reference[0] > 0:
            return False
        ends = np.array(bounds(question.written, question.risks))
        marginals = [risk.marginal for risk in question.risks]
        atomless = any(not (each.is_discrete or each.steps().size) for each in marginals)
        if atomless and statistic.threshold == ends[int(statistic.upper)]:
            return True
        return not (above(ends, statistic.threshold, statistic.strict) == statistic.upper).any()

    @cached_property
    def level(self) -> float:
        """The probability below the point at which the statistic is decided."""
        statistic = self.question.statistic
        if isinstance(statistic, Chance):
            chance = float(np.clip(self.reference[0], 1e-13, 0.5))
            return 1 - chance if statistic.upper else chance
        return 0.5 if isinstance(statistic, Expectation) else statistic.level

    @cached_property
    def threshold(self) -> float:
        statistic = self.question.statistic
        if isinstance(statistic, Chance):
            return statistic.threshold
        return self.pilot.scenarios.quantile(self.level)

    @cached_property
    def on_atom(self) -> bool:
        """Whether the threshold is itself a likely value of the quantity."""
        scenarios = self.pilot.scenarios
        at = above(scenarios.quantity, self.threshold, False) & ~above(
            scenarios.quantity, self.threshold
        )
        return bool(scenarios.weights[at].sum() > 0.05 * min(self.level, 1 - self.level))

    @cached_property
    def decay(self) -> float:
        """The rise of the quantity over which the odds of the tail fall by a factor e."""
        for span in (0.3, 1.0, 3.0):
            low, high = (
                self.pilot.scenarios.quantile(float(expit(logit(self.level) + move)))
                for move in (-span, span)
            )
            if high > low:
                return max((high - low) / (2 * span), self.on_atom * self.spread / 4)
        return self.spread or abs(self.threshold) or 1.0

    @cached_property
    def shift_allowed(self) -> float:
        """The shift of the quantity that would use up the allowed error."""
        if isinstance(self.question.statistic, Chance):
            return self.tolerance * self.decay
        return min(self.allowed, self.decay)

    @property
    def noise_allowed(self) -> float:
        """The variance which, added to a smooth quantity, would do the same."""
        return 2 * self.shift_allowed * self.decay

    @cached_property
    def relevance(self) -> tuple[Pilot, Floats]:
        """The first pilot, and how much each of its scenarios bears on the statistic."""
        statistic, scenarios = self.question.statistic, self.pilot.scenarios
        weights = scenarios.weights
        if not isinstance(statistic, Expectation):
            ascending = scenarios.ascending
            with np.errstate(divide="ignore"):
                odds = np.log(scenarios.below) - np.log(scenarios.beyond)
            wanted = odds[np.searchsorted(ascending, self.threshold)]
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
        return self.pilot, weights / weights.sum()

    @cached_property
    def decisive(self) -> Ints:
        """Scenarios of the first pilot, drawn in proportion to their relevance."""
        along = np.cumsum(self.relevance[1])
        return np.asarray(np.searchsorted(along, along[-1] * (np.arange(2048) + 0.5) / 2048))

    @cached_property
    def gains(self) -> dict[str, Floats]:
        """The quantity's slope in each term, on the decisive scenarios."""
        question = self.question
        if question.is_sum:
            return {term.name: np.ones(self.decisive.size) for term in question.terms}
        terms = {n: v[self.decisive] for n, v in self.relevance[0].scenarios.terms.items()}
        gains = {}
        for term in question.terms:
            law, at = self.laws[term.risk], self.relevance[0].scores[self.decisive, term.risk]
            values = self.values(term, law)
            ends = [values[law.slice_at(at + move)] for move in (-0.4, 0.4)]
            flat = ends[0] == ends[1]
            body = values[law.slice_at(np.linspace(-4, 4, 33))]
            ends = [np.where(flat, body.min(), ends[0]), np.where(flat, body.max(), ends[1])]
            low, high = (question.combine({**terms, term.name: end}) for end in ends)
            rise = np.clip(high - low, -10 * self.reach, 10 * self.reach)
            gain = rise / np.where(ends[0] == ends[1], np.inf, ends[1] - ends[0])
            least = self.reach / max(float(np.ptp(body)), 1e-100) / 30
            gains[term.name] = np.where(gain < 0, -1, 1) * np.hypot(gain, min(least, 1e100))
        return gains

    def gain(self, term: str) -> float:
        return float(np.sqrt(np.mean(self.gains[term] ** 2)))

    @cached_property
    def reach(self) -> float:
        """A move of the quantity that carries a usual scenario across the threshold.

        A mean has no threshold. There it is a few times the deviations that make up most of it.
        """
        if isinstance(self.question.statistic, Expectation):
            scenarios = self.pilot.scenarios
            deviations = np.abs(scenarios.quantity - self.median)
            parts = scenarios.weights * deviations
            if parts.any():
                return 3 * min(Scenarios(parts / parts.sum(), deviations).quantile(0.5), 1e100)
        return min(abs(self.threshold - self.median), 1e100) + self.spread or self.decay

    @cached_property
    def profiles(self) -> list[Profile]:
        return [self.profile(risk, law) for risk, law in enumerate(self.laws)]

    def profile(self, risk: int, law: Law) -> Profile:
        terms = {}
        for term in self.question.terms:
            if term.risk == risk:
                values, gain = self.values(term, law), self.gain(term.name)
                centre = float(values[law.slice_at(np.zeros(1))[0]])
                relevance = gain**2 * self.slice_relevance(risk, law)
                sharpening = self._sharpening(term, centre)
                terms[term.name] = TermProfile(
                    values, relevance, centre, self.reach / gain, sharpening
                )
        return Profile(law, terms)

    def _sharpening(self, term: Term, centre: float) -> float:
        """1/2 restores a term's own variance and 1 its covariances; this restores the sum's."""
        question, scenarios = self.question, self.relevance[0].scenarios
        if not question.is_sum or isinstance(question.statistic, Expectation) or self.on_atom:
            return 0.0
        own = squash(scenarios.terms[term.name] - centre, self.reach)
        whole = squash(scenarios.quantity - self.median, self.reach)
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

    def values(self, term: Term, law: Law) -> Floats:
        """The term on each slice, held within the limits past which it changes nothing."""
        values = self.question.term_values(term, law.losses)
        undefined_at = np.isnan(values)
        if undefined_at.any():
            if masses(law.edges)[undefined_at].sum() > 1e-12:
                raise UndefinedError.in_report(self.question.label)
            defined = np.flatnonzero(~undefined_at)
            values = values[defined[np.searchsorted(defined[:-1], np.arange(values.size))]]
        return np.clip(values, *self._limits.get(term.name, (-np.inf, np.inf)))

    def _tame(self, term: Term) -> tuple[float, float]:
        """Limits for a term, on each side where its far tail's mean is not needed or not finite."""
        law, question = self.laws[term.risk], self.question
        values, mass = self.values(term, law), masses(law.edges)
        body = values[law.slice_at(np.array(-BODY)) : law.slice_at(np.array(BODY)) + 1]
        limits = [float(body.min()), float(body.max())]
        if isinstance(question.statistic, Quantile | Chance):
            return limits[0], limits[1]
        outermost = np.abs(law.edges[1:]) > 35
        ends = bounds(question.written, question.risks)
        for side, sign in enumerate((-1, 1)):
            parts = mass * np.maximum(sign * values, 0)
            unresolved = parts[outermost].sum() > 0.01 * self.tolerance * parts.sum()
            needed = sign > 0 or isinstance(question.statistic, Expectation)
            needed = needed and math.isinf(ends[side])
            if not question.is_sum:
                needed = math.isinf(ends[1]) or math.isinf(ends[0])
            if unresolved and needed:
                self.doubts.append(
                    f"the tail of `{question.risks[term.risk].name}` is so heavy that some of its "
                    "mean lies beyond any grid. Cap the loss with `min`, or report a `var`"
                )
            if not unresolved or (needed and question.is_sum):
                limits[side] = sign * math.inf
        return limits[0], limits[1]

    def _far_tail(self, term: Term) -> FarTail:
        statistic = self.question.statistic
        tail = 1 - statistic.level if isinstance(statistic, TailMean) else 1e-3
        cut = max(5.0, -float(ndtri(tail * min(self.tolerance, 0.01) / 100)))
        law = self.laws[term.risk]
        lower, upper = CellMeans(law, self.values(term, law)).between(
            np.array([-np.inf, cut]), np.array([-cut, np.inf])
        )
        return FarTail(cut, float(lower), float(upper))

    def _clip_to_threshold(self) -> None:
        """In a sum, a term that settles the comparison alone need go no further: words shorten."""
        question = self.question
        statistic = question.statistic
        if not question.is_sum or isinstance(statistic, Expectation):
            return
        if isinstance(statistic, TailMean) and statistic.shares:
            return
        depth = -float(ndtri(max(min(self.level, 1 - self.level) * self.tolerance / 300, 1e-15)))
        ranges = {}
        for term in question.terms:
            law = self.laws[term.risk]
            first, last = law.slice_at(np.array([-depth, depth]))
            body = self.values(term, law)[first : last + 1]
            ranges[term.name] = np.array([body.min(), body.max()])
        ends = question.combine(ranges)
        margin = 2 * self.reach
        for term in question.terms:
            low, high = ranges[term.name]
            # Both limits are values that the term takes, so that a lattice stays a lattice.
            taken = np.unique(self.values(term, self.laws[term.risk]))
            floor = min(self.threshold - margin - (ends[1] - high), high)
            floor = taken[max(np.searchsorted(taken, floor, "right") - 1, 0)]
            ceiling = max(self.threshold + margin - (ends[0] - low), low)
            ceiling = taken[np.searchsorted(taken[:-1], ceiling)]
            if isinstance(question.statistic, TailMean):
                ceiling = taken[-1]
            self._limits[term.name] = (float(floor), float(ceiling))

    def _usual_error(self, scenarios: Scenarios) -> float:
        statistic, errors = self.question.statistic, []
        if isinstance(statistic, Expectation):
            return 0.0
        for move in _NEARBY:
            near: Statistic
            if isinstance(statistic, Chance):
                near = replace(statistic, threshold=statistic.threshold + move * self.decay)
            else:
                near = type(statistic)(float(expit(logit(statistic.level) + move)))
            wanted = near.of(self.pilot.scenarios)[0]
            factor = self.reference[0] / (wanted or 1.0) if isinstance(statistic, Chance) else 1.0
            errors.append(abs(near.of(scenarios)[0] - wanted) * factor)
        # At an atom, the points on one side of it may be all that a sound grid gets right.
        return float(sorted(errors)[len(errors) // 2 - self.on_atom])

    def error_of(self, scenarios: Scenarios) -> tuple[Floats, Floats]:
        """How far these scenarios' statistic is from the reference, and the doubt in that.

        A coarse grid can hit the reference by luck, and would then only be repeating the pilot.
        So the error is at least what is usual at nearby levels or thresholds.
        """
        statistic = self.question.statistic
        bias = np.abs(statistic.of(scenarios) - self.reference)
        bias[0] = max(bias[0], self._usual_error(scenarios))
        bias[bias <= 1e-12 * np.abs(self.reference)] = 0
        differences = self.replicates
        if len(differences) == 1:
            return bias, np.zeros_like(bias)
        if scenarios.groups > 1:
            differences = differences - [statistic.of(s) for s in scenarios.replicates()]
        return bias, 4 * differences.std(axis=0, ddof=1) / math.sqrt(len(differences))
