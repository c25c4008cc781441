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
from qopula.plan.estimated import HAIR, NO_SHIFT, SCORES, Curve, Unknowns
from qopula.plan.estimator import Estimator, Need, Reading
from qopula.plan.marginals.coordinates import Coordinate, coordinates
from qopula.plan.marginals.joining import Joining, joinings
from qopula.plan.marginals.stake import Expansion, Fit, Stake, beyond, lattice_masses
from qopula.plan.payoffs import Event, Payoff

_MEASURED_SHARE = 0.72
"""Of the marginal's error, what the knots' own intervals take. Joining them takes the rest."""
_OWN_SHARE = 1 - _MEASURED_SHARE
_REHEARSALS = 8
"""Rounds of adding knots on a formula, which cost no queries."""
_OUTSIDE_SHARE = 0.04
"""Of the marginal's error, what the tails past the knots take. One more knot shrinks it fast."""
_SLOPE_DOUBT = 0.08
"""Past the last knot, the shift in score for each unit of score, were the curve not bending."""
_FEWEST, _MOST = 4, 96
"""Knots. Leaving one out needs a curve through the rest, and each costs a circuit."""
_WIDEST_SPACING = 1.0
"""In score. Knots further apart say too little of the curve between them."""
_DENSITY = 0.55
"""Knots a unit of score, times the sixth root of the influence. Smooth laws needed no more."""
_MOST_PIECES = 4
"""That one round cuts a stretch into. Its doubt is too rough a guide to go further."""
_STEP_OUT = 0.7
"""In score, from an end knot to a further one. The tail's chance then falls about tenfold."""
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
    return np.asarray(level + HAIR * np.arange(scores.size))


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

    def _at(self, losses: Floats) -> set[_Knot]:
        guide, lattice = self.stake.guide, self.stake.lattice
        if lattice is not None:
            ranks = np.clip(np.searchsorted(lattice, losses), 0, lattice.size - 2)
            losses = (lattice[ranks] + lattice[ranks + 1]) / 2
        return {
            _Knot(float(x), True, bool(guide.score(np.array(x)) > 0))
            for x in losses
            if x < guide.support[1]
        }

    @cached_property
    def _first(self) -> list[_Knot]:
        """A formula shows where more knots are needed before any is measured."""
        knots, guide = self._sparse(), self.stake.guide
        for _ in range(_REHEARSALS if guide.has_cdf else 0):
            scores = self._guessed(knots, guide)
            law, unknowns = self._joined(knots, scores, np.zeros(len(knots)))
            if not (more := self._more(knots, scores, law, unknowns, _OWN_SHARE / 2)):
                break
            knots = sorted({*knots, *more})
        return knots

    def _sparse(self) -> list[_Knot]:
        """Enough for a smooth law, whose curve errs by the sixth power of their spacing."""
        guide, (low, high) = self.stake.guide, self._span()
        inside = (low <= SCORES) & (high >= SCORES)
        scores, weights = SCORES[inside], self.stake.weights[inside]
        smooth = np.convolve(weights, np.ones(33) / 33, "same")[: scores.size] / np.gradient(scores)
        along = np.cumsum(
            np.maximum(_DENSITY * smooth ** (1 / 6), 1 / _WIDEST_SPACING) * np.gradient(scores)
        )
        count = int(np.clip(math.ceil(along[-1]) + 1, _FEWEST, _MOST // 2))
        places = np.interp(np.linspace(along[0], along[-1], count), along, scores)
        knots = self._at(guide.quantile(places))
        if (lattice := self.stake.lattice) is not None:
            edges = guide.score(lattice[:-1])
            wanted = edges[(edges > low - 0.5) & (edges < high + 0.5)]
            wanted = wanted if wanted.size <= 3 * count else edges[[0, -1]]
            return sorted(knots | self._at(guide.quantile(wanted - 1e-6)))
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
        rows = [_rows(joining, len(knots)) for joining in self._joinings(knots, scores)]
        shifts = self.stake.accuracies(rows, costs, _MEASURED_SHARE)
        # A knot close to another has little influence, but its noise must not carry it past.
        shifts = np.minimum(shifts, (2 * shifts + np.abs(scores[:, None] - scores) / 4).min(axis=1))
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
            scores, radii = _measured(knots, [readings[knot] for knot in knots])
            law, unknowns = self._joined(knots, scores, radii)
            if last or sum(self.stake.strain(unknowns)) <= 1.1 or not due:
                break
            knots = sorted({*knots, *self._more(knots, scores, law, unknowns, _OWN_SHARE)})
            needs = self._needs(knots, self._guessed(knots, law))
        error = max(readings[knot].radius for knot in knots)
        return Fit("quantiles", law, unknowns, len(knots), ndtr(-scores), error)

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

    def _joinings(self, knots: list[_Knot], scores: Floats) -> list[Joining]:
        points = self._coordinate(np.array([knot.loss for knot in knots]))
        if len(knots) == 1:
            return joinings(scores + np.array([0.0, 1.0]), points + np.array([0.0, 1.0]))
        return joinings(scores, points)

    def _joined(
        self, knots: list[_Knot], scores: Floats, radii: Floats
    ) -> tuple[Marginal, Unknowns]:
        """By whichever curve leaves less in doubt."""
        found = [(j, self._unknowns(knots, j, radii)) for j in self._joinings(knots, scores)]
        joining, unknowns = min(found, key=lambda pair: sum(self.stake.strain(pair[1])))
        coordinate, lattice = self._coordinate, self.stake.lattice
        law = Curve(*joining.nodes, coordinate, coordinate.losses, self.stake.guide.support)
        if lattice is None:
            return law, unknowns
        edges = law.score((lattice[:-1] + lattice[1:]) / 2)
        return Discrete(lattice, lattice_masses(edges)), unknowns

    def _unknowns(self, knots: list[_Knot], joining: Joining, radii: Floats) -> Unknowns:
        at, doubts, count = joining.scores, joining.doubts.copy(), len(knots)
        outside = beyond(at[0], at[-1], _SLOPE_DOUBT, (_bend(at, doubts, 0), _bend(at, doubts, -1)))
        if (lattice := self.stake.lattice) is not None:
            ranks = np.searchsorted(lattice, [knot.loss for knot in knots])
            doubts[: count - 1][np.diff(ranks) == 1] = 0
            outside[at[0] > SCORES] *= ranks[0] > 1
            outside[at[count - 1] < SCORES] *= ranks[-1] < lattice.size - 1
        inside = np.r_[0, doubts, 0][np.searchsorted(at, SCORES)]
        return Unknowns(_rows(joining, count) * radii[:, None], NO_SHIFT, (inside + outside)[None])

    def _more(
        self, knots: list[_Knot], scores: Floats, law: Marginal, unknowns: Unknowns, share: float
    ) -> set[_Knot]:
        """The fewest further knots that should bring the curve's own error well within `share`."""
        own = self.stake.strain(unknowns)[1]
        if own <= share or len(knots) >= _MOST:
            return set()
        stretch = np.searchsorted(scores, SCORES)
        harm = np.bincount(stretch, unknowns.doubted[0] * self.stake.weights, scores.size + 1)
        # In m pieces a stretch does 1 / m^3 of its harm, so the pieces go as its fourth root.
        roots = (harm * own / harm.sum()) ** (1 / 4)
        pieces = np.clip(np.rint(roots * np.cbrt(2 * roots.sum() / share)), 1, _MOST_PIECES)
        pieces[np.argmax(harm)] = max(pieces[np.argmax(harm)], 2)
        ends = np.array([scores[0] - _STEP_OUT, scores[-1] + _STEP_OUT])
        wanted = [ends[(pieces[[0, -1]] > 1) & (np.abs(ends) < _REACH)]]
        for low, high, count in zip(scores[:-1], scores[1:], pieces[1:-1], strict=True):
            wanted.append(np.linspace(low, high, int(count) + 1)[1:-1])
        return self._at(law.quantile(np.concatenate(wanted))) - set(knots)


def _rows(joining: Joining, knots: int) -> Floats:
    """A lone knot's curve has a second point, which moves with it."""
    return joining.rows if knots > 1 else np.ones((1, SCORES.size))


def _measured(knots: list[_Knot], readings: list[Reading]) -> tuple[Floats, Floats]:
    """Each knot's score, and its radius."""
    # A count of zero says only that the probability is below the interval's end.
    values = [max(r.value, r.high / 10) for r in readings]
    scores = _rising(np.array([k.score(v) for k, v in zip(knots, values, strict=True)]))
    radii = [
        max(abs(k.score(end) - z) for end in (max(r.low, r.high / 100), r.high))
        for k, r, z in zip(knots, readings, scores, strict=True)
    ]
    return scores, np.array(radii)


def _bend(scores: Floats, doubts: Floats, end: int) -> float:
    """The curve's second derivative at an end, as the doubt of its last stretch implies it."""
    return float(min(doubts[end] / max(np.diff(scores)[end], 0.25) ** 2, 1.0))
