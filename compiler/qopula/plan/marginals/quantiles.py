"""Stage 1 by quantiles: measure the tail's probability at a few knots, and join them in score."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from qopula.model.arrays import Floats
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.discrete import Discrete
from qopula.model.marginals.scores import masses
from qopula.plan.estimated import (
    HAIR,
    NO_SHIFT,
    SCORES,
    Curve,
    Rounded,
    Stretch,
    Unknowns,
    WeighedTail,
    density,
)
from qopula.plan.estimator import Estimator, Need
from qopula.plan.marginals.coordinates import Coordinate, coordinates
from qopula.plan.marginals.joining import Joining, joinings
from qopula.plan.marginals.knots import Knot, Readings, measured_scores, rising
from qopula.plan.marginals.stake import Expansion, Fit, Stake, lattice_masses
from qopula.plan.marginals.tails import REACH, TAIL_SHARE, Tail, Weight, last_score
from qopula.plan.payoffs import Payoff

_MEASURED_SHARE = 0.72
"""Of the marginal's error, what the knots' own intervals take."""
_JOINING_SHARE = 1 - _MEASURED_SHARE - TAIL_SHARE
"""What is left for the curve between the knots, if each tail takes the half that is planned."""
_REHEARSALS = 8
"""Rounds of adding knots on the guide, which cost no queries."""
_FEWEST, _MOST = 4, 96
"""Knots. Leaving one out needs a curve through the rest, and each costs a circuit."""
_NEGLIGIBLE = 1 / _MOST / 4
"""Of the marginal's error, what a knot may always take. All together take a quarter at most."""
_RANGE = 1000
"""A knot that seems not to matter is still held within this factor of the one that matters most."""
_WIDEST_SPACING = 1.0
"""In score. Knots further apart say too little of the curve between them."""
_DENSITY = 0.55
"""Knots a unit of score, times the sixth root of the influence. Smooth laws needed no more."""
_MOST_PIECES = 4
"""That one round cuts a stretch into. Its doubt is too rough a guide to go further."""
_LOOSEST = 0.25
"""No knot that matters is left less certain than this share of its probability."""
_ONE_TILT, _BODY = 1.3, 1.5
"""In score: the span that one tilt serves well, and that within which none is of use."""
_MOST_ATOMS = 12
"""Each takes two knots, so only the widest get them."""


@dataclass(frozen=True, eq=False)
class Survey(Fit):
    """A fit that a later round can build on. `weights` are those of its tails, by their sign."""

    knots: list[Knot]
    weights: Mapping[int, Weight]
    readings: Readings

    @property
    def tails(self) -> Sequence[Stretch]:
        """The lower and the upper one, which come after the stretches between knots."""
        return self.unknowns.stretches[-2:]


@dataclass(frozen=True, eq=False)
class Quantiles(Expansion):
    """One round, which adds to what is `known`. The stake's influences are those under that law.

    With `together`, one circuit serves every knot. Otherwise nearby knots share one.
    """

    stake: Stake
    together: bool = False
    known: Survey | None = None

    @property
    def _law(self) -> Marginal:
        return self.known.law if self.known else self.stake.guide

    @cached_property
    def _span(self) -> tuple[float, float]:
        """The scores past which the tails should do next to no harm."""
        low, high = (last_score(self.stake, self._law, sign) for sign in (-1, 1))
        middle = (low + high) / 2
        return min(low, middle - 0.75), max(high, middle + 0.75)

    def _at(self, losses: Floats) -> set[Knot]:
        """Where the risk's values are known, a knot lies midway between two."""
        stake, (lowest, highest) = self.stake, self.stake.guide.support
        above = stake.next_value(np.clip(losses, lowest, highest), 1)
        below = stake.next_value(above - stake.grain / 2, -1)
        return {self._knot(x, x < highest) for x in ((below + above) / 2).tolist()}

    def _knot(self, loss: float, closed: bool) -> Knot:
        return Knot(loss, closed, bool(_guessed([Knot(loss, closed, True)], self._law)[0] > 0))

    @cached_property
    def _knots(self) -> list[Knot]:
        if known := self.known:
            *inner, lower, upper = known.unknowns.stretches
            measured = self.stake.strain(known.unknowns)[0]
            share = _JOINING_SHARE + max(_MEASURED_SHARE - measured, 0)
            more = self._between(inner, known.law, share) if len(inner) < _MOST else set()
            return sorted({*known.knots} | more | self._beyond(lower, -1) | self._beyond(upper, 1))
        return self._rehearsed(self._sparse())

    def _rehearsed(self, knots: list[Knot]) -> list[Knot]:
        """With the further knots that the guide shows to be needed, before any is measured."""
        guide = self.stake.guide
        for _ in range(_REHEARSALS):
            curve, unknowns = self._joined(knots, _guessed(knots, guide), np.zeros(len(knots)))
            # A sample's noise would pass for an error, so only its rough stretches are cut.
            inner = [s for s in unknowns.stretches if guide.has_cdf or _is_rough(s)]
            more = self._between(inner, self._law_of(curve, knots), _JOINING_SHARE / 2)
            if more <= set(knots) or len(knots) + len(more) > _MOST // 2:
                break
            knots = sorted({*knots, *more})
        return knots

    def _sparse(self) -> list[Knot]:
        """Enough for a smooth law, whose curve errs by the sixth power of their spacing."""
        guide, (low, high) = self.stake.guide, self._span
        inside = (low <= SCORES) & (high >= SCORES)
        scores, weights = SCORES[inside], self.stake.weights[inside]
        smooth = np.convolve(weights, np.ones(33) / 33, "same")[: scores.size] / np.gradient(scores)
        along = np.cumsum(
            np.maximum(_DENSITY * smooth ** (1 / 6), 1 / _WIDEST_SPACING) * np.gradient(scores)
        )
        count = int(np.clip(math.ceil(along[-1]) + 1, _FEWEST, _MOST // 2))
        places = np.interp(np.linspace(along[0], along[-1], count), along, scores)
        knots = self._at(guide.quantile(np.r_[low, places[1:-1], high]))
        if (lattice := self.stake.lattice) is not None:
            edges = guide.score(lattice[:-1])
            wanted = edges[(edges > low - 0.5) & (edges < high + 0.5)]
            wanted = wanted if wanted.size <= 3 * count else edges[[0, -1]]
            return sorted(knots | self._at(guide.quantile(wanted - 1e-6)))
        return sorted(knots | self._atoms(low, high))

    def _atoms(self, low: float, high: float) -> set[Knot]:
        """A knot at each end of the atoms that are wide enough to bend the curve."""
        guide = self.stake.guide
        edges = np.clip(np.r_[low - 1, guide.steps(), high + 1], low - 1, high + 1)
        first, last = (
            guide.quantile(edges[:-1] + share * np.diff(edges)) for share in (0.05, 0.95)
        )
        widths = np.diff(edges) * (first == last)
        knots = set()
        for k in np.argsort(-widths)[:_MOST_ATOMS]:
            if widths[k] <= _WIDEST_SPACING / 10:
                break
            if self.stake.grain:
                knots |= self._at(first[k] - np.array([0, self.stake.grain]))
            else:
                knots |= {self._knot(float(first[k]), closed) for closed in (False, True)}
        lowest, highest = guide.support
        return {
            k for k in knots if (k.loss > lowest or k.closed) and (k.loss < highest or not k.closed)
        }

    def _between(self, stretches: list[Stretch], law: Marginal, share: float) -> set[Knot]:
        """The fewest further knots that should bring the error of these within `share`."""
        harms = np.array([[i.of_stretch(s) for s in stretches] for i in self.stake.influences])
        own = float(harms.sum(axis=1).max())
        if own <= share:
            return set()
        harm = harms.max(axis=0) * own / harms.max(axis=0).sum()
        # In m pieces a smooth stretch does 1 / m^3 of its harm, so they go as its fourth root.
        roots = harm ** (1 / 4)
        counts = np.clip(np.rint(roots * np.cbrt(roots.sum() / share)), 1, _MOST_PIECES)
        counts[np.argmax(harm)] = max(counts[np.argmax(harm)], 2)
        # The curve says nothing of where a rough stretch has its mass, so that is cut by loss.
        losses = [
            np.linspace(stretch.losses[0], stretch.losses[-1], count + 1)[1:-1]
            if _is_rough(stretch)
            else law.quantile(np.linspace(*stretch.scores, count + 1)[1:-1])
            for stretch, count in zip(stretches, counts.astype(int), strict=True)
        ]
        return self._at(np.concatenate(losses))

    def _beyond(self, tail: Stretch, sign: int) -> set[Knot]:
        """Further knots in a tail that does too much harm."""
        if self.stake.effect(tail) <= TAIL_SHARE:
            return set()
        start = sign * tail.scores[sign < 0]
        end = min(max(sign * self._span[sign > 0], start + _WIDEST_SPACING / 2), REACH)
        count = int(np.clip(math.ceil((end - start) / _WIDEST_SPACING), 0, _MOST_PIECES))
        losses = self._law.quantile(sign * np.linspace(start, end, count + 1)[1:])
        if isinstance(tail, WeighedTail):
            # The mean weight says about how far off the tail's losses are, which no curve can.
            # Where the weight levels off, as for a layer, it says only that they are past its rise.
            typical = min(tail.mean / tail.chance, tail.weights[-1] / 2)
            losses = np.r_[losses, tail.losses[np.searchsorted(tail.weights, typical)]]
        return self._at(losses)

    def _coordinate(self, knots: list[Knot]) -> Coordinate:
        """The one in which the quantiles at these knots, as so far known, lie nearest a line."""
        guide, ends = self.stake.guide, _guessed([knots[0], knots[-1]], self._law)
        losses = self._law.quantile(np.linspace(max(ends[0], -REACH), min(ends[1], REACH), 17))

        def bend(coordinate: Coordinate) -> float:
            points = coordinate(losses)
            return float(np.abs(np.diff(points, 2)).sum() / (np.ptp(points) or 1e-300))

        # A coordinate that begins at a loss is no use if the risk may go below it.
        least, floor = knots[0].loss, guide.support[0]
        floor = floor if math.isfinite(floor) else least - (knots[-1].loss - least) / 50
        usable = [
            c
            for c in self._coordinates
            if c.shape in ("linear", "asinh") or (c.origin <= floor and c.origin < least)
        ]
        ends = np.array([least, knots[-1].loss])
        return min(usable, key=lambda c: (not c.holds(ends), bend(c)))

    @cached_property
    def _coordinates(self) -> list[Coordinate]:
        return coordinates(self.stake.guide)

    @cached_property
    def _scores(self) -> Floats:
        return _guessed(self._knots, self._law)

    @cached_property
    def _knot_needs(self) -> list[Need]:
        knots, scores, stake = self._knots, self._scores, self.stake
        rarer = ndtr(-np.abs(scores))
        # Tilting takes off about half of a rare knot's cost, in logarithms.
        costs = np.sqrt(np.sqrt(rarer * (1 - rarer)) / density(scores))
        curves = _joinings(knots, scores, self._coordinate(knots))
        rows = [_rows(joining, len(knots)) for joining in curves]
        shifts = stake.accuracies(rows, costs, _MEASURED_SHARE, curves[0].places)
        # A knot close to another has little influence, but its noise must not carry it past.
        shifts = np.minimum(shifts, (2 * shifts + np.abs(scores[:, None] - scores) / 4).min(axis=1))
        allowed = np.minimum(shifts * density(scores), _LOOSEST * rarer)
        # A guess may put a probability far below any that could matter, which is dear to confirm.
        around = np.r_[scores[0] - 1, scores, scores[-1] + 1]
        losses = np.r_[self._law.quantile(around[:1]), [k.loss for k in knots]]
        losses = np.r_[losses, self._law.quantile(around[-1:])]
        swings = [
            stake.effect(Stretch.between((low, high), first, last, 1.0))
            for low, high, first, last in zip(around, around[2:], losses, losses[2:], strict=False)
        ]
        pulls = stake.pulls(rows, curves[0].places).max(axis=0) / density(scores)
        least = _NEGLIGIBLE / np.maximum(np.maximum(swings, pulls), max(swings) / _RANGE + 1)
        allowed = np.maximum(allowed, least)
        return [Need(k.payoff, float(a)) for k, a in zip(knots, allowed, strict=True)]

    def _tail(self, law: Marginal, scores: Floats, sign: int) -> Tail:
        end = -1 if sign > 0 else 0
        return Tail(self.stake, law, self._knots[end].event(sign > 0), float(scores[end]))

    @cached_property
    def _tail_needs(self) -> dict[int, Need]:
        """By sign. A tail that is bounded well enough keeps the weight that it was measured by."""
        needs: dict[int, Need] = {}
        for sign, end in (-1, 0), (1, -1):
            tail = self._tail(self._law, self._scores, sign)
            known = self.known if self.known and self.known.knots[end] == self._knots[end] else None
            if known is None or self.stake.effect(known.tails[end]) > TAIL_SHARE:
                needs |= {sign: need} if (need := tail.need) else {}
            elif sign in known.weights:
                needs[sign] = Need(Payoff(tail.event, known.weights[sign]), TAIL_SHARE / 2)
        return needs

    @cached_property
    def _readings(self) -> Readings:
        if known := self.known:
            return replace(known.readings, known=dict(known.readings.known))
        return Readings(self.stake.failure, len(self._knots) + len(self._tail_needs))

    def _due(self) -> list[tuple[Need, float, float]]:
        """Each need that is not yet met, its score, and its expectation as so far guessed."""
        rows = zip(self._knot_needs, self._knots, self._scores.tolist(), strict=True)
        found = [(need, score, knot.chance(score)) for need, knot, score in rows]
        for sign, need in self._tail_needs.items():
            found.append((need, float(self._scores[-1 if sign > 0 else 0]), need.allowed))
        return sorted((row for row in found if self._readings.lacks(row[0])), key=lambda r: r[1])

    @property
    def needs(self) -> list[Need]:
        return [*self._knot_needs, *self._tail_needs.values()]

    def _runs(self) -> list[dict[Need, float]]:
        """The needs, with their guesses, in runs that one tilt, and so one plan, can serve."""
        runs: list[dict[Need, float]] = []
        first = -math.inf
        for need, score, guess in self._due():
            # In the body no tilt is needed, so a run may pass from one side to the other.
            apart = score - first > _ONE_TILT and max(abs(score), abs(first)) > _BODY
            if not runs or (apart and not self.together):
                runs.append({})
                first = score
            runs[-1][need] = guess
        return runs

    def fit(self, estimator: Estimator) -> Survey:
        knots, readings = self._knots, self._readings
        for run in self._runs():
            readings.measure(estimator, run)
        own = [readings.known[knot.payoff] for knot in knots]
        scores, radii = measured_scores(knots, own)
        curve, unknowns = self._joined(knots, scores, radii)
        weighed = {
            sign: (need.payoff.amount, readings.known[need.payoff].high)
            for sign, need in self._tail_needs.items()
            if isinstance(need.payoff.amount, Weight)
        }
        # The curve goes on past an end knot only as far as the tail's measured mean allows.
        low, high = (
            self._tail(curve, scores, sign).end(*weighed[sign]) if sign in weighed else end
            for sign, end in zip((-1, 1), curve.ends, strict=True)
        )
        curve = replace(curve, ends=(max(low, curve.ends[0]), min(high, curve.ends[1])))
        law = self._law_of(curve, knots)
        tails = []
        for sign, end in (-1, 0), (1, -1):
            tail = self._tail(law, scores, sign)
            chance = float(ndtr(-sign * scores[end]) + radii[end] * density(scores)[end])
            tails.append(
                tail.weighed(chance, *weighed[sign]) if sign in weighed else tail.stretch(chance)
            )
        weights = {sign: weight for sign, (weight, _) in weighed.items()}
        unknowns = replace(unknowns, stretches=[*unknowns.stretches, *tails])
        error = max(reading.radius for reading in own)
        fit = Fit("quantiles", law, unknowns, len(knots), ndtr(-scores), error)
        return Survey(**vars(fit), knots=knots, weights=weights, readings=readings)

    def _joined(self, knots: list[Knot], scores: Floats, radii: Floats) -> tuple[Curve, Unknowns]:
        """By whichever curve leaves less in doubt between the knots."""
        coordinate = self._coordinate(knots)
        found = [(j, self._unknowns(knots, j, radii)) for j in _joinings(knots, scores, coordinate)]
        joining, unknowns = min(found, key=lambda pair: sum(self.stake.strain(pair[1])))
        curve = Curve(*joining.nodes, coordinate, coordinate.losses, self.stake.guide.support)
        return curve, unknowns

    def _law_of(self, curve: Curve, knots: list[Knot]) -> Marginal:
        """On the values that the risk can take."""
        if (lattice := self.stake.lattice) is not None:
            return Discrete(lattice, lattice_masses(curve.score((lattice[:-1] + lattice[1:]) / 2)))
        if grain := self.stake.grain:
            edges = np.array([knot.loss for knot in knots])
            return Rounded(curve, self.stake.guide.support[0], grain, edges)
        return curve

    def _unknowns(self, knots: list[Knot], joining: Joining, radii: Floats) -> Unknowns:
        losses, scores = np.array([knot.loss for knot in knots]), joining.scores.tolist()
        firsts, lasts = self.stake.next_value(losses[:-1], 1), self.stake.next_value(losses[1:], -1)
        chances = (joining.doubts * masses(joining.scores)).tolist()
        stretches = [
            Stretch.between((scores[k], scores[k + 1]), first, last, chances[k])
            for k, (first, last) in enumerate(zip(firsts, lasts, strict=True))
        ]
        rows = _rows(joining, len(knots)) * radii[:, None]
        return Unknowns(rows, NO_SHIFT, stretches, joining.places)


def _guessed(knots: list[Knot], law: Marginal) -> Floats:
    losses = np.array([k.loss - (0 if k.closed else 1e-9 * abs(k.loss) + 1e-300) for k in knots])
    # The law may part two knots by a hair, and new ones between them must leave both in place.
    return rising(np.clip(law.score(losses), -REACH - 1, REACH + 1), HAIR / 32)


def _joinings(knots: list[Knot], scores: Floats, coordinate: Coordinate) -> list[Joining]:
    points = coordinate(np.array([knot.loss for knot in knots]))
    if len(knots) == 1:
        return joinings(scores + np.array([0.0, 1.0]), points + np.array([0.0, 1.0]))
    return joinings(scores, points)


def _rows(joining: Joining, knots: int) -> Floats:
    """A lone knot's curve has a second point, which moves with it."""
    return joining.rows if knots > 1 else np.ones((1, joining.places.size))


def _is_rough(stretch: Stretch) -> bool:
    """Whether all of its probability is in doubt."""
    return bool(stretch.chance >= masses(np.array(stretch.scores))[0])
