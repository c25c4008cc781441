"""Where accuracy matters: how fast the payoffs of a plan move with each risk, on the pilot.

A slope is that of twice the root of a payoff over its expectation, times the root of the
scenario's weight. An error of e in a variable then moves the payoff by a relative variance of
sum((slope * e)^2), and its bias is of that order too.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qopula.model.arrays import Floats
from qopula.plan.payoffs import Payoff
from qopula.plan.pilot.pilot import Pilot
from qopula.plan.quantity import WHOLE, Quantity, Scenarios, Term
from qopula.plan.scores import FAR, GRID, STEP, blurred, histogram

NUDGE = 0.15
"""The move in score of a finite difference: so wide that many scenarios cross an atom's edge."""
_RAMP = 0.7
"""A jump is softened over this many decay lengths on each side."""
_CUSHION = 0.3
"""Of a usual amount, what is added under the root so that its slope stays finite."""
_KERNEL = ((0.2, 0.9), (0.55, 0.1), (1.0, 0.003))
"""Widths and shares. The wide parts carry relevance on past the last scenario."""
_NEIGHBOURS = 1.5
"""An error can bring in scenarios that paid nothing, as well as lose those that paid."""
_SETTLED = 4.0
"""A term that takes a sum this many decay lengths past a threshold has settled the comparison."""
_BODY = np.linspace(-6.5, 6.5, 105)
"""Scores beyond which a risk is too rare to undo that."""

Root = Callable[[Floats, Floats], Floats]


@dataclass(frozen=True, eq=False)
class Profile:
    """The squared slopes in one standard normal, on `GRID`. Past `limits` it changes nothing."""

    masses: Floats
    stakes: Floats
    """The most that could be lost at each point, however wrong the variable were there."""
    limits: tuple[float, float] = (-FAR, FAR)

    @classmethod
    def of(
        cls,
        scores: Floats,
        slopes: Floats,
        stakes: Floats,
        limits: tuple[float, float] = (-FAR, FAR),
    ) -> Profile:
        counts = histogram(scores, slopes**2)
        # A variable that the pilot never saw matter may still do so, where it is likely.
        floor = (1e-5 * counts.sum() + 1e-12) * STEP * np.exp(-(GRID**2) / 2)
        masses, most = (
            sum(share * blurred(own, width) for width, share in _KERNEL) + floor
            for own in (counts, histogram(scores, np.minimum(slopes**2, stakes)))
        )
        return cls(masses, most, limits)

    def __add__(self, other: Profile) -> Profile:
        return Profile(self.masses + other.masses, self.stakes + other.stakes)

    @cached_property
    def total(self) -> float:
        return float(self.masses.sum())

    @cached_property
    def crowding(self) -> Floats:
        """Cells a unit of score, up to a factor, that lose least for their number."""
        inside = (self.limits[0] <= GRID) & (self.limits[1] >= GRID)
        return np.asarray(np.cbrt(self.masses / STEP) * inside + 1e-100)

    @cached_property
    def arc(self) -> float:
        """With n such cells, the variance lost is arc^3 / (12 n^2)."""
        return float(self.crowding.sum() * STEP)

    def reach(self, loss: float) -> tuple[float, float]:
        """The scores beyond which lies no more than `loss` on either side."""
        loss = min(loss, float(self.stakes.sum()) / 20)
        low = GRID[np.searchsorted(np.cumsum(self.stakes), loss)]
        high = GRID[::-1][np.searchsorted(np.cumsum(self.stakes[::-1]), loss)]
        ends = np.clip([low - STEP, high + STEP], *self.limits)
        return float(ends[0]), float(ends[1])


@dataclass(frozen=True, eq=False)
class Relevance:
    """`accuracies` are the relative errors allowed in the expectations of the pilot's focus."""

    pilot: Pilot
    accuracies: tuple[float, ...]

    @property
    def quantity(self) -> Quantity:
        return self.pilot.quantity

    @property
    def scenarios(self) -> Scenarios:
        return self.pilot.scenarios

    @cached_property
    def urgencies(self) -> Floats:
        """How much each payoff counts: 1 for the one that must be known best."""
        return min(self.accuracies) / np.array(self.accuracies)

    @cached_property
    def _roots(self) -> list[tuple[str, Root]]:
        return [
            (payoff.part, _softened_root(self.pilot, payoff, urgency))
            for payoff, urgency in zip(self.pilot.focus, self.urgencies, strict=True)
        ]

    def _rise(self, low: Mapping[str, Floats], high: Mapping[str, Floats]) -> Floats:
        """The roots' joint change between two sets of values for some terms, with its sign."""
        quantity, scenarios = self.quantity, self.scenarios
        values = [quantity.moved(scenarios, terms) for terms in (low, high)]
        squares = np.zeros(len(scenarios))
        for part, root in self._roots:
            parts = values
            if part != WHOLE:
                parts = [quantity.combine({**scenarios.terms, **t}, part) for t in (low, high)]
            squares += (root(values[1], parts[1]) - root(values[0], parts[0])) ** 2
        return np.where(values[1] < values[0], -2, 2) * np.sqrt(squares * scenarios.weights)

    @cached_property
    def _nudged(self) -> dict[str, tuple[Floats, Floats]]:
        """Each term a little below and above its scenario's."""
        found = {}
        for term in self.quantity.terms:
            if (scores := self.scenarios.scores.get(term.risk)) is not None:
                low, high = (self.quantity.term_at(term, scores + k * NUDGE) for k in (-1, 1))
            else:
                own = self.scenarios.terms[term.name]
                move = NUDGE * np.maximum(
                    np.subtract(*np.quantile(own, [0.84, 0.16])) / 2, own / 10
                )
                low, high = own - move, own + move
            found[term.name] = low, high
        return found

    def on_score(self, risk: str) -> Floats:
        own = [term.name for term in self.quantity.terms_of[risk]]
        low, high = ({name: self._nudged[name][side] for name in own} for side in (0, 1))
        return self._rise(low, high) / (2 * NUDGE)

    def on_term(self, term: Term) -> Floats:
        values, (low, high) = self.scenarios.terms[term.name], self._nudged[term.name]
        moves = np.abs(high - low) / 2
        usual = np.median(moves[moves > 0]) if moves.any() else np.abs(values).max() or 1.0
        moves = np.maximum(moves, NUDGE * usual)
        return np.asarray(
            self._rise({term.name: values - moves}, {term.name: values + moves}) / 2 / moves
        )

    @cached_property
    def gain(self) -> float:
        """The size of the slopes in the quantity itself."""
        scenarios, squares = self.scenarios, 0.0
        for payoff, (part, root) in zip(self.pilot.focus, self._roots, strict=True):
            centre = payoff.event.threshold if payoff.event else self.pilot.quantile(0.5)
            usual = self.pilot.decay(centre)
            move = NUDGE * (usual + np.abs(scenarios.values - centre) / 10)
            own = self.quantity.amount(scenarios, part)
            rise = root(scenarios.values + move, own + move) - root(
                scenarios.values - move, own - move
            )
            squares += max(float(scenarios.weights @ (rise / move) ** 2), 1e-4 / usual / usual)
        return math.sqrt(squares) or 1.0

    def gain_of(self, term: Term) -> float:
        if self.quantity.is_sum:
            return self.gain
        seen = float(np.linalg.norm(self.on_term(term)))
        # Whatever the pilot saw, a word tells its term's usual values apart.
        values = self.scenarios.terms[term.name]
        return max(
            seen,
            0.05 / (float(np.subtract(*np.quantile(values, [0.99, 0.01]))) or math.inf),
            1e-300,
        )

    def profile(self, risk: str) -> Profile:
        """Of a risk's own score."""
        scores = self.scenarios.scores[risk]
        return Profile.of(scores, self.on_score(risk), self.stakes, self._limits(risk))

    @cached_property
    def stakes(self) -> Floats:
        """What each scenario, or one a little way off, brings to the expectations."""
        quantity, scenarios = self.quantity, self.scenarios
        roots = (
            root(scenarios.values, quantity.amount(scenarios, part)) for part, root in self._roots
        )
        return np.asarray(_NEIGHBOURS * scenarios.weights * sum(root**2 for root in roots))

    @cached_property
    def _extremes(self) -> dict[str, Floats] | None:
        """Each term's least and greatest value, if the plan only compares a sum with thresholds."""
        quantity = self.quantity
        if not quantity.is_sum or any(payoff.amount for payoff in self.pilot.focus):
            return None
        if any(group.generating for group in quantity.groups):
            return None
        bodies = {term.name: quantity.term_at(term, _BODY) for term in quantity.terms}
        return {name: np.array([body.min(), body.max()]) for name, body in bodies.items()}

    def _limits(self, risk: str) -> tuple[float, float]:
        """The scores past which the risk settles every comparison alone. Its words end there."""
        terms = self.quantity.terms_of[risk]
        if self._extremes is None or len(terms) > 1:
            return -FAR, FAR
        others = self.quantity.combine({**self._extremes, terms[0].name: np.zeros(2)})
        thresholds = [payoff.event.threshold for payoff in self.pilot.focus if payoff.event]
        margin = _SETTLED * max(map(self.pilot.decay, thresholds))
        values = self.quantity.term_at(terms[0], GRID)
        side = (values + others[0] > max(thresholds) + margin).astype(int)
        side -= values + others[1] < min(thresholds) - margin
        first = np.flatnonzero(np.r_[(side != side[0]) | (side == 0), True])[0]
        last = np.flatnonzero(np.r_[True, (side != side[-1]) | (side == 0)])[-1]
        ends = sorted((GRID[np.clip(first - 1, 0, GRID.size - 1)], GRID[min(last, GRID.size - 1)]))
        return float(ends[0]), float(ends[1])

    @cached_property
    def importance(self) -> Floats:
        """Each scenario's share of the expectations."""
        return shares_of(self.quantity, self.scenarios, self.pilot.focus, self.urgencies)


def shares_of(
    quantity: Quantity, scenarios: Scenarios, payoffs: Sequence[Payoff], urgencies: Floats
) -> Floats:
    total = np.zeros(len(scenarios))
    for payoff, urgency in zip(payoffs, urgencies, strict=True):
        parts = scenarios.weights * np.abs(payoff.on(quantity, scenarios))
        total += parts * (urgency / parts.sum() if parts.any() else 0.0)
    return total / (total.sum() or 1.0)


def _softened_root(pilot: Pilot, payoff: Payoff, urgency: float) -> Root:
    """The root of the payoff over its expectation, made continuous, from a value and a part."""
    scenarios, event, amount = pilot.scenarios, payoff.event, payoff.amount
    paid = np.abs(payoff.on(pilot.quantity, scenarios))
    mean = float(scenarios.weights @ paid)
    if not mean:
        return lambda values, parts: np.zeros(np.shape(values))
    usual = mean / float(scenarios.weights @ (paid > 0))
    width = 2 * _RAMP * pilot.decay(event.threshold) if event else 0.0

    def root(values: Floats, parts: Floats) -> Floats:
        found = np.full(np.shape(values), math.sqrt(urgency / mean))
        if amount:
            found *= np.sqrt(np.maximum(amount(parts), 0) + _CUSHION * usual)
        if event and payoff.jumps:
            found *= np.clip(0.5 + event.sign * (values - event.threshold) / width, 0, 1)
        return found

    return root
