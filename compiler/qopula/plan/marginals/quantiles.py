"""Stage 1 by quantiles: measure the tail's probability at a few knots, and join them in score."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from qopula.model.arrays import Floats
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.discrete import Discrete
from qopula.model.splines import monotone_spline
from qopula.plan.estimated import SCORES, Curve, Unknowns
from qopula.plan.estimator import Estimator, Need, Reading
from qopula.plan.marginals.coordinates import Coordinate, coordinates
from qopula.plan.marginals.stake import Expansion, Fit, Stake, beyond, lattice_masses
from qopula.plan.payoffs import Event, Payoff

_MEASURED_SHARE = 0.72
"""Of the marginal's error, what the knots' own intervals take. Joining them takes the rest."""
_OUTSIDE_SHARE = 0.04
"""Of the marginal's error, what the tails past the knots take. One more knot shrinks it fast."""
_SLOPE_DOUBT = 0.08
"""Past the last knot, the shift in score for each unit of score, were the curve not bending."""
_LEAVE_ONE_OUT = 3.0
"""Leaving a knot out doubles the spacing, which raises a smooth curve's error at least fourfold."""
_FEWEST, _MOST = 4, 96
"""Knots. Leaving one out needs a curve through the rest, and each costs a circuit."""
_WIDEST_SPACING = 1.0
"""In score. Knots further apart say too little of the curve between them."""
_LOOSEST = 0.25
"""No knot's probability is left less certain than this share of itself."""
_ONE_TILT, _BODY = 1.3, 1.5
"""In score: the span that one tilt serves well, and that within which none is of use."""
_MOST_ATOMS = 12
"""Each takes two knots, so only the widest get them."""
_REACH = 8.0
"""In score. Beyond it, a probability is lost in the rounding of its complement."""


@dataclass(frozen=True, order=True)
class _Knot:
    """P(X <= loss), or where not `closed`, P(X < loss). `upper` says which side is measured."""

    loss: float
    closed: bool
    upper: bool

    @property
    def payoff(self) -> Payoff:
        return Payoff(Event(self.loss, self.upper, self.closed))

    def score(self, chance: float) -> float:
        return float(ndtri(min(max(chance, 1e-300), 1 - 1e-16))) * (-1 if self.upper else 1)


def _rising(scores: Floats) -> Floats:
    """The nearest scores that rise, if only by a hair."""
    level = (np.maximum.accumulate(scores) + np.minimum.accumulate(scores[::-1])[::-1]) / 2
    return np.asarray(level + 1e-7 * np.arange(scores.size))


@dataclass(frozen=True, eq=False)
class Quantiles(Expansion):
    """With `together`, one circuit serves every knot. Otherwise nearby knots share one."""

    stake: Stake
    together: bool = False

    def _span(self) -> tuple[float, float]:
        """The scores past which a straight continuation does next to no harm."""
        weights, ends = self.stake.weights, []
        for sign in (-1, 1):
            candidates = sign * np.arange(-3, _REACH + 0.1, 0.25)
            distances = np.maximum(sign * (SCORES - candidates[:, None]), 0)
            harm = (_SLOPE_DOUBT * distances * (1 + distances)) @ weights
            ends.append(float(candidates[np.argmax(np.r_[harm[:-1] <= _OUTSIDE_SHARE / 2, True])]))
        middle = sum(ends) / 2
        return min(ends[0], middle - 0.75), max(ends[1], middle + 0.75)

    def _at(self, guide: Marginal, scores: Floats) -> set[_Knot]:
        losses, lattice = guide.quantile(scores), self.stake.lattice
        if lattice is not None:
            ranks = np.clip(np.searchsorted(lattice, losses), 0, lattice.size - 2)
            losses = (lattice[ranks] + lattice[ranks + 1]) / 2
        return {
            _Knot(float(x), True, bool(self.stake.guide.score(np.array(x)) > 0))
            for x in losses
            if x < guide.support[1]
        }

    @cached_property
    def _first(self) -> list[_Knot]:
        """Knots as dense as the cube root of the influence, since the error goes as a cube."""
        guide, (low, high) = self.stake.guide, self._span()
        inside = (low <= SCORES) & (high >= SCORES)
        scores, weights = SCORES[inside], self.stake.weights[inside]
        smooth = np.convolve(weights, np.ones(33) / 33, "same")[: scores.size] / np.gradient(scores)
        along = np.cumsum(
            np.maximum(0.45 * np.cbrt(smooth), 1 / _WIDEST_SPACING) * np.gradient(scores)
        )
        count = int(np.clip(math.ceil(along[-1]) + 1, _FEWEST, _MOST // 2))
        knots = self._at(guide, np.interp(np.linspace(along[0], along[-1], count), along, scores))
        if (lattice := self.stake.lattice) is not None:
            edges = guide.score(lattice[:-1])
            wanted = edges[(edges > low - 0.5) & (edges < high + 0.5)]
            return sorted(
                knots
                | self._at(guide, (wanted if wanted.size <= 3 * count else edges[[0, -1]]) - 1e-6)
            )
        return sorted(knots | self._atoms(low, high))

    def _atoms(self, low: float, high: float) -> set[_Knot]:
        """A knot at each end of the atoms that are wide enough to bend the curve."""
        guide = self.stake.guide
        edges = np.clip(np.r_[low - 1, guide.steps(), high + 1], low - 1, high + 1)
        first, last = (
            guide.quantile(edges[:-1] + share * np.diff(edges)) for share in (0.05, 0.95)
        )
        widths = np.diff(edges) * (first == last)
        knots = set()
        for k in np.argsort(-widths)[:_MOST_ATOMS]:
            if widths[k] > _WIDEST_SPACING / 10:
                knots |= {
                    _Knot(float(first[k]), closed, bool(guide.score(first[k]) > 0))
                    for closed in (False, True)
                }
        lowest, highest = guide.support
        return {
            k for k in knots if (k.loss > lowest or k.closed) and (k.loss < highest or not k.closed)
        }

    def _guessed(self, knots: list[_Knot], guide: Marginal) -> Floats:
        losses = np.array(
            [k.loss - (0 if k.closed else 1e-9 * abs(k.loss) + 1e-300) for k in knots]
        )
        return _rising(np.clip(guide.score(losses), -_REACH - 1, _REACH + 1))

    @cached_property
    def _coordinate(self) -> Coordinate:
        """The one in which the guide's quantiles lie nearest a line."""
        guide, (low, high) = self.stake.guide, self._span()
        scores = np.linspace(low, high, 17)
        losses = guide.quantile(scores)

        def bend(coordinate: Coordinate) -> float:
            points = coordinate(losses)
            return float(np.abs(np.diff(points, 2)).sum() / (np.ptp(points) or 1e-300))

        # A coordinate that begins at a loss is no use if the risk may go below it.
        floor = (
            guide.support[0]
            if math.isfinite(guide.support[0])
            else losses[0] - (losses[-1] - losses[0]) / 50
        )
        usable = [
            c
            for c in coordinates(guide)
            if c.shape in ("linear", "asinh")
            or c.origin < min(floor + 1e-300, losses[0])
            or c.origin == floor < losses[0]
        ]
        return min(usable, key=bend)

    def _needs(self, knots: list[_Knot], scores: Floats) -> list[Need]:
        chances = np.array([ndtr(-z if k.upper else z) for k, z in zip(knots, scores, strict=True)])
        density = np.exp(-(scores**2) / 2) / math.sqrt(2 * math.pi)
        # Tilting takes off about half of a rare knot's cost, in logarithms.
        costs = np.sqrt(np.sqrt(chances * (1 - chances)) / density)
        shifts = self.stake.accuracies(_hats(scores), costs, _MEASURED_SHARE)
        allowed = np.minimum(shifts * density, _LOOSEST * np.minimum(chances, 1 - chances))
        return [Need(k.payoff, float(a)) for k, a in zip(knots, allowed, strict=True)]

    @cached_property
    def needs(self) -> list[Need]:
        return self._needs(self._first, self._guessed(self._first, self.stake.guide))

    @property
    def queries(self) -> float:
        chances = ndtr(-np.abs(self._guessed(self._first, self.stake.guide)))
        return float(
            sum(
                math.sqrt(p * (1 - p)) / n.allowed for p, n in zip(chances, self.needs, strict=True)
            )
        )

    def fit(self, estimator: Estimator, rounds: int) -> Fit:
        knots, needs = self._first, self.needs
        readings: dict[_Knot, Reading] = {}
        count, expected = 0, len(knots)
        for last in (r == rounds - 1 for r in range(rounds)):
            due = [
                (k, n)
                for k, n in zip(knots, needs, strict=True)
                if k not in readings or readings[k].radius > 1.3 * n.allowed
            ]
            for side in [due] if self.together and due else self._stretches(due):
                estimator.prepare([need for _, need in side])
                for knot, need in side:
                    # These shares add up to 1, however many knots there come to be.
                    failure = (
                        self.stake.failure
                        * 2
                        * expected
                        / ((count + 2 * expected) * (count + 2 * expected + 1))
                    )
                    readings[knot] = estimator.expect(
                        f"quantile/{count}", need, failure, gate="beyond"
                    )
                    count += 1
            found, scores = self._joined(knots, [readings[knot] for knot in knots])
            measured, own = self.stake.strain(found.unknowns)
            if last or measured + own <= 1.1 or not due:
                break
            if own > 1 - _MEASURED_SHARE and len(knots) < _MOST:
                knots = sorted({*knots, *self._more(found, scores)})
            needs = self._needs(knots, self._guessed(knots, found.law))
        return found

    def _stretches(self, due: list[tuple[_Knot, Need]]) -> list[list[tuple[_Knot, Need]]]:
        """Runs of knots that are near enough for one tilt, and so one circuit, to serve."""
        scores = self._guessed([knot for knot, _ in due], self.stake.guide) if due else np.zeros(0)
        runs: list[list[tuple[_Knot, Need]]] = []
        first = -math.inf
        for pair, score in zip(due, scores, strict=True):
            # In the body no tilt is needed, so a run may pass from one side to the other.
            if score - first > _ONE_TILT and max(abs(score), abs(first)) > _BODY:
                runs.append([])
                first = score
            runs[-1].append(pair)
        return runs

    def _joined(self, knots: list[_Knot], readings: list[Reading]) -> tuple[Fit, Floats]:
        # A count of zero says only that the probability is below the interval's end.
        values = [max(r.value, r.high / 10) for r in readings]
        scores = _rising(np.array([k.score(v) for k, v in zip(knots, values, strict=True)]))
        radii = np.array(
            [
                max(abs(k.score(end) - z) for end in (max(r.low, r.high / 100), r.high))
                for k, r, z in zip(knots, readings, scores, strict=True)
            ]
        )
        guide, coordinate, lattice = self.stake.guide, self._coordinate, self.stake.lattice
        losses = np.array([knot.loss for knot in knots])
        at, points = scores, coordinate(losses)
        if len(knots) == 1:
            at, points = scores + np.array([0.0, 1.0]), points + np.array([0.0, 1.0])
        law: Marginal = Curve(at, points, coordinate, coordinate.losses, guide.support)
        doubts = _interval_doubts(at, points)
        outside = beyond(at[0], at[-1], _SLOPE_DOUBT, (_bend(at, doubts, 0), _bend(at, doubts, -1)))
        if lattice is not None:
            ranks = np.searchsorted(lattice, losses)
            doubts[: ranks.size - 1][np.diff(ranks) == 1] = 0
            outside[at[0] > SCORES] *= ranks[0] > 1
            outside[scores[-1] < SCORES] *= ranks[-1] < lattice.size - 1
            law = Discrete(lattice, lattice_masses(law.score((lattice[:-1] + lattice[1:]) / 2)))
        inside = np.r_[0, doubts, 0][np.searchsorted(at, SCORES)]
        unknowns = Unknowns(
            _hats(scores) * radii[:, None], np.zeros((0, SCORES.size)), (inside + outside)[None]
        )
        tails = ndtr(-scores)
        return Fit(
            "quantiles", law, unknowns, len(knots), tails, max(r.radius for r in readings)
        ), scores

    def _more(self, found: Fit, scores: Floats) -> set[_Knot]:
        """A knot in each stretch whose doubt does more than its share of the harm."""
        stretch = np.searchsorted(scores, SCORES)
        harm = np.bincount(stretch, found.unknowns.doubted[0] * self.stake.weights, scores.size + 1)
        middles = np.r_[scores[0] - 0.7, (scores[:-1] + scores[1:]) / 2, scores[-1] + 0.7]
        wanted = middles[(harm >= harm.mean() / 2) & (np.abs(middles) < _REACH)]
        return self._at(found.law, wanted)


def _hats(scores: Floats) -> Floats:
    """The shift everywhere, if one knot's score is off by 1. The end knots also turn the tails."""
    hats = np.array([np.interp(SCORES, scores, row) for row in np.eye(scores.size)])
    if scores.size > 1:
        reach = min(1.0, scores[-1] - scores[0])
        for end, inner, sign in ((0, scores[0] + reach, -1), (-1, scores[-1] - reach, 1)):
            pivot = np.array([np.interp(inner, scores, row) for row in np.eye(scores.size)])
            turn = np.clip(sign * (SCORES - scores[end]) / max(reach, 0.25), 0, 4)
            hats += np.outer(np.eye(scores.size)[end] - pivot, turn)
    return np.asarray(np.abs(hats))


def _interval_doubts(scores: Floats, points: Floats) -> Floats:
    """For each stretch between knots, a bound on the curve's error in score.

    Each knot is predicted from the others. No error can pass the stretch's own width.
    """
    widths, rises = np.diff(scores), np.diff(points)
    misses = np.zeros(scores.size)
    for k in range(1, scores.size - 1):
        others = np.arange(scores.size) != k
        predicted = float(monotone_spline(scores[others], points[others])(scores[k]))
        slope = (points[k + 1] - points[k - 1]) / (scores[k + 1] - scores[k - 1])
        misses[k] = abs(predicted - points[k]) / slope / _LEAVE_ONE_OUT if slope else 0.0
    misses[[0, -1]] = misses[[1, -2]] * 1.5 if scores.size > 2 else np.inf
    return np.asarray(np.minimum((misses[:-1] + misses[1:]) / 2, widths / 2) * (rises > 0))


def _bend(scores: Floats, doubts: Floats, end: int) -> float:
    """The curve's second derivative at an end, as the doubt of its last stretch implies it."""
    return float(min(doubts[end] / max(np.diff(scores)[end], 0.25) ** 2, 1.0))
