"""A computed distribution: a table of its quantiles, with the error of each."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import special

from qopula.model.arrays import Floats, Ints
from qopula.model.marginals.atoms import just_below
from qopula.model.marginals.scores import LIMIT, floats, past_ties

END = LIMIT + 1
"""The score that stands for a probability of 0 or 1."""

FINEST = 1e-9
"""The least relative error that a table is refined to. Its length grows as error^-1/2."""

_REMOTE = 1e-15
_REMOTE_SLACK = 30.0
"""Tails below `_REMOTE` fill four fifths of the scores and seldom count, so they may err more."""
_SHAPELESS = 0.1
"""A tail with a larger relative error than this may as well be level."""
_LONGEST_RUN = 256
_MOST_HALVINGS = 64
_KNOTS_AT_UNIT_ERROR = 100
"""A smooth function needs fewer knots than this over the root of the accuracy."""
_ROUNDING = 4 * np.finfo(np.float64).eps


def wanted_error(accuracy: float, tails: Floats | float) -> Floats:
    """The relative error to aim for in these tail probabilities."""
    return np.where(floats(tails) < _REMOTE, _REMOTE_SLACK * accuracy, accuracy)


def tail_of(scores: Floats) -> Floats:
    """The lesser of a probability and its complement."""
    return floats(special.ndtr(-np.abs(scores)))


def _steepness(scores: Floats) -> Floats:
    """A bound on the relative change in a tail probability for a unit of score."""
    return np.abs(scores) + 1


@dataclass(frozen=True, eq=False)
class Table:
    """Quantiles through the knots (scores, values). Two knots of one value hold an atom.

    Between knots the loss is interpolated on a logarithmic scale, which keeps power tails nearly
    straight, but on an even one within `even_within` of 0. `errors` bound the error in the
    probability at each knot, and that of interpolating beside it.
    """

    scores: Floats
    values: Floats
    errors: Floats
    even_within: float

    @cached_property
    def _is_atom(self) -> NDArray[np.bool_]:
        return np.asarray(np.diff(self.values) == 0) & (np.diff(self.scores) > 0)

    @cached_property
    def _limits(self) -> Floats:
        """The score up to which each piece holds. An atom keeps levels that tie with its end."""
        ends = self.scores[1:]
        return np.maximum.accumulate(np.where(self._is_atom, past_ties(ends), ends))[:-1]

    def _place(self, scores: Floats) -> tuple[Ints, Floats]:
        """Each score's piece, and how far along it the score lies."""
        piece = np.searchsorted(self._limits, scores)
        first = self.scores[piece]
        width = np.maximum(self.scores[piece + 1] - first, 1e-300)
        return piece, np.clip(floats(scores) - first, 0, width) / width

    def quantile(self, scores: Floats) -> Floats:
        piece, share = self._place(scores)
        return _between(self.values[piece], self.values[piece + 1], share, self.even_within)

    def score(self, losses: Floats) -> Floats:
        losses = floats(losses)
        piece = np.searchsorted(self.values[1:-1], losses, side="right")
        share = _share(self.values[piece], self.values[piece + 1], losses, self.even_within)
        inside = self.scores[piece] + share * (self.scores[piece + 1] - self.scores[piece])
        inside = np.where(losses >= self.values[-1], np.inf, inside)
        return np.where((losses < self.values[0]) | (inside <= -END), -np.inf, inside)

    def steps(self) -> Floats:
        edges = np.union1d(self.scores[:-1][self._is_atom], self.scores[1:][self._is_atom])
        return floats(edges[np.abs(edges) < END])

    def probability_error(self, scores: Floats) -> Floats:
        piece, _ = self._place(scores)
        largest = np.maximum(self.errors[piece], self.errors[piece + 1])
        shares = self.errors / np.maximum(tail_of(self.scores), 1e-308)
        share = np.maximum(shares[piece], shares[piece + 1])
        # Over a long piece the error falls with the tail, unless nothing is known of its shape.
        is_level = self._is_atom[piece] | (share > _SHAPELESS)
        return np.where(is_level, largest, share * tail_of(scores))


@np.errstate(all="ignore")
def _scale(first: Floats, last: Floats, even_within: float) -> tuple[Floats, Floats, Floats]:
    """A piece's end nearer to 0, its other end, and the logarithm of their ratio.

    That is 0 where the scale is even.
    """
    near, far = np.where(last < 0, last, first), np.where(last < 0, first, last)
    growth = np.log1p((far - near) / near)
    is_clear = (np.abs(far) > even_within) & (growth > 0) & np.isfinite(growth)
    return near, far, np.where(is_clear, growth, 0.0)


def _between(first: Floats, last: Floats, share: Floats | float, even_within: float) -> Floats:
    near, far, growth = _scale(first, last, even_within)
    share = np.where(last < 0, 1 - share, share)
    rise = np.where(growth == 0, share * (far - near), near * np.expm1(share * growth))
    return floats(np.clip(near + rise, first, last))


@np.errstate(all="ignore")
def _share(first: Floats, last: Floats, losses: Floats, even_within: float) -> Floats:
    """The inverse of `_between`."""
    near, far, growth = _scale(first, last, even_within)
    rise = np.clip(losses, first, last) - near
    share = np.where(growth == 0, rise / (far - near), np.log1p(rise / near) / growth)
    return floats(np.where(last > first, np.where(last < 0, 1 - share, share), 0.0))


def _even_within(scores: Floats, values: Floats) -> float:
    """0 for a loss of one sign. For one that crosses 0, the size of its body."""
    if values[0] >= 0 or values[-1] <= 0:
        return 0.0
    off_zero = values != 0
    return float(np.abs(np.interp([-1, 1], scores[off_zero], values[off_zero])).max())


def thinned(scores: Floats, values: Floats, errors: Floats, accuracy: float) -> Table:
    """A table through as few of these close knots as the accuracy needs."""
    scores = np.maximum.accumulate(np.clip(scores, -END, END))
    even_within, tails = _even_within(scores, values), np.maximum(tail_of(scores), 1e-308)

    def miss(before: Ints, knot: Ints, after: Ints) -> Floats:
        share = _share(values[before], values[after], values[knot], even_within)
        chord = scores[before] + share * (scores[after] - scores[before])
        return floats(np.abs(chord - scores[knot]) * _steepness(scores[knot]))

    # The ends and the atoms stay, and so does each knot at which the error changes much.
    relative = errors / tails
    level = np.diff(values) == 0
    fixed = np.append(level, True) | np.append(True, level)
    allowed = np.maximum(wanted_error(accuracy, tails), relative) / 4
    keep = fixed | (np.diff(np.floor(np.log2(allowed)), prepend=0) != 0)
    keep[::_LONGEST_RUN] = True
    # The chord over two pieces misses by four times as much as that over one.
    inner = np.flatnonzero(~fixed)
    relative[inner] += np.minimum(miss(inner - 1, inner, inner + 1) / 2, 1)
    missed, waiting = np.zeros(len(scores)), np.flatnonzero(~keep)
    while waiting.size:
        kept = np.flatnonzero(keep)
        piece = np.searchsorted(kept, waiting) - 1
        missed[waiting] = miss(kept[piece], waiting, kept[piece + 1])
        failed = np.zeros(len(kept), dtype=bool)
        failed[piece[missed[waiting] > allowed[waiting]]] = True
        keep[(kept[failed] + kept[np.flatnonzero(failed) + 1]) // 2] = True
        waiting = waiting[failed[piece] & ~keep[waiting]]
    kept = np.flatnonzero(keep)
    relative += np.where(keep, 0, missed)

    def beside(column: Floats) -> Floats:
        """For each kept knot, the largest value at a dropped one on either side."""
        after = np.maximum.reduceat(np.where(keep, 0, column), kept)
        return floats(np.maximum(after, np.append(0, after[:-1])))

    errors = relative * tails
    dropped = np.minimum(beside(relative) * tails[kept], beside(errors))
    return Table(scores[kept], values[kept], np.maximum(errors[kept], dropped), even_within)


def traced(
    score: Callable[[Floats], Floats],
    seeds: Floats,
    atoms: Floats,
    accuracy: float,
    noise: Floats | float = 0.0,
) -> Table:
    """The table of a known distribution function, from losses that outline all its features.

    Each piece is halved until its chord meets the function at the middle, and then once more.
    `noise` is the function's own absolute error, below and above the median.
    """
    values = np.sort(np.concatenate([np.setdiff1d(seeds, atoms), atoms, atoms]))
    begins_atom = np.append(np.diff(values) == 0, False)
    scores = score(np.where(begins_atom, just_below(values), values))
    scores = np.maximum.accumulate(np.clip(scores, -END, END))
    even_within = _even_within(scores, values)
    found = [(values, scores, np.zeros(len(values)))]
    first, last, low, high = values[:-1], values[1:], scores[:-1], scores[1:]
    rough, count = (first < last) & (low < high), len(values)
    most_knots = 2 * count + _KNOTS_AT_UNIT_ERROR / accuracy**0.5
    for halving in range(1, _MOST_HALVINGS + 1):
        first, last, low, high = first[rough], last[rough], low[rough], high[rough]
        middle = _between(first, last, 0.5, even_within)
        at = np.clip(score(middle), low, high)
        chord = low + _share(first, last, middle, even_within) * (high - low)
        # No table can follow the function more closely than the floats are spaced.
        spacing = _ROUNDING * np.abs(middle) / (last - first) * (high - low)
        miss, tails = (np.abs(chord - at) + spacing) * _steepness(at), tail_of(at)
        rounding = np.where(at < 0, *np.broadcast_to(noise, 2)) / np.maximum(tails, 1e-308)
        wanted = np.minimum(wanted_error(accuracy, tails) + rounding, 1)
        inside = (first < middle) & (middle < last)
        rough = inside & (miss > np.maximum(wanted, 3 * spacing * _steepness(at)))
        rough &= np.abs(at) < LIMIT + (high - low)
        count += len(middle)
        if halving == _MOST_HALVINGS or count > most_knots:
            rough[:] = False
        errors = np.where(rough, wanted, np.clip(miss, wanted, 1)) * tails
        found.append((middle[inside], at[inside], errors[inside]))
        if not rough.any():
            break
        first, last = np.append(first, middle), np.append(middle, last)
        low, high, rough = np.append(low, at), np.append(at, high), np.tile(rough, 2)
        rough &= low < high
    values, scores, errors = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(values, kind="stable")
    return Table(scores[order], values[order], errors[order], even_within)
