"""What the planner learns of a question before it picks a grid: its reference and scales."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import expit, logit, ndtri

from qopula.model.arrays import Floats
from qopula.model.finiteness import bounds
from qopula.model.marginals.scores import masses
from qopula.plan.law import BODY, CellMeans, Law
from qopula.plan.pilot import FarTail, Pilot, PilotSource
from qopula.plan.question import Question, Term, UndefinedError
from qopula.plan.sensitivity import Sensitivity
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
_NEARBY = (-0.19, -0.11, -0.047, 0.029, 0.071, 0.13, 0.17)


class Survey:
    """The pilot of one question, the error that it is allowed, and its terms on fine slices.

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
        while (jump := self._jump()) and self.enlarge():
            pass
        self.jump = jump
        self._clip_to_threshold()

    def _jump(self) -> float:
        """The size of a jump in the quantile so near the level that the pilot cannot place it."""
        statistic, scenarios = self.question.statistic, self.pilot.scenarios
        if not isinstance(statistic, Quantile) or self.pilot.enumerated:
            return 0.0
        level, value = statistic.level, float(self.reference[0])
        chances = [Chance(value, True, level >= 0.5).of(s)[0] for s in scenarios.replicates()]
        rarer = min(level, 1 - level)
        doubt = min(4 * float(np.std(chances)) / math.sqrt(len(chances) - 1), rarer / 20)
        doubt = max(doubt, 1e-5 * rarer)
        near, far = (
            scenarios.quantile(level + move) - scenarios.quantile(level - move)
            for move in (doubt, 8 * doubt)
        )
        return near if near > max(far / 2, self.tolerance * self.scale_of(value)) else 0.0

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
        scenarios = self.pilot.scenarios
        # A remote layer's mean is small beside its spread, yet is no accident of cancellation.
        size = float(scenarios.weights @ np.abs(scenarios.quantity))
        return max(abs(value), _NEAR_ZERO * min(self.spread, size))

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
            if above(np.array(high), low):
                return max((high - low) / (2 * span), self.on_atom * self.spread / 4)
        return self.spread or abs(self.threshold) or 1.0

    @cached_property
    def shift_allowed(self) -> float:
        """The shift of the quantity that would use up the allowed error."""
        if isinstance(self.question.statistic, Chance):
            return self.tolerance * self.decay
        share = 1.0
        if not self.question.is_sum and self._usual_deviation:
            # A remote layer pays in few scenarios, and only there does a shift count.
            share = self.contributions.sum() / self._usual_deviation
            share /= 1 if isinstance(self.question.statistic, Expectation) else 1 - self.level
        return min(self.allowed / min(2 * float(share), 1), self.decay)

    @property
    def noise_allowed(self) -> float:
        """The variance which, added to a smooth quantity, would do the same."""
        return 2 * self.shift_allowed * self.decay

    @property
    def contributions(self) -> Floats:
        """What each scenario adds to a mean or a TVaR, counted from the threshold."""
        scenarios, statistic = self.pilot.scenarios, self.question.statistic
        deviations = scenarios.quantity - self.threshold
        if isinstance(statistic, Expectation):
            return scenarios.weights * np.abs(deviations)
        return scenarios.weights * np.maximum(deviations, 0) * isinstance(statistic, TailMean)

    @cached_property
    def _usual_deviation(self) -> float:
        """Half of a mean or a TVaR comes from deviations below this. It is 0 for the others."""
        parts = self.contributions
        if not parts.any():
            return 0.0
        deviations = np.abs(self.pilot.scenarios.quantity - self.threshold)
        return min(Scenarios(parts / parts.sum(), deviations).quantile(0.5), 1e100)

    @cached_property
    def reach(self) -> float:
        """A move of the quantity that carries a usual scenario across the threshold.

        A mean has no threshold. There it is a few times the deviations that make up most of it.
        """
        if isinstance(self.question.statistic, Expectation) and self._usual_deviation:
            return 3 * self._usual_deviation
        return min(abs(self.threshold - self.median), 1e100) + self.spread or self.decay

    @cached_property
    def sensitivity(self) -> Sensitivity:
        return Sensitivity(self)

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
